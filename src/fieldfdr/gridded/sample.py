"""The sample that a large grid's parameters are found on: a few windows, at a few spells."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.gridded import blocks
from fieldfdr.gridded.census import Cell, Census, traits
from fieldfdr.gridded.record import Record
from fieldfdr.io.geo.reference import library
from fieldfdr.parallel import Workers

CELLS, MOST_SITES = 64_000, 16_000
"""About how many cells it has, and the most at one time."""
WINDOWS, SIDE = 8, 11
"""How many windows it has, and the least side of one. Where times are few, windows are wider."""
SPELLS = 8
TRIES = 400
"""How many windows are looked at, in search of some whose readings vary."""
PATCH = 5
"""The side of a window that is added for what the others lack, such as a rare category."""
MOST_VARIABLES = 20
"""How many unused variables come along, to be looked at for quality flags."""
_STEPS = np.array([0.7548776662, 0.5698402910])
"""Those of the R2 sequence, whose every start is spread evenly over a square."""
_GOLDEN = 0.6180339887

Window = tuple[range, range]


@dataclass(frozen=True, eq=False)
class Sample:
    times: Array
    windows: list[Window]
    """The fullest comes first."""

    @classmethod
    def of(cls, record: Record, census: Census) -> "Sample":
        read = np.flatnonzero(census.by_time)
        times = read[_spells(len(read), census.sites)]
        # A few of the times are quicker to look at, and are nearly always enough.
        for looked_at in (times[:: len(times) // 4 + 1], times):
            if windows := _windows(record, census, len(times), looked_at):
                return cls(times, windows)._with_examples(record, census)
        raise InputError(
            f"{record.cube.key!r} is constant wherever the grid was sampled. Check --value, or "
            "keep the part that varies with --where."
        )

    def _with_examples(self, record: Record, census: Census) -> "Sample":
        """With a patch for each category that it lacks, and for a covariate that is constant."""
        seen: dict[str, set[object]] = {name: set() for name in census.examples}
        for window in self.windows if seen else ():
            piece = record.window(self.times, *window)
            readings = piece.readings()
            varying = dict(traits(piece, readings))
            usable = ~np.any([pd.isna(each) for each in (readings, *varying.values())], axis=0)
            for name, values in varying.items():
                seen[name].update(pd.unique(values[usable]))
        lacking: list[Cell] = [
            cell
            for name, examples in census.examples.items()
            for value, cell in examples.items()
            if value not in seen[name] and len(seen[name]) < len(examples)
        ]
        _, rows, columns = record.cube.shape
        patches = [
            (range(row, min(row + PATCH, rows)), range(column, min(column + PATCH, columns)))
            for _, row, column in lacking
        ]
        times = np.union1d(self.times, np.array([time for time, *_ in lacking], dtype=int))
        return Sample(times, self.windows + patches)

    def read(self, record: Record, what: Callable[[Record], Array]) -> Array:
        """What a record gives for its cells, as the sample's times by its places."""
        return self._joined(record, [what(record.window(self.times, *at)) for at in self.windows])

    def _joined(self, record: Record, by_window: Sequence[Array]) -> Array:
        width = record.cube.shape[2]
        sites = [np.add.outer(np.array(r) * width, c).ravel() for r, c in self.windows]
        return np.hstack(by_window)[:, ~pd.Index(np.concatenate(sites)).duplicated()]

    def gather(self, record: Record, time: str, workers: Workers) -> Any:
        """As a Dataset along `time` and places. The variables that are used have no codes left."""
        cube, first = record.cube, record.cube.first
        used = [*record.codes, *(each.column for each in record.covariates)]
        unused = [
            name
            for name in first.data_vars
            if name in cube.variables and cube.is_numeric(name) and name not in used
        ]
        data, names = library("xarray").Dataset(), [*dict.fromkeys(used + unused[:MOST_VARIABLES])]
        pieces = [record.window(self.times, *at) for at in self.windows]
        read = workers.map(partial(_columns, names), pieces, "Reading the sample", blocks.step())
        for name, by_window in zip(names, zip(*read, strict=True), strict=True):
            values = self._joined(record, by_window)
            attrs = first[name].attrs if name in first.variables else {}
            about = {key: at for key, at in attrs.items() if not key.startswith("valid_")}
            if name in record.place:
                data.coords[name] = "place", values[0], about
            elif name != time:
                data[name] = (time, "place"), values, about
        return data


def _columns(names: list[str], piece: Record) -> list[Array]:
    def column(name: str) -> Array:
        if name == piece.cube.key:
            return piece.readings()
        return piece.numbers(name) if name in piece.codes else piece.labels(name)

    return list(map(column, names))


def _spells(count: int, sites: int) -> Array:
    """Some of so many times, from all over the record, in spells that fall in different seasons."""
    sites = min(sites, WINDOWS * SIDE**2)
    if count * sites <= 1.25 * CELLS:
        return np.arange(count)
    length, stretch = CELLS // sites // SPELLS, count // SPELLS
    offsets = np.arange(SPELLS) * _GOLDEN % 1 * (stretch - length)
    return (
        (np.arange(SPELLS) * stretch + offsets.astype(int))[:, None] + np.arange(length)
    ).ravel()


def _windows(record: Record, census: Census, count: int, looked_at: Array) -> list[Window]:
    """For a sample of `count` times: from all over the map, where its readings vary."""
    side = max(math.isqrt(min(CELLS // count, MOST_SITES) // WINDOWS), SIDE)
    sizes = np.array(record.cube.shape[1:])
    if sizes.prod() <= WINDOWS * side**2:
        return [(range(sizes[0]), range(sizes[1]))]
    sides = np.minimum(sizes, side**2 // np.minimum(sizes[::-1], side))
    found: list[tuple[float, Window]] = []
    for box in _boxes(census.boxes(*sides), sizes // sides):
        rows, columns = map(range, box * sides, np.minimum((box + 1) * sides, sizes))
        values = record.window(looked_at, rows, columns).readings()
        # Zeros all over a window are a mask too.
        if (known := values[~np.isnan(values)]).size and np.ptp(known) > 0:
            found.append((np.sum(~np.isnan(values).all(axis=0)) / sides.prod(), (rows, columns)))
        if sum(share for share, _ in found) >= WINDOWS - 0.5:
            break
    return [window for _, window in sorted(found, key=lambda each: -each[0])[: 2 * WINDOWS]]


def _boxes(occupied: Array, whole: Array) -> Iterator[Array]:
    """Boxes with readings, in an order that spreads any number of them over the map. `whole` is
    how many fit down and across; those that the edge cuts short come later."""
    even = ((0.5 + np.outer(np.arange(TRIES), _STEPS)) % 1 * whole).astype(int)
    every = np.argwhere(occupied)
    others = every[(np.arange(TRIES) * _GOLDEN % 1 * len(every)).astype(int)]
    boxes = np.vstack([even[occupied[*even.T]], others])
    return map(np.array, list(dict.fromkeys(map(tuple, boxes.tolist())))[:TRIES])
