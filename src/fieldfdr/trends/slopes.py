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
from fieldfdr.plan import LONG_TREND
from fieldfdr.trends.serial import CORRELATIONS, posterior, restricted_fits
from fieldfdr.trends.series import Series

BLOCKS, YEARS = 40, 20
"""A long record is averaged into so many blocks, or into years if it spans so many."""
ENOUGH_DF = 20
"""A variance with fewer degrees of freedom borrows up to so many from the other places."""
UNLIKE_DF = 2
"""A prior with no more degrees of freedom has no mean: the variances are too unlike to share."""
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
    if series.counts.max() > LONG_TREND:
        series, values, weights = _in_blocks(series, values, weights, year)
    gaps, root = np.diff(series.time, prepend=np.nan), np.sqrt(weights)
    gaps[series.starts] = np.nan
    # A repeat soon after a reading has noise of its own, so no gap counts as under the usual one.
    lags = np.fmax(gaps / np.nanmedian(gaps), 1)
    basis = series.orthonormal([root * each for each in (*series.others, series.regressor)])
    contrast = basis[-1] / series.each(series.total(basis[-1] * root * series.regressor))
    rest = series.beyond(basis, root * values)
    sloping = series.total(basis[-1] * root * values) ** 2 * series.df(basis) > (
        SHOWS_SLOPE**2 * series.total(rest**2)
    )
    # With a split, a steady rise is part of the change, and not of its error.
    columns = [root * series.time] * series.is_split
    if sloping.any():
        columns += [root * series.each(sloping) * term for term in series.curvature_terms()]
    basis = series.orthonormal(columns, basis)
    df = series.df(basis)
    unscaled, rss, likelihood = restricted_fits(
        series, basis, series.beyond(basis, rest), contrast, lags
    )
    chances = posterior(likelihood, independent, df.sum())
    variance, df = moderated(rss / df, df, independent)
    se, least_se = np.sqrt(variance * unscaled).clip(1e-150), np.sqrt(least_variance * unscaled)
    return Slopes(estimate, df, chances, se, least_se)


def moderated(
    variance: Array,
    df: Array,
    independent: float,
    among: tuple[Array, Array] | None = None,
    enough: int = ENOUGH_DF,
) -> tuple[Array, Array]:
    """Variances shrunk to the extent that they are alike, by the moments of Smyth (2004).

    There is a column for each place. The prior is fitted to the variances and degrees of freedom
    in `among`, or else to these. None borrows beyond `enough` degrees of freedom.
    """
    given, given_df = among or (variance, df)
    if df.min() >= enough or len(given_df) == 1:
        return variance, df
    logs = np.atleast_2d(np.log(given) - digamma(given_df / 2) + np.log(given_df / 2))
    # The dispersion of few variances is uncertain, so it is taken one standard error higher.
    dispersion = logs[0].var(ddof=1) * (1 + np.sqrt(2 / (len(given_df) - 1)))
    choices = np.geomspace(enough, 0.01, 200)
    excess = dispersion - polygamma(1, given_df / 2).mean()
    prior_df = np.interp(excess, polygamma(1, choices / 2), choices)
    if prior_df <= UNLIKE_DF:
        return variance, df
    prior = np.exp(logs.mean(axis=1) + digamma(prior_df / 2) - np.log(prior_df / 2))
    borrowed = np.minimum(np.minimum(prior_df, enough - df), df * (independent - 1)).clip(0)
    return (df * variance + borrowed * prior[:, None]) / (df + borrowed), df + borrowed


def _in_blocks(
    series: Series, values: Array, weights: Array, year: float | None
) -> tuple[Series, Array, Array]:
    """The long records as the means of blocks, after their seasons and covariates are taken out."""
    root, long = np.sqrt(weights), series.each(series.counts > LONG_TREND)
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
    rank = series.ranks
    block = np.where(series.each(few), rank * BLOCKS // series.each(series.counts), block)
    first = np.flatnonzero(~long | (np.diff(block, prepend=-1) != 0) | (rank == 0))
    total = np.add.reduceat(weights, first)
    time, x, y = (np.add.reduceat(weights * each, first) / total for each in (series.time, x, y))
    nuisance = [(each * ~long)[first] for each in series.nuisance]
    return Series(series.place[first], time, x, nuisance, series.is_split), y, total
