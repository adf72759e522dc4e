"""Joint draws of the true values, under any model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.field.prediction import departures, joint_draws
from fieldfdr.inference.posterior import Posterior
from fieldfdr.predictive.between import refine
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.persistence import Persistence
from fieldfdr.predictive.predictive import ROUNDING, Predictive
from fieldfdr.predictive.scale import COMPONENTS

KNOTS = np.linspace(-4, 4, 21)
"""The normal scores at which each cell's quantiles are found. Draws go straight between them."""


AT_ONCE = 100_000
"""The values that are looked up together, which are few enough to stay in the cache."""


@dataclass(frozen=True, eq=False)
class Copula:
    """Normal scores of the uncertain targets, from a Gaussian fit at its point estimate. Models
    that differ only in their tails can share them."""

    batches: Iterable[Array]
    sd: Array
    kriged: Mixture | None
    """The Gaussian prediction of the targets that have no reading."""

    @classmethod
    def of(
        cls, posterior: Posterior, cells: "_Targets", rng: np.random.Generator, count: int
    ) -> "Copula":
        conditional, kriged = posterior.condition(posterior.point), None
        design = posterior.problem.readings.design_at(cells.layout, cells.design)
        noise, total = posterior.noise[cells.source], posterior.error_sds[cells.source] ** 2
        sd = np.sqrt(noise * (1 - np.nan_to_num(noise / total)).clip(ROUNDING))
        if (new := cells.source < 0).any():
            kriged = Mixture.of([conditional.kriged(cells.layout.take(new), design[new])])
            sd[new] = kriged.sds[0]
        sd, open_ = np.where(sd > 0, sd, np.inf)[cells.uncertain], cells.uncertain
        # Half are drawn and mirrored. Persistence needs three.
        half = max(-(-count // 2), 3)
        batches = departures(conditional, cells.layout.take(open_), design[open_], rng, half)
        return cls((each / sd for each in batches), sd, kriged)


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


def value_draws(
    predictive: Predictive,
    targets: Layout,
    design: Array,
    rng: np.random.Generator,
    count: int,
    copulas: dict[Posterior, Copula] | None = None,
) -> Iterator[Array]:
    """Batches with a row for each draw, on the modelled scale. Unless the model is Gaussian, they
    are from its Gaussian copula, in mirrored pairs. That is kept in any `copulas`."""
    posterior, cells = predictive.posterior, _Targets(predictive, targets, design)
    if not cells.uncertain.size:
        yield from (cells.exact[None] for _ in range(count))
    elif predictive.gaussian:
        for batch in joint_draws(posterior, targets, design, rng, count):
            yield np.where(np.isnan(cells.exact), batch, cells.exact)
    elif copulas is None:
        yield from _through(predictive, cells, Copula.of(posterior, cells, rng, count), count)
    else:
        if posterior not in copulas:
            copula = Copula.of(posterior, cells, rng, count)
            copulas[posterior] = replace(copula, batches=list(copula.batches))
        yield from _through(predictive, cells, copulas[posterior], count)


def _through(
    predictive: Predictive, cells: _Targets, copula: Copula, count: int
) -> Iterator[Array]:
    """Each score becomes the same quantile of its cell's own distribution."""
    open_, lasting = cells.uncertain, None
    table, unread = np.empty((len(open_), len(KNOTS))), cells.source[open_] < 0
    if (read := open_[~unread]).size:
        marginals = predictive.at_readings.take(cells.source[read]).shifted(cells.shift[read])
        table[~unread] = _quantiles(marginals, merge=True).T
    if copula.kriged is not None:
        places, lasting = cells.layout.take(open_[unread]), Persistence.of(predictive)
        table[unread] = _quantiles(refine(predictive, copula.kriged, places)).T
    for scores in copula.batches:
        if lasting is not None:
            scores = scores.copy()
            scores[:, unread] = lasting.lengthen(scores[:, unread], places, copula.sd[unread])
        for sign in (1, -1):
            wanted = scores[:count]
            draws, count = np.tile(cells.exact, (len(wanted), 1)), count - len(wanted)
            for start in range(0, len(wanted), step := AT_ONCE // len(open_) + 1):
                rows = slice(start, start + step)
                draws[rows, open_] = _between_knots(table, sign * wanted[rows])
            yield from [draws] * bool(len(draws))


def _quantiles(marginals: Marginals, merge: bool = False) -> Array:
    mixture = marginals.mixture
    if merge and len(mixture.means) > COMPONENTS:  # The nodes differ little beside the tails.
        marginals = replace(marginals, mixture=mixture.merged(COMPONENTS))
    return np.array([marginals.at(np.full(len(mixture.means[0]), score)) for score in KNOTS])


def _between_knots(table: Array, scores: Array) -> Array:
    position = (scores.clip(KNOTS[0], KNOTS[-1]) - KNOTS[0]) / (KNOTS[1] - KNOTS[0])
    knot = position.astype(np.intp).clip(0, len(KNOTS) - 2)
    position -= knot
    knot += len(KNOTS) * np.arange(len(table))
    low = table.take(knot)
    return low + position * (table.take(knot + 1) - low)
