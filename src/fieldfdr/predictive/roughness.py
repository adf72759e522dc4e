"""How rough the field is around a cell, from the differences between its neighbours' readings.

The cell's own reading is left out of every difference, so a reading and a place without one are
treated alike. Weights fade to nothing at the furthest neighbour: on a regular grid, it does not
matter which of several equally near ones is taken.
"""

from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.parallel import cached_property, thread_count

PARTNERS = 6
"""Each reading is set against those nearer than its sixth nearest."""
SCALES = (10, 32)
"""The neighbourhoods, in readings, over which the differences are averaged."""
TYPICAL = 1.0
"""The weight of a typical difference that steadies each average."""
LARGEST = 5.0
"""No difference counts as more than so many typical ones."""
MOST = 300_000
"""Past so many cells the search for neighbours would outlast the fit, and is not made."""
BATCH = 20_000
_APART = 10.0
"""The distance between groups, where the extent of one is 1."""


@dataclass(frozen=True, eq=False)
class Roughness:
    """Across places at one time, or across times at one place."""

    layout: Layout
    in_time: bool
    partners: Array
    weights: Array
    differences: Array
    """With a row for each cell like the two above. 1 is typical for the pair's distance."""

    @classmethod
    def of(cls, layout: Layout, values: Array, in_time: bool) -> "Roughness | None":
        apart, partners = _nearest(layout, layout, in_time, np.arange(len(layout)), PARTNERS)
        weights = fading(apart)
        paired = (weights > 0) & (apart > 0)
        sizes = np.abs(values[:, None] - values[partners])
        if np.count_nonzero(paired) < len(layout) or not sizes[paired].any():
            return None
        # A power law in the distance, fitted on a log scale that ties cannot reach the bottom of.
        logs = np.log(np.where(paired, apart, 1.0))
        logs -= np.average(logs, weights=weights * paired)
        floor = np.average(sizes, weights=weights * paired) / 10
        weights = weights * paired / np.sum(weights * paired)
        power = np.sum(weights * logs * np.log(sizes / floor + 1)) / (
            np.sum(weights * logs**2) + 0.01
        )
        sizes /= np.exp(np.clip(power, 0, 1) * logs)
        sizes = np.minimum(sizes / np.sum(weights * sizes), LARGEST)
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        return cls(
            layout, in_time, partners, weights, sizes / np.sum(weights * sizes) * weights.sum()
        )

    def nearest(self, targets: Layout) -> Array:
        return nearest_reading(self.layout, targets, self.in_time)

    def around(self, targets: Layout) -> Array:
        """The log of the mean difference near each target, with a row for each scale."""
        return self._at_readings if targets is self.layout else self._around(targets)

    @cached_property
    def _at_readings(self) -> Array:
        return self._around(self.layout)

    def _around(self, targets: Layout) -> Array:
        own, logs = self.layout.find(targets), np.empty((len(SCALES), len(targets)))
        weighted = self.weights * self.differences
        totals, masses = weighted.sum(axis=1), self.weights.sum(axis=1)
        for start in range(0, len(targets), BATCH):
            some = slice(start, start + BATCH)
            part = targets if len(targets) <= BATCH else targets.take(some)
            apart, near = _nearest(self.layout, part, self.in_time, own[some], SCALES[-1])
            total, mass = totals[near], masses[near]
            if own[some].max() >= 0:
                row, rank, slot = np.nonzero(self.partners[near] == own[some, None, None])
                pair = near[row, rank], slot
                np.subtract.at(total, (row, rank), weighted[pair])
                np.subtract.at(mass, (row, rank), self.weights[pair])
            for scale, size in zip(logs, SCALES, strict=True):
                kernel = fading(apart[:, :size])
                sums = [np.sum(kernel * each[:, :size], axis=1) + TYPICAL for each in (total, mass)]
                scale[some] = np.log(sums[0] / sums[1])
        return logs


def nearest_reading(layout: Layout, targets: Layout, in_time: bool) -> Array:
    """The reading nearest to each target that has none, or -1 if there is none this way."""
    apart, cells = _nearest(layout, targets, in_time, np.full(len(targets), -1), 1)
    return np.where(np.isfinite(apart[:, 0]), cells[:, 0], -1)


def roughness_of(layout: Layout, values: Array) -> tuple[Roughness, ...]:
    """In each direction that the readings have."""
    present = {False: layout.has_space, True: layout.has_time}
    found = [
        Roughness.of(layout, values, in_time)
        for in_time in present
        if present[in_time] and len(layout) <= MOST
    ]
    return tuple(each for each in found if each is not None)


def _nearest(
    layout: Layout, targets: Layout, in_time: bool, own: Array, size: int
) -> tuple[Array, Array]:
    """The distances to the nearest readings but the target's own, and their cells. Where there
    are too few, the distance is infinite."""
    from scipy.spatial import KDTree

    axis = layout.times if in_time else layout.sites

    def coordinates(cells: Layout) -> Array:
        along, across = cells.sites.points[cells.site], cells.times.ids[cells.time]
        if in_time:
            along, across = cells.times.points[cells.time], cells.sites.ids[cells.site]
        return np.column_stack([(along - axis.points[0]) / (axis.extent or 1), _APART * across])

    def search() -> tuple[Array, Array]:
        tree = layout.memo(f"tree {in_time}", lambda: KDTree(coordinates(layout)))
        apart, cells = tree.query(
            coordinates(targets),
            size + 1,
            distance_upper_bound=_APART / 2,
            workers=thread_count() if len(targets) > BATCH / 10 else 1,
        )
        # The own cell goes to the end, to be cut off, as the furthest is where there is none.
        order = np.argsort(cells == own[:, None], axis=1, kind="stable")[:, :size]
        apart, cells = (np.take_along_axis(each, order, axis=1) for each in (apart, cells))
        return apart, np.minimum(cells, len(layout) - 1)

    return layout.memo(f"nearest {in_time} {size}", search) if targets is layout else search()


def fading(apart: Array) -> Array:
    """Biweights that end at each row's last distance or, in a short row, well past it."""
    found = np.isfinite(apart)
    furthest = np.max(apart, axis=1, keepdims=True, where=found, initial=1e-300)
    reach = np.where(found[:, -1:], furthest, 2 * furthest)
    weights = (1 - (np.minimum(apart, reach) / reach) ** 2) ** 2
    return np.where(weights > 1e-9, weights, 0)
