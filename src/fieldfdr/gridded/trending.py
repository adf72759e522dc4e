"""Trends on a large grid: each block measures its own places, and all are weighed together."""

import itertools
import math
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.decision.findings import Findings
from fieldfdr.decision.question import Question
from fieldfdr.decision.thresholds import resolve_numbers
from fieldfdr.errors import TooLittle
from fieldfdr.gridded import blocks
from fieldfdr.gridded.blocks import Block
from fieldfdr.gridded.fitting import gather_warnings
from fieldfdr.gridded.grid import Grid
from fieldfdr.gridded.zonal import places_of
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table
from fieldfdr.likelihood.readings import Readings
from fieldfdr.observations.observe import Observations
from fieldfdr.parallel import Workers
from fieldfdr.progress import foretell
from fieldfdr.trends.findings import conclude, null_trends, tested_places, trend_sides
from fieldfdr.trends.neighbourhood import NEIGHBOURS, neighbour_weights
from fieldfdr.trends.records import records
from fieldfdr.trends.testing import measure, weigh
from fieldfdr.trends.timeline import Timeline

SECONDS = 1.5e-6
"""The estimated cost of a cell."""
NARROWEST = 8
"""The least side of a block, however long the record."""


def find_grid_trends(grid: Grid, question: Question, workers: Workers) -> Findings:
    timeline, sides = Timeline.of(grid.timeline or grid.sample), trend_sides(question)
    if question.split is not None:
        timeline.after(question.split)  # A bad split is refused before the work.
    cut, shape = _cut(grid), grid.record.cube.shape[1:]
    foretell(SECONDS * grid.size, workers.count())
    like = replace(grid.sample, readings=grid.sample.readings.take(np.arange(1)))
    work = partial(_measured, like, timeline, question)
    parts = workers.map(work, cut, "Measuring trends", blocks.step())

    counts, tested = np.zeros(shape, dtype=int), np.zeros(shape, dtype=bool)
    measured: dict[str, Array] = {}
    for block, (read, kept, part, _, _) in zip(cut, parts, strict=True):
        index = block.index[1:]
        counts[index], tested[index] = (each.reshape(counts[index].shape) for each in (read, kept))
        for name, values in part.items():
            measured.setdefault(name, np.zeros(shape))[index][tested[index]] = values
    if not tested.any():
        raise TooLittle("No place can be tested, as each record is too short or never varies.")
    places = places_of(grid, np.where(counts > 0, 0.0, np.nan))
    rows, remarks = places.cells.rows, places.cells.table.remarks
    for each in (grid.opened.remarks, (grid.timeline or grid.sample).cells.table.remarks):
        remarks.notes += each.notes
        remarks.warnings += each.warnings
    remarks.notes = list(dict.fromkeys(remarks.notes + [n for *_, r in parts for n in r.notes]))
    gather_warnings([text for *_, each in parts for text in each.warnings], len(cut), remarks)
    counts, tested = counts.ravel()[rows], tested.ravel()[rows]
    if not tested.all():
        remarks.warn(
            f"Not tested: {np.sum(~tested):,} of the {len(tested):,} places, whose records are too "
            "short or never vary."
        )
    measured = {name: values.ravel()[rows[tested]] for name, values in measured.items()}
    cells, band = tested_places(places, tested), resolve_numbers(sides, int(tested.sum()))
    tests = weigh(measured, list(null_trends(band)), reduce(np.add, [part[3] for part in parts]))
    findings = conclude(question, places, timeline, cells, band, tests, counts[tested], counts)
    data = grid.described() | {"sites": findings.about["data"]["sites"]}
    return replace(findings, about={**findings.about, "data": data})


def _cut(grid: Grid) -> list[Block]:
    count, rows, columns = grid.record.cube.shape
    side = max(math.isqrt(blocks.CELLS // count), NARROWEST)
    across = [blocks.even(size, side) for size in (rows, columns)]
    return blocks.around(
        grid.record, NEIGHBOURS, 0, itertools.product([range(1)], *across), [0, count]
    )


def _measured(
    like: Observations, timeline: Timeline, question: Question, block: Block
) -> tuple[Array, Array, dict[str, Array], Any, Remarks]:
    """For the places of its core: their readings, which can be tested, what was measured of those,
    and the products of their residuals."""
    slab, remarks = block.record.slab(), Remarks()
    counts = np.bincount(slab.layout.site, minlength=len(slab.layout.sites))
    nothing: Any = counts[block.sites], np.zeros(len(block.sites), dtype=bool), {}, 0, remarks
    if not counts[block.sites].any():
        return nothing
    layout, size = replace(slab.layout.take(slice(None)), times=slab.layout.times), len(slab.values)
    layout, terms = replace(layout, time=slab.layout.time), like.readings.terms
    design = np.column_stack([slab.column(t, slab.layout, None) * np.ones(size) for t in terms])
    readings = Readings(layout, slab.values, np.ones(size), np.zeros(size), None, design, terms)
    table = Table(pd.DataFrame(index=range(size)), "the grid")
    cells = Cells(table, np.arange(size), layout, design, np.empty((size, 0)), None)
    try:
        series, response, tested = records(
            replace(like, cells=cells, readings=readings), timeline, question.split
        )
    except TooLittle:
        return nothing
    remarks.notes, sites = table.remarks.notes, layout.sites.take(tested)
    measured, paths = measure(
        series,
        response,
        null_trends(resolve_numbers(trend_sides(question), len(sites))),
        neighbour_weights(sites),
        timeline.elapsed,
        timeline.cycles.get("year"),
    )
    core = np.isin(sites.ids, block.sites)
    return (
        counts[block.sites],
        np.isin(block.sites, sites.ids),
        {name: values[core] for name, values in measured.items()},
        paths[core].T @ paths[core],
        remarks,
    )
