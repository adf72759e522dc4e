"""Expectation propagation (Minka 2001): Gaussian pseudo-readings for a likelihood that is not.

Each is chosen so that, with the other cells' forecast of its cell (the cavity), it gives the mean
and variance that the true likelihood would. All cells are updated at once, with damping, so a sweep
needs only one solve and the diagonal of the inverse.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.inference.problem import Problem
from fieldfdr.likelihood.readings import Readings

DAMPING = 0.7
"""The share of each update that is taken. Undamped parallel updates can oscillate."""
SWEEPS, SETTLED = 40, 0.005
"""Sweeps end when no posterior mean would move by more than so many of its sds."""
WEAKEST = 0.01
"""The least precision of a pseudo-reading, over its cavity's. The solvers need it positive."""
_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(15)

LogDensity = Callable[[Array], Array]
"""Each cell's log likelihood at true values whose last axis is the cells."""


class PseudoProblem(Problem):
    """One whose noise variances will change, so that no solver may count on two being equal."""

    @property
    def pattern(self) -> Array:
        return np.arange(len(self.readings.values))


def propagate(
    problem: PseudoProblem, values: Values, log_density: LogDensity
) -> tuple[Readings, Array, bool]:
    """The pseudo-readings, starting from the problem's own; what each cell's true log density has
    beyond that of its pseudo-reading; and whether they settled. Exact readings stay as they are."""
    pseudo, noise = problem.readings.values, problem.noise(values)
    noisy, settled = noise > 0, False
    for _ in range(SWEEPS):
        errors, total = problem.condition_on(values, pseudo, noise).leave_one_out()
        errors, total = np.nan_to_num(errors), np.where(np.isnan(total), 1e6 * noise.max(), total)
        own = np.where(noisy, noise, total)
        mean, cavity = pseudo - errors, np.maximum(total - noise, 1e-9 * total)
        # Quadrature on the present posterior, weighted by the true likelihood over the pseudo one.
        variance = cavity * own / (cavity + own)
        centre = mean + variance / own * errors
        steps = _POINTS[:, None] * np.sqrt(variance)
        ratio = np.where(noisy, log_density(centre + steps), 0) - _log_normal(
            centre + steps - pseudo, own
        )
        weights = _MASSES[:, None] * np.exp(ratio - ratio.max(axis=0))
        extra = np.where(noisy, np.log(weights.sum(axis=0) / _MASSES.sum()) + ratio.max(axis=0), 0)
        weights /= weights.sum(axis=0)
        shift = np.sum(weights * steps, axis=0)
        tilted = np.maximum(np.sum(weights * (steps - shift) ** 2, axis=0), variance / 16)

        precision = np.maximum(1 / tilted - 1 / cavity, WEAKEST / cavity)
        wanted = mean + (centre + shift - mean) * (1 + 1 / (precision * cavity))
        if settled := bool(np.abs(shift / np.sqrt(variance))[noisy].max() < SETTLED):
            break
        damped = DAMPING * precision + (1 - DAMPING) / own
        pseudo = np.where(noisy, pseudo + DAMPING * precision / damped * (wanted - pseudo), pseudo)
        noise = np.where(noisy, 1 / damped, 0)
    return replace(problem.readings, values=pseudo, known_var=noise), extra, settled


def _log_normal(apart: Array, variance: Array) -> Array:
    return -(apart**2 / variance + np.log(2 * np.pi * variance)) / 2
