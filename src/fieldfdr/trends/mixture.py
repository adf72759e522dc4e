"""The chance that a place has no trend, from its own z-score and the mean of its neighbours'.

A place's z-score z and its neighbours' mean u are a true pair (θ, φ) plus errors. The residuals
give the errors' covariance c and the variance v of u given z, so shared weather counts only once:

    z ~ N(θ, 1),    u | z ~ N(φ + c (z - θ),  v (1 + z² / df) + BETWEEN).

The term in df allows for c being an estimate. A z-score that comes from a t statistic is compressed
as it grows: z² ≈ df log(1 + t² / df). So between 0 and θ its normal density is narrowed, to the
variance (1 - exp(-x)) / x with x = 2θ² / df. Otherwise the strong trends of short records would
lend their weight to places that have none.

The prior π of (θ, φ) is on a grid, and is fitted to all n places by EM (Efron 2010). It has mass on
no trend beside neighbours with any, so a sharp edge or a lone exception can be learnt. With L the
likelihood above, and π₀ a prior of no trend:

    π ← (1 - λ) (1 / n) Σ_places π L / Σ π L  +  λ π₀,    λ = NULL_WEIGHT / (NULL_WEIGHT + m),

where m is the effective number of independent places. The mass at θ = 0 is then multiplied by
CAUTION, and the chance that the trend is not upwards is Σ_{θ ≤ 0} π L / Σ π L.
"""

import numpy as np
from scipy.special import exprel

from fieldfdr.arrays import Array
from fieldfdr.trends.neighbourhood import Neighbourhood

LARGEST = 5.0
"""Beside its neighbours a z-score counts for no more than this, lest it outvote them."""
SIZES = (2.0, 3.0, 4.5)
"""The sizes of θ on the grid, in standard errors. Smaller ones look like shared error."""
AROUND_TREND, AROUND_NONE = (-0.5, 0.0, 0.5, 1.0), (1.0, 2.0, 3.0, 4.5)
"""The values of φ on the grid: as a share of θ, and in standard errors where θ is 0.
The negative share is for a place that rises while those around it fall."""
BETWEEN = 0.1
"""A variance for the neighbours' true mean that fills the gaps of that grid: about 1² / 12."""
QUIET_SHARE, NULL_WEIGHT = 0.7, 2.0
"""π₀ has this share of its mass at φ = 0 too, and counts for so many independent places."""
CAUTION = 1.5
"""It multiplies the odds of no trend, as the prior is fitted to the same errors that it judges.
This and `NULL_WEIGHT` were set so that the level holds for patches in strongly shared weather."""
EM_STEPS = 30
"""The number is fixed, so that no tolerance makes the answer jump."""


def _support() -> tuple[Array, Array]:
    """θ and φ at each point of the grid, which starts at (0, 0)."""
    pairs = [(0.0, around) for around in AROUND_NONE]
    pairs += [(size, size * share) for size in SIZES for share in AROUND_TREND]
    trend, around = np.vstack([[0, 0], pairs, np.negative(pairs)]).T
    return trend, around


def null_probabilities(
    z: Array, nearby: Array, near: Neighbourhood, independent: float
) -> tuple[Array, Array]:
    """The chances that each trend is not over its null value, and that it is not under it.
    `nearby` is the mean of its neighbours' z-scores."""
    trend, around = _support()
    capped = z.clip(-LARGEST, LARGEST)
    residual = (nearby - near.covariance * capped)[:, None]
    expected = around - near.covariance[:, None] * trend
    variance = near.variance * (1 + capped**2 / near.df) + BETWEEN
    narrow, error = np.sqrt(exprel(-2 * trend**2 / near.df[:, None])), z[:, None] - trend
    error /= np.where(error * trend < 0, narrow, 1)
    logs = -(error**2 + (residual - expected) ** 2 / variance[:, None]) / 2 - np.log1p(narrow)
    likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))

    null = (trend == 0) * (1 - QUIET_SHARE) / (2 * len(AROUND_NONE))
    null[0] = QUIET_SHARE
    prior, shrinkage = (null + 1 / len(trend)) / 2, NULL_WEIGHT / (NULL_WEIGHT + independent)
    for _ in range(EM_STEPS):
        fitted = prior * ((1 / (likelihood @ prior)) @ likelihood) / len(z)
        prior = (1 - shrinkage) * fitted + shrinkage * null
    prior = prior * np.where(trend == 0, CAUTION, 1)
    up, down = (
        likelihood @ (prior * side) / (likelihood @ prior) for side in (trend <= 0, trend >= 0)
    )
    return up.clip(0, 1), down.clip(0, 1)
