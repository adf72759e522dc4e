"""A grid of times by rows by columns that stays in its files, and is read a window at a time."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, suggestion
from fieldfdr.io.geo import rasters, sources, vectors
from fieldfdr.io.geo.conventions import decoded, valid_only
from fieldfdr.io.geo.reference import Geo, library
from fieldfdr.io.meaning.conditions import Condition
from fieldfdr.io.names import plain
from fieldfdr.io.provenance import files_behind
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.times.filenames import dates_in_names


@dataclass(frozen=True, eq=False)
class Cube:
    parts: dict[int, Any]
    """Datasets, one for each file."""
    source: Array
    """For each time: its part, and its position there."""
    runs: tuple[slice, ...]
    """The parts' columns that are in it. Across the date line there are two stretches."""
    key: str
    dims: tuple[str, str, str]
    """Of time, rows and columns. The first need not exist."""

    @property
    def first(self) -> Any:
        return next(iter(self.parts.values()))

    @property
    def shape(self) -> tuple[int, int, int]:
        columns = sum(run.stop - run.start for run in self.runs)
        return len(self.source), self.first.sizes[self.dims[1]], columns

    @property
    def variables(self) -> list[str]:
        """The numbers that lie on it."""
        own = self.first.variables.items()
        return [k for k, v in own if v.dtype.kind in "fiub" and set() < set(v.dims) <= {*self.dims}]

    def variable(self, name: str, option: str) -> str:
        found = [each for each in self.variables if plain(each) == plain(name)]
        if not found:
            raise InputError(
                f"There is no variable {name!r} (for {option}) on the grid. "
                f"{suggestion(name, self.variables)}"
            )
        return name if name in found else found[0]

    def window(self, times: Array | range, rows: range, columns: range) -> "Cube":
        """Columns before the first, or past the last, come from the other end."""
        source, width, parts = self.source[times].copy(), self.shape[2], {}
        ends = [columns.start, *(at for at in (0, width) if at in columns[1:]), columns.stop]
        runs = [slice(a % width, (b - 1) % width + 1) for a, b in pairwise(ends)]
        across = runs[0] if len(runs) == 1 else slice(0, width)
        for number in np.unique(source[:, 0]).tolist():
            own = source[:, 0] == number
            along = slice(source[own, 1].min(), source[own, 1].max() + 1)
            index = dict(zip(self.dims, (along, slice(rows.start, rows.stop), across), strict=True))
            parts[number] = self.parts[number].isel(index, missing_dims="ignore")
            source[own, 1] -= along.start
        runs = runs if len(runs) > 1 else [slice(0, len(columns))]
        return replace(self, parts=parts, source=source, runs=tuple(runs))

    def during(self, times: range) -> "Cube":
        return replace(self, source=self.source[times])

    def read(self, name: str, remarks: Remarks) -> Array:
        """A variable in every cell, with NaN where it is not valid."""
        values = np.empty(self.shape)
        # Each stretch of consecutive times is one read.
        jumps = np.flatnonzero((np.diff(self.source, axis=0) != [0, 1]).any(axis=1)) + 1
        for some in np.split(np.arange(len(self.source)), jumps):
            number, start = self.source[some[0]].tolist()
            along, variable = slice(start, start + len(some)), self.parts[number][name]
            values[some] = self._plane(variable, along, remarks)
        return values

    def fixed(self, name: str) -> Array:
        """A variable that does not change with time, by rows and columns."""
        return self._plane(self.first[name], slice(0, 1), Remarks())[0]

    def _plane(self, variable: Any, along: slice, remarks: Remarks) -> Array:
        pieces = []
        for run in self.runs:
            own = variable.isel({self.dims[0]: along, self.dims[2]: run}, missing_dims="ignore")
            try:  # this may be one of Dask's own workers
                loaded = own.variable.to_base_variable().compute(scheduler="synchronous")
            except (OSError, RuntimeError, ValueError) as error:
                raise InputError(
                    f"Cannot read {variable.name!r}: {error}. Is the file truncated or damaged?"
                ) from None
            values = loaded.copy(data=valid_only(loaded.to_numpy(), variable, remarks))
            values = values.set_dims(self.dims).to_numpy()
            shape = len(values), self.shape[1], run.stop - run.start
            pieces.append(np.broadcast_to(values, shape))
        return np.concatenate(pieces, axis=2, dtype=float)

    def dataset(self, axis: Any) -> Any:
        """The whole of it as one Dataset, with the coordinate of time in `axis`."""
        if len(self.parts) == 1:
            return self.first.isel({self.dims[0]: self.source[:, 1]}, missing_dims="ignore")
        own = self.first.drop_dims(self.dims[0], errors="ignore").drop_vars(axis, errors="ignore")
        names = [each for each in self.variables if each in self.first.data_vars]
        read = {each: (self.dims, self.read(each, Remarks())) for each in names}
        return own.assign(read).assign_coords(axis)


@dataclass(frozen=True, eq=False)
class Opened:
    cube: Cube
    axis: dict[str, Any]
    """The coordinate of time by its name, if there are several times."""
    geo: Geo
    name: str
    paths: tuple[str, ...]
    remarks: Remarks
    waiting: list[Condition]
    """Those that are not about a dimension."""


def open_cube(data: Any, value: str, where: Sequence[Condition], least: int) -> Opened | None:
    """None unless it is a grid of at least so many cells, in two dimensions and perhaps time."""
    with ExitStack() as files:
        if found := _open_cube(data, value, where, least, files):
            files.pop_all()
        return found


def _open_cube(
    data: Any, value: str, where: Sequence[Condition], least: int, closing: ExitStack
) -> Opened | None:
    files, remarks = list(data) if isinstance(data, list | tuple) else [data], Remarks()
    names = [Path(each).name if _is_path(each) else "the grid" for each in files]
    name = names[0] if len(files) == 1 else f"{len(files):,} files"
    parts: list[Any] = []
    for each in files:
        if (part := _opened(each, value, remarks)) is None:
            return None
        if _is_path(each):
            closing.enter_context(part)
        key = rasters.main_variable(part, name, value)
        if not parts and part[key].size * len(files) < least:
            return None
        parts.append(decoded(part, name, remarks))
    if not parts:
        return None
    first, dates = parts[0], dates_in_names(files)
    time = rasters.time_of(first, key)
    if time is None and dates[0] is not None:
        remarks.note(rasters.DATED_BY_NAME)
        parts = [each.assign_coords(time=at) for each, at in zip(parts, dates, strict=True)]
        first, time = parts[0], "time"
    along = first[time].dims[0] if time and first[time].ndim else time or "time"
    named = {plain(each) for each in [*first.dims, *first.coords] if first[each].ndim == 1}
    timely = [each for each in where if plain(each.column) in (plain(time), plain(along))]
    placed = [each for each in where if each not in timely and plain(each.column) in named]
    parts = [rasters.picked(each, name, placed, remarks) for each in parts]
    lone = {dim: 0 for dim, size in parts[0][key].sizes.items() if size == 1 and dim != along}
    parts = [each.isel(lone, missing_dims="ignore") for each in parts]
    plane = [dim for dim in parts[0][key].dims if dim != along]
    if len(plane) != 2 or not all(_alike(parts[0], each, key, time, plane) for each in parts[1:]):
        return None
    own = {k: v for k, v in parts[0].variables.items() if set() < set(v.dims) <= set(plane)}
    roles, crs, axes, grid_crs = rasters.places_of(parts[0], key, own)
    rows, columns = axes[::-1] if len(axes) == 2 else plane
    source, axis = _in_time(parts, time, along, timely, name, remarks)
    runs = (slice(0, parts[0].sizes[columns]),)
    cube = Cube(dict(enumerate(parts)), source, runs, key, (along, rows, columns))
    if not roles or np.prod(cube.shape) < least:
        return None
    cube = cube.window(range(len(source)), *map(range, cube.shape[1:]))
    waiting = [each for each in where if each not in timely + placed]
    geo = Geo(roles, crs, plane=axes, grid_crs=grid_crs)
    return Opened(cube, axis, geo, name, files_behind(files), remarks, waiting)


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _opened(given: Any, value: str, remarks: Remarks) -> Any:
    if hasattr(given, "subtree"):
        given = sources.from_groups(given.to_dict(), value, "the grid")
    if hasattr(given, "dims") and hasattr(given, "coords"):
        library("rioxarray")
        return given if hasattr(given, "data_vars") else given.to_dataset(name=value or given.name)
    if not _is_path(given) or not ((path := Path(given).expanduser()).is_file() or path.is_dir()):
        return None
    if path.suffix.lower() in vectors.READ_FORMATS:
        return None
    try:
        start = sources.first_bytes(path)
    except OSError:
        return None
    return sources.open_grid(path, start, value, remarks) if sources.is_grid(path, start) else None


def _alike(first: Any, other: Any, key: str, time: str | None, plane: list[str]) -> bool:
    """Whether another file carries the same grid on in time."""
    if time not in other.variables or key not in other or other[key].dims != first[key].dims:
        return False
    fixed = [name for name, each in first.coords.items() if set() < set(each.dims) <= set(plane)]
    return all(first.sizes[dim] == other.sizes[dim] for dim in plane) and all(
        name in other.variables and np.array_equal(first[name], other[name]) for name in fixed
    )


def _in_time(
    parts: list[Any],
    time: str | None,
    along: str,
    where: Sequence[Condition],
    name: str,
    remarks: Remarks,
) -> tuple[Array, dict[str, Any]]:
    """The source of each time that is kept, in their order; and their coordinate."""
    if time is None:
        return np.zeros((1, 2), dtype=int), {}
    stamps = [np.atleast_1d(each[time].to_numpy()) for each in parts]
    source = np.array([(part, at) for part, own in enumerate(stamps) for at in range(len(own))])
    axis = library("xarray").Dataset(
        {"position": (along, np.arange(len(source)))},
        {time: (along, np.concatenate(stamps), parts[0][time].attrs)},
    )
    axis = rasters.picked(axis.sortby(time), name, where, remarks)
    kept = source[axis["position"].to_numpy()]
    return kept, {time: axis[time].variable.to_base_variable()} if len(kept) > 1 else {}
