"""Correlation as a function of r, the distance divided by the range."""

import math
from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array


@dataclass(frozen=True)
class Kernel:
    """(1 + linear s + quadratic s²) exp(-s), where s = rate r, or rate r² if `squared`.

    Every solver reads this one form, so a new kernel of this shape is one more line below.
    """

    rate: float
    linear: float = 0.0
    quadratic: float = 0.0
    squared: bool = False
    derivatives: int | None = None
    """For a Matérn kernel, how many its paths have; that lets the Kalman solver take it."""

    def __call__(self, distance: Array, reach: float = 1.0) -> Array:
        """The correlation at these distances, for this range. It works in place, for speed."""
        power = 2 if self.squared else 1
        minus = np.asarray(
            (distance * distance if self.squared else distance) * (-self.rate / reach**power)
        )
        # The cap keeps far pairs out of the denormal numbers, which slow LAPACK down manyfold.
        np.maximum(minus, -100, out=minus)
        if not self.linear:
            return np.exp(minus, out=minus)
        factor = self.quadratic * minus
        factor -= self.linear
        factor *= minus
        factor += 1
        factor *= np.exp(minus, out=minus)
        return factor


KERNELS = {
    "exponential": Kernel(1.0, derivatives=0),
    "matern32": Kernel(math.sqrt(3), 1.0, derivatives=1),
    "matern52": Kernel(math.sqrt(5), 1.0, 1 / 3, derivatives=2),
    "gaussian": Kernel(1.0, squared=True),
}


def ranges_until(kernel: str, correlation: float) -> float:
    """How many ranges apart two points are when they have this correlation."""
    from scipy.optimize import brentq

    least = max(correlation, 1e-30)
    return float(brentq(lambda r: KERNELS[kernel](np.asarray(r)) - least, 0, 100, xtol=1e-15))
