"""Covariance matrices: making the usual ones, and checking and factoring any."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldfdr.arrays import Array
from fieldfdr.covariance.kernels import KERNELS
from fieldfdr.covariance.structure import AR2, Stationary
from fieldfdr.data.layout import Axis
from fieldfdr.errors import InputError, check_choice, check_count, check_positive

FLOOR = 1e-15
"""Eigenvalues under this share of the largest are mostly rounding error, and are raised to it."""
ROUNDING = 1e-8
"""Asymmetry or a negative eigenvalue within this share of the largest is put down to rounding. It
is about the square root of the machine's precision."""
SINGULAR = 1e-11
"""An eigenvalue under this share of the largest keeps only about five correct digits."""


def grid_covariance(shape: Sequence[int], range: float, kernel: str = "exponential") -> Array:
    """The correlation among the points of a grid with unit spacing, taken row by row.

    >>> grid_covariance((1, 3), range=5)[0].round(3).tolist()
    [1.0, 0.819, 0.67]
    """
    sides = np.atleast_1d(shape).tolist()
    for side in sides:
        check_count("Each side of shape", side)
    check_positive("range", range)
    check_choice("kernel", kernel, list(KERNELS))
    axis = Axis.of(np.indices(sides, dtype=float).reshape(len(sides), -1).T)
    return Stationary(kernel, range).matrix(axis, axis)


def ar2_correlation(phi1: float, phi2: float, size: int) -> Array:
    """The correlation of a stationary AR(2) series. Its variance is 1; that of its shocks is not.

    >>> ar2_correlation(1.5, -0.9, size=3)[0].round(3).tolist()
    [1.0, 0.789, 0.284]
    """
    check_count("size", size)
    if not (abs(phi2) < 1 and abs(phi1) < 1 - phi2):
        raise InputError(
            f"An AR(2) series with coefficients {phi1} and {phi2} is not stationary. It needs "
            "|phi2| < 1 and |phi1| < 1 - phi2."
        )
    axis = Axis.of(np.arange(size, dtype=float)[:, None])
    return AR2(phi1, phi2).matrix(axis, axis)


def identity(size: int) -> Array:
    """The covariance that ignores dependence."""
    check_count("size", size)
    return np.eye(size)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A covariance factored once, which then serves for every g and every noise variance."""

    values: Array
    vectors: Array
    singular: bool

    @classmethod
    def of(cls, cov: ArrayLike, name: str, size: int | None = None) -> "Spectrum":
        matrix = as_numbers(cov, name)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise InputError(f"{name} must be a square matrix, but its shape is {matrix.shape}.")
        if size is not None and len(matrix) != size:
            raise InputError(
                f"{name} has size {len(matrix)}, but must match true_cov's size, {size}."
            )
        asymmetry = np.abs(matrix - matrix.T)
        if asymmetry.max() > ROUNDING * np.abs(matrix).max():
            i, j = np.unravel_index(asymmetry.argmax(), matrix.shape)
            raise InputError(
                f"{name} is not symmetric: entry [{i}, {j}] is {matrix[i, j]:g} and entry "
                f"[{j}, {i}] is {matrix[j, i]:g}. Pass a covariance, not a factor of one."
            )
        values, vectors = np.linalg.eigh(matrix)
        if values[-1] <= 0 or values[0] < -ROUNDING * values[-1]:
            raise InputError(
                f"{name} is not positive definite: its smallest eigenvalue is {values[0]:.3g}. "
                "Check how it was built; no random vector has this covariance."
            )
        return cls(
            np.maximum(values, FLOOR * values[-1]), vectors, bool(values[0] < SINGULAR * values[-1])
        )

    def __len__(self) -> int:
        return len(self.values)

    def matrix(self, values: Array) -> Array:
        """The matrix with the same eigenvectors and these eigenvalues."""
        return (self.vectors * values) @ self.vectors.T


def as_numbers(given: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or an infinite value. Every entry must be finite.")
    return array
