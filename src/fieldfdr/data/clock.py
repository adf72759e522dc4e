"""Time in the data's own step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfdr.arrays import Array

_UNITS = {
    "week": 604_800_000_000,
    "day": 86_400_000_000,
    "hour": 3_600_000_000,
    "minute": 60_000_000,
    "second": 1_000_000,
    "microsecond": 1,
}
LAYERS = 5
"""Many depths are mapped as so many layers, which fit on a page."""
YEAR = 365.2425
"""The days in a mean Gregorian year."""
FEWEST_IN_CYCLE, COVERED = 4, 0.9
"""A cycle can be fitted if it has so many readings, two for each harmonic, and if the record
covers this share of it."""
FINEST_STEP = 50
"""A common divisor of the gaps is the step only if the median gap is at most so many of it. A finer
one shows only how precisely irregular times were written."""
MONTH_ENDS = 3
"""The days by which the ends of months differ: the 28th to the 31st."""
ROUNDING_OF_GAPS, ROUNDING_OF_STEPS = 1e-6, 1e-7
"""A gap, or a time, this close to a whole number of steps is taken to be whole."""


@dataclass(frozen=True)
class Clock:
    origin: Any
    step: float
    """In the column's units; for dates, in months or else microseconds."""
    name: str
    """The step in words."""
    months: bool = False

    @classmethod
    def of(cls, times: Array, column: str) -> "Clock":
        """The clock for distinct, sorted times: numbers, or datetime64 in microseconds."""
        if times.dtype.kind != "M":
            step = _numeric_step(np.diff(times))
            name = f"{step:g} {column}"
            return cls(times[0], step, name)
        if _monthly(times):
            months = int(np.gcd.reduce(np.diff(times.astype("datetime64[M]")).astype(np.int64)))
            name = _count(months // 12, "year") if months % 12 == 0 else _count(months, "month")
            return cls(times[0], months, name, months=True)
        gaps = np.diff(times).astype(np.int64)
        ticks = int(np.gcd.reduce(gaps))
        if FINEST_STEP * ticks < np.median(gaps):
            ticks = next(size for size in _UNITS.values() if size <= np.median(gaps))
        unit = next(unit for unit, size in _UNITS.items() if ticks % size == 0)
        return cls(times[0], ticks, _count(ticks // _UNITS[unit], unit))

    def cycles(self, steps: Array) -> tuple[tuple[str, float], ...]:
        """The day and the year in steps, if these times cover most of one and sample it often."""
        if not isinstance(self.origin, np.datetime64):
            return ()
        lengths = {"day": _UNITS["day"] / self.step, "year": YEAR * _UNITS["day"] / self.step}
        if self.months:
            lengths = {"year": 12 / self.step}
        gap = np.median(np.diff(steps))
        return tuple(
            (name, length)
            for name, length in lengths.items()
            if FEWEST_IN_CYCLE * gap <= length <= (steps[-1] + gap) / COVERED
        )

    def steps(self, times: Array) -> Array:
        """How many steps after the origin each time is."""
        if self.months:
            elapsed = times.astype("datetime64[M]") - self.origin.astype("datetime64[M]")
        else:
            elapsed = times - self.origin
        steps = elapsed.astype(float, copy=False)
        steps /= self.step
        if not np.array_equal(whole := np.rint(steps), steps):
            np.copyto(steps, whole, where=np.abs(steps - whole) < ROUNDING_OF_STEPS)
        return steps


def layers(depths: Array) -> Array:
    """The depths to map: those that were read or, if they are many, a few that stand for them."""
    if len(distinct := np.unique(depths)) <= 2 * LAYERS:
        return distinct
    return np.unique(np.quantile(depths, (np.arange(LAYERS) + 0.5) / LAYERS, method="nearest"))


def _count(number: int, unit: str) -> str:
    return f"{number} {unit}{'s' if number > 1 else ''}"


def _monthly(times: Array) -> bool:
    """Whether there is at most one time a month, always at about the same point in it."""
    months = times.astype("datetime64[M]")
    if not np.diff(months).astype(np.int64).all():
        return False
    days = (times.astype("datetime64[D]") - months).astype(np.int64)
    return bool(np.ptp(days) <= MONTH_ENDS)


def _numeric_step(gaps: Array) -> float:
    """The smallest gap if all are multiples of it; else a round number near the usual gap."""
    if gaps.min() == gaps.max():
        return float(gaps[0])
    smallest, typical = float(gaps.min()), float(np.median(gaps))
    multiples = gaps / smallest
    if (
        FINEST_STEP * smallest >= typical
        and np.abs(multiples - np.rint(multiples)).max() < ROUNDING_OF_GAPS
    ):
        return float(gaps.sum() / np.rint(multiples).sum())
    return 1.0 if 0.01 <= typical <= 100 else float(10 ** np.floor(np.log10(typical)))
