"""Readings whose likelihood is far from Gaussian, and what expectation propagation asks of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.likelihood.readings import Readings

POINTS, MASSES = np.polynomial.hermite_e.hermegauss(15)
MASSES /= MASSES.sum()

LogDensity = Callable[[Array], Array]
"""Each cell's log likelihood at true values whose last axis is the cells."""


class Tilted(NamedTuple):
    """A Gaussian prediction times the true likelihood, which is the tilted distribution."""

    extra: Array
    """The log of its mass, over what the pseudo-reading would give."""
    mean: Array
    variance: Array


def tilt(
    mean: Array, variance: Array, pseudo: Array, noise: Array, log_density: LogDensity
) -> Tilted:
    """The tilted distribution, by Gauss-Hermite quadrature on the posterior that the pseudo-reading
    gives. An exact reading stays exact."""
    noisy = noise > 0
    positive = np.where(noisy, noise, variance)
    narrowed = variance * positive / (variance + positive)
    centre = mean + narrowed / positive * (pseudo - mean)
    steps = POINTS[:, None] * np.sqrt(narrowed)
    ratio = np.where(
        noisy, log_density(centre + steps) - log_normal(centre + steps - pseudo, positive), 0
    )
    weights = MASSES[:, None] * np.exp(ratio - ratio.max(axis=0))
    extra = np.log(weights.sum(axis=0)) + ratio.max(axis=0)
    weights /= weights.sum(axis=0)
    shift = np.sum(weights * steps, axis=0)
    # The points cannot resolve a much narrower peak.
    narrowed = np.maximum(np.sum(weights * (steps - shift) ** 2, axis=0), narrowed / 16)
    return Tilted(extra, np.where(noisy, centre + shift, pseudo), narrowed * noisy)


def log_sum(terms: Array) -> Array:
    """The log of the sum of the exponentials of the rows. On arrays as small as a fit's, SciPy's
    logsumexp takes ten times as long."""
    top = terms.max(axis=0)
    return top + np.log(np.exp(np.maximum(terms - top, -600)).sum(axis=0))


def log_normal(apart: Array, variance: Array) -> Array:
    return -(apart**2 / variance + np.log(2 * np.pi * variance)) / 2


@dataclass(frozen=True, eq=False)
class Propagated(Readings, ABC):
    """`values` are rough, and only start the search. `noise` below is the model's for each cell."""

    gaussian: ClassVar[bool] = False

    @abstractmethod
    def needs_pseudo(self, noise: Array) -> Array:
        """Which cells need a pseudo-reading. The others' readings are Gaussian, or exact."""

    @abstractmethod
    def log_density(self, truth: Array, noise: Array) -> Array: ...

    @abstractmethod
    def ranks(self, mean: Array, variance: Array, noise: Array) -> tuple[Array, Array]:
        """Under this prediction, the chances of a smaller reading and of one that is no larger."""

    def tilt(
        self, mean: Array, variance: Array, pseudo: Array, pseudo_var: Array, noise: Array
    ) -> Tilted:
        return tilt(
            mean, variance, pseudo, pseudo_var, lambda truth: self.log_density(truth, noise)
        )

    def bounds(self, noise: Array) -> tuple[Array, Array]:
        """The values that each cell's true value cannot pass."""
        return np.full(len(noise), -np.inf), np.full(len(noise), np.inf)
