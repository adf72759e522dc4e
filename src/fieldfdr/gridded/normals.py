"""A large grid's normals: tables that are kept on disk for its blocks."""

from dataclasses import dataclass, field, replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.clock import Clock
from fieldfdr.gridded.store import Store
from fieldfdr.observations.base_years import Base
from fieldfdr.observations.standardising import ScaleLine, Standard

MEAN, CENTRE = "mean", "centre"
"""The tables that every question needs, as in `observations.normals.Figures`."""


def percentile_name(percent: float, window: int) -> str:
    return f"p{percent!r}-of-{window}"


@dataclass(frozen=True, eq=False)
class GridNormals:
    """Tables of times of year by rows by columns, of which a window sees its own part."""

    base: Base
    clock: Clock
    store: Store
    rows: Array
    columns: Array
    steps: Array
    """Every step of the whole record, on the clock."""
    slot: Array
    """Which of those each of the whole grid's times is in, or -1 if it has no reading."""
    line: ScaleLine = field(default_factory=ScaleLine)

    def window(self, rows: range, columns: range) -> "GridNormals":
        across = self.columns.take(columns, mode="wrap")
        return replace(self, rows=self.rows[rows], columns=across)

    def standard(self, steps: Array) -> Standard:
        return self.line.at(self.read(CENTRE, steps), lambda: self.read(MEAN, steps))

    def read(self, name: str, steps: Array) -> Array:
        """A table at these times of the clock, as times by sites."""
        table = np.load(self.store.table(name), mmap_mode="r")
        rows = self.base.rows(self.base.dates(self.clock, steps), len(table))
        used, row = np.unique(rows, return_inverse=True)
        return table[np.ix_(used, self.rows, self.columns)].reshape(len(used), -1)[row]
