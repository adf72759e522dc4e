"""A tile whose noise differs from cell to cell, which the Kronecker solver cannot take cheaply.

With K0 the covariance if each site had its median noise, K = K0 + Δ for a diagonal Δ. K⁻¹B is found
by conjugate gradients with K0 as the preconditioner, so means are exact. Variances come from small
dense tiles. Those leave readings out, so they can only be too large.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.solvers.grid import at_targets, on_grid
from fieldfdr.solvers.kronecker import KroneckerFactored
from fieldfdr.solvers.protocol import Factored

TOLERANCE = 1e-5
"""The residual's norm under K0⁻¹, as a share of the first. That is far below the tiles' error."""


def usual_noise(layout: Layout, diagonal: Array) -> Array:
    """For each cell, the median noise of its site."""
    return pd.Series(diagonal).groupby(layout.site).transform("median").to_numpy()


@dataclass(frozen=True, eq=False)
class Iterated:
    base: KroneckerFactored
    diagonal: Array
    near: Callable[[Array | None], Factored]
    """The same cells on small tiles, for those that a mask picks or else for all."""

    def solve(self, columns: Array) -> Array:
        difference = (self.diagonal - self.base.diagonal)[:, None]
        solved, residual = np.zeros(columns.shape), np.array(columns, dtype=float)
        direction, image = self.base.solve(residual), residual.copy()  # image is K0 direction
        norm = first = np.sum(residual * direction, axis=0)
        for _ in range(len(columns)):
            if np.all(norm <= TOLERANCE**2 * first):
                break
            product = image + difference * direction
            step = norm / np.sum(direction * product, axis=0).clip(1e-300)
            solved += step * direction
            residual -= step * product
            scaled, last = self.base.solve(residual), norm.clip(1e-300)
            norm = np.sum(residual * scaled, axis=0)
            direction, image = scaled + norm / last * direction, residual + norm / last * image
        return solved

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        return self.near(None).quadratic(columns)

    def inverse_diagonal_at(self, cells: Array) -> Array:
        return self.near(cells).inverse_diagonal()[cells]

    def krige(self, columns: Array, targets: Layout) -> Array:
        weights = on_grid(self.base.layout, self.solve(columns))
        return at_targets(*self.base._crosses(targets), weights, targets)

    def predict(self, columns: Array, targets: Layout) -> tuple[Array, Array]:
        return self.krige(columns, targets), self.near(None).predict(columns[:, :1], targets)[1]
