"""Hypotheses about figures that are derived from many cells, and so need their joint posterior."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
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
from fieldfdr.decision.running_bounds import Chances
from fieldfdr.inference.field.sums import posterior_of_sums
from fieldfdr.observations.standardising import Standard
from fieldfdr.plan import draws_for_means
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.progress import track_batches

SORTED_AT_ONCE = 10_000
"""The hypotheses whose draws are copied at a time, to find their intervals."""


class Found(NamedTuple):
    """One model's answer, before any offset."""

    chances: Chances
    shares: dict[bool, Array]
    """As in `Derived.shares`."""
    nulls: Array | None = None
    """If there were draws, a row for each, which says which hypotheses are null."""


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
        blank, recalibration = np.where(self.tested, 0.0, np.nan), self.recalibration()
        found, null_probs, pasts, nulls = {}, {}, [], dict[str, list[Array]]()
        for model, (chances, shares, drawn) in self.found(ensemble, predictions):
            raised = recalibration.raised(model, shares, chances.null, "null")
            pasts.append(recalibration.raised(model, shares, chances.past, "past"))
            found[model], null_probs[model.label] = chances, raised + blank
            if drawn is not None and rule.control != "fdr":
                nulls[model.label] = [_more_null(drawn, chances.null, raised, seed)]
        self.note_offsets(recalibration, ensemble)
        described = [found[each].estimates for each in ensemble.described]
        return Chunk(
            null_probs,
            {name: at + blank for name, at in reported(described, self.transform.least).items()},
            rule,
            Ranking() if rule.control == "fdr" else joint_ranking(null_probs, nulls, rule),
            by_model=len(ensemble.members) > 1,
            past_prob=np.max(pasts, axis=0) + blank,
            best_prob=found[ensemble.best].likely_past + blank,
        )

    def found(
        self, ensemble: Ensemble, predictions: Predictions
    ) -> Iterator[tuple[Predictive, Found]]:
        """Each plausible model's answer, which is exact where it can be and otherwise drawn."""
        count, edges = self.draw_count(ensemble), self.edges(ensemble)
        for number, model in enumerate(ensemble.plausible, 1):
            exact, shown, shares, nulls = self._exact(model), model in ensemble.described, {}, None
            if exact is None or self.question.rule.control != "fdr":
                draws = predictions.values(model, *self.field, ensemble.settings.seed, count)
                label = f"Joint draws of model {number} of {len(ensemble.plausible)}"
                batches = track_batches(draws.batches(edges), label, count)
                nulls, chances = self._drawn(batches, count, shown and exact is None)
                shares = self.shares(*draws.variances())
                self.note_draws(ensemble, count)
            if exact is not None:
                null = self.limits.take(self.members[0]).chance(exact)
                chances = Chances.exactly(null, describe(exact, Transform()) if shown else {})
            yield model, Found(chances, shares, nulls)

    def shares(self, variances: Array, parts: dict[bool, Array]) -> dict[bool, Array]:
        """The part of each hypothesis's variance that is from each kind of cell without a reading,
        as if the cells were independent. The arguments are as `ValueDraws.variances` gives them."""
        total = self.over_cells(variances).clip(1e-300)
        return {kind: self.over_cells(part) / total for kind, part in parts.items()}

    def _drawn(
        self, batches: Iterable[Array], count: int, describing: bool
    ) -> tuple[Array, Chances]:
        """Which hypotheses are null in each draw, and the chances that follow from that."""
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
        return nulls, Chances.exactly(null_prob, _describe(kept) if describing else {})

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
