"""Parameters and their priors, each on an unbounded scale u that suits search and sampling."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np
from scipy.special import expit, log_expit

from fieldfdr.arrays import Array

Kind = Literal["variance", "distance", "duration", "correlation", "partial", "weight", "real"]


class Prior(Protocol):
    def value(self, u: Array) -> Array: ...

    def log_density(self, u: Array) -> Array:
        """The density of u, up to a constant."""


@dataclass(frozen=True)
class ExponentialPower:
    """(value / scale) ** power is standard exponential, and u is log(value / scale)."""

    scale: float
    power: float

    def value(self, u: Array) -> Array:
        return self.scale * np.exp(u)

    def log_density(self, u: Array) -> Array:
        return self.power * u - np.exp(self.power * u)


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def value(self, u: Array) -> Array:
        return self.low + (self.high - self.low) * expit(u)

    def log_density(self, u: Array) -> Array:
        return log_expit(u) + log_expit(-u)


@dataclass(frozen=True)
class Normal:
    sd: float

    def value(self, u: Array) -> Array:
        return u

    def log_density(self, u: Array) -> Array:
        return -((u / self.sd) ** 2) / 2


@dataclass(frozen=True)
class LogNormal:
    median: float
    sd: float

    def value(self, u: Array) -> Array:
        return self.median * np.exp(u)

    def log_density(self, u: Array) -> Array:
        return Normal(self.sd).log_density(u)


@dataclass(frozen=True)
class UniformCorrelation:
    """The correlation across a typical gap is uniform; the value is that across one step."""

    gap: float

    def value(self, u: Array) -> Array:
        return np.exp(-np.exp(-u) / self.gap)

    def log_density(self, u: Array) -> Array:
        return -u - np.exp(-u)


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    prior: Prior
    starts: tuple[float, ...]
    """Values of u from which to look for the mode, the likeliest first."""
    local: bool = False
    """Whether this is the variance of one time, in a model whose times are independent."""
    may_vanish: bool = False
    """Whether the posterior may well reach down to zero."""


@dataclass(frozen=True)
class Priors:
    """Makes parameters. The default priors scale with the data, so that units do not matter."""

    paper: bool
    sd: float
    extent: float
    """The largest distance between sites."""
    spacing: float
    """About how far apart the sites would be, if spread evenly."""
    gap: float
    """The median number of steps between successive times."""
    stretch: tuple[float, float] = (0.0, 0.0)
    """Where the search for an anisotropy starts. The extent and the spacing are those under it."""
    frame: float = 0.0
    """The stretches are searched and sampled on axes at this angle, which turn with the sites."""

    def signal(self, name: str = "signal_var", local: bool = False) -> Parameter:
        return self._variance(name, self.sd, (0.7, 0.1), local)

    def noise(self, name: str) -> Parameter:
        noise = self._variance(name, self.sd / 3, (0.1, 0.01, 0.5), local=False)
        return replace(noise, may_vanish=not self.paper)

    def _variance(self, name: str, sd: float, shares: tuple[float, ...], local: bool) -> Parameter:
        # An inverse gamma (1, 1) is an exponential on the precision.
        prior = ExponentialPower(1.0, -1) if self.paper else ExponentialPower(sd**2, 0.5)
        starts = tuple(math.log(share * self.sd**2 / prior.scale) for share in shares)
        return Parameter(name, "variance", prior, starts, local)

    def range(self) -> Parameter:
        shares = (0.2, 0.04, 1.0)
        if self.paper:
            starts = tuple(math.log(share / (10 - share)) for share in shares)
            return Parameter("range", "distance", Uniform(0, 10 * self.extent), starts)
        scale = -math.log(0.05) / 20  # a 5% chance of a range under a twentieth of the extent
        starts = tuple(math.log(share / scale) for share in shares)
        return Parameter("range", "distance", ExponentialPower(scale * self.extent, -1), starts)

    def time_corr(self) -> Parameter:
        prior = UniformCorrelation(1.0 if self.paper else self.gap)
        return Parameter("time_corr", "correlation", prior, (1.0, -0.5, 3.0, 6.0))

    def time_range(self) -> Parameter:
        """The prior of `time_corr`, written for the range of an exponential kernel."""
        prior = ExponentialPower(1.0 if self.paper else self.gap, -1)
        return Parameter("range", "duration", prior, (1.5, 0.0, 3.0, 5.0))

    def partial(self, name: str, *starts: float) -> Parameter:
        return Parameter(name, "partial", Uniform(-1, 1), starts)

    def weight(self, name: str, mean_sd: float) -> Parameter:
        return Parameter(
            name, "weight", ExponentialPower(mean_sd**2, 0.5), (-1.5,), may_vanish=True
        )
