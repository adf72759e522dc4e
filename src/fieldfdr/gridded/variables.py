"""Several variables of one large grid, decided together from their stored blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.chunk import total
from fieldfdr.decision.findings import Findings, Rows
from fieldfdr.decision.overall import Evidence, find_cut_off
from fieldfdr.decision.pooled import pool_rows
from fieldfdr.decision.question import Question
from fieldfdr.decision.stacked import in_order
from fieldfdr.gridded.blocks import batches
from fieldfdr.gridded.deciding import PASS_SECONDS, GridRanking, Source
from fieldfdr.gridded.events import with_events
from fieldfdr.gridded.findings import GridHypotheses, find_on_grid, hypotheses_on_grid
from fieldfdr.gridded.fitting import GridModels
from fieldfdr.gridded.grid import Grid
from fieldfdr.gridded.store import Store
from fieldfdr.gridded.stored import Index, Reader, StoredChunks
from fieldfdr.io.geo.maps import VARIABLE, variable_axis
from fieldfdr.io.output.chunked import Chunked

STORED_BYTES = 17
"""What the overall verdict of a cell, with its evidence, takes on disk."""
READING = "reading"
"""The name of the readings in a result, if each variable has another in the grid."""


def aligned_hypotheses(
    grids: Sequence[Grid], questions: Sequence[Question]
) -> list[GridHypotheses]:
    """Nothing, if the variables' results would not lie on the same cells."""
    per_variable = list(map(hypotheses_on_grid, grids, questions))
    shapes = {(each.whole.cube.dims, each.whole.cube.shape) for each in grids}
    spans = [None if each.spans is None else each.spans.times for each in per_variable]
    alike = all(np.array_equal(each, spans[0]) for each in spans)  # type: ignore[arg-type]
    alike &= spans[0] is not None or len({each.first for each in per_variable}) == 1
    return per_variable if len(shapes) == 1 and (alike or per_variable[0].zones is not None) else []


def find_together(
    per_variable: Sequence[GridHypotheses],
    models: Sequence[GridModels],
    fitted: Sequence[Mapping[str, Any]],
) -> tuple[list[Findings], dict[str, Any]]:
    """As `find_on_grid` for each variable, but under one error rate; and the overall counts."""
    alone: list[Findings] = []
    for hypotheses, *fit in zip(per_variable, models, fitted, strict=True):
        first = alone[0].chunks if alone else None
        like = first.index if isinstance(first, StoredChunks) else ()
        alone.append(find_on_grid(replace(hypotheses, like=like), *fit))  # type: ignore[arg-type]
    answers: Any = [each.chunks for each in alone]
    answers, counts = (pool_rows if isinstance(answers[0], Rows) else _pool_blocks)(answers)
    together = zip(alone, answers, per_variable, strict=True)
    return [with_events(replace(each, chunks=at), of.runs) for each, at, of in together], counts


def _pool_blocks(answers: Sequence[StoredChunks]) -> tuple[list[StoredChunks], dict[str, Any]]:
    """Each variable's answer under one error rate and with the overall verdicts, and the counts of
    those. The answers must have the same blocks."""
    first, alpha = answers[0], answers[0].reader.rule.alpha
    index, workers = first.index, first.workers
    sources = [Source(each.reader.store, each.reader.labels) for each in answers]
    rankings = GridRanking.pooled(sources, len(index), alpha, workers)
    readers = [replace(each.reader, ranking=at) for each, at in zip(answers, rankings, strict=True)]

    size = STORED_BYTES * np.prod([each.stop for each in index[-1]], dtype=float)
    store = Store.claim("overall", first.grid.destination, size, resumes=False)
    work = partial(_weigh, readers, store, index)
    tally = sum(workers.map(work, batches(len(index)), "Combining", PASS_SECONDS * len(answers)))
    cut_off, false = find_cut_off(np.asarray(tally), alpha)
    decide = partial(_decide, store, cut_off)
    counts = total(workers.map(decide, range(len(index)), "Combining", PASS_SECONDS))
    pooled = []
    for each, reader in zip(answers, readers, strict=True):
        reader, doubting = replace(reader, overall=store), "doubted_readings" in each.counts
        pooled.append(StoredChunks.of(each.grid, each.spans, reader, index, workers, doubting))
    return pooled, counts | {"expected_false": false}


def _weigh(readers: Sequence[Reader], store: Store, index: list[Index], numbers: range) -> Array:
    """Store the evidence of these blocks, and give the sum of their tallies."""
    tallies = []
    for number in numbers:
        shape = [each.stop - each.start for each in index[number]]
        found = Evidence.of(
            ((each.chunk(number), ...) for each in readers), readers[0].rule.alpha, shape
        )
        store.write(number, vars(found))
        tallies.append(found.tally)
    return np.sum(tallies, axis=0)


def _decide(store: Store, cut_off: float, number: int) -> dict[str, int]:
    stored = store.read(number, [each.name for each in fields(Evidence)])
    codes, counts = Evidence(**stored).decide(cut_off)
    store.write(number, {**stored, "overall": codes})  # A worker may be given the block again.
    return counts


def stack(parts: Sequence[Chunked], names: Sequence[str], units: Sequence[str]) -> Chunked:
    """The results on their grid, along a first dimension of the variables."""
    common = parts[0].readings if len({each.readings for each in parts}) == 1 else None
    reading = common or READING
    renamings = [
        {reading if name == each.readings else name: name for name in each.kinds} for each in parts
    ]
    found = {
        new: each.kinds[old]
        for each, at in zip(parts, renamings, strict=True)
        for new, old in at.items()
    }
    kinds, first = {name: found[name] for name in in_order(renamings)}, parts[0]
    index = [(slice(at, at + 1), *block) for at in range(len(parts)) for block in first.index]
    read = _Stack([each.read for each in parts], renamings, kinds, index).read
    coordinates = first.coordinates.assign_coords(variable_axis(names, units))
    return Chunked(coordinates, (VARIABLE, *first.dims), first.where, kinds, index, read, common)


@dataclass(frozen=True, eq=False)
class _Stack:
    """Reads a chunk of any variable. A column of a model that it has not is blank."""

    reads: Sequence[Any]
    names: Sequence[dict[str, str]]
    """For each variable, its own name for each column that it has."""
    kinds: dict[str, Any]
    index: Sequence[tuple[slice, ...]]

    def read(self, number: int, wanted: Sequence[str]) -> dict[str, Array]:
        variable, block = divmod(number, len(self.index) // len(self.reads))
        renaming = self.names[variable]
        shape = [each.stop - each.start for each in self.index[number]]
        found = self.reads[variable](block, [renaming[name] for name in wanted if name in renaming])
        return {
            name: found[renaming[name]][None]
            if name in renaming
            else np.full(shape, np.nan, self.kinds[name])
            for name in wanted
        }
