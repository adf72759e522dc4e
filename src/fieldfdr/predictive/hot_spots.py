"""`+hotspots`: the predictive distribution of a rate as a background with a few hot spots.

A Gaussian field takes a few very high rates as a sign that every place varies, and then believes
every count that is a little high. Let a cell's Gaussian prediction have mean m and variance v, let
c be the mean of the readings, and let u² be the mean of v. On the log or logit scale the rate is

    (1 - w) Normal(b, s² v)  +  w Normal(b + u h, s² v + u² t²),    b = m + u a + g (m - c).

The six coefficients have normal priors. Their likelihood is that of each count under its
leave-one-out prediction. Counts say little of them, so they are integrated out by importance
sampling, and a few nodes each give the mixture two components.

Under the model `independent` the background is flat: the prior of s is near 0. Every cell then has
the same error in b, which no number of discoveries averages out. So a threshold is moved by the
posterior sd of b, to the side that makes each verdict harder.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from fieldfdr.arrays import Array
from fieldfdr.inference.parameters import importance
from fieldfdr.inference.parameters.nodes import representatives
from fieldfdr.likelihood.tilting import LogDensity, log_normal, log_sum
from fieldfdr.predictive.scale import Components, Errors, Noise

PRIORS = np.array([(-0.4, 0.8), (0.0, 0.5), (0.0, 0.7), (-2.3, 1.0), (0.0, 3.0), (0.4, 0.5)])
"""The mean and the sd of log s, a, g, logit w, h and log t. A priori a tenth of the cells are hot,
or cold, by a few sds. The slope g may well be -1, as hot spots can be all the pattern that the
Gaussian fit has found."""

FLAT_PRIORS = np.array([(-2.0, 0.3), *PRIORS[1:]])
"""A flat background varies by about a seventh of what the Gaussian fit has found."""

CELLS = 2000
"""It is fitted on at most so many cells. Fewer than all only leave the coefficients more open."""

NODES, EFFECTIVE_DRAWS, MOST_DRAWS = 8, 100, 400
"""The nodes stand for a sample that is as good as so many independent draws, or is this large."""

_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(5)
"""The quadrature is centred by the pseudo-reading, so a few points are enough."""

_STEP = 1e-4
"""The step of the differences in the search."""


@dataclass(frozen=True, eq=False)
class HotSpots:
    nodes: Array
    """A row of coefficients for each, in the order of `PRIORS`."""
    unit: float
    """This is u."""
    level_sd: float
    """The sd of the readings, in which the level among the features is m - c."""
    optimism: float = 0.0
    """How much a cell's log score gained from being in the fit."""

    tails = "hotspots"
    noise = Noise(0.0, fitted=False)
    noise_scale = 1.0

    @property
    def parameters(self) -> dict[str, float]:
        log_scale, _, _, log_odds, rise, _ = self.nodes.T
        return {
            "hot_share": float(expit(log_odds).mean()),
            "hot_rise": float(self.unit * rise.mean()),
            "background_scale": float(np.exp(log_scale).mean()),
        }

    @property
    def background_sd(self) -> float:
        """The posterior sd of the background's level."""
        return self.unit * float(self.nodes[:, 1].std())

    def components(self, variance: Array, noise: Array | float, features: Array) -> Components:
        """The backgrounds of all the nodes come first, and then their hot spots."""
        log_scale, shift, slope, log_odds, rise, log_width = self.nodes.T[..., None]
        bias = self.unit * shift + slope * self.level_sd * features[1]
        signal = np.exp(2 * log_scale) * variance
        weights = np.vstack([expit(-log_odds), expit(log_odds)]) / len(self.nodes)
        bias = np.vstack([bias, bias + self.unit * rise])
        signal = np.vstack([signal, signal + (self.unit * np.exp(log_width)) ** 2])
        return Components(weights, bias, signal, noise + 0 * signal, 0 * signal)


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """That of the coefficients, from some cells' errors. `pseudo` are their pseudo-readings."""

    errors: Errors
    pseudo: Array
    log_density: LogDensity
    unit: float
    level_sd: float
    priors: Array

    def by_cell(self, coefficients: Array) -> Array:
        """The log density of each reading, with a row for each row of coefficients."""
        errors, noise = self.errors, self.errors.noise
        spots = HotSpots(coefficients, self.unit, self.level_sd)
        parts = spots.components(errors.variance, noise, errors.features)
        centre, variance = parts.given(self.pseudo, errors.errors, noise)
        truth = centre + _POINTS[:, None, None] * np.sqrt(variance)
        ratio = self.log_density(truth) - log_normal(truth - self.pseudo, noise)
        masses = np.log(_MASSES / _MASSES.sum() * len(coefficients))[:, None, None]
        terms = parts.log_terms(errors.errors) + log_sum(ratio + masses)
        return np.logaddexp(*np.split(terms, 2))

    def log_posterior(self, coefficients: Array) -> Array:
        # A few rows at a time stay in the cache.
        batches = np.array_split(coefficients, len(coefficients) * len(self.pseudo) // 8000 + 1)
        total = np.concatenate([self.by_cell(each).sum(axis=1) for each in batches if len(each)])
        prior = -np.sum(((coefficients - self.priors[:, 0]) / self.priors[:, 1]) ** 2, axis=1) / 2
        return self.errors.weight * total + prior

    def slopes(self, coefficients: Array) -> tuple[Array, Array]:
        """Each reading's log density, and its gradient in the coefficients."""
        found = self.by_cell(coefficients + _STEP * np.eye(len(PRIORS) + 1, len(PRIORS), -1))
        return found[0], (found[1:] - found[0]) / _STEP

    def covariance(self, slopes: Array) -> Array:
        prior = np.diag(self.priors[:, 1] ** -2)
        return np.linalg.inv(prior + self.errors.weight * slopes @ slopes.T)


def fit_hot_spots(
    errors: Errors, pseudo: Array, log_density: LogDensity, level_sd: float, flat: bool = False
) -> HotSpots:
    """None of the errors is NaN."""
    from scipy.optimize import minimize

    unit = float(np.sqrt(errors.variance.mean()))
    likelihood = _Likelihood(
        errors, pseudo, log_density, unit, level_sd, FLAT_PRIORS if flat else PRIORS
    )
    centre, sds = likelihood.priors.T
    # The rise may have a mode of either sign, so the search starts from the likelier.
    starts = centre + np.outer([1, -1], sds * (np.arange(len(sds)) == 4))
    start = starts[likelihood.log_posterior(starts).argmax()]
    axes = np.linalg.cholesky(likelihood.covariance(likelihood.slopes(start)[1].clip(-3, 3)))

    def loss(moved: Array) -> tuple[float, Array]:
        at = start + (axes @ moved).clip(-5 * sds, 5 * sds)
        (density, slopes), apart = likelihood.slopes(at), (at - centre) / sds
        gradient = apart / sds - errors.weight * slopes.sum(axis=1)
        return apart @ apart / 2 - errors.weight * density.sum(), axes.T @ gradient

    options = {"ftol": 0, "gtol": 0.02, "maxiter": 40}
    moved = minimize(loss, 0 * start, jac=True, method="L-BFGS-B", options=options).x
    mode = start + (axes @ moved).clip(-5 * sds, 5 * sds)
    lower = np.linalg.cholesky(likelihood.covariance(likelihood.slopes(mode)[1]))

    def at(points: Array) -> Array:
        return (mode + points @ lower.T).clip(centre - 6 * sds, centre + 6 * sds)

    draws = importance.sample(
        lambda points: likelihood.log_posterior(at(points)), len(mode), EFFECTIVE_DRAWS, MOST_DRAWS
    )[0]
    *_, nodes = map(at, representatives(draws, NODES))
    # This is the penalty of the widely applicable information criterion (WAIC).
    return HotSpots(nodes, unit, level_sd, float(likelihood.by_cell(nodes).var(axis=0).mean()))
