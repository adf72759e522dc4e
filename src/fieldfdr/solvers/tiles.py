"""Exact solves on overlapping tiles of sites by times, each of which answers for its core.

A cell's answer is its exact posterior given the readings of its tile. The overlap is so wide that
the others would hardly change it. On a lattice most tiles are alike, and share one factorisation.
The likelihood takes the cores as independent.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance, Stationary
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.parallel import Done, cached_property, checkpoint, threaded
from fieldfdr.plan import NEAR_CORE, NEAR_OVERLAP, TileCore, tile_core
from fieldfdr.solvers.dense import Dense
from fieldfdr.solvers.iterated import Iterated, usual_noise
from fieldfdr.solvers.kronecker import Kronecker, KroneckerFactored, odd_cells
from fieldfdr.solvers.protocol import FLOPS, Change, Cost, Derivatives, Factored
from fieldfdr.solvers.spectra import Spectra
from fieldfdr.solvers.tiling import Overlap, Part, around_sites, around_times, site_cores

SPARSEST = 8
"""The most points of the grid of sites by times for each cell. Sparser data go to Vecchia."""
BATCH = 500_000
"""The most numbers that tiles which are alike are solved for at once."""
NOISE_SAMPLE = 1000
"""The typical noise is the median of about so many cells' noise."""
PROBE_TIMES = 12
"""The most times in the core of the tile that is checked, which keeps the wider tile affordable."""
ANCHORS = np.array([0, 0.31, 0.57, 1])
"""Where in a part's list of sites its four anchors are. The steps are uneven, so that on a lattice
the anchors do not fall on one line."""


@dataclass(frozen=True, eq=False)
class Tile:
    cells: Array
    core: Array
    """Which of the cells take their answer from this tile."""
    sites: Part
    times: Part


class Tiles:
    name = "tiles"
    exact = False

    def __init__(
        self,
        layout: Layout,
        example: Covariance,
        pattern: Array,
        wanted: tuple[Array, range] | None = None,
        overlap: Overlap | None = None,
        shape: TileCore | None = None,
    ) -> None:
        """With `wanted` sites and times, the other cells only serve as overlap, and get NaN.
        Without an `overlap`, it follows from each covariance."""
        self.overlap = overlap
        self.layout, sizes = layout, (len(layout.sites), len(layout.times))
        self.shape = shape or _core(layout, pattern)
        sites, self.times = wanted or (np.arange(sizes[0]), range(sizes[1]))
        self.cores = site_cores(layout.sites, sites, self.shape.side)
        self.cell = np.full(sizes[::-1], -1, dtype=np.int32)
        self.cell[layout.time, layout.site] = np.arange(len(layout))

    @staticmethod
    def takes(example: Covariance) -> bool:
        return isinstance(example.space.shape, Stationary) and example.time.scale is None

    @classmethod
    def cost(cls, layout: Layout, example: Covariance, pattern: Array) -> Cost | str:
        sites, times, size = len(layout.sites), len(layout.times), len(layout)
        if not cls.takes(example):
            return "it takes only kernels of distance, with one variance for all times"
        if sites * times > SPARSEST * size:
            return "it needs sites that are read at most of the times"
        seconds = size * _core(layout, pattern).operations / FLOPS
        return Cost(seconds / 4, seconds, 100 * size + 3e8)

    def factor(self, covariance: Covariance, diagonal: Array) -> "TiledFactored":
        return TiledFactored(self, covariance, diagonal)

    def parts(self, overlap: Overlap) -> tuple[list[Part], list[Part]]:
        """The parts of the sites, and the parts of the times. There is a tile for each pair."""
        sites, count = self.layout.sites, len(self.layout.times)
        return (
            around_sites(sites, self.cores, overlap.neighbours),
            around_times(count, self.times, self.shape.length, overlap.times),
        )

    def tile(self, sites: Part, times: Part) -> Tile:
        cells = self.cell[np.ix_(times.entries, sites.entries)]
        return Tile(cells[cells >= 0], np.outer(times.core, sites.core)[cells >= 0], sites, times)


class TiledFactored:
    def __init__(self, solver: Tiles, covariance: Covariance, diagonal: Array) -> None:
        self.solver, self.layout, self.covariance = solver, solver.layout, covariance
        self.diagonal = diagonal
        self._inverse: Array | None = None

    @cached_property
    def overlap(self) -> Overlap:
        noise = float(np.median(self.diagonal[:: len(self.diagonal) // NOISE_SAMPLE + 1]))
        return self.solver.overlap or Overlap.of(self.layout, self.covariance, noise)

    @cached_property
    def parts(self) -> tuple[list[Part], list[Part]]:
        return self.solver.parts(self.overlap)

    def _exact(self, cells: Array, spectra: tuple[Spectra, Spectra]) -> Factored:
        checkpoint()
        if self.solver.shape.iterated and (part := self.layout.take(cells)).has_time:
            return _iterated(part, self.covariance, self.diagonal[cells], spectra)
        problem: Any = self.layout.take(cells), self.covariance, self.diagonal[cells]
        if (
            not problem[0].has_time
            or Dense.cost(*problem).posterior < Kronecker.cost(*problem).posterior
        ):
            return Dense(*problem).factor(*problem[1:])
        solver = Kronecker(*problem)
        solver.in_space, solver.in_time = spectra
        return solver.factor(*problem[1:])

    def _each_kind(
        self, parts: tuple[list[Part], list[Part]], work: Callable[[Factored, list[Tile]], Done]
    ) -> list[Done]:
        """The work on each set of tiles that have the same matrix."""
        alike = defaultdict(list)
        for part in parts[0]:
            alike[_form(self.layout.sites, part, self.covariance)].append(part)

        def each(group: list[Part]) -> list[Done]:
            kinds, spectra = defaultdict(list), (Spectra(), Spectra())
            for tile in (self.solver.tile(sites, times) for sites in group for times in parts[1]):
                if tile.core.any():
                    kinds[self._kind(tile)].append(tile)
            return [work(self._exact(same[0].cells, spectra), same) for same in kinds.values()]

        seconds = len(self.layout) * self.solver.shape.operations / FLOPS
        return [done for some in threaded(each, list(alike.values()), seconds) for done in some]

    def _kind(self, tile: Tile) -> tuple[Any, ...]:
        """A key that is equal for tiles on congruent sites that have the same matrix and core."""
        steps, noise = self.layout.times.points[tile.times.entries], self.diagonal[tile.cells]
        present = self.solver.cell[np.ix_(tile.times.entries, tile.sites.entries)] >= 0
        geometry = steps - steps[0], tile.times.core, np.packbits(present)
        return tuple(each.tobytes() for each in (*geometry, noise if np.ptp(noise) else noise[:1]))

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        def work(factored: Factored, tiles: list[Tile]) -> list[tuple[float, Array]]:
            return [factored.quadratic(columns[tile.cells]) for tile in tiles]

        terms = self._each_kind(self.solver.parts(Overlap(0, 0)), work)
        logdets, grams = zip(*(term for some in terms for term in some), strict=True)
        return float(sum(logdets)), np.sum(grams, axis=0)

    def solve(self, columns: Array) -> Array:
        """The first solve finds the diagonal too, so that no factor need be kept."""
        solved = np.full(columns.shape, np.nan)
        inverse = np.full(len(columns), np.nan) if self._inverse is None else None

        def work(factored: Factored, tiles: list[Tile]) -> None:
            core, step = tiles[0].core, max(BATCH // (len(tiles[0].cells) * columns.shape[1]), 1)
            for start in range(0, len(tiles), step):
                cells = np.column_stack([tile.cells for tile in tiles[start : start + step]])
                result = _solve(factored, columns[cells].reshape(len(cells), -1), core)
                solved[cells[core]] = result.reshape(core.sum(), cells.shape[1], -1)
            if inverse is not None:
                in_core = _inverse_diagonal(factored, core)
                for tile in tiles:
                    inverse[tile.cells[core]] = in_core

        self._each_kind(self.parts, work)
        self._inverse = self._inverse if inverse is None else inverse
        return solved

    def inverse_diagonal(self) -> Array:
        if self._inverse is None:
            self.solve(np.zeros((len(self.layout), 1)))
        assert self._inverse is not None
        return self._inverse

    def derivatives(self, changes: Sequence[Change], left: Array, right: Array) -> Derivatives:
        raise TypeError("The plan searches on a subset wherever it solves on tiles.")

    def krige(self, columns: Array, targets: Layout) -> Array:
        means = np.zeros((len(targets), columns.shape[1]))

        def work(factored: Factored, cells: Array, some: Array) -> None:
            means[some] = factored.krige(columns[cells], targets.take(some))

        self._each_nearest(targets, work)
        return means

    def predict(self, columns: Array, targets: Layout) -> tuple[Array, Array]:
        means = np.zeros((len(targets), columns.shape[1]))
        variance = self.covariance.diagonal(targets)

        def work(factored: Factored, cells: Array, some: Array) -> None:
            means[some], variance[some] = factored.predict(columns[cells], targets.take(some))

        self._each_nearest(targets, work)
        return means, variance

    def _each_nearest(
        self, targets: Layout, work: Callable[[Factored, Array, Array], None]
    ) -> None:
        """The work on each tile's cells, and the targets that are nearest to its core."""
        across, along = self.parts
        site = _nearest_part(self.layout.sites, across, targets.sites)[targets.site]
        time = _nearest_part(self.layout.times, along, targets.times)[targets.time]

        def each(group: tuple[int, Array]) -> None:
            spectra = Spectra(), Spectra()
            for moment, some in _groups(time[group[1]]):
                if len(cells := self.solver.tile(across[group[0]], along[moment]).cells):
                    work(self._exact(cells, spectra), cells, group[1][some])

        groups = list(_groups(site))
        seconds = (
            len(self.layout) * self.solver.shape.operations / FLOPS * len(groups) / len(across)
        )
        threaded(each, groups, seconds)

    def probe(self) -> tuple[Tile, Tile]:
        """A tile from the middle; and the same with twice the overlap, to check it against."""
        solver, (neighbours, times) = self.solver, self.overlap
        points = self.layout.sites.points
        apart = [np.sum((points[core].mean(0) - points.mean(0)) ** 2) for core in solver.cores]
        core = solver.cores[int(np.argmin(apart))]
        read = (
            np.flatnonzero((solver.cell[solver.times][:, core] >= 0).any(axis=1))
            + solver.times.start
        )
        start, length = int(read[len(read) // 2]), min(solver.shape.length, PROBE_TIMES)
        wanted = range(start, min(start + length, solver.times.stop))
        near, far = (
            solver.tile(
                around_sites(self.layout.sites, [core], neighbours * more**2)[0],
                around_times(len(self.layout.times), wanted, length, times * more)[0],
            )
            for more in (1, 2)
        )
        return near, far

    def leave_one_out(self, tile: Tile, residuals: Array) -> tuple[Array, Array]:
        """The errors in a tile's core and their variances, from that tile alone."""
        factored = self._exact(tile.cells, (Spectra(), Spectra()))
        precision = _inverse_diagonal(factored, tile.core)
        return factored.solve(residuals[tile.cells, None])[tile.core, 0] / precision, 1 / precision


def _core(layout: Layout, pattern: Array) -> TileCore:
    sites, times = len(layout.sites), len(layout.times)
    return tile_core(sites, times, odd_cells(layout, pattern), sites * times - len(layout))


def _iterated(
    layout: Layout, covariance: Covariance, diagonal: Array, spectra: tuple[Spectra, Spectra]
) -> Any:
    def near(cells: Array | None) -> TiledFactored:
        some = slice(None) if cells is None else cells
        times = layout.time[some]
        wanted = np.unique(layout.site[some]), range(times.min(), times.max() + 1)
        tiles = Tiles(layout, covariance, diagonal, wanted, Overlap(*NEAR_OVERLAP), NEAR_CORE)
        return tiles.factor(covariance, diagonal)

    solver = Kronecker(layout, covariance, usual := usual_noise(layout, diagonal))
    solver.in_space, solver.in_time = spectra
    return Iterated(solver.factor(covariance, usual), diagonal, near)


def _solve(factored: Factored, columns: Array, core: Array) -> Array:
    if isinstance(factored, KroneckerFactored):
        return factored.solve_at(columns, core)
    return factored.solve(columns)[core]


def _inverse_diagonal(factored: Factored, core: Array) -> Array:
    if isinstance(factored, KroneckerFactored | Iterated):
        return factored.inverse_diagonal_at(core)
    return factored.inverse_diagonal()[core]


def _form(sites: Axis, part: Part, covariance: Covariance) -> bytes:
    """A key that is equal for congruent parts: each site's distances to four anchor sites."""
    assert isinstance(covariance.space.shape, Stationary)
    points = covariance.space.shape.points(sites.take(part.entries))
    anchors = points[(ANCHORS * (len(points) - 1)).astype(int)]
    apart = np.linalg.norm(points[:, None] - anchors, axis=2) / covariance.space.shape.range
    return apart.round(7).tobytes() + part.core.tobytes()


def _nearest_part(axis: Axis, parts: list[Part], targets: Axis) -> Array:
    from scipy.spatial import KDTree

    if len(parts) == 1:
        return np.zeros(len(targets), dtype=np.intp)
    cores = [part.entries[part.core] for part in parts]
    owner = np.repeat(np.arange(len(parts)), [len(core) for core in cores])
    return owner[KDTree(axis.points[np.concatenate(cores)]).query(targets.points)[1]]


def _groups(labels: Array) -> Iterator[tuple[int, Array]]:
    order = np.argsort(labels, kind="stable")
    for some in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        yield int(labels[some[0]]), some
