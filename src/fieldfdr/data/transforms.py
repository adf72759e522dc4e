"""Scales on which skewed or bounded values are closer to Gaussian."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from fieldfdr.arrays import Array
from fieldfdr.errors import check_choice

TRANSFORMS = ("log", "sqrt", "logit")


@dataclass(frozen=True)
class Transform:
    name: str | None = None
    top: float = 1.0
    """The upper bound of the values, for logit."""

    @classmethod
    def of(cls, name: str | None, values: Array) -> "Transform":
        if name is None:
            return cls()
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
        return self._functions()[1](values)

    def carry_error(self, values: Array, se: Array) -> Array:
        """A standard error on the new scale, to first order."""
        if self.name == "log":
            return se / values
        if self.name == "sqrt":
            # The slope is infinite at zero; a reading within its error of zero is not.
            return se / (2 * np.sqrt(np.maximum(values, se).clip(1e-300)))
        if self.name == "logit":
            return se * self.top / (values * (self.top - values))
        return se
