"""What a solver owes. K is the field's covariance plus a diagonal, at the observed cells."""

from dataclasses import dataclass
from typing import Protocol

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout

FLOPS = 3e10
"""The speed that cost estimates assume. A constant, so that every machine chooses alike."""
COMPILED_START = 0.6
"""Seconds to load compiled code."""


@dataclass(frozen=True)
class Cost:
    likelihood: float
    """Seconds for one `quadratic`."""
    posterior: float
    """Seconds for one `solve` and `inverse_diagonal`."""
    memory: float
    """Bytes."""
    start: float = 0.0
    """Seconds before the first evaluation."""


class Factored(Protocol):
    """K for one set of parameters. Columns have a row for each cell."""

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        """log |K|, and columns' K⁻¹ columns."""

    def solve(self, columns: Array) -> Array:
        """K⁻¹ columns."""

    def inverse_diagonal(self) -> Array: ...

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
