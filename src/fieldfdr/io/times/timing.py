"""The time of each row, from the columns that tell it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.missing import clear_codes
from fieldfdr.io.names import plain, usual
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
_NO_DATE = r"9999-(12-31|99-99|09-09)|0000-00-00|\d\d/\d\d/9999"
_REMEDY = "Correct it, or name another --time."
_EPOCH = np.datetime64("1970-01-01", "us")


def is_clock(table: Table, column: str) -> bool:
    cells = pd.Series(table.frame[column][:2000].dropna().unique()[:200]).astype(str)
    return len(cells) > 0 and bool(cells.str.match(r"\s*\d\d?(:\d\d|\.\d\d\.\d\d$)").all())


def is_month(table: Table, column: str) -> bool:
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
    if "time" in parts or ("hour" in parts and is_clock(table, parts["hour"])):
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
                amounts = table.parse(parts[part])
                wrong = (amounts < 0) | (amounts > 60) | ((amounts % 1 > 0) & (part == "minute"))
                table.refuse(parts[part], wrong, f"which is not a {part}", _REMEDY)
                seconds = seconds + length * amounts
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
        week = weeks.numbers(table, parts["week"])
        if np.nanmin(week) > 1e5:  # 202240 holds its year too
            year, week = week // 100, week % 100
        return weeks.from_weeks(table, parts["week"], year, week)
    wall = dates.from_parts(year, month, day)
    wrong = np.isnat(wall) & ~np.isnan(year + month + day)
    last = next(parts[part] for part in ("day", "month", "year") if part in parts)
    table.refuse(last, wrong, "which with the other columns makes no date", _REMEDY)
    if "doy" not in parts:
        return wall
    # Like a coordinate, a day may well be 99, so only the larger codes for missing are cleared.
    name = parts["doy"]
    day = clear_codes(table.parse(name), name, table.dialect.missing, table.remarks, "place")
    return wall + dates.duration((day - 1) * 86400)


def _over_new_year(table: Table, column: str, values: Array, length: int) -> Stamps:
    """Months, weeks or days of a year that is not given."""
    length += int(length > 12 and np.nanmax(values, initial=0) > length)
    return Stamps(values + length * next_year(values, length, column, table.remarks))


def _without_coded_dates(table: Table, column: str) -> Table:
    """Databases write an unknown date as 9999-12-31, 0000-00-00 or a run of nines."""
    given = table.frame[column]
    if given.dtype.kind not in "fiO" or not table.dialect.placeholders:
        return table
    codes, entries = pd.factorize(given)
    if given.dtype.kind == "O":
        coded = np.asarray(entries.astype(str).str.match(_NO_DATE), dtype=bool)
    else:
        coded = np.isin(entries, [99999999, 99991231]) & (np.median(entries) < 3e7)
    if not coded.any():
        return table
    rows = np.append(coded, False)[codes]
    table.remarks.warn(
        f"Column {column!r} has {entries[coded][0]} in {rows.sum():,} of its rows, which was read "
        "as an unknown date. If it is real, pass --missing none."
    )
    return table.with_column(column, given.mask(rows))


def _one_column(table: Table, column: str) -> Stamps:
    table = _without_coded_dates(table, column)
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
    if layout is None and is_month(table.head(), column) and not table.head().is_numeric(column):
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
