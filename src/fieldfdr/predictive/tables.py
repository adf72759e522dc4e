"""A predictive distribution times a likelihood that is not Gaussian, tabulated for each cell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, softmax

from fieldfdr.arrays import Array
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.propagated import PropagatedProblem
from fieldfdr.likelihood.tilting import log_normal, log_sum
from fieldfdr.predictive.warp import Warp

BINS, WIDTH = 96, 10.0
"""So many bins span so many posterior sds on either side, closest together in the middle."""
POINTS = 3
"""In each bin, at which the density is taken."""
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


def tabulate(
    posterior: Posterior, predictive: Callable[[Array, Array], Mixture], most: int | None
) -> Quantiles:
    """Averaged over at most so many nodes. `predictive` is given the Gaussian prediction's mean
    and variance. The table of a reading without noise is not used."""
    problem = posterior.problem
    assert isinstance(problem, PropagatedProblem)
    readings, (centre, sd) = problem.readings, posterior.field.moments()
    sd = np.maximum(sd, 1e-9 * problem.priors.sd)
    low, high = readings.bounds(problem.noise(posterior.point))
    ends = [np.arcsinh(((end - centre) / sd).clip(-WIDTH, WIDTH)) for end in (low, high)]
    edges = centre + sd * np.sinh(np.linspace(ends[0], ends[1], BINS + 1))
    edges[0], edges[-1] = (
        np.where(np.isclose(ends[0], -np.arcsinh(WIDTH)), edges[0], low),
        np.where(np.isclose(ends[1], np.arcsinh(WIDTH)), edges[-1], high),
    )
    widths, mass = np.diff(edges, axis=0).clip(1e-300), np.zeros((BINS, len(sd)))
    for values in (nodes := posterior.estimate.nodes(most)):
        prior = predictive(*problem.cavity(posterior.condition(values)))
        truths = [edges[:-1] + (step + 0.5) / POINTS * widths for step in range(POINTS)]
        terms = [
            log_sum(
                np.array(
                    [
                        np.log(share) + log_normal(at - mean, width**2)
                        for share, mean, width in prior
                    ]
                )
            )
            + readings.log_density(at, problem.noise(values))
            for at in truths
        ]
        mass += softmax(terms + np.log(widths), axis=(0, 1)).sum(axis=0) / len(nodes)
    # Each tail is summed from its own end, so that a tiny probability keeps its digits.
    under = np.cumsum(np.vstack([0 * sd, mass]), axis=0)
    over = np.cumsum(np.vstack([mass, 0 * sd])[::-1], axis=0)[::-1]
    scores = np.where(under < over, ndtri(under.clip(0, 1)), -ndtri(over.clip(0, 1)))
    return Quantiles(edges, scores.clip(-SURE, SURE))
