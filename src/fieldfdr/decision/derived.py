"""Hypotheses about figures that are derived from many cells, and so need their joint posterior."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.chunk import ESTIMATES, Chunk
from fieldfdr.decision.estimates import describe, reported
from fieldfdr.decision.guarded import Ranking
from fieldfdr.decision.hypothesis import Hypotheses
from fieldfdr.decision.joint import joint_ranking
from fieldfdr.decision.question import Band
from fieldfdr.inference.field.sums import posterior_of_sums
from fieldfdr.observations.standardising import Standard
from fieldfdr.plan import draws_for_means
from fieldfdr.predictive.draws import ValueDraws
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.predictive.predictive import Predictive

SORTED_AT_ONCE = 10_000
"""The hypotheses whose draws are copied at a time, to find their intervals."""


class _Drawn(NamedTuple):
    nulls: Array
    """A row for each draw, which says which hypotheses are null."""
    null_prob: Array
    estimates: dict[str, Array] | None


@dataclass(frozen=True, eq=False)
class Derived(Hypotheses):
    """Each is null unless all of its figures are past their thresholds. Most have only one."""

    @abstractmethod
    def of_values(self, values: Array) -> Array:
        """The figures of these true values on the modelled scale, whose last axis is the cells."""

    @abstractmethod
    def over_cells(self, per_cell: Array) -> Array:
        """For each hypothesis, a weighted sum of this over the cells that it is about."""

    @abstractmethod
    def of_readings(self) -> Array:
        """The figures of the readings alone, with NaN where there are none."""

    @property
    @abstractmethod
    def limits(self) -> Band:
        """The thresholds of the figures, with an allowance for rounding."""

    @property
    @abstractmethod
    def sums(self) -> csr_array | None:
        """If each hypothesis is about one weighted sum of the cells, their weights."""

    @cached_property
    def members(self) -> Array:
        """A column for each hypothesis, with its figures. The first is the one that is reported."""
        return np.arange(len(self.cells.layout))[None]

    @cached_property
    def tested(self) -> Array:
        if self.relative is None:
            return np.ones(len(self.cells.layout), dtype=bool)
        return ~self.relative.levels.blank

    @property
    def transform(self) -> Transform:
        return self.observations.transform

    @cached_property
    def _standard(self) -> Standard:
        """A cell that has none is only in hypotheses that are not tested."""
        centre, scale = self.observations.standard(self.field[0])
        return Standard(np.nan_to_num(centre), np.nan_to_num(scale, nan=1))

    def in_units(self, values: Array) -> Array:
        """The field's true values, from the modelled scale to the data's units."""
        relative = self.observations.normals is not None
        return self.transform.back(self._standard.back(values) if relative else values)

    def are_null(self, figures: Array) -> Array:
        within = self.limits.holds(figures)
        nulls = within.take(self.members[0], axis=-1)
        for earlier in self.members[1:]:
            nulls |= within.take(earlier, axis=-1)
        return nulls

    def holds(self, values: Array) -> Array:
        return self.are_null(self.of_values(values))

    def context(self) -> dict[str, Array]:
        return {"reading": self.of_readings()[self.members[0]], **self.band.ends}

    def draw_count(self, ensemble: Ensemble) -> int:
        """Gaussian models that were named always get all the draws that the cells allow."""
        thorough = ensemble.settings.thorough
        return draws_for_means(len(self.field[0]), 1 if thorough else len(self.cells.layout))

    def answer(self, ensemble: Ensemble, predictions: Predictions) -> Chunk:
        """Only the plausible models are asked, as draws are costly."""
        rule, seed = self.question.rule, ensemble.settings.seed
        count = self.draw_count(ensemble)
        blank, edges = np.where(self.tested, 0.0, np.nan), self.edges(ensemble)
        recalibration, drawn = self.recalibration(), None
        chances, null_probs, pasts, nulls, described = {}, {}, [], dict[str, list[Array]](), {}
        for model in ensemble.plausible:
            exact, shown, shares = self._exact(model), model in ensemble.described, {}
            if exact is None or rule.control != "fdr":
                draws = predictions.values(model, *self.field, seed, count)
                drawn = self._drawn(draws.batches(edges), count, shown and exact is None)
                chances[model], described[model] = drawn.null_prob, drawn.estimates
                shares = self._shares(draws)
            if exact is not None:
                chances[model] = self.limits.take(self.members[0]).chance(exact)
                described[model] = describe(exact, Transform()) if shown else None
            raised = recalibration.raised(model, shares, chances[model], "null")
            pasts.append(recalibration.raised(model, shares, 1 - chances[model], "past"))
            null_probs[model.label] = raised + blank
            if drawn is not None and rule.control != "fdr":
                nulls[model.label] = [_more_null(drawn.nulls, chances[model], raised, seed)]
        if drawn is not None:
            self.note_draws(ensemble, count)
        self.note_offsets(recalibration, ensemble)
        shown_by = [described[each] or {} for each in ensemble.described]
        return Chunk(
            null_probs,
            {name: at + blank for name, at in reported(shown_by, self.transform.least).items()},
            rule,
            Ranking() if rule.control == "fdr" else joint_ranking(null_probs, nulls, rule),
            by_model=len(ensemble.members) > 1,
            past_prob=np.max(pasts, axis=0) + blank,
            best_prob=1 - chances[ensemble.best] + blank,
        )

    def _shares(self, draws: ValueDraws) -> dict[bool, Array]:
        """The part of each hypothesis's variance that is from each kind of cell without a reading,
        as if the cells were independent."""
        total, parts = draws.variances()
        total = self.over_cells(total).clip(1e-300)
        return {kind: self.over_cells(part) / total for kind, part in parts.items()}

    def _drawn(self, batches: Iterable[Array], count: int, describing: bool) -> _Drawn:
        size, done = self.members.shape[1], 0
        nulls, kept = np.empty((count, size), bool), np.empty((count * describing, size))
        least, greatest = np.array(np.inf), np.array(-np.inf)
        for figures in map(self.of_values, batches):
            rows, done = slice(done, done + len(figures)), done + len(figures)
            nulls[rows] = self.are_null(figures)
            least, greatest = np.fmin(least, figures.min(axis=0)), np.fmax(greatest, figures.max(0))
            if describing:
                kept[rows] = figures[:, self.members[0]]
        # Jeffreys's estimate, since draws cannot show that a chance is nil unless they never vary.
        null, certain = nulls.sum(axis=0), (least == greatest)[self.members].all(axis=0)
        null_prob = np.where(certain, null / count, (null + 0.5) / (count + 1))
        return _Drawn(nulls, null_prob, _describe(kept) if describing else None)

    def _exact(self, model: Predictive) -> Marginals | None:
        """The posterior of the figures, where they are linear in a Gaussian field."""
        if replace(self.transform, top=1.0) != Transform() or not model.gaussian:
            return None
        if (sums := self.sums) is None:
            return None
        centre, scale = self._standard
        mixture = posterior_of_sums(model.posterior, *self.field, csr_array(sums * scale))
        return None if mixture is None else Marginals(mixture).shifted(sums @ centre)


def _more_null(nulls: Array, before: Array, after: Array, seed: int) -> Array:
    """The draws, with as many more null ones as an offset has added to each chance."""
    more = (after - before) / (1 - before).clip(1e-300)
    if (raised := np.flatnonzero(more > 1e-9)).size:
        rng = np.random.default_rng([seed, 2])
        nulls[:, raised] |= rng.random((len(nulls), len(raised)), np.float32) < more[raised]
    return nulls


def _describe(draws: Array) -> dict[str, Array]:
    found = np.empty((len(ESTIMATES), draws.shape[1]))
    for start in range(0, draws.shape[1], SORTED_AT_ONCE):
        some = draws[:, (columns := slice(start, start + SORTED_AT_ONCE))]
        certain = np.ptp(some, axis=0) == 0
        moments = np.where(certain, some[0], some.mean(axis=0)), some.std(axis=0) * ~certain
        found[:, columns] = *moments, *np.quantile(some, INTERVAL, axis=0)
    return dict(zip(ESTIMATES, found, strict=True))
