"""Expectation propagation (Minka 2001): Gaussian pseudo-readings for a likelihood that is not.

Each is chosen so that, with the other cells' prediction of its cell (the cavity), it gives the mean
and variance that the true likelihood would. All cells are updated at once, with damping, so a sweep
needs only one solve and the diagonal of the inverse.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.problem import Problem
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tilting import Tilted, tilt

DAMPING = 0.7
"""The share of each update that is taken. Undamped parallel updates can oscillate, and it
is cut further if they go on doing so."""
SWEEPS, TOLERANCE = 80, 0.01
"""Sweeps end when no posterior mean would move by more than so many of its sds."""


class PseudoProblem(Problem):
    """A problem whose noise variances will change, so no solver may count on two being equal."""

    @property
    def pattern(self) -> Array:
        return np.arange(len(self.readings.values))


def run_ep(
    condition: Callable[[Array, Array], Conditional],
    tilted: Callable[[Array, Array, Array, Array], Tilted],
    start: tuple[Array, Array],
    needed: Array,
    widest: Array,
    tolerance_factor: float = 1.0,
) -> tuple[Conditional, Array, bool]:
    """The posterior under the pseudo-readings; what each cell's true log density has beyond that of
    its pseudo-reading; and whether they converged. `start` is their values and variances.

    No variance is let past `widest`. The solvers need them finite, and where a likelihood is not
    log-concave a pseudo-reading would otherwise stray far from anything that was read.
    """
    (pseudo, noise), updated = start, np.flatnonzero(needed)
    for count in range(SWEEPS):
        step = DAMPING if count < SWEEPS / 4 else DAMPING / 3
        conditional = condition(pseudo, noise)
        errors, total = conditional.leave_one_out(needed)
        errors, total = np.nan_to_num(errors), np.where(np.isnan(total), 1e6 * noise.max(), total)
        mean, cavity = pseudo - errors, np.maximum(total - noise, 1e-9 * total)
        extra, *moments = tilted(mean, cavity, pseudo, noise)
        now, centre, variance, mean, cavity = (
            each[updated] for each in (pseudo - noise / total * errors, *moments, mean, cavity)
        )
        if (
            np.max(np.abs(centre - now) / np.sqrt(variance), initial=0)
            < tolerance_factor * TOLERANCE
        ):
            return conditional, extra, True
        precision = np.maximum(1 / variance - 1 / cavity, 1 / widest[updated])
        wanted = mean + (centre - mean) * (1 + 1 / (precision * cavity))
        damped = step * precision + (1 - step) / noise[updated]
        pseudo, noise = pseudo.copy(), noise.copy()
        pseudo[updated] += step * precision / damped * (wanted - pseudo[updated])
        noise[updated] = 1 / damped
    return conditional, extra, False


def propagate(
    problem: PseudoProblem, values: Values, widest: Array
) -> tuple[Readings, Array, bool]:
    """`run_ep` for a problem that has its own log density, from its own readings."""
    log_density, noise = problem.log_density, problem.noise(values)
    assert log_density is not None
    covariance = problem.model.covariance(values, problem.readings.layout)
    conditional, extra, converged = run_ep(
        partial(problem.condition_on, values, covariance=covariance),
        partial(tilt, log_density=log_density),
        (problem.readings.values, noise),
        noise > 0,
        widest,
    )
    return (
        replace(problem.readings, values=conditional.values, known_var=conditional.noise),
        extra,
        converged,
    )
