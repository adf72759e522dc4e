"""Years that are cut short or left out, and what can be guessed of them."""

import datetime

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.io.remarks import Remarks

AHEAD = 5
"""The years by which a two-digit year may lie in the future."""


def _start(values: Array, period: float) -> tuple[float, Array]:
    """Of values on a circle, the one after the widest gap; and the gaps, widest first."""
    distinct = np.unique(values[~np.isnan(values)])
    gaps = np.diff(distinct, prepend=distinct[-1] - period)
    return float(distinct[gaps.argmax()]), np.sort(gaps)[::-1]


def full_years(year: Array, column: str, remarks: Remarks, written: bool = False) -> Array:
    """Two digits stand for the latest unbroken run of years that is not well in the future. Unless
    they are `written` in dates, they may also count the years of a simulation."""
    short, latest = year < 100, datetime.date.today().year + AHEAD
    if not short.any():
        return year
    low, high = np.nanmin(year), np.nanmax(year)
    start = _start(year[short], 100)[0]
    if (
        not written
        and low >= 1
        and (100 <= high < 1000 or (start == 1 and latest % 100 < high < 100))
    ):
        remarks.note(f"In {column!r}, {low:g} to {high:g} were read as the years of a model run.")
        return year
    run = np.where(year < start, year + 100, year)
    last = np.max(run[short])
    full = np.where(short, run + (latest - last) // 100 * 100, year)
    remarks.note(
        f"In {column!r}, two-digit years were read as {full[short].min():g} to "
        f"{full[short].max():g}: the latest that end at most {AHEAD} years from today."
    )
    return full


def next_year(within: Array, length: float, column: str, remarks: Remarks) -> Array:
    """Which of these months or days, given without a year, come after the turn of the year."""
    if np.isnan(within).all():
        return np.zeros(len(within), dtype=bool)
    start, gaps = _start(within, length)
    later = (within < start) & (len(gaps) > 1 and gaps[0] > max(2 * gaps[1:].max(), length / 6))
    if later.any():
        remarks.warn(
            f"{column!r} comes with no year, and was taken to run over New Year, from the end of "
            "its longest gap. If it does not, add a column of years."
        )
    return later
