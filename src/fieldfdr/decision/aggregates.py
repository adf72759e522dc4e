"""Hypotheses about a mean over many cells, or about the share of them that is past a threshold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.hypothesis import describe
from fieldfdr.decision.question import Band, Question
from fieldfdr.errors import InputError
from fieldfdr.inference.field.sums import posterior_of_sums
from fieldfdr.observations.groups import Groups
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.predictive.predictive import Predictive

DRAWS, NUMBERS = (400, 4000), 2e7
"""The fewest and the most draws; between those, as many as make so many numbers."""
ROUNDING = 1e-12
"""A mean this close to the threshold, relatively, equals it on paper and so is not past it."""


@dataclass(frozen=True, eq=False)
class Aggregates:
    groups: Groups
    band: Band
    """Of the means in the data's units, or of the shares."""
    each_cell: Band | None
    """For a share: that of each cell, on the modelled scale."""
    seed: int
    _draws: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, question: Question, groups: Groups, seed: int) -> "Aggregates":
        transform, share = groups.observations.transform, question.grouping.share
        given, size = Band.of(question, groups.base, transform), len(groups.counts)
        ends: dict[str, Array | None] = {"below": None, "above": None}
        for side, end in zip(ends, (given.low, given.high), strict=True):
            if end is not None and isinstance(column := question.sides[side], str):
                if np.isnan(end).any():
                    raise InputError(
                        f"Column {column!r} has blanks, and each cell of a mean or a share needs "
                        "its threshold. Fill them in."
                    )
                ends[side] = groups.everywhere(end, column)
            elif end is not None:
                ends[side] = np.broadcast_to(end[0], len(groups.layout))
        if share is not None:
            return cls(groups, Band(None, np.full(size, float(share))), Band(*ends.values()), seed)
        weights = groups.weights(by_exposure=True)
        for side, at in question.sides.items():
            column = isinstance(at, str)
            ends[side] = (
                weights @ transform.back(np.asarray(ends[side]))
                if column
                else np.full(size, float(at))
            )
        return cls(groups, Band(*ends.values()), None, seed)

    @property
    def transform(self) -> Transform:
        return self.groups.observations.transform

    @cached_property
    def weights(self) -> csr_array:
        return self.groups.weights(by_exposure=self.each_cell is None)

    @cached_property
    def _lenient(self) -> Band:
        ends = [end for end in (self.band.low, self.band.high) if end is not None]
        return self.band.widened(ROUNDING * np.abs(ends).max(axis=0))

    @property
    def count(self) -> int:
        return int(np.clip(NUMBERS / len(self.groups.layout), *DRAWS))

    @property
    def drawn(self) -> bool:
        """Whether any answer so far has needed draws."""
        return bool(self._draws)

    def of_values(self, values: Array) -> Array:
        """The means or the shares of these true values, whose last axis is the cells."""
        own = (
            self.transform.back(values) if self.each_cell is None else ~self.each_cell.holds(values)
        )
        return (self.weights @ own.T).T

    def holds(self, values: Array) -> Array:
        return self._lenient.holds(self.of_values(values))

    def of_readings(self) -> Array:
        """What the readings alone come to; NaN where there are none."""
        observations = self.groups.observations
        readings = observations.readings
        if self.each_cell is None:
            return self.groups.mean_of_readings(readings.observed(self.transform), by_exposure=True)
        cell = self.groups.layout.find(readings.layout).clip(0)
        return self.groups.mean_of_readings(
            1.0 - self.each_cell.take(cell).holds(readings.face_values), by_exposure=False
        )

    def draws(self, predictive: Predictive, predictions: Predictions) -> Array:
        if predictive.label not in self._draws:
            batches = predictions.values(
                predictive, self.groups.layout, self.groups.design, self.seed, self.count
            )
            self._draws[predictive.label] = np.vstack([self.of_values(each) for each in batches])
        return self._draws[predictive.label]

    def answers(
        self, predictives: Sequence[Predictive], best: Predictive, predictions: Predictions
    ) -> tuple[dict[str, Array], Mapping[str, Array]]:
        answers = {each.label: self._answer(each, predictions) for each in predictives}
        return {label: own[0] for label, own in answers.items()}, answers[best.label][1]

    def _answer(
        self, predictive: Predictive, predictions: Predictions
    ) -> tuple[Array, dict[str, Array]]:
        band, groups = self._lenient, self.groups
        linear = self.each_cell is None and replace(self.transform, top=1.0) == Transform()
        if linear and predictive.gaussian:
            exact = posterior_of_sums(
                predictive.posterior, groups.layout, groups.design, self.weights
            )
            if exact is not None:
                return exact.between(band.low, band.high), describe(Marginals(exact), Transform())
        draws = self.draws(predictive, predictions)
        nulls, certain = band.holds(draws).sum(axis=0), np.ptp(draws, axis=0) == 0
        lower, upper = np.quantile(draws, INTERVAL, axis=0)
        estimate = np.where(certain, draws[0], draws.mean(axis=0))
        # Jeffreys's estimate, since draws cannot show that a chance is nil.
        null_prob = np.where(certain, nulls / len(draws), (nulls + 0.5) / (len(draws) + 1))
        sd = draws.std(axis=0) * ~certain
        return null_prob, {"estimate": estimate, "estimate_sd": sd, "lower": lower, "upper": upper}

    def null_draws(
        self, predictive: Predictive, predictions: Predictions, seed: int, count: int
    ) -> Iterator[Array]:
        """The same draws that the probabilities came from, however many are asked for."""
        yield self._lenient.holds(self.draws(predictive, predictions))
