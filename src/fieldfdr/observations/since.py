"""`since`: the time from which a question is asked, and the cells from then on."""

import numbers
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.errors import InputError, TooLittle
from fieldfdr.io.files import with_times_kept
from fieldfdr.io.times.jitter import DAY, SECOND
from fieldfdr.observations.observe import Observations

LATEST = "latest"
ROUNDING = 1e-6
"""A time that is earlier by less than this share of a step is the same time."""
_ZONED = re.compile(r".*:\d\d(\.\d+)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)")


def first_step(observations: Observations, since: Any) -> float:
    """The step of the data's clock from which cells are tested."""
    clock, steps = observations.clock, observations.cells.layout.times.points[:, 0]
    latest = isinstance(since, str) and since.strip().casefold() == LATEST
    timed = observations.cells.times is not None and not observations.roles.vertical
    cells = observations.cells
    one_layer = (
        cells.table.geo and cells.table.geo.axes and np.sum(cells.cell >= 0) == len(cells.rows)
    )
    if latest and (timed or (one_layer and clock is None)):
        return float(steps[-1])
    if clock is None or not timed:
        raise TooLittle(
            "--since needs readings at several times. Name their column with --time, or leave it "
            "out."
        )
    text = f"{since:.12g}" if isinstance(since, numbers.Real) else str(since).strip()
    try:
        edge = _instant(observations, text) if clock.dated else np.array([float(text)])
        if np.isnan(edge[0]):
            raise ValueError(text)
    except ValueError:
        example = "a date, such as 2024-06-01" if clock.dated else "a number, as the times are"
        raise InputError(f"since cannot be {since!r}. Give 'latest', or {example}.") from None
    return float(clock.steps(edge)[0])


def _instant(observations: Observations, text: str) -> Array:
    """A date without a zone is on the readings' own clock: the first of them to reach it."""
    calendar, stamps, times = observations.calendar, observations.stamps, observations.cells.times
    tick = np.array([calendar.parse(text)])
    if stamps is None or stamps.offset is None or times is None:
        return calendar.times(tick)
    if _ZONED.fullmatch(text):
        return tick - np.timedelta64(pd.Timestamp(text).utcoffset())
    rows = np.flatnonzero(~np.isnat(times))
    later = rows[stamps.wall[rows] >= tick]
    row = later[times[later].argmin()] if later.size else rows[times[rows].argmax()]
    return tick - (stamps.wall[row] - times[row])


def cells_since(observations: Observations, cells: Cells, since: Any) -> Cells:
    """The cells from that time on, with only the rows of the table that are from then."""
    if since is None:
        return cells
    first, clock = first_step(observations, since) - ROUNDING, observations.clock
    layout = cells.layout
    if clock is None or cells.times is None:
        return cells
    start = int(layout.starts[np.searchsorted(layout.times.points[:, 0], first)])
    if start == len(layout):
        last = in_words(observations, layout.times.points[-1, 0])
        raise TooLittle(
            f"--since {since} leaves nothing to test, as {cells.table.source} ends at {last}. Give "
            "an earlier time or, for a forecast, later times with --at."
        )
    blank = np.flatnonzero((cells.cell < 0) & ~np.isnan(cells.times))
    rows = np.union1d(
        np.flatnonzero(cells.cell >= start), blank[clock.steps(cells.times[blank]) >= first]
    )
    return replace(
        cells,
        table=with_times_kept(cells.table.take(rows)),
        cell=np.maximum(cells.cell[rows] - start, -1),
        layout=layout.take(slice(start, None)),
        design=cells.design[start:],
        places=cells.places[rows],
        times=cells.times[rows],
        depths=None if cells.depths is None else cells.depths[rows],
    )


def in_words(observations: Observations, step: float) -> str:
    """A step of the clock as a date or a number. A date with a known zone is in UTC."""
    clock, stamps = observations.clock, observations.stamps
    assert clock is not None
    if not clock.dated:
        return f"{clock.origin + step * clock.step:.10g}"
    tick = clock.ticks(np.array([step])) + np.timedelta64(SECOND // 2, "us")
    text = str(clock.calendar.text(tick.astype("M8[s]"))[0])
    if clock.months:
        return text[: text.rindex("-")]
    if clock.step >= DAY and text.endswith(" 00:00:00"):
        return text.split()[0]
    return text.removesuffix(":00") + " UTC" * (stamps is not None and stamps.offset is not None)
