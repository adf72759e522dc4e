"""Running totals, such as cumulative cases or rain since midnight, which rise by construction.

A record that wanders falls as often as it rises. A total only rises, stays, or is reset.
"""

import re
import shlex

import numpy as np
import pandas as pd
from scipy.special import bdtr

from fieldfdr.arrays import Array
from fieldfdr.io.names import words
from fieldfdr.io.table import Table

_TOTAL = re.compile(r"\b(cum(ul\w*|sum)?|a[ck]+um\w*|kum\w*|acc|running|ytd|to date|since|total)\b")
MOST_ROWS = 20_000
"""About so many readings are looked at."""
RESET = 0.5
"""A fall to this share of the last reading or less is a reset, and a smaller one a correction."""
GAP = 3
"""A step over so many times the usual one may hide a reset, and is left out."""
NAMED, UNNAMED = (2, 0.15, 0.35, 1e-2), (5, 0.03, 0.2, 1e-4)
"""A total needs so many steps at a typical place, at most this many corrections for each rise, at
most this share of resets, and so small a chance of its few falls. A name such as cum_cases
lowers the bar."""
START = 0.25
"""A total that was counted from about its first time starts under this share of its end."""
ABOUT_A_LINE = -0.3
"""Steps about a steep line have a lag-one correlation of -0.5, and those of a total 0 or more."""


def warn_of_running_total(
    table: Table, value: str, site: Array, time: Array, values: Array, counts: bool
) -> None:
    """The arrays have an entry for each reading. Only the user knows if the total is wanted."""
    if value in table.pooled or not values.size or values.min() < 0:
        return
    described = table.geo.described.get(value, {}) if table.geo else {}
    named = bool(_TOTAL.search(" ".join(words(f"{value} {described.get('long_name', '')}"))))
    every = -(-len(values) // MOST_ROWS)
    some = np.flatnonzero((site - site[0]) % every == 0)
    if len(some) > MOST_ROWS:
        some = some[np.argpartition(time[some], MOST_ROWS)[:MOST_ROWS]]
    record = pd.Series(values[some]).groupby([site[some], time[some]]).mean()
    if _accumulates(record, named, counts):
        table.remarks.warn(
            f"Column {value!r} looks like a running total: it hardly ever falls, unless to start "
            "again. It was tested as it stands, and a total rises even where nothing changes. For "
            "the amount in each step, take differences first; if the total is meant, pass --pool "
            f"{shlex.quote(str(value))}."
        )


def _accumulates(record: pd.Series, named: bool, counts: bool) -> bool:
    """`record` is indexed by site and time, in that order."""
    fewest, corrections, resets, chance = NAMED if named else UNNAMED
    site, time = (record.index.get_level_values(level).to_numpy() for level in (0, 1))
    values, within = record.to_numpy(), site[1:] == site[:-1]
    if within.sum() < fewest * (1 + np.sum(~within)):
        return False
    within &= np.diff(time) <= GAP * np.median(np.diff(time)[within])
    before, after = values[:-1][within], values[1:][within]
    rises, falls = int(np.sum(after > before)), int(np.sum(after < before))
    reset = int(np.sum((before > 0) & (after <= RESET * before)))
    if (
        rises < 2 * max(falls, 1)
        or falls - reset > corrections * rises
        or reset > resets * np.sum(before > 0)
        or bdtr(falls, rises + falls, 0.5) > chance
    ):
        return False
    return named or counts or _grows_as_a_sum(record, site[1:][within], after - before)


def _grows_as_a_sum(record: pd.Series, site: Array, steps: Array) -> bool:
    """Carbon dioxide and populations seldom fall either, but they rise evenly from far above 0."""
    site, steps = site[steps >= 0], steps[steps >= 0]
    usual = pd.Series(steps).groupby(site).transform("mean").to_numpy()
    relative = steps[usual > 0] / usual[usual > 0] - 1
    least = min(ABOUT_A_LINE, -3 / np.sqrt(len(relative)))  # That is three standard errors.
    if np.allclose(relative, 0) or relative[1:] @ relative[:-1] < least * relative @ relative:
        return False
    # Rounding alone makes the steps of a slow rise 0 or 1.
    in_bursts = relative.std() > 1 and steps.max() > 2.5 * steps[steps > 0].min()
    places = record.groupby(level=0)
    return bool(in_bursts or np.mean(places.min() <= START * places.max()) > 0.5)
