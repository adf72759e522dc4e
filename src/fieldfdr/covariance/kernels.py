"""Correlation as a function of distance divided by range."""

import math
from collections.abc import Callable

import numpy as np

from fieldfdr.arrays import Array


def exponential(r: Array) -> Array:
    return np.exp(-r)


def matern32(r: Array) -> Array:
    s = math.sqrt(3) * r
    return (1 + s) * np.exp(-s)


def matern52(r: Array) -> Array:
    s = math.sqrt(5) * r
    return (1 + s + s * s / 3) * np.exp(-s)


def gaussian(r: Array) -> Array:
    return np.exp(-r * r)


KERNELS: dict[str, Callable[[Array], Array]] = {
    kernel.__name__: kernel for kernel in (exponential, matern32, matern52, gaussian)
}


def ranges_until(kernel: str, correlation: float) -> float:
    """How many ranges apart two points are when they have this correlation."""
    from scipy.optimize import brentq

    return float(brentq(lambda r: KERNELS[kernel](np.asarray(r)) - correlation, 0, 800, xtol=1e-15))
