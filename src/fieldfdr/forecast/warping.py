"""Fit a warp and a covariance together, each in turn with the other held still.

A fitted noise is even on the warped scale, unless it is taken as additive. That, like a known one,
belongs to the data's scale, and comes across by expectation propagation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, orth, solve_triangular

from fieldfdr.arrays import Array
from fieldfdr.data.layout import own_fields
from fieldfdr.errors import InputError
from fieldfdr.forecast.warp import UnwarpedNoise, Warp
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.mode import Mode
from fieldfdr.inference.parameters.staged import QUICK
from fieldfdr.inference.posing import SLOW_SOLVE
from fieldfdr.inference.posterior import Posterior, fit_at, fit_point
from fieldfdr.inference.problem import Problem, priors_for
from fieldfdr.inference.propagation import PseudoProblem, propagate
from fieldfdr.likelihood.readings import Readings

PRIOR_SDS = np.array([2.0, 1.5])
"""Of the centre from the median, and of the log of the width, both in sds of the readings."""
NARROWEST = 0.5
"""The least width, in sds. Without one, tied readings would draw the curve into a step."""
WORTH = 2.0
"""The gain in log likelihood that pays for two parameters, by Akaike's criterion."""
STRAIGHT = 8.0
"""The log of a width at which the curve has no bend left."""
ROUNDS = 3
WIDENING = 2.0
"""The most by which a pseudo-reading's variance may pass the first-order one."""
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


class _Profile:
    """The log likelihood of a warp, given a fit whose overall variance is left free."""

    def __init__(self, readings: Readings, fitted: Posterior, anchors: Array) -> None:
        problem, point, layout = fitted.problem, fitted.point, readings.layout
        self.known = readings.known_var is not None and bool(readings.known_var.any())
        self.noise_var = point["noise_var"] if problem.replicated else math.inf
        covariance = problem.model.covariance(point, layout)
        even = problem.nugget(point) + problem.noise(point) * (readings.known_var is None)
        count = min(round(len(layout) / PATCH), PATCHES // (1 + self.known))
        centres = np.linspace(0, len(layout), 2 * count + 1)[1::2].astype(int)
        groups = (
            [layout.patch(at, PATCH) for at in centres] if count > 1 else [np.arange(len(even))]
        )
        used = np.unique(np.concatenate(groups))
        self.anchors, self.patches = anchors[np.concatenate(groups)], []
        self.repeats = sum(map(len, groups)) / len(used)  # patches may overlap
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
            return -total / 2 / self.repeats
        misfit = np.sum(self.scatter * slope**2) / self.noise_var + sum(
            _misfit(lower, basis, values)
            for (lower, basis, _), values in zip(self.whiteners, parts, strict=True)
        )
        freedom = self.counts.sum() - sum(patch.basis.shape[1] for patch in self.patches)
        return -freedom / 2 * math.log(misfit) / self.repeats


class _Family:
    """The warps of one set of readings, by unbounded parameters u."""

    def __init__(self, readings: Readings) -> None:
        self.sd, values = math.sqrt(readings.variance), readings.values
        self.fixed = float(np.median(values)), float(values.min()), float(values.max())
        # A bend sharper than the noise cannot be seen, and would spoil its linearisation.
        noise = 0.0 if readings.known_var is None else math.sqrt(np.median(readings.known_var))
        self.narrowest = max(NARROWEST * self.sd, noise)

    def __call__(self, u: Array) -> Warp:
        width = self.narrowest + self.sd * math.exp(u[1])
        return Warp(self.fixed[0] + self.sd * float(u[0]), width, *self.fixed)

    def improve(self, profile: _Profile, u: Array) -> tuple[Array, float]:
        """The most probable u, with the log of the variance's scale, and the likelihood gained."""
        from scipy.optimize import minimize

        size = math.sqrt(len(profile.values))
        free = slice(3 if profile.known else 2)

        def loss(at: Array) -> float:
            return (np.sum((at[:2] / PRIOR_SDS) ** 2) / 2 - profile(self(at), at[-1])) / size

        options = {"eps": 1e-6, "ftol": 0, "gtol": 0.02 / size, "maxiter": 30}
        start = np.append(u[:2].clip(-8, 1), 0)[free] if u[1] == STRAIGHT else u[free]
        best = minimize(
            loss, start, method="L-BFGS-B", bounds=[(-8, 8)] * len(start), options=options
        )
        before = max(profile(self(u), scale) for scale in {0.0, u[2]})
        return np.append(best.x, 0)[:3], profile(self(best.x), best.x[-1]) - before


def fit_warped(plain: Posterior, insist: bool = False) -> tuple[Warp, Posterior] | None:
    """A warp and the fit on its scale, if that is better than the plain fit or `insist` is set."""
    readings, known = plain.problem.readings, plain.problem.readings.known_var
    family, u = _Family(readings), np.array([0, STRAIGHT, 0])
    noisy = known is not None and bool(known.any())
    anchors = plain.field.means[0] if noisy else readings.values
    warp, fitted = None, plain
    for _ in range(ROUNDS):
        u, gain = family.improve(_Profile(readings, fitted, anchors), u)
        if gain < WORTH and (warp or not insist):
            break
        warp = family(u)
        fitted = _refit(plain.problem, warp, anchors, fitted.mode)
        if noisy:
            anchors = np.where(
                fitted.problem.noise(fitted.point), warp.back(fitted.field.means[0]), anchors
            )
    if warp is None:
        return None
    if noisy:
        uneven = replace(
            PseudoProblem(**own_fields(fitted.problem)), readings=warp.carry(readings, anchors)
        )
        if not insist and not _affordable(uneven):
            return None
        fitted = _propagated(readings, warp, uneven, fitted)
    return (warp, fitted) if insist or fitted.score > plain.score else None


def with_known_noise(plain: Posterior) -> Posterior:
    """The same fit with its noise taken as known, so that a warp leaves it on the data's scale."""
    problem = plain.problem
    readings = problem.readings.as_pseudo(
        problem.readings.values, problem.noise(plain.point).copy()
    )
    known = problem.like(readings, {**problem.fixed, "nugget_var": 0.0})
    rest = slice(int("noise_var" not in problem.fixed), None)  # the noise comes first
    mode = replace(plain.mode, u=plain.mode.u[rest], spread=plain.mode.spread[rest, rest])
    values = {name: at for name, at in plain.nodes[0].items() if name != "noise_var"}
    return fit_at(known, mode, values | {"nugget_var": 0.0})


def _refit(plain: Problem, warp: Warp, anchors: Array, near: Mode) -> Posterior:
    """The fit on the warped scale, with scores that are densities on the data's. Any known noise is
    stretched alike in every cell, which keeps the quick solvers for equal noise."""
    own, slope = plain.readings, warp.slope(anchors)
    readings = warp.carry(own, anchors)
    if own.known_var is not None:
        readings = replace(readings, known_var=own.known_var * np.mean(slope**2))
    priors, jacobian = priors_for(readings, plain.priors.paper), np.log(slope)
    if plain.replicated:  # their terms are relative to each scale's own sd
        jacobian += (own.count - 1) * (jacobian - math.log(priors.sd / plain.priors.sd))
    fitted = fit_point(replace(plain, readings=readings, priors=priors), near)
    return replace(fitted, extra=fitted.extra + jacobian)


def _affordable(problem: Problem) -> bool:
    try:
        return problem.cost.posterior < SLOW_SOLVE
    except InputError:
        return False


def _propagated(own: Readings, warp: Warp, problem: PseudoProblem, even: Posterior) -> Posterior:
    """The fit with the known noise where it belongs, on the data's scale."""
    assert own.known_var is not None
    noisy = own.known_var > 0
    problem = replace(problem, log_density=UnwarpedNoise(warp, own.values, own.known_var))
    mode = replace(even.mode, pilot="the readings, with their noise evened out on the warped scale")
    values, widest = even.nodes[0], WIDENING * problem.noise(even.point)
    if log_posterior_for(problem).seconds < QUICK / 3:
        problem = replace(problem, readings=propagate(problem, values, widest)[0])
        refitted = fit_point(problem, even.mode)
        mode, values = refitted.mode, refitted.nodes[0]
    readings, extra, settled = propagate(problem, values, widest)
    fitted = fit_at(replace(problem, readings=readings), mode, values)
    unsettled = (
        () if settled else ("expectation propagation did not converge; treat it with caution",)
    )
    extra = np.where(noisy, extra, np.log(warp.slope(own.values)))
    return replace(fitted, extra=extra, warnings=fitted.warnings + unsettled)
