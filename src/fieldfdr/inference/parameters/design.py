"""Eight sets of parameters that stand for their posterior, at a fraction of the cost of sampling.

The first parameter is the noise, which matters most and is least like a Gaussian. Its marginal is
found by a Laplace approximation over the others at a few of its values (Tierney and Kadane 1986),
and the sets take eight quantiles of it. The others are one sd up or down from their means there, as
in a two-level fractional factorial.
"""

import math

import numpy as np
from scipy.linalg import hadamard

from fieldfdr.arrays import Array
from fieldfdr.inference.parameters.log_posterior import LogPosterior
from fieldfdr.inference.parameters.mode import Mode
from fieldfdr.inference.parameters.reparameterisation import Reparameterisation

SIZE = 8
SLICES, PROBE, REACH = 4, 1.4, 2.3
"""The others are probed so many sds each way, at so many values within so many sds of the mode."""
CURVATURES = (0.3, 25.0)
"""The least and the greatest that are believed, against that at the mode."""
SMALLEST = 0.03
"""The least sd of the noise, as a share of that at the mode."""
_SIGNS = hadamard(SIZE)[:, [3, 5, 6, 7, 1, 2]]
"""In the order of their correlation with the first parameter, which rises down the rows."""


def design(log_posterior: LogPosterior, mode: Mode) -> Array:
    """Equally weighted points, in the parameters' unbounded scale."""
    coordinates = Reparameterisation(log_posterior, mode, roots=1)
    axes = np.linalg.cholesky(mode.spread).T
    first, others = axes[0], axes[1:]
    least = 2 * (SMALLEST - 1) / first[0] if coordinates.rooted[0] else -np.inf
    steps = np.linspace(max(least, -REACH), REACH, SLICES)
    log_p, means, sds = map(
        np.array, zip(*(_slice(coordinates, at * first, others) for at in steps), strict=True)
    )
    found = _quantiles(steps, log_p, least)
    points = np.outer(found, first)
    for index, axis in enumerate(others):
        mean, sd = (np.interp(found, steps, each[:, index]) for each in (means, sds))
        points += np.outer(mean + sd * _SIGNS[:, index % _SIGNS.shape[1]], axis)
    return coordinates.u(points)


def _slice(coordinates: Reparameterisation, at: Array, axes: Array) -> tuple[float, Array, Array]:
    """The log of the mass through this point, and the mean and the sd along each axis."""
    here = max(coordinates.log_density(at), -1e100)
    down, up = (
        np.array([coordinates.log_density(at + step * axis) - here for axis in axes]).clip(-50, 50)
        for step in (-PROBE, PROBE)
    )
    slope, bend = (up - down) / (2 * PROBE), (-(up + down) / PROBE**2).clip(*CURVATURES)
    mean = (slope / bend).clip(-PROBE, PROBE)
    # Far from the mode the axes are not independent, so their gains are measured, not added.
    rate, gain = slope @ mean, max(coordinates.log_density(at + mean @ axes) - here, -50)
    length = rate / (2 * (rate - gain)) if rate > 2 * gain and rate > 0 else 1.0
    gain = length * rate - length**2 * (rate - gain)
    return here + gain - np.sum(np.log(bend)) / 2, length * mean, bend**-0.5


def _quantiles(steps: Array, log_p: Array, least: float) -> Array:
    fine = np.linspace(max(least, -2 * REACH), 2 * REACH, 200)
    # Only the departure from the Gaussian is interpolated.
    apart = np.polyfit(steps, (log_p - log_p.max()).clip(-20) + steps**2 / 2, SLICES - 1)
    density = np.exp(np.polyval(apart, fine.clip(steps[0], steps[-1])) - fine**2 / 2)
    below = (np.cumsum(density) - density / 2) / density.sum()
    found = np.interp((np.arange(SIZE) + 0.5) / SIZE, below, fine)
    # Quantiles cut the tails short, so they are spread to the whole variance.
    mean = np.average(fine, weights=density)
    sd = math.sqrt(np.average((fine - mean) ** 2, weights=density))
    return np.maximum(mean + (found - found.mean()) * sd / found.std(), least)
