"""Each place's AR(1) coefficient: its likelihood, and a prior that all the places inform.

Many readings show that prior's shape, and EM fits it freely. Few cannot, and the free fit then
keeps a long tail that costs much power. So their places are taken to share one coefficient r, but
for a share e of exceptions. With T a triangular density that falls from 0 to 1,

    coefficient ~ (1 - e) δ(r) + e T,    r ~ T,    e uniform on EXCEPTIONS,

and r and e are integrated out. With n residual degrees of freedom in all, the free fit has the
weight n² / (n² + MANY²).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from fieldfdr.arrays import Array
from fieldfdr.trends.series import Series

CORRELATIONS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94, 0.98])
"""The AR(1) coefficients over the usual gap. A negative one is taken as 0, which is cautious."""
TRIANGULAR = (1 - CORRELATIONS) * np.gradient(CORRELATIONS)
TRIANGULAR /= TRIANGULAR.sum()
EXCEPTIONS = (0.0, 0.1, 0.3, 1.0)
"""They run from none to all, since one coefficient for unlike places would break the level."""
MANY = 2000
"""Some 50 records of 40 times give a free prior a few places for each of its coefficients."""
EM_STEPS = 50
READINGS_AT_ONCE = 2**14
"""So many, with their columns, fit in a processor's cache."""


def restricted_fits(
    series: Series, basis: Sequence[Array], residuals: Array, contrast: Array, lags: Array
) -> Array:
    """Three arrays, each with a row for each of `CORRELATIONS` and a column for each place.

    With K the errors' correlations, X the orthonormal basis of the mean and c the contrast, they
    are cᵀKc; the generalised sum of squares Q of the residuals; and the restricted log likelihood,
    -(log |K| + log |XᵀK⁻¹X| + df log Q) / 2. `lags` is the gap before each reading.
    """
    squares, size = series.total(residuals**2).clip(1e-300), len(series.counts)
    columns = [*basis, residuals / series.each(np.sqrt(squares)), contrast, lags]
    rank, step = series.ranks, max(READINGS_AT_ONCE // series.counts.max(), 1)
    parts, ends = [], np.append(series.starts, len(rank))
    for first in range(0, size, step):
        at = slice(ends[first], ends[min(first + step, size)])
        padded = np.zeros((min(step, size - first), len(columns), rank[at].max() + 1))
        padded[series.place[at] - first, :, rank[at]] = np.transpose([each[at] for each in columns])
        parts.append(_padded_fits(padded[:, :-2], padded[:, -2], padded[:, -1]))
    unscaled, share, volume = np.concatenate(parts, axis=2)
    return np.array([unscaled, share * squares, -(volume + series.df(basis) * np.log(share)) / 2])


def _padded_fits(columns: Array, contrast: Array, lags: Array) -> Array:
    """cᵀKc, Q and the sum of the log determinants, for records that are padded with zeros.
    `columns` has the axes place, column and time, and its last column is the residuals."""
    read, (distinct, which) = lags > 0, np.unique(lags, return_inverse=True)
    lag_one = (CORRELATIONS[:, None] ** distinct)[:, which.reshape(lags.shape)] * read
    lag_one[..., 0] = 0
    unscaled, earlier = np.tile(np.sum(contrast**2, axis=1), (len(CORRELATIONS), 1)), 0.0
    for at in range(1, lags.shape[1]):
        earlier = lag_one[..., at] * (earlier + contrast[:, at - 1])
        unscaled += 2 * contrast[:, at] * earlier
    # A one on the diagonal makes a column of zeros count for nothing.
    unused = np.eye(columns.shape[1]) * (np.sum(columns**2, axis=2) < 0.5)[:, None]
    before, left, pivots = np.roll(columns, 1, axis=2), 1 - lag_one**2, []
    for carried, scale in zip(lag_one, 1 / np.sqrt(left), strict=True):
        white = (columns - carried[:, None] * before) * scale[:, None]
        factor = np.linalg.cholesky(white @ white.swapaxes(1, 2) + unused)
        pivots.append(np.diagonal(factor, axis1=1, axis2=2) ** 2)
    diagonals = np.array(pivots)
    volume = np.log(left).sum(axis=2) + np.log(diagonals[..., :-1]).sum(axis=2)
    return np.array([unscaled, diagonals[..., -1], volume])


def posterior(log_likelihood: Array, independent: float, df: float) -> Array:
    """It has a row for each of `CORRELATIONS` and a column for each place, as the likelihood has.
    `independent` is the effective number of places, and `df` is the sum over them all."""
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=0))
    weight, size = df**2 / (df**2 + MANY**2), likelihood.shape[1]
    return weight * _free(likelihood) + (1 - weight) * _shared(likelihood, independent / size)


def _free(likelihood: Array) -> Array:
    """The prior is shrunk to the triangular one, which counts for one place."""
    prior = TRIANGULAR
    for _ in range(EM_STEPS if likelihood.shape[1] > 1 else 0):
        counts = prior * (likelihood @ (1 / (prior @ likelihood)))
        prior = (counts + TRIANGULAR) / (likelihood.shape[1] + 1)
    return prior[:, None] * likelihood / (prior @ likelihood)


def _shared(likelihood: Array, power: float) -> Array:
    """The other places' likelihoods are raised to `power`, as their errors are partly the same."""
    priors = np.vstack([(1 - e) * np.eye(len(TRIANGULAR)) + e * TRIANGULAR for e in EXCEPTIONS])
    marginal = (priors @ likelihood).clip(1e-300)
    logs = np.log(marginal)
    others = power * (logs.sum(axis=1, keepdims=True) - logs)
    weights = softmax(logs + others + np.log(np.tile(TRIANGULAR, len(EXCEPTIONS)))[:, None], axis=0)
    return likelihood * (priors.T @ (weights / marginal))
