"""Where tiles lie: their cores, which share no cell, and the overlap around each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.solvers.triangular import Cholesky

LOSS = 0.0002
"""The overlap ends where readings further out would take under this share off the variance of a
prediction. A cell at the edge of a core is then off by about a seventieth of its sd."""
NARROWEST_OVERLAP, WIDEST_OVERLAP = (60, 2), (450, 48)
"""The bounds of an overlap, in neighbouring sites and in times. The lower allows for sites
that are unevenly spread, and the upper bounds the cost."""
WIDEST = 1600
"""The most sites of one tile, whose eigendecomposition then takes about a second."""
LEAST_NOISE = 1e-8
"""The noise is taken to be at least this share of the signal, so that exact readings factor."""
MODE_SITES, MODE_RANGE = 200, (1e-3, 1e5)
"""The eigenvalues in space come from so many sites. They are grouped by powers of ten within this
range of signal to noise, outside which the overlap that they need hardly changes."""
EMPTIEST_LATTICE = 20
"""Sites lie on a lattice if it has at most so many points for each site."""


class Overlap(NamedTuple):
    neighbours: int
    """The overlap in space is the distance from a site to this many of its nearest neighbours."""
    times: int

    @classmethod
    def of(cls, layout: Layout, covariance: Covariance, noise: float) -> "Overlap":
        """The overlap that the middle of the layout needs.

        Each eigenvector in time of a separable field is an independent field in space, whose
        variance is the eigenvalue. The same holds with space and time exchanged. So the overlap
        along each axis can be found from small kriging problems on that axis alone.
        """
        points = layout.sites.points
        middle = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
        sites = _outward(layout.sites, int(middle), 2 * WIDEST_OVERLAP[0])
        times = _outward(layout.times, len(layout.times) // 2, 3 * WIDEST_OVERLAP[1])
        space, time = covariance.space.matrix(sites, sites), covariance.time.matrix(times, times)
        scale = covariance.variance / max(noise, LEAST_NOISE * covariance.variance)
        across, along = (
            _needed(space, scale * time),
            _needed(time, scale * space[:MODE_SITES, :MODE_SITES]),
        )
        return cls(*np.clip([across, along // 2 + 1], NARROWEST_OVERLAP, WIDEST_OVERLAP).tolist())


def _outward(axis: Axis, centre: int, size: int) -> Axis:
    """The `size` entries that are nearest to the centre, in order of distance."""
    return axis.take(
        np.argsort(axis.take(np.array([centre])).distances(axis)[0], kind="stable")[:size]
    )


def _needed(outward: Array, other: Array) -> int:
    """How many entries it takes to predict the first nearly as well as all do, in unit noise.

    `outward` is the correlation along one axis, in order of distance from the first entry. `other`
    is the covariance along the other axis, over whose eigenvalues the kriging variances are summed.
    """
    if len(outward) < 2:
        return 0
    modes, left = np.linalg.eigvalsh(other).clip(0), np.zeros(len(outward) - 1)
    decades = np.floor(np.log10(modes.clip(*MODE_RANGE)))
    for group in (modes[decades == each] for each in np.unique(decades)):
        signal = group.mean() * outward
        gained = Cholesky(signal[1:, 1:] + np.eye(len(left))).whiten(signal[1:, :1])[:, 0] ** 2
        left += len(group) * (signal[0, 0] - np.cumsum(gained))
    return int(np.argmax(left <= (1 + LOSS) * abs(left[-1]))) + 1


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
    if len(ranks) != 2 or np.prod(ranks.max(axis=1) + 1.0) > EMPTIEST_LATTICE * len(wanted):
        return _leaves(sites.points, wanted, side**2)
    square = ranks[0] // side * len(wanted) + ranks[1] // side
    order = np.argsort(square, kind="stable")
    return np.split(wanted[order], np.flatnonzero(np.diff(square[order])) + 1)


def _ranks(along: Array) -> Array:
    """Each value's rank among the distinct values. Those within rounding error share a rank."""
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
        inner = sites.points[core]
        middle = inner.mean(axis=0)
        apart = np.linalg.norm(inner - middle, axis=1)
        # A little further, so that equally distant sites of a lattice are all taken.
        reach = 1.001 * tree.query(inner[apart.argmin()], [min(neighbours, len(sites))])[0][0]
        near = np.sort(tree.query_ball_point(middle, 1.001 * apart.max() + reach))
        outside = KDTree(inner).query(sites.points[near], distance_upper_bound=reach)[0]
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
