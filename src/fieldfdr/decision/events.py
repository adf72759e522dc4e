"""The longest and the widest events among the discoveries. They describe the result: its error rate
is of the cells, and not of these."""

from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.clock import Clock
from fieldfdr.io.times.jitter import DAY
from fieldfdr.observations.running import Runs

LISTED = 3
"""How many of each kind."""


def events(runs: Runs, found: Array, tested: Array) -> dict[str, list[dict[str, Any]]]:
    """`found` and `tested` mark the targets."""
    site, size = runs.targets.layout.site, len(runs.steps)
    keys, first = np.unique((site * (size + 1) + runs.slot)[found], return_index=True)
    if not keys.size:
        return {"longest": [], "widest": []}
    places = np.bincount(keys % (size + 1), minlength=size)
    among = np.unique((site * size + runs.slot)[tested]) % size
    several = len(runs.targets.layout.sites) > 1
    return {
        "longest": _longest(runs, keys, np.flatnonzero(found)[first]),
        "widest": _widest(runs, places, np.bincount(among, minlength=size)) if several else [],
    }


def _longest(runs: Runs, keys: Array, targets: Array) -> list[dict[str, Any]]:
    """Unbroken runs of discoveries at one place, with the steps that the first one's spell adds."""
    starts = np.flatnonzero(np.diff(keys, prepend=-2) > 1)
    lengths, earlier = np.diff(starts, append=len(keys)), len(runs.members) - 1
    listed = []
    for run in np.argsort(-lengths, kind="stable")[:LISTED]:
        target, steps = targets[starts[run]], int(lengths[run]) + earlier
        start = runs.slot[target] - earlier
        ends = _labels(runs, [start, start + steps - 1])
        listed.append(
            {"place": _place(runs, target), "from": ends[0], "to": ends[1], "steps": steps}
        )
    return listed


def _widest(runs: Runs, places: Array, tested: Array) -> list[dict[str, Any]]:
    """The steps with most places, each with the time around it that has at least half as many."""
    listed, left = list[dict[str, Any]](), places.copy()
    while left.any() and len(listed) < LISTED:
        peak = int(left.argmax())
        low = np.flatnonzero(np.pad(2 * places < places[peak], 1, constant_values=True)) - 1
        start, stop = low[low < peak].max() + 1, low[low > peak].min()
        if left[start:stop].all():  # Otherwise it is the edge of one that is listed.
            labels = dict(
                zip(("time", "from", "to"), _labels(runs, [peak, start, stop - 1]), strict=True)
            )
            listed.append(labels | {"places": int(places[peak]), "tested": int(tested[peak])})
        left[start:stop] = 0
    return listed


def _place(runs: Runs, target: int) -> str | None:
    """Its name or its coordinates, if there are several."""
    cells, roles = runs.targets, runs.observations.roles
    if len(cells.layout.sites) == 1:
        return None
    row = cells.rows[target]
    if roles.site and (name := cells.table.find(roles.site)):
        return str(cells.table.frame[name].iloc[row])
    pairs = zip(roles.place, cells.places[row], strict=True)
    return ", ".join(f"{name} {at:.8g}" for name, at in pairs)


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
