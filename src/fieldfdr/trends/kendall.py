"""The Mann-Kendall test and Sen's slope, plain or seasonal, for many records at once.

Over all the pairs of a record's readings that are in the same season, with i the earlier,

    S = Σ sign(y_j - y_i),    slope = median of (y_j - y_i) / (t_j - t_i).

With f(n) = n (n - 1) (2n + 5) / 18, the variance of S is the sum of f over the seasons' lengths,
less its sum over the groups of ties. The p-value is two-sided, from the normal distribution with a
continuity correction (Mann 1945; Sen 1968; Hirsch, Slack and Smith 1982).

pymannkendall gives the same figures, a record at a time, and the tests compare the two.
"""

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtr, ndtri

from fieldfdr.arrays import Array
from fieldfdr.plan import KENDALL_READINGS
from fieldfdr.trends.series import Series

LONGEST_GAPS = {2: 9.0, 4: 4.5, 12: 1.5}
"""A year has so many seasons if most of the gaps between readings are under so many months."""
PAIRS_AT_ONCE = 2**17
"""So many fit in a processor's cache."""


def seasons_sampled(series: Series) -> Array:
    """How many seasons of the year each record is read in. Its times are in years."""
    gaps, seasons = 12 * np.diff(series.time, prepend=0), np.ones(len(series.counts), dtype=int)
    for number, months in LONGEST_GAPS.items():
        seasons[series.total(gaps < months, first=0) > (series.counts - 1) / 2] = number
    return seasons


def seasonality(series: Series, values: Array, months: Array, seasons: Array) -> Array:
    """Each place's z-score for a difference between its seasons, by an F-test about a parabola."""
    columns = [series.others[0], series.time, series.curvature_terms()[0]]
    (rest,), squares = series.sweep(columns, [values - series.each(values[series.starts])])
    cell, size = 12 * series.place + months % 12 * series.each(seasons) // 12, 12 * len(seasons)
    counts, totals = (np.bincount(cell, each, size).reshape(-1, 12) for each in (None, rest))
    between, extra = np.sum(totals**2 / counts.clip(1), axis=1), np.sum(counts > 0, axis=1) - 1
    df = series.counts - np.count_nonzero(squares, axis=0) - extra
    within = (series.total(rest**2) - between).clip(1e-12 * between + 1e-300) / df.clip(1)
    tail = fdtrc(extra.clip(1), df.clip(1), between / extra.clip(1) / within)
    return np.where((extra > 0) & (df > 0), -ndtri(tail.clip(1e-9, 1 - 1e-9)), 0)


def mann_kendall(
    series: Series, values: Array, months: Array | None = None, seasons: Array | None = None
) -> Array:
    """Rows for S, its p-value and Sen's slope, with a column for each place.

    `months` counts each reading's month from some January. Where a place has several `seasons`, the
    readings of one season of one year are taken as their median.
    """
    # A slot is a season of one year, or else a reading, or a run of them in a very long record.
    rank, slots = series.ranks, series.counts.clip(max=KENDALL_READINGS)
    slot = rank * series.each(slots) // series.each(series.counts)
    if months is None or seasons is None:
        seasons = np.ones(len(series.counts), dtype=int)
    else:
        since = months - series.each(months[series.starts] // 12 * 12)
        slot = np.where(series.each(seasons > 1), since * series.each(seasons) // 12, slot)
    place, time = series.place, series.time
    first = (rank == 0) | (np.diff(slot, prepend=-1) != 0)
    if not first.all():
        both = pd.DataFrame({"value": values, "time": time}).groupby(np.cumsum(first)).median()
        place, slot, (values, time) = place[first], slot[first], both.to_numpy().T
    last = np.flatnonzero(np.diff(place, append=-1))
    lengths, counts = slot[last] // seasons + 1, np.diff(last, prepend=-1)
    # Places with the same numbers of years and of seasons, at most 12, are done as one array.
    found, shapes = np.empty((3, len(seasons))), 13 * lengths + seasons
    for shape in np.unique(shapes):
        (length, width), alike = divmod(shape, 13), shapes == shape
        kept, places = np.repeat(alike, counts), np.flatnonzero(alike)
        grids = np.full((2, len(places), length * width), np.nan)
        grids[:, (np.cumsum(alike) - 1)[place[kept]], slot[kept]] = values[kept], time[kept]
        grids = grids.reshape(2, -1, length, width).swapaxes(2, 3).copy()
        step = max(2 * PAIRS_AT_ONCE // (width * length**2), 1)
        pairs = np.triu_indices(length, min(length - 1, 1))
        for at in range(0, len(places), step):
            part = slice(at, at + step)
            found[:, places[part]] = _from_pairs(grids[0, part], grids[1, part], *pairs)
    return found


def _from_pairs(
    values: Array, times: Array, earlier: Array, later: Array
) -> tuple[Array, Array, Array]:
    """The axes are place, season and year, and a missing reading is NaN. `earlier` and `later`
    are the years of each pair."""
    years = values.shape[2]
    # The records of a grid have the same times, whose spans are then worked out once.
    if np.array_equal(times[1:], times[:-1], equal_nan=True):
        times = times[:1]
    rises, spans = (
        (each.take(later, axis=2) - each.take(earlier, axis=2)).reshape(len(each), -1)
        for each in (values, times)
    )
    s = np.count_nonzero(rises > 0, axis=1) - np.count_nonzero(rises < 0, axis=1)

    ordered, rank = np.sort(values, axis=2), np.arange(years)
    starts = np.where(np.diff(ordered, prepend=np.nan) == 0, 0, rank)
    within_tie = rank - np.maximum.accumulate(starts, axis=2)
    # The increments of f are f(k + 1) - f(k) = k (k + 2) / 3.
    terms = (rank * (rank + 2) - within_tie * (within_tie + 2)) * ~np.isnan(ordered)
    sd = np.sqrt(terms.sum(axis=(1, 2)) / 3).clip(1e-300)

    counts = np.sum(~np.isnan(values), axis=2)
    pairs = np.sum(counts * (counts - 1) // 2, axis=1)
    with np.errstate(invalid="ignore"):  # A record with no pair has no slope.
        rises /= spans
    rises.sort(axis=1)
    middle = np.take_along_axis(rises, np.column_stack([(pairs - 1) // 2, pairs // 2]), axis=1)
    return s, 2 * ndtr(-(np.abs(s) - 1).clip(0) / sd), middle.mean(axis=1)
