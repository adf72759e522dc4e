"""A fitted change of scale on which a skewed or long-tailed field is closer to Gaussian."""

from dataclasses import dataclass, replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.likelihood.readings import Readings


def span_of(readings: Readings) -> Array:
    """The readings, where a guess at a censored one goes no further than what was written."""
    return readings.values.clip(readings.written.min(), readings.written.max())


@dataclass(frozen=True)
class Warp:
    """Johnson's (1949) SU curve, asinh((y - centre) / width), with slope 1 at the median.

    It is straight within a width of its centre and logarithmic on either side, so it runs from no
    change to a log of either tail or both, whatever the units, offset and sign of the data. Beyond
    the readings it goes on straight, since they say nothing of its bend there.
    """

    centre: float
    width: float
    median: float
    least: float
    greatest: float

    def _curve(self, values: Array | float) -> Array:
        return np.arcsinh((values - self.centre) / self.width)

    @property
    def _gain(self) -> float:
        return float(np.hypot(self.width, self.median - self.centre))

    def slope(self, values: Array) -> Array:
        inside = np.clip(values, self.least, self.greatest)
        return self._gain / self.width / np.sqrt(1 + ((inside - self.centre) / self.width) ** 2)

    def forward(self, values: Array) -> Array:
        inside = np.clip(values, self.least, self.greatest)
        bent = self._gain * (self._curve(inside) - self._curve(self.median))
        return self.median + bent + (values - inside) * self.slope(inside)

    def back(self, warped: Array) -> Array:
        inside = np.clip(warped, *self.forward(np.array([self.least, self.greatest])))
        angle = (inside - self.median) / self._gain + self._curve(self.median)
        values = self.centre + self.width * np.sinh(angle)
        return values + (warped - inside) / self.slope(values)

    def reaching(self, readings: Readings) -> "Warp":
        """The same curve, which now goes straight only beyond these readings too."""
        values = np.append(span_of(readings), [self.least, self.greatest])
        return replace(self, least=float(values.min()), greatest=float(values.max()))

    def carry(self, readings: Readings, anchors: Array) -> Readings:
        """The readings on the warped scale, to first order about these guesses at the truth."""
        return readings.carried(self.forward, self.slope, anchors)


@dataclass(frozen=True, eq=False)
class UnwarpedNoise:
    """The log likelihood of readings with Gaussian noise, at true values on the warped scale."""

    warp: Warp
    values: Array
    variance: Array

    def __call__(self, truth: Array) -> Array:
        variance = np.where(self.variance > 0, self.variance, 1.0)
        apart = self.values - self.warp.back(truth)
        return -(apart**2 / variance + np.log(2 * np.pi * variance)) / 2
