"""Where and when a large grid has readings that can be used. Bad ones are refused here."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import warn_of_blanks
from fieldfdr.data.covariates import MOST_LEVELS
from fieldfdr.gridded.record import Record
from fieldfdr.gridded.survey import each_piece
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.departures import warn_of_thin_base
from fieldfdr.parallel import Workers

Cell = tuple[int, int, int]
"""A time, a row and a column."""
_NO_NORMAL = ""
"""It stands for a variable's name among the blanks, where what a reading lacks is its normal."""


@dataclass(frozen=True, eq=False)
class Census:
    rows: int
    """How many cells meet the conditions."""
    without_value: int
    """How many of those have no value."""
    by_time: Array
    """How many readings each time has."""
    occupied: Array
    """Which places have a reading at any time, by rows and columns, packed eight to a byte."""
    examples: dict[str, dict[object, Cell]]
    """For each of the `traits`, a cell with each value that a sample must show."""

    @classmethod
    def of(cls, record: Record, remarks: Remarks, workers: Workers) -> "Census":
        (count, rows, columns), kept, empty = record.cube.shape, 0, 0
        by_time, occupied = np.zeros(count, int), np.zeros((rows, -(-columns // 8)), np.uint8)
        examples: dict[str, dict[object, Cell]] = {}
        blanks, first = Counter[str](), dict[str, str]()
        for (times, down, _), (piece, blank) in each_piece(_count, record, workers):
            kept, empty = kept + piece.rows, empty + piece.without_value
            by_time[times] += piece.by_time
            occupied[down] |= piece.occupied
            for name, cells in piece.examples.items():
                known = examples.setdefault(name, {})
                for value, (time, row, column) in cells.items():
                    if len(known) < _most_examples(record, name):
                        known.setdefault(value, (times[time], down[row], column))
            for name, (number, cell) in blank.items():
                blanks[name] += number
                first.setdefault(name, cell)
        lost = blanks.pop(_NO_NORMAL, 0)
        for name, number in blanks.items():
            warn_of_blanks(name, number, first[name], remarks)
        if lost and record.normals is not None:
            where, read = f"first in {first[_NO_NORMAL]}", lost + int(by_time.sum())
            warn_of_thin_base(record.normals.base, lost, read, where, remarks)
        return cls(kept, empty, by_time, occupied, examples)

    @property
    def sites(self) -> int:
        """How many places have a reading."""
        return int(np.bitwise_count(self.occupied).sum())

    def is_occupied(self, columns: int) -> Array:
        """Which places have a reading, by rows and columns."""
        return np.unpackbits(self.occupied, axis=1, count=columns) > 0

    def boxes(self, height: int, width: int) -> Array:
        """Which boxes of this size, laid from the first corner, hold a reading."""
        starts = np.arange(0, len(self.occupied), height)
        bands = np.unpackbits(np.bitwise_or.reduceat(self.occupied, starts), axis=1)
        return np.maximum.reduceat(bands, np.arange(0, bands.shape[1], width), axis=1) > 0


def traits(record: Record, readings: Array) -> Iterator[tuple[str, Array]]:
    """What must vary in a sample as it does in the grid: each covariate, so that its effect can be
    fitted; and whether a reading is over 1, which tells percentages from shares."""
    for name in [each.column for each in record.covariates]:
        yield name, record.numbers(name) if record.cube.is_numeric(name) else record.labels(name)
    if record.transform.name == "logit":
        yield record.cube.key, readings > 1


def usable_readings(record: Record) -> Array:
    """The readings, with NaN in the cells that lack a place, an error or a covariate."""
    readings = record.readings()
    needed = [*record.places().T, *(values for _, values in traits(record, readings))]
    for values in needed + ([record.numbers(record.se)] if isinstance(record.se, str) else []):
        readings = np.where(pd.isna(values), np.nan, readings)
    return readings


def _most_examples(record: Record, name: str) -> int:
    """Two values of a number, and every category, or enough to show that there are too many."""
    return 2 if record.cube.is_numeric(name) else MOST_LEVELS + 1


def _count(piece: Record) -> tuple[Census, dict[str, tuple[int, str]]]:
    """A piece's census; and how many readings lack each variable, with the first that does."""
    kept, key, scale, places = piece.kept(), piece.cube.key, piece.transform, piece.places()
    readings = np.where(kept, piece.numbers(key), np.nan)
    problem = f"and the {scale.name} transform takes only values {scale.domain}"
    piece.refuse(key, scale.outside(readings), problem, "Use another transform, or none.")
    needed = dict(zip(piece.place, places.T, strict=True))
    if piece.spherical:
        remedy = "Name the coordinates with --lon and --lat or, if they are planar, --x and --y."
        for name, most in zip(piece.place, (360, 90), strict=True):
            piece.refuse(
                name, kept & (np.abs(needed[name]) > most), f"which is beyond ±{most}", remedy
            )
    if isinstance(piece.se, str):
        needed[piece.se] = errors = piece.numbers(piece.se)
        remedy = "A standard error is 0 or more: correct it."
        piece.refuse(piece.se, kept & (errors < 0), "a negative se", remedy)
    varying = dict(traits(piece, readings))
    usable, blanks = ~np.isnan(readings), {}
    for name, values in (needed | varying | {_NO_NORMAL: piece.standard().centre}).items():
        if (blank := usable & pd.isna(values)).any():
            blanks[name] = int(blank.sum()), piece.cell(*np.argwhere(blank)[0])
            usable &= ~blank
    cells, examples = np.flatnonzero(usable), {}
    for name, values in varying.items():
        firsts = pd.Series(values[usable]).drop_duplicates().iloc[: _most_examples(piece, name)]
        at = np.column_stack(np.unravel_index(cells[firsts.index], piece.cube.shape))
        examples[name] = dict(zip(firsts, map(tuple, at.tolist()), strict=True))
    occupied = np.packbits(usable.any(axis=0).reshape(piece.cube.shape[1:]), axis=1)
    empty = int(np.sum(kept & np.isnan(readings)))
    return Census(int(kept.sum()), empty, usable.sum(axis=1), occupied, examples), blanks
