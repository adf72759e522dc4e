"""Which columns tell the time, and the time of each row."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.names import plain, stem, usual
from fieldfdr.io.table import Table
from fieldfdr.io.times import dates, weeks
from fieldfdr.io.times.dates import Stamps
from fieldfdr.io.times.years import full_years, next_year

PARTS = (
    "date",
    "time",
    "year",
    "month",
    "day",
    "doy",
    "week",
    "quarter",
    "hour",
    "minute",
    "second",
)
_EPOCH = np.datetime64("1970-01-01", "us")


def find_time(table: Table, columns: Sequence[str]) -> dict[str, str]:
    """The columns that together tell the time, by the part that each gives."""
    columns = [name for name in columns if name not in table.joined]
    columns = [name for name in columns if name != "T" or _counts_steps(table.frame[name])]
    found = {part: name for part in PARTS if (name := usual(columns, part)) is not None}
    if "hour" in found and "minute" not in found:  # mm after hh is not the month again
        for name in columns[columns.index(found["hour"]) + 1 :][:1]:
            if stem(name) in ("mm", "mm1") and _is_minute(table, name):
                found["minute"] = name
        if found.get("month") == found.get("minute"):
            found.pop("month", None)
    if stem(found.get("week")) in ("kw", "wk") and "year" not in found:
        del found["week"]  # kW is power too
    found = {part: name for part, name in found.items() if table.frame[name].notna().any()}
    if not found.keys() & {"date", "time", "year", "month", "day"}:
        found |= next(({"date": name} for name in columns if holds_dates(table.frame[name])), {})
    clock = {"time": found["time"]} if "time" in found and _is_clock(table, found["time"]) else {}
    hours = [
        found[part]
        for part in ("hour", "time")[: 1 + bool(found.keys() & {"date", "day", "doy"})]
        if part in found
    ]
    for name in hours:
        if not clock and (_is_clock(table, name) or _is_hour(table, name)):
            clock = {"hour": name} | {
                part: found[part] for part in ("minute", "second") if part in found
            }
    if "date" in found:
        timed = clock and _has_clock(read_stamps(table, {"date": found["date"]}).wall)
        return {"date": found["date"]} | ({} if timed else clock)
    if "year" in found and ("time" not in found or clock or "month" in found):
        year = {"year": found["year"]}
        if "month" in found and _is_month(table, found["month"]):
            day = {"day": found["day"]} | clock if "day" in found else {}
            return year | {"month": found["month"]} | day
        if "quarter" in found:
            return year | {"quarter": found["quarter"]}
        for part in ("doy", "day", "week"):
            if part in found and "month" not in found and table.is_numeric(found[part]):
                return year | (
                    {"week": found[part]} if part == "week" else {"doy": found[part]} | clock
                )
    for part in ("day", "doy"):
        if part in found and clock and "month" not in found:
            return {"date": found[part]} | clock
    if (
        "time" not in found
        and {"month", "day"} <= found.keys()
        and _is_month(table, found["month"])
    ):
        return {"month": found["month"], "day": found["day"]} | clock
    # Names of two letters are too weak alone: mm may be rain, and hr humidity.
    alone = [
        found[part]
        for part in ("time", "doy", "day", "week", "month", "year", "hour")
        if part in found
    ]
    return next(
        ({"date": name} for name in alone if len(plain(name)) != 2 or plain(name) == "yr"), {}
    )


def _counts_steps(column: pd.Series) -> bool:
    """A capital T is a temperature, unless it runs through whole numbers, each about as often."""
    if column.dtype.kind != "i":
        return column.dtype.kind == "M"
    counts = column.value_counts()
    return len(counts) > 0.8 * (np.ptp(column) + 1) and counts.min() > counts.max() / 3


def holds_dates(column: pd.Series) -> bool:
    first = column[:50].dropna()
    if column.dtype.kind != "O" or first.empty:
        return column.dtype.kind == "M"
    return bool(
        first.astype(str)
        .str.match(r"\d{4}-\d\d(-\d\d|$)|\d{4}-?W\d\d|\d\d?([/.])\d\d?\2\d{4}")
        .all()
    )


def _is_hour(table: Table, column: str) -> bool:
    """Hours, or hours and minutes run together as in 1330. HR may as well be humidity."""
    values = pd.to_numeric(table.frame[column], errors="coerce").dropna()
    run_together = 200 <= values.max() <= 2400 and (values % 100 < 60).all()
    return len(values) > 0 and values.min() >= 0 and (values.max() <= 24 or run_together)


def _is_minute(table: Table, column: str) -> bool:
    values = pd.to_numeric(table.frame[column], errors="coerce").dropna()
    return table.frame[column].dtype.kind != "f" and bool(values.between(0, 59).all())


def _is_clock(table: Table, column: str) -> bool:
    cells = pd.Series(table.frame[column][:2000].dropna().unique()[:200]).astype(str)
    return len(cells) > 0 and bool(cells.str.match(r"\s*\d\d?(:\d\d|\.\d\d\.\d\d$)").all())


def _has_clock(wall: Array) -> bool:
    return wall.dtype.kind == "M" and bool((wall > wall.astype("M8[D]")).any())


def _is_month(table: Table, column: str) -> bool:
    cells = [str(cell).removesuffix(".0").strip() for cell in table.frame[column].dropna().unique()]
    fit = sum(
        plain(cell) in dates.MONTHS or (cell.isdecimal() and 1 <= int(cell) <= 12) for cell in cells
    )
    return fit > len(cells) / 2


def _months(table: Table, column: str) -> Array:
    if table.is_numeric(column):
        return table.parse(column)
    index, words = pd.factorize(table.frame[column])
    months = np.array([*(dates.MONTHS.get(plain(word), 0) for word in words), np.nan])[index]
    table.refuse(column, months == 0, "which is not a month", "Write it as a name or a number.")
    return months


def read_stamps(table: Table, parts: Mapping[str, str]) -> Stamps:
    stamps = (
        _one_column(table, parts["date"]) if "date" in parts else Stamps(_assembled(table, parts))
    )
    seconds = None
    if "time" in parts or ("hour" in parts and _is_clock(table, parts["hour"])):
        clock = dates.from_text(table, parts.get("time") or parts["hour"], clock=True)
        seconds = (clock.wall - _EPOCH) / np.timedelta64(1, "s")
        stamps = Stamps(stamps.wall, clock.offset)
    elif "hour" in parts:
        hour = table.parse(parts["hour"])
        if np.nanmax(hour) >= 100:  # 1330 is half past one
            hour = hour // 100 + hour % 100 / 60
        seconds = 3600 * hour
        for part, length in (("minute", 60), ("second", 1)):
            if part in parts:
                own = table.parse(parts[part])
                wrong = (own < 0) | (own > 60) | ((own % 1 > 0) & (part == "minute"))
                table.refuse(
                    parts[part],
                    wrong,
                    f"which is not a {part}",
                    "Correct it, or name the time with --time.",
                )
                seconds = seconds + length * own
    if seconds is None:
        return stamps
    dated = stamps.wall.dtype.kind == "M"
    wall = stamps.wall + (dates.duration(seconds) if dated else seconds / 86400)
    return Stamps(wall, stamps.offset, dated and dates.ends_at_midnight(seconds))


def _assembled(table: Table, parts: Mapping[str, str]) -> Array:
    one = np.ones(len(table.frame))
    month = _months(table, parts["month"]) if "month" in parts else one
    if "quarter" in parts:
        quarter = table.frame[parts["quarter"]].astype(str).str.extract(r"^\D*([1-4])(?:\.0)?$")[0]
        month = 3 * quarter.astype(float).to_numpy() - 2
    day = table.parse(parts["day"]) if "day" in parts else one
    if "year" in parts:
        year = full_years(table.parse(parts["year"]), parts["year"], table.remarks)
    else:  # a leap year, unless February is seen to lack its last day
        later = next_year(31 * month + day, 31 * 12, parts["month"], table.remarks)
        leap = ((month == 2) & (day == 29)).any()
        year = 2001 - leap - later.any() + later * one
    if "week" in parts:
        week = table.parse(parts["week"])
        return weeks.from_weeks(
            table,
            parts["week"],
            *((week // 100, week % 100) if np.nanmin(week) > 1e5 else (year, week)),
        )
    wall = dates.from_parts(year, month, day)
    wrong = np.isnat(wall) & ~np.isnan(year + month + day)
    last = next(parts[part] for part in ("day", "month", "year") if part in parts)
    table.refuse(
        last,
        wrong,
        "which with the other columns makes no date",
        "Correct it, or name another --time.",
    )
    return (
        wall + dates.duration((table.parse(parts["doy"]) - 1) * 86400) if "doy" in parts else wall
    )


def _over_new_year(table: Table, column: str, values: Array, length: int) -> Stamps:
    """Months, weeks or days of a year that is not given."""
    length += int(length > 12 and np.nanmax(values, initial=0) > length)
    return Stamps(values + length * next_year(values, length, column, table.remarks))


def _one_column(table: Table, column: str) -> Stamps:
    given, layout = table.frame[column], table.dialect.date_format
    if isinstance(given.dtype, pd.PeriodDtype):
        given = given.dt.to_timestamp()
    if given.dtype.kind == "M":
        return dates.from_datetimes(given)
    if given.dtype.kind == "m":
        return Stamps(_EPOCH + given.to_numpy(dtype="m8[us]"))
    if layout in ("excel", "unix"):
        return Stamps(dates.from_count(table.parse(column), layout))
    weekly = layout is None or "%V" in layout
    if weekly and (starts := weeks.in_one_column(table, column)) is not None:
        return Stamps(starts)
    if layout not in (None, "number"):
        return dates.by_format(table, column, layout)
    if layout is None and _is_month(table.head(), column) and not table.head().is_numeric(column):
        return _over_new_year(table, column, _months(table, column), 12)
    if layout is None and not (table.head().is_numeric(column) and table.is_numeric(column)):
        return dates.from_text(table, column)
    values = table.parse(column)
    dated = usual([column], "date") or any(
        word in plain(column) for word in ("date", "time", "month")
    )
    for part, length in (("month", 12), ("week", 52), ("doy", 365)):
        if (
            not layout
            and usual([column], part)
            and 1 <= np.nanmin(values) <= np.nanmax(values) <= length + (length > 12)
        ):
            return _over_new_year(table, column, values, length)
    stamps = None if layout else dates.from_numbers(values, bool(dated))
    if stamps is None:
        if (
            dated
            and not layout
            and np.nanmin(values, initial=np.inf) > 1500
            and (np.nanmax(values) > 3000 or "date" in plain(column))
            and plain(column) != "time"
        ):
            table.remarks.warn(
                f"Column {column!r} was read as plain numbers, evenly spaced. If they are coded "
                "dates, give their layout with --date-format, such as %y%m%d or %Y%j."
            )
        return Stamps(values)
    wall = stamps.wall
    table.refuse(
        column, np.isnat(wall) & ~np.isnan(values), "which is not a date", dates.FORMAT_REMEDY
    )
    first = np.flatnonzero(~np.isnan(values))[0]
    table.remarks.note(
        f"In {column!r}, {values[first]:.14g} was read as the date {wall[first].astype('M8[D]')}. "
        "If these are plain numbers, pass --date-format number."
    )
    return stamps
