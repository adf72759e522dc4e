"""Average readings over days, months or years."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.io.meaning.placeholders import find_copies
from fieldfdr.io.meaning.pooling import check_pooling
from fieldfdr.io.missing import clear_codes
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table, with_index
from fieldfdr.io.times import bounds, jitter
from fieldfdr.io.times.calendars import DAY, Calendar, counted, is_monthly
from fieldfdr.io.times.dates import Stamps
from fieldfdr.io.times.timing import read_stamps

PERIODS = ("day", "month", "year")
THIN = 0.75
"""An average is thin with less than this share of its readings, as in rules for air quality."""


def wall_clock(
    table: Table, roles: Roles, stamps: Stamps, calendar: Calendar
) -> tuple[Array, Array | None]:
    """Each row's tick on its own local clock, which decides its period, and the days that its step
    lasts. Where bounds give those, the tick is in their middle; otherwise they are None."""
    wall, geo = calendar.ticks(stamps.wall), table.geo
    if (ends := bounds.offsets(table, roles.time_parts)) is not None:
        if calendar.model and geo and geo.calendar:  # the name of a month has lost the day
            wall = calendar.read(table.frame[geo.calendar[0]])
        return wall + ends.sum(axis=1) // 2, (ends[:, 1] - ends[:, 0]) / DAY
    if stamps.ending:
        table.remarks.note("The clock runs to 24:00, so each time ends its interval and its day.")
        return wall - np.timedelta64(1, "s"), None
    return wall, None


def needs_dates(flag: str, roles: Roles) -> InputError:
    found = f"column {roles.time!r} holds plain numbers" if roles.time else "there are none"
    return InputError(
        f"{flag} needs dates, and {found}. Name them with --time, and their layout with "
        "--date-format."
    )


def _local_times(
    table: Table, roles: Roles, calendar: Calendar, site: Array, flag: str
) -> tuple[Array, Array | None]:
    """`wall_clock` with the stamps steadied, and with the lengths of months too."""
    stamps = read_stamps(table, roles.time_parts) if roles.time_parts else None
    if stamps is None or not calendar.dates(stamps.wall):
        raise needs_dates(flag, roles)
    wall, days = wall_clock(table, roles, stamps, calendar)
    if not (dated := ~np.isnat(wall)).all():
        table.remarks.warn(
            f"{np.sum(~dated):,} of the rows [has|have] no date, and [is|are] in no average.",
            np.sum(~dated),
        )
    ticks, time = np.unique(calendar.ticks(stamps.instants())[dated], return_inverse=True)
    if len(ticks) < 2:
        return wall, None
    if lattice := jitter.of_ticks(ticks, jitter.successive(site[dated], time)):
        wall = wall.copy()
        wall[dated] += (lattice.snap(ticks) - ticks)[time]
    if days is None and is_monthly(np.unique(wall[dated]), calendar):
        days = (calendar.start(wall, "month", 1) - calendar.start(wall, "month")) / DAY
    return wall, None if lattice and lattice.size < jitter.DAY else days


def average(table: Table, roles: Roles, every: str, needed: Collection[str]) -> tuple[Table, Roles]:
    """A row for each site and period. Numbers are averaged; text is kept if it does not vary."""
    keys = [name for name in (roles.site, *roles.place, roles.depth) if name is not None]
    frame = with_index(table.frame).drop(columns=list(roles.time_parts.values()))
    frame = frame.reset_index(drop=True)
    for name in frame.columns.difference(keys, sort=False):
        if name == roles.value or (name in needed and table.is_numeric(name)):
            frame[name] = table.numbers(name, "reading" if name == roles.value else "other")
        elif frame[name].dtype == object:
            frame[name] = frame[name].astype(str)
        elif frame[name].dtype.kind in "fi":
            numbers = frame[name].to_numpy(dtype=float, na_value=np.nan)
            frame[name] = clear_codes(numbers, name, table.dialect.missing, Remarks(), "other")

    site = (
        frame.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
        if keys
        else np.zeros(len(frame), int)
    )
    calendar = Calendar.of(table, roles.time)
    wall, days = _local_times(table, roles, calendar, site, f"--every {every}")
    period, values = calendar.start(wall, every), frame[roles.value].to_numpy()
    copies = np.zeros(len(frame), dtype=bool)
    if (rows := ~np.isnat(wall) & ~np.isnan(values)).any():
        moment = pd.MultiIndex.from_arrays([site[rows], wall[rows]]).factorize()[0]
        check_pooling(table, roles, rows, moment, values, needed)
        copies = find_copies(table, rows, moment, values, None)
    dated = np.flatnonzero(~np.isnat(wall) & ~copies)
    groups = frame.iloc[dated].groupby([site[dated], period[dated].astype(np.int64)])
    group = groups.ngroup().to_numpy()
    first = dated[np.unique(group, return_index=True)[1]]
    result = frame.iloc[first].reset_index(drop=True)
    for name in frame.columns:
        if frame[name].dtype.name != "geometry" and groups[name].nunique(dropna=False).max() > 1:
            if frame[name].dtype.kind == "f":
                result[name] = _means(
                    frame[name].iloc[dated], group, days if days is None else days[dated]
                )
            elif name in needed:
                raise InputError(
                    f"Column {name!r} changes within a {every}, and text cannot be averaged. "
                    "Leave it out."
                )
            else:
                del result[name]

    name = every if every not in result else f"{every}_start"
    result.insert(0, name, calendar.labels(period[first], every))
    result["n_readings"] = groups[roles.value].count().to_numpy()
    read = frame[roles.value].notna().to_numpy()[dated]
    seconds = (calendar.start(wall[first], every, 1) - period[first]) / np.timedelta64(1, "s")
    coverage = _coverage(site[dated][read], wall[dated][read], group[read], site[first], seconds)
    table.remarks.note(
        f"{int(read.sum()):,} readings were averaged by {every} first; n_readings says how many "
        "went into each row. Any se is taken as the error of an average."
    )
    thin = np.flatnonzero((coverage > 0) & (coverage < THIN))
    if thin.size:
        worst = thin[coverage[thin].argmin()]
        where = f" at {result[roles.site][worst]}" if roles.site else ""
        table.remarks.warn(
            f"{thin.size:,} of the averages [is|are] thinly covered, with under {THIN:.0%} of the "
            f"site's usual readings; [that|the thinnest] is {result[name][worst]}{where} "
            f"({coverage[worst]:.0%}). [It is|They are] tested like the others: see n_readings.",
            thin.size,
        )
    errors = groups[roles.value].sem().dropna()
    error = float(errors.median()) if len(errors) else None
    averaged = replace(table.derive(result, first), factors={}, average_error=error)
    if geo := table.geo and replace(table.geo, bounds=None):
        if calendar.model:
            geo = replace(geo, roles={**geo.roles, "time": name}, calendar=(name, calendar.model))
        averaged = replace(averaged, geo=geo)
    if calendar.model and every == "day":
        averaged = counted(averaged)
        name = averaged.geo.roles["time"] if averaged.geo else name
    dialect = replace(table.dialect, date_format="%Y" if every == "year" else None, missing=())
    return replace(averaged, dialect=dialect), replace(roles, time=name, time_parts={})


def _means(values: pd.Series, group: Array, days: Array | None) -> Array:
    """Those of each group. Steps of unequal length count by their days."""
    if days is None or not np.ptp(days):
        return values.groupby(group).mean().to_numpy()
    sums = (
        pd.DataFrame({"total": values * days, "days": values.notna() * days}).groupby(group).sum()
    )
    return (sums["total"] / sums["days"]).to_numpy()


def _coverage(site: Array, wall: Array, group: Array, group_site: Array, length: Array) -> Array:
    """The share of each period, of `length` seconds, that has readings, at the pace at which its
    site is usually read."""
    seen = (
        pd.DataFrame({"site": site, "wall": wall, "group": group})
        .drop_duplicates()
        .sort_values("wall")
    )
    pace = seen.groupby("site")["wall"].diff().dt.total_seconds().groupby(seen["site"]).median()
    expected = np.floor(length / pace.reindex(group_site).fillna(pace.median()).to_numpy() + 0.1)
    return np.bincount(seen["group"], minlength=len(length)) / np.fmax(expected, 1)
