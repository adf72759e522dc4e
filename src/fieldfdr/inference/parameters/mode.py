"""The one search for the most probable parameters: Fisher scoring within a trust region."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.log_posterior import LogPosterior
from fieldfdr.inference.problem import Problem
from fieldfdr.solvers.protocol import Derivatives

WIDEST = 3.0
"""The largest sd in u that a flat direction is given."""

CLOSE = {True: 0.005, False: 0.08}
"""The search takes its last step when that would gain less log density. The step is then a tenth of
an sd for a named model, and four tenths for an automatic candidate."""

NEAR = 1.0
"""The same for a search whose result is only the start of another."""

MIRROR_GAP = 40.0
"""A mirror image of the mode is searched from if its log density is at most so much lower."""

CONVERGED = 0.5
"""A search that stalls where a step would gain this much is within one sd, and still counts."""

SECANT_SDS, SECANT_RATIO = 3.0, 0.3
"""A step corrects the curvature if it is under so many sds, and leaves this share of it."""

TRUST = {"initial_trust_radius": 1.5, "max_trust_radius": 4.0, "maxiter": 60, "gtol": 0.0}
"""The radii are in u, where a step of 1 changes a variance or a range by a factor of e."""


@dataclass(frozen=True, eq=False)
class Mode:
    u: Array
    covariance: Array
    """The inverse of the curvature."""
    converged: bool
    log_density: float = 0.0
    subset: str | None = None
    """What it was found on, in words, if that was not all the cells alone."""

    @property
    def log_mass(self) -> float:
        """That of the posterior around it, by Laplace's method and up to a constant."""
        return self.log_density + float(np.linalg.slogdet(self.covariance)[1]) / 2


def find_mode(problem: Problem, near: Mode | None = None) -> Mode:
    """The search is short if it starts `near` the mode of a similar problem. On a subset, the first
    and longest steps need only a few of its blocks, unless they decide between two modes."""
    if near is None and problem.thinned is not problem and problem.model.mirror is None:
        near = _search(log_posterior_for(problem.thinned), None, NEAR)
    log_posterior, close = log_posterior_for(problem), CLOSE[problem.thorough]
    mode = _search(log_posterior, near.u if near else None, close)
    # A subset's blocks are too short to show a slow part, so they cannot judge between modes.
    image = None if problem.subset else log_posterior.mirrored(mode.u)
    if image is None or log_posterior.at(image[None])[0] < mode.log_density - MIRROR_GAP:
        return mode
    return max(mode, _search(log_posterior, image, close), key=lambda each: each.log_mass)


def _search(log_posterior: LogPosterior, start: Array | None, close: float) -> Mode:
    from scipy.optimize import minimize

    if not (size := len(log_posterior.free)):
        return Mode(log_posterior.start, np.zeros((0, 0)), converged=True)

    @cache
    def at(*u: float) -> tuple[float, Derivatives]:
        found = log_posterior.derivatives(np.array(u))
        if found is None:
            return -np.inf, Derivatives(np.zeros(size), np.eye(size))
        log_p, (slopes, information) = found
        return log_p, Derivatives(slopes, floored(information))

    def gain(u: Array) -> float:
        slopes, information = at(*u)[1]
        return float(slopes @ np.linalg.solve(information, slopes) / 2)

    visited: list[Array] = []

    def curvature(u: Array) -> Array:
        visited.append(u.copy())
        step, (slopes, information) = u - visited[-2:][0], at(*u)[1]
        return _secant(information, step, at(*visited[-2:][0])[1].slopes - slopes)

    def stop_when_close(intermediate_result: Any) -> None:
        if gain(intermediate_result.x) < close:
            raise StopIteration

    u = start if start is not None and np.isfinite(at(*start)[0]) else _best_start(log_posterior)
    if not np.isfinite(at(*u)[0]):
        raise InputError(
            f"Model {log_posterior.problem.model.label!r} cannot be evaluated on these data. "
            "Check any fixed parameters, or try a rougher kernel."
        )
    if gain(u) >= close:
        u = minimize(
            lambda u: (-at(*u)[0], -at(*u)[1].slopes),
            u,
            method="trust-exact",
            jac=True,
            hess=curvature,
            callback=stop_when_close,
            options=TRUST,
        ).x
    slopes, information = at(*u)[1]
    covariance, left = np.linalg.inv(information), gain(u)
    return Mode(u + (left < close) * covariance @ slopes, covariance, left < CONVERGED, at(*u)[0])


def _secant(information: Array, step: Array, fall: Array) -> Array:
    """The BFGS update by the last step and the `fall` in slope over it. Where a model is wrong the
    information is not the curvature, and plain scoring would zigzag. A long step says too little of
    the curvature at its end."""
    expected = information @ step
    if not 0 < SECANT_RATIO * (length := step @ expected) < step @ fall or length > SECANT_SDS**2:
        return information
    return (
        information + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / length
    )


def floored(information: Array) -> Array:
    """With no direction so flat that its sd would pass `WIDEST`."""
    sizes, axes = np.linalg.eigh(information)
    return (axes * sizes.clip(WIDEST**-2)) @ axes.T


def _best_start(log_posterior: LogPosterior) -> Array:
    """Try each parameter's other starting values in turn, since there may be several modes."""
    best, [log_p] = log_posterior.start, log_posterior.at(log_posterior.start[None])
    for index, parameter in reversed(list(enumerate(log_posterior.free))):
        trials = np.tile(best, (len(parameter.starts), 1))
        trials[1:, index] = parameter.starts[1:]
        heights = np.append(log_p, log_posterior.at(trials[1:]))
        best, log_p = trials[heights.argmax()], heights.max()
    return best
