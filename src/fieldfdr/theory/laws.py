"""How the null probabilities are distributed over repeated data sets."""

import warnings
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, stdtrit

from fieldfdr.arrays import Array
from fieldfdr.decision.rules import as_probabilities
from fieldfdr.errors import InputError, check_count, check_positive
from fieldfdr.theory.gaussian import Gaussian
from fieldfdr.theory.matrices import Spectrum
from fieldfdr.theory.shrinkage import Analyst

MOST_INTEGRATED = 10
"""The most cells whose joint CDF is integrated numerically, which gets slow beyond that."""
BATCH = 2_000_000
"""The most numbers that are simulated at once, which is 16 MB."""
INFINITE_SCORE = 40
"""The Gaussian CDF is 0 or 1 in double precision beyond this, and SciPy wants finite limits."""


def score_law(analyst: Analyst, data_root: Array) -> Gaussian:
    """The law of the analyst's z, when the readings' covariance is the square of `data_root`."""
    shift = (analyst.mean - analyst.threshold) / analyst.sd
    return Gaussian(shift, analyst.smoother @ data_root / analyst.sd[:, None])


def ratios_of(law: Gaussian) -> Array:
    """The paper's a_ii / b_ii, which is one over the variance of each z."""
    return 1 / np.sum(law.root**2, axis=1)


def root_of_readings(truth: Spectrum, noise_var: float) -> Array:
    """The symmetric square root of the readings' covariance, true_cov + noise_var I."""
    return truth.matrix(np.sqrt(truth.values + check_positive("noise_var", noise_var)))


def marginal_cdf(h: Array, ratio: Array, shift: Array) -> Array:
    return ndtr(np.sqrt(ratio) * (ndtri(h) - shift))


def marginal_pdf(h: Array, ratio: Array, shift: Array) -> Array:
    z = ndtri(h).clip(-1e100, 1e100)  # so that the ends give the limit, not NaN
    with np.errstate(over="ignore"):
        return np.sqrt(ratio) * np.exp(((1 - ratio) * z**2 + ratio * shift * (2 * z - shift)) / 2)


def warn_if_singular(*spectra: Spectrum) -> None:
    if any(spectrum.singular for spectrum in spectra):
        warnings.warn(
            "A covariance is singular to working precision, so the joint density is nearly "
            "degenerate, and the size of the result depends on rounding.",
            stacklevel=3,
        )


class _Law:
    def __init__(
        self,
        true_cov: ArrayLike,
        assumed_cov: ArrayLike,
        noise_var: float,
        g: float,
        prior: tuple[float | None, float | None],
        mean: ArrayLike,
        threshold: ArrayLike | None,
    ) -> None:
        truth = Spectrum.of(true_cov, "true_cov")
        assumed = Spectrum.of(assumed_cov, "assumed_cov", len(truth))
        self._size = len(truth)
        self._root = root_of_readings(truth, noise_var)
        self._analyst = Analyst.of(assumed, noise_var, g, *prior, mean, threshold)
        self._scores = score_law(self._analyst, self._root)

    @cached_property
    def ratios(self) -> Array:
        """The paper's a_ii / b_ii: posterior variance over the variance of the posterior mean."""
        return ratios_of(self._scores)

    def rvs(self, size: int = 1, seed: int = 0) -> Array:
        """Exact draws of h, one in each of `size` rows."""
        check_count("size", size)
        return self._analyst.null_prob(self._residuals(size, np.random.default_rng(seed)))

    def _residuals(self, size: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((size, self._size)) @ self._root

    def _points(self, h: ArrayLike) -> Array:
        points = as_probabilities(h)
        if np.isnan(points).any():
            raise InputError("h holds NaN. Give a probability for each cell.")
        if points.shape[-1:] not in ((), (1,), (self._size,)):
            raise InputError(
                f"h has shape {points.shape}, but its last axis must have size 1 or {self._size}, "
                "one for each cell. For a range of values at every cell, pass h[:, None]."
            )
        return np.broadcast_to(points, (*points.shape[:-1], self._size))

    def _simulated_cdf(self, limits: Array, draws: int, seed: int) -> Array:
        check_count("draws", draws)
        rng, rows = np.random.default_rng(seed), limits.reshape(-1, self._size)
        hits, step = np.zeros(len(rows)), max(BATCH // self._size, 1)
        for start in range(0, draws, step):
            scores = self._analyst.scores(self._residuals(min(step, draws - start), rng))
            hits += [np.all(scores <= row, axis=1).sum() for row in rows]
        return (hits / draws).reshape(limits.shape[:-1])


def _float_for_one(values: Array) -> float | Array:
    return float(values) if values.ndim == 0 else values


class KnownVariance(_Law):
    """The law of h when the noise variance is known: Lemma 1, Theorem 1 and their corollaries.

    In every method, the last axis of `h` runs over the cells, or is broadcast to them.

    >>> KnownVariance([[1, 0.5], [0.5, 1]], [[1, 0], [0, 1]], noise_var=0.25).ratios.round(9)
    array([0.25, 0.25])
    """

    def __init__(
        self,
        true_cov: ArrayLike,
        assumed_cov: ArrayLike,
        noise_var: float,
        g: float = 1,
        *,
        mean: ArrayLike = 0,
        threshold: ArrayLike | None = None,
    ) -> None:
        super().__init__(true_cov, assumed_cov, noise_var, g, (None, None), mean, threshold)

    def marginal_cdf(self, h: ArrayLike) -> Array:
        return marginal_cdf(self._points(h), self.ratios, self._scores.mean)

    def marginal_pdf(self, h: ArrayLike) -> Array:
        return marginal_pdf(self._points(h), self.ratios, self._scores.mean)

    def cdf(self, h: ArrayLike, draws: int = 200_000, seed: int = 0) -> float | Array:
        """The joint CDF.

        Up to 10 cells it is a quasi-random integral, to about 1e-5. For more it is the share of
        `draws` exact draws, with standard error sqrt(F (1 - F) / draws): by default under 0.0012.
        """
        limits = ndtri(self._points(h))
        if self._size > MOST_INTEGRATED:
            return _float_for_one(self._simulated_cdf(limits, draws, seed))
        from scipy.stats import multivariate_normal

        root = self._scores.root * np.sqrt(self.ratios)[:, None]
        standard = (limits - self._scores.mean) * np.sqrt(self.ratios)
        standard = standard.clip(-INFINITE_SCORE, INFINITE_SCORE)
        law = multivariate_normal(cov=root @ root.T, allow_singular=True, seed=seed)
        return _float_for_one(np.reshape(law.cdf(standard), limits.shape[:-1]).clip(0, 1))

    def logpdf(self, h: ArrayLike) -> float | Array:
        """The log of the joint density, for h strictly between 0 and 1."""
        z = ndtri(self._points(h))
        if np.isinf(z).any():
            raise InputError(
                "h holds exactly 0 or 1, where the density is not defined. Draws can round to "
                "those; kl_divergence avoids that by never forming h."
            )
        warn_if_singular(self._analyst.spectrum)
        rows = z.reshape(-1, self._size)
        heights = self._scores.log_density(rows) + np.sum(rows**2, axis=1) / 2
        return _float_for_one(heights.reshape(z.shape[:-1]))


class UnknownVariance(_Law):
    """The law of h under the normal-inverse-gamma prior: Theorem 2.

    `noise_var` is the true noise variance, which the analyst does not know. As in the paper, the
    prior covariance is g assumed_cov times the noise variance, so the g that matches the truth is
    1 / noise_var, not 1.

    The theorem's matrix C is right with powers +1/2 of diag B, where the paper prints -1/2. Its
    quadratic form then equals r'(I - A)r in the residuals r, which is what is computed.
    """

    def __init__(
        self,
        true_cov: ArrayLike,
        assumed_cov: ArrayLike,
        noise_var: float,
        g: float = 1,
        shape: float = 1,
        scale: float = 1,
        *,
        mean: ArrayLike = 0,
        threshold: ArrayLike | None = None,
    ) -> None:
        super().__init__(true_cov, assumed_cov, noise_var, g, (shape, scale), mean, threshold)

    def cdf(self, h: ArrayLike, draws: int = 200_000, seed: int = 0) -> float | Array:
        """The joint CDF, as the share of `draws` exact draws.

        Its standard error is sqrt(F (1 - F) / draws): by default under 0.0012.
        """
        points = self._points(h)
        inside = stdtrit(self._analyst.degrees_of_freedom, points)
        limits = np.select([points == 0, points == 1], [-np.inf, np.inf], inside)
        return _float_for_one(self._simulated_cdf(limits, draws, seed))
