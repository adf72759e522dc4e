"""The most probable parameters, and the curvature there."""

import itertools
from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.inference.target import REACH, Target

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


def find_mode(target: Target) -> Mode:
    from scipy.optimize import minimize

    if not target.free:
        return Mode(target.start, np.zeros((0, 0)), converged=True)
    u, height = _best_start(target)
    if not np.isfinite(height):
        raise InputError(
            f"Model {target.problem.model.label!r} cannot be evaluated on these data. Check any "
            "fixed parameters, or try a rougher kernel."
        )
    # Divided so, the curvature is near one, which is what the first steps assume.
    scale = max(len(target.problem.readings.values) / 20, 1.0)
    worst = -height + 10 * scale + abs(height)
    for _ in range(3):
        u = minimize(
            lambda at: min(-target.log_density(at), worst) / scale,
            u,
            method="L-BFGS-B",
            bounds=[(start - REACH + 1, start + REACH - 1) for start in target.start],
            options={"eps": 1e-6, "ftol": 1e-9, "gtol": 0.02 / scale, "maxcor": 30, "maxiter": 100},
        ).x
        height, slope, spread = curvature(target, u)
        step = spread @ slope
        if target.log_density(u + step) > height:
            u = u + step
        if slope @ step < 0.5:
            return Mode(u, spread, converged=True)
    return Mode(u, spread, converged=False)


def _best_start(target: Target) -> tuple[Array, float]:
    """Try each parameter's other starting values in turn."""
    best, height = target.start, target.log_density(target.start)
    for index in reversed(range(len(best))):
        for start in target.free[index].starts[1:]:
            trial = np.where(np.arange(len(best)) == index, start, best)
            trial_height = target.log_density(trial)
            if trial_height > height:
                best, height = trial, trial_height
    return best, height


def curvature(target: Target, u: Array, step: float = 0.02) -> tuple[float, Array, Array]:
    """The log density at u, its slope and the inverse of its curvature, by differences."""
    moves = step * np.eye(len(u))
    height = target.log_density(u)

    def near(move: Array) -> float:
        return max(target.log_density(u + move), height - 1e4)

    up, down = (np.array([near(sign * move) for move in moves]) for sign in (1, -1))
    bend = 2 * height - up - down
    hessian = np.diag(bend)
    for i, j in itertools.combinations(range(len(u)), 2):
        both = 2 * height - near(moves[i] + moves[j]) - near(-moves[i] - moves[j])
        hessian[i, j] = hessian[j, i] = (both - bend[i] - bend[j]) / 2
    sizes, axes = np.linalg.eigh(hessian / step**2)
    spread = (axes / np.maximum(np.abs(sizes), WIDEST**-2)) @ axes.T
    return height, (up - down) / (2 * step), spread
