"""Open files or xarray data as one `Cube`, if they are a large grid."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import listing
from fieldfdr.io.geo import rasters, sources, vectors
from fieldfdr.io.geo.conventions import decoded, record_range_units
from fieldfdr.io.geo.cube import Cube, loaded
from fieldfdr.io.geo.reference import Geo, library
from fieldfdr.io.meaning.conditions import Condition
from fieldfdr.io.provenance import files_behind
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.stacking import check_alike, warn_of_lacking
from fieldfdr.io.times.bounds import is_offset, model_calendar
from fieldfdr.io.times.filenames import dates_in_names

AT_ONCE = 2_000_000
"""About how many values are read at a time to settle a valid range: 16 MB of them."""


@dataclass(frozen=True, eq=False)
class Opened:
    cube: Cube
    axis: dict[str, Any]
    """The coordinates along time by their names, if there are several times."""
    geo: Geo
    name: str
    paths: tuple[str, ...]
    remarks: Remarks
    waiting: list[Condition]
    """The conditions that are not about a dimension, and so have not been met."""

    def reordered(self, times: Array) -> "Opened":
        axis = {name: each[times] for name, each in self.axis.items()}
        return replace(self, cube=self.cube.during(times), axis=axis)


def open_cube(
    data: Any,
    value: str,
    where: Sequence[Condition],
    large: Callable[[int], bool],
    named: Mapping[str, str],
) -> Opened | None:
    """None unless it is a grid in two dimensions and perhaps time, with a `large` count of cells.
    `named` has the coordinates that the user has named, by role."""
    files, remarks = list(data) if isinstance(data, list | tuple) else [data], Remarks()
    names = [Path(each).name if _is_path(each) else "the grid" for each in files]
    name = listing(names, 3)
    with ExitStack() as closing:
        parts, keys = list[Any](), list[str]()
        for each in files:
            if (part := open_lazily(each, value, remarks)) is None:
                return None
            if _is_path(each):
                closing.enter_context(part)
            keys.append(rasters.main_variable(part, name, value))
            if not parts and not large(part[keys[0]].size * len(files)):
                return None
            parts.append(decoded(part, name, remarks))
        if len(set(keys)) != 1:
            return None
        key, dates = keys[0], dates_in_names(files)
        if rasters.time_of(parts[0], key) is None and dates[0] is not None:
            remarks.note(rasters.DATED_BY_NAME)
            parts = [each.assign_coords(time=at) for each, at in zip(parts, dates, strict=True)]
        opened = _joined(parts, key, named, where, name, remarks)
        if opened is None or not large(math.prod(opened.cube.shape)):
            return None
        for number, part in opened.cube.parts.items():
            if lacking := [each for each in opened.cube.variables if each not in part.variables]:
                warn_of_lacking(names[number], lacking, remarks)
            for each in opened.cube.variables.keys() & part.data_vars.keys():
                record_range_units(part.variables[each], _in_pieces(part[each]))
        closing.pop_all()
        return replace(opened, paths=files_behind(files))


def _joined(
    parts: list[Any],
    key: str,
    named: Mapping[str, str],
    where: Sequence[Condition],
    name: str,
    remarks: Remarks,
) -> Opened | None:
    """The parts one after another in time, without what the conditions on dimensions leave out."""
    first = parts[0]
    found = rasters.time_of(first, key), rasters.called(first.variables, named.get("time"))
    clocks = list(dict.fromkeys(filter(None, found)))
    time = next(iter(clocks), None)
    along = first[time].dims[0] if time and first[time].ndim else time or "time"
    if any(first[each].dims not in ((), (along,)) for each in clocks):
        return None
    if time == along and any(along in each.dims for each in parts):  # One layer may lack the axis.
        parts = [
            each.expand_dims(along) if along in each.coords and along not in each.dims else each
            for each in parts
        ]
    of_time, axes = [*clocks, along] if clocks else [], rasters.axes_of(first)
    timely = [each for each in where if rasters.called(of_time, each.column)]
    placed = [each for each in where if each not in timely and rasters.called(axes, each.column)]
    parts = [rasters.picked(each, name, placed, remarks) for each in parts]
    lone = {dim: 0 for dim, size in parts[0][key].sizes.items() if size == 1 and dim != along}
    parts = [each.isel(lone, missing_dims="ignore") for each in parts]
    plane = [dim for dim in parts[0][key].dims if dim != along]
    if len(plane) != 2 or not all(_alike(parts[0], each, key, clocks, plane) for each in parts[1:]):
        return None
    geos = [_geo(each, key, time, plane, named) for each in parts]
    check_alike(geos)
    if not geos[0].roles:
        return None
    rows, columns = geos[0].plane[::-1] if len(geos[0].plane) == 2 else plane
    source, axis = _in_time(parts, clocks, along, timely, name, remarks)
    parts = [each.drop_vars(list(filter(is_offset, each.variables))) for each in parts]
    variables = {
        other: each.dtype
        for part in parts
        for other, each in part.variables.items()
        if set() < set(each.dims) <= {along, *plane}
    }
    runs = (slice(0, parts[0].sizes[columns]),)
    cube = Cube(dict(enumerate(parts)), source, runs, key, (along, rows, columns), variables, name)
    cube = cube.window(range(len(source)), *map(range, cube.shape[1:]))
    waiting = [each for each in where if each not in timely + placed]
    return Opened(cube, axis, replace(geos[0], calendar=None), name, (), remarks, waiting)


def _geo(part: Any, key: str, time: str | None, plane: list[str], named: Mapping[str, str]) -> Geo:
    fixed = {k: v for k, v in part.variables.items() if set() < set(v.dims) <= set(plane)}
    roles, crs, axes, grid_crs = rasters.places_of(part, key, fixed, named)
    calendar = (time, kind) if time and (kind := model_calendar(part[time])) else None
    on_grid = {k: v for k, v in part.variables.items() if set() < set(v.dims) <= {*part[key].dims}}
    described = rasters.descriptions(on_grid)
    return Geo(roles, crs, described=described, plane=axes, grid_crs=grid_crs, calendar=calendar)


def _in_pieces(variable: Any) -> Iterator[Array]:
    step = max(AT_ONCE * len(variable) // variable.size, 1)
    for start in range(0, len(variable), step):
        yield loaded(variable[start : start + step]).to_numpy()


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def open_lazily(given: Any, value: str, remarks: Remarks) -> Any:
    """A Dataset that is not yet read, or None if what is given is not a grid."""
    if hasattr(given, "subtree"):
        given = sources.from_groups(given.to_dict(), value, "the grid")
    if hasattr(given, "dims") and hasattr(given, "coords"):
        library("rioxarray")
        return given if hasattr(given, "data_vars") else given.to_dataset(name=value or given.name)
    if not _is_path(given):
        return None
    path = Path(given).expanduser().absolute()  # a worker has a working folder of its own
    if not (path.is_file() or path.is_dir()) or path.suffix.lower() in vectors.READ_FORMATS:
        return None
    try:
        start = sources.first_bytes(path)
    except OSError:
        return None
    return sources.open_grid(path, start, value, remarks) if sources.is_grid(path, start) else None


def _alike(first: Any, other: Any, key: str, clocks: list[str], plane: list[str]) -> bool:
    """Whether another file carries the same grid on in time."""
    if not clocks or not {key, *clocks} <= other.variables.keys():
        return False
    if other[key].dims != first[key].dims:
        return False
    fixed = [name for name, each in first.coords.items() if set() < set(each.dims) <= set(plane)]
    return all(first.sizes[dim] == other.sizes[dim] for dim in plane) and all(
        name in other.variables and first.variables[name].equals(other.variables[name])
        for name in fixed
    )


def _in_time(
    parts: list[Any],
    clocks: list[str],
    along: str,
    where: Sequence[Condition],
    name: str,
    remarks: Remarks,
) -> tuple[Array, dict[str, Any]]:
    """The source of each time that is kept, and the coordinates along those times."""
    if not clocks:
        return np.zeros((1, 2), dtype=int), {}
    others = [
        other
        for other, each in parts[0].coords.items()
        if (each.dims == (along,) or is_offset(other))
        and all(other in part.variables for part in parts)
    ]
    coordinates = {
        other: (
            along,
            np.concatenate([np.atleast_1d(part[other].to_numpy()) for part in parts]),
            parts[0][other].attrs,
        )
        for other in [*clocks, *others]
    }
    sizes = [part[clocks[0]].size for part in parts]
    source = np.array([(part, at) for part, size in enumerate(sizes) for at in range(size)])
    axis = library("xarray").Dataset({"position": (along, np.arange(len(source)))}, coordinates)
    axis = rasters.picked(axis, name, where, remarks)
    kept = source[axis["position"].to_numpy()]
    if len(kept) == 1:
        return kept, {}
    return kept, {other: axis[other].variable.to_base_variable() for other in coordinates}
