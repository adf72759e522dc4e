"""The base years of a normal, and which of their readings stand for each time of year.

These are the conventions of the ETCCDI's climate indices (Zhang and others 2011). A month is set
against the same month of the base years. A day is set against the five calendar days centred on it,
and 29 February has the normal of the 28th and is in no sample. A percentile is Hyndman and Fan's
(1996) type 8, which is median-unbiased: of n sorted values, that at rank (n + 1/3) p + 1/3.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.clock import Clock
from fieldfdr.errors import InputError
from fieldfdr.io.times.jitter import DAY

REACH = 2
"""The days on either side of a day that are pooled with it."""
FEWEST_YEARS, LEAST_SHARE = 3, 0.5
"""A normal needs readings in so many of the base years, and in this share of them. With fewer, it
would be of another period than its neighbours'."""
COMPLETE = 0.8
"""A window of days counts in the base if this share of its steps were read, as the WMO (2017) asks
of a normal's years. One of months needs them all, as it asks of a season's mean."""
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_YEARS = re.compile(r"\s*(\d+)\s*[:–-]\s*(\d+)\s*")


def parse_years(normal: Any) -> tuple[int, int] | None:
    """The first and the last base year, or None for all of the record's."""
    if isinstance(normal, str) and normal.strip().casefold() == "all":
        return None
    found = _YEARS.fullmatch(normal) if isinstance(normal, str) else None
    if found is None or int(found[1]) > int(found[2]):
        raise InputError(
            f"normal must be the first and the last base year, not {normal!r}. Write it as in "
            "--normal 1961:1990, or give --normal all."
        )
    return int(found[1]), int(found[2])


class Dates(NamedTuple):
    """Where in the years some times are."""

    year: Array
    phase: Array
    """The time of year, as a number under `Base.phases`."""
    leap_day: Array

    def take(self, times: Array | slice) -> "Dates":
        return Dates(*(each[times] for each in self))


class Pool(NamedTuple):
    """The times whose readings are the sample for one time of year."""

    phase: int
    times: Array
    starts: Array
    """Where each year's times begin among them."""
    years: Array
    """Which of the base years each of those is, counted from 0."""


@dataclass(frozen=True)
class Base:
    """The base years, and how a year is cut into times of year. None of it depends on the origin
    of the data's clock."""

    first: int = 0
    last: int = 0
    needed: int = 0
    """The years in which a place must have been read at a time of year, to have a normal then."""
    months: int = 12
    """The length of a time of year in months, or 0 if it is a day or a part of one."""
    days: int = 365
    """The days of the calendar's year, without any leap day."""
    per_day: int = 1
    reach: int = 0
    """The days on either side of a day that are pooled with it."""
    shift: int = 0
    """From a time on the clock to the middle of what it stands for: in months if the clock counts
    those, and otherwise in microseconds."""
    noisy: bool = False
    """Whether each base year gets a centre of its own, to allow for the noise in its readings."""

    @property
    def phases(self) -> int:
        return math.ceil(12 / self.months) if self.months else self.days * self.per_day

    @property
    def length(self) -> int:
        return self.last - self.first + 1

    @property
    def centres(self) -> int:
        """The centres of a time of year: one for each base year if `noisy`, and one for others."""
        return self.length * self.noisy + 1

    @property
    def years(self) -> str:
        return f"{self.first} to {self.last}"

    @property
    def sample(self) -> str:
        """What a normal is the mean of, in words."""
        if self.phases == 1:
            return "its readings"
        if self.months:
            return "its readings in the same month" + "s" * (self.months > 1)
        hour = ", at the same time of day" * (self.per_day > 1)
        return f"its readings in the {2 * self.reach + 1} days around the same date{hour}"

    def summary(self) -> dict[str, Any]:
        return {"first": self.first, "last": self.last, "of": self.sample}

    def over(self, years: tuple[int, int] | None, read: Array) -> "Base":
        """With these base years, or all. `read` has the year of each time with a reading."""
        read = np.unique(read)
        first, last = years or (int(read[0]), int(read[-1]))
        apart = int(np.gcd.reduce(np.diff(read))) or 1
        needed = max(FEWEST_YEARS, math.ceil(LEAST_SHARE * (last - first + 1) / apart))
        if (count := int(np.sum((read >= first) & (read <= last)))) < needed:
            remedy = "Give years that they cover, or --normal all."
            if len(read) < FEWEST_YEARS or years is None:
                remedy = "Add earlier readings, or give the threshold as a column."
            raise InputError(
                f"A normal of {first} to {last} needs readings in {needed} years, and there are "
                f"some in {count} of them. The readings run from {read[0]} to {read[-1]}. {remedy}"
            )
        return replace(self, first=first, last=last, needed=needed)

    def dates(self, clock: Clock, steps: Array) -> Dates:
        never = np.zeros(len(steps), dtype=bool)
        if not clock.dated:
            year = np.rint(clock.origin + clock.step * steps).astype(np.int64)
            return Dates(year, 0 * year, never)
        calendar, ticks = clock.calendar, clock.ticks(steps)
        ticks = ticks if clock.months else ticks + self.shift
        months = calendar.month_of(ticks) + self.shift * clock.months
        year, month = np.divmod(months.astype(np.int64), 12)
        if self.months:
            return Dates(1970 + year, month // self.months, never)
        day, within = np.divmod((ticks - calendar.first_of(months)).astype(np.int64), DAY)
        starts = _MONTH_STARTS if self.days == _MONTH_STARTS[-1] else 30 * np.arange(13)
        leap_day = (day := starts[month] + day) >= starts[month + 1]
        phase = (day - leap_day) * self.per_day + within * self.per_day // DAY
        return Dates(1970 + year, phase, leap_day)

    def covers(self, year: Array) -> Array:
        return (year >= self.first) & (year <= self.last)

    def rows(self, dates: Dates, size: int) -> Array:
        """Where these dates are in a table of this size. It has the times of year, or else those
        of each base year in turn and then those of any other year."""
        year = np.where(self.covers(dates.year), dates.year - self.first, self.length)
        return (size > self.phases) * year * self.phases + dates.phase

    def pools(self, dates: Dates) -> Iterator[Pool]:
        """The pool of each time of year that has any of these dates, in order."""
        times = np.flatnonzero(self.covers(dates.year) & ~dates.leap_day)
        offsets = np.arange(-self.reach, self.reach + 1) * self.per_day
        position = dates.year[times] * self.phases + dates.phase[times]
        year, phase = np.divmod(np.add.outer(position, offsets).ravel(), self.phases)
        kept = np.flatnonzero(self.covers(year))
        kept = kept[np.lexsort((year[kept], phase[kept]))]
        for some in np.split(kept, np.flatnonzero(np.diff(phase[kept])) + 1) if kept.size else ():
            years, starts = np.unique(year[some] - self.first, return_index=True)
            yield Pool(int(phase[some[0]]), times[some // len(offsets)], starts, years)


def years_read(sample: Array, pool: Pool) -> Array:
    """In how many years each site was read. `sample` has a row for each of the pool's times."""
    return np.logical_or.reduceat(~np.isnan(sample), pool.starts).sum(axis=0)


def window_means(readings: Array, rows: Array, base: Base) -> Array:
    """The mean of each window at each site, or NaN where too little of it was read. `rows` has a
    column for each window, with the rows of `readings` for its steps; -1 is before the record."""
    total, count = np.zeros((2, rows.shape[1], readings.shape[1]))
    for step in rows:
        read = ~np.isnan(values := readings[step])
        total += np.where(read, values, 0)
        count += read
    needed = len(rows) if base.months else math.ceil(COMPLETE * len(rows))
    count[np.any(rows < 0, axis=0)] = 0
    return total / np.where(count >= needed, count, np.nan)


def window_percentiles(
    means: Array, pool: Pool, base: Base, percents: Sequence[float], window: int
) -> Array:
    """As `percentiles_of` a pool's windows, with NaN where too few years have any."""
    # A record that starts with the base years has no windows in its first steps.
    needed = max(base.needed - math.ceil((window - 1) / base.phases), 2)
    return np.where(years_read(means, pool) >= needed, percentiles_of(means, percents), np.nan)


def mean_of(sample: Array) -> Array:
    """The mean of each column without its NaNs. It is exact if the numbers are all equal."""
    count, least = np.sum(~np.isnan(sample), axis=0), np.fmin.reduce(sample)
    return least + np.nansum(sample - least, axis=0) / count.clip(1)


def percentiles_of(sample: Array, percents: Sequence[float]) -> Array:
    """A row for each percentile of each column's numbers. It is `np.nanquantile` with the method
    "median_unbiased", which takes the columns one by one and is a hundred times slower."""
    ranked, last = np.sort(sample, axis=0), (np.sum(~np.isnan(sample), axis=0) - 1).clip(0)
    rank = (np.multiply.outer(np.divide(percents, 100), last + 4 / 3) - 2 / 3).clip(0, last)
    # A rank that is whole on paper must give the reading itself, which is then not past it.
    rank = np.where(np.isclose(rank, np.rint(rank), 0, 1e-9), np.rint(rank), rank)
    low, high = (
        np.take_along_axis(ranked, end(rank).astype(np.intp), 0) for end in (np.floor, np.ceil)
    )
    return low + (rank % 1) * (high - low)
