"""Measurements, non-detects and counts, each as the working response of a linear regression.

A test linearises about its null trend, as a score test does. An estimate linearises about itself.
"""

from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from fieldfdr.arrays import Array
from fieldfdr.trends.series import Series

ITERATIONS, TOLERANCE = 30, 1e-6
"""An iteration stops after so many steps, or once it moves by less than this."""
LONGEST_STEP = 2.0
"""It is on the log or logit scale, since Fisher scoring can overshoot from a poor start."""
FEWEST_DETECTED = 3
"""Two readings lie on a line, and leave no scatter to impute the others from."""


@dataclass(frozen=True, eq=False)
class Response:
    """Measurements: an entry for each reading of a `Series`."""

    values: Array

    least_variance: ClassVar[float] = 0.0
    """The variance that sampling alone gives a residual of unit weight."""

    def take(self, kept: Array) -> Self:
        return replace(self, **{each.name: getattr(self, each.name)[kept] for each in fields(self)})

    def informative(self, series: Series) -> Array:
        return series.varies(self.values)

    def known_share(self, series: Series) -> Array:
        """How much of a change in the trend the working response shows."""
        return np.ones(len(series.counts))

    def working(self, series: Series, slope: Array | None) -> tuple[Array, Array]:
        """The response and its weights, about this trend or else the fitted one."""
        return self.values - series.each(self.values[series.starts]), np.ones(len(self.values))

    def stabilised(self, series: Series) -> tuple[Array, Array]:
        """The readings on a scale where their errors are near normal, and their weights there."""
        return self.values, np.ones(len(self.values))

    def ranked(self, series: Series) -> Array:
        """The readings on the scale of the trend, with ties where their order is not known."""
        return self.values


@dataclass(frozen=True, eq=False)
class Limited(Response):
    """A limit stands for the Kaplan-Meier mean of the place's residuals beyond it (Buckley and
    James 1979). That assumes no distribution, so a limit that changes makes no trend."""

    side: Array
    """-1 or 1 where the value is only a limit."""

    def informative(self, series: Series) -> Array:
        return series.varies(self.values) & (series.total(self.side == 0) >= FEWEST_DETECTED)

    def known_share(self, series: Series) -> Array:
        leverage = series.sweep(series.others, [series.regressor])[0][0] ** 2
        return series.total(leverage * (self.side == 0)) / series.total(leverage)

    def stabilised(self, series: Series) -> tuple[Array, Array]:
        return self.values, 1.0 * (self.side == 0)

    def ranked(self, series: Series) -> Array:
        """All that is under a place's highest limit is tied just under it, as Helsel and others
        (2020) advise, so that a limit which changes makes no trend. Upper limits are alike."""
        values = self.values
        for side in (-1, 1):
            limits = np.where(self.side == side, side * self.values, np.inf)
            limit = series.each(np.minimum.reduceat(limits, series.starts))
            past = (self.side == side) | (side * values > limit)
            values = np.where(past, side * np.nextafter(limit, np.inf), values)
        return values

    def working(self, series: Series, slope: Array | None) -> tuple[Array, Array]:
        given, weights = super().working(series, slope)
        filled, moving = given.copy(), series.total(self.side != 0) > 0
        close = TOLERANCE * series.total(np.abs(given)) / series.counts
        for _ in range(ITERATIONS):
            if not moving.any():
                break
            part, kept = series.take(moving), series.each(moving)
            trend = None if slope is None else slope[moving]
            mean = filled[kept] - part.residuals(filled[kept], weights[kept], trend)
            rest, side = given[kept] - mean, self.side[kept]
            # Rounding error must not decide the order of a reading and a limit that are equal.
            nudge = side * part.each(close[moving])
            under, over = (
                _under(part, rest + nudge, side < 0),
                _under(part, -rest - nudge, side > 0),
            )
            new = mean + np.select([side < 0, side > 0], [under, -over], rest)
            moving[moving] = part.total(np.abs(new - filled[kept])) > part.counts * close[moving]
            filled[kept] = new
        return filled, weights


def _under(series: Series, values: Array, limit: Array) -> Array:
    """The Kaplan-Meier mean of each place's values up to each. The least counts as a reading."""
    if not limit.any():
        return values
    order = np.lexsort((values, series.place))
    rank = series.ranks
    hazard = ~limit[order] * (rank > 0) / (rank + 1)
    left = pd.Series(1 - hazard).groupby(series.place).cumprod().to_numpy()
    terms = np.where(rank > 0, hazard / left, 1) * values[order]
    means = np.empty(len(order))
    means[order] = left * pd.Series(terms).groupby(series.place).cumsum().to_numpy()
    return means


@dataclass(frozen=True, eq=False)
class Events(Response):
    """Poisson counts on the log scale, by quasi-likelihood."""

    size: Array

    least_variance = 1.0

    def informative(self, series: Series) -> Array:
        return series.total(self.values) > 0

    def stabilised(self, series: Series) -> tuple[Array, Array]:
        return np.sqrt(self.values / self.size), 4 * self.size

    def ranked(self, series: Series) -> Array:
        return self._link(np.maximum(self.values / self.size, self._least_rate(series)))

    def _least_rate(self, series: Series) -> Array:
        """Half an event in the place's largest size is under any other rate, and ties its zeros."""
        return series.each(0.5 / np.maximum.reduceat(self.size, series.starts))

    def _link(self, rate: Array) -> Array:
        return np.log(rate)

    def _moments(self, linear: Array) -> tuple[Array, Array]:
        return (rate := np.exp(linear)), rate

    def _padded(self, series: Series) -> tuple[Array, Array]:
        """The events and sizes, with half an event added to a record to keep its slope finite."""
        return self.values + self.size / series.each(2 * series.total(self.size)), self.size

    def working(self, series: Series, slope: Array | None) -> tuple[Array, Array]:
        events, size = self._padded(series)
        linear = series.each(self._link(series.total(events) / series.total(size)))
        for _ in range(ITERATIONS):
            rate, variance = self._moments(linear)
            response, weights = linear + (events / size - rate) / variance, size * variance
            step = response - series.residuals(response, weights, slope) - linear
            if np.abs(step).max() < TOLERANCE:
                break
            linear = linear + step.clip(-LONGEST_STEP, LONGEST_STEP)
        return response, weights


class Successes(Events):
    """Binomial counts on the logit scale."""

    def informative(self, series: Series) -> Array:
        return super().informative(series) & (series.total(self.size - self.values) > 0)

    def stabilised(self, series: Series) -> tuple[Array, Array]:
        return np.arcsin(np.sqrt(self.values / self.size)), 4 * self.size

    def ranked(self, series: Series) -> Array:
        least = self._least_rate(series) / 2  # It is halved again, since a size may be 1.
        return self._link((self.values / self.size).clip(least, 1 - least))

    def _link(self, rate: Array) -> Array:
        return logit(rate)

    def _moments(self, linear: Array) -> tuple[Array, Array]:
        return expit(linear), expit(linear) * expit(-linear)

    def _padded(self, series: Series) -> tuple[Array, Array]:
        events, size = super()._padded(series)
        return events, size + 2 * (events - self.values)
