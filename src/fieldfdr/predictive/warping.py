"""Fit a warp and a covariance together, each in turn with the other held still.

A fitted noise is even on the warped scale, unless it is taken as additive. That, like a known one,
belongs to the data's scale, and comes across by expectation propagation; among censored readings,
to first order.
"""

import math
from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import own_fields
from fieldfdr.errors import InputError
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.mode import Mode
from fieldfdr.inference.parameters.staged import QUICK
from fieldfdr.inference.posing import SLOW_SOLVE
from fieldfdr.inference.posterior import Posterior, fit_at, fit_point
from fieldfdr.inference.problem import Problem, priors_for
from fieldfdr.inference.propagation import PseudoProblem, propagate
from fieldfdr.likelihood.censored import Censored
from fieldfdr.likelihood.readings import Readings
from fieldfdr.predictive.warp import UnwarpedNoise, Warp
from fieldfdr.predictive.warp_likelihood import CensoredProfile, Profile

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


class _Family:
    """The warps of one set of readings, by unbounded parameters u."""

    def __init__(self, readings: Readings) -> None:
        values = readings.values.clip(readings.written.min(), readings.written.max())
        self.sd = math.sqrt(readings.variance)
        self.fixed = float(np.median(values)), float(values.min()), float(values.max())
        # A bend sharper than the noise cannot be seen, and would spoil its linearisation.
        noise = 0.0 if readings.known_var is None else math.sqrt(np.median(readings.known_var))
        self.narrowest = max(NARROWEST * self.sd, noise)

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
    readings, known = plain.problem.readings, plain.problem.readings.known_var
    family, u = _Family(readings), np.array([0, STRAIGHT, 0])
    noisy = readings.gaussian and known is not None and bool(known.any())
    if noisy and plain.problem.portable:  # propagation would take a dozen solves of every tile
        return None
    anchors = plain.field.means[0] if noisy else readings.values
    warp, fitted = None, plain
    for _ in range(ROUNDS):
        profile = (
            CensoredProfile(readings, fitted, anchors)
            if isinstance(readings, Censored)
            else Profile(readings, fitted, anchors)
        )
        u, gain = family.improve(profile, u)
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
    if own.gaussian and own.known_var is not None:
        readings = replace(readings, known_var=own.known_var * np.mean(slope**2))
    priors, jacobian = priors_for(readings, plain.priors.paper), np.log(slope) * ~own.limited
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
