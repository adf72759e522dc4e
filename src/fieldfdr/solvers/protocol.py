"""What every solver provides. K is the field's covariance plus a diagonal, at the read cells."""

from collections.abc import Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout

FLOPS = 3e10
"""The speed that cost estimates assume. They choose only among solvers with the same answer."""
COMPILED_START = 0.6
"""Seconds to load compiled code."""


@dataclass(frozen=True)
class Cost:
    """A solver's estimate of its work. The bare coefficients in each solver's `cost` are rough
    seconds for one operation or one entry."""

    likelihood: float
    """Seconds for one `quadratic`."""
    posterior: float
    """Seconds for one `solve` and `inverse_diagonal`."""
    memory: float
    """Bytes."""
    start: float = 0.0
    """Seconds before the first evaluation."""


class Change(NamedTuple):
    """K after a small step in one parameter."""

    covariance: Covariance
    diagonal: Array

    @classmethod
    def of(cls, before: Covariance, after: Covariance, diagonal: Array) -> "Change":
        """A factor that has not changed is the very same object, so that solvers can skip it."""
        space = before.space if _equal(before.space, after.space) else after.space
        time = before.time if _equal(before.time, after.time) else after.time
        return cls(Covariance(after.variance, space, time), diagonal)


def _equal(first: Any, second: Any) -> bool:
    if is_dataclass(first) and type(first) is type(second):
        return _equal(tuple(vars(first).values()), tuple(vars(second).values()))
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(_equal, first, second))
    return bool(np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second)


class Derivatives(NamedTuple):
    """The gradient of the log likelihood and its information matrix, in coordinates where each
    `Change` is a step of length 1."""

    slopes: Array
    information: Array


class Factored(Protocol):
    """K for one set of parameters. Columns have a row for each cell."""

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        """log |K|, and columns' K⁻¹ columns."""

    def solve(self, columns: Array) -> Array:
        """K⁻¹ columns."""

    def inverse_diagonal(self) -> Array:
        """The diagonal of K⁻¹."""

    def derivatives(self, changes: Sequence[Change], left: Array, right: Array) -> Derivatives:
        """Differentiate -(log |K| + tr(left' K⁻¹ right)) / 2 along each change. The first column
        of `left` is the residuals, from which the information comes."""

    def krige(self, columns: Array, targets: Layout) -> Array:
        """k' K⁻¹ columns, with k the field's covariance between the cells and each target."""

    def predict(self, columns: Array, targets: Layout) -> tuple[Array, Array]:
        """`krige`, and the field's variance at each target less k' K⁻¹ k."""


class Solver(Protocol):
    name: str
    exact: bool

    def __init__(self, layout: Layout, example: Covariance, pattern: Array) -> None:
        """Prepare for covariances built like `example`, and for diagonals that are equal
        wherever `pattern` is."""

    @classmethod
    def cost(cls, layout: Layout, example: Covariance, pattern: Array) -> Cost | str:
        """What the work would take, or the reason why this solver cannot do it."""

    def factor(self, covariance: Covariance, diagonal: Array) -> Factored:
        """Raises numpy's LinAlgError where K is not positive definite in floating point."""
