"""The extent: the share of what was tested that is past the threshold.

With weights w, it is S = Σ w 1{past} / Σ w. Its expectation needs only each chance of being past.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfdr.arrays import Array


@dataclass(frozen=True)
class Extent:
    past: float
    """The weight that is expected to be past the threshold."""
    total: float

    @classmethod
    def of(cls, chances: Array, sizes: Array) -> "Extent":
        """`chances` are of being past, and are NaN for what is not tested."""
        sizes = np.where(np.isnan(chances), 0.0, sizes)
        return cls(float(np.sum(sizes * np.nan_to_num(chances))), float(sizes.sum()))

    def __add__(self, other: "Extent") -> "Extent":
        return Extent(self.past + other.past, self.total + other.total)

    def summary(self, unit: str) -> dict[str, Any]:
        share = min(max(self.past / self.total, 0.0), 1.0) if self.total else None
        return {"share": share, "lower": None, "upper": None, "total": self.total, "unit": unit}
