"""Coordinates in which the posterior of the parameters is nearly standard normal, for sampling.

The first parameter is the noise, which matters most and is least like a Gaussian: it may be near
zero, and the others bend as they make up for it. So the posterior is sliced at a few of its values.
In each slice the others get a Laplace approximation, with mode m and covariance L L', which also
gives the slice's mass (Tierney and Kadane 1986). A point w then stands for

    x = F⁻¹(Φ(w₀)),    others = m(x) + L(x) w₁...,

where F is the distribution of those masses, and m and L are interpolated between the slices. A
variance that may vanish is sliced by its sd, since on a log scale it has a long tail.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fieldfdr.arrays import Array
from fieldfdr.inference.parameters.log_posterior import LogPosterior
from fieldfdr.inference.parameters.mode import Mode, floored
from fieldfdr.likelihood.tilting import log_normal

SPACING, GROWTH = 1.2, 1.3
"""The first slices are so many sds from the mode, and each next step is so many times as long."""

DEPTH, MOST_SLICES = 4.0, 6
"""On each side, slices end when the log mass has fallen so far, or there are so many."""

CLOSE, MOST_STEPS = 0.5, 4
"""Scoring in a slice ends when a full step would gain less log density, or after so many steps."""

SMALLEST_ROOT = 0.02
"""The lowest slice of a variance that may vanish has this share of its sd at the mode."""

FINE = 400
"""The points of the table of F."""


class Slice(NamedTuple):
    x: float
    log_mass: float
    mode: Array
    lower: Array


class Reparameterisation:
    def __init__(self, log_posterior: LogPosterior, mode: Mode, measured: bool) -> None:
        """Unless the slices are `measured`, they are those of the Gaussian at the mode."""
        self.log_posterior, self.mode = log_posterior, mode
        self.rooted = log_posterior.free[0].may_vanish
        lower = np.linalg.cholesky(mode.covariance)
        self.sd, self.slope = lower[0, 0], lower[1:, 0] / lower[0, 0]
        middle = Slice(0.0, 0.0, mode.u[1:], lower[1:, 1:])
        if measured:
            middle = self._measure(middle) or middle
        down, up = (self._walk(middle, side, measured) for side in (-1, 1))
        self.xs, masses, self.modes, self.lowers = map(
            np.array, zip(*down[:0:-1], *up, strict=True)
        )
        reach = 2 * self.sd * SPACING  # Past the last slices, F has short exponential tails.
        least = max(self.xs[0] - reach, -2) if self.rooted else self.xs[0] - reach
        self.edges = np.linspace(least, self.xs[-1] + reach, FINE + 1)
        fine = (self.edges[1:] + self.edges[:-1]) / 2
        log_mass = _through(self.xs, masses, fine, self.sd)
        self.density = np.exp((log_mass - log_mass.max()).clip(-30))
        self.below = np.append(0, np.cumsum(self.density)) / self.density.sum()

    def _first(self, x: Array) -> Array:
        """The first parameter's u. Near the mode it moves as x does."""
        return self.mode.u[0] + (2 * np.log((1 + x / 2).clip(1e-4)) if self.rooted else x)

    def _log_jacobian(self, x: Array) -> Array:
        return (self.mode.u[0] - self._first(x)) / 2 * self.rooted

    def _along(self, x: Array) -> Array:
        """What the others follow in a straight line: the variance itself, if it may vanish."""
        return x + x**2 / 4 * self.rooted

    def _walk(self, middle: Slice, side: int, measured: bool) -> list[Slice]:
        slices, slope = [middle], self.slope
        least = 2 * (SMALLEST_ROOT - 1) if self.rooted else -np.inf
        for count in range(MOST_SLICES):
            last = slices[-1]
            x = np.maximum(last.x + side * SPACING * GROWTH**count * self.sd, least)
            moved = self._along(x) - self._along(np.asarray(last.x))
            guess = Slice(x, -((x / self.sd) ** 2) / 2, last.mode + slope * moved, last.lower)
            if (found := self._measure(guess) if measured else guess) is None:
                break
            slices, slope = [*slices, found], (found.mode - last.mode) / moved
            if x == least or found.log_mass < max(each.log_mass for each in slices) - DEPTH:
                break
        return slices

    def _measure(self, guess: Slice) -> Slice | None:
        """The slice near this guess, by Fisher scoring. None if it cannot be evaluated."""
        x, others, best = np.asarray(guess.x), guess.mode, None
        for _ in range(MOST_STEPS):
            found = self.log_posterior.derivatives(np.append(self._first(x), others))
            if found is None:
                break
            log_p, (slopes, information) = found
            covariance = np.linalg.inv(floored(information[1:, 1:]))
            step, lower = covariance @ slopes[1:], np.linalg.cholesky(covariance)
            gain = float(slopes[1:] @ step / 2)
            others = others + step / max(np.abs(step).max(initial=0), 1)
            log_mass = log_p + min(gain, CLOSE) + np.log(lower.diagonal()).sum()
            if best is None or log_mass + self._log_jacobian(x) > best.log_mass:
                best = Slice(guess.x, float(log_mass + self._log_jacobian(x)), others, lower)
            if gain < CLOSE:
                break
        return best

    def _mapped(self, points: Array) -> tuple[Array, Array]:
        """Each row's u, and the log of the Jacobian."""
        x = np.interp(ndtr(points[:, 0]), self.below, self.edges)
        position = np.interp(self._along(x), self._along(self.xs), np.arange(len(self.xs)))
        shares = (1 - np.abs(position[:, None] - np.arange(len(self.xs)))).clip(0)
        lower = np.tensordot(shares, self.lowers, 1)
        others = shares @ self.modes + np.einsum("nij,nj->ni", lower, points[:, 1:])
        density = self.density[np.searchsorted(self.edges, x).clip(1, FINE) - 1]
        jacobian = log_normal(points[:, 0], np.ones(1)) - np.log(density) + self._log_jacobian(x)
        jacobian += np.log(np.einsum("nii->ni", lower)).sum(axis=1)
        return np.column_stack([self._first(x), others]), jacobian

    def u(self, points: Array) -> Array:
        return self._mapped(points)[0]

    def log_density(self, points: Array) -> Array:
        """The log posterior density of w at each row, up to a constant."""
        u, jacobian = self._mapped(points)
        return self.log_posterior.at(u) + jacobian


def _through(known: Array, heights: Array, wanted: Array, sd: float) -> Array:
    """A curve through the heights that does not overshoot them, and falls away beyond them."""
    from scipy.interpolate import PchipInterpolator

    inside = wanted.clip(known[0], known[-1])
    curve = PchipInterpolator(known, heights)(inside) if len(known) > 1 else 0.0
    return curve - np.abs(wanted - inside) / sd
