"""Where and when the cells are. A cell is one place at one time: one hypothesis."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from fieldfdr.arrays import Array

EXACT_EXTENT, DIRECTIONS = 2000, 32
"""Up to so many points, every pair's distance is measured. Among more, only the pairs of points
that are furthest out along so many directions are."""
SORT_FROM = 20
"""Counting the used entries is quicker than sorting, unless under one in so many can be used."""


@dataclass(frozen=True, eq=False)
class Graph:
    """Regions, and the pairs of them that are neighbours."""

    size: int
    pairs: Array

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of the Laplacian, D - W."""
        links = np.zeros((self.size, self.size))
        links[*self.pairs.T] = links[*self.pairs.T[::-1]] = 1
        values, vectors = np.linalg.eigh(np.diag(links.sum(axis=0)) - links)
        return values.clip(0), vectors


@dataclass(frozen=True, eq=False)
class Axis:
    """Distinct places, or distinct times.

    `points` has a row of coordinates for each, and no columns where there are none. `ids` say
    which entries of two axes are the same one: they number the observed axis from 0, and
    entries that were never observed carry on from there.
    """

    points: Array
    ids: Array
    graph: Graph | None = None
    region: Array | None = None
    """Each entry's place in the graph, or -1."""
    cycles: tuple[tuple[str, float], ...] = ()
    """Which of the day and the year the times can show, each with its length in steps."""
    depths: tuple[float, float] | None = None
    """Where the axis is of depth and not time: the depth at its origin, and that of one step."""
    located: bool = False
    """Whether a lone place is to count as one in space, and not as the site of a series."""
    depth_scale: float = 0.0
    """Where sites are places at a depth, their last coordinate is that depth times this. It makes
    them as deep as they are wide, so that which are near does not depend on the unit of depth."""

    @classmethod
    def of(cls, points: Array) -> "Axis":
        return cls(points, np.arange(len(points)))

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, index: Array | slice) -> "Axis":
        region = None if self.region is None else self.region[index]
        return Axis(
            self.points[index],
            self.ids[index],
            self.graph,
            region,
            self.cycles,
            self.depths,
            self.located,
            self.depth_scale,
        )

    @property
    def horizontal(self) -> Array:
        return self.points[:, :-1] if self.depth_scale else self.points

    def union(self, other: "Axis") -> tuple["Axis", Array]:
        """The entries of both, and where those of this and then of the other are among them."""
        ids, first, index = np.unique(
            np.append(self.ids, other.ids), return_index=True, return_inverse=True
        )
        region = (
            None if self.region is None else np.append(self.region, np.asarray(other.region))[first]
        )
        points = np.vstack([self.points, other.points])[first]
        return Axis(points, ids, self.graph, region, depth_scale=self.depth_scale), index

    def distances(self, other: "Axis") -> Array:
        return self._pairwise if other is self else _distances(self.points, other.points)

    @cached_property
    def _pairwise(self) -> Array:
        return _distances(self.points, self.points)

    @cached_property
    def plane(self) -> Array:
        """East and north as columns; on the sphere, at the middle of the points."""
        if self.depth_scale:
            return np.vstack([Axis.of(self.horizontal).plane, np.zeros(2)])
        if self.points.shape[1] == 2:
            return np.eye(2)
        x, y, z = self.points.mean(axis=0)
        lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
        return np.column_stack([[-np.sin(lon), np.cos(lon), 0], north])

    @cached_property
    def extent(self) -> float:
        """The largest distance between two entries; for very many, a close lower bound."""
        points = self.points if self.points.shape[1] else self.points[:1]
        if len(points) > EXACT_EXTENT:
            directions = np.random.default_rng(0).normal(size=(points.shape[1], DIRECTIONS))
            ends = [(along.argmin(), along.argmax()) for along in map(points.dot, directions.T)]
            points = points[np.unique(ends)]
        return float(_distances(points, points).max())


def declared_fields(instance: Any) -> dict[str, Any]:
    """A dataclass without its caches, which are quicker to remake than to send to a worker."""
    return {each.name: getattr(instance, each.name) for each in fields(instance)}


def _renumbered(index: Array, size: int) -> tuple[Array, Array]:
    """The entries that are used, and the index into those."""
    if size > SORT_FROM * len(index):
        return np.unique(index, return_inverse=True)
    used = np.bincount(index, minlength=size) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[index]


def _distances(left: Array, right: Array) -> Array:
    from scipy.spatial.distance import cdist

    return cdist(left, right) if left.shape[1] else np.zeros((len(left), len(right)))


@dataclass(frozen=True, eq=False)
class Layout:
    """Cells as positions on the two axes, sorted by time and then by site."""

    sites: Axis
    times: Axis
    site: Array
    time: Array

    def __len__(self) -> int:
        return len(self.site)

    @property
    def has_space(self) -> bool:
        return (len(self.sites) > 1 or self.sites.located) and self.sites.points.shape[1] > 0

    @property
    def has_time(self) -> bool:
        return len(self.times) > 1

    @cached_property
    def starts(self) -> Array:
        """The cells of time t are those from `starts[t]` up to `starts[t + 1]`."""
        return np.append(0, np.cumsum(np.bincount(self.time, minlength=len(self.times))))

    def by_time(self) -> list[slice]:
        return [slice(a, b) for a, b in zip(self.starts[:-1], self.starts[1:], strict=True)]

    def take(self, cells: Array | slice) -> "Layout":
        """Some of the cells, on axes cut down to what they use."""
        sites, site = _renumbered(self.site[cells], len(self.sites))
        times, time = _renumbered(self.time[cells], len(self.times))
        return Layout(self.sites.take(sites), self.times.take(times), site, time)

    def union(self, other: "Layout") -> "Layout":
        """The cells of both."""
        if other is self:
            return self
        (sites, site), (times, time) = self.sites.union(other.sites), self.times.union(other.times)
        site = site[np.append(self.site, len(self.sites) + other.site)]
        time = time[np.append(self.time, len(self.times) + other.time)]
        time, site = np.divmod(np.unique(time * len(sites) + site), len(sites))
        return Layout(sites, times, site, time)

    def memo(self, name: str, make: Callable[[], Any]) -> Any:
        """Keep something costly that depends on the layout alone."""
        with vars(self).setdefault(f"making {name}", threading.Lock()):
            if name not in vars(self):
                vars(self)[name] = make()
        return vars(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        return declared_fields(self)

    def find(self, targets: "Layout") -> Array:
        """The position here of each target cell, or -1 for one that is not here."""
        if targets is self:
            return np.arange(len(self))
        width = max(self.sites.ids.max(), targets.sites.ids.max()) + 1
        here, wanted = (
            cells.times.ids[cells.time] * width + cells.sites.ids[cells.site]
            for cells in (self, targets)
        )
        order = np.argsort(here, kind="stable")
        nearest = order[np.minimum(np.searchsorted(here, wanted, sorter=order), len(here) - 1)]
        return np.where(here[nearest] == wanted, nearest, -1)
