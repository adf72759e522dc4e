"""The spans of time that hypotheses are about, and the steps that each is a mean over."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.clock import Clock
from fieldfdr.data.layout import Axis
from fieldfdr.errors import InputError
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.times.calendars import Calendar
from fieldfdr.io.times.jitter import DAY
from fieldfdr.io.times.periods import needs_dates
from fieldfdr.observations import coverage
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.schedule import Schedule, Terms, as_ticks, as_wall
from fieldfdr.plan import stride_for_means

PERIODS = ("day", "month", "season", "year", "all")
DAYS_IN = {"day": 1, "month": 30, "season": 91, "year": 365}
LONGEST_STEP = 1.11
"""A period has a mean if a step is at most so many of it, which admits a month of 31 days."""


@dataclass(frozen=True, eq=False)
class Spans:
    """Single times, each of which is a span of its own."""

    steps: Array
    """The steps of the data's clock, in order, at about which each site has a term."""
    of_cell: Array
    """The span of each cell that was read, or -1."""
    times: Array | None
    """When each span starts, as the data's own times are written."""
    labels: Array | None
    """Each one's name, if they are periods."""
    calendar: Calendar

    def __len__(self) -> int:
        return len(self.steps if self.labels is None else self.labels)

    @property
    def lengths(self) -> Array:
        """How long each cell that was read stands for."""
        return np.ones(len(self.of_cell))

    def terms(self, sites: Axis) -> tuple[Terms, Array]:
        """What the spans are means over at these sites, and the span of each term."""
        span, site = np.divmod(np.arange(len(self) * len(sites)), len(sites))
        return Terms(site, span, self.steps[span], self.steps[span], np.ones(len(span))), span


@dataclass(frozen=True, eq=False)
class Periods(Spans):
    """Each is on every site's own clock, so its steps may differ from site to site."""

    schedule: Schedule
    ends: Array
    """The start and the end of each, in wall time."""
    slots: Array
    """The schedule's slots that could be in one of the periods at some site."""
    overall: Array
    """The share of each that all the readings together cover."""
    coverage: Array
    """The share of each span (rows) that each site with readings covers."""

    @cached_property
    def lengths(self) -> Array:
        return self.schedule.read.length

    def terms(self, sites: Axis) -> tuple[Terms, Array]:
        terms = self.schedule.terms(sites, self.slots)
        inside = (span := _span_of(terms.wall, self.ends)) >= 0
        return Terms(*(each[inside] for each in terms)), span[inside]


def single_times(observations: Observations, cells: Cells) -> Spans:
    """A span for each time of these cells."""
    steps, read = (each.layout.times.points[:, 0] for each in (cells, observations.cells))
    times = None
    if observations.clock is not None and cells.times is not None:
        times = observations.clock.steadied(cells.times[cells.rows[cells.layout.starts[:-1]]])
    position = np.searchsorted(steps, read).clip(max=len(steps) - 1)
    of_time = np.where(steps[position] == read, position, -1)
    return Spans(steps, of_time[observations.cells.layout.time], times, None, observations.calendar)


def periods(observations: Observations, cells: Cells, period: str) -> Periods:
    """The periods that these cells touch."""
    clock, remarks, calendar = observations.clock, cells.table.remarks, observations.calendar
    if clock is None or observations.roles.vertical:
        raise InputError(
            f"--period {period} needs readings at several times. Name their column with --time."
        )
    if not clock.dated and period != "all":
        raise needs_dates(f"--period {period}", observations.roles)
    layout, (wall, days) = observations.cells.layout, _wall(observations, clock, remarks)
    asked = _asked(observations, cells, clock, wall)
    if period == "all":
        ends, labels = np.array([[asked[0], asked[-1]]]), np.array(["all"])
    else:
        starts = np.unique(calendar.start(as_ticks(asked), period))
        ends = as_wall(np.column_stack([starts, calendar.start(starts, period, 1)]))
        labels = calendar.labels(starts, period)
    reach = min(ends.min(), wall.min()), max(ends.max(), wall.max())
    stride = _stride(clock, np.ptp(reach), np.ptp(ends[0]), len(layout.times), remarks)
    schedule = Schedule.of(observations, wall, days, reach, stride)
    read, slots = schedule.read, schedule.slots
    if period == "all":
        # Steps of unequal length are dated by their middles.
        moved = (
            read.wall[[wall.argmin(), wall.argmax()]] if cells is observations.cells else ends[0]
        )
        ends = np.array([[moved[0], np.nextafter(moved[1], np.inf)]])
    elif np.median(slots.length) > LONGEST_STEP * DAYS_IN[period] * DAY:
        apart = f"{np.median(slots.length) / DAY:.3g} days"
        raise InputError(
            f"The readings are {clock.name if clock.days > 1 else apart} apart, so a {period} has "
            "no mean of its own. Give a longer --period, or none."
        )
    span = _span_of(read.wall, ends)
    whole = ends + np.array([0, np.median(slots.length) * (period == "all")])
    overall, shares = _coverage(observations, schedule, span, whole)
    if period != "all":
        coverage.report_periods(labels, overall, remarks)
    kept = coverage.enough(overall) | (period == "all")
    ends, near = ends[kept], _near(schedule, ends[kept])
    return Periods(
        np.sort(slots.step[near]),
        _span_of(read.wall, ends),
        None if period == "all" else calendar.times(as_ticks(ends[:, 0])),
        labels[kept],
        calendar,
        schedule,
        ends,
        near,
        overall[kept],
        shares[kept],
    )


def whole_schedule(observations: Observations, cells: Cells) -> Schedule:
    """The schedule of all the steps that the readings and these cells span."""
    assert observations.clock is not None
    wall, days = _wall(observations, observations.clock, cells.table.remarks)
    asked = _asked(observations, cells, observations.clock, wall)
    ends = min(asked[0], wall.min()), max(asked[-1], wall.max())
    return Schedule.of(observations, wall, days, ends)


def _wall(observations: Observations, clock: Clock, remarks: Remarks) -> tuple[Array, Array | None]:
    """The wall time of each cell that was read, and its length in days if bounds give that."""
    if not clock.dated:
        return observations.cells.layout.times.points[observations.cells.layout.time, 0], None
    ticks, days = observations.wall_clock(remarks)
    return as_wall(ticks), days


def _asked(observations: Observations, cells: Cells, clock: Clock, wall: Array) -> Array:
    """The distinct wall times of these cells, given those of the cells that were read."""
    if cells is observations.cells:
        return np.unique(wall)
    layout, times = observations.cells.layout, cells.layout.times.points[:, 0]
    read = layout.times.points[:, 0]
    new = times[~np.isin(times, read)]
    if clock.dated:
        ahead = np.median(wall - as_wall(clock.ticks(read))[layout.time])
        new = as_wall(clock.ticks(new)) + ahead
    return np.union1d(wall[np.isin(read, times)[layout.time]], new)


def _stride(clock: Clock, record: float, period: float, read: int, remarks: Remarks) -> int:
    """How many of the clock's steps make a slot. `record` and `period` are lengths of wall time."""
    if clock.pace_months:
        return 1
    pace = clock.pace * (clock.step if clock.dated else 1)
    stride = stride_for_means(record / pace, period / pace, read)
    if stride > 1:
        remarks.note(f"The steps are so fine that each mean is over one in {stride:,} of them.")
    return stride


def _span_of(wall: Array, ends: Array) -> Array:
    span = np.searchsorted(ends[:, 0], wall, side="right") - 1
    return np.where(wall < ends[span, 1], span, -1)


def _near(schedule: Schedule, ends: Array) -> Array:
    """The slots that are in one of the spans on the clock of some site."""
    read, slots = schedule.read, schedule.slots
    earliest = latest = slots.wall
    if earliest is None:
        length, number = slots.length[0], np.arange(len(slots.step))
        ahead = read.wall - read.slot * length
        # A thousandth of a slot allows for rounding.
        earliest = (number - 1e-3) * length + ahead.min()
        latest = (number + 1e-3) * length + ahead.max()
    following = np.searchsorted(ends[:, 1], earliest, side="right")
    near = np.append(ends[:, 0], np.inf)[following] <= latest
    near[read.slot[_span_of(read.wall, ends) >= 0]] = True
    return np.flatnonzero(near)


def _coverage(
    observations: Observations, schedule: Schedule, span: Array, ends: Array
) -> tuple[Array, Array]:
    """The share of each span that all the readings together cover, and that each site's do."""
    read, lengths, sites = schedule.read, schedule.slots.length, len(schedule.sites)
    one = np.unique(read.slot * (len(ends) + 1) + span, return_index=True)[1]
    slot = read.slot[one]
    pooled = Terms(0 * slot, slot, read.step[one], read.wall[one], lengths[slot])
    overall = coverage.covered(pooled, span[one], lengths, ends, 1)[:, 0]
    geo = observations.cells.table.geo
    if geo is None or sum(len(axis) > 1 for axis in geo.axes.values()) < 3:
        shares = coverage.covered(read, span, lengths, ends, sites)
        return np.maximum(overall, shares.max(axis=1)), shares
    # The cells of a raster keep to its times, so each covers its part of what all of them do.
    by_site = np.bincount((span + 1) * sites + read.site, read.length, (len(ends) + 1) * sites)
    together = np.bincount(span[one] + 1, pooled.length, len(ends) + 1)[1:]
    return overall, by_site.reshape(-1, sites)[1:] * (overall / np.fmax(together, 1e-300))[:, None]
