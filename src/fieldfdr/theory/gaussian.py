"""The Gaussian law of z, the probit of the null probabilities."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from fieldfdr.arrays import Array
from fieldfdr.parallel import cached_property


@dataclass(frozen=True, eq=False)
class Gaussian:
    """z = mean + root @ standard normals. The covariance is never formed: that would square a
    condition number that is already large when the field is smooth."""

    mean: Array
    root: Array

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return lu_factor(self.root, check_finite=False)

    @cached_property
    def _log_det_root(self) -> float:
        return float(np.log(np.abs(self._factors[0].diagonal())).sum())

    def _standardise(self, columns: Array) -> Array:
        return lu_solve(self._factors, columns, check_finite=False)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.mean + rng.standard_normal((size, len(self.mean))) @ self.root.T

    def log_density(self, z: Array) -> Array:
        """For each row of z, leaving out the powers of 2 pi."""
        return -np.sum(self._standardise((z - self.mean).T) ** 2, axis=0) / 2 - self._log_det_root

    def divergence(self, other: "Gaussian") -> float:
        """KL(self || other). The same holds for h, which is a one-to-one function of z."""
        apart = other._standardise(
            np.column_stack([self.root - other.root, self.mean - other.mean])
        )
        # With T = I + apart, this is (|T|² - m + |shift|²) / 2 - log |det T|.
        total = np.sum(apart**2) / 2 + np.trace(apart) + other._log_det_root - self._log_det_root
        return max(float(total), 0.0)

    def log_ratios(self, other: "Gaussian", size: int, rng: np.random.Generator) -> Array:
        """The terms whose mean is the paper's Monte Carlo estimate of `divergence`."""
        z = self.sample(size, rng)
        return self.log_density(z) - other.log_density(z)
