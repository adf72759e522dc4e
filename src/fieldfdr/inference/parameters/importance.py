"""Adaptive importance sampling with quasi-random draws, kept as two independent halves."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, logsumexp, ndtri

from fieldfdr.arrays import Array
from fieldfdr.inference.parameters.reparameterisation import Reparameterisation

DEGREES_OF_FREEDOM = 6
"""Tails this heavy cover a variance that may be near zero."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Weighted points. The halves are separate estimates: their gap shows the error."""

    points: Array
    weights: Array
    half: Array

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

    def from_uniform(self, uniform: Array) -> Array:
        """Draws from points of the unit cube, which has one more dimension than a draw."""
        stretch = np.sqrt(
            DEGREES_OF_FREEDOM / (2 * gammaincinv(DEGREES_OF_FREEDOM / 2, uniform[:, :1]))
        )
        return self.centre + stretch * ndtri(uniform[:, 1:]) @ self.lower.T

    def log_density(self, points: Array) -> Array:
        distance = np.sum(np.linalg.solve(self.lower, (points - self.centre).T) ** 2, axis=0)
        power = (DEGREES_OF_FREEDOM + len(self.centre)) / 2
        return -np.log(self.lower.diagonal()).sum() - power * np.log1p(
            distance / DEGREES_OF_FREEDOM
        )


class ImportanceSampler:
    """Each stage proposes from the moments found so far, and all stages are weighted as one."""

    def __init__(self, coordinates: Reparameterisation, rng: np.random.Generator) -> None:
        self.coordinates, self.rng = coordinates, rng
        size = len(coordinates.mode.u)
        self.proposal = StudentT(np.zeros(size), np.linalg.cholesky(coordinates.mode.spread))
        self.stages: list[tuple[int, StudentT]] = []
        self.points = np.empty((0, size))
        self.log_p = np.empty(0)
        self.half = np.empty(0, dtype=int)

    def sample(self, effective: float, most: int) -> Draws:
        """Draw until the effective sample size is reached, or `most` draws have been made."""
        while not self.stages or (
            self._weighted().effective < effective and len(self.points) < most
        ):
            self._stage(max(128, len(self.points) // 4 * 2))
        return self._weighted()

    def _stage(self, size: int) -> None:
        dimensions = self.points.shape[1]
        uniform = np.vstack([halton(size // 2, dimensions + 1, self.rng) for _ in range(2)])
        points = self.proposal.from_uniform(uniform)
        self.stages.append((size, self.proposal))
        self.points = np.vstack([self.points, points])
        self.log_p = np.append(self.log_p, [self.coordinates.log_density(at) for at in points])
        self.half = np.append(self.half, np.repeat([0, 1], size // 2))

        draws = self._weighted()
        centre, spread = draws.moments()
        trust = draws.effective / (draws.effective + 3 * dimensions)
        before = self.proposal
        spread = trust * 0.9 * spread + (1 - trust) * before.lower @ before.lower.T
        centre = trust * centre + (1 - trust) * before.centre
        self.proposal = StudentT(centre, np.linalg.cholesky(spread))

    def _weighted(self) -> Draws:
        stages = [
            np.log(size) + proposal.log_density(self.points) for size, proposal in self.stages
        ]
        ratio = self.log_p - logsumexp(stages, axis=0)
        weights = np.exp(ratio - ratio.max())
        return Draws(self.points, weights / weights.sum(), self.half)


def halton(size: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Scrambled Halton points. Importing SciPy's would take as long as a small fit does."""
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
