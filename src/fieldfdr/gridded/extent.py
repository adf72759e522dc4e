"""The extent of a large grid, added up over its stored blocks."""

from dataclasses import replace
from typing import Any

import numpy as np

from fieldfdr.decision.extent import Extent
from fieldfdr.gridded.deciding import PASS_SECONDS, stored_null_probs
from fieldfdr.gridded.stored import Index, StoredChunks
from fieldfdr.gridded.weighting import GridWeights
from fieldfdr.observations import areas, weights
from fieldfdr.parallel import threaded


def of_blocks(stored: StoredChunks, best: str, given: GridWeights | None) -> dict[str, Any]:
    """The summary's entry, under the model named `best`. The areas are found once for all the
    blocks that cover the same places."""
    grid, store = stored.grid, stored.reader.store
    mesh, dims = None if given else grid.mesh, grid.whole.cube.dims[1:]
    mesh = mesh and replace(mesh, crs=mesh.crs or grid.sample.crs)

    def add_up(blocks: list[tuple[int, Index]]) -> tuple[Extent, str | None]:
        window = dict(zip(dims, blocks[0][1][1:], strict=True))
        found, sizes, extent = mesh and areas.of_mesh(mesh, window), np.ones(1), Extent(0, 0)
        if mesh and found:
            sizes = found.sizes.transpose([list(mesh.sizes).index(dim) for dim in dims])
        for number, index in blocks:
            if stored.spans is None and not stored.reader.running:
                chances = 1 - stored_null_probs(store, [best], number)[best]
            else:
                chances = store.column(number, "best_prob")
            if given is not None:
                sizes = given.window(index).read(len(chances))
            extent += Extent.of(chances, sizes)
        return extent, areas.named(found.unit, grid.sample) if found else None

    parts = threaded(add_up, stored.by_place(), PASS_SECONDS * len(stored.index))
    unit = given.name if given else parts[0][1]
    if stored.spans is None:
        unit = weights.pooled(unit or weights.CELLS, times=len(grid.record.times))
    else:
        unit = weights.pooled(unit or "places", periods=len(stored.spans))
    return sum((extent for extent, _ in parts), Extent(0, 0)).summary(unit)
