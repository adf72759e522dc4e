"""The chances of windows and spells from each cell's own posterior, where draws cost too much.

Let cell i of a window have the weight w, and a posterior with the mean m, the sd s and the quantile
q(z) at the normal score z, all in the data's units. The sd of the window has two upper bounds:

    A = Σ w s,    B = sqrt(Σ_read w² s² N / σ²) + Σ_unread w s.

A is the triangle inequality. B is the bound of gridded/means.py, in which N is the variance of a
reading's noise and σ² that of its true value under the Gaussian fit. If the cells' errors all went
together, the window's quantile would be Σ w q(z), whose sd is at most A. That keeps their skew and
their tails, and is narrowed to the lesser bound:

    Q(z) = Σ w m + min(B / A, 1) Σ w (q(z) - m).

A spell is null if any of its windows is. By Boole's inequality, that chance is at most the sum of
theirs. Its chance of being past is at most the least of theirs, which decides whether it is clear.
The extent needs an estimate and not a bound, and takes the windows as independent.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.chunk import ESTIMATES
from fieldfdr.decision.question import Band
from fieldfdr.inference.posterior import Posterior
from fieldfdr.observations.standardising import Standard
from fieldfdr.predictive.marginals import Marginals

BOUNDED_RUNS = (
    "With this many cells, the chance of a window or a spell comes from a bound on how the errors "
    "of its steps go together, and not from joint draws. That is safe, and costs a little power."
)
SCORES, _MASSES = np.polynomial.hermite_e.hermegauss(9)
"""The z at which q is found. They reach past 4, and give m and s by Gauss-Hermite quadrature."""
MASSES = _MASSES / _MASSES.sum()
SD, UNREAD_SD, READ_VAR, TERMS = range(len(SCORES), len(SCORES) + 4)
"""A cell's terms are its q, then s, then s if it is unread, and s² N / σ² if it is read. These are
the positions of the last three, and the number of them all."""


class Chances(NamedTuple):
    """What one model says of each hypothesis."""

    null: Array
    past: Array
    """Each of these two is exact, or else an upper bound."""
    likely_past: Array
    """The estimate that the extent uses."""
    estimates: dict[str, Array]

    @classmethod
    def exactly(cls, null: Array, estimates: dict[str, Array]) -> "Chances":
        return cls(null, 1 - null, 1 - null, estimates)


def noise_ratio(posterior: Posterior, cells: Array) -> Array:
    """N / σ² for these read cells."""
    variance = posterior.field.take(cells).moments()[1] ** 2
    return np.maximum(posterior.noise[cells] / variance.clip(1e-300), 1)


def cell_terms(
    marginals: Marginals, transform: Transform, standard: Standard, ratio: Array
) -> Array:
    """A row of `TERMS` for each cell. `ratio` is from `noise_ratio`, or NaN if it is unread."""
    modelled = (marginals.at(np.full(len(ratio), score)) for score in SCORES)
    quantiles = np.column_stack([transform.back(standard.back(each)) for each in modelled])
    sd, unread = _moments(quantiles)[1], np.isnan(ratio)
    return np.column_stack([quantiles, sd, sd * unread, np.where(unread, 0, sd**2 * ratio)])


@dataclass(frozen=True, eq=False)
class BoundedWindows:
    quantiles: Array
    """Q, with the `SCORES` along the last axis."""

    @classmethod
    def of(cls, weights: csr_array, terms: Array) -> "BoundedWindows":
        """`weights` has a row for each window, and a column for each entry on the first axis of
        `terms`. Any axes between that and the last are kept, such as a grid's places."""

        def total(matrix: csr_array, values: Array) -> Array:
            return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

        summed = total(weights, terms)
        together, triangle, unread = summed[..., :SD], summed[..., SD], summed[..., UNREAD_SD]
        bound = np.sqrt(total(weights.power(2), terms[..., READ_VAR])) + unread
        narrowing = np.minimum(bound / triangle.clip(1e-300), 1)[..., None]
        mean = _moments(together)[0][..., None]
        return cls(mean + narrowing * (together - mean))

    def chances(self, band: Band, members: Array) -> Chances:
        """`band` is of each window. `members` has a column for each hypothesis, with the windows of
        its spell, and its estimates are of the first."""
        under = 0.0 if band.low is None else _chance_under(self.quantiles, band.low)
        over = 0.0 if band.high is None else _chance_under(-self.quantiles[..., ::-1], -band.high)
        past = np.where(band.blank, np.nan, under + over).clip(0, 1)[members]
        null = np.minimum((1 - past).sum(axis=0), 1)
        latest = self.quantiles[members[0]]
        mixing = np.array([np.interp(ndtri(INTERVAL), SCORES, at) for at in np.eye(len(SCORES))])
        median = latest[..., [len(SCORES) // 2]]
        ends = np.moveaxis(median + (latest - median) @ mixing, -1, 0)
        estimates = dict(zip(ESTIMATES, (*_moments(latest), *ends), strict=True))
        return Chances(null, past.min(axis=0), past.prod(axis=0), estimates)


def _moments(quantiles: Array) -> tuple[Array, Array]:
    """The mean and the sd. They are taken about the median, so that a certain value stays exact."""
    median = quantiles[..., len(SCORES) // 2]
    apart = quantiles - median[..., None]
    shift = apart @ MASSES
    return median + shift, np.sqrt((apart**2 @ MASSES - shift**2).clip(0))


def _chance_under(quantiles: Array, level: Array) -> Array:
    """The score is interpolated between the quantiles, and extrapolated beyond them."""
    knot = np.sum(quantiles[..., 1:-1] < level[..., None], axis=-1)
    low, high = (
        np.take_along_axis(quantiles, at[..., None], -1)[..., 0] for at in (knot, knot + 1)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        score = SCORES[knot] + (level - low) / (high - low) * np.diff(SCORES)[knot]
    return np.where(high > low, ndtr(score), level > low)
