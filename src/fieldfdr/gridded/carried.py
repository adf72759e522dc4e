"""Models that were fitted on a sample, put to any other part of the grid."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout
from fieldfdr.gridded.record import Slab
from fieldfdr.inference.accuracy import tiling_error
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictive import Predictive, by_level
from fieldfdr.predictive.regional import Regional
from fieldfdr.predictive.spread import Spread, log_sum
from fieldfdr.predictive.warp import Warp
from fieldfdr.solvers.tiles import TiledFactored, Tiles
from fieldfdr.solvers.tiling import LEAST, MOST, Overlap

ACCURATE = 0.012
"""The mean error in a borderline probability past which the overlap is widened."""
BATCH = 50_000

Wanted = tuple[Array, range]
"""Some sites and times of a slab."""


@dataclass(frozen=True, eq=False)
class Carried:
    """One Gaussian fit, and the spreads of the models that build on it."""

    spreads: dict[str, Spread | None]
    covariance: Covariance
    coefficients: Values
    warp: Warp | None
    noise_var: float
    nugget: float
    usual: tuple[float, float]
    """The mean and the sd of the sample, against which a level is high or low."""
    overlap: Overlap | None = None
    error: float = 0.0
    """Of its tiles, as measured."""

    @classmethod
    def all_of(cls, predictives: list[Predictive]) -> list["Carried"]:
        found: dict[object, Carried] = {}
        for predictive in predictives:
            problem, point = predictive.posterior.problem, predictive.posterior.point
            readings = problem.readings
            own = cls(
                {},
                problem.model.covariance(point, readings.layout),
                {term: point[term] for term in readings.terms},
                predictive.warp,
                point.get("noise_var", 0.0),
                problem.nugget(point),
                (float(readings.values.mean()), float(readings.values.std())),
            )
            key = replace(predictive.variant, tails=None)
            found.setdefault(key, own).spreads[predictive.label] = predictive.spread
        return list(found.values())

    def tried_on(self, slab: Slab) -> "Carried":
        """With an overlap that follows its range and noise, and is checked on these readings."""
        neighbours, times = Solved(self, slab, None).factored.overlap
        for share in (0.55, 1, 2):  # the rule is on the safe side, so less is tried first
            wider = share * neighbours, max(share, 1) * times
            overlap = Overlap(*np.clip(wider, LEAST, MOST).astype(int).tolist())
            error = Solved(replace(self, overlap=overlap), slab, None).error()
            if error <= ACCURATE or overlap.neighbours == MOST[0]:
                break
        return replace(self, overlap=overlap, error=error)

    def mean(self, slab: Slab, cells: Layout, source: Array | None = None) -> Array:
        terms = (at * slab.column(term, cells, source) for term, at in self.coefficients.items())
        return np.broadcast_to(sum(terms), len(cells))


class Solved:
    """A fit on one slab."""

    def __init__(self, carried: Carried, slab: Slab, wanted: Wanted | None) -> None:
        self.carried, self.slab, warp = carried, slab, carried.warp
        self.values = warp.forward(slab.values) if warp else slab.values
        self.noise = np.broadcast_to(carried.noise_var, len(self.values))
        if slab.known_var is not None:
            self.noise = slab.known_var * (warp.slope(slab.values) ** 2 if warp else 1)
        self.residuals = self.values - carried.mean(slab, slab.layout)
        # The sites and times that have no reading at all are no part of the algebra.
        layout = slab.layout.take(slice(None))
        if wanted is not None:
            ids = slab.layout.times.ids[[wanted[1][0], wanted[1][-1]]] + [0, 1]
            sites = np.flatnonzero(np.isin(layout.sites.ids, wanted[0]))
            wanted = sites, range(*np.searchsorted(layout.times.ids, ids))
        plan = Tiles(layout, carried.covariance, self.noise, wanted)
        self.factored: TiledFactored = plan.factor(
            carried.covariance, self.noise + carried.nugget, carried.overlap
        )
        self._regional: Array | None = None

    def error(self) -> float:
        return tiling_error(self.factored, self.residuals, self.noise)

    def at_readings(self, cells: Array) -> Iterator[tuple[str, slice, Marginals]]:
        """What each model says of the wanted cells, a batch at a time."""
        solved = self.factored.solve(self.residuals[:, None])[:, 0]
        total = 1 / self.factored.inverse_diagonal()
        errors, layout = solved * total, self.slab.layout
        if any(self.carried.spreads.values()):
            regional = Regional.of(layout, errors / np.sqrt(total))
            sites = np.unique(layout.site[cells])
            self._regional = np.zeros((2, len(layout.sites)))
            for batch in np.array_split(sites, len(sites) // BATCH + 1):
                self._regional[:, batch] = regional.at(layout.sites.points[batch])
        for start in range(0, len(cells), BATCH):
            own = cells[some := slice(start, start + BATCH)]
            noise, values = self.noise[own], self.values[own]
            variance = np.maximum(total[own] - noise, 1e-12 * total[own])
            exact = None if noise.all() else np.where(noise > 0, np.nan, self.slab.values[own])
            for label, spread in self.carried.spreads.items():
                if spread is None:
                    pull = noise / total[own]
                    moments = values - pull * errors[own], pull * variance
                    mixture = Mixture.of(np.ones(1), [moments])
                else:
                    features = self._features(values - errors[own], layout.site[own])
                    parts = spread.components(variance, noise, features)
                    terms = parts.log_terms(errors[own])
                    means, variances = parts.given(values, errors[own], noise)
                    weights = np.exp(np.maximum(terms - log_sum(terms), -600))
                    mixture = Mixture(weights, list(means), list(np.sqrt(variances)))
                yield label, some, Marginals(mixture, self.carried.warp, exact)

    def between(self, targets: Layout, mean: Array) -> Iterator[tuple[str, Marginals]]:
        """Likewise, after that, for cells of the wanted sites that have no reading."""
        kriged, variance = self.factored.predict(self.residuals[:, None], targets)
        mean, variance = mean + kriged[:, 0], variance.clip(0) + self.carried.nugget
        for label, spread in self.carried.spreads.items():
            mixture = Mixture.of(np.ones(1), [(mean, variance)])
            if spread is not None:
                features = self._features(mean, targets.site)
                mixture = spread.components(variance, 0.0, features).around(mean)
            yield label, Marginals(mixture, self.carried.warp)

    def _features(self, means: Array, sites: Array) -> Array:
        assert self._regional is not None
        centre, sd = self.carried.usual
        return np.vstack([*by_level((means - centre) / sd), self._regional[:, sites]])
