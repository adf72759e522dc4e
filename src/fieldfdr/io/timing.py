"""Which columns tell the time, and the time of each row."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io import dates
from fieldfdr.io.dates import Stamps
from fieldfdr.io.names import plain, usual
from fieldfdr.io.table import Table

PARTS = ("date", "time", "year", "month", "day", "doy", "week", "hour", "minute")
_EPOCH = np.datetime64("1970-01-01", "us")


def find_time(table: Table, columns: Sequence[str]) -> dict[str, str]:
    """The columns that together tell the time, by the part that each gives."""
    # A capital T is a temperature, unless it counts steps.
    columns = [name for name in columns if name != "T" or table.frame[name].dtype.kind in "iM"]
    found = {part: name for part in PARTS if (name := usual(columns, part)) is not None}
    found = {part: name for part, name in found.items() if table.frame[name].notna().any()}
    clock = {"time": found["time"]} if "time" in found and _is_clock(table, found["time"]) else {}
    if not clock and "hour" in found:
        clock = {part: found[part] for part in ("hour", "minute") if part in found}
    if "date" in found:
        timed = clock and _has_clock(read_stamps(table, {"date": found["date"]}).wall)
        return {"date": found["date"]} | ({} if timed else clock)
    if "year" in found and ("time" not in found or "time" in clock or "month" in found):
        year = {"year": found["year"]}
        if "month" in found and _is_month(table, found["month"]):
            day = {"day": found["day"]} | clock if "day" in found else {}
            return year | {"month": found["month"]} | day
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


def _is_clock(table: Table, column: str) -> bool:
    cells = pd.Series(table.frame[column][:2000].dropna().unique()[:200]).astype(str)
    return len(cells) > 0 and bool(cells.str.match(r"\s*\d\d?:\d\d").all())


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
        clock = dates.from_text(table, parts.get("time") or parts["hour"])
        seconds = (clock.wall - _EPOCH) / np.timedelta64(1, "s")
        stamps = Stamps(stamps.wall, clock.offset)
    elif "hour" in parts:
        hour = table.parse(parts["hour"])
        if np.nanmax(hour) >= 100:  # 1330 is half past one
            hour = hour // 100 + hour % 100 / 60
        table.refuse(parts["hour"], (hour < 0) | (hour > 24), "which is not an hour", "Correct it.")
        seconds = 3600 * hour
        if "minute" in parts:
            minute = table.parse(parts["minute"])
            remedy = "Correct it, or rename the column."
            wrong = (minute < 0) | (minute > 59) | (minute % 1 > 0)
            table.refuse(parts["minute"], wrong, "which is not a minute", remedy)
            seconds = seconds + 60 * minute
    if seconds is None:
        return stamps
    dated = stamps.wall.dtype.kind == "M"
    return Stamps(
        stamps.wall + (dates.duration(seconds) if dated else seconds / 86400), stamps.offset
    )


def _assembled(table: Table, parts: Mapping[str, str]) -> Array:
    one = np.ones(len(table.frame))
    year = dates.full_year(table.parse(parts["year"])) if "year" in parts else 2000 * one
    month = _months(table, parts["month"]) if "month" in parts else one
    day = table.parse(parts["day"]) if "day" in parts else one
    wall = dates.from_parts(year, month, day)
    wrong = np.isnat(wall) & ~np.isnan(year + month + day)
    last = next(parts[part] for part in ("day", "month", "year") if part in parts)
    table.refuse(
        last,
        wrong,
        "which with the other columns makes no date",
        "Correct it, or name another --time.",
    )
    for part, days in (("doy", 1), ("week", 7)):
        if part in parts:
            wall = wall + dates.duration((table.parse(parts[part]) - 1) * days * 86400)
    return wall


def _one_column(table: Table, column: str) -> Stamps:
    given, layout = table.frame[column], table.spelling.date_format
    if isinstance(given.dtype, pd.PeriodDtype):
        given = given.dt.to_timestamp()
    if given.dtype.kind == "M":
        return dates.from_datetimes(given)
    if given.dtype.kind == "m":
        return Stamps(_EPOCH + given.to_numpy(dtype="m8[us]"))
    if layout in ("excel", "unix"):
        return Stamps(dates.from_count(table.parse(column), layout))
    if layout not in (None, "number"):
        return dates.by_format(table, column, layout)
    if layout is None and _is_month(table.head(), column) and not table.head().is_numeric(column):
        return Stamps(_months(table, column))
    if layout is None and not (table.head().is_numeric(column) and table.is_numeric(column)):
        return dates.from_text(table, column)
    values = table.parse(column)
    dated = usual([column], "date") or any(
        word in plain(column) for word in ("date", "time", "month")
    )
    wall = None if layout else dates.from_numbers(values, bool(dated))
    if wall is None:
        return Stamps(values)
    table.refuse(
        column, np.isnat(wall) & ~np.isnan(values), "which is not a date", dates.FORMAT_REMEDY
    )
    first = np.flatnonzero(~np.isnan(values))[0]
    table.remarks.note(
        f"In {column!r}, {values[first]:.14g} was read as the date {wall[first].astype('M8[D]')}. "
        "If these are plain numbers, pass --date-format number."
    )
    return Stamps(wall)
