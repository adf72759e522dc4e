"""Stamps that are a little off their step, as single precision or a logger's clock leaves them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfdr.arrays import Array

SECOND, MINUTE, HOUR, DAY = 1_000_000, 60_000_000, 3_600_000_000, 86_400_000_000
ROUND_STEPS = np.array(
    [
        *(count * unit for unit in (SECOND, MINUTE) for count in (1, 2, 3, 5, 6, 10, 15, 20, 30)),
        *(count * HOUR for count in (1, 2, 3, 4, 6, 8, 12, 24)),
    ]
)
"""In microseconds. Longer steps are whole days."""
NEAR = 0.1
"""A stamp within this share of a step of its nominal time is taken to be at it."""
SINGLE_PRECISION, WIDEST = 6 * MINUTE, 0.3
"""Days since 1850 in single precision are off by up to so much. That is allowed too, but only up
to this share of a step, past which a stamp could be that of the next."""
FEWEST = 5
"""Fewer distinct times could lie near a lattice by chance."""
DIGITS = 8
"""Rounded numbers have a step only if it is so many times their last digit."""
MOST_ROWS = 500_000
"""The gaps within records are taken from about so many rows, which bounds the sort."""


@dataclass(frozen=True)
class Lattice:
    """The nominal times of stamps that are a little off: evenly spaced ticks, or numbers."""

    origin: Any
    size: float
    tolerance: float
    """The most by which a stamp is off. A time that is further off is meant to be."""

    def snap(self, times: Array) -> Array:
        elapsed = (times - self.origin).astype(float)
        nominal = np.rint(elapsed / self.size) * self.size
        moved = self.origin + (nominal.astype("m8[us]") if times.dtype.kind == "M" else nominal)
        return np.where(np.abs(elapsed - nominal) <= self.tolerance, moved, times)


def successive(site: Array, time: Array) -> tuple[Array, Array]:
    """The pairs of times, by their numbers, that follow each other at some site."""
    count = int(time.max()) + 1
    if site.min() == site.max():
        return np.arange(count - 1), np.arange(1, count)
    rows = (site - site.min()) % (len(site) // MOST_ROWS + 1) == 0
    site, time = np.divmod(np.unique(site[rows].astype(np.int64) * count + time[rows]), count)
    if not (same := site[1:] == site[:-1]).any():
        return np.arange(count - 1), np.arange(1, count)
    return time[:-1][same], time[1:][same]


def usual_gap(gaps: Array) -> float:
    """The mean of the gaps near the median, in which errors of the stamps cancel."""
    middle = np.quantile(gaps, 0.5, method="lower")
    return float(gaps[np.abs(gaps - middle) <= 0.6 * middle].mean())


def round_step(gap: float) -> int:
    return int(ROUND_STEPS[np.abs(np.log(ROUND_STEPS / gap)).argmin()])


def of_ticks(ticks: Array, pairs: tuple[Array, Array]) -> Lattice | None:
    """The lattice that distinct, sorted ticks are all near, unless they are on it. Those of
    different sites may have one nominal time, but never the `successive` ones of a site."""
    counts = ticks.astype(np.int64)
    if len(counts) < FEWEST:
        return None
    usual = usual_gap(counts[pairs[1]] - counts[pairs[0]])
    size = round_step(usual)
    if not ((counts - counts[0]) % size).any() or (size < DAY and abs(usual / size - 1) > NEAR):
        return None
    centre = np.angle(np.exp(2j * np.pi * (counts % size) / size).sum()) / (2 * np.pi) * size
    number = (counts - round(centre - size / 2)) // size
    errors = counts - number * size
    low, high = int(errors.min()), int(errors.max())
    allowed = max(NEAR * size, min(WIDEST * size, SINGLE_PRECISION))
    merged = (number[pairs[0]] == number[pairs[1]]).any()
    if high - low > 2 * allowed or merged or len(np.unique(number)) < FEWEST:
        return None
    # The nominal time is the roundest that the stamps lie around.
    nominal = (round((low + high) / 2 / unit) * unit for unit in (*ROUND_STEPS[::-1].tolist(), 1))
    phase = next(at for at in nominal if low <= at <= high)
    origin = np.datetime64(int(number[0]) * size + phase, "us")
    return Lattice(origin, size, max(high - phase, phase - low) + SECOND * 1e-3)


def of_numbers(times: Array) -> Lattice | None:
    """That of distinct, sorted numbers that rounding alone has made uneven, as it does the months
    in 1990.042, 1990.125 and 1990.208."""
    if len(times) < FEWEST:
        return None
    gaps = np.diff(times)
    usual = usual_gap(gaps)
    written = (10.0**-n for n in range(7) if np.allclose(times, times.round(n), 0, 1e-10))
    error = max(next(written, 0.0), float(np.spacing(np.float32(np.abs(times).max()))))
    number = np.append(0, np.cumsum(np.rint(gaps / usual)))
    if DIGITS * error > usual or not np.diff(number).all():
        return None
    slope = np.polyfit(number, times, 1)[0]
    for step in (float(f"{slope:.2g}"), 1 / max(round(1 / slope), 1), slope):
        if np.ptp(errors := times - step * number) <= 1.001 * error:
            return Lattice((errors.min() + errors.max()) / 2, float(step), error)
    return None
