"""Which columns tell the time."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.names import plain, stem, usual
from fieldfdr.io.table import Table
from fieldfdr.io.times import weeks
from fieldfdr.io.times.timing import PARTS, is_clock, is_month, read_stamps

_NOT_OF_READING = re.compile(r"lastupdate|lastchange|modified|download|retrieved|^season$")
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*")


def _named_parts(table: Table, columns: Sequence[str]) -> dict[str, str]:
    """The columns that are named as parts of a time, less those that hold something else."""
    found = {part: name for part in PARTS if (name := usual(columns, part)) is not None}
    if "hour" not in found:
        short = [name for name in columns if stem(name) in ("h", "he", "hb", "uu")]
        found |= next(
            ({"hour": name} for name in short if _holds_every_hour(table.frame[name])), {}
        )
    for part in ("minute", "second"):  # a minimum, manganese or suspended solids
        if stem(found.get(part)) in ("min", "mn", "mi", "ss") and (
            not _is_sixtieth(table, found[part])
            or (stem(found[part]) == "min" and "max" in map(stem, columns))
            or "minute" not in found
        ):
            del found[part]
    if "hour" in found and "minute" not in found:  # mm after hh is not the month again
        for name in columns[columns.index(found["hour"]) + 1 :][:1]:
            if stem(name) in ("mm", "mm1") and _is_minute(table, name):
                found["minute"] = name
                if (second := usual(columns, "second")) and _is_sixtieth(table, second):
                    found["second"] = second
        if found.get("month") == found.get("minute"):
            found.pop("month", None)
    if stem(found.get("week")) in ("kw", "wk") and "year" not in found:
        del found["week"]  # kW is power too
    found = {part: name for part, name in found.items() if table.frame[name].notna().any()}
    if "day" in found and _is_weekday(table, found["day"]) and "month" in found:
        del found["day"]
    if {"date", "month"} <= found.keys() and _is_day_of_month(table.frame[found["date"]]):
        found["day"] = found.pop("date")
    if {"date", "time"} <= found.keys():  # a local date must not get the clock of UTC
        clock_name = plain(found["date"]).replace("date", "time")
        found["time"] = next(
            (name for name in columns if plain(name) == clock_name and is_clock(table, name)),
            found["time"],
        )
    if not found.keys() & {"date", "time", "year", "month", "day"}:
        about_readings = [name for name in columns if not _NOT_OF_READING.search(plain(name))]
        dated = (name for name in about_readings if holds_dates(table.frame[name]))
        found |= next(({"date": name} for name in dated), {})
    return found


def _clock_parts(table: Table, found: Mapping[str, str]) -> dict[str, str]:
    if "time" in found and is_clock(table, found["time"]):
        return {"time": found["time"]}
    # Beside a day, a column called time may count its hours.
    for part in ("hour", "time") if found.keys() & {"date", "day", "doy"} else ("hour",):
        if part in found and (is_clock(table, found[part]) or _is_hour(table, found[part])):
            finer = {each: found[each] for each in ("minute", "second") if each in found}
            return {"hour": found[part]} | finer
    return {}


def find_time(table: Table, columns: Sequence[str]) -> dict[str, str]:
    """The columns that together tell the time, by the part that each gives."""
    columns = [name for name in columns if name not in table.joined]
    columns = [name for name in columns if name != "T" or _counts_steps(table.frame[name])]
    found = _named_parts(table, columns)
    clock = _clock_parts(table, found)
    if "date" in found:
        timed = clock and _has_clock(read_stamps(table, {"date": found["date"]}).wall)
        return {"date": found["date"]} | ({} if timed else clock)
    if "year" in found and ("time" not in found or clock or "month" in found):
        year = {"year": found["year"]}
        if "month" in found and is_month(table, found["month"]):
            day = {"day": found["day"]} | clock if "day" in found else {}
            return year | {"month": found["month"]} | day
        if "quarter" in found:
            return year | {"quarter": found["quarter"]}
        if "week" in found and "month" not in found and weeks.are_marked(table, found["week"]):
            return year | {"week": found["week"]}
        for part in ("doy", "day", "week"):
            if part in found and "month" not in found and table.is_numeric(found[part]):
                return year | (
                    {"week": found[part]} if part == "week" else {"doy": found[part]} | clock
                )
    for part in ("day", "doy"):
        if part in found and clock and "month" not in found:
            return {"date": found[part]} | clock
    if "time" not in found and {"month", "day"} <= found.keys() and is_month(table, found["month"]):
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


def _has_clock(wall: Array) -> bool:
    return wall.dtype.kind == "M" and bool((wall > wall.astype("M8[D]")).any())


def _holds_every_hour(column: pd.Series) -> bool:
    return column.dtype.kind == "i" and column.nunique() == 24 and column.between(0, 24).all()


def _is_sixtieth(table: Table, column: str) -> bool:
    values = pd.to_numeric(table.frame[column], errors="coerce").dropna()
    return bool((values.between(0, 60) & (values % 1 == 0)).all())


def _is_weekday(table: Table, column: str) -> bool:
    return bool(_WEEKDAY.fullmatch(plain(table.frame[column].dropna().iloc[0])))


def _is_day_of_month(column: pd.Series) -> bool:
    return column.dtype.kind in "fiu" and bool(column.dropna().between(1, 31).all())
