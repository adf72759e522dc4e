"""What a large grid's numbers mean, worked out once from all of them, as a table's would be.

The conditions are settled first, since a table looks for codes only in the rows that it keeps.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.transforms import Transform
from fieldfdr.gridded import blocks
from fieldfdr.gridded.filters import Compared, Filter, Listed
from fieldfdr.gridded.record import Record
from fieldfdr.io.geo.conventions import warn_of_invalid
from fieldfdr.io.meaning.angles import check_direction
from fieldfdr.io.meaning.conditions import Condition
from fieldfdr.io.missing import Codes, Tally, Use
from fieldfdr.io.remarks import Remarks
from fieldfdr.parallel import Workers

Found = TypeVar("Found")
Index = tuple[range, range, range]

TALLIED = 500_000
"""About how many of a variable's values its codes are judged against. Its 0.1% quantiles are
needed, and this leaves 500 values beyond each."""


def each_piece(
    work: Callable[[Record], Found], record: Record, workers: Workers
) -> list[tuple[Index, Found]]:
    """One pass over the grid. Its pieces are whole maps or rows, which files store together."""
    count, rows, columns = record.cube.shape
    down = blocks.even(rows, max(blocks.CELLS // columns, 1))
    along = blocks.even(count, max(blocks.CELLS // (len(down[0]) * columns), 1))
    index = list(itertools.product(along, down, [range(columns)]))
    pieces = [record.window(*each) for each in index]
    return list(
        zip(index, workers.map(work, pieces, "Reading the grid", blocks.step()), strict=True)
    )


@dataclass(frozen=True)
class Survey:
    """Each method reads the whole grid, and returns its record with more settled."""

    source: str
    remarks: Remarks
    workers: Workers

    def with_conditions(self, record: Record, conditions: Sequence[Condition]) -> Record:
        return replace(record, filters=[self._filter(record, each) for each in conditions])

    def with_readings(self, record: Record, transform: str | None, as_it_stands: bool) -> Record:
        """With the codes of all that a fit uses, and with the transform."""
        cube = record.cube
        others = [each.column for each in record.covariates if cube.is_numeric(each.column)]
        others += [record.se] if isinstance(record.se, str) else []
        uses: dict[str, Use] = {cube.key: "reading", **dict.fromkeys(others, "other")}
        # An axis has no missing entries, but a map of coordinates may.
        uses |= {name: "place" for name in record.place if cube.first[name].ndim > 1}
        tallies = self._tallies(record, uses)
        codes = dict.fromkeys(record.place, Codes({})) | self._codes(record, tallies, uses)
        readings = codes[cube.key].clear(tallies[cube.key].values)
        if not as_it_stands:
            check_direction(cube.key, cube.first[cube.key].attrs, readings, self.remarks)
        return replace(record, codes=codes, transform=Transform.of(transform, readings))

    def with_variables(self, record: Record, names: Sequence[str]) -> Record:
        """With the codes of further variables, such as a question's thresholds."""
        uses: dict[str, Use] = {name: "other" for name in names if name not in record.codes}
        if not uses:
            return record
        codes = self._codes(record, self._tallies(record, uses), uses)
        return replace(record, codes={**record.codes, **codes})

    def _filter(self, record: Record, condition: Condition) -> Filter:
        name = record.cube.variable(condition.column, "where")
        if condition.ordered and record.cube.is_numeric(name):
            return Compared(condition, name, self.with_variables(record, [name]).codes[name])
        found = each_piece(partial(_entries, name, condition), record, self.workers)
        like = replace(
            record.cube.header, source=self.source, remarks=self.remarks, dialect=record.dialect
        )
        return Listed.of(condition, name, [entries for _, entries in found], like)

    def _tallies(self, record: Record, uses: Mapping[str, Use]) -> dict[str, Tally]:
        stride = math.ceil(math.prod(record.cube.shape) / TALLIED)
        while math.gcd(stride, record.cube.shape[2]) > 1:  # or some columns would never be met
            stride += 1
        found = [
            each for _, each in each_piece(partial(_tally, uses, stride), record, self.workers)
        ]
        for name, count in sum((invalid for _, invalid in found), Counter[str]()).items():
            warn_of_invalid(name, count, self.remarks)
        return {name: Tally.joined([tallies[name] for tallies, _ in found]) for name in uses}

    def _codes(
        self, record: Record, tallies: Mapping[str, Tally], uses: Mapping[str, Use]
    ) -> dict[str, Codes]:
        given = record.dialect.missing
        return {name: tallies[name].codes(name, given, self.remarks, uses[name]) for name in uses}


def _entries(name: str, condition: Condition, piece: Record) -> Array:
    return Listed.entries_in(piece.cube, name, condition)


def _tally(
    uses: Mapping[str, Use], stride: int, piece: Record
) -> tuple[dict[str, Tally], Counter[str]]:
    """Each variable's tally in the cells that are kept, and how many cells are not valid."""
    kept, tallies, invalid = piece.kept(), {}, Counter[str]()
    for name, use in uses.items():
        values = piece.cube.read(name, invalid).reshape(kept.shape)
        remedy = "Correct it, or leave it blank."
        piece.refuse(name, np.isinf(values) & kept, "which is infinite", remedy)
        tallies[name] = Tally.of(values[kept], piece.dialect.missing, use, stride)
    return tallies, invalid
