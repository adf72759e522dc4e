"""BFGS for a log density that is costly, and whose slope is known only by differences.

A slope costs as many evaluations as there are parameters, so each line is searched with some care.
The search ends when the gain still to be had is small in the density's own units, which SciPy's
tests on the slope cannot say; and its estimate of the curvature is kept.
"""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.inference.parameters.log_posterior import LogPosterior

STEP, WIDE_STEP = 1e-6, 0.3
"""Of the differences for a slope, and for the first guess at the curvature."""
LONGEST = 2.0
"""No parameter moves further at once."""
ENOUGH = 0.02
"""The gain in log density that is not worth another step: a fifth of an sd from the mode."""
MOST = 100


def ascend(
    density: LogPosterior, u: Array, widest: float, spread: Array | None = None
) -> tuple[Array, Array, bool]:
    """The top, about the inverse of the curvature there, and whether it was reached. `spread` is a
    guess at that inverse, and `widest` the largest sd that a flat direction is given."""
    here, moves, guessed = density(u), np.eye(len(u)), spread is None

    def differences(step: float) -> Array:
        return (density.at(u + step * moves) - here).clip(-1e6)

    if spread is None:
        up, down = differences(WIDE_STEP), differences(-WIDE_STEP)
        slope = (up - down) / (2 * WIDE_STEP)
        spread = np.diag(1 / np.maximum(np.abs(up + down) / WIDE_STEP**2, widest**-2))
    else:
        slope = differences(STEP) / STEP
    gain = np.inf if guessed else 0.0
    for _ in range(MOST):
        step = spread @ slope
        # A guess at the curvature may hide a ridge, so the last step must have gained little too.
        if slope @ step / 2 < ENOUGH and gain < 5 * ENOUGH:
            return u, spread, True
        step, gain = _line(density, u, here, step, slope)
        if gain <= 0 and not guessed:
            return u, spread, bool(slope @ spread @ slope < 1)
        u, here, before, guessed = u + step, here + gain, slope, False
        slope = differences(STEP) / STEP
        if (bend := step @ (before - slope)) > 1e-12:
            turn = moves - np.outer(step, before - slope) / bend
            sizes, axes = np.linalg.eigh(turn @ spread @ turn.T + np.outer(step, step) / bend)
            spread = (axes * sizes.clip(1e-12, widest**2)) @ axes.T
    return u, spread, False


def _line(
    density: LogPosterior, u: Array, here: float, step: Array, slope: Array
) -> tuple[Array, float]:
    """The best of a few multiples of the step, each at the top of a parabola; and its gain."""
    rate, furthest = slope @ step, LONGEST / max(np.abs(step).max(), 1e-300)
    length, best = min(1.0, furthest), (0.0, 0.0)
    for tried in range(8):
        gain = density(u + length * step) - here
        best = max(best, (gain, length))
        bend = rate * length - gain
        top = rate * length**2 / (2 * bend) if bend > 0 else np.inf
        top = min(float(np.clip(top, length / 10, 4 * length)), furthest)
        if best[0] > 0 and (0.6 < top / length < 1.6 or gain < best[0] or tried >= 2):
            break
        length = top
    return best[1] * step, best[0]
