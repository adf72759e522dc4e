"""Dates as people write them. Whatever is in doubt is decided once, for the whole column."""

import re
from dataclasses import dataclass
from shlex import quote

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.missing import WORDS
from fieldfdr.io.names import plain
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table
from fieldfdr.io.times.years import full_years

_MONTHS = (
    "january januar janvier janv enero ene",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
MONTHS = {name: n for n, names in enumerate(_MONTHS, 1) for name in (names[:3], *names.split())}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {
    f"{zone}{kind}t": summer - hours
    for hours, zone in enumerate("ecmp", 5)
    for summer, kind in enumerate("sd")
}
_STAMP = re.compile(
    r"(?P<date>.*?)[\st,_]*(?:(?<![\d:])(?P<h>\d\d?):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>[a-z]{1,4})?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?)?"
)
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b")
_ORDERS = {"dmy": "%d{0}%m{0}%Y", "mdy": "%m{0}%d{0}%Y", "ymd": "%Y{0}%m{0}%d"}
FORMAT_REMEDY = "Correct it, or give the layout with --date-format, such as --date-format %d/%m/%Y."


@dataclass(frozen=True, eq=False)
class Stamps:
    wall: Array
    """What the local clock showed, as datetime64 in microseconds; or plain numbers."""
    offset: Array | None = None
    """How far each is ahead of UTC, where the data say."""
    ending: bool = False
    """Whether each marks the end of its interval, so that midnight belongs to the day before."""

    def instants(self) -> Array:
        """Elapsed time. A reading at the same hour each day stays a day apart in summer time."""
        if self.offset is None:
            return self.wall
        known = self.wall[~np.isnat(self.wall)]
        daily = len(np.unique(known - known.astype("M8[D]"))) == 1 < len(np.unique(known))
        return self.wall if daily else self.wall - self.offset


def from_parts(year: Array, month: Array, day: Array) -> Array:
    """Dates, NaT where there is no such day."""
    year, month, day = np.broadcast_arrays(year, month, day)
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid &= (year == np.rint(year)) & (month == np.rint(month)) & (day == np.rint(day))
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    dates = months + np.where(valid, day - 1, 0).astype(np.int64).astype("m8[D]")
    return np.where(valid & (dates.astype("M8[M]") == months), dates, np.datetime64("NaT", "us"))


def duration(seconds: Array) -> Array:
    return np.rint(seconds * 1e6).astype("m8[us]")


def ends_at_midnight(seconds: Array) -> bool:
    """Whether these times of day run up to 24:00, and not from 00:00."""
    return bool((seconds == 86400).any() and not (seconds == 0).any())


def from_datetimes(given: pd.Series) -> Stamps:
    if isinstance(given.dtype, pd.ArrowDtype):
        given = pd.to_datetime(given.astype(object))
    if given.dt.tz is None:
        return Stamps(given.to_numpy(dtype="M8[us]"))
    wall, utc = (
        each.to_numpy(dtype="M8[us]")
        for each in (given.dt.tz_localize(None), given.dt.tz_convert(None))
    )
    return Stamps(wall, wall - utc)


def by_format(table: Table, column: str, layout: str) -> Stamps:
    cells = pd.Series(table.text(column).astype(object)).str.removesuffix(".0")
    if not layout.startswith("%Y-") and cells[cells != ""].str.match(r"\d{4}-\d\d-\d\d").all():
        return from_text(table, column)  # such as a spreadsheet's own dates
    midnight = cells.str.contains(r"(?<![\d:])24:00") & ("%H" in layout)
    cells = cells.mask(midnight, cells.str.replace("24:00", "00:00"))
    try:
        parsed = pd.to_datetime(cells, format=layout, errors="coerce", utc="%z" in layout.lower())
        if parsed.isna().all() and "%H" not in layout and cells.str.contains(":").any():
            return from_text(table, column, layout)  # the layout of the date alone
    except (ValueError, re.error):
        parsed = pd.Series(pd.NaT, index=cells.index)
    wrong = parsed.isna().to_numpy() & ~_is_blank(table, cells)
    table.refuse(column, wrong, f"which does not fit the date format {layout!r}", FORMAT_REMEDY)
    stamps = from_datetimes(parsed)
    if "%z" in layout:  # pandas has converted them to UTC
        zones = cells.str.extract(r"([-+]\d\d:?\d\d)\s*$")[0].fillna("z")
        ahead = duration(zones.map({zone: _ahead(zone) for zone in zones.unique()}).to_numpy(float))
        stamps = Stamps(stamps.wall + ahead, ahead)
    if "%y" in layout:
        table.remarks.note(f"In {column!r}, two-digit years were read as 1969 to 2068.")
    moved = 86400.0 * midnight.to_numpy()
    seconds = (stamps.wall - stamps.wall.astype("M8[D]")) / np.timedelta64(1, "s") + moved
    return Stamps(stamps.wall + duration(moved), stamps.offset, ends_at_midnight(seconds))


def _is_blank(table: Table, cells: pd.Series) -> Array:
    missing = WORDS | {word.casefold() for word in table.dialect.missing_words}
    return cells.str.casefold().isin(missing).to_numpy()


def from_text(table: Table, column: str, layout: str | None = None, clock: bool = False) -> Stamps:
    """Dates with optional times and zones. A `clock` has no date, and counts from 1970-01-01."""
    codes, entries = table.codes(column)
    index, words = pd.factorize(np.array(entries, dtype=object))
    index = index[codes]
    spelled = pd.Series(words, dtype=object).str.casefold()
    blank, iso = _is_blank(table, spelled), r"\d{4}-\d\d-\d\d([t ]\d\d:\d\d(:\d\d)?)?"
    if not layout and spelled[~blank].str.fullmatch(iso).all():
        quick = pd.to_datetime(pd.Series(words).mask(blank), format="ISO8601", errors="coerce")
        if (quick.notna() | blank).all() and not spelled.str.contains("[t ]24:").any():
            return Stamps(quick.to_numpy(dtype="M8[us]")[index])

    if clock:
        spelled = spelled.str.replace(r"^(\d\d?)\.(\d\d)\.", r"\1:\2:", regex=True)
    parts = spelled.mask(blank, "").str.extract(f"(?s)^{_STAMP.pattern}$")
    hour, minute, second = (
        parts[name].fillna("0").str.replace(",", ".").astype(float).to_numpy() for name in "hms"
    )
    half = parts["half"].fillna("").str[:1].to_numpy()
    hour = np.where((half != "") & (hour <= 12), hour % 12 + 12 * (half == "p"), hour)
    day, names = pd.factorize(parts["date"].mask(blank))
    distinct = _dates(table, column, list(names), day[index], layout)
    dates = np.append(distinct, np.datetime64("NaT"))[day]
    wrong = ~blank & (np.isnat(dates) | (hour > 24))
    table.refuse(column, wrong[index], "which is not a date", FORMAT_REMEDY)
    seconds = 3600 * hour + 60 * minute + second
    wall, ending = dates + duration(seconds), ends_at_midnight(seconds[~blank])

    zone, zones = pd.factorize((parts["zone"].fillna("") + parts["offset"].fillna("")).mask(blank))
    if len(zones) == 1:
        offset = None if np.isnan(at := _ahead(zones[0])) else duration(np.asarray(at))
        return Stamps(wall[index], offset, ending)
    ahead = np.array([*map(_ahead, zones), 0.0])[zone]
    problem = "whose time zone is missing or unknown, while other rows have another"
    table.refuse(
        column, np.isnan(ahead)[index], problem, "Give every time an offset, such as +01:00."
    )
    return Stamps(wall[index], duration(ahead)[index], ending)


def _ahead(zone: str) -> float:
    """Seconds ahead of UTC."""
    if numeric := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return float(f"{numeric[1]}{3600 * int(numeric[2]) + 60 * int(numeric[3] or 0)}")
    return 3600.0 * _ZONES.get(zone, np.nan)


def _dates(table: Table, column: str, names: list[str], index: Array, layout: str | None) -> Array:
    """The distinct date parts of a column, in the one order of day and month that fits all."""
    if layout:
        return pd.to_datetime(names, format=layout, errors="coerce").to_numpy(dtype="M8[us]")
    if names == [""]:
        return np.zeros(1, dtype="M8[us]")
    readings, remarks = {}, {}
    short = np.array([not re.search(r"\d{4}", name) for name in names])
    for order in _ORDERS:
        year, month, day = np.array([_fields(name, order) for name in names], dtype=float).T
        cut = short & (month > 0)
        remarks[order] = Remarks()
        year[cut] = full_years(year[cut], column, remarks[order], written=True)
        readings[order] = from_parts(year, month, day)
    mark = next((character for name in names for character in name if character in "/.-"), "/")
    fewest = min(np.isnat(dates).sum() for dates in readings.values())
    fitting = [order for order, dates in readings.items() if np.isnat(dates).sum() == fewest]
    # Short years seldom come first, but days that would otherwise be years apart suggest it.
    spans = {order: np.ptp(readings[order].astype(np.int64)) for order in fitting}
    compact = not fewest and "ymd" in spans and 10 * spans["ymd"] < max(spans.values())
    named = any(character.isalpha() for name in names for character in name)
    if (mark != "-" or named) and len(fitting) > 1 and not compact:
        fitting = [order for order in fitting if order != "ymd"]
    chosen = readings[fitting[0]]
    if not fewest and mark != ".":  # with points, the day comes first everywhere
        layouts = [
            _ORDERS[order]
            .format(mark)
            .replace("Y", "y" if short.all() else "Y")
            .replace("m", "b" if named else "m")
            for order in fitting
        ]
        differ = np.any([readings[order] != chosen for order in fitting], axis=0)
        table.refuse(
            column,
            np.append(differ, False)[index],
            "and no date in the column shows whether the day, the month or the year comes first",
            "Settle it with " + " or ".join(f"--date-format {quote(each)}" for each in layouts),
        )
    if not fewest and (
        short.all() or not all((dates == chosen).all() for dates in readings.values())
    ):
        table.remarks.note(
            f"In {column!r}, {names[-1]!r} was read as {chosen[-1].astype('M8[D]')}."
        )
    table.remarks.extend(remarks[fitting[0]])
    return chosen


def _fields(date: str, order: str) -> tuple[int, int, int]:
    """Year, month and day; zeros if the text is no date. `order` settles only what is open."""
    words = re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", date))
    numbers = [word for word in words if word.isdecimal()]
    named = [MONTHS.get(plain(word), 0) for word in words if not word.isdecimal()]
    if quarter := re.fullmatch(r"(?=.*(\d{4}))(?=.*q([1-4]))[\dq\W]{6,7}", date):
        return int(quarter[1]), 3 * int(quarter[2]) - 2, 1
    if re.fullmatch(r"\d{4}m\d\d?", date):
        named = []
    if not named and len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if any(len(number) > 4 for number in numbers):
        return 0, 0, 0
    year_first = bool(numbers) and len(numbers[0]) == 4
    values = [int(number) for number in (numbers[::-1] if year_first else numbers)]
    if len(named) == 1 and (len(values) == 2 or (len(values) == 1 and len(numbers[0]) > 1)):
        if (
            len(values) == 2
            and order == "ymd"
            and max(map(len, numbers)) < 3
            and words[0].isdecimal()
        ):
            return values[0], named[0], values[1]
        # 15-Mar and Mar 15 have no year, but Mar-15 is how a spreadsheet shows a month.
        if len(values) == 2 or year_first or (not words[0].isdecimal() and " " not in date):
            return values[-1], named[0], values[0] if len(values) == 2 else 1
    elif not named and len(values) == 2 and 4 in map(len, numbers):
        return values[1], values[0], 1
    elif not named and len(values) == 3:
        if order == "ymd" and not year_first:
            return values[0], values[1], values[2] if len(numbers[2]) < 4 else 0
        first, second, year = values
        return (year, first, second) if order == "mdy" and not year_first else (year, second, first)
    return 0, 0, 0


def from_numbers(values: Array, dated: bool) -> Stamps | None:
    """Dates written as 19861001 and the like or, in a `dated` column, as Excel or Unix counts."""
    if not values.size or not np.fmin.reduce(values) >= 10_000:
        return None
    known = values[~np.isnan(values)]
    digits = len(str(int(known.max())))
    if digits in (6, 8, 10, 12, 14) and (known == np.rint(known)).all():
        padded = values * 10.0 ** (14 - digits) + (1e6 if digits == 6 else 0)
        month, day, hour, minute, second = (
            padded // 10.0**power % 100 for power in (8, 6, 4, 2, 0)
        )
        year = padded // 1e10
        valid = (year >= 1700) & (year <= 2300) & (hour <= 24) & (minute < 60) & (second < 60)
        dates = from_parts(np.where(valid, year, 0), month, day)
        spoilt = np.isnat(dates).sum() - np.isnan(values).sum()
        if not spoilt or (dated and spoilt < known.size / 10):
            seconds = 3600 * hour + 60 * minute + second
            return Stamps(dates + duration(seconds), None, ends_at_midnight(seconds))
    if dated and known.max() < 80_000:
        return Stamps(from_count(values, "excel"))
    if dated and 1e8 < known.min() < known.max() < 5e9:
        return Stamps(from_count(values, "unix"))
    return None


def from_count(values: Array, kind: str) -> Array:
    if kind == "excel":
        return np.datetime64("1899-12-30", "us") + duration(np.rint(values * 86400))
    return np.datetime64("1970-01-01", "us") + duration(values)
