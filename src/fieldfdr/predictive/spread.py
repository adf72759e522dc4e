"""A forecast's bias, spread and tails, refitted to the errors that the Gaussian one makes.

Real fields are rougher at some levels and in some places, and they have spikes. So the log of the
spread is regressed on the predicted level and on the roughness nearby, and the error is a scale
mixture of five Gaussians that stands for Student's t. The regression's own uncertainty, by a
Laplace approximation, widens the tails further.

Readings cannot tell whether a wild one is real or an error. `local` takes it as real, and
`outliers` as a fault of measurement.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fieldfdr.arrays import Array
from fieldfdr.inference.field.mixture import Mixture

TAILS = {
    "local": "a spread that follows the level and the neighbourhood, where wild readings are real",
    "outliers": "a spread that follows the level and the neighbourhood, where wild readings are "
    "errors",
}
# The scales of t with 5 degrees of freedom at the points of a Gauss-Hermite rule, and its weights.
_WEIGHTS = np.array([[0.2714], [0.4571], [0.2401], [0.0308], [0.0006]])
_LOG_WIDTHS = np.log([[0.73], [1.07], [1.67], [3.07], [8.0]])
_LOG_WIDTHS -= np.sum(_WEIGHTS * _LOG_WIDTHS)
_SCATTER = float(np.sum(_WEIGHTS * _LOG_WIDTHS**2))
_WIDEST = np.array([[0.0], [0.0], [0.0], [0.0], [1.0]])
_WILD = np.array([[0.0], [0.0], [0.0], [1.0], [1.0]])
COMPONENTS = len(_WEIGHTS)
MOST = 10_000
"""The regression is fitted on about so many cells."""

# The mean and sd of each normal prior. The columns of `features` that each predictor uses come
# first to last: one, the level, its square, then the roughness at each scale.
SCALE = [(-0.1, 0.5), (0.0, 0.15), (0.0, 0.05)]
ROUGHNESS = (0.25, 0.25)
BIAS = [(0.0, 0.05), (0.0, 0.05)]
LEAN = [(0.0, 0.2), (0.0, 0.2)]
"""How far the wider components lie to one side."""
SITE_SCALE, SITE_BIAS = [*SCALE[:2], (0.1, 0.1)], [(0.0, 0.1), (-0.15, 0.15)]
"""For a new site. One that is predicted to stand out mostly has an odd neighbour, so it is likely
to stand out less than that, and is less sure."""
HEAVINESS = [(-0.15, 0.3)]
"""The log of the power to which the widths are raised. At minus infinity the error is Gaussian."""
SPIKES = [(0.0, 1.5)]
"""The log of the factor on the widest component's weight."""
OVERALL = [(0.0, 0.3)]
"""The log of a factor on both spread and noise, where the noise is fitted. A few wild readings
inflate that noise, and without this the spread alone would shrink to make up for it."""
UNSCALED = 0.9
"""The most of a forecast's variance that is put down to the noise in the other readings."""


class Noise(NamedTuple):
    passed: float
    """How much of a typical forecast's variance is the other readings' noise, which is the same
    however rough the field is."""
    fitted: bool


class Components(NamedTuple):
    """Each has a row for each component."""

    weights: Array
    bias: Array
    signal: Array
    """The variance of the true value."""
    noise: Array
    fault: Array
    """The mean of the noise."""

    def around(self, mean: Array) -> Mixture:
        """The distribution of the true value, if this is the Gaussian forecast of it."""
        weights = self.weights[:, 0] if self.weights.shape[1] == 1 else self.weights
        return Mixture(weights, list(mean + self.bias), list(np.sqrt(self.signal)))

    def log_terms(self, errors: Array) -> Array:
        total = self.signal + self.noise
        return (
            np.log(self.weights / np.sqrt(2 * np.pi * total))
            - (errors - self.bias - self.fault) ** 2 / total / 2
        )

    def given(self, values: Array, errors: Array, noise: Array) -> tuple[Array, Array]:
        """Each one's mean and variance of the true value, given its Gaussian reading."""
        prior = values - errors + self.bias
        gain = np.where(noise > 0, self.signal / (self.signal + self.noise), 1.0)
        means = np.where(noise > 0, prior + gain * (values - prior - self.fault), values)
        return means, (1 - gain) * self.signal

    def below(self, errors: Array, sign: int = 1) -> Array:
        """The chance of a smaller error or, with a sign of -1, of a larger one."""
        scores = sign * (errors - self.bias - self.fault) / np.sqrt(self.signal + self.noise)
        return np.sum(self.weights * ndtr(scores), axis=0)


@dataclass(frozen=True, eq=False)
class Errors:
    """How far some readings were from a Gaussian forecast that did not use them."""

    errors: Array
    variance: Array
    """The forecast's, of the true value."""
    noise: Array
    features: Array
    worth: float = 1.0
    """How many independent errors each one counts for."""

    def scaled(self, cells: Array, unit: float) -> "Errors":
        """Some of them, with this variance as the unit."""
        own = self.errors[cells] / np.sqrt(unit), self.variance[cells] / unit
        return Errors(*own, self.noise[cells] / unit, self.features[:, cells])


@dataclass(frozen=True, eq=False)
class Spread:
    tails: str
    noise: Noise
    coefficients: Array
    covariance: Array
    ranges: Array
    """The least and the greatest of each feature in the fit, beyond which it is not followed."""
    optimism: float = 0.0
    """How much a cell's log score gained from being in the fit."""

    @property
    def _blocks(self) -> list[slice]:
        sizes = [len(self.ranges[0]), *map(len, (BIAS, LEAN, HEAVINESS, SPIKES, OVERALL))]
        ends = np.cumsum([0, *sizes])
        return [slice(start, end) for start, end in pairwise(ends)]

    @property
    def by_feature(self) -> Array:
        """What each feature adds to the log of the spread."""
        return self.coefficients[self._blocks[0]]

    @property
    def wide_share(self) -> float:
        """The chance of an error from the components at over twice the usual width."""
        weights = _weights(self.coefficients[-2])[:, 0]
        return float(weights @ (np.exp(self.coefficients[-3]) * _LOG_WIDTHS[:, 0] > np.log(2)))

    @property
    def noise_scale(self) -> float:
        """The factor on the noise's sd."""
        return float(np.exp(self.coefficients[-1] * self.noise.fitted))

    def _predictors(self, features: Array) -> list[Array]:
        linear = [self.coefficients[own] @ features[: own.stop - own.start] for own in self._blocks]
        return linear[:3] + [each[:1] for each in linear[3:]]  # those are the same everywhere

    def components(self, variance: Array, noise: Array | float, features: Array) -> Components:
        features = features.clip(*self.ranges[..., None])
        doubts = []
        for own in self._blocks[:2]:
            rows = features[: own.stop - own.start]
            doubts.append(np.sum(self.covariance[own, own] @ rows * rows, axis=0))
        return _components(self, self._predictors(features), variance, noise, *doubts)

    def _scores(self, sample: Errors) -> tuple[Array, Array]:
        """Each error's log density, and its gradient in the coefficients."""
        predictors, step = self._predictors(sample.features), 1e-7

        def density(moved: int | None) -> Array:
            at = [each + step * (index == moved) for index, each in enumerate(predictors)]
            return log_sum(
                _components(self, at, sample.variance, sample.noise).log_terms(sample.errors)
            )

        here = density(None)
        slopes = [
            sample.features[: own.stop - own.start] * (density(index) - here) / step
            for index, own in enumerate(self._blocks)
        ]
        return here, np.vstack(slopes)


def log_sum(terms: Array) -> Array:
    """Over the components. SciPy's logsumexp takes ten times as long on arrays this small."""
    top = terms.max(axis=0)
    return top + np.log(np.exp(np.maximum(terms - top, -600)).sum(axis=0))


def _weights(spikes: Array) -> Array:
    weights = _WEIGHTS * np.exp(_WIDEST * spikes)
    return weights / weights.sum()


def _components(
    model: Spread,
    predictors: list[Array],
    variance: Array,
    noise: Array | float,
    scale_doubt: Array | float = 0.0,
    bias_doubt: Array | float = 0.0,
) -> Components:
    scale, bias, lean, heaviness, spikes, overall = predictors
    power, weights, both = (
        np.exp(heaviness),
        _weights(spikes),
        np.exp(2 * overall * model.noise.fitted),
    )
    passed = both * np.minimum(model.noise.passed, UNSCALED * variance)
    variance, noise = both * variance, both * noise
    sd, widths = np.sqrt(variance), np.exp(power * _LOG_WIDTHS)
    spread = np.sqrt(variance - passed) * np.exp(scale)
    centres, fault = sd * bias + 0 * widths, lean * spread * (widths - np.sum(weights * widths))
    if model.tails == "outliers":
        # The components up to the usual one are the field's; what the wider ones add is a fault.
        centres, fault = centres + fault[1], (fault - fault[1]) * (widths > widths[1])
        noise = (
            noise
            + spread**2 * (widths**2 - widths[1] ** 2).clip(0)
            + (passed + noise) * (_WILD * widths / widths[1]) ** 2
        )
        spread, power = spread * np.minimum(widths, widths[1]), 0 * power
    else:
        centres, fault = centres + fault, 0 * fault
    signal = spread**2 * np.exp(2 * _LOG_WIDTHS * np.sqrt(power**2 + scale_doubt / _SCATTER))
    return Components(
        weights, centres, signal + passed + variance * bias_doubt, noise + 0 * signal, fault
    )


def fit_spread(errors: Errors, tails: str, noise: Noise, by_site: bool = False) -> Spread:
    from scipy.optimize import minimize

    usable, worth = np.flatnonzero(~np.isnan(errors.errors)), errors.worth
    if len(usable) > MOST:
        worth = min(worth * len(usable) / MOST, 1.0)
        usable = np.sort(np.random.default_rng(0).choice(usable, MOST, replace=False))
    unit = float(np.mean((errors.variance + errors.noise)[usable]))
    sample = errors.scaled(usable, unit)
    rough = len(sample.features) - len(SCALE)
    # With two directions, each has half the say.
    shared = [(ROUGHNESS[0] * 2 / max(rough, 2), ROUGHNESS[1])] * rough
    scale, bias = (SITE_SCALE, SITE_BIAS) if by_site else (SCALE, BIAS)
    centre, sds = np.array(scale + shared + bias + LEAN + HEAVINESS + SPIKES + OVERALL).T
    ranges = np.array([sample.features.min(axis=1), sample.features.max(axis=1)])
    start = Spread(
        tails, noise._replace(passed=noise.passed / unit), centre, np.diag(sds**2), ranges
    )

    def uncertainty(slopes: Array) -> Array:
        return np.linalg.inv(np.diag(sds**-2) + worth * slopes @ slopes.T)

    axes = np.linalg.cholesky(uncertainty(start._scores(sample)[1].clip(-3, 3)))

    def at(u: Array) -> Spread:
        return replace(start, coefficients=centre + (axes @ u).clip(-4, 4))

    def loss(u: Array) -> tuple[float, Array]:
        density, slopes = at(u)._scores(sample)
        apart = axes @ u / sds
        gradient = apart / sds - worth * slopes.sum(axis=1)
        return apart @ apart / 2 - worth * density.sum(), axes.T @ gradient

    options = {"ftol": 0, "gtol": 0.005, "maxiter": 60, "maxcor": 20}
    best = at(minimize(loss, 0 * centre, jac=True, method="L-BFGS-B", options=options).x)
    slopes = best._scores(sample)[1]
    covariance = uncertainty(slopes)
    optimism = np.sum(covariance @ slopes * slopes) / np.count_nonzero(~np.isnan(errors.errors))
    return replace(best, noise=noise, covariance=covariance, optimism=float(optimism))
