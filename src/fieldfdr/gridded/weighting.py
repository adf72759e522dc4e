"""The variable that `weight` names on a large grid: checked once, and read a block at a time."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.gridded import blocks
from fieldfdr.gridded.grid import Grid
from fieldfdr.gridded.record import Record
from fieldfdr.gridded.survey import Survey, each_piece
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations import weight_column
from fieldfdr.observations.groups import warn_of_filling
from fieldfdr.observations.spans import Spans
from fieldfdr.parallel import Workers


@dataclass(frozen=True, eq=False)
class GridWeights:
    record: Record
    name: str
    entry: Array
    """For each of the record's times, its position on the result's first axis."""
    lengths: Array
    """How long each of those times stands for."""

    @classmethod
    def of(cls, grid: Grid, weight: str, spans: Spans | None, remarks: Remarks) -> "GridWeights":
        record, workers = grid.whole if spans is None else grid.record, Workers()
        name, count = record.cube.variable(weight, "weight"), len(record.times)
        record = Survey(grid.opened.name, remarks, workers).with_variables(record, [name])
        checked = [each for _, each in each_piece(partial(_check, name), record, workers)]
        positive, blanks, firsts = zip(*checked, strict=True)
        if not any(positive):
            raise weight_column.all_nothing(name)
        if any(blanks):
            weight_column.warn_of_blanks(name, sum(blanks), next(filter(None, firsts)), remarks)
        if spans is None or count == 1:
            return cls(record, name, np.arange(count), np.ones(count))
        if not (record.cube.is_fixed(name) or np.isin(spans.steps, record.times.points).all()):
            warn_of_filling(name, remarks)
        return cls(record, name, spans.of_cell, spans.lengths)

    def window(self, index: tuple[slice, ...]) -> "GridWeights":
        """Those of one block of the result, whose entries are numbered from 0."""
        along, rows, columns = (range(each.start, each.stop) for each in index)
        times = np.flatnonzero((self.entry >= along.start) & (self.entry < along.stop))
        entry, lengths = self.entry[times] - along.start, self.lengths[times]
        record = self.record.window(times, rows, columns)
        return replace(self, record=record, entry=entry, lengths=lengths)

    def read(self, entries: int) -> Array:
        """Each place's mean weight in each of so many entries, by rows and columns."""
        count, *plane = self.record.cube.shape
        means = np.zeros((entries, np.prod(plane)))
        if self.record.cube.is_fixed(self.name):
            means += self._numbers(range(1))
        else:
            share = self.lengths / np.bincount(self.entry, self.lengths)[self.entry]
            for times in blocks.even(count, max(blocks.CELLS // means.shape[1], 1)):
                np.add.at(means, self.entry[times], self._numbers(times) * share[times, None])
        return means.reshape(entries, *plane)

    def _numbers(self, times: range) -> Array:
        return np.nan_to_num(self.record.during(times).numbers(self.name)).clip(0)


def _check(name: str, piece: Record) -> tuple[bool, int, str]:
    """Of the cells with a reading: whether any has a weight, how many have a blank, and the first
    of those."""
    given, read = piece.numbers(name), ~np.isnan(piece.readings())
    piece.refuse(name, (given < 0) & read, *weight_column.NEGATIVE)
    blank = np.argwhere(np.isnan(given) & read)
    return bool(np.any((given > 0) & read)), len(blank), piece.cell(*blank[0]) if len(blank) else ""
