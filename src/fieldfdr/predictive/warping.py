"""Fit a warp and a covariance together, each in turn with the other held still.

A fitted noise is even on the warped scale, unless it is taken as additive. That, like a known one,
belongs to the data's scale, and comes across by expectation propagation; among censored readings,
to first order.
"""

import math
from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.priors import Priors
from fieldfdr.data.layout import declared_fields
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.mode import find_mode
from fieldfdr.inference.posterior import Posterior, fit_at, fit_point
from fieldfdr.inference.problem import Problem
from fieldfdr.inference.propagation import PseudoProblem, propagate
from fieldfdr.likelihood.censored import Censored
from fieldfdr.likelihood.readings import Readings
from fieldfdr.predictive.warp import UnwarpedNoise, Warp, span_of
from fieldfdr.predictive.warp_likelihood import CensoredProfile, Profile

PRIOR_SDS = np.array([2.0, 1.5])
"""Of the centre from the median, and of the log of the width, both in sds of the readings."""
NARROWEST = 0.15
"""The least width, in sds. Without one, tied readings would draw the curve into a step."""
AIC_PENALTY = 2.0
"""The gain in log likelihood that pays for two parameters, by Akaike's criterion."""
STRAIGHT = 8.0
"""The log of a width at which the curve has no bend left."""
ROUNDS = 3
"""The most turns that the warp and the covariance each take. Two are usual."""
WIDENING = 2.0
"""The most by which a pseudo-reading's variance may pass the first-order one."""


class _Family:
    """The warps of one set of readings, by unbounded parameters u."""

    def __init__(self, readings: Readings) -> None:
        values = span_of(readings)
        self.sd = math.sqrt(readings.variance)
        self.fixed = float(np.median(values)), float(values.min()), float(values.max())
        # A bend sharper than the noise cannot be seen, and would spoil its linearisation.
        noise = 0.0 if readings.known_var is None else math.sqrt(np.median(readings.known_var))
        self.narrowest = max(NARROWEST * self.sd, 2 * noise)

    def __call__(self, u: Array) -> Warp:
        width = self.narrowest + self.sd * math.exp(u[1])
        return Warp(self.fixed[0] + self.sd * float(u[0]), width, *self.fixed)

    def improve(self, profile: Profile | CensoredProfile, u: Array) -> tuple[Array, float]:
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
    problem, readings, noisy = plain.problem, plain.problem.readings, _noisy(plain.problem)
    if noisy and not (insist or problem.plan.warp_noise):
        return None
    family, u = _Family(readings), np.array([0, STRAIGHT, 0])
    anchors = plain.field.means[0] if noisy else readings.values
    warp, fitted = None, plain
    for _ in range(ROUNDS):
        profile = (
            CensoredProfile(readings, fitted, anchors)
            if isinstance(readings, Censored)
            else Profile(readings, fitted, anchors)
        )
        u, gain = family.improve(profile, u)
        if gain < AIC_PENALTY and (warp or not insist):
            break
        warp = family(u)
        warped, extra = _first_order(problem, warp, anchors)
        fitted = fit_point(warped, fitted.estimate.mode)
        if noisy:
            anchors = np.where(fitted.noise, warp.back(fitted.field.means[0]), anchors)
    if warp is None:
        return None
    if noisy:
        warped = on_warped_scale(problem, warp, fitted.estimate.values)[0]
        mode = find_mode(warped, fitted.estimate.mode)
        values = log_posterior_for(warped).centre(mode.u)
        warped, extra, warnings = on_warped_scale(problem, warp, values)
        fitted = fit_at(warped, mode, warnings)
    fitted = replace(fitted, extra=fitted.extra + extra)
    return (warp, fitted) if insist or fitted.score > plain.score else None


def with_known_noise(problem: Problem, values: Values) -> Problem:
    """The problem with this noise taken as known, so that a warp leaves it on the data's scale."""
    readings = problem.readings.as_pseudo(problem.readings.values, problem.noise(values).copy())
    return problem.like(readings, {**problem.fixed, "nugget_var": 0.0})


def fit_with_known_noise(plain: Posterior) -> Posterior:
    problem, mode = plain.problem, plain.estimate.mode
    rest = slice(int("noise_var" not in problem.fixed), None)  # The noise comes first.
    mode = replace(mode, u=mode.u[rest], covariance=mode.covariance[rest, rest])
    return fit_at(with_known_noise(problem, plain.point), mode)


def on_warped_scale(
    problem: Problem, warp: Warp, values: Values, priors: Priors | None = None
) -> tuple[Problem, Array, list[str]]:
    """The problem on the warped scale at these parameters; what each cell adds to its log density
    there, to make it a density on the data's scale; and warnings. `priors` are those on the warped
    scale, if they are not to follow from these readings."""
    readings = problem.readings
    warped, jacobian = _first_order(problem, warp, readings.values, priors)
    if not _noisy(problem):
        return warped, jacobian, []
    assert readings.known_var is not None
    noisy = readings.known_var > 0
    anchors = np.where(noisy, warp.back(warped.condition(values).means), readings.values)
    uneven = replace(
        PseudoProblem(**declared_fields(warped)),
        readings=warp.carry(readings, anchors),
        log_density=UnwarpedNoise(warp, readings.values, readings.known_var),
    )
    pseudo, extra, converged = propagate(uneven, values, WIDENING * uneven.noise(values))
    warnings = ["expectation propagation did not converge; treat it with caution"] * (not converged)
    return replace(uneven, readings=pseudo), np.where(noisy, extra, jacobian), warnings


def _noisy(problem: Problem) -> bool:
    """Whether measurements have a known noise, which belongs to the data's own scale."""
    known = problem.readings.known_var
    return problem.readings.gaussian and known is not None and bool(known.any())


def _first_order(
    problem: Problem, warp: Warp, anchors: Array, priors: Priors | None = None
) -> tuple[Problem, Array]:
    """The problem on the warped scale, and the log of each cell's Jacobian. Any known noise is
    stretched alike in every cell, which keeps the quick solvers for equal noise."""
    given, slope = problem.readings, warp.slope(anchors)
    readings = warp.carry(given, anchors)
    if given.gaussian and given.known_var is not None:
        readings = replace(readings, known_var=given.known_var * np.mean(slope**2))
    priors = priors or replace(problem.priors, sd=math.sqrt(readings.variance))
    jacobian = np.log(slope) * ~given.limited
    if problem.replicated:  # The replicates' terms are relative to each scale's own sd.
        jacobian += (given.count - 1) * (jacobian - math.log(priors.sd / problem.priors.sd))
    return replace(problem, readings=readings, priors=priors), jacobian
