"""Adaptive multiple importance sampling (Cornuet and others 2012), with quasi-random points.

The points are the same in every run, so the result depends on the data alone and on no seed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, logsumexp, ndtri, softmax

from fieldfdr.arrays import Array

DEGREES_OF_FREEDOM, WIDENING = 8, 1.3
"""Laplace approximations to these posteriors are too narrow, so the proposal has heavy tails and
starts wider."""

TRUNCATION = 0.5
"""No weight is let past this times the mean weight times the root of the number of draws (Ionides
2008). One draw in a far tail would otherwise decide the result."""

NARROWING = 0.9
"""The proposal's scale matrix is this share of the covariance, since its tails add to it."""

DRAWS_A_DIMENSION = 10
"""With so many effective draws a parameter, their moments count as much as the proposal's."""

FEWEST_EFFECTIVE, GROWTH_LIMIT = 100, 8
"""With fewer effective draws the sample is of little use, so it may grow so many times larger."""

STAGE = 64
"""The least draws of a stage. Fewer draws would say too little about the moments to adapt to."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Points, with weights that sum to one."""

    points: Array
    weights: Array

    @property
    def effective(self) -> float:
        return float(1 / np.sum(self.weights**2))

    def moments(self) -> tuple[Array, Array]:
        centre = self.weights @ self.points
        return centre, (self.weights * (self.points - centre).T) @ (self.points - centre)


@dataclass(frozen=True, eq=False)
class StudentT:
    centre: Array
    lower: Array
    degrees: float = DEGREES_OF_FREEDOM

    def from_uniform(self, uniform: Array) -> Array:
        """Draws from points of the unit cube, which has one more dimension than a draw."""
        stretch = np.sqrt(self.degrees / (2 * gammaincinv(self.degrees / 2, uniform[:, :1])))
        return self.centre + stretch * ndtri(uniform[:, 1:]) @ self.lower.T

    def log_density(self, points: Array) -> Array:
        distance = np.sum(np.linalg.solve(self.lower, (points - self.centre).T) ** 2, axis=0)
        power = (self.degrees + len(self.centre)) / 2
        return -np.log(self.lower.diagonal()).sum() - power * np.log1p(distance / self.degrees)


def sample(
    log_density: Callable[[Array], Array], size: int, effective: float, most: int
) -> tuple[Draws, StudentT]:
    """Draws that are as good as `effective` independent ones, or else a stage past the `most`; and
    the proposal that they suggest. The density, in `size` dimensions, is near the standard normal.

    Each stage proposes from the moments found so far, and all stages are weighted as draws from one
    mixture. Quasi-random points with equal weights would have next to no error, so the variance of
    the result is taken as that which the weights add: 1 / effective - 1 / drawn.
    """
    rng = np.random.default_rng(0)
    proposal = StudentT(np.zeros(size), np.diag([1.0, *[WIDENING] * (size - 1)]))
    points, log_p, stages = np.empty((0, size)), np.empty(0), []
    while True:
        new = proposal.from_uniform(halton(max(STAGE, len(points) // 2), size + 1, rng))
        points, log_p = np.vstack([points, new]), np.append(log_p, log_density(new))
        stages.append((len(new), proposal))
        mixture = [np.log(drawn) + each.log_density(points) for drawn, each in stages]
        weights = softmax(np.maximum(log_p, -1e300) - logsumexp(mixture, axis=0))
        weights = np.minimum(weights, TRUNCATION / np.sqrt(len(points)))
        draws = Draws(points, weights / weights.sum())
        proposal = _adapted(proposal, draws)
        spent = len(points) >= most * (GROWTH_LIMIT if draws.effective < FEWEST_EFFECTIVE else 1)
        if spent or 1 / draws.effective - 1 / len(points) <= 1 / effective:
            return draws, proposal


def _adapted(proposal: StudentT, draws: Draws) -> StudentT:
    """The proposal moved towards the draws' moments, as far as their number warrants."""
    centre, covariance = draws.moments()
    trust = draws.effective / (draws.effective + DRAWS_A_DIMENSION * len(centre))
    covariance = trust * NARROWING * covariance + (1 - trust) * proposal.lower @ proposal.lower.T
    return StudentT(trust * centre + (1 - trust) * proposal.centre, np.linalg.cholesky(covariance))


def halton(size: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Scrambled Halton points. Importing SciPy's takes 0.3 s, which is as long as a small fit."""
    primes = [n for n in range(2, 200) if all(n % factor for factor in range(2, n))]
    points = np.zeros((size, dimensions))
    for column, base in enumerate(primes[:dimensions]):
        index, width = np.arange(size), 1.0
        while width * size > 1:
            width /= base
            points[:, column] += width * rng.permutation(base)[index % base]
            index //= base
        points[:, column] += width * rng.random(size)
    return points
