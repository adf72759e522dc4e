"""Counts for expectation propagation: out of so many, or with the small ones suppressed."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import bdtr, bdtrc, expit, gammaln, logit, pdtr, pdtrc

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.data.transforms import Transform
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tilting import MASSES, POINTS, Propagated

LEAST_VARIANCE = 0.1
"""Log rates can be all alike, and the priors still need a scale."""
LARGEST_LOG_RATE = 300
"""Log rates are cut off here, so that an expected count never overflows."""


@dataclass(frozen=True, eq=False)
class Tallies(Propagated):
    events: Array
    size: Array
    """The trials or the exposure behind `events`, which leave out the suppressed rows."""
    limit: Array
    side: Array
    limit_size: Array
    """The size of each suppressed row. This, `limit` and `side` are laid out as in `Censored`."""

    bounded: ClassVar[bool] = False
    """Whether a count cannot pass its size."""

    @classmethod
    def of(
        cls,
        layout: Layout,
        design: Array,
        terms: tuple[str, ...],
        events: Array,
        size: Array,
        *limits: Array,
    ) -> Self:
        limit, side, limit_size = limits
        guess = events + np.sum(
            np.where(side < 0, limit / 2, limit).clip(0, limit_size if cls.bounded else None),
            axis=1,
        )
        values, variance = cls._initial_guess(guess, size + limit_size.sum(axis=1))
        ones = np.ones(len(events))
        return cls(layout, values, ones, 0 * ones, variance, design, terms, events, size, *limits)

    @staticmethod
    @abstractmethod
    def _initial_guess(events: Array, size: Array) -> tuple[Array, Array]:
        """An estimate on the modelled scale, and its variance."""

    @abstractmethod
    def _log_mass(self, truth: Array) -> Array: ...

    @staticmethod
    @abstractmethod
    def _tail(count: Array, size: Array, truth: Array, upper: bool) -> Array:
        """The chance of at most so many, or in the upper tail of more."""

    @staticmethod
    @abstractmethod
    def _draw(size: Array, truth: Array, rng: np.random.Generator) -> Array: ...

    @property
    def variance(self) -> float:
        return max(super().variance, LEAST_VARIANCE)

    @property
    def limited(self) -> Array:
        return self.size == 0

    def observed(self, transform: Transform) -> Array:
        return (self.events + self.limit.sum(axis=1)) / (self.size + self.limit_size.sum(axis=1))

    def needs_pseudo(self, noise: Array) -> Array:
        return np.ones(len(noise), dtype=bool)

    def log_density(self, truth: Array, noise: Array) -> Array:
        total = self._log_mass(truth)
        for limit, side, size in zip(self.limit.T, self.side.T, self.limit_size.T, strict=True):
            for sign in (-1, 1):
                if (hidden := side == sign).any():
                    tail = self._tail(
                        limit[hidden] - (sign < 0), size[hidden], truth[..., hidden], sign > 0
                    )
                    total[..., hidden] += np.log(tail.clip(1e-300))
        return total

    def ranks(self, mean: Array, variance: Array, noise: Array) -> tuple[Array, Array]:
        truth, side = mean + POINTS[:, None] * np.sqrt(variance), self.side[:, 0] * self.limited
        size = np.where(self.limited, self.limit_size[:, 0], self.size)
        most = np.where(self.limited, self.limit[:, 0] - (side < 0), self.events)
        under, up_to = (
            np.where(count < 0, 0, MASSES @ self._tail(count.clip(0), size, truth, False))
            for count in (most - 1, most)
        )
        return np.select([side < 0, side > 0], [0, up_to], under), np.where(side > 0, 1, up_to)

    def simulate(self, truth: Array, noise: Array, rng: np.random.Generator) -> Readings:
        """One count a cell, suppressed under the largest limit that the real ones have."""
        size = self.size + self.limit_size.sum(axis=1)
        events, limit = self._draw(size, truth, rng), self.limit[self.side < 0].max(initial=0)
        hidden = (events < limit)[:, None] * 1.0
        shown = 1 - hidden[:, 0]
        limits = limit * hidden, -hidden, size[:, None] * hidden
        return self.of(self.layout, self.design, self.terms, events * shown, size * shown, *limits)


class Shares(Tallies):
    """Binomial, on the logit scale."""

    bounded = True

    @staticmethod
    def _initial_guess(events: Array, size: Array) -> tuple[Array, Array]:
        return logit((events + 0.5) / (size + 1)), 1 / (events + 0.5) + 1 / (size - events + 0.5)

    def _log_mass(self, truth: Array) -> Array:
        hits, misses = self.events, self.size - self.events
        ways = gammaln(self.size + 1) - gammaln(hits + 1) - gammaln(misses + 1)
        # SciPy's log_expit takes six times as long.
        log_share = np.minimum(truth, 0) - np.log1p(np.exp(-np.abs(truth).clip(max=600)))
        return ways + self.size * log_share - misses * truth

    @staticmethod
    def _tail(count: Array, size: Array, truth: Array, upper: bool) -> Array:
        return (bdtrc if upper else bdtr)(np.minimum(count, size), size.astype(int), expit(truth))

    @staticmethod
    def _draw(size: Array, truth: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(size.astype(int), expit(truth))

    @property
    def face_values(self) -> Array:
        return logit(np.where(self.limited, self.side[:, 0] > 0, self.events / self.size.clip(1)))


class SuppressedCounts(Tallies):
    """Poisson, on the log scale."""

    @staticmethod
    def _initial_guess(events: Array, size: Array) -> tuple[Array, Array]:
        return np.log((events + 0.5) / size), 1 / (events + 0.5)

    def _log_mass(self, truth: Array) -> Array:
        log_size = np.log(np.where(self.limited, 1, self.size))
        expected = self.size * np.exp(np.minimum(truth, LARGEST_LOG_RATE))
        return self.events * (truth + log_size) - expected - gammaln(self.events + 1)

    @staticmethod
    def _tail(count: Array, size: Array, truth: Array, upper: bool) -> Array:
        return (pdtrc if upper else pdtr)(count, size * np.exp(np.minimum(truth, LARGEST_LOG_RATE)))

    @staticmethod
    def _draw(size: Array, truth: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(size * np.exp(truth))

    @property
    def face_values(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = np.log(self.events / self.size)
        return np.where(self.limited, np.copysign(np.inf, self.side[:, 0]), rates)
