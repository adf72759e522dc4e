"""Where tiles lie: their cores, which share no cell, and the overlap around each."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.solvers.protocol import FLOPS
from fieldfdr.solvers.triangular import Cholesky

LOSS = 0.0002
"""The overlap ends where readings further out would take under this share off the variance of a
forecast. A cell at the edge of a core is then off by about a seventieth of its sd."""
LEAST, MOST = (60, 2), (450, 48)
"""The bounds of an overlap, in neighbouring sites and in times. The lower allows for sites
that are unevenly spread, and the upper bounds the cost."""
WIDEST = 1600
"""The most sites of one tile."""
SIDES, LENGTHS = (18, 12, 8, 5), (160, 64, 24, 10, 4)
"""The sizes of a core to choose from: its side in sites, and its length in times."""


class Overlap(NamedTuple):
    neighbours: int
    """It reaches as far as a site's so many nearest do."""
    times: int

    @classmethod
    def of(cls, layout: Layout, covariance: Covariance, noise: float) -> "Overlap":
        """For the middle of the layout. A separable field is a set of independent modes in time,
        each a field in space with its own variance; and the other way round."""
        points = layout.sites.points
        middle = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
        sites = _outward(layout.sites, int(middle), 2 * MOST[0])
        times = _outward(layout.times, len(layout.times) // 2, 3 * MOST[1])
        space, time = covariance.space.matrix(sites, sites), covariance.time.matrix(times, times)
        scale = covariance.variance / max(noise, 1e-8 * covariance.variance)
        across, along = _needed(space, scale * time), _needed(time, scale * space[:200, :200])
        return cls(*np.clip([across, along // 2 + 1], LEAST, MOST).tolist())


USUAL = Overlap(200, 4)
"""What costs are estimated for, before the parameters are known."""


def _outward(axis: Axis, centre: int, size: int) -> Axis:
    return axis.take(
        np.argsort(axis.take(np.array([centre])).distances(axis)[0], kind="stable")[:size]
    )


def _needed(outward: Array, other: Array) -> int:
    """How many entries it takes to forecast the first nearly as well as all do, in unit noise."""
    if len(outward) < 2:
        return 0
    modes, left = np.linalg.eigvalsh(other).clip(0), np.zeros(len(outward) - 1)
    decades = np.floor(np.log10(modes.clip(1e-3, 1e5)))
    for group in (modes[decades == each] for each in np.unique(decades)):
        signal = group.mean() * outward
        gained = Cholesky(signal[1:, 1:] + np.eye(len(left))).whiten(signal[1:, :1])[:, 0] ** 2
        left += len(group) * (signal[0, 0] - np.cumsum(gained))
    return int(np.argmax(left <= (1 + LOSS) * abs(left[-1]))) + 1


class Shape(NamedTuple):
    side: int
    length: int
    seconds: float
    """The estimated cost for each cell."""

    @classmethod
    def of(cls, sites: int, times: int, odd: float) -> "Shape":
        """The cheapest core, where this share of the cells is absent or has noise of its own."""
        shapes = []
        for side, length in itertools.product(SIDES, LENGTHS):
            wide = min((side + 2 * math.sqrt(USUAL.neighbours / math.pi)) ** 2, sites)
            long = min(length + 2 * USUAL.times, times)
            core, gaps = min(side**2, sites) * min(length, times), odd * wide * long
            spectra = 5 * wide**3 * min(length / times, 1) + 5 * long**3 + 12 * long * wide**2
            kronecker = spectra + gaps * (gaps + wide) * (gaps / 3 + wide + core)
            flops = min(kronecker, (wide * long) ** 3 + 300 * (wide * long) ** 2)
            shapes.append(cls(side, length, (flops / FLOPS + 3e-3 + 2e-7 * wide * long) / core))
        # More of a small core lies near its edge, so it must save something.
        return min(shapes, key=lambda shape: shape.seconds * (1 + 4 / shape.side))


@dataclass(frozen=True, eq=False)
class Part:
    """Some entries of an axis, in order, and which of them are the core."""

    entries: Array
    core: Array


def site_cores(sites: Axis, wanted: Array, side: int) -> list[Array]:
    """Squares on a lattice, so that most are alike; otherwise the leaves of a k-d tree."""
    points = sites.points[wanted]
    if len(wanted) <= side**2:
        return [wanted]
    if points.shape[1] == 3 and not sites.depth_scale:  # on the sphere
        turned = (points[:, 0] + 1j * points[:, 1]) / (complex(*points[:, :2].sum(axis=0)) or 1)
        points = np.column_stack([np.angle(turned), points[:, 2]])
    scaled = (points - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-300)
    ranks = np.array([_ranks(along) for along in scaled.T])
    if len(ranks) != 2 or np.prod(ranks.max(axis=1) + 1.0) > 20 * len(wanted):
        return _leaves(sites.points, wanted, side**2)
    square = ranks[0] // side * len(wanted) + ranks[1] // side
    order = np.argsort(square, kind="stable")
    return np.split(wanted[order], np.flatnonzero(np.diff(square[order])) + 1)


def _ranks(along: Array) -> Array:
    """Among the distinct values, where rounding errors make no difference."""
    order, ranks = np.argsort(along), np.zeros(len(along), dtype=np.intp)
    ranks[order[1:]] = np.cumsum(np.diff(along[order]) > 1e-9)
    return ranks


def _leaves(points: Array, some: Array, most: int) -> list[Array]:
    if len(some) <= most:
        return [np.sort(some)]
    along = points[some, np.ptp(points[some], axis=0).argmax()]
    halves = np.array_split(some[np.argsort(along, kind="stable")], 2)
    return [leaf for half in halves for leaf in _leaves(points, half, most)]


def around_sites(sites: Axis, cores: list[Array], neighbours: int) -> list[Part]:
    from scipy.spatial import KDTree

    if not neighbours or len(cores[0]) == len(sites):
        return [Part(core, np.ones(len(core), dtype=bool)) for core in cores]
    tree, parts = KDTree(sites.points), []
    for core in cores:
        own = sites.points[core]
        middle = own.mean(axis=0)
        apart = np.linalg.norm(own - middle, axis=1)
        # A little further, so that equally distant sites of a lattice are all taken.
        reach = 1.001 * tree.query(own[apart.argmin()], [min(neighbours, len(sites))])[0][0]
        near = np.sort(tree.query_ball_point(middle, 1.001 * apart.max() + reach))
        outside = KDTree(own).query(sites.points[near], distance_upper_bound=reach)[0]
        widest = np.sort(outside)[WIDEST] * 0.999 if len(near) > WIDEST else np.inf
        parts.append(Part(kept := near[outside < widest], np.isin(kept, core)))
    return parts


def around_times(count: int, wanted: range, length: int, overlap: int) -> list[Part]:
    pieces = -(-len(wanted) // length)
    parts = []
    for core in np.array_split(np.array(wanted), pieces):
        entries = np.arange(max(core[0] - overlap, 0), min(core[-1] + 1 + overlap, count))
        parts.append(Part(entries, np.isin(entries, core)))
    return parts
