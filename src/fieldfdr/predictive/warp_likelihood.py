"""The log likelihood of a warp, given a fit whose overall variance is left free."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, orth, solve_triangular

from fieldfdr.arrays import Array
from fieldfdr.data import subsets
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.propagated import PropagatedProblem
from fieldfdr.likelihood.censored import Censored
from fieldfdr.likelihood.readings import Readings
from fieldfdr.predictive.warp import Warp

PATCH, PATCHES = 400, 6
"""The warp is fitted on up to so many compact patches of so many cells: half as many where
the noise is known, since each warp then needs a new factor."""


@dataclass(frozen=True, eq=False)
class _Patch:
    cells: Array
    covariance: Array
    """Of all but the known noise."""
    basis: Array

    def whitener(
        self, scale: float = 1.0, noise: Array | float = 0.0
    ) -> tuple[Array, Array, float]:
        """K's Cholesky factor, the whitened basis of the mean, and REML's log determinant."""
        total = scale * self.covariance
        total.flat[:: len(total) + 1] += noise
        lower = cholesky(total.T, lower=True, overwrite_a=True, check_finite=False)
        basis, upper = np.linalg.qr(_whiten(lower, self.basis))
        return lower, basis, 2 * np.log(np.abs([*lower.diagonal(), *upper.diagonal()])).sum()


def _whiten(lower: Array, columns: Array) -> Array:
    return solve_triangular(lower, columns, lower=True, check_finite=False)


def _misfit(lower: Array, basis: Array, values: Array) -> float:
    white = _whiten(lower, values)
    return float(np.sum((white - basis @ (basis.T @ white)) ** 2))


class Profile:
    """For readings with no limits. Unless their noise is known, the variance has a closed form."""

    def __init__(self, readings: Readings, fitted: Posterior, anchors: Array) -> None:
        problem, point, layout = fitted.problem, fitted.point, readings.layout
        self.known = readings.known_var is not None and bool(readings.known_var.any())
        self.noise_var = point["noise_var"] if problem.replicated else math.inf
        covariance = problem.model.covariance(point, layout)
        even = problem.nugget(point) + problem.noise(point) * (readings.known_var is None)
        groups = subsets.patches(layout, PATCH, PATCHES // (1 + self.known))
        self.anchors, self.patches = anchors[np.concatenate(groups)], []
        for cells in groups:
            part = layout.take(cells)
            matrix = covariance.matrix(part, part)
            matrix += np.diag(even[cells] + 1e-8 * matrix.diagonal())
            self.patches.append(
                _Patch(cells, matrix / problem.priors.sd**2, orth(readings.design[cells]))
            )
        self.noise_var /= problem.priors.sd**2
        self.whiteners = [] if self.known else [patch.whitener() for patch in self.patches]
        cells = np.concatenate(groups)
        self.values, self.scatter = readings.values[cells], readings.scatter[cells]
        self.noise = (
            readings.known_var[cells] if readings.known_var is not None else 0 * even[cells]
        )
        self.counts = readings.count[cells] if problem.replicated else np.ones(len(cells))
        self.ends = np.cumsum([len(each) for each in groups])[:-1]
        self.sd = math.sqrt(readings.variance)

    def __call__(self, warp: Warp, log_scale: float) -> float:
        slope = warp.slope(self.anchors)
        # Divided by the slopes' geometric mean, as in Box and Cox (1964), the Jacobian is 1.
        unit = self.sd * np.exp(np.average(np.log(slope), weights=self.counts))
        warped = warp.forward(self.anchors) - warp.median + slope * (self.values - self.anchors)
        parts, slope = np.split(warped / unit, self.ends), slope / unit
        if self.known:
            total, noises = 0.0, np.split(self.noise * slope**2, self.ends)
            for patch, values, noise in zip(self.patches, parts, noises, strict=True):
                lower, basis, logdet = patch.whitener(math.exp(log_scale), noise)
                total += logdet + _misfit(lower, basis, values)
            return -total / 2
        misfit = np.sum(self.scatter * slope**2) / self.noise_var + sum(
            _misfit(lower, basis, values)
            for (lower, basis, _), values in zip(self.whiteners, parts, strict=True)
        )
        freedom = self.counts.sum() - sum(patch.basis.shape[1] for patch in self.patches)
        return -freedom / 2 * math.log(misfit)


class CensoredProfile:
    """By expectation propagation on a few small patches, each warp starting from the last."""

    known = True
    """The variance has no closed form, as where the noise is known."""

    def __init__(self, readings: Censored, fitted: Posterior, anchors: Array) -> None:
        layout, self.readings, self.anchors = readings.layout, readings, anchors
        # Limits alone do not show the scale, so the patches must hold some detected readings.
        groups = subsets.patches(layout, PATCH // PATCHES + 1, PATCHES, readings.detected)
        self.cells = np.sort(np.concatenate(groups))
        self.values, self.design = readings.values[self.cells], orth(readings.design[self.cells])
        self.problem, self.point = fitted.problem, fitted.estimate.values
        counts = readings.count if fitted.problem.replicated else 1
        self.counts = (readings.detected * counts)[self.cells]
        self.last: tuple[Array, Array] | None = None

    def __call__(self, warp: Warp, log_scale: float) -> float:
        problem, warped = (
            self.problem,
            self.readings.carried(warp.forward, warp.slope, self.anchors),
        )
        unit = math.sqrt(warped.variance * math.exp(log_scale)) / problem.priors.sd
        part = warped.take(self.cells)
        part = part.carried(
            lambda at: (at - warp.median) / unit, lambda at: 1 / unit + 0 * at, part.values
        )
        terms = tuple(map(str, range(self.design.shape[1])))
        part = replace(part, design=self.design, terms=terms)
        try:
            on_patches = PropagatedProblem(part, problem.model, problem.priors, {}, "dense")
            solved = on_patches.condition(self.point, self.last)
        except np.linalg.LinAlgError:
            return -1e6
        self.last = solved.values, solved.noise
        log_slope = np.average(np.log(warp.slope(self.anchors[self.cells])), weights=self.counts)
        jacobian = (self.counts.sum() - len(terms)) * (log_slope - math.log(unit))
        return float(solved.log_likelihood() + jacobian)
