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
from fieldfdr.io.times.calendars import counted, months_and_days
from fieldfdr.io.times.dates import duration
from fieldfdr.io.times.timing import read_stamps

PERIODS = {"day": "D", "month": "M", "year": "Y"}
THIN = 0.75
DAY_SECONDS = 86_400


def _model_wall(table: Table, every: str) -> Array:
    """Dates of a model's calendar as real ones that fall into the same periods."""
    months, days = months_and_days(table)
    if every == "day":
        return np.datetime64("0001-01-01", "us") + duration(DAY_SECONDS * days)
    into = days - pd.Series(days).groupby(months.astype(np.int64)).transform("min").to_numpy()
    room = ((months + 1).astype("M8[D]") - months).astype(float)
    # Days that the real month lacks are squeezed into its last one, and keep their order.
    return months.astype("M8[us]") + duration(DAY_SECONDS * np.minimum(into, room - 1 + into / 32))


def wall_clock(table: Table, roles: Roles, every: str, flag: str) -> Array:
    """Each row's local date and time, which decides its period."""
    stamps = read_stamps(table, roles.time_parts) if roles.time_parts else None
    wall = stamps.wall if stamps else None
    if stamps and stamps.ending:
        wall = stamps.wall - np.timedelta64(1, "s")
        table.remarks.note("The clock runs to 24:00, so each time ends its interval and its day.")
    if table.geo and table.geo.calendar and roles.time == table.geo.roles["time"]:
        wall = _model_wall(table, every)
    if wall is None or wall.dtype.kind != "M":
        found = f"column {roles.time!r} holds plain numbers" if roles.time else "there are none"
        raise InputError(
            f"{flag} needs dates, and {found}. Name them with --time, and their layout "
            "with --date-format."
        )
    if undated := int(np.isnat(wall).sum()):
        table.remarks.warn(f"{undated:,} of the rows have no date, and are in no average.")
    return wall


def average(table: Table, roles: Roles, every: str, needed: Collection[str]) -> tuple[Table, Roles]:
    """A row for each site and period. Numbers are averaged; text is kept if it does not vary."""
    wall, calendar = (
        wall_clock(table, roles, every, f"--every {every}"),
        table.geo and table.geo.calendar,
    )
    period = wall.astype(f"M8[{PERIODS[every]}]")
    keys = [name for name in (roles.site, *roles.place, roles.depth) if name is not None]
    frame = with_index(table.frame).drop(columns=list(roles.time_parts.values()))
    frame = frame.reset_index(drop=True)
    for name in frame.columns.difference(keys, sort=False):
        if name == roles.value or (name in needed and table.is_numeric(name)):
            frame[name] = table.numbers(name, "reading" if name == roles.value else "other")
        elif frame[name].dtype == object:
            frame[name] = frame[name].astype(str)
        elif frame[name].dtype.kind in "fi":
            own = frame[name].to_numpy(dtype=float, na_value=np.nan)
            frame[name] = clear_codes(own, name, table.dialect.missing, Remarks(), "other")

    site = (
        frame.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
        if keys
        else np.zeros(len(frame), int)
    )
    values = frame[roles.value].to_numpy()
    if (rows := ~np.isnat(wall) & ~np.isnan(values)).any():
        moment = pd.MultiIndex.from_arrays([site[rows], wall[rows]]).factorize()[0]
        check_pooling(table, roles, rows, moment, values, needed)
        rows = find_copies(table, rows, moment, values, None)
    dated = np.flatnonzero(~np.isnat(wall) & ~rows)
    groups = frame.iloc[dated].groupby([site[dated], period[dated].astype(np.int64)])
    group = groups.ngroup().to_numpy()
    first = dated[np.unique(group, return_index=True)[1]]
    result = frame.iloc[first].reset_index(drop=True)
    for name in frame.columns:
        if frame[name].dtype.name != "geometry" and groups[name].nunique(dropna=False).max() > 1:
            if frame[name].dtype.kind == "f":
                result[name] = groups[name].mean().to_numpy()
            elif name in needed:
                raise InputError(
                    f"Column {name!r} changes within a {every}, and text cannot be averaged. "
                    "Leave it out."
                )
            else:
                del result[name]

    name = every if every not in result else f"{every}_start"
    result.insert(0, name, period[first].astype(str))
    result["n_readings"] = groups[roles.value].count().to_numpy()
    read = frame[roles.value].notna().to_numpy()[dated]
    coverage = _coverage(
        site[dated][read], wall[dated][read], group[read], site[first], period[first]
    )
    table.remarks.note(
        f"{int(read.sum()):,} readings were averaged by {every} first; n_readings says how many "
        "went into each row. Any se is taken as the error of an average."
    )
    thin = np.flatnonzero((coverage > 0) & (coverage < THIN))
    if thin.size:
        worst = thin[coverage[thin].argmin()]
        where = f" at {result[roles.site][worst]}" if roles.site else ""
        table.remarks.warn(
            f"{thin.size:,} of the averages are thinly covered, with under {THIN:.0%} of the "
            f"site's usual readings; the thinnest is {result[name][worst]}{where} "
            f"({coverage[worst]:.0%}). They are tested like the others: see n_readings."
        )
    errors = groups[roles.value].sem().dropna()
    error = float(errors.median()) if len(errors) else None
    averaged = replace(table.derive(result, first), factors={}, average_error=error)
    if calendar and table.geo and every == "day":
        result[name] = table.frame[calendar[0]].str[:10].to_numpy()[first]
        averaged = counted(replace(averaged, geo=replace(table.geo, calendar=(name, calendar[1]))))
        name = averaged.geo.roles["time"] if averaged.geo else name
    dialect = replace(table.dialect, date_format="%Y" if every == "year" else None, missing=())
    return replace(averaged, dialect=dialect), replace(roles, time=name, time_parts={})


def _coverage(site: Array, wall: Array, group: Array, group_site: Array, period: Array) -> Array:
    """The share of each period that has readings, at the pace at which its site is usually read."""
    seen = (
        pd.DataFrame({"site": site, "wall": wall, "group": group})
        .drop_duplicates()
        .sort_values("wall")
    )
    pace = seen.groupby("site")["wall"].diff().dt.total_seconds().groupby(seen["site"]).median()
    length = ((period + 1).astype("M8[s]") - period.astype("M8[s]")).astype(float)
    expected = np.floor(length / pace.reindex(group_site).fillna(pace.median()).to_numpy() + 0.1)
    return np.bincount(seen["group"], minlength=len(period)) / np.fmax(expected, 1)
