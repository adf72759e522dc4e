"""Time cut into consecutive slots, and the cells that stand for each slot at each site.

A mean over time is a sum over slots. At a site, a slot is stood for by the cells that were read in
it, which share its length, or else by one cell that the model fills in. So sites that are read at
different hours, or on different days of a quarter, each keep their own steps.

Here a wall time is a float: the tick on the site's own clock, or for undated times the step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.clock import Clock
from fieldfdr.data.layout import Axis
from fieldfdr.io.times.jitter import DAY, MINUTE, SECOND
from fieldfdr.observations.grids import check_cells
from fieldfdr.observations.observe import Observations

ALIKE = 0.15
"""Bounds whose lengths differ by less than this share are ordinary months, quarters or years."""
LONGEST = 1.5
"""Bounds that are over so many slots long overlap, as those of running means do."""


class Slots(NamedTuple):
    step: Array
    """Where on the clock each is filled in."""
    length: Array
    wall: Array | None
    """When each is, if that is the same at every site."""
    of_cell: Array
    """The slot of each cell that was read."""


class Terms(NamedTuple):
    """Cells, read or not, that together stand for some slots at some sites."""

    site: Array
    slot: Array
    step: Array
    wall: Array
    length: Array


@dataclass(frozen=True, eq=False)
class Schedule:
    sites: Axis
    """The sites with readings."""
    slots: Slots
    read: Terms

    @classmethod
    def of(
        cls,
        observations: Observations,
        wall: Array,
        days: Array | None,
        ends: tuple[float, float],
        stride: int = 1,
    ) -> "Schedule":
        """The schedule of the read cells, from their wall times and any lengths in `days`. Its
        slots reach past both wall times of `ends`. A `stride` makes regular ones so much longer."""
        clock, layout = observations.clock, observations.cells.layout
        assert clock is not None
        steps, lengths = layout.times.points[layout.time, 0], None if days is None else days * DAY
        if (edges := _uneven_edges(clock, wall, lengths, ends)) is not None:
            slots = _between(clock, edges, wall)
            wall = np.asarray(slots.wall)[slots.of_cell]
        elif clock.pace_months:
            slots = _of_months(clock, wall, steps, ends)
        else:
            slots = _regular(clock, clock.pace * stride, layout.site, steps, ends)
        # Most is known about a slot at the time in it that most sites were read.
        fullest = layout.starts[np.argsort(-np.diff(layout.starts), kind="stable")]
        used, first = np.unique(slots.of_cell[fullest], return_index=True)
        slots.step[used] = steps[fullest[first]]
        if slots.wall is not None:
            slots.wall[used] = wall[fullest[first]]
        key = pd.factorize(slots.of_cell * len(layout.sites) + layout.site)[0]
        length = slots.length[slots.of_cell] / np.bincount(key)[key]
        if lengths is not None and _unequal(clock, lengths):
            length = np.where(lengths <= LONGEST * slots.length[slots.of_cell], lengths, length)
        return cls(layout.sites, slots, Terms(layout.site, slots.of_cell, steps, wall, length))

    def terms(self, sites: Axis, slots: Array) -> Terms:
        """The terms of these sites in these slots, in no particular order."""
        read, count = self.read, len(self.slots.step)
        site = pd.Index(sites.ids).get_indexer(self.sites.ids)[read.site]
        row = pd.Index(slots).get_indexer(np.arange(count))[read.slot]
        kept = (site >= 0) & (row >= 0)
        empty = np.ones((len(slots), len(sites)), dtype=bool)
        empty[row[kept], site[kept]] = False
        row, gap = np.nonzero(empty)
        slot = slots[row]
        wall = self._wall(sites, gap, slot) if self.slots.wall is None else self.slots.wall[slot]
        filled = gap, slot, self.slots.step[slot], wall, self.slots.length[slot]
        pairs = zip(read._replace(site=site), filled, strict=True)
        return Terms(*(np.append(existing[kept], other) for existing, other in pairs))

    def _wall(self, sites: Axis, site: Array, slot: Array) -> Array:
        """A site's clock runs on from its last reading. One with none has its neighbour's clock."""
        from scipy.spatial import KDTree

        read, count, like = self.read, len(self.slots.step), sites.ids.copy()
        if (new := like >= len(self.sites)).any():
            located = self.sites.points.shape[1]
            like[new] = KDTree(self.sites.points).query(sites.points[new])[1] if located else 0
        order = np.argsort(key := read.site * count + read.slot, kind="stable")
        first = np.searchsorted(key[order], like * count)[site]
        last = np.searchsorted(key[order], like[site] * count + slot, side="right") - 1
        cell = order[np.maximum(first, last)]
        return read.wall[cell] + (slot - read.slot[cell]) * self.slots.length[slot]


def as_wall(ticks: Array) -> Array:
    return ticks.astype("M8[us]").astype(np.int64).astype(float)


def as_ticks(wall: Array) -> Array:
    return np.rint(wall).astype(np.int64).astype("M8[us]")


def _regular(
    clock: Clock, pace: float, site: Array, steps: Array, ends: tuple[float, ...]
) -> Slots:
    """Each site's readings are near the middles of its slots, whatever their phase."""
    origin, unit, ahead = 0.0, 1.0, 0.0
    if clock.dated:
        origin, unit, ahead = float(as_wall(clock.origin)), clock.step, DAY
    position = steps / pace
    if (position % 1).any():
        angle = 2 * np.pi * position
        phase = np.arctan2(*(np.bincount(site, wave(angle)) for wave in (np.sin, np.cos)))
        position = position - phase[site] / (2 * np.pi)
    slot, length = np.rint(position).astype(np.int64), round(pace * unit) if clock.dated else pace
    low, high = (np.array(ends) - origin + [-ahead, ahead]) / length
    first, last = min(int(low) - 2, slot.min()), max(int(high) + 2, slot.max())
    check_cells(last - first)
    at = (np.arange(first, last + 1) * pace).round(9)
    return Slots(at, np.full(len(at), float(length)), None, slot - first)


def _of_months(clock: Clock, wall: Array, steps: Array, ends: tuple[float, ...]) -> Slots:
    """Months, quarters, half years or years of the calendar."""
    calendar, size = clock.calendar, clock.pace_months
    month = calendar.month_of(as_ticks(wall)).astype(np.int64)
    first, last = calendar.month_of(as_ticks(np.array(ends))).astype(np.int64) // size
    blocks, block_of_reading = np.arange(first, last + 2), month // size
    edges = as_wall(calendar.first_of((blocks * size).astype("M8[M]")))
    if clock.months:
        at = steps[0] + blocks[:-1] - block_of_reading[0]
        when = as_wall(calendar.first_of((blocks[:-1] * size + month[0] % size).astype("M8[M]")))
    else:
        when = (edges[:-1] + edges[1:]) / 2
        at = clock.steps(calendar.times(as_ticks(when)))
    return Slots(at, np.diff(edges), when, block_of_reading - first)


def _between(clock: Clock, edges: Array, wall: Array) -> Slots:
    middle = (edges[:-1] + edges[1:]) / 2
    at = clock.steps(clock.calendar.times(as_ticks(middle)))
    slot = np.searchsorted(edges, wall, side="right") - 1
    return Slots(at if clock.pace_months else np.rint(at), np.diff(edges), middle, slot)


def _unequal(clock: Clock, lengths: Array) -> bool:
    """Stamps that had to be steadied have bounds that are as far off."""
    return bool(clock.lattice is None and np.ptp(lengths) > MINUTE)


def _uneven_edges(
    clock: Clock, wall: Array, lengths: Array | None, ends: tuple[float, float]
) -> Array | None:
    """The edges of steps of unequal length that all sites share, by their bounds or their dates."""
    if lengths is None:
        return _restarting(clock, np.unique(wall), ends) if clock.dated else None
    if not _unequal(clock, lengths) or (clock.months and np.ptp(lengths) < ALIKE * lengths.max()):
        return None
    known = pd.DataFrame({"start": wall - lengths / 2, "end": wall + lengths / 2})[lengths > 0]
    known = (known / SECOND).round().drop_duplicates().sort_values("start")
    start, end = SECOND * known.to_numpy().T
    if (start[1:] < end[:-1]).any():
        return None
    usual = float(np.median(end - start))
    before, after = usual * (np.ceil(np.abs([start[0] - ends[0], ends[1] - end[-1]]) / usual) + 1)
    gaps = np.column_stack([[start[0] - before, *end], [*start, end[-1] + after]])
    filled = [np.linspace(a, b, round((b - a) / usual) + 1) for a, b in gaps if b - a > usual]
    return np.unique(np.concatenate([start, end, *filled]))


def _restarting(clock: Clock, read: Array, ends: tuple[float, float]) -> Array | None:
    """Dekads, pentads and 8-day composites start afresh with each month or year, so that the last
    step is longer or shorter than the others. Their stamps are their first days."""
    if clock.pace_months or len(read) < 2 or (read % DAY).any():
        return None
    calendar, size = clock.calendar, float(pd.Series(np.diff(read)).mode().iloc[0])
    if size <= clock.step * clock.pace:
        return None
    for period in ("month", "year"):
        if not ((read - as_wall(calendar.start(as_ticks(read), period))) % size).any():
            days = as_ticks(np.arange(ends[0] // DAY - 31, ends[1] // DAY + 32) * DAY)
            start, end = (as_wall(calendar.start(days, period, later)) for later in (0, 1))
            at = as_wall(days)
            return np.union1d(at[((at - start) % size == 0) & (end - at >= size / 2)], read)
    return None
