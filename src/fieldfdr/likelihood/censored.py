"""Measurements of which some are known only to be under a limit, or over one (a tobit model)."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import log_ndtr, ndtr

from fieldfdr.arrays import Array
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tilting import Propagated, Tilted, log_normal

BEYOND = 0.5
"""How far past its limit a reading is first guessed to be, in sds of the readings."""


@dataclass(frozen=True, eq=False)
class Censored(Propagated):
    detected: Array
    """Which cells have a reading proper. There `values` is the mean of those."""
    limit: Array
    side: Array
    limit_var: Array
    """The known noise of each censored reading. This, `limit` and `side` have a row for each cell
    and a column for each such reading in it; `side` is -1 or 1, and 0 where there is none."""

    @classmethod
    def of(
        cls, pooled: Readings, detected: Array, limit: Array, side: Array, limit_var: Array
    ) -> "Censored":
        """`pooled` is read only where something was detected."""
        # A limit far beyond the detected readings says little, and must not widen the priors.
        middle = np.median(pooled.values[detected]) if detected.any() else np.median(limit[:, 0])
        guess = middle + side[:, 0] * np.maximum(side[:, 0] * (limit[:, 0] - middle), 0)
        values = np.where(detected, pooled.values, guess)
        values = values + ~detected * side[:, 0] * BEYOND * (values.std() or 1)
        known = (
            None
            if pooled.known_var is None
            else np.where(detected, pooled.known_var, limit_var[:, 0])
        )
        pooled = replace(pooled, values=values, known_var=known)
        shared = {each.name: getattr(pooled, each.name) for each in fields(Readings)}
        return cls(**shared, detected=detected, limit=limit, side=side, limit_var=limit_var)

    @property
    def limited(self) -> Array:
        return ~self.detected

    @property
    def face_values(self) -> Array:
        return np.where(self.detected, self.values, np.copysign(np.inf, self.side[:, 0]))

    @property
    def written(self) -> Array:
        return np.where(self.detected, self.values, self.limit[:, 0])

    def carried(
        self, forward: Callable[[Array], Array], slope: Callable[[Array], Array], anchors: Array
    ) -> "Censored":
        moved = super().carried(forward, slope, anchors)
        limits = forward(self.limit), self.side, self.limit_var * slope(self.limit) ** 2
        return Censored.of(moved, self.detected, *limits)

    def standardised(self, centre: Array, scale: Array) -> "Censored":
        moved, scale = super().standardised(centre, scale), scale[:, None]
        limits = (self.limit - centre[:, None]) / scale, self.side, self.limit_var / scale**2
        return Censored.of(moved, self.detected, *limits)

    def _limit_var(self, noise: Array) -> Array:
        return (
            (noise * self.count)[:, None] + 0 * self.side
            if self.known_var is None
            else self.limit_var
        )

    def needs_pseudo(self, noise: Array) -> Array:
        return self.side.any(axis=1) & ~(self.detected & (noise == 0))

    def bounds(self, noise: Array) -> tuple[Array, Array]:
        sure = self.side * (self._limit_var(noise) == 0)
        low = np.max(self.limit, axis=1, where=sure > 0, initial=-np.inf)
        return low, np.min(self.limit, axis=1, where=sure < 0, initial=np.inf)

    def log_density(self, truth: Array, noise: Array) -> Array:
        read = self.detected & (noise > 0)
        total = read * log_normal(self.values - truth, np.where(read, noise, 1.0))
        for limit, side, variance in zip(
            self.limit.T, self.side.T, self._limit_var(noise).T, strict=True
        ):
            some = np.flatnonzero(side)
            scores = (truth[..., some] - limit[some]) / np.sqrt(variance[some]).clip(1e-100)
            total[..., some] += log_ndtr((side[some] * scores).clip(-1e3))
        return total

    def tilt(
        self, mean: Array, variance: Array, pseudo: Array, pseudo_var: Array, noise: Array
    ) -> Tilted:
        """In closed form, as a limit may be too sharp for quadrature. A cell's several limits are
        taken in turn, each with the Gaussian that the last one left."""
        extra, total = -log_normal(pseudo - mean, variance + pseudo_var), variance + noise
        extra += self.detected * log_normal(self.values - mean, total)
        gain = self.detected * variance / total
        mean, variance = mean + gain * (self.values - mean), (1 - gain) * variance
        for limit, side, limit_var in zip(
            self.limit.T, self.side.T, self._limit_var(noise).T, strict=True
        ):
            sd = np.sqrt(variance + limit_var).clip(1e-150)
            score = (side * (mean - limit) / sd).clip(-100, 100)
            mass = log_ndtr(score)
            hazard = (side != 0) * np.exp(log_normal(score, np.ones(1)) - mass)
            extra, mean = extra + (side != 0) * mass, mean + side * variance * hazard / sd
            variance = variance * (1 - variance * hazard * (score + hazard) / sd**2).clip(1e-6)
        return Tilted(extra, mean, variance)

    def ranks(self, mean: Array, variance: Array, noise: Array) -> tuple[Array, Array]:
        rank = ndtr((self.written - mean) / np.sqrt(variance + noise))
        side = self.side[:, 0] * ~self.detected
        return np.where(side < 0, 0, rank), np.where(side > 0, 1, rank)

    def simulate(self, truth: Array, noise: Array, rng: np.random.Generator) -> Readings:
        """One reading a cell. A detected one is given the commonest limit that it passed."""
        known = None if self.known_var is None else noise
        values = rng.normal(truth, np.sqrt(noise))
        limit, side, ones = np.zeros(len(truth)), np.zeros(len(truth)), np.ones(len(truth))
        for sign in (-1, 1):
            marked = self.side[:, 0] == sign
            limits, counts = np.unique(self.limit[marked, 0], return_counts=True)
            usual = limits[counts.argmax()] if marked.any() else sign * np.inf
            cell_limit = np.where(marked, self.limit[:, 0], usual)
            past = (sign * (values - cell_limit) > 0) & (
                marked | (sign * (self.values - cell_limit) < 0)
            )
            limit[past], side[past] = cell_limit[past], sign
        plain = Readings(self.layout, values, ones, 0 * ones, known, self.design, self.terms)
        return Censored.of(plain, side == 0, limit[:, None], side[:, None], noise[:, None])
