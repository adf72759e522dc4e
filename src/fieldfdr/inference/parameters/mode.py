"""The one search for the most probable parameters: Fisher scoring within a trust region."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data import subsets
from fieldfdr.errors import InputError
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.log_posterior import LogPosterior
from fieldfdr.inference.problem import Problem
from fieldfdr.plan import subset_for
from fieldfdr.solvers.protocol import Derivatives

WIDEST = 3.0
"""The largest sd in u that a flat direction is given."""

CLOSE = 0.005
"""The search ends when a full step would gain less log density: a tenth of an sd from the mode."""

CONVERGED = 0.5
"""A search that stalls where a step would gain this much is within one sd, and still counts."""

TRUST = {"initial_trust_radius": 1.5, "max_trust_radius": 4.0, "maxiter": 60, "gtol": 0.0}
"""The radii are in u, where a step of 1 changes a variance or a range by a factor of e."""


@dataclass(frozen=True, eq=False)
class Mode:
    u: Array
    covariance: Array
    """The inverse of the curvature."""
    converged: bool
    subset: str | None = None
    """What it was found on, in words, if that was not all the cells alone."""


def find_mode(problem: Problem, near: Mode | None = None) -> tuple[Problem, Mode]:
    """The problem, prepared for parameters like those found, and the mode. The search is short if
    it starts `near` the mode of a similar problem."""
    if problem.by_time or not (problem.free and problem.plan.search_subset):
        return problem, _search(log_posterior_for(problem), near)
    blocks = _subset(problem)
    on_subset = LogPosterior(problem.on_blocks(blocks))
    mode, share = _search(on_subset, near), sum(map(len, blocks)) / len(problem.readings.values)
    about = f"{len(blocks)} independent blocks with {share:.0%} of the cells"
    if problem.solver_kind.name == "vecchia" and problem.readings.layout.has_time:
        # Which cells are neighbours depends on the ranges, and those are known only now.
        problem = replace(problem, guess=on_subset.named(mode.u))
    if problem.plan.search_all:
        mode, about = _search(LogPosterior(problem), mode), f"{about}, then corrected on all cells"
    return problem, replace(mode, subset=about)


def _subset(problem: Problem) -> list[Array]:
    readings, (sites, times, count) = problem.readings, subset_for(problem.shape)
    return subsets.blocks(readings.layout, sites, times, count, True, readings.informative)


def _search(log_posterior: LogPosterior, near: Mode | None) -> Mode:
    from scipy.optimize import minimize

    size = len(log_posterior.free)
    if not size:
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

    def stop_when_close(intermediate_result: Any) -> None:
        if gain(intermediate_result.x) < CLOSE:
            raise StopIteration

    u = near.u if near and np.isfinite(at(*near.u)[0]) else _best_start(log_posterior)
    if not np.isfinite(at(*u)[0]):
        raise InputError(
            f"Model {log_posterior.problem.model.label!r} cannot be evaluated on these data. "
            "Check any fixed parameters, or try a rougher kernel."
        )
    if gain(u) >= CLOSE:
        u = minimize(
            lambda u: (-at(*u)[0], -at(*u)[1].slopes),
            u,
            method="trust-exact",
            jac=True,
            hess=lambda u: at(*u)[1].information,
            callback=stop_when_close,
            options=TRUST,
        ).x
    slopes, information = at(*u)[1]
    covariance, left = np.linalg.inv(information), gain(u)
    return Mode(u + (left < CLOSE) * covariance @ slopes, covariance, left < CONVERGED)


def floored(information: Array) -> Array:
    """With no direction so flat that its sd would pass `WIDEST`."""
    sizes, axes = np.linalg.eigh(information)
    return (axes * sizes.clip(WIDEST**-2)) @ axes.T


def _best_start(log_posterior: LogPosterior) -> Array:
    """Try each parameter's other starting values in turn, since there may be several modes."""
    best, [log_p] = log_posterior.start, log_posterior.at(log_posterior.start[None])
    for index, parameter in reversed(list(enumerate(log_posterior.free))):
        trials = np.tile(best, (len(parameter.starts), 1))
        trials[:, index] = parameter.starts
        heights = np.append(log_p, log_posterior.at(trials[1:]))
        best, log_p = trials[heights.argmax()], heights.max()
    return best
