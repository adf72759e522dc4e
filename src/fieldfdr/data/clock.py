"""Time in the data's own step."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.io.table import Table
from fieldfdr.io.times import jitter
from fieldfdr.io.times.calendars import Calendar, is_monthly
from fieldfdr.io.times.jitter import DAY, HOUR, MINUTE, SECOND

_UNITS = {
    "week": 7 * DAY,
    "day": DAY,
    "hour": HOUR,
    "minute": MINUTE,
    "second": SECOND,
    "microsecond": 1,
}
LAYERS = 5
"""Many depths are mapped as so many layers, which fit on a page."""
FEWEST_IN_CYCLE, COVERED = 4, 0.9
"""A cycle can be fitted if it has so many readings, two for each harmonic, and if the record
covers this share of it."""
ROUNDING_OF_GAPS, ROUNDING_OF_STEPS = 1e-6, 1e-7
"""A gap, or a time, this close to a whole number of steps is taken to be whole."""
FINEST_STEP = 50
"""A common divisor of the gaps is the step only if the median gap is at most so many of it. A finer
one shows only how precisely irregular times were written."""
IN_USE = 0.1
"""The common divisor is the sites' own pace if this share of their gaps are that short."""
REGULAR, LEEWAY = 0.85, 1 / 3
"""Sites keep to a pace if this share of their gaps are within so much of a multiple of it."""
ROUND_MONTHS = np.array([1, 2, 3, 4, 6, 12])
"""The paces of monitoring by the calendar."""
MONTHLY_FROM = 25 * DAY
"""Sites that are read less often than this are taken to keep to one of `ROUND_MONTHS`."""


@dataclass(frozen=True)
class Clock:
    origin: Any
    """The first time: a tick for dates, a month if `months`, and otherwise a number."""
    step: float
    """In the column's units; for dates, in months or else microseconds."""
    name: str
    """The step in words."""
    months: bool = False
    calendar: Calendar = field(default_factory=Calendar)
    lattice: jitter.Lattice | None = None
    """The nominal times, if the stamps are a little off them."""
    pace: float = 1.0
    """The steps that a reading stands for in a mean over time."""
    pace_months: int = 0
    """The pace in calendar months, if each site is read about once in so many; otherwise 0."""

    @classmethod
    def of(
        cls, times: Array, column: str, calendar: Calendar, pairs: tuple[Array, Array]
    ) -> "Clock":
        """The clock for distinct, sorted times. `pairs` has the positions among them of each
        reading and of the next one at its site."""
        if not calendar.dates(times):
            lattice = None if _common_gap(np.diff(times)) else jitter.of_numbers(times)
            if lattice is not None:
                return cls(
                    lattice.origin, lattice.size, f"{lattice.size:g} {column}", lattice=lattice
                )
            step = _numeric_step(np.diff(times))
            return cls(times[0], step, f"{step:g} {column}")
        ticks, lattice = calendar.ticks(times), None
        if not is_monthly(ticks, calendar) and (lattice := jitter.of_ticks(ticks, pairs)):
            ticks = lattice.snap(ticks)
        distinct = ticks if lattice is None else np.unique(ticks)
        if calendar.zero is not None or not is_monthly(distinct, calendar):
            return replace(_dated(ticks, calendar, pairs), lattice=lattice)
        months = calendar.month_of(distinct)
        count = int(np.gcd.reduce(np.diff(months).astype(np.int64)))
        return cls(months[0], count, _months(count), True, calendar, lattice, pace_months=count)

    def counting(self, table: Table, time: object) -> "Clock":
        """The same clock for the column `time`, whose elapsed days may count from another date."""
        return replace(self, calendar=Calendar.of(table, time))

    @property
    def dated(self) -> bool:
        return isinstance(self.origin, np.datetime64)

    @property
    def days(self) -> float:
        """The mean length of a step between dates."""
        return self.step * self.calendar.year / 12 if self.months else self.step / DAY

    def cycles(self, steps: Array) -> tuple[tuple[str, float], ...]:
        """The day and the year in steps, if these times cover most of one and sample it often."""
        if not self.dated:
            return ()
        lengths = {"day": DAY / self.step, "year": self.calendar.year * DAY / self.step}
        if self.months:
            lengths = {"year": 12 / self.step}
        gap = np.median(np.diff(steps))
        return tuple(
            (name, length)
            for name, length in lengths.items()
            if FEWEST_IN_CYCLE * gap <= length <= (steps[-1] + gap) / COVERED
        )

    def steadied(self, times: Array) -> Array:
        """The nominal times of these stamps."""
        if self.lattice is None:
            return times
        return self.calendar.times(self.lattice.snap(self.calendar.ticks(times)))

    def steps(self, times: Array) -> Array:
        """How many steps after the origin each time is."""
        times = self.steadied(times)
        ticks = times.astype("M8[M]") if self.months else self.calendar.ticks(times)
        steps = (ticks - self.origin).astype(float, copy=False)
        steps /= self.step
        if not np.array_equal(whole := np.rint(steps), steps):
            np.copyto(steps, whole, where=np.abs(steps - whole) < ROUNDING_OF_STEPS)
        return steps

    def ticks(self, steps: Array) -> Array:
        """The date of each step; for months, its first day."""
        elapsed = np.rint(steps * self.step).astype(np.int64)
        return (
            self.calendar.first_of(self.origin + elapsed) if self.months else self.origin + elapsed
        )


def _dated(ticks: Array, calendar: Calendar, pairs: tuple[Array, Array]) -> Clock:
    """The step is the greatest common divisor of the gaps, unless the sites are read at a pace of
    their own that this hides: each quarter on any day, say, or each day at different hours."""
    counts = ticks.astype(np.int64)
    gaps, site_gaps = np.diff(counts), counts[pairs[1]] - counts[pairs[0]]
    gaps = gaps[gaps > 0]
    step = pace = int(np.gcd.reduce(gaps))
    if np.mean(site_gaps == step) >= IN_USE:
        return Clock(ticks[0], step, duration(step), calendar=calendar)
    if arbitrary := FINEST_STEP * step < np.median(gaps):
        step = next(size for size in _UNITS.values() if size <= np.median(gaps))
        pace = max(pace, min(step, DAY))
    usual = jitter.usual_gap(site_gaps)
    if usual >= MONTHLY_FROM:
        month = calendar.year * DAY / 12
        count = int(ROUND_MONTHS[np.abs(np.log(ROUND_MONTHS * month / usual)).argmin()])
        block = calendar.month_of(ticks).astype(np.int64) // count
        once = np.mean(block[pairs[0]] != block[pairs[1]]) >= REGULAR
        size, kept = round(count * month), once or _keep_to(site_gaps, count * month)
        clock = Clock(ticks[0], size, _months(count), calendar=calendar)
        return replace(clock, pace=max(pace, DAY) / size, pace_months=count if kept else 0)
    size = jitter.round_step(usual)
    if usual > (1 + LEEWAY) * DAY:
        pace = max(pace, DAY)
    elif size > pace and _keep_to(site_gaps, size):
        step, pace = size if arbitrary or FINEST_STEP * step < size else step, size
    return Clock(ticks[0], step, duration(step), calendar=calendar, pace=pace / step)


def _keep_to(gaps: Array, pace: float) -> bool:
    multiples = gaps / pace
    return bool(np.mean(np.abs(multiples - np.rint(multiples).clip(1)) <= LEEWAY) >= REGULAR)


def layers(depths: Array) -> Array:
    """The depths to map: those that were read or, if they are many, a few that stand for them."""
    if len(distinct := np.unique(depths)) <= 2 * LAYERS:
        return distinct
    return np.unique(np.quantile(depths, (np.arange(LAYERS) + 0.5) / LAYERS, method="nearest"))


def _count(number: int, unit: str) -> str:
    return f"{number} {unit}{'s' if number > 1 else ''}"


def _months(count: int) -> str:
    return _count(count // 12, "year") if count % 12 == 0 else _count(count, "month")


def duration(microseconds: int) -> str:
    unit = next(unit for unit, size in _UNITS.items() if microseconds % size == 0)
    return _count(microseconds // _UNITS[unit], unit)


def _common_gap(gaps: Array) -> float | None:
    """The smallest gap, if all are multiples of it."""
    if gaps.min() == gaps.max():
        return float(gaps[0])
    multiples = gaps / gaps.min()
    whole = np.abs(multiples - np.rint(multiples)).max() < ROUNDING_OF_GAPS
    if np.median(multiples) <= FINEST_STEP and whole:
        return float(gaps.sum() / np.rint(multiples).sum())
    return None


def _numeric_step(gaps: Array) -> float:
    """The common gap, or else a round number near the usual one."""
    if (step := _common_gap(gaps)) is not None:
        return step
    typical = float(np.median(gaps))
    return 1.0 if 0.01 <= typical <= 100 else float(10 ** np.floor(np.log10(typical)))
