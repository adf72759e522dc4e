"""The few wild readings of a record, such as a slipped decimal, by the test of Rosner (1983).

Each record is fitted with its seasons, its covariates and a parabola. Its worst readings are
deleted one by one, so that they cannot mask each other. With r the residual and h the leverage of
the one that is deleted, and s² the variance of those that remain, its studentised residual is

    t = r / (s √(1 - h)).

A skewed quantity has a long tail by nature. So on that side t counts as log(1 + g |t|) / g, which
would be normal for lognormal readings; g is a third of the skewness of the readings that are not
wild. The test is Bonferroni's, over the readings of all the places.

Only a spike can be wild: a reading that its neighbours in time do not follow. A run is an episode
or a change of level, and stays in.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from fieldfdr.arrays import Array
from fieldfdr.trends.responses import Response
from fieldfdr.trends.series import COLLINEAR, Series
from fieldfdr.trends.slopes import moderated

LEVEL = 0.01
"""It is about the chance that any reading is called wild in data with normal errors."""
MOST_OUTLIERS, ONE_IN = 10, 5
"""A record has at most so many wild readings, and at most one in so many. More are not a few."""
LEAST_DF = 3
"""The readings that remain need so many degrees of freedom to judge another by."""
ENOUGH_DF = 50
"""The test is far out in the tail, where a variance needs more degrees of freedom than usual."""
OWN_SKEW = 100
"""In a record of this length, its own skewness counts for as much as that of all the places."""
PASSES = 3
"""The variances and the skewness are of the readings that are not wild, so the two alternate."""


class Deletions(NamedTuple):
    """A row for each deletion in turn, and a column for each place."""

    reading: Array
    residual: Array
    """It is r / √(1 - h), or zero if the reading is no spike or the record has no more to spare."""
    variance: Array
    """This and the two below are of what remains, and start with a row for the whole record."""
    df: Array
    skewness: Array


def find_outliers(series: Series, response: Response, places: int) -> Array:
    """Mark the wild readings. `places` is how many the data have, of which these may be some."""
    values, weights = response.stabilised(series)
    wild, read = np.zeros(len(values), dtype=bool), np.flatnonzero(weights)
    series = series.readings(weights > 0)
    steps = _delete_in_turn(series, values[read], weights[read], response.least_variance)
    if not steps.residual.any():
        return wild
    count, turn = np.ones(len(series.counts), dtype=int), np.arange(len(steps.residual))[:, None]
    tail = np.broadcast_to(LEVEL / (2 * series.counts * places), steps.residual.shape)
    # Wild readings would excuse themselves, as skewness or as unlike variances. So the first pass
    # allows no skewness, and takes each variance without the record's worst reading.
    for number in range(PASSES):
        clean = count, np.arange(len(count))
        among = steps.variance[clean], steps.df[clean]
        variance, df = moderated(steps.variance[1:], steps.df[1:], len(count), among, ENOUGH_DF)
        t = steps.residual / np.sqrt(variance)
        record_skewness, share = steps.skewness[clean], series.counts / (series.counts + OWN_SKEW)
        pooled_skewness = np.average(record_skewness, weights=series.counts)
        skewness = share * record_skewness + (1 - share) * pooled_skewness
        g = ((number > 0) * np.sign(t) * skewness / 3).clip(COLLINEAR)
        score = np.log1p(g * np.abs(t)) / g
        # The tail of t is longer than the normal one, which settles nearly all and is far quicker.
        significant = score > -ndtri(tail[0])
        significant[significant] = stdtr(df[significant], -score[significant]) < tail[significant]
        count = np.max(significant * (turn + 1), axis=0)
    wild[read[steps.reading[(turn < count) & (steps.residual != 0)]]] = True
    return wild


def _delete_in_turn(series: Series, values: Array, weights: Array, least: float) -> Deletions:
    """To delete a reading is to give it a column of its own, so no record is fitted twice."""
    root, size = np.sqrt(weights), len(values)
    columns = [*series.others, series.regressor, *[series.time] * series.is_split]
    basis = series.orthonormal([root * each for each in (*columns, series.curvature_terms()[0])])
    rest = root * (values - series.each(values[series.starts]))
    least_variance = np.maximum(COLLINEAR * series.total(rest**2) / series.counts, least)
    rest, df = series.beyond(basis, rest), series.df(basis)
    free = np.ones(size) - sum(each**2 for each in basis)
    # A reading that repeats the last is not counted, or every wet day of a dry place would go.
    changes = series.total(np.diff(values, prepend=0) != 0, first=1)
    spare = np.minimum(changes // ONE_IN, df - LEAST_DF).clip(0, MOST_OUTLIERS)
    departure, readings, residuals, remains = np.zeros(size), [], [], [_moments(series, rest)]
    for turn in range(int(spare.max())):
        at = series.largest(rest**2 / free.clip(1e-6))
        length = np.sqrt(free[at].clip(1e-6))
        residual = rest[at] / length * (turn < spare)
        gap = residual / length / root[at]
        # A spike stands out from the reading on each side by over half its gap from the fit.
        spike = np.ones(len(at), dtype=bool)
        for beside in ((at - 1).clip(0), (at + 1).clip(max=size - 1)):
            step = rest[at] / root[at] - rest[beside] / root[beside] - departure[beside]
            absent = (beside == at) | (series.place[beside] != series.place[at])
            spike &= absent | (step * gap > gap**2 / 2)
        departure[at] += gap
        scale = (turn < spare) / length
        column = np.zeros(size) - sum(each * series.each(each[at] * scale) for each in basis)
        column[at] += scale
        rest, free = rest - column * series.each(residual), free - column**2
        basis.append(column)
        readings.append(at)
        residuals.append(residual * spike)
        remains.append(_moments(series, rest))
    squares, skewness = np.swapaxes(remains, 0, 1)
    df = (df - np.minimum(np.arange(len(remains))[:, None], spare)).clip(1)
    variance = np.maximum(squares / df, least_variance).clip(1e-300)
    return Deletions(np.array(readings), np.array(residuals), variance, df, skewness)


def _moments(series: Series, residuals: Array) -> tuple[Array, Array]:
    """Each place's sum of squares and skewness."""
    squares = residuals**2
    total, cubes = series.total(squares), series.total(squares * residuals)
    return total, cubes * np.sqrt(series.counts) / (total**1.5).clip(1e-300)
