"""Joint draws of the true values, under any model."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.field.prediction import departures, joint_draws
from fieldfdr.inference.posterior import Posterior
from fieldfdr.parallel import cached_property, threaded
from fieldfdr.predictive.between import refine
from fieldfdr.predictive.edges import NO_EDGES, Edges
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.persistence import Persistence
from fieldfdr.predictive.predictive import ROUNDING, Predictive
from fieldfdr.predictive.scale import COMPONENTS
from fieldfdr.predictive.tables import Quantiles

KNOTS = np.linspace(-4, 4, 21)
"""The normal scores at which each cell's quantiles are found. Draws go straight between them."""
AT_ONCE = 50_000
"""The values that are looked up together, which are few enough to stay in the cache."""
QUANTILE_SECONDS = 2e-7
"""The estimated time for one quantile of a mixture, by which the work is put on threads."""


class _Targets:
    """Which targets have a reading, and which of those are certain."""

    def __init__(self, predictive: Predictive, layout: Layout, design: Array) -> None:
        posterior, readings = predictive.posterior, predictive.readings
        self.layout, self.design, self.source = layout, design, readings.layout.find(layout)
        terms = [posterior.point[term] for term in readings.terms]
        self.shift = (design - readings.design[self.source]) @ terms
        """How far the target's own covariates move it from its reading's."""
        certain = (self.source >= 0) & (posterior.noise[self.source] == 0) & (self.shift == 0)
        self.exact = np.where(certain, readings.values[self.source], np.nan)
        self.uncertain = np.flatnonzero(~certain)


@dataclass(frozen=True, eq=False)
class Copula:
    """Normal scores of the uncertain targets, from a Gaussian fit at its point estimate. Models
    that differ only in their tails can share them."""

    batches: Iterable[Array]
    sd: Array
    """That of every target."""
    kriged: Mixture | None
    """The Gaussian prediction of the targets that have no reading."""

    @classmethod
    def of(
        cls, posterior: Posterior, cells: _Targets, seed: int, count: int, kept: bool
    ) -> "Copula":
        """Unless they are `kept`, the batches can be had once."""
        conditional, open_ = posterior.condition(posterior.point), cells.uncertain
        design, new = conditional.readings.design_at(cells.layout, cells.design), cells.source < 0
        # Half are drawn and mirrored. Persistence needs three.
        half, rng = max(-(-count // 2), 3), np.random.default_rng(seed)
        batches = departures(conditional, cells.layout.take(open_), design[open_], rng, half)

        def variances() -> Mixture | None:
            unread = cells.layout.take(new), design[new]
            return Mixture.of([conditional.kriged(*unread)]) if new.any() else None

        conditional.flat  # noqa: B018  (The factor is made once, before the threads start.)
        tasks: list[Callable[[], Any]] = [
            variances,
            lambda: [*islice(batches, None if kept else 1)],
        ]
        kriged, drawn = threaded(lambda task: task(), tasks, 2 * posterior.problem.step)
        noise, total = posterior.noise[cells.source], posterior.error_sds[cells.source] ** 2
        sd = np.sqrt(noise * (1 - np.nan_to_num(noise / total)).clip(ROUNDING))
        if kriged:
            sd[new] = kriged.sds[0]
        unit = np.where(sd > 0, sd, np.inf)[open_]
        scores = (np.divide(each, unit, out=each) for each in chain(iter(drawn), batches))
        return cls(list(scores) if kept else scores, sd, kriged)

    def with_nugget(self, nugget: float, cells: _Targets, seed: int) -> "Copula":
        """That of `+exact`, from the copula of the same fit with its noise, in which every target
        is uncertain. A cell without a reading is as it was, plus a nugget of its own."""
        rng, open_ = np.random.default_rng([seed, 1]), cells.uncertain
        sd, kriged = np.sqrt(self.sd**2 + nugget), self.kriged
        kept, fresh = (self.sd / sd)[open_], np.sqrt(nugget) / sd[open_]
        batches = [
            kept * each[:, open_] + fresh * rng.standard_normal((len(each), len(open_)))
            for each in self.batches
        ]
        unread = cells.source < 0
        return Copula(batches, sd * unread, kriged and replace(kriged, sds=[sd[unread]]))


@dataclass(frozen=True, eq=False)
class ValueDraws:
    """Unless the model is Gaussian, they are from its Gaussian copula, in mirrored pairs."""

    predictive: Predictive
    targets: Layout
    design: Array
    seed: int
    count: int
    copulas: dict[Posterior, Copula] | None = None
    """Where models share them. Without it nothing is kept, and the batches can be had once."""

    def batches(self, edges: Edges = NO_EDGES) -> Iterable[Array]:
        """Each has a row for each draw, on the modelled scale."""
        if not self._cells.uncertain.size:
            return (self._cells.exact[None] for _ in range(self.count))
        if not self.predictive.gaussian:
            return self._through_quantiles(edges.under(self.predictive.scale))
        return self._gaussian() if self.copulas is None else self._kept

    def _gaussian(self) -> Iterator[Array]:
        posterior, exact = self.predictive.posterior, self._cells.exact
        rng = np.random.default_rng(self.seed)
        for batch in joint_draws(posterior, self.targets, self.design, rng, self.count):
            yield np.where(np.isnan(exact), batch, exact)

    @cached_property
    def _kept(self) -> list[Array]:
        return list(self._gaussian())

    def variances(self) -> tuple[Array, dict[bool, Array]]:
        """Each target's variance under the Gaussian fit. Then that of those alone which follow a
        scale regression, by which one it is, as in `Marginals.by_site`."""
        unread = np.flatnonzero(self._cells.source < 0)
        if self.predictive.scale is None or not unread.size:
            return np.zeros(len(self.targets)), {}
        total, by_site = self._copula.sd**2, self._between.by_site
        assert by_site is not None
        return total, {
            kind: np.bincount(unread, total[unread] * (by_site == kind), len(total))
            for kind in np.unique(by_site).tolist()
        }

    @cached_property
    def _cells(self) -> _Targets:
        return _Targets(self.predictive, self.targets, self.design)

    @cached_property
    def _copula(self) -> Copula:
        posterior, noisy = self.predictive.posterior, self.predictive.noisy
        if self.copulas is None:
            return Copula.of(posterior, self._cells, self.seed, self.count, kept=False)
        if posterior not in self.copulas:
            if noisy is not None and noisy.readings.gaussian:
                shared = replace(self, predictive=noisy)._copula
                found = shared.with_nugget(posterior.point["nugget_var"], self._cells, self.seed)
            else:
                found = Copula.of(posterior, self._cells, self.seed, self.count, kept=True)
            self.copulas[posterior] = found
        return self.copulas[posterior]

    @cached_property
    def _between(self) -> Marginals:
        """The distribution of the targets that have no reading."""
        assert self._copula.kriged is not None
        places = self.targets.take(self._cells.source < 0)
        return refine(self.predictive, self._copula.kriged, places)

    @cached_property
    def _table(self) -> Array:
        """A row for each uncertain target, with its quantiles at the `KNOTS`."""
        cells, open_ = self._cells, self._cells.uncertain
        table, unread = np.empty((len(open_), len(KNOTS))), cells.source[open_] < 0
        if (read := open_[~unread]).size:
            at = self.predictive.at_readings.take(cells.source[read]).shifted(cells.shift[read])
            if len(at.mixture.means) > COMPONENTS:  # The nodes differ little beside the tails.
                at = replace(at, mixture=at.mixture.merged(COMPONENTS))
            table[~unread] = _quantiles(at)
        if unread.any():
            table[unread] = _quantiles(self._between)
        return table

    @cached_property
    def _persistence(self) -> Persistence | None:
        return Persistence.of(self.predictive) if (self._cells.source < 0).any() else None

    def _through_quantiles(self, edges: Edges) -> Iterator[Array]:
        """Each score becomes the same quantile of its cell's own distribution."""
        cells, open_, problem = (
            self._cells,
            self._cells.uncertain,
            self.predictive.posterior.problem,
        )
        # Each of these takes several solves, and neither needs the other.
        threaded(partial(getattr, self), ["_persistence", "_copula"], 2 * problem.step)
        lasting = self._persistence
        table, unread = _truncated(self._table, edges.take(open_)), cells.source[open_] < 0
        places, count = self.targets.take(open_[unread]) if lasting else None, self.count
        for scores in self._copula.batches:
            if lasting and places is not None:
                scores, sd = scores.copy(), self._copula.sd[open_[unread]]
                scores[:, unread] = lasting.lengthen(scores[:, unread], places, sd.clip(1e-150))
            for values in _mirrored(table, scores):
                draws, count = values[:count], max(count - len(values), 0)
                if len(open_) < len(cells.exact):
                    draws = np.tile(cells.exact[:, None], len(draws)).T
                    draws[:, open_] = values[: len(draws)]
                yield from [draws] * bool(len(draws))


def _quantiles(marginals: Marginals) -> Array:
    size = len(marginals.mixture.means[0])
    seconds = size * len(KNOTS) * QUANTILE_SECONDS
    return np.column_stack(threaded(lambda at: marginals.at(np.full(size, at)), [*KNOTS], seconds))


def _truncated(table: Array, edges: Edges) -> Array:
    if (cut := np.flatnonzero((table[:, 0] < edges.low) | (table[:, -1] > edges.high))).size:
        values, ones, table = table[cut].T, np.ones(len(cut)), table.copy()
        whole = Marginals(Mixture.of([(0 * ones, ones)]), Quantiles(values, np.outer(KNOTS, ones)))
        table[cut] = _quantiles(edges.take(cut).cut(whole))
    return table


def _mirrored(table: Array, scores: Array) -> Iterator[Array]:
    """The values at these scores, and then at their negatives. Each cell's draws lie together in
    memory, which suits both these look-ups and the sums that are then taken over cells."""
    found = np.empty((2, *scores.shape[::-1]))
    for start in range(0, len(table), step := AT_ONCE // len(scores) + 1):
        rows = slice(start, start + step)
        position = np.clip(scores.T[rows], KNOTS[0], KNOTS[-1], order="C")
        position -= KNOTS[0]
        position /= KNOTS[1] - KNOTS[0]
        knot = position.astype(np.intp)
        position -= knot
        knot += len(KNOTS) * np.arange(len(knot))[:, None]
        for values, side in zip(found[:, rows], (table[rows], table[rows, ::-1]), strict=True):
            np.multiply(np.diff(side, append=side[:, -1:]).take(knot), position, out=values)
            values += side.take(knot)
    return (each.T for each in found)
