"""What is taken from the records as they were read: their wild readings, and their rank tests."""

from typing import NamedTuple

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.io.remarks import Remarks
from fieldfdr.plan import LONG_TREND
from fieldfdr.trends.kendall import mann_kendall, seasonality, seasons_sampled
from fieldfdr.trends.outliers import find_outliers
from fieldfdr.trends.responses import Response
from fieldfdr.trends.series import Series
from fieldfdr.trends.timeline import FEWEST_YEARS, Timeline

NAMED, LISTED = 10, 100
"""So many wild readings are named in the warning, and so many in the JSON."""


class Screened(NamedTuple):
    series: Series
    """It is without the wild readings, as is `response`."""
    response: Response
    wild: Array
    """A row for each wild reading, with its place and its position on the timeline."""
    statistics: dict[str, Array]
    """Each has a row for each place. `plain` and `seasonal` are as `mann_kendall` gives them.
    `either` marks the places where those two are both kept, until one is chosen for all."""


def screen(series: Series, response: Response, timeline: Timeline, places: int) -> Screened:
    """`places` is how many the data have, of which these may be some.

    Whether there are seasons is decided for all the places together, and so later. Until then both
    tests are kept. A long record has only the seasonal one, which costs far less and loses little.
    """
    wild, ranked = find_outliers(series, response, places), response.ranked(series)
    tame, when = series.readings(~wild), np.searchsorted(timeline.elapsed, series.time)
    months, seasons = _months(timeline)[when], np.ones(len(series.counts), dtype=int)
    if "year" in timeline.cycles:
        seasons = np.where(series.spans >= FEWEST_YEARS, seasons_sampled(series), 1)
    seasonal = mann_kendall(series, ranked, months, seasons).T
    plain, evidence = seasonal.copy(), np.zeros(len(seasons))
    if (either := (seasons > 1) & (series.counts <= LONG_TREND)).any():
        plain[either] = mann_kendall(series.take(either), ranked[series.each(either)]).T
        evidence = seasonality(tame, ranked[~wild], months[~wild], seasons)
    statistics = {
        "plain": plain,
        "seasonal": seasonal,
        "seasons": seasons,
        "either": either,
        "seasonality": evidence,
        "has_limits": series.total(response.stabilised(series)[1] == 0) > 0,
        "n_outliers": series.counts - tame.counts,
    }
    where = np.column_stack([series.place[wild], when[wild]])
    return Screened(tame, response.take(~wild), where, statistics)


def _months(timeline: Timeline) -> Array:
    """Each time's calendar month, or else its nearest twelfth of a year from the first."""
    if timeline.clock.dated:
        # Places on different clocks could otherwise put a later time in an earlier month.
        return np.maximum.accumulate(timeline.clock.calendar.month_of(timeline.local).astype(int))
    return np.rint(12 * timeline.elapsed).astype(int)


def report_outliers(counts: Array, names: list[str], remarks: Remarks) -> dict[str, object]:
    """Warn of the wild readings, and give their part of the summary."""
    if total := int(counts.sum()):
        more = f"; and {total - NAMED:,} more, counted in the column n_outliers" * (total > NAMED)
        remarks.warn(
            f"Wild readings were left out of the trends, {total:,} in all, as each is far from the "
            f"rest of its record and from the readings beside it: {'; '.join(names[:NAMED])}{more}."
            " Check them for a slipped decimal or another unit. If they are right, the data may "
            "need another --transform. Mann-Kendall's test keeps them."
        )
    return {"count": total, "readings": names[:LISTED]}
