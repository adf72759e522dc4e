"""Quick stand-ins for a likelihood that is too slow to search, each made from part of the data."""

from typing import NamedTuple, Protocol

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout
from fieldfdr.solvers import vecchia
from fieldfdr.solvers.choice import quickest_exact
from fieldfdr.solvers.protocol import Solver

COARSE = 2000
"""The first terms of the Vecchia likelihood, which hold the long distances, are all taken."""
FEWEST_TILES = 4


class Effort(NamedTuple):
    terms: int
    """Of the Vecchia likelihood."""
    tile_sites: int
    tile_seconds: float
    seconds: float
    """The estimated cost of one likelihood, over all the tiles that are kept."""


THOROUGH, ROUGH = Effort(10_000, 128, 0.01, 0.05), Effort(6000, 80, 0.003, 0.012)
SAMPLE = ROUGH._replace(seconds=0.005)
"""For the sample of a large grid, whose tiles are long and have no gaps."""


class Pilot(Protocol):
    cells: Array
    """The cells that it needs, in the order in which it wants them."""
    share: float
    """How much of the likelihood it covers."""
    about: str

    def quadratic(
        self, covariance: Covariance, diagonal: Array, columns: Array
    ) -> tuple[float, Array]:
        """An estimate of what `Factored.quadratic` would give for all the cells."""


class SampledTerms:
    """The Vecchia likelihood is a sum over cells. Take its coarsest terms, and sample the rest."""

    def __init__(self, solver: vecchia.Vecchia, effort: Effort) -> None:
        size = len(solver.layout)
        sampled = np.random.default_rng(0).choice(
            size - COARSE, min(effort.terms, size) - COARSE, replace=False
        )
        terms = np.append(np.arange(COARSE), COARSE + np.sort(sampled))
        self.counts = np.where(terms < COARSE, 1.0, (size - COARSE) / len(sampled))
        rows = solver.neighbours.closest[terms]
        original = solver.neighbours.order[rows]
        self.cells = np.unique(original[rows >= 0])
        self.rows = np.where(rows < 0, -1, np.searchsorted(self.cells, original)).astype(np.int32)
        self.layout = solver.layout.take(self.cells)
        self.share = len(terms) / size
        self.about = f"a sample of {len(terms):,} cells"

    def quadratic(
        self, covariance: Covariance, diagonal: Array, columns: Array
    ) -> tuple[float, Array]:
        points = vecchia.describe(self.layout, covariance)
        points[:, 5] = diagonal
        return vecchia.quadratic(
            vecchia.Regression.of(covariance, points, self.rows), columns, self.counts
        )


class Tiles:
    """Compact blocks of sites and times, each exact, taken as independent of each other."""

    def __init__(self, layout: Layout, example: Covariance, pattern: Array, effort: Effort) -> None:
        tiles, waiting = [], [np.arange(len(layout))]
        while waiting:
            cells = waiting.pop()
            tile = layout.take(cells)
            if narrow := len(tile.sites) <= effort.tile_sites:
                kind, cost = quickest_exact(tile, example, pattern[cells])
                if cost.likelihood <= effort.tile_seconds or not tile.has_time:
                    tiles.append((cells, tile, kind, cost.likelihood))
                    continue
            first = tile.time < len(tile.times) // 2 if narrow else _half_the_sites(tile)
            waiting += [cells[~first], cells[first]]
        keep = int(
            np.clip(
                len(tiles) * effort.seconds / sum(tile[3] for tile in tiles),
                min(FEWEST_TILES, len(tiles)),
                len(tiles),
            )
        )
        kept = [tiles[index] for index in (np.arange(keep) * 2 + 1) * len(tiles) // (2 * keep)]
        self.cells = np.concatenate([tile[0] for tile in kept])
        self.solvers: list[Solver] = [
            kind(tile, example, pattern[cells]) for cells, tile, kind, _ in kept
        ]
        self.ends = np.cumsum([0, *(len(tile[0]) for tile in kept)])
        self.share = len(self.cells) / len(layout)
        self.about = f"{keep} independent blocks with {self.share:.0%} of the cells"

    def quadratic(
        self, covariance: Covariance, diagonal: Array, columns: Array
    ) -> tuple[float, Array]:
        parts = [
            solver.factor(covariance, diagonal[start:end]).quadratic(columns[start:end])
            for solver, start, end in zip(self.solvers, self.ends, self.ends[1:], strict=False)
        ]
        logdet, gram = (np.sum(terms, axis=0) / self.share for terms in zip(*parts, strict=True))
        return float(logdet), gram


def _half_the_sites(tile: Layout) -> Array:
    points = tile.sites.points if tile.has_space else tile.sites.ids[:, None]
    along = points[:, np.ptp(points, axis=0).argmax()]
    return np.argsort(np.argsort(along, kind="stable"))[tile.site] < len(along) // 2


def pilot_for(
    solver: Solver, layout: Layout, example: Covariance, pattern: Array, effort: Effort
) -> Pilot:
    if isinstance(solver, vecchia.Vecchia):
        return SampledTerms(solver, effort)
    return Tiles(layout, example, pattern, effort)
