"""Each place's AR(1) coefficient: its likelihood, and a prior that all the places inform.

Many readings show that prior's shape, and EM fits it freely. Few cannot, and the free fit then
keeps a long tail that costs much power. So their places are taken to share one coefficient r, but
for a share e of exceptions. With T a triangular density that falls from 0 to 1,

    coefficient ~ (1 - e) δ(r) + e T,    r ~ T,    e uniform on EXCEPTIONS,

and r and e are integrated out. With n residual degrees of freedom in all, the free fit has the
weight n² / (n² + MANY²).
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import softmax

from fieldfdr.arrays import Array
from fieldfdr.trends.series import Series

COEFFICIENTS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94, 0.98])
"""The AR(1) coefficients over the usual gap. A negative one is taken as 0, which is cautious."""
SLOW, SLOW_SHARE, SLOW_PRIOR = 0.7, 0.5, 0.1
"""One more model has so slow an AR(1) for this share of its variance, and white noise for the rest.
Some real records are so, and AR(1) alone takes their swings for trends."""
CORRELATIONS = np.append(COEFFICIENTS, SLOW * SLOW_SHARE)
"""Each model's correlation over the usual gap."""
_TRIANGULAR = (1 - COEFFICIENTS) * np.gradient(COEFFICIENTS)
PRIOR = np.append((1 - SLOW_PRIOR) * _TRIANGULAR / _TRIANGULAR.sum(), SLOW_PRIOR)
"""It is T, with the slow model's share."""
EXCEPTIONS = (0.0, 0.1, 0.3, 1.0)
"""They run from none to all, since one coefficient for unlike places would break the level."""
MANY = 2000
"""Some 50 records of 40 times give a free prior a few places for each of its coefficients."""
EM_STEPS = 50
"""The number is fixed, so that no tolerance makes the answer jump."""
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
    if (lags == lags[0]).all():  # The records of a grid have the same gaps.
        lags = lags[:1]
    read, (distinct, which) = lags > 0, np.unique(lags, return_inverse=True)
    decays = np.append(COEFFICIENTS, SLOW)[:, None] ** distinct
    lag_one = decays[:, which.reshape(lags.shape)] * read
    lag_one[..., 0] = 0
    crossed, earlier = np.zeros((len(lag_one), len(columns))), 0.0
    for at in range(1, lags.shape[1]):
        earlier = lag_one[..., at] * (earlier + contrast[:, at - 1])
        crossed += 2 * contrast[:, at] * earlier
    crossed[-1] *= SLOW_SHARE
    # A one on the diagonal makes a column of zeros count for nothing.
    unused = np.eye(columns.shape[1]) * (np.sum(columns**2, axis=2) < 0.5)[:, None]
    shares, volumes = [], []
    for errors, variance in _innovations(columns, lag_one):
        white = errors * (variance**-0.5)[:, None]
        factor = np.linalg.cholesky(white @ white.swapaxes(1, 2) + unused)
        pivots = np.diagonal(factor, axis1=1, axis2=2) ** 2
        shares.append(pivots[:, -1])
        volumes.append(np.log(variance).sum(axis=1) + np.log(pivots[:, :-1]).sum(axis=1))
    return np.array([np.sum(contrast**2, axis=1) + crossed, shares, volumes])


def _innovations(columns: Array, lag_one: Array) -> Iterator[tuple[Array, Array]]:
    """For each model, the columns' errors of prediction one step ahead, and their variances.
    Those of the slow model come from a Kalman filter."""
    before = np.roll(columns, 1, axis=2)
    for carried in lag_one[:-1]:
        yield columns - carried[:, None] * before, 1 - carried**2
    errors, variances = columns.copy(), np.empty(lag_one.shape[1:])
    state, state_var = np.zeros(columns.shape[:2]), np.zeros(len(variances))
    for at, carried in enumerate(lag_one[-1].T):
        state *= carried[:, None]
        state_var = SLOW_SHARE + carried**2 * (state_var - SLOW_SHARE)
        errors[..., at] -= state
        variances[:, at] = state_var + 1 - SLOW_SHARE
        gain = state_var / variances[:, at]
        state += gain[:, None] * errors[..., at]
        state_var *= 1 - gain
    yield errors, variances


def posterior(log_likelihood: Array, independent: float, df: float) -> Array:
    """It has a row for each of `CORRELATIONS` and a column for each place, as the likelihood has.
    `independent` is the effective number of places, and `df` is the sum over them all."""
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=0))
    weight, size = df**2 / (df**2 + MANY**2), likelihood.shape[1]
    return weight * _free(likelihood) + (1 - weight) * _shared(likelihood, independent / size)


def _free(likelihood: Array) -> Array:
    """The prior is shrunk to T, which counts for one place."""
    prior = PRIOR
    for _ in range(EM_STEPS if likelihood.shape[1] > 1 else 0):
        counts = prior * (likelihood @ (1 / (prior @ likelihood)))
        prior = (counts + PRIOR) / (likelihood.shape[1] + 1)
    return prior[:, None] * likelihood / (prior @ likelihood)


def _shared(likelihood: Array, power: float) -> Array:
    """The other places' likelihoods are raised to `power`, as their errors are partly the same."""
    priors = np.vstack([(1 - e) * np.eye(len(PRIOR)) + e * PRIOR for e in EXCEPTIONS])
    marginal = (priors @ likelihood).clip(1e-300)
    logs = np.log(marginal)
    others = power * (logs.sum(axis=1, keepdims=True) - logs)
    weights = softmax(logs + others + np.log(np.tile(PRIOR, len(EXCEPTIONS)))[:, None], axis=0)
    return likelihood * (priors.T @ (weights / marginal))
