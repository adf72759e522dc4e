"""The most probable parameters, and the curvature there."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.inference.parameters.ascent import ascend
from fieldfdr.inference.parameters.log_posterior import REACH, LogPosterior

WIDEST = 3.0
"""The largest sd in u that a flat direction is given."""


@dataclass(frozen=True, eq=False)
class Mode:
    u: Array
    spread: Array
    """The inverse of the curvature."""
    converged: bool
    pilot: str | None = None
    """What it was found on, if not on the full likelihood."""
    measured: bool = True
    """Whether `spread` is from differences, or only the search's own estimate."""


def find_mode(log_posterior: LogPosterior, near: Mode | None = None, costly: bool = False) -> Mode:
    """`near` is the mode of a like problem. For a rough one, the curvature is not measured."""
    brisk = costly or near is not None or log_posterior.problem.rough
    if not log_posterior.free:
        return Mode(log_posterior.start, np.zeros((0, 0)), converged=True)
    spread: Any = None
    if near is not None and np.isfinite(log_posterior(near.u)):
        u, spread = near.u, near.spread
    elif not np.isfinite((found := _best_start(log_posterior))[1]):
        raise InputError(
            f"Model {log_posterior.problem.model.label!r} cannot be evaluated on these data. "
            "Check any fixed parameters, or try a rougher kernel."
        )
    else:
        u = found[0]
    for _ in range(3):
        if brisk:
            u, spread, converged = ascend(log_posterior, u, WIDEST, spread)
            if converged and log_posterior.problem.rough:
                return Mode(u, spread, converged, measured=False)
        else:
            u = _summit(log_posterior, u)
        log_p, slope, spread = curvature(log_posterior, u)
        step = spread @ slope
        if log_posterior(u + step) > log_p:
            u = u + step
        if slope @ step < 0.5:
            return Mode(u, spread, converged=True)
    return Mode(u, spread, converged=False)


def _summit(log_posterior: LogPosterior, u: Array) -> Array:
    """The mode to many digits. Seeded draws are placed by it, so a named model's answer would
    otherwise move by its Monte Carlo error with any change to the search."""
    from scipy.optimize import minimize

    # Divided so, the curvature is near one, which is what the first steps assume.
    scale, log_p = max(len(log_posterior.problem.readings.values) / 20, 1.0), log_posterior(u)
    worst = -log_p + 10 * scale + abs(log_p)
    return minimize(
        lambda at: min(-log_posterior(at), worst) / scale,
        u,
        method="L-BFGS-B",
        bounds=[(start - REACH + 1, start + REACH - 1) for start in log_posterior.start],
        options={"eps": 1e-6, "ftol": 1e-9, "gtol": 0.02 / scale, "maxcor": 30, "maxiter": 100},
    ).x


def _best_start(log_posterior: LogPosterior) -> tuple[Array, float]:
    """Try each parameter's other starting values in turn."""
    best, log_p = log_posterior.start, log_posterior(log_posterior.start)
    for index in reversed(range(len(best))):
        for start in log_posterior.free[index].starts[1:]:
            trial = np.where(np.arange(len(best)) == index, start, best)
            trial_log_p = log_posterior(trial)
            if trial_log_p > log_p:
                best, log_p = trial, trial_log_p
    return best, log_p


def curvature(
    log_posterior: LogPosterior, u: Array, step: float = 0.02
) -> tuple[float, Array, Array]:
    """The log density at u, its slope and the inverse of its curvature, by differences."""
    moves = step * np.eye(len(u))
    log_p = log_posterior(u)

    def near(moves: Array) -> Array:
        return log_posterior.at(u + moves).clip(log_p - 1e4)

    up, down = near(moves), near(-moves)
    bend = 2 * log_p - up - down
    hessian, (i, j) = np.diag(bend), np.triu_indices(len(u), 1)
    both = 2 * log_p - near(moves[i] + moves[j]) - near(-moves[i] - moves[j])
    hessian[i, j] = hessian[j, i] = (both - bend[i] - bend[j]) / 2
    sizes, axes = np.linalg.eigh(hessian / step**2)
    spread = (axes / np.maximum(np.abs(sizes), WIDEST**-2)) @ axes.T
    return log_p, (up - down) / (2 * step), spread
