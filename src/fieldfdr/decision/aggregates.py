"""Hypotheses about a mean over many cells, or about the share of them that is past a threshold."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Layout
from fieldfdr.decision.derived import Derived
from fieldfdr.decision.detection_limits import out_of_sight, too_coarse
from fieldfdr.decision.question import Band, Question
from fieldfdr.decision.relative import Relative, refuse_percentile_of_mean
from fieldfdr.decision.thresholds import resolve, resolve_numbers
from fieldfdr.errors import InputError
from fieldfdr.observations import footprints
from fieldfdr.observations.footprints import Footprints
from fieldfdr.observations.groups import Groups
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.weight_column import Weights
from fieldfdr.observations.weights import of_places, of_zones, over
from fieldfdr.predictive.edges import NO_EDGES, Edges
from fieldfdr.predictive.ensemble import Ensemble


@dataclass(frozen=True, eq=False)
class Aggregates(Derived):
    """One for each place or zone, in each period or at each time. `band` is of the means in the
    data's units, or of the shares."""

    groups: Groups
    each_cell: Band | None
    """For a share, the band of each cell of the field, on the modelled scale."""

    @classmethod
    def of(cls, question: Question, groups: Groups) -> "Aggregates":
        share, relative = question.grouping.fraction, relative_in(question, groups)
        weights, each_cell = groups.weights(by_exposure=share is None), None
        if share is None:
            band = mean_thresholds(question, groups, relative, weights)
        else:
            band = resolve_numbers({"above": share}, len(groups.cells.layout))
            each_cell = cell_thresholds(question, groups, relative)
        relative = relative and relative.mean(weights)
        return cls(*over_groups(question, groups, band), each_cell, relative=relative)

    @cached_property
    def weights(self) -> csr_array:
        return self.groups.weights(by_exposure=self.each_cell is None)

    @cached_property
    def limits(self) -> Band:
        normal = self.relative.normal if self.relative and self.each_cell is None else 0.0
        return self.band.allowing_rounding(np.diff(self.weights.indptr), normal)

    @property
    def sums(self) -> csr_array | None:
        return self.weights if self.each_cell is None else None

    def of_values(self, values: Array) -> Array:
        terms = self.in_units(values) if self.each_cell is None else ~self.each_cell.holds(values)
        return (self.weights @ terms.T).T

    def over_cells(self, per_cell: Array) -> Array:
        return self.weights @ per_cell

    def edges(self, ensemble: Ensemble) -> Edges:
        """A mean over a period or a zone is seldom near one, and takes none."""
        return NO_EDGES if self.each_cell is None else super().edges(ensemble)

    def of_readings(self) -> Array:
        readings = self.observations.readings
        if self.each_cell is None:
            return self.groups.mean_of_readings(self.observations.observed(), by_exposure=True)
        cell = self.groups.layout.find(readings.layout).clip(0)
        return self.groups.mean_of_readings(
            1.0 - self.each_cell.take(cell).holds(readings.face_values), by_exposure=False
        )

    def sizes(self) -> Weights:
        grouping, groups = self.question.grouping, self.groups
        if groups.given is not None:
            return over(groups.given, self.observations, self.cells, grouping.period is not None)
        if grouping.zones is None:
            return of_places(self.observations, groups.base, self.cells)
        return of_zones(self.observations, groups.units, self.cells, grouping.period is not None)

    def ground(self) -> Footprints:
        groups = self.groups
        if not groups.units.zoned:
            return super().ground()
        return footprints.of_zones(self.observations, groups.base, groups.units, self.cells)

    def unclearable(self) -> Array:
        """A mean cannot be cleared if each of its readings is a detection limit that is too coarse,
        or if no reading could have shown a value on the clear side of its threshold."""
        groups, readings = self.groups, self.observations.readings
        band = cell_thresholds(self.question, groups, relative_in(self.question, groups))
        at_readings = band.take(groups.layout.find(readings.layout).clip(0))
        coarse = too_coarse(at_readings, readings, np.arange(len(readings.values)))
        only_coarse = (groups.over_readings(1.0 * coarse) > 0) & ~(
            groups.over_readings(1.0 - coarse) > 0
        )
        return only_coarse | (groups.weights(by_exposure=False) @ out_of_sight(band, readings) > 0)


def over_groups(
    question: Question, groups: Groups, band: Band
) -> tuple[Question, Observations, Cells, tuple[Layout, Array], Cells, Band, Groups]:
    """The fields that every kind of `Aggregates` starts with."""
    field = groups.layout, groups.design
    return question, groups.observations, groups.base, field, groups.cells, band, groups


def relative_in(question: Question, groups: Groups) -> Relative | None:
    """The normal and the thresholds of each cell that the means are over, if there is a normal."""
    filled = partial(_everywhere, groups)
    return Relative.of_cells(
        question.sides, groups.base, groups.observations, groups.layout, filled
    )


def cell_thresholds(question: Question, groups: Groups, relative: Relative | None) -> Band:
    """The band of each cell that the means are over, on the modelled scale."""
    sides, transform = question.sides, groups.observations.transform
    if relative is not None:
        return relative.band(transform, groups.observations.standard(groups.layout))
    given = resolve(sides, groups.base, transform)
    ends = resolve_numbers(sides, len(groups.layout), transform).ends
    for side in [side for side in sides if side not in ends]:
        ends[side] = _everywhere(groups, str(sides[side]), given.ends[side])
    return Band.of(ends)


def _everywhere(groups: Groups, name: str, thresholds: Array) -> Array:
    """The thresholds of a column, in each cell that the means are over."""
    if np.isnan(thresholds).any():
        raise InputError(
            f"Column {name!r} has blanks, and each cell of a mean or a share needs its threshold. "
            "Fill them in."
        )
    return groups.everywhere(thresholds, name)


def mean_thresholds(
    question: Question, groups: Groups, relative: Relative | None, weights: csr_array
) -> Band:
    """The band of the means with these weights, in the data's units."""
    if relative is not None:
        if np.diff(weights.indptr).max() > 1:
            refuse_percentile_of_mean(relative.percents)
        return relative.mean(weights).levels
    back, of_cells = groups.observations.transform.back, cell_thresholds(question, groups, None)
    numbers = resolve_numbers(question.sides, weights.shape[0]).ends
    columns = {side: at for side, at in of_cells.ends.items() if side not in numbers}
    return Band.of(numbers | {side: weights @ back(at) for side, at in columns.items()})
