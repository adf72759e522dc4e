"""The order of the points, and their neighbours, for the Vecchia approximation."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.parallel import threaded

EARLIER, AROUND = 30, 60
"""The sizes of the conditioning sets: the earlier points in the approximation itself, where 30 is
usual (Guinness 2018), and the points on all sides from which a variance is found."""
BATCH = 2000
"""The points whose neighbours are looked up at once, so that their distances take little memory."""
SECONDS = 8e-6
"""The estimated time to find one point's neighbours, by which the work is put on threads."""


class Neighbours:
    """Points from coarse to fine. Each level doubles the last, and spreads evenly over the data.

    That is what a maximin order achieves, here read off a k-d tree in linear time. Points that
    are close in space stay close in memory, too.
    """

    def __init__(self, points: Array, count: int = EARLIER, time: Array | None = None) -> None:
        """`count` is the number of earlier neighbours. With `time`, earlier times come first."""
        self.count = count
        position = np.arange(1, len(points) + 1)
        stride = position & -position
        coarse_first = np.argsort(-stride, kind="stable")
        in_space = _tree(points, leaf=1).indices
        self.level_ends = np.append(np.flatnonzero(np.diff(stride[coarse_first])) + 1, len(points))
        if time is not None:
            coarse_first = coarse_first[np.argsort(time[in_space[coarse_first]], kind="stable")]
        self.order = in_space[coarse_first]
        self.points = points[self.order]
        self.sweep = np.argsort(coarse_first)
        """Positions in `order`, in a sequence that moves through space."""

    @cached_property
    def earlier(self) -> Array:
        """A row for each point: the nearest earlier ones, or -1 if too few, then itself."""
        rows = np.full((len(self.points), self.count + 1), -1, dtype=np.int32)
        rows[:, -1] = np.arange(len(rows))

        def fill(tree: Any, incomplete: Array) -> None:
            asked = self.count * 3 // 2
            while len(incomplete):
                found = _nearest(tree, self.points[incomplete], min(asked, tree.n))
                usable = found < incomplete[:, None]
                rank = np.cumsum(usable, axis=1, dtype=np.int32)
                done = rank[:, -1] >= np.minimum(incomplete, self.count)
                # A mask takes the entries row by row, so they stay in order of distance.
                nearest = np.full((len(found), self.count), -1, dtype=np.int32)
                nearest[np.arange(self.count) < rank[:, -1:]] = found[usable & (rank <= self.count)]
                rows[incomplete, :-1] = nearest
                incomplete, asked = incomplete[~done], 2 * asked

        for start, end in pairwise([0, *self.level_ends]):
            _in_batches(partial(fill, _tree(self.points[:end])), start, end)
        return rows

    @cached_property
    def closest(self) -> Array:
        """The nearer two thirds of `earlier`, which are enough for the likelihood."""
        return np.ascontiguousarray(self.earlier[:, np.r_[: 2 * self.count // 3, -1]])

    @cached_property
    def _whole(self) -> Any:
        return _tree(self.points)

    @cached_property
    def around(self) -> Array:
        """A row for each point of `sweep`: the nearest others, then itself."""
        rows = self.nearest(self.points[self.sweep], AROUND + 1)
        rows[:, [0, -1]] = rows[:, [-1, 0]]  # each point is its own nearest
        return rows

    def nearest(self, points: Array, count: int) -> Array:
        tree, count = self._whole, min(count, len(self.points))
        found = np.empty((len(points), count), dtype=np.int32)

        def fill(some: Array) -> None:
            found[some] = _nearest(tree, points[some], count)

        _in_batches(fill, 0, len(points))
        return found


def _tree(points: Array, leaf: int = 16) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=leaf)


def _nearest(tree: Any, points: Array, count: int) -> Array:
    return tree.query(points, count)[1].reshape(-1, count)


def _in_batches(work: Callable[[Array], None], start: int, end: int) -> None:
    batches = [np.arange(first, min(first + BATCH, end)) for first in range(start, end, BATCH)]
    threaded(work, batches, SECONDS * (end - start))
