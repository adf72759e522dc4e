"""The chance that a place has no trend, from its own z-score and the mean of its neighbours'.

The two are a true pair plus errors whose correlation the residuals give, so a patch of shared
weather is not counted twice. The prior of the pair is fitted to all places (Efron 2010). It has
mass on no trend beside neighbours with any, so a sharp edge or a lone exception can be learnt.
"""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.trends.neighbourhood import Neighbourhood

LARGEST = 5.0
"""A larger z-score is no more telling, and must not outvote the other neighbours."""
SIZES = (2.0, 3.0, 4.5)
"""True trends, in standard errors. Smaller ones cannot be told from shared error."""
AROUND_TREND, AROUND_NONE = (0.0, 0.5, 1.0), (1.0, 2.0, 3.0, 4.5)
"""The neighbours' true mean: as a share of the place's trend, and where it has none."""
BETWEEN = 0.1
"""A variance for the neighbours' true mean that fills the gaps of that grid: about 1² / 12."""
QUIET_SHARE, NULL_WEIGHT = 0.7, 2.0
"""The prior is pulled to no trend with the weight of so many independent places, and in that share
to none around either. The more error the places share, the stronger is that pull."""
CAUTION = 1.5
"""Multiplies the odds of no trend, since the prior is fitted to the same errors that it judges.
This and `NULL_WEIGHT` were set so that the level holds for patches in strongly shared weather."""
EM_STEPS = 30


def _support() -> tuple[Array, Array]:
    pairs = [(0.0, around) for around in AROUND_NONE]
    pairs += [(size, size * share) for size in SIZES for share in AROUND_TREND]
    own, around = np.vstack([[0, 0], pairs, np.negative(pairs)]).T
    return own, around


def null_probabilities(
    z: Array, nearby: Array, near: Neighbourhood, independent: float
) -> tuple[Array, Array]:
    """The chances that each trend is not over its null value, and that it is not under it.
    `nearby` is the mean of its neighbours' z-scores."""
    own, around = _support()
    surprise = (nearby - near.covariance * z)[:, None]
    expected = around - near.covariance[:, None] * own
    variance = near.variance * (1 + z**2 / near.df) + BETWEEN  # the covariance is an estimate
    logs = -((z[:, None] - own) ** 2 + (surprise - expected) ** 2 / variance[:, None]) / 2
    likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))

    null = (own == 0) * (1 - QUIET_SHARE) / (2 * len(AROUND_NONE))
    null[0] = QUIET_SHARE
    prior, pull = (null + 1 / len(own)) / 2, NULL_WEIGHT / (NULL_WEIGHT + independent)
    for _ in range(EM_STEPS):
        fitted = prior * ((1 / (likelihood @ prior)) @ likelihood) / len(z)
        prior = (1 - pull) * fitted + pull * null
    prior = prior * np.where(own == 0, CAUTION, 1)
    up, down = (likelihood @ (prior * side) / (likelihood @ prior) for side in (own <= 0, own >= 0))
    return up.clip(0, 1), down.clip(0, 1)
