"""How a grid is cut into blocks, each of which one task reads, with its overlap, and answers for.

The cuts depend on the grid alone, so the answer does not depend on the workers.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.gridded.carried import Wanted
from fieldfdr.gridded.record import Record
from fieldfdr.parallel import thread_count
from fieldfdr.plan import TILE_LENGTHS
from fieldfdr.solvers.choice import memory_limit
from fieldfdr.solvers.tiling import Overlap

CELLS, BYTES = 600_000, 7e8
"""About how many cells are solved at once, and the memory that this takes."""
MULTIPLE = 36
"""The side of a block holds whole tiles of the usual sizes."""
NARROW = 1.5
"""On a globe columns are closer than rows, so the overlap is so many times as many of them."""


@dataclass(frozen=True, eq=False)
class Block:
    record: Record
    """With the overlap."""
    core: tuple[range, range, range]
    """Its times, rows and columns in that record."""
    index: tuple[slice, slice, slice]
    """Its place in the result, whose first axis may be of periods."""
    overlap: int
    """In time."""
    reach: int = 0
    """How many of those times are for the earlier steps of windows and spells."""

    @property
    def sites(self) -> Array:
        return np.add.outer(
            np.array(self.core[1]) * self.record.cube.shape[2], self.core[2]
        ).ravel()

    def pieces(self) -> Iterator[tuple[Record, Wanted, range]]:
        """Runs of times that are short enough to solve: each one's record, what is wanted of it,
        and which of the block's times those are."""
        times = self.core[0]
        for positions in even(len(times), max(TILE_LENGTHS[0], CELLS // len(self.sites))):
            core = times[positions.start : positions.stop]
            wide, inner = _widened(core, self.overlap, len(self.record.times))
            yield self.record.during(wide), (self.sites, inner), positions


def even(size: int, most: int, multiple: int = 1) -> list[range]:
    """All as long as the first, but for the last."""
    step = math.ceil(size / math.ceil(size / most) / multiple) * multiple
    return [range(start, min(start + step, size)) for start in range(0, size, step)]


def cut(
    record: Record, overlap: Overlap, ends: Array, like: Sequence[tuple[slice, ...]] = ()
) -> list[Block]:
    """`ends` has the first time of each entry on the result's first axis, and then the end.
    `like` is where the blocks of another variable lie, if these must match them."""
    if like:
        cores = (tuple(range(at.start, at.stop) for at in each) for each in like)
        return around(record, *overlap, cores, ends)
    count, rows, columns = record.cube.shape
    side = max(round(math.sqrt(CELLS / min(count, TILE_LENGTHS[0])) / MULTIPLE), 1) * MULTIPLE
    across = [
        even(size, side, MULTIPLE if size > 2 * side else MULTIPLE // 3) for size in (rows, columns)
    ]
    length = max(TILE_LENGTHS[0], CELLS // (len(across[0][0]) * len(across[1][0])))
    along = even(len(ends) - 1, max(int(length / np.diff(ends).max()), 1))
    return around(record, *overlap, itertools.product(along, *across), ends)


def around(
    record: Record, neighbours: int, times: int, cores: Iterable[tuple[range, ...]], ends: Any
) -> list[Block]:
    """Each core with an overlap of so many neighbours and times."""
    (count, rows, columns), globe, blocks = record.cube.shape, record.wraps, []
    reach = math.ceil(math.sqrt(neighbours / math.pi)) + 1
    aside = math.ceil(reach * NARROW) if record.spherical else reach
    for index in cores:
        wraps = globe and len(index[2]) + 2 * aside <= columns
        wide, core = zip(
            _widened(range(ends[index[0].start], ends[index[0].stop]), times, count),
            _widened(index[1], reach, rows),
            _widened(index[2], aside, None if wraps else columns),
            strict=True,
        )
        place = tuple(slice(each.start, each.stop) for each in index)
        blocks.append(Block(record.window(*wide), core, place, times))  # type: ignore[arg-type]
    return blocks


def step() -> float:
    """For `Workers.map`: blocks go on threads if there is memory for one on each."""
    return float(thread_count() * BYTES < memory_limit())


def _widened(core: range, by: int, size: int | None) -> tuple[range, range]:
    """With the overlap, within the size if there is one; and where the core is in that."""
    start, stop = core.start - by, core.stop + by
    if size is not None:
        start, stop = max(start, 0), min(stop, size)
    return range(start, stop), range(core.start - start, core.stop - start)


def batches(count: int, most: int = 32) -> list[range]:
    """For the quick passes over the blocks' results."""
    ends = np.linspace(0, count, min(count, most) + 1).astype(int).tolist()
    return [range(*pair) for pair in pairwise(ends)]
