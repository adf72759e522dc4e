"""A predictive distribution times a likelihood that is not Gaussian, tabulated for each cell."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fieldfdr.arrays import Array
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.posterior import Posterior
from fieldfdr.likelihood.tilting import LogDensity
from fieldfdr.predictive.warp import Warp

BINS, WIDTH = 80, 10.0
"""So many bins span so many posterior sds on either side, closest together in the middle."""
POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
"""The density is taken at these places in each bin, which are those of a Gauss-Legendre rule."""
SURE = 8.2
"""The normal score of the largest probability under 1 that a float holds."""


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Each cell's true value against its normal score, which is a warp of its own for each cell."""

    values: Array
    scores: Array
    """With a column for each cell, as `values`; both rise."""
    warp: Warp | None = None
    """The scale that `values` are on."""

    def take(self, cells: Array) -> "Quantiles":
        return Quantiles(self.values[:, cells], self.scores[:, cells], self.warp)

    def forward(self, values: Array) -> Array:
        values = values if self.warp is None else self.warp.forward(values)
        inside = _interpolate(values, self.values, self.scores)
        return np.select(
            [values <= self.values[0], values >= self.values[-1]], [-np.inf, np.inf], inside
        )

    def back(self, scores: Array) -> Array:
        if scores.ndim > 1:
            return np.array([self.back(row) for row in scores])
        values = _interpolate(scores, self.scores, self.values)
        return values if self.warp is None else self.warp.back(values)


def _interpolate(at: Array, known: Array, wanted: Array) -> Array:
    row, cell = np.sum(known[1:-1] <= at, axis=0), np.arange(known.shape[1])
    low, high = known[row, cell], known[row + 1, cell]
    share = ((at.clip(low, high) - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
    return wanted[row, cell] + share * (wanted[row + 1, cell] - wanted[row, cell])


def _density(mixture: Mixture, at: Array) -> Array:
    """Up to a constant factor. It works in place, since this is most of the cost of a table."""
    total, term = np.zeros(at.shape), np.empty(at.shape)
    for share, mean, sd in mixture:
        np.square(np.subtract(at, mean, out=term), out=term)
        term *= -0.5 / sd**2
        term += np.log(share / sd)
        total += np.exp(np.maximum(term, -600, out=term), out=term)
    return total


def tabulate(
    posterior: Posterior, bounds: tuple[Array, Array], nodes: Iterable[tuple[Mixture, LogDensity]]
) -> Quantiles:
    """The mean over the nodes of each one's predictive distribution times its likelihood, within
    the bounds. The Gaussian posterior places the bins. An exact reading's table is not used."""
    (centre, sd), (low, high) = posterior.field.moments(), bounds
    sd = np.maximum(sd, 1e-9 * posterior.problem.priors.sd)
    ends = [np.arcsinh(((end - centre) / sd).clip(-WIDTH, WIDTH)) for end in (low, high)]
    edges = centre + sd * np.sinh(np.linspace(ends[0], ends[1], BINS + 1))
    edges[0], edges[-1] = (
        np.where(np.isclose(ends[0], -np.arcsinh(WIDTH)), edges[0], low),
        np.where(np.isclose(ends[1], np.arcsinh(WIDTH)), edges[-1], high),
    )
    widths, mass = np.diff(edges, axis=0).clip(1e-300), np.zeros((BINS, len(sd)))
    truths = edges[:-1] + POINTS[:, None, None] * widths
    last = None
    for prior, log_density in nodes:
        if log_density is not last:
            logs, last = log_density(truths), log_density
            likelihood = np.exp(logs - logs.max(axis=(0, 1))) * widths
        density = np.sum(_density(prior, truths) * likelihood, axis=0)
        mass += density / density.sum(axis=0)
    mass /= mass.sum(axis=0)
    # Each tail is summed from its own end, so that a tiny probability keeps its digits.
    under = np.cumsum(np.vstack([0 * sd, mass]), axis=0)
    over = np.cumsum(np.vstack([mass, 0 * sd])[::-1], axis=0)[::-1]
    scores = ndtri(np.minimum(under, over).clip(0, 1)) * np.where(under < over, 1, -1)
    return Quantiles(edges, scores.clip(-SURE, SURE))
