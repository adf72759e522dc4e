"""Eigendecompositions of the covariance along one axis.

Evenly spaced times, and the sites of a lattice, have a covariance that is the same when their order
is reversed. Its eigenvectors are then even or odd under that reversal, and each kind comes from a
matrix of half the size (Cantoni and Butler 1976), which is a quarter of the work in all.
"""

import numpy as np

from fieldfdr.arrays import Array

FOLDED_FROM = 32
"""A smaller matrix takes less time to decompose than to fold."""
ROUNDING = 1e-14
"""Entries that differ by this share of the first differ by the rounding of their coordinates."""


class Spectra:
    """Eigendecompositions, of which the last two are kept. The sweeps of expectation propagation,
    and tiles or blocks that share an axis, need the same one again."""

    def __init__(self) -> None:
        self.kept: list[tuple[Array, tuple[Array, Array]]] = []

    def __call__(self, matrix: Array) -> tuple[Array, Array]:
        found = next((each for each in self.kept if np.array_equal(each[0], matrix)), None)
        found = found or (matrix, decompose(matrix))
        self.kept = [found, *(each for each in self.kept if each is not found)][:2]
        return found[1]


def decompose(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues of a symmetric matrix, in any order, and its eigenvectors as columns."""
    size, slack = len(matrix), ROUNDING * matrix[0, 0]
    half, more = size // 2, size - size // 2
    if size < FOLDED_FROM or any(
        np.abs(matrix[:rows] - matrix[::-1, ::-1][:rows]).max() > slack for rows in (1, more)
    ):
        return np.linalg.eigh(matrix)
    near, far = matrix[:more, :more], matrix[:more, ::-1][:, :more]
    # A middle entry is its own mirror image, so the sum counts it twice.
    weights = np.where(np.arange(more) < half, 1, 0.5**0.5)
    even_values, even = np.linalg.eigh((near + far) * np.outer(weights, weights))
    odd_values, odd = np.linalg.eigh((near - far)[:half, :half])
    vectors = np.zeros(matrix.shape)
    vectors[:more, :more] = vectors[::-1][:more, :more] = even * (0.5**0.5 / weights[:, None])
    vectors[:half, more:], vectors[::-1][:half, more:] = odd * 0.5**0.5, odd * -(0.5**0.5)
    return np.append(even_values, odd_values), vectors
