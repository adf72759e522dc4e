"""The analyst's posterior: readings shrunk towards the prior mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, check_positive
from fieldfdr.theory.matrices import Spectrum, as_numbers


def null_prob(
    y: ArrayLike,
    cov: ArrayLike,
    noise_var: float | None = None,
    g: float = 1,
    *,
    shape: float | None = None,
    scale: float | None = None,
    mean: ArrayLike = 0,
    threshold: ArrayLike | None = None,
) -> Array:
    """The posterior probability that each true value is at or above the threshold.

    With `noise_var`, the prior covariance is g cov. With `shape` and `scale` instead, the noise
    variance is unknown, with that inverse gamma prior, and the prior covariance is g cov times
    the noise variance. So the g that matches a true covariance `cov` is then 1 / noise variance,
    not 1. The threshold is the prior mean unless given. `y` may have a row for each data set.

    >>> null_prob([-1.0, 0.0], [[1, 0], [0, 1]], noise_var=0.25).round(4).tolist()
    [0.0368, 0.5]
    """
    if (noise_var is None) == (shape is None and scale is None):
        raise InputError("Give either noise_var, or shape and scale for an unknown noise variance.")
    analyst = Analyst.of(Spectrum.of(cov, "cov"), noise_var, g, shape, scale, mean, threshold)
    readings = as_numbers(y, "y")
    if readings.shape[-1:] != analyst.mean.shape:
        raise InputError(f"y has shape {readings.shape}, but cov has size {len(analyst.mean)}.")
    return analyst.null_prob(readings - analyst.mean)


@dataclass(frozen=True, eq=False)
class Analyst:
    """The assumed model, which turns readings into null probabilities."""

    spectrum: Spectrum
    shrinkage: Array
    """For each eigenvalue v, the factor g v / (g v + noise_var) of the posterior mean."""
    noise_var: float
    """1 where it is unknown, as in Theorem 2's A."""
    prior: tuple[float, float] | None
    """The inverse gamma's shape and scale, where the noise variance is unknown."""
    mean: Array
    threshold: Array

    @classmethod
    def of(
        cls,
        spectrum: Spectrum,
        noise_var: float | None,
        g: float,
        shape: float | None = None,
        scale: float | None = None,
        mean: ArrayLike = 0,
        threshold: ArrayLike | None = None,
    ) -> "Analyst":
        check_positive("g", g)
        prior = None
        if shape is not None or scale is not None:
            prior, noise_var = (check_positive("shape", shape), check_positive("scale", scale)), 1
        noise = check_positive("noise_var", noise_var)
        centre = _per_cell(mean, "mean", len(spectrum))
        edge = centre if threshold is None else _per_cell(threshold, "threshold", len(spectrum))
        shrinkage = g * spectrum.values / (g * spectrum.values + noise)
        return cls(spectrum, shrinkage, noise, prior, centre, edge)

    @cached_property
    def smoother(self) -> Array:
        return self.spectrum.matrix(self.shrinkage)

    @cached_property
    def sd(self) -> Array:
        """The root of the diagonal of the paper's A."""
        return np.sqrt(self.noise_var * self.smoother.diagonal())

    def scores(self, residuals: Array) -> Array:
        """The Gaussian or t quantile of h, which keeps its digits where h rounds to 0 or 1."""
        shrunk = residuals @ self.smoother
        scores = (self.mean - self.threshold + shrunk) / self.sd
        if self.prior is None:
            return scores
        quadratic_form = np.sum(residuals * (residuals - shrunk), axis=-1, keepdims=True)
        return scores * np.sqrt(self.degrees_of_freedom / (2 * self.prior[1] + quadratic_form))

    @property
    def degrees_of_freedom(self) -> float:
        return np.inf if self.prior is None else len(self.mean) + 2 * self.prior[0]

    def null_prob(self, residuals: Array) -> Array:
        scores = self.scores(residuals)
        return ndtr(scores) if self.prior is None else stdtr(self.degrees_of_freedom, scores)


def _per_cell(given: ArrayLike, name: str, size: int) -> Array:
    array = as_numbers(given, name)
    if array.shape not in ((), (size,)):
        raise InputError(
            f"{name} must be one number or {size} of them; its shape is {array.shape}."
        )
    return np.broadcast_to(array, size)
