"""The posterior of each true value: a mixture of Gaussians, one for each set of parameters."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from fieldfdr.arrays import Array

CLOSE, SHORT = 2e-4, 0.05
"""A quantile is found when the mass in its tail is off by under the first share. So is it after a
step of under the second share of the narrowest component's sd, whose error goes as its cube."""


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: Array
    """One for each component, or a row with one for each cell."""
    means: list[Array]
    sds: list[Array]

    @classmethod
    def of(cls, moments: Iterable[tuple[Array, Array]]) -> "Mixture":
        """Equally weighted components with these means and variances."""
        means, variances = zip(*moments, strict=True)
        return cls(np.full(len(means), 1 / len(means)), [*means], [*map(np.sqrt, variances)])

    def repeated(self, count: int) -> "Mixture":
        """The first component, so many times over."""
        return Mixture(np.full(count, 1 / count), self.means[:1] * count, self.sds[:1] * count)

    def draw(self, rng: np.random.Generator) -> Array:
        """One value for each cell, independently."""
        size, weights = len(self.means[0]), np.cumsum(self.weights.reshape(len(self.means), -1), 0)
        chosen = np.sum(rng.random(size) * weights[-1] > weights, axis=0), np.arange(size)
        return rng.normal(np.array(self.means)[chosen], np.array(self.sds)[chosen])

    def take(self, cells: Array | slice) -> "Mixture":
        return Mixture(
            self.weights if self.weights.ndim == 1 else self.weights[:, cells],
            [each[cells] for each in self.means],
            [each[cells] for each in self.sds],
        )

    def merged(self, size: int) -> "Mixture":
        """With only so many components: those `size` apart become one, with the same moments."""
        groups = [
            Mixture(self.weights[first::size], self.means[first::size], self.sds[first::size])
            for first in range(size)
        ]
        means, sds = zip(*(each.moments() for each in groups), strict=True)
        return Mixture(np.array([each.weights.sum(axis=0) for each in groups]), [*means], [*sds])

    def __iter__(self) -> Iterator[tuple[float, Array, Array]]:
        return zip(self.weights, self.means, self.sds, strict=True)

    def _average(self, term: Callable[[Array, Array], Array]) -> Array:
        if len(self.weights) == 1:
            return term(self.means[0], self.sds[0])
        # Divided by the weights as they round, so that a certainty comes out as exactly 1.
        total = sum(weight * term(mean, sd) for weight, mean, sd in self)
        return np.asarray(total / sum(self.weights))

    def moments(self) -> tuple[Array, Array]:
        """The mean and the sd."""
        if len(self.weights) == 1:
            return self.means[0], self.sds[0]
        centre = self.means[0] + self._average(lambda mean, sd: mean - self.means[0])
        return centre, np.sqrt(self._average(lambda mean, sd: sd**2 + (mean - centre) ** 2))

    def sensitivity(self) -> Array:
        """About how much a probability varies between the components, as an sd, at its worst."""
        centre, sd = self.moments()
        between = np.sqrt(self._average(lambda mean, _: (mean - centre) ** 2))
        # The normal density at the mean, and at one sd, turns a change in each into a probability.
        widths = self._average(lambda _, each: each)
        in_width = np.sqrt(self._average(lambda _, each: (each - widths) ** 2))
        return np.hypot(0.4 * between, 0.24 * in_width) / np.where(sd > 0, sd, 1.0)

    def moments_of(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The mean and the sd of a smooth function of the true value."""
        points, masses = np.polynomial.hermite_e.hermegauss(9)
        masses /= masses.sum()
        origin = function(self.means[0])

        def powers(mean: Array, sd: Array) -> Array:
            apart = function(mean + points[:, None] * sd) - origin
            return np.array([masses @ apart, masses @ apart**2])

        first, second = self._average(powers)
        return origin + first, np.sqrt((second - first**2).clip(0))

    def between(self, low: Array | None, high: Array | None) -> Array:
        """The probability of lying in the closed interval; None leaves that end open."""

        def term(mean: Array, sd: Array) -> Array:
            over = np.inf if low is None else _scores(mean - low, sd)
            under = np.inf if high is None else _scores(high - mean, sd)
            if low is None or high is None:
                return ndtr(under if low is None else over)
            # Both terms come from the nearer tail, so that a tiny probability keeps its digits.
            return ndtr(np.minimum(over, under)) - ndtr(-np.maximum(over, under))

        return self._average(term).clip(0, 1)

    def quantile(self, share: float) -> Array:
        return self.at(ndtri(share))

    def at(self, scores: Array | float) -> Array:
        """The values that have these normal scores."""
        centre, total_sd = self.moments()
        at = centre + scores * total_sd
        if len(self.weights) == 1:
            return at
        # Halley's method within a bracket, since a mixture can be far from Gaussian.
        by_component = np.array([mean + scores * sd for _, mean, sd in self])
        low, high = by_component.min(axis=0), by_component.max(axis=0)
        share, short = np.broadcast_to(ndtr(scores), at.shape), SHORT * np.min(self.sds, axis=0)
        at, open_ = at.clip(low, high), np.flatnonzero(total_sd > 0)
        for turn in range(60):
            some = open_ if len(open_) < len(at) else slice(None)
            mass, density, slope = self.take(some)._mass_and_density(now := at[some])
            miss, density = mass - share[some], np.maximum(density, 1e-100)
            far = np.abs(miss) > CLOSE * np.minimum(share[some], 1 - share[some])
            low[some] = np.where(miss < 0, now, low[some])
            high[some] = np.where(miss > 0, now, high[some])
            step = miss / density
            step /= (1 - step * slope / density / 2).clip(0.5, 2)
            inside = (now - step >= low[some]) & (now - step <= high[some])
            inside &= turn < 6 or turn % 2 == 1  # Between two modes the steps can go in a circle.
            moved = np.where(inside, now - step, (low[some] + high[some]) / 2)
            at[some] = np.where(far, moved, now)
            if not (open_ := open_[far & ~(inside & (np.abs(step) < short[some]))]).size:
                break
        return np.where(total_sd > 0, at, centre)

    def _mass_and_density(self, at: Array) -> Array:
        """With the density's slope."""
        found = mass, density, slope = np.zeros((3, len(at)))
        for weight, mean, sd in self:
            scores, sd = _scores(at - mean, sd).clip(-30, 30), np.maximum(sd, 1e-100)
            mass += weight * ndtr(scores)
            density += (term := np.exp(-0.5 * scores**2) * (weight / np.sqrt(2 * np.pi)) / sd)
            slope -= term * scores / sd
        return found / sum(self.weights)


def _scores(margin: Array, sd: Array) -> Array:
    """margin / sd. A value known exactly is inside the interval if it is on the edge."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = margin / sd
    return scores if sd.all() else np.where((sd == 0) & (margin == 0), np.inf, scores)


def gaps(first: Mixture, second: Mixture) -> Array:
    """How far two posteriors' probabilities differ in each cell.

    The threshold is not known yet, so this tries those at which they are most at risk.
    """
    centre, sd = second.moments()
    cuts = [centre + score * sd for score in (-1, 0, 1)]
    return np.max(
        [np.abs(first.between(cut, None) - second.between(cut, None)) for cut in cuts], axis=0
    )
