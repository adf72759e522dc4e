"""The real calendar and those of climate models, such as noleap and 360_day.

All arithmetic on dates is in ticks: microseconds since 1970-01-01 of the data's own calendar, held
as datetime64. For the real calendar those are the dates themselves. For a model's they only look
like dates, so only a `Calendar` can say which month a tick is in, or write it down.
"""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.geo.reference import library
from fieldfdr.io.table import Table
from fieldfdr.io.times.dates import duration, from_parts

ELAPSED = "elapsed_days"
DAY = np.timedelta64(86_400_000_000, "us")
EPOCH = np.datetime64("1970-01-01", "us")
YEAR = 365.2425
"""The mean days in a Gregorian year."""
MODEL_YEARS = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
"""By the names that cftime gives to the calendars, whichever synonym a file has."""
MONTHS_IN = {"month": 1, "season": 3, "year": 12}
SEASONS = ("DJF", "MAM", "JJA", "SON")
SAME_POINT = 3
"""Monthly stamps differ by up to so many days within their months, as the 28th and the 31st do."""
_COUNT = "seconds since 1970-01-01"
_ISO = re.compile(r"(-?\d{1,6})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d))?)?)?)?)?")


@dataclass(frozen=True)
class Calendar:
    """It converts between a table's times and ticks. In a model's calendar those times are elapsed
    days or, for monthly data, the first days of the real months that have the same names."""

    model: str | None = None
    """The CF name of a model's calendar, or None for the real one."""
    zero: np.datetime64 | None = None
    """The tick that elapsed days count from."""

    @classmethod
    def of(cls, table: Table, time: object) -> "Calendar":
        """That of the column `time`."""
        geo = table.geo
        if geo is None or geo.calendar is None or time != geo.roles.get("time"):
            return cls()
        (column, name), frame = geo.calendar, table.frame
        if time != ELAPSED:
            return cls(name)
        row = frame[ELAPSED].notna().to_numpy().argmax()
        [tick] = cls(name).read(frame[column].iloc[[row]])
        return cls(name, tick - _whole_seconds(frame[ELAPSED].to_numpy()[row]))

    @property
    def year(self) -> float:
        """Its mean length in days."""
        return MODEL_YEARS.get(self.model or "", YEAR)

    def dates(self, times: Array) -> bool:
        """Whether these times are dates, and not plain numbers."""
        return self.zero is not None or times.dtype.kind == "M"

    def ticks(self, times: Array) -> Array:
        if self.zero is not None:
            return self.zero + _whole_seconds(times)
        return self.first_of(times.astype("M8[M]")) if self.model else times

    def times(self, ticks: Array) -> Array:
        """The inverse of `ticks`."""
        if self.zero is not None:
            return (ticks - self.zero) / DAY
        return self.month_of(ticks).astype("M8[us]") if self.model else ticks

    def month_of(self, ticks: Array) -> Array:
        if not self.model:
            return ticks.astype("M8[M]")
        codes, days = pd.factorize(ticks.astype("M8[D]").astype("M8[s]"))
        months = [12 * (each.year - 1970) + each.month - 1 for each in self.objects(days)]
        return np.array([*months, "NaT"], dtype="M8[M]")[codes]

    def first_of(self, months: Array) -> Array:
        """The tick at which each month starts."""
        if not self.model:
            return months.astype("M8[us]")
        codes, distinct = pd.factorize(months.astype("M8[s]"))
        years, within = np.divmod(distinct.astype("M8[M]").astype(int), 12)
        fields = [(1970 + year, 1 + month, 1) for year, month in zip(years, within, strict=True)]
        return np.append(self._counted(fields), np.datetime64("NaT"))[codes]

    def start(self, ticks: Array, period: str, later: int = 0) -> Array:
        """When each tick's day, month, season or year starts, or that so many periods `later`."""
        if period == "day":
            return ticks.astype("M8[D]") + later * DAY
        months, length = self.month_of(ticks), MONTHS_IN[period]
        into = (months.astype(int) + (period == "season")) % length  # winter starts in December
        return self.first_of(months - into + later * length)

    def labels(self, starts: Array, period: str) -> Array:
        """The names of the periods that start at these ticks."""
        if period == "day":
            return np.array([each.split()[0] for each in self.text(starts)])
        months = self.month_of(starts)
        if period != "season":
            return months.astype(f"M8[{period[0].upper()}]").astype(str)
        # December goes with the winter of the next year.
        names = np.array(SEASONS)[(months + 1).astype(int) % 12 // 3]
        return (months + 1).astype("M8[Y]").astype(str) + "-" + names

    def text(self, ticks: Array) -> Array:
        """As in 2001-02-30 06:00:00."""
        if self.model:
            codes, distinct = pd.factorize(ticks)
            return np.array([*map(str, self.objects(distinct)), ""])[codes]
        return np.strings.replace(ticks.astype("M8[s]").astype(str), "T", " ")

    def written(self, times: Array) -> Array:
        """The times as a NetCDF file's coordinate, which for a model's calendar is of cftime."""
        return self.objects(self.ticks(times), year_zero=None) if self.model else times

    def read(self, texts: Any) -> Array:
        """Ticks from ISO dates, which may stop at the year or the month. What is blank, or is no
        date of this calendar, gives NaT."""
        codes, distinct = pd.factorize(pd.Series(texts, dtype=object))
        found = [_ISO.fullmatch(re.sub(r"(:\d\d)\.\d+$", r"\1", str(at))) for at in distinct]
        fields = [
            tuple(int(at or first) for at, first in zip(each.groups(), "111000", strict=True))
            if each
            else (1, 0, 0, 0, 0, 0)
            for each in found
        ]
        return np.append(self._counted(fields), np.datetime64("NaT"))[codes]

    def parse(self, text: str) -> Any:
        """The tick at which a year, a month or a date starts, whatever its zone. Any other text
        raises a ValueError."""
        [tick] = self.read([text])
        if np.isnat(tick) and not text.replace(".", "", 1).isdecimal():
            [tick] = self.read([str(pd.Timestamp(text).tz_localize(None))])
        elif np.isnat(tick) and text.isdecimal():
            [tick] = self.read([f"{text[:4]}-{text[4:6]}-{text[6:] or 1}"])
        if np.isnat(tick):
            raise ValueError(text)
        return tick

    def _counted(self, fields: list[Any]) -> Array:
        if not self.model:
            parts = np.array(fields, dtype=float).reshape(-1, 6).T
            return from_parts(*parts[:3]) + duration([3600, 60, 1] @ parts[3:])
        cftime, seconds = library("cftime"), np.full(len(fields), np.nan)
        with warnings.catch_warnings(action="ignore"):  # that CF has no year 0 in some calendars
            epoch = cftime.datetime(1970, 1, 1, calendar=self.model, has_year_zero=True)
            for row, each in enumerate(fields):
                try:
                    date = cftime.datetime(*each, calendar=self.model, has_year_zero=True)
                except ValueError:
                    continue
                seconds[row] = (date - epoch).total_seconds()
        return EPOCH + seconds.astype("m8[s]")

    def objects(self, ticks: Array, year_zero: bool | None = True) -> Array:
        """The ticks as cftime's dates."""
        seconds = ticks.astype("M8[s]").astype(np.int64)
        with warnings.catch_warnings(action="ignore"):
            return library("cftime").num2date(seconds, _COUNT, self.model, has_year_zero=year_zero)


def _whole_seconds(days: Array) -> Array:
    return np.rint(days * 86_400).astype("m8[s]").astype("m8[us]")


def is_monthly(ticks: Array, calendar: Calendar) -> bool:
    """Whether distinct, sorted ticks come at most once a month, always at about the same point."""
    if len(ticks) > 1 and np.diff(ticks).min() < (28 - 2 * SAME_POINT) * DAY:
        return False
    months = calendar.month_of(ticks)
    days = (ticks - calendar.first_of(months)) // DAY
    return bool(np.diff(months).astype(np.int64).all() and np.ptp(days) <= SAME_POINT)


def counted(table: Table) -> Table:
    """With a time of months if there is one reading in each, or else of elapsed days."""
    if table.geo is None or table.geo.calendar is None:
        return table
    column, calendar = table.geo.calendar[0], Calendar(table.geo.calendar[1])
    table.remarks.note(f"{column!r} is in the {calendar.model} calendar, and was counted in it.")
    codes, texts = pd.factorize(table.frame[column])
    ticks = np.append(calendar.read(texts), np.datetime64("NaT"))
    name, known = f"{column}_month", np.unique(ticks[~np.isnat(ticks)])
    if not is_monthly(known, calendar):
        name, calendar = ELAPSED, replace(calendar, zero=known[0])
    geo = replace(table.geo, roles={**table.geo.roles, "time": name})
    return replace(table, frame=table.frame.assign(**{name: calendar.times(ticks)[codes]}), geo=geo)


def with_dates(frame: pd.DataFrame, calendar: Calendar, times: Array) -> pd.DataFrame:
    """With a column `time` of the rows' dates, if their times are only elapsed days."""
    if calendar.zero is None or "time" in frame:
        return frame
    return frame.assign(time=calendar.text(calendar.ticks(times)))
