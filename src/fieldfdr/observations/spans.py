"""The spans of time that hypotheses are about, and every step that each is a mean over."""

from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.clock import Clock
from fieldfdr.errors import InputError, listing
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.times.periods import THIN, wall_clock
from fieldfdr.observations.grids import check_cells
from fieldfdr.observations.observe import Observations

PERIODS = ("day", "month", "season", "year", "all")
SEASONS = ("DJF", "MAM", "JJA", "SON")
TOUCHED = 0.1
"""A period is not tested if the readings cover less of it. Its mean would be the model's guess."""
FINEST, FEW = 20, 2000
"""Past so many steps for each time that was read, and so many in all, steps are skipped evenly."""


@dataclass(frozen=True, eq=False)
class Spans:
    steps: Array
    """On the data's clock, in order."""
    of_step: Array
    of_reading: Array
    """The span of each time that was read, or -1."""
    times: Array | None
    """When each span starts."""
    labels: Array | None = None
    """Each one's name, if they are periods."""

    def __len__(self) -> int:
        return int(self.of_step[-1]) + 1


def single_times(observations: Observations, cells: Cells) -> Spans:
    """A span for each time of these cells."""
    steps, read = (each.layout.times.points[:, 0] for each in (cells, observations.cells))
    times = None
    if observations.clock is not None and cells.times is not None:
        times = cells.times[cells.rows[cells.layout.starts[:-1]]]
    position = np.searchsorted(steps, read).clip(max=len(steps) - 1)
    return Spans(
        steps, np.arange(len(steps)), np.where(steps[position] == read, position, -1), times
    )


def periods(observations: Observations, cells: Cells, period: str) -> Spans:
    """Those that these cells touch."""
    clock, remarks = observations.clock, cells.table.remarks
    if clock is None or observations.roles.vertical:
        raise InputError(
            f"--period {period} needs readings at several times. Name their column with --time."
        )
    own, read = (each.layout.times.points[:, 0] for each in (cells, observations.cells))
    if period == "all":
        steps = _lattice(own[0], own[-1], len(read), remarks)
        inside = (read >= own[0]) & (read <= own[-1])
        return Spans(steps, np.zeros(len(steps), int), inside - 1, None, np.array(["all"]))

    calendar = _Calendar(observations, clock, period)
    length = calendar.steps_in_period
    if length < 0.9:
        raise InputError(
            f"The readings are {clock.name} apart, so a {period} has no mean of its own. Give a "
            "longer --period, or none."
        )
    steps = _lattice(own[0] - 1.1 * length - 2, own[-1] + 1.1 * length + 2, len(read), remarks)
    starts, of_step = np.unique(calendar(steps), return_inverse=True)
    # A reading speaks for the steps within the usual gap between readings.
    after = np.searchsorted(read, steps).clip(1, len(read) - 1)
    apart = np.minimum(np.abs(read[after] - steps), np.abs(steps - read[after - 1]))
    covered = np.bincount(of_step, apart < np.median(np.diff(read))) / np.bincount(of_step)
    wanted, labels = np.isin(starts, calendar(own)), _labels(starts, period)
    kept = wanted & (covered >= TOUCHED)
    hardly = f"The readings cover under {TOUCHED:.0%} of {listing(labels[wanted & ~kept])}"
    if not kept.any():
        raise InputError(f"{hardly}. Give a shorter --period, or --period all.")
    if (wanted & ~kept).any():
        remarks.warn(f"{hardly}, so no mean is tested there.")
    if (thin := kept & (covered < THIN)).any():
        shares = [
            f"{each} ({at:.0%})" for each, at in zip(labels[thin], covered[thin], strict=True)
        ]
        remarks.warn(
            f"The readings cover only part of {listing(shares)}. The rest is the model's "
            "forecast, which knows no season that was never read. For the mean of the part that "
            "was read, keep that part with --where and give --period all."
        )
    number = np.where(kept, np.cumsum(kept) - 1, -1)
    of_reading = np.searchsorted(starts, calendar(read)).clip(max=len(starts) - 1)
    return Spans(
        steps[kept[of_step]],
        number[of_step[kept[of_step]]],
        np.where(starts[of_reading] == calendar(read), number[of_reading], -1),
        starts[kept].astype("M8[us]"),
        labels[kept],
    )


def _lattice(first: float, last: float, read: int, remarks: Remarks) -> Array:
    stride = int(np.ceil((last - first) / max(FINEST * read, FEW))) or 1
    if stride > 1:
        remarks.note(f"The steps are so fine that each mean is over one in {stride:,} of them.")
    check_cells(int((last - first) / stride))
    steps = np.arange(np.ceil(first), last + 0.5, stride)
    return steps if steps.size else np.array([first])


class _Calendar:
    """The start of the period of any step, on the local calendar of the readings."""

    def __init__(self, observations: Observations, clock: Clock, period: str) -> None:
        own, self.period, self.clock = observations.cells, period, clock
        unit = "day" if period == "day" else "month"
        wall = wall_clock(own.table, observations.roles, unit, f"--period {period}")
        self.wall, self.read = wall[own.rows[own.layout.starts[:-1]]], own.layout.times.points[:, 0]
        self.pace = float((self.wall[-1] - self.wall[0]).astype(float) / np.ptp(self.read))
        if observations.moments.dtype.kind == "M" and not clock.months:
            self.pace = clock.step
        days = {"day": 1, "month": 30, "season": 91, "year": 365}[period]
        self.steps_in_period = days * 86_400e6 / self.pace

    def __call__(self, steps: Array) -> Array:
        before = (np.searchsorted(self.read, steps, side="right") - 1).clip(0)
        since = steps - self.read[before]
        if self.clock.months:
            wall = self.wall[before].astype("M8[M]") + np.rint(since * self.clock.step).astype(int)
        else:
            wall = self.wall[before] + np.rint(since * self.pace).astype("m8[us]")
        if self.period != "season":
            return wall.astype(f"M8[{self.period[0].upper()}]")
        months = wall.astype("M8[M]")
        return months - (months.astype(int) + 1) % 3


def _labels(starts: Array, period: str) -> Array:
    if period != "season":
        return starts.astype(str)
    # December goes with the winter of the next year.
    return np.array(
        [f"{each.astype('M8[Y]')}-{SEASONS[each.astype(int) % 12 // 3]}" for each in starts + 1]
    )
