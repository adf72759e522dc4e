"""Scales on which skewed or bounded values are closer to Gaussian."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

from fieldfdr.arrays import Array
from fieldfdr.errors import check_choice

TRANSFORMS = ("log", "sqrt", "logit")
LINEAR_UP_TO = 0.3
"""The standard error on the log or logit scale up to which the delta method is accurate."""
LARGEST_ERROR = 0.5
"""The cap on that standard error: a reading near a bound still rules out values far from it."""
NEAR_ZERO = 0.2
"""Readings come near zero if the least is within this share of their range, or about one sd."""


@dataclass(frozen=True)
class Transform:
    name: str | None = None
    top: float = 1.0
    """The upper bound of the values, for logit."""
    floor: float | None = None
    """The least value, for which anything under it on the modelled scale stands."""
    least: float | None = field(default=None, compare=False)
    """It is 0 for what looks like an amount, whose estimates and bounds are then not negative."""

    @classmethod
    def of(cls, name: str | None, values: Array) -> "Transform":
        if name is None:
            read = values[np.isfinite(values)]
            amount = read.size > 0 and 0 <= read.min() <= NEAR_ZERO * np.ptp(read)
            return cls(least=0.0 if amount else None)
        check_choice("transform", name, TRANSFORMS)
        return cls(name, 100.0 if np.any(values > 1) else 1.0)

    @property
    def domain(self) -> str:
        bounds = {"log": "above 0", "sqrt": "of 0 or more"}
        return bounds.get(str(self.name), f"strictly between 0 and {self.top:g}")

    def outside(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return ~np.isfinite(self.forward(values)) & ~np.isnan(values)

    def _functions(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        if self.name == "log":
            return np.log, np.exp
        if self.name == "sqrt":
            return np.sqrt, lambda roots: np.maximum(roots, 0) ** 2
        if self.name == "logit":
            return lambda values: logit(values / self.top), lambda odds: self.top * expit(odds)
        return np.asarray, np.asarray

    def forward(self, values: Array) -> Array:
        return self._functions()[0](values)

    def back(self, values: Array) -> Array:
        values = self._functions()[1](values)
        return values if self.floor is None else np.maximum(values, self.floor)

    def _room(self, values: Array) -> Array:
        """The change in a value that moves its log or its logit by about one."""
        return values if self.name == "log" else values * (self.top - values) / self.top

    def too_close(self, values: Array, se: Array) -> Array:
        """The readings whose error is too large, so near a bound, for the delta method."""
        return (self.name in ("log", "logit")) & (se > LINEAR_UP_TO * self._room(values))

    def carry(self, values: Array, se: Array) -> tuple[Array, Array]:
        """Readings and their standard errors on the new scale, by the delta method.

        The slope is infinite at a bound, but a reading within its error of one is not worthless:
        it still rules out values far from the bound.
        """
        if self.name is None:
            return values, se
        if self.name == "sqrt":
            return self.forward(values), se / (2 * np.sqrt(np.maximum(values, se).clip(1e-300)))
        margin = se / 2 if self.name == "log" else np.minimum(se / 2, self.top / 4)
        inside = values.clip(margin, np.inf if self.name == "log" else self.top - margin)
        return self.forward(inside), np.minimum(se / self._room(inside), LARGEST_ERROR)
