"""Departures in units of their usual size, where that follows the normal, as rain's does.

A gauge's known error may be small beside a wet month's weather and large beside a dry one's. One
variance for both would take a dry month's noise for drought. So a departure d, where the
normal is c and the noise has the known variance n, is given the variance

    Var d = s(c)² + n,    with s a straight line between the least and the greatest normal.

The line's two ends maximise the Gaussian likelihood, as if the departures were independent. The
field is then fitted to d / s, with s scaled to a mean square of one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.io.remarks import Remarks
from fieldfdr.likelihood.readings import Readings

RATIO, GAIN = 2.0, 50.0
"""The line is used if it changes by this factor over the middle 90% of the normals, and gains so
much log likelihood. That is far more than chance gives, as the departures are not independent."""
WIDEST = 10.0
"""Neither end is further than this factor from the sd of all the departures."""
MOST_CELLS = 50_000
"""The line is fitted to at most so many cells, which are plenty for its two ends."""


class Standard(NamedTuple):
    """How the modelled values of some cells stand to their transformed ones."""

    centre: Array
    scale: Array

    @classmethod
    def none(cls, *shape: int) -> "Standard":
        return cls(np.broadcast_to(0.0, shape), np.broadcast_to(1.0, shape))

    def take(self, cells: Array | slice | tuple[Array, Array]) -> "Standard":
        return Standard(self.centre[cells], self.scale[cells])

    def forward(self, values: Array) -> Array:
        return (values - self.centre) / self.scale

    def back(self, values: Array) -> Array:
        return values * self.scale + self.centre


@dataclass(frozen=True)
class ScaleLine:
    """The ends of s. By default it is flat."""

    normals: tuple[float, float] = (0.0, 1.0)
    scales: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def of(
        cls, readings: Readings, centre: Array, normal: Array, used: Array, remarks: Remarks
    ) -> "ScaleLine":
        """Fitted to the `used` ones of these readings, which are not yet departures."""
        from scipy.optimize import minimize

        if readings.known_var is None or not readings.gaussian:
            return cls()
        cells = np.flatnonzero(used)[:: 1 + int(used.sum()) // MOST_CELLS]
        normal, squares = normal[cells], (readings.values - centre)[cells] ** 2
        if not (unit := squares.mean()) or not np.ptp(normal):
            return cls()
        squares, noise = squares / unit, readings.known_var[cells] / unit
        along = (normal - normal.min()) / np.ptp(normal)
        weights = np.array([1 - along, along])

        def loss(log_ends: Array) -> tuple[float, Array]:
            scale = np.exp(log_ends) @ weights
            variance = scale**2 + noise
            slope = weights @ (scale * (variance - squares) / variance**2) * np.exp(log_ends)
            return np.mean(np.log(variance) + squares / variance) / 2, slope / len(cells)

        bounds, flat = 2 * [(-np.log(WIDEST), np.log(WIDEST))], max(1 - noise.mean(), WIDEST**-2)
        start = np.full(2, np.log(flat) / 2)
        best = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-12)
        scale = np.exp(best.x) @ weights
        low, high = np.quantile(scale, INTERVAL)
        if high < RATIO * low or len(cells) * (loss(start)[0] - best.fun) < GAIN:
            return cls()
        remarks.note(
            f"The departures' usual size follows the normal, by a factor of {high / low:.1f}, so "
            "they were modelled in proportion to it."
        )
        first, last = np.exp(best.x) / np.sqrt(np.mean(scale**2))
        return cls((float(normal.min()), float(normal.max())), (float(first), float(last)))

    def at(self, centre: Array, normal: Callable[[], Array]) -> Standard:
        """The standard of cells with these centres. `normal` gives their normals, if needed."""
        if self.scales[0] == self.scales[1]:
            return Standard(centre, np.broadcast_to(1.0, centre.shape))
        return Standard(centre, np.interp(normal(), self.normals, self.scales))
