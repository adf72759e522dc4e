"""Hypotheses about how many days of a period have a mean that is past a threshold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fieldfdr.arrays import Array
from fieldfdr.decision.aggregates import Aggregates, mean_thresholds, over_groups, relative_in
from fieldfdr.decision.question import Question
from fieldfdr.decision.thresholds import resolve_numbers
from fieldfdr.observations.groups import Groups


@dataclass(frozen=True, eq=False)
class DayCounts(Aggregates):
    """`band` is of the counts, and `each_cell` is of the daily means in the data's units."""

    daily: csr_array
    """A row for each place or zone on each day, which sums to one, and a column for each cell."""
    in_period: csr_array
    """Which of those rows each hypothesis counts."""

    @classmethod
    def of(cls, question: Question, groups: Groups) -> "DayCounts":
        daily, in_period = groups.days()
        relative = relative_in(question, groups)
        ends = mean_thresholds(question, groups, relative, daily)
        each_day = ends.allowing_rounding(
            np.diff(daily.indptr), daily @ relative.normal if relative else 0.0
        )
        band = resolve_numbers({"above": question.grouping.days or 0}, len(groups.cells.layout))
        relative = relative and relative.mean(groups.weights(by_exposure=False))
        fields = *over_groups(question, groups, band), each_day, daily, in_period
        return cls(*fields, relative=relative)

    @cached_property
    def weights(self) -> csr_array:
        return self.in_period

    def of_values(self, values: Array) -> Array:
        return self._count((self.daily @ self.in_units(values).T).T)

    def over_cells(self, per_cell: Array) -> Array:
        return self.in_period @ (self.daily @ per_cell)

    def of_readings(self) -> Array:
        """The days that are past by the mean of whatever readings they have."""
        readings = self.observations.readings
        source = readings.layout.find(self.groups.layout)
        read = self.daily @ (source >= 0)
        total = self.daily @ np.where(source >= 0, self.observations.observed()[source], 0)
        counts = self._count(total / np.where(read > 0, read, np.nan))
        return np.where(self.in_period @ read > 0, counts, np.nan)

    def _count(self, daily_means: Array) -> Array:
        assert self.each_cell is not None
        return (self.in_period @ ~self.each_cell.holds(daily_means).T).T
