"""A grid of times by rows by columns that stays in its files, and is read a window at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.io.geo.conventions import not_valid
from fieldfdr.io.geo.reference import library
from fieldfdr.io.table import Table


@dataclass(frozen=True, eq=False)
class Cube:
    parts: dict[int, Any]
    """Datasets, one for each file."""
    source: Array
    """For each time: its part, and its position there."""
    runs: tuple[slice, ...]
    """The parts' columns that are in it. Across the date line there are two stretches."""
    key: str
    """The variable of the readings."""
    dims: tuple[str, str, str]
    """Those of time, rows and columns. The first need not exist."""
    variables: dict[str, np.dtype]
    """The variables that lie on it, with their types. A part may lack some."""
    name: str
    """What messages call it."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"parts": {at: _light(part) for at, part in self.parts.items()}}

    @property
    def first(self) -> Any:
        return next(iter(self.parts.values()))

    @property
    def shape(self) -> tuple[int, int, int]:
        columns = sum(run.stop - run.start for run in self.runs)
        return len(self.source), self.first.sizes[self.dims[1]], columns

    @property
    def header(self) -> Table:
        """A table with no rows, by which names are matched as a table's are."""
        return Table(pd.DataFrame(columns=list(self.variables)), self.name)

    def variable(self, name: str, option: str) -> str:
        """The variable that the user means by `name`."""
        return self.header.column(name, option)

    def is_numeric(self, name: str) -> bool:
        return self.variables[name].kind in "fiub"

    def is_fixed(self, name: str) -> bool:
        """Whether a variable has no times, and is the same in every part."""
        versions = [part.variables.get(name) for part in self.parts.values()]
        if any(each is None or self.dims[0] in each.dims for each in versions):
            return False
        return all(each.equals(versions[0]) for each in versions[1:])

    def window(self, times: Array | range, rows: range, columns: range) -> "Cube":
        """Columns before the first, or past the last, come from the other end."""
        source, width, parts = self.source[times].copy(), self.shape[2], {}
        ends = [columns.start, *(at for at in (0, width) if at in columns[1:]), columns.stop]
        runs = [slice(a % width, (b - 1) % width + 1) for a, b in pairwise(ends)]
        across = runs[0] if len(runs) == 1 else slice(0, width)
        for number in np.unique(source[:, 0]).tolist():
            in_part = source[:, 0] == number
            along = slice(source[in_part, 1].min(), source[in_part, 1].max() + 1)
            index = dict(zip(self.dims, (along, slice(rows.start, rows.stop), across), strict=True))
            parts[number] = self.parts[number].isel(index, missing_dims="ignore")
            source[in_part, 1] -= along.start
        runs = runs if len(runs) > 1 else [slice(0, len(columns))]
        return replace(self, parts=parts, source=source, runs=tuple(runs))

    def during(self, times: Array | range) -> "Cube":
        return replace(self, source=self.source[times])

    def read(self, name: str, invalid: Counter[str] | None = None) -> Array:
        """A new array of a variable in every cell, as floats, with NaN where it is not valid.
        Such cells are counted in `invalid`."""
        if not self.is_numeric(name):
            table, index = self.distinct(name)
            return table.parse(name)[index]
        return np.concatenate(list(self._stretches(name, invalid)), dtype=float)

    def entries(self, name: str, invalid: Counter[str] | None = None) -> Array:
        """A variable in every cell, in its own type, which may be text."""
        return np.concatenate(list(self._stretches(name, invalid)))

    def distinct(self, name: str) -> tuple[Table, Array]:
        """A variable's distinct entries as a table, and each cell's row in that."""
        index, entries = pd.factorize(self.entries(name).ravel(), use_na_sentinel=False)
        return Table(pd.DataFrame({name: entries}), self.name), index.reshape(self.shape)

    def fixed(self, name: str) -> Array:
        """A variable that does not change with time, by rows and columns."""
        return self.during(range(1)).read(name)[0]

    def stamp(self, time: int) -> dict[str, Any]:
        """The coordinate of a time by its name, if it has one."""
        part, position = self.parts[self.source[time, 0]], self.source[time, 1]
        if (dim := self.dims[0]) not in part.variables:
            return {}
        return {dim: pd.Index(np.atleast_1d(part[dim]))[position]}

    def _stretches(self, name: str, invalid: Counter[str] | None) -> Iterator[Array]:
        """Each stretch of consecutive times is one read."""
        jumps = np.flatnonzero((np.diff(self.source, axis=0) != [0, 1]).any(axis=1)) + 1
        for some in np.split(self.source, jumps):
            (number, start), shape = some[0].tolist(), (len(some), *self.shape[1:])
            if name not in self.parts[number].variables:
                kind = self.variables[name]
                yield np.full(shape, np.nan, kind if kind.kind in "fMm" else float)
                continue
            variable, along = self.parts[number][name], slice(start, start + len(some))
            runs = [self._run(variable, along, run, invalid) for run in self.runs]
            yield runs[0] if len(runs) == 1 else np.concatenate(runs, axis=2)

    def _run(self, variable: Any, along: slice, run: slice, invalid: Counter[str] | None) -> Array:
        piece = variable.isel({self.dims[0]: along, self.dims[2]: run}, missing_dims="ignore")
        values = loaded(piece).set_dims(self.dims).to_numpy()
        shape = along.stop - along.start, self.shape[1], run.stop - run.start
        if (wrong := not_valid(values, variable)).any():
            values = np.where(wrong, np.nan, values)
            if invalid is not None:
                invalid[variable.name] += int(np.broadcast_to(wrong, shape).sum())
        return np.broadcast_to(
            values.astype(object) if values.dtype.kind in "UT" else values, shape
        )

    def dataset(self, axis: Any) -> Any:
        """The whole of it as one Dataset, with the coordinates of time in `axis`."""
        if len(self.parts) == 1:
            return self.first.isel({self.dims[0]: self.source[:, 1]}, missing_dims="ignore")
        fixed = self.first.drop_dims(self.dims[0], errors="ignore").drop_vars(axis, errors="ignore")
        names = [each for each in self.variables if each not in {*axis, *fixed.coords}]
        return fixed.assign(
            {each: (self.dims, self.entries(each)) for each in names}
        ).assign_coords(axis)


def loaded(variable: Any) -> Any:
    """A lazy DataArray's values, as an xarray Variable."""
    try:  # this may be one of Dask's own workers
        return variable.variable.to_base_variable().compute(scheduler="synchronous")
    except FileNotFoundError as error:
        raise InputError(
            f"Cannot read {variable.name!r}: {error}. Every worker must see the file by that path."
        ) from None
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"Cannot read {variable.name!r}: {error}. Is the file truncated or damaged?"
        ) from None


def _light(part: Any) -> Any:
    """A window as it is sent to a worker. Its Dask arrays would bring along all the data that they
    were cut from, so each is sent as its own tasks or as its values, whichever is smaller."""
    if not (lazy := [name for name, each in part.variables.items() if each.chunks is not None]):
        return part
    part, sizeof = part.copy(), library("dask.sizeof").sizeof
    for name in lazy:
        [array] = library("dask").optimize(part.variables[name].data)
        held = sum(map(sizeof, dict(array.dask).values()))
        part.variables[name].data = loaded(part[name]).data if held > array.nbytes else array
    return part
