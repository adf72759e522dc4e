"""Each place's trend by least squares, with a standard error for AR(1) errors.

The coefficient of one record is too uncertain to plug in. So the test is averaged over its
posterior, from the restricted likelihood and a prior that is fitted to all the places. Generalised
least squares would be little more precise, and would turn a change of means into the jump at the
split.

A trend that bends, as a decay does, leaves runs of residuals that pass for serial correlation. So
the errors of a record that shows a slope are measured about a cubic. Those of the others stay about
a line, which says more of the correlation. The choice rests on the slope and never on the bend:
leaving out just the bends that look large would bias the correlation downwards.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, ndtr, polygamma, stdtr, stdtrit

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.trends.series import Series

CORRELATIONS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94, 0.98])
"""The AR(1) coefficients over the usual gap. A negative one is taken as 0, which is cautious."""
EM_STEPS = 50
LONGEST, BLOCKS, YEARS = 120, 40, 20
"""A longer record is averaged into so many blocks, or into years if it spans so many. Memory from
day to day says little of that from year to year, which is what a trend's error depends on."""
ENOUGH_DF = 20
"""A variance with fewer degrees of freedom borrows up to so many from the other places."""
SHOWS_SLOPE = 2.0
"""A record may bend if its slope is over so many standard errors, taking errors as independent."""


@dataclass(frozen=True, eq=False)
class Slopes:
    estimate: Array
    df: Array
    posterior: Array
    """It has a row for each of `CORRELATIONS` and a column for each place, as do the two below."""
    se: Array
    least_se: Array
    """What the sampling of counts gives by itself, however well they happen to lie on a line."""

    @property
    def sd(self) -> Array:
        return np.sqrt(np.sum(self.posterior * np.maximum(self.se, self.least_se) ** 2, axis=0))

    @property
    def correlation(self) -> Array:
        return CORRELATIONS @ self.posterior

    @property
    def margin(self) -> Array:
        """The half-width of the reported interval."""
        return stdtrit(self.df, INTERVAL[1]) * self.sd

    def tail(self, null: Array) -> Array:
        """The one-sided p-value, on the side of the null where the estimate is."""
        short = -np.abs(self.estimate - null)
        tails = stdtr(self.df, short / self.se)
        if self.least_se.any():
            tails = np.maximum(tails, ndtr(short / self.least_se))
        return np.sum(self.posterior * tails, axis=0).clip(max=0.5)


def fit_slopes(
    series: Series,
    values: Array,
    weights: Array,
    least_variance: float = 0.0,
    year: float | None = None,
    independent: float = 1.0,
) -> Slopes:
    """`year` is in the units of the times. `independent` is the effective number of places."""
    estimate = series.regress(values, weights)[0]
    if series.counts.max() > LONGEST:
        series, values, weights = _in_blocks(series, values, weights, year)
    gaps, root = np.diff(series.time, prepend=np.nan), np.sqrt(weights)
    gaps[series.starts] = np.nan
    # A repeat soon after a reading has noise of its own, so no gap counts as under the usual one.
    lags, lag = np.unique(np.fmax(gaps / np.nanmedian(gaps), 1), return_inverse=True)
    columns = [root * each for each in (*series.others, series.regressor)]
    contrast = series.sweep(columns[:-1], columns[-1:])[0][0]
    contrast = contrast / series.each(series.total(contrast**2))
    sloping = _shows_slope(series, columns, contrast, root * values)
    if series.is_split:  # a steady rise is part of the change, and not of its error
        columns.append(root * series.time)
    if sloping.any():
        columns += [root * series.each(sloping) * bend for bend in series.bends()]
    fits = []
    for correlation in CORRELATIONS:
        lag_one = (correlation**lags)[lag]
        lag_one[series.starts] = 0
        scale = 1 / np.sqrt(1 - lag_one**2)
        white = [(each - lag_one * np.roll(each, 1)) * scale for each in (*columns, root * values)]
        (rest,), squares = series.sweep(white[:-1], white[-1:])
        df = series.counts - np.count_nonzero(squares, axis=0).astype(float)
        rss = series.total(rest**2).clip(1e-300)
        volume = np.log(np.where(squares > 0, squares, 1)).sum(axis=0)
        likelihood = series.total(np.log(scale)) - (volume + df * np.log(rss)) / 2
        fits.append((_variance(series, contrast, lag_one), rss, likelihood))
    unscaled, rss, likelihood = map(np.array, zip(*fits, strict=True))
    variance, df = moderated(rss / df, df, independent)
    se, least_se = np.sqrt(variance * unscaled).clip(1e-150), np.sqrt(least_variance * unscaled)
    return Slopes(estimate, df, _posterior(likelihood), se, least_se)


def _shows_slope(series: Series, columns: list[Array], contrast: Array, values: Array) -> Array:
    (rest,), squares = series.sweep(columns, [values])
    df = (series.counts - np.count_nonzero(squares, axis=0)).clip(1)
    variance = series.total(contrast**2) * series.total(rest**2) / df
    return series.total(contrast * values) ** 2 > SHOWS_SLOPE**2 * variance


def _variance(series: Series, contrast: Array, lag_one: Array) -> Array:
    """The variance of each place's contrast of unit errors, given their lag-one correlations."""
    earlier = np.zeros(len(contrast))
    for rank in range(1, series.counts.max()):
        at = series.starts[series.counts > rank] + rank
        earlier[at] = lag_one[at] * (earlier[at - 1] + contrast[at - 1])
    return series.total(contrast * (contrast + 2 * earlier))


def _posterior(log_likelihood: Array) -> Array:
    """The posterior of each place's coefficient, under a prior that EM fits to all the places.

    The prior is shrunk to a triangular one, which counts for one place.
    """
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=0))
    prior = start = (share := (1 - CORRELATIONS) * np.gradient(CORRELATIONS)) / share.sum()
    for _ in range(EM_STEPS if likelihood.shape[1] > 1 else 0):
        counts = prior * (likelihood @ (1 / (prior @ likelihood)))
        prior = (counts + start) / (likelihood.shape[1] + 1)
    return prior[:, None] * likelihood / (prior @ likelihood)


def moderated(
    variance: Array, df: Array, independent: float, among: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """Variances shrunk to the extent that they are alike, by the moments of Smyth (2004).

    There is a column for each place. The prior is fitted to the variances and degrees of freedom
    in `among`, or else to these.
    """
    given, given_df = among or (variance, df)
    if df.min() >= ENOUGH_DF or len(given_df) == 1:
        return variance, df
    logs = np.atleast_2d(np.log(given) - digamma(given_df / 2) + np.log(given_df / 2))
    # The dispersion of few variances is uncertain, so it is taken one standard error higher.
    dispersion = logs[0].var(ddof=1) * (1 + np.sqrt(2 / (len(given_df) - 1)))
    choices = np.geomspace(ENOUGH_DF, 0.01, 200)
    excess = dispersion - polygamma(1, given_df / 2).mean()
    prior_df = np.interp(excess, polygamma(1, choices / 2), choices)
    prior = np.exp(logs.mean(axis=1) + digamma(prior_df / 2) - np.log(prior_df / 2))
    borrowed = np.minimum(np.minimum(prior_df, ENOUGH_DF - df), df * (independent - 1)).clip(0)
    return (df * variance + borrowed * prior[:, None]) / (df + borrowed), df + borrowed


def _in_blocks(
    series: Series, values: Array, weights: Array, year: float | None
) -> tuple[Series, Array, Array]:
    """The long records as the means of blocks, after their seasons and covariates are taken out."""
    root, long = np.sqrt(weights), series.each(series.counts > LONGEST)
    swept = series.sweep(
        [root * each for each in series.others], [root * series.regressor, root * values]
    )[0]
    x, y = (
        np.where(long, new / root, old)
        for new, old in zip(swept, (series.regressor, values), strict=True)
    )
    since = series.time - series.each(series.time[series.starts])
    widths = series.spans / (BLOCKS - 0.5)
    if year is not None:
        widths = np.where(series.spans >= YEARS * year, year, widths)
    block = np.floor(since / series.each(widths) + 1e-9)
    # A record of a few short bursts would leave too few blocks, so it is cut by its readings.
    few = series.total(np.diff(block, prepend=-1) != 0) < BLOCKS / 4
    rank = np.arange(len(block)) - series.each(series.starts)
    block = np.where(series.each(few), rank * BLOCKS // series.each(series.counts), block)
    first = np.flatnonzero(~long | (np.diff(block, prepend=-1) != 0) | (rank == 0))
    total = np.add.reduceat(weights, first)
    time, x, y = (np.add.reduceat(weights * each, first) / total for each in (series.time, x, y))
    nuisance = [(each * ~long)[first] for each in series.nuisance]
    return Series(series.place[first], time, x, nuisance, series.is_split), y, total
