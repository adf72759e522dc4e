"""What the readings say of a model's parameters, as plain numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fieldfdr.arrays import Values
from fieldfdr.inference.parameters.mode import Mode


@dataclass(frozen=True, eq=False)
class Estimate:
    mode: Mode
    designs: tuple[tuple[Values, ...], ...]
    """Ever larger sets of equally weighted nodes for the posterior. The first is the mode alone."""
    intervals: Mapping[str, tuple[float, float]]
    diagnostics: Mapping[str, Any]
    warnings: tuple[str, ...] = ()

    @property
    def values(self) -> Values:
        """The parameters at the mode."""
        return self.designs[0][0]

    def nodes(self, most: int | None = None) -> tuple[Values, ...]:
        """The largest design with at most so many nodes."""
        return max((each for each in self.designs if len(each) <= (most or len(each))), key=len)
