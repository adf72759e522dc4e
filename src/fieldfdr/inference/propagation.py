"""Expectation propagation (Minka 2001): Gaussian pseudo-readings for a likelihood that is not.

Each is chosen so that, with the other cells' forecast of its cell (the cavity), it gives the mean
and variance that the true likelihood would. All cells are updated at once, with damping, so a sweep
needs only one solve and the diagonal of the inverse.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.inference.problem import LogDensity, Problem
from fieldfdr.likelihood.readings import Readings

DAMPING = 0.7
"""The share of each update that is taken. Undamped parallel updates can oscillate."""
SWEEPS, SETTLED = 40, 0.01
"""Sweeps end when no posterior mean would move by more than so many of its sds."""
_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(15)


class PseudoProblem(Problem):
    """One whose noise variances will change, so that no solver may count on two being equal."""

    @property
    def pattern(self) -> Array:
        return np.arange(len(self.readings.values))


class Tilted(NamedTuple):
    """A Gaussian forecast times the true likelihood."""

    extra: Array
    """The log of its mass, over what the pseudo-reading would give."""
    mean: Array
    variance: Array


def tilt(
    mean: Array, variance: Array, pseudo: Array, noise: Array, log_density: LogDensity
) -> Tilted:
    """By quadrature on the posterior that the pseudo-reading gives. Exact readings stay so."""
    noisy = noise > 0
    own = np.where(noisy, noise, variance)
    spread = variance * own / (variance + own)
    centre, steps = mean + spread / own * (pseudo - mean), _POINTS[:, None] * np.sqrt(spread)
    ratio = np.where(
        noisy, log_density(centre + steps) - _log_normal(centre + steps - pseudo, own), 0
    )
    weights = _MASSES[:, None] * np.exp(ratio - ratio.max(axis=0))
    extra = np.log(weights.sum(axis=0) / _MASSES.sum()) + ratio.max(axis=0)
    weights /= weights.sum(axis=0)
    shift = np.sum(weights * steps, axis=0)
    # The points cannot resolve a much narrower peak.
    spread = np.maximum(np.sum(weights * (steps - shift) ** 2, axis=0), spread / 16)
    return Tilted(extra, np.where(noisy, centre + shift, pseudo), spread * noisy)


def propagate(
    problem: PseudoProblem, values: Values, widest: Array
) -> tuple[Readings, Array, bool]:
    """The pseudo-readings, starting from the problem's own; what each cell's true log density has
    beyond that of its pseudo-reading; and whether they settled.

    No variance is let past `widest`. The solvers need them finite, and where a likelihood is not
    log-concave a pseudo-reading would otherwise stray far from anything that was read.
    """
    assert problem.log_density is not None
    pseudo, noise = problem.readings.values.copy(), problem.noise(values).copy()
    noisy, settled = np.flatnonzero(noise), False
    for _ in range(SWEEPS):
        errors, total = problem.condition_on(values, pseudo, noise).leave_one_out()
        errors, total = np.nan_to_num(errors), np.where(np.isnan(total), 1e6 * noise.max(), total)
        mean, cavity = pseudo - errors, np.maximum(total - noise, 1e-9 * total)
        extra, *moments = tilt(mean, cavity, pseudo, noise, problem.log_density)
        now, centre, variance, mean, cavity = (
            each[noisy] for each in (pseudo - noise / total * errors, *moments, mean, cavity)
        )
        if settled := bool(np.max(np.abs(centre - now) / np.sqrt(variance)) < SETTLED):
            break
        precision = np.maximum(1 / variance - 1 / cavity, 1 / widest[noisy])
        wanted = mean + (centre - mean) * (1 + 1 / (precision * cavity))
        damped = DAMPING * precision + (1 - DAMPING) / noise[noisy]
        pseudo[noisy] += DAMPING * precision / damped * (wanted - pseudo[noisy])
        noise[noisy] = 1 / damped
    return replace(problem.readings, values=pseudo, known_var=noise), extra, settled


def _log_normal(apart: Array, variance: Array) -> Array:
    return -(apart**2 / variance + np.log(2 * np.pi * variance)) / 2
