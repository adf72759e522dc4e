"""The longest and the widest events among the discoveries. They only describe the result, whose
error rate is of cells and not of events."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.clock import Clock
from fieldfdr.io.times.jitter import DAY
from fieldfdr.observations.running import Runs

LISTED = 3
"""How many events of each kind the summary lists."""


class Streaks(NamedTuple):
    """Unbroken runs of discoveries at one place."""

    site: Array
    start: Array
    stop: Array
    """Their first steps, and those after their last, as in `Runs.slot`."""

    @classmethod
    def of(cls, site: Array, slot: Array) -> "Streaks":
        """Those of the discoveries at these sites and steps."""
        return cls.joined([cls(site, slot, slot + 1)])

    @classmethod
    def joined(cls, parts: Sequence["Streaks"]) -> "Streaks":
        """Those that meet become one."""
        every = cls(*map(np.concatenate, zip(*parts, strict=True)))
        site, start, stop = every.take(np.lexsort((every.start, every.site)))
        first = np.ones(len(site), dtype=bool)
        first[1:] = (site[1:] != site[:-1]) | (start[1:] > stop[:-1])
        return cls(site[first], start[first], stop[np.roll(first, -1)])

    def take(self, some: Array) -> "Streaks":
        return Streaks(*(each[some] for each in self))

    def longest(self) -> "Streaks":
        return self.take(np.argsort(self.start - self.stop, kind="stable")[:LISTED])


def events(runs: Runs, found: Array, tested: Array) -> dict[str, list[dict[str, Any]]]:
    """The events of a table. `found` and `tested` mark the targets."""
    site, size = runs.targets.layout.site, len(runs.steps)
    longest = Streaks.of(site[found], runs.slot[found]).longest()
    places, among = (
        np.bincount(np.unique((site * size + runs.slot)[some]) % size, minlength=size)
        for some in (found, tested)
    )
    if len(runs.targets.layout.sites) == 1:
        return listed_events(runs, longest, [None] * len(longest.site), 0 * places, among)
    names = [_place(runs, int(np.argmax(site == each))) for each in longest.site]
    return listed_events(runs, longest, names, places, among)


def listed_events(
    runs: Runs, longest: Streaks, names: Sequence[str | None], places: Array, tested: Array
) -> dict[str, list[dict[str, Any]]]:
    """`names` are those of the streaks' places. `places` and `tested` count, at each step, the
    places that were discovered and tested."""
    if np.ptp(runs.slot[runs.whole]) == 0:  # One step cannot show how long anything has lasted.
        return {"longest": [], "widest": []}
    listed = []
    for name, start, stop in zip(names, longest.start, longest.stop, strict=True):
        start = start - (len(runs.members) - 1)  # The first discovery's spell began earlier.
        ends = _labels(runs, [start, stop - 1])
        listed.append({"place": name, "from": ends[0], "to": ends[1], "steps": int(stop - start)})
    return {"longest": listed, "widest": _widest(runs, places, tested)}


def coordinates_in_words(names: Sequence[str], point: Array) -> str:
    return ", ".join(f"{name} {at:.8g}" for name, at in zip(names, point, strict=True))


def _widest(runs: Runs, places: Array, tested: Array) -> list[dict[str, Any]]:
    """The steps with most places, each with the time around it that has at least half as many."""
    listed, left = list[dict[str, Any]](), places.copy()
    while left.any() and len(listed) < LISTED:
        peak = int(left.argmax())
        low = np.flatnonzero(np.pad(2 * places < places[peak], 1, constant_values=True)) - 1
        start, stop = low[low < peak].max() + 1, low[low > peak].min()
        if left[start:stop].all():  # Otherwise it is the flank of a listed event.
            labels = dict(
                zip(("time", "from", "to"), _labels(runs, [peak, start, stop - 1]), strict=True)
            )
            listed.append(labels | {"places": int(places[peak]), "tested": int(tested[peak])})
        left[start:stop] = 0
    return listed


def _place(runs: Runs, target: int) -> str:
    """The name of a target's place, or else its coordinates; and its depth, if it has one."""
    cells, roles = runs.targets, runs.observations.roles
    row = cells.rows[target]
    if roles.site and (name := cells.table.find(roles.site)):
        place = str(cells.table.frame[name].iloc[row])
    else:
        place = coordinates_in_words(roles.place, cells.places[row])
    depth = "" if cells.depths is None else f"{roles.depth} {cells.depths[row]:.8g}"
    return ", ".join(filter(None, [place, depth]))


def _labels(runs: Runs, slots: list[Any]) -> list[str]:
    """Times written no more finely than the steps need."""
    clock: Clock | None = runs.observations.clock
    assert clock is not None
    if not clock.dated:
        return [f"{at:.10g}" for at in clock.origin + clock.step * runs.steps[slots]]
    ticks = clock.ticks(runs.steps[slots])
    if clock.pace_months:
        unit = "month" if clock.pace_months % 12 else "year"
        return clock.calendar.labels(ticks, unit).tolist()
    if clock.step * clock.pace >= DAY:
        return clock.calendar.labels(ticks, "day").tolist()
    return [each.removesuffix(":00") for each in clock.calendar.text(ticks).tolist()]
