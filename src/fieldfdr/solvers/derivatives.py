"""The slopes of the log likelihood, and the information, from what each kind of solver has at hand.

For a small change dK in the covariance, and columns l and r that are held fixed,

    -2 slope = d(log|K| + sum of l' K⁻¹ r) = tr(K⁻¹ dK) - sum of (K⁻¹ l)' dK (K⁻¹ r).

A solver that has K⁻¹ uses the right side, with the average information of Gilmour, Thompson and
Cullis (1995). One that predicts each reading from the earlier ones differences those predictions,
which costs what their exact derivatives would, and uses the information of Harvey (1989, 3.4.69).
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.solvers.protocol import Derivatives, Factored


def from_products(
    factored: Factored, traces: Array, products: Sequence[Array], right: Array
) -> Derivatives:
    """`traces` has tr(K⁻¹ dK) for each change, and `products` has dK K⁻¹ left."""
    solved = factored.solve(right)
    slopes = (np.array([np.sum(each * solved) for each in products]) - traces) / 2
    residuals = np.column_stack([each[:, 0] for each in products])
    return Derivatives(slopes, average_information(factored, residuals))


def average_information(factored: Factored, residuals: Array) -> Array:
    """`residuals` has a column for each change: dK K⁻¹ times the first column of `left`."""
    return factored.quadratic(residuals)[1] / 2


class Innovations(NamedTuple):
    """The prediction error decomposition of the likelihood."""

    errors: Array
    """Each entry of the columns less its prediction from the earlier entries."""
    variances: Array

    def quadratic(self) -> tuple[float, Array]:
        """log |K|, and columns' K⁻¹ columns."""
        return float(np.log(self.variances).sum()), (self.errors.T / self.variances) @ self.errors


class Sequential(Protocol):
    def innovations(self, columns: Array) -> Innovations: ...


def from_innovations(
    here: Sequential, nearby: Iterable[Sequential], left: Array, right: Array
) -> Derivatives:
    """`nearby` are the same solver's factors after each change."""
    count = left.shape[1]
    columns = left if right is left else np.hstack([left, right])

    def weighted_squares(each: Innovations) -> Array:
        return np.sum(each.errors[:, :count] * each.errors[:, -count:], axis=1) / each.variances

    base, slopes, moves = here.innovations(columns), [], []
    before, sd = weighted_squares(base), np.sqrt(base.variances)
    for factored in nearby:
        moved = factored.innovations(columns)
        log_ratio = np.log(moved.variances / base.variances)
        slopes.append(-np.sum(log_ratio + weighted_squares(moved) - before) / 2)
        moves.append(np.append(log_ratio / 2**0.5, (moved.errors[:, 0] - base.errors[:, 0]) / sd))
    stacked = np.array(moves)
    return Derivatives(np.array(slopes), stacked @ stacked.T)
