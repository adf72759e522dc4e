"""The algebra of independent cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout
from fieldfdr.solvers.derivatives import from_products
from fieldfdr.solvers.protocol import Change, Cost, Derivatives


class Diagonal:
    name = "diagonal"
    exact = True

    def __init__(self, layout: Layout, example: Covariance, pattern: Array) -> None:
        self.layout = layout

    @classmethod
    def cost(cls, layout: Layout, example: Covariance, pattern: Array) -> Cost | str:
        if not (example.space.white and example.time.white):
            return "its cells are not independent"
        return Cost(2e-8 * len(layout), 4e-8 * len(layout), 64 * len(layout))

    def factor(self, covariance: Covariance, diagonal: Array) -> "DiagonalFactored":
        return DiagonalFactored(
            self.layout, covariance, covariance.diagonal(self.layout) + diagonal
        )


@dataclass(frozen=True)
class DiagonalFactored:
    layout: Layout
    covariance: Covariance
    total: Array

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        return float(np.log(self.total).sum()), columns.T @ self.solve(columns)

    def solve(self, columns: Array) -> Array:
        return columns / self.total[:, None]

    def inverse_diagonal(self) -> Array:
        return 1 / self.total

    def derivatives(self, changes: Sequence[Change], left: Array, right: Array) -> Derivatives:
        totals = [each.covariance.diagonal(self.layout) + each.diagonal for each in changes]
        ratios = np.array(totals) / self.total - 1
        return from_products(self, ratios.sum(axis=1), list(ratios[..., None] * left), right)

    def krige(self, columns: Array, targets: Layout) -> Array:
        cell = self.layout.find(targets)
        return ((cell >= 0) * self.covariance.diagonal(targets))[:, None] * self.solve(columns)[
            cell
        ]

    def predict(self, columns: Array, targets: Layout) -> tuple[Array, Array]:
        cell, variance = self.layout.find(targets), self.covariance.diagonal(targets)
        return self.krige(columns, targets), variance - (cell >= 0) * variance**2 / self.total[cell]
