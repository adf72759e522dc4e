"""The one way to take part of the data: compact blocks of cells, spread evenly over the whole.

Nothing here is random, and nothing depends on the order of the rows or on the direction of the
axes, so a fit on a subset does not change when the data are shuffled, turned or moved.
"""

import math
from collections.abc import Iterator

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Axis, Layout

FEWEST_TIMES = 12
"""The least number of times in a patch, so that it shows the correlation in time."""

FEWEST = 10
"""Blocks with fewer of the needed cells than this could not show a variance."""

FEW_VISITS = 3
"""Sites with at most so many readings on average are taken for those of a moving sensor."""
_GOLDEN = (math.sqrt(5) - 1) / 2
"""Multiples of this fall evenly on the unit interval, and follow no period."""


def evenly(size: int, count: int) -> Array:
    """Up to `count` of `size` positions: one from each of so many equal stretches."""
    if size <= count:
        return np.arange(size)
    ends = np.arange(count + 1) * size // count
    return ends[:-1] + ((0.5 + _GOLDEN * np.arange(count)) % 1 * np.diff(ends)).astype(np.intp)


def outward(points: Array) -> Array:
    """Each point's rank by its distance from their centre."""
    apart = np.sum((points - points.mean(axis=0)) ** 2, axis=1)
    return np.argsort(np.argsort(apart.astype(np.float32), kind="stable"))


def scattered(layout: Layout, count: int) -> Array:
    """Up to `count` single cells from all over the layout."""
    if len(layout) <= count:
        return np.arange(len(layout))
    key = layout.time * len(layout.sites) + outward(_points(layout.sites))[layout.site]
    return np.sort(np.argsort(key, kind="stable")[evenly(len(layout), count)])


def patches(layout: Layout, cells: int, count: int, needed: Array | None = None) -> list[Array]:
    """Up to `count` blocks with at most about so many cells each. `needed` is as in `blocks`."""
    times = max(min(len(layout.times), FEWEST_TIMES), cells * len(layout.times) // len(layout))
    per_site = len(layout) / len(layout.sites) * min(times / len(layout.times), 1)
    return blocks(layout, int(cells / max(per_site, 1)) or 1, times, count, False, needed)


def blocks(
    layout: Layout, sites: int, times: int, count: int, coarse: bool, needed: Array | None = None
) -> list[Array]:
    """The cells of up to `count` disjoint blocks, each of at most so many close sites and times.

    With `coarse`, one group of sites is spread over the whole map, to show the long distances.
    `needed` marks the cells without which nothing can be fitted, such as detections among limits.
    Where the blocks would hold almost none, one more is taken at those cells' sites and times.
    """
    found = _blocks(layout, sites, times, count, coarse)
    if needed is None or sum(needed[each].sum() for each in found) >= min(needed.sum(), FEWEST):
        return found
    near = np.isin(layout.site, layout.site[needed]) & np.isin(layout.time, layout.time[needed])
    cells = np.flatnonzero(near)
    extra = cells[np.concatenate(_blocks(layout.take(cells), sites, times, 1, False))]
    return [each for each in (*(np.setdiff1d(one, extra) for one in found), extra) if each.size]


def _blocks(layout: Layout, sites: int, times: int, count: int, coarse: bool) -> list[Array]:
    """Sites that are read about once, as a moving sensor's are, are grouped in time as well."""
    points, stretches = _points(layout.sites), math.ceil(len(layout.times) / times)
    if layout.has_time and len(layout) <= FEW_VISITS * len(layout.sites):
        when = np.bincount(layout.site, layout.time) / np.bincount(layout.site) / len(layout.times)
        points, stretches = np.column_stack([points, when * (layout.sites.extent or 1)]), 1
    groups, everyone = math.ceil(len(points) / sites), np.arange(len(points))
    space_filling = np.zeros(len(points), dtype=bool)
    if coarse := coarse and groups > 2:
        by_distance = np.argsort(outward(points))
        space_filling[by_distance[evenly(len(points), len(points) // groups)]] = True
    stretch, group = np.divmod(evenly(stretches * groups, count), groups)
    # Successive stretches of time get different groups of sites.
    group = (group + np.rint(_GOLDEN * groups * stretch).astype(np.intp)) % groups
    if coarse and groups - 1 not in group:
        group[0] = groups - 1
    members = dict(_leaves(points, everyone[~space_filling], range(groups - coarse), set(group)))
    starts = layout.starts[np.arange(stretches + 1) * len(layout.times) // stretches]
    found = []
    for when, where in zip(stretch, group, strict=True):
        inside = np.isin(everyone, members[where]) if where in members else space_filling
        start, stop = starts[when], starts[when + 1]
        found.append(start + np.flatnonzero(inside[layout.site[start:stop]]))
    return [cells for cells in found if cells.size] or [np.arange(min(len(layout), sites))]


def _points(sites: Axis) -> Array:
    return sites.points if sites.points.shape[1] else sites.ids[:, None].astype(float)


def _leaves(
    points: Array, some: Array, numbers: range, wanted: set[int]
) -> Iterator[tuple[int, Array]]:
    """The wanted leaves of a balanced tree that cuts each node across its principal axis."""
    if not any(number in numbers for number in wanted):
        return
    if len(numbers) == 1:
        yield numbers[0], some
        return
    centred = points[some] - points[some].mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    along = along if np.sum(along**3) >= 0 else -along  # An eigenvector's sign is arbitrary.
    half = len(numbers) // 2
    first, second = np.split(some[np.argsort(along)], [len(some) * half // len(numbers)])
    yield from _leaves(points, first, numbers[:half], wanted)
    yield from _leaves(points, second, numbers[half:], wanted)
