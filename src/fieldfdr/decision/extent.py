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

    def summary(self, unit: str, interval: tuple[float, float] | None = None) -> dict[str, Any]:
        """The interval is widened to hold the share, which a skewed one may not."""
        share = lower = upper = None
        if self.total:
            share = min(max(self.past / self.total, 0.0), 1.0)
            if interval is not None:
                lower, upper = min(interval[0], share), min(max(interval[1], share), 1.0)
        return {"share": share, "lower": lower, "upper": upper, "total": self.total, "unit": unit}
