"""The scale regression of `+local` and `+outliers`: the Gaussian prediction's errors, refitted.

Real fields are rougher at some levels and in some places, and they have spikes. Let a cell's
Gaussian prediction have mean m and variance v, of which q comes from the other readings' noise.
With z its level in sds of the readings, and r the logs of the roughness near it, the true value is

    sum over k of  w_k  Normal(m + √v (b0 + b1 z) + (c0 + c1 z) s (t_k - t),  s² t_k² + q),
    s = √(v - q) exp(a0 + a1 z + a2 (z² - 1) / 2 + a' r).

The five widths t_k, with weights w_k and mean t, make a scale mixture that stands for Student's t.
They are raised to a fitted power, and the widest has a fitted weight. All coefficients have normal
priors, and are taken at their posterior mode given the leave-one-out errors. Their own variance,
by a Laplace approximation, widens the result.

Readings cannot tell whether a wild one is real. `local` takes it as real. `outliers` caps t_k at
the usual width, and takes what the wider components add as error of measurement.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fieldfdr.arrays import Array
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.likelihood.tilting import log_sum

TAILS = {
    "local": "a spread that follows the level and the neighbourhood, where wild readings are real",
    "outliers": "a spread that follows the level and the neighbourhood, where wild readings are "
    "errors",
    "hotspots": "a background and a few hot spots",
}
# The scales of t with 5 degrees of freedom at the points of a Gauss-Hermite rule, and its weights.
_WEIGHTS = np.array([[0.2714], [0.4571], [0.2401], [0.0308], [0.0006]])
_LOG_WIDTHS = np.log([[0.73], [1.07], [1.67], [3.07], [8.0]])
_LOG_WIDTHS -= np.sum(_WEIGHTS * _LOG_WIDTHS)
_SCATTER = float(np.sum(_WEIGHTS * _LOG_WIDTHS**2))
_WIDEST = np.array([[0.0], [0.0], [0.0], [0.0], [1.0]])
_WILD = np.array([[0.0], [0.0], [0.0], [1.0], [1.0]])
COMPONENTS = len(_WEIGHTS)
CELLS = 10_000
"""The regression is fitted on at most so many cells, which settle its dozen coefficients."""

HIGHEST = 2.5
"""The level, in sds of the readings, beyond which the scale follows it no further."""

ROUGHNESS_SCALES = 2
"""Roughness is measured in a narrow neighbourhood and in a wide one."""

# The mean and sd of each normal prior. The columns of `features` that each predictor uses come
# first to last: one, the level, its square, then the roughness at each scale.
SCALE = [(-0.1, 0.5), (0.0, 0.15), (-0.05, 0.15)]
ROUGHNESS = (0.25, 0.25)
BIAS = [(0.0, 0.05), (0.0, 0.05)]
LEAN = [(0.0, 0.4), (-0.6, 0.4)]
"""How far the wider components lie to one side. Near either end of its range a field has little
room left, so its large errors point back to the middle. These are about the mean and the sd of the
coefficients of seven real fields, each fitted to thousands of errors."""
SITE_SCALE, SITE_BIAS = [*SCALE[:2], (0.1, 0.1)], [(0.0, 0.1), (-0.15, 0.15)]
"""For a new site. One that is predicted to stand out mostly has an odd neighbour, so it is likely
to stand out less than that, and is less sure."""
HEAVINESS = [(-0.15, 0.3)]
"""The log of the power to which the widths are raised. At minus infinity the error is Gaussian."""
SPIKES = [(0.0, 1.5)]
"""The log of the factor on the widest component's weight."""
OVERALL = [(0.0, 0.3)]
"""The log of a factor on both the scale and the noise, where the noise is fitted. A few wild
readings inflate that noise, and the scale alone would otherwise shrink to make up for it."""
UNSCALED = 0.9
"""The most of a prediction's variance that is put down to the noise in the other readings."""


class Noise(NamedTuple):
    passed: float
    """How much of a typical prediction's variance is the other readings' noise, which is the same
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
        """The distribution of the true value, if this is the Gaussian prediction of it."""
        weights = self.weights[:, 0] if self.weights.shape[1] == 1 else self.weights
        return Mixture(weights, list(mean + self.bias), list(np.sqrt(self.signal)))

    def log_terms(self, errors: Array) -> Array:
        total = self.signal + self.noise
        terms = (errors - self.bias - self.fault) ** 2 / total
        terms += np.log(total)
        terms *= -0.5
        return terms + np.log(self.weights / np.sqrt(2 * np.pi))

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
    """How far some readings were from a Gaussian prediction that did not use them."""

    errors: Array
    variance: Array
    """That of the prediction of the true value."""
    noise: Array
    features: Array
    weight: float = 1.0
    """How many independent errors each one counts for: one over the design effect."""

    def scaled(self, cells: Array, unit: float) -> "Errors":
        """Some of them, with this variance as the unit."""
        moments = self.errors[cells] / np.sqrt(unit), self.variance[cells] / unit
        return Errors(*moments, self.noise[cells] / unit, self.features[:, cells])


@dataclass(frozen=True, eq=False)
class ScaleRegression:
    tails: str
    noise: Noise
    coefficients: Array
    covariance: Array
    ranges: Array
    """The least and the greatest of each feature in the fit, beyond which it is not followed."""
    optimism: float = 0.0
    """How much a cell's log score gained from being in the fit."""
    by_roughness: tuple[float, float] = (0.0, 0.0)
    """The mean and the variance, over the fit, of what roughness adds to the log of the scale."""

    @property
    def _blocks(self) -> list[slice]:
        sizes = [len(self.ranges[0]), *map(len, (BIAS, LEAN, HEAVINESS, SPIKES, OVERALL))]
        ends = np.cumsum([0, *sizes])
        return [slice(start, end) for start, end in pairwise(ends)]

    @property
    def by_feature(self) -> Array:
        """What each feature adds to the log of the scale."""
        return self.coefficients[self._blocks[0]]

    @property
    def wide_share(self) -> float:
        """The chance of an error from the components at over twice the usual width."""
        weights = _weights(self.coefficients[-2])[:, 0]
        return float(weights @ (np.exp(self.coefficients[-3]) * _LOG_WIDTHS[:, 0] > np.log(2)))

    @property
    def parameters(self) -> dict[str, float]:
        return {
            "spread_by_level": float(self.by_feature[1]),
            "spread_by_site": float(self.by_feature[len(SCALE) :].sum()),
            "spread_by_time": 0.0,  # The key is released, though no model has the term now.
            "wide_share": self.wide_share,
        }

    @property
    def noise_scale(self) -> float:
        """The factor on the noise's sd."""
        return float(np.exp(self.coefficients[-1] * self.noise.fitted))

    def _predictors(self, features: Array) -> list[Array]:
        linear = [
            self.coefficients[block] @ features[: block.stop - block.start]
            for block in self._blocks
        ]
        return linear[:3] + [each[:1] for each in linear[3:]]  # The rest are constants.

    def components(self, variance: Array, noise: Array | float, features: Array) -> Components:
        """A roughness that is NaN is not known, and may be any that the fit has seen."""
        unseen = np.isnan(features[-1])
        features = np.nan_to_num(features).clip(*self.ranges[..., None])
        variances = []
        for block in self._blocks[:2]:
            rows = features[: block.stop - block.start]
            variances.append(np.sum(self.covariance[block, block] @ rows * rows, axis=0))
        predictors, (mean, scatter) = self._predictors(features), self.by_roughness
        # The log of a scale whose own variance is V has a root mean square that is V greater.
        predictors[0] = predictors[0] + unseen * (mean + scatter)
        return _components(self, predictors, variance, noise, *variances)

    def _scores(self, sample: Errors) -> tuple[Array, Array]:
        """Each error's log density, and its gradient in the coefficients."""
        predictors, step = self._predictors(sample.features), 1e-7

        def log_terms(moved: int | None) -> Array:
            at = [each + step * (index == moved) for index, each in enumerate(predictors)]
            return _components(self, at, sample.variance, sample.noise).log_terms(sample.errors)

        here = log_sum(terms := log_terms(None))
        shares = np.exp(np.maximum(terms - here, -600)) / step
        slopes = [
            sample.features[: block.stop - block.start]
            * np.einsum("ij,ij->j", shares, log_terms(index) - terms)
            for index, block in enumerate(self._blocks)
        ]
        return here, np.vstack(slopes)


def features(level: Array, roughness: Array | None, rough: bool) -> Array:
    """The predictors, with a column for each cell. A `rough` model whose readings cannot show any
    roughness takes it as typical everywhere."""
    level = np.nan_to_num(level).clip(-HIGHEST, HIGHEST)
    if roughness is None:
        roughness = np.zeros((ROUGHNESS_SCALES * rough, len(level)))
    return np.vstack([np.ones(len(level)), level, (level**2 - 1) / 2, roughness])


def _weights(spikes: Array) -> Array:
    weights = _WEIGHTS * np.exp(_WIDEST * spikes)
    return weights / weights.sum()


def _components(
    model: ScaleRegression,
    predictors: list[Array],
    variance: Array,
    noise: Array | float,
    scale_variance: Array | float = 0.0,
    bias_variance: Array | float = 0.0,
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
    width = np.sqrt(variance - passed) * np.exp(scale)
    centres, fault = sd * bias + 0 * widths, lean * width * (widths - np.sum(weights * widths))
    if model.tails == "outliers":
        # The components up to the usual one are the field's; what the wider ones add is a fault.
        centres, fault = centres + fault[1], (fault - fault[1]) * (widths > widths[1])
        noise = (
            noise
            + width**2 * (widths**2 - widths[1] ** 2).clip(0)
            + (passed + noise) * (_WILD * widths / widths[1]) ** 2
        )
        width, power = width * np.minimum(widths, widths[1]), 0 * power
    else:
        centres, fault = centres + fault, 0 * fault
    signal = width**2 * np.exp(2 * _LOG_WIDTHS * np.sqrt(power**2 + scale_variance / _SCATTER))
    return Components(
        weights, centres, signal + passed + variance * bias_variance, noise + 0 * signal, fault
    )


def fit_scale(
    errors: Errors, tails: str, noise: Noise, cells: Array, by_site: bool = False
) -> ScaleRegression:
    """Fit it on the errors of these cells, which may be a subset."""
    from scipy.optimize import minimize

    known = ~np.isnan(errors.errors)
    usable = cells[known[cells]]
    weight = min(errors.weight * known.sum() / len(usable), 1.0)
    unit = float(np.mean((errors.variance + errors.noise)[usable]))
    sample = errors.scaled(usable, unit)
    shared = [ROUGHNESS] * (len(sample.features) - len(SCALE))
    scale, bias = (SITE_SCALE, SITE_BIAS) if by_site else (SCALE, BIAS)
    centre, sds = np.array(scale + shared + bias + LEAN + HEAVINESS + SPIKES + OVERALL).T
    ranges = np.array([sample.features.min(axis=1), sample.features.max(axis=1)])
    start = ScaleRegression(
        tails, noise._replace(passed=noise.passed / unit), centre, np.diag(sds**2), ranges
    )

    def uncertainty(slopes: Array) -> Array:
        return np.linalg.inv(np.diag(sds**-2) + weight * slopes @ slopes.T)

    axes = np.linalg.cholesky(uncertainty(start._scores(sample)[1].clip(-3, 3)))

    def at(u: Array) -> ScaleRegression:
        return replace(start, coefficients=centre + (axes @ u).clip(-4, 4))

    def loss(u: Array) -> tuple[float, Array]:
        density, slopes = at(u)._scores(sample)
        apart = axes @ u / sds
        gradient = apart / sds - weight * slopes.sum(axis=1)
        return apart @ apart / 2 - weight * density.sum(), axes.T @ gradient

    options = {"ftol": 0, "gtol": 0.03, "maxiter": 60, "maxcor": 20}
    best = at(minimize(loss, 0 * centre, jac=True, method="L-BFGS-B", options=options).x)
    slopes = best._scores(sample)[1]
    covariance = uncertainty(slopes)
    optimism = np.sum(covariance @ slopes * slopes) / known.sum()
    added = best.by_feature[len(SCALE) :] @ sample.features[len(SCALE) :]
    best = replace(best, by_roughness=(float(added.mean()), float(added.var())))
    return replace(best, noise=noise, covariance=covariance, optimism=float(optimism))
