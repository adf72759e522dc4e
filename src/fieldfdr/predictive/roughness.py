"""How rough the field is around a cell, from the differences between its neighbours' readings.

Each reading i is paired with its nearest others j at the same time. A pair's difference is
d = |y_i - y_j| / distance^p, with the power p fitted, and is scaled to have mean 1. The roughness
at a cell is log((1 + sum of w d) / (1 + sum of w)), over the pairs of its nearest readings, with
biweights w that fade to nothing at the furthest.

The cell's own reading is left out of every pair, so a reading and a place without one are treated
alike. Since the weights fade, it does not matter which of several equally near readings is taken.
"""

from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.parallel import cached_property, thread_count, threaded

PARTNERS = 6
"""Each reading is set against those nearer than its sixth nearest."""
SCALES = (10, 32)
"""The neighbourhoods, in readings, over which the differences are averaged."""
TYPICAL = 1.0
"""The weight of a typical difference that steadies each average."""
LARGEST = 5.0
"""No difference counts as more than so many typical ones."""
BATCH = 20_000
"""The targets whose neighbours are held in memory at once."""
SECONDS = 4e-6
"""The estimated time for one target, by which the work is put on threads."""
_APART = 10.0
"""The distance put between times, where the map's extent is 1, so that none is near another."""


@dataclass(frozen=True, eq=False)
class Roughness:
    layout: Layout
    partners: Array
    weights: Array
    differences: Array
    """With a row for each cell like the two above. 1 is typical for the pair's distance."""
    stretch: Array | None
    """The linear map of the coordinates after which distances are measured."""

    @classmethod
    def of(cls, layout: Layout, values: Array, stretch: Array | None = None) -> "Roughness | None":
        """None if too few readings have a neighbour at their own time, or none differ."""
        apart, partners = _nearest(layout, layout, np.arange(len(layout)), PARTNERS, stretch)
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
            layout, partners, weights, sizes / np.sum(weights * sizes) * weights.sum(), stretch
        )

    def around(self, targets: Layout) -> Array:
        """The log of the mean difference near each target, with a row for each scale. It is NaN at
        a time that has no readings."""
        return self._at_readings if targets is self.layout else self._around(targets)

    @cached_property
    def _at_readings(self) -> Array:
        return self._around(self.layout)

    def _around(self, targets: Layout) -> Array:
        itself, logs = self.layout.find(targets), np.empty((len(SCALES), len(targets)))
        weighted = self.weights * self.differences
        totals, masses = weighted.sum(axis=1), self.weights.sum(axis=1)
        partners = np.ascontiguousarray(self.partners.T, dtype=np.int32)

        def fill(start: int) -> None:
            some = slice(start, start + BATCH)
            part = targets if len(targets) <= BATCH else targets.take(some)
            apart, near = _nearest(self.layout, part, itself[some], SCALES[-1], self.stretch)
            total, mass = totals[near], masses[near]
            for slot, partner in enumerate(partners if itself[some].max() >= 0 else ()):
                paired = np.flatnonzero(partner.take(near) == itself[some, None])
                total.ravel()[paired] -= weighted[near.take(paired), slot]
                mass.ravel()[paired] -= self.weights[near.take(paired), slot]
            for scale, size in zip(logs, SCALES, strict=True):
                kernel = fading(apart[:, :size])
                sums = [np.einsum("ij,ij->i", kernel, at[:, :size]) for at in (total, mass)]
                scale[some] = np.log((sums[0] + TYPICAL) / (sums[1] + TYPICAL))

        threaded(fill, range(0, len(targets), BATCH), SECONDS * len(targets))
        logs[:, ~np.isin(targets.times.ids, self.layout.times.ids)[targets.time]] = np.nan
        return logs


def _nearest(
    layout: Layout, targets: Layout, itself: Array, size: int, stretch: Array | None
) -> tuple[Array, Array]:
    """The distances to the nearest readings but the target's own, and their cells. Where there
    are too few, the distance is infinite."""
    from scipy.spatial import KDTree

    def coordinates(cells: Layout) -> Array:
        place = (cells.sites.points - layout.sites.points[0]) / (layout.sites.extent or 1)
        place = (place if stretch is None else place @ stretch / np.linalg.norm(stretch, 2))[
            cells.site
        ]
        return np.column_stack([place, _APART * cells.times.ids[cells.time]])

    def search() -> tuple[Array, Array]:
        tree = layout.memo(f"tree {stretch}", lambda: KDTree(coordinates(layout)))
        apart, cells = tree.query(
            coordinates(targets),
            size + 1,
            distance_upper_bound=_APART / 2,
            workers=thread_count() if len(targets) > BATCH / 10 else 1,
        )
        # The target's own cell is left out, or else the furthest.
        kept = cells != itself[:, None]
        kept[:, -1] &= ~kept.all(axis=1)
        apart, cells = (each[kept].reshape(-1, size) for each in (apart, cells))
        return apart, np.minimum(cells, len(layout) - 1, out=cells)

    return layout.memo(f"nearest {size} {stretch}", search) if targets is layout else search()


def fading(apart: Array) -> Array:
    """Biweights that end at each row's last distance or, in a short row, well past it."""
    reach = np.maximum(apart[:, -1:], 1e-300)
    if (short := np.isinf(reach[:, 0])).any():
        rows = apart[short]
        reach[short, 0] = 2 * np.max(rows, axis=1, where=np.isfinite(rows), initial=1e-300)
    weights = np.minimum(apart, reach)
    weights /= reach
    np.square(np.subtract(1, np.square(weights, out=weights), out=weights), out=weights)
    weights *= weights > 1e-9
    return weights
