"""Hypotheses about a mean over many cells, or about the share of them that is past a threshold."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.chunk import ESTIMATES, Chunk
from fieldfdr.decision.detection_limits import out_of_sight, too_coarse
from fieldfdr.decision.estimates import describe, reported
from fieldfdr.decision.guarded import Ranking, most_past
from fieldfdr.decision.hypothesis import Hypotheses
from fieldfdr.decision.joint import joint_ranking
from fieldfdr.decision.question import Band, Question
from fieldfdr.decision.thresholds import resolve, resolve_numbers
from fieldfdr.errors import InputError
from fieldfdr.inference.field.sums import posterior_of_sums
from fieldfdr.observations.groups import Groups
from fieldfdr.observations.weights import Weights, of_places, of_zones
from fieldfdr.plan import draws_for_means
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.predictive.predictive import Predictive


@dataclass(frozen=True, eq=False)
class Aggregates(Hypotheses):
    """One for each place or zone, in each period or at each time. `band` is of the means in the
    data's units, or of the shares."""

    groups: Groups
    each_cell: Band | None
    """For a share, the band of each cell of the field, on the modelled scale."""

    @classmethod
    def of(cls, question: Question, groups: Groups) -> "Aggregates":
        share, of_cells = question.grouping.fraction, cell_thresholds(question, groups)
        if share is None:
            weights = groups.weights(by_exposure=True)
            band, each_cell = mean_thresholds(question, groups, of_cells, weights), None
        else:
            band, each_cell = resolve_numbers({"above": share}, len(groups.cells.layout)), of_cells
        field = groups.layout, groups.design
        return cls(
            question, groups.observations, groups.base, field, groups.cells, band, groups, each_cell
        )

    @property
    def transform(self) -> Transform:
        return self.observations.transform

    @cached_property
    def weights(self) -> csr_array:
        return self.groups.weights(by_exposure=self.each_cell is None)

    @cached_property
    def _lenient(self) -> Band:
        return self.band.allowing_rounding(np.diff(self.weights.indptr))

    def of_values(self, values: Array) -> Array:
        """The means or the shares of these true values, whose last axis is the cells."""
        terms = (
            self.transform.back(values) if self.each_cell is None else ~self.each_cell.holds(values)
        )
        return (self.weights @ terms.T).T

    def holds(self, values: Array) -> Array:
        return self._lenient.holds(self.of_values(values))

    def of_readings(self) -> Array:
        """The means or the shares of the readings alone, with NaN where there are none."""
        readings = self.observations.readings
        if self.each_cell is None:
            return self.groups.mean_of_readings(readings.observed(self.transform), by_exposure=True)
        cell = self.groups.layout.find(readings.layout).clip(0)
        return self.groups.mean_of_readings(
            1.0 - self.each_cell.take(cell).holds(readings.face_values), by_exposure=False
        )

    def sizes(self) -> Weights:
        grouping, groups = self.question.grouping, self.groups
        if grouping.zones is None:
            return of_places(self.observations, groups.base, self.cells)
        return of_zones(self.observations, groups.units, self.cells, grouping.period is not None)

    def unclearable(self) -> Array:
        """A mean is so if all its readings are, or if its threshold is out of their sight."""
        groups, readings = self.groups, self.observations.readings
        band = cell_thresholds(self.question, groups)
        at_readings = band.take(groups.layout.find(readings.layout).clip(0))
        coarse = too_coarse(at_readings, readings, np.arange(len(readings.values)))
        only_coarse = (groups.over_readings(1.0 * coarse) > 0) & ~(
            groups.over_readings(1.0 - coarse) > 0
        )
        return only_coarse | (groups.weights(by_exposure=False) @ out_of_sight(band, readings) > 0)

    def context(self) -> dict[str, Array]:
        return {"reading": self.of_readings(), **self.band.ends}

    def answer(self, ensemble: Ensemble, predictions: Predictions) -> Chunk:
        """Only the plausible models are asked, as draws are costly."""
        rule, band, seed = self.question.rule, self._lenient, ensemble.settings.seed
        count = draws_for_means(len(self.groups.layout))
        null_probs, nulls, described = {}, {}, {}
        for model in ensemble.plausible:
            exact = self._exact(model)
            if exact is None or rule.control != "fdr":
                batches = predictions.values(model, *self.field, seed, count)
                draws = np.vstack([self.of_values(each) for each in batches])
                nulls[model.label] = band.holds(draws)
            if exact is None:
                null_probs[model.label] = _null_prob(draws, nulls[model.label])
            else:
                null_probs[model.label] = exact.between(band.low, band.high)
            if model in ensemble.described:
                described[model] = (
                    _describe(draws) if exact is None else describe(exact, Transform())
                )
        if nulls:
            self.note_draws(ensemble, count)
        ranking = Ranking()
        if rule.control != "fdr":
            ranking = joint_ranking(null_probs, {name: [at] for name, at in nulls.items()}, rule)
        estimates = reported([described[each] for each in ensemble.described], self.transform.least)
        return Chunk(
            null_probs,
            estimates,
            rule,
            ranking,
            by_model=len(ensemble.members) > 1,
            past_prob=most_past(null_probs),
            best_prob=1 - null_probs[ensemble.best.label],
        )

    def _exact(self, model: Predictive) -> Marginals | None:
        """The posterior of the means, where they are linear in a Gaussian field."""
        linear = self.each_cell is None and replace(self.transform, top=1.0) == Transform()
        if not linear or not model.gaussian:
            return None
        mixture = posterior_of_sums(model.posterior, *self.field, self.weights)
        return None if mixture is None else Marginals(mixture)


def cell_thresholds(question: Question, groups: Groups) -> Band:
    """The band of each cell that the means are over, on the modelled scale."""
    sides, transform = question.sides, groups.observations.transform
    given = resolve(sides, groups.base, transform).ends
    ends = resolve_numbers(sides, len(groups.layout), transform).ends
    for side in [side for side in sides if side not in ends]:
        if np.isnan(given[side]).any():
            raise InputError(
                f"Column {sides[side]!r} has blanks, and each cell of a mean or a share needs "
                "its threshold. Fill them in."
            )
        ends[side] = groups.everywhere(given[side], str(sides[side]))
    return Band.of(ends)


def mean_thresholds(question: Question, groups: Groups, of_cells: Band, weights: csr_array) -> Band:
    """That of the means with these weights, in the data's units."""
    back = groups.observations.transform.back
    numbers = resolve_numbers(question.sides, weights.shape[0]).ends
    columns = {side: at for side, at in of_cells.ends.items() if side not in numbers}
    return Band.of(numbers | {side: weights @ back(at) for side, at in columns.items()})


def _null_prob(draws: Array, nulls: Array) -> Array:
    """Jeffreys's estimate, since draws cannot show that a chance is nil unless they never vary."""
    count, certain = nulls.sum(axis=0), np.ptp(draws, axis=0) == 0
    return np.where(certain, count / len(draws), (count + 0.5) / (len(draws) + 1))


def _describe(draws: Array) -> dict[str, Array]:
    certain = np.ptp(draws, axis=0) == 0
    moments = np.where(certain, draws[0], draws.mean(axis=0)), draws.std(axis=0) * ~certain
    return dict(zip(ESTIMATES, (*moments, *np.quantile(draws, INTERVAL, axis=0)), strict=True))
