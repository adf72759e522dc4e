"""Trends on a large grid: each block measures its own places, and all are weighed together."""

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.decision.findings import Findings
from fieldfdr.decision.question import Question
from fieldfdr.decision.thresholds import resolve_numbers
from fieldfdr.gridded import blocks
from fieldfdr.gridded.blocks import Block
from fieldfdr.gridded.grid import Grid
from fieldfdr.gridded.zonal import places_of
from fieldfdr.io.table import Table
from fieldfdr.likelihood.readings import Readings
from fieldfdr.observations.observe import Observations
from fieldfdr.parallel import Workers
from fieldfdr.progress import foretell
from fieldfdr.trends.findings import Evidence, conclude, null_trends, tested_places, trend_sides
from fieldfdr.trends.neighbourhood import NEIGHBOURS, neighbour_weights
from fieldfdr.trends.records import check_covariates, records, report_faults
from fieldfdr.trends.screening import LISTED, screen
from fieldfdr.trends.testing import measure, weigh
from fieldfdr.trends.timeline import Timeline

SECONDS = 1.5e-6
"""About how long a cell takes, by which a long run is announced."""
NARROWEST = 8
"""The least side of a block however long the record, lest it be nearly all overlap."""


class Measured(NamedTuple):
    """What one block found."""

    places: Array
    """Those of its core that have readings, by their position in the block."""
    n_readings: Array
    faults: Array
    """As in `Records`, for each of those places. So is `varying`, for the whole block."""
    varying: set[str]
    statistics: dict[str, Array]
    """What `screen` and `measure` give, for the places without a fault."""
    products: Array | float
    """The cross products of their paths of residuals, as `weigh` takes them."""
    notes: list[str]
    outliers: tuple[str, ...] = ()
    """The names of its first wild readings."""


def find_grid_trends(grid: Grid, question: Question, workers: Workers) -> Findings:
    dated, cube = grid.timeline or grid.sample, grid.record.cube
    timeline, cut = Timeline.of(dated), _cut(grid)
    # What can be refused before the work is: a bad split, and a covariate that has no times.
    if question.split is not None:
        timeline.after(question.split)
    used = [each.column for each in grid.sample.covariates]
    check_covariates(grid.sample, [name for name in used if not cube.is_fixed(name)])
    foretell(SECONDS * grid.size, workers.count())
    like = replace(grid.sample, readings=grid.sample.readings.take(np.arange(1)))
    places = places_of(grid)
    work = partial(_measured, like, timeline, question, len(places.cells.layout.sites))
    parts = workers.map(work, cut, "Measuring trends", blocks.step())
    check_covariates(grid.sample, {name for part in parts for name in part.varying})

    numbers = np.arange(math.prod(cube.shape[1:])).reshape(cube.shape[1:])
    pairs = zip(cut, parts, strict=True)
    rows = np.concatenate([numbers[block.index[1:]].ravel()[part.places] for block, part in pairs])
    position = np.full(numbers.shape, np.nan)
    position.flat[rows] = np.arange(len(rows))
    # This picks the blocks' results in the order of the sites, and only one of those at a pole.
    order = position.flat[places.cells.rows].astype(int)
    n_readings = np.concatenate([part.n_readings for part in parts])[order]
    faults = np.concatenate([part.faults for part in parts])
    tested_order = (np.cumsum(faults == "") - 1)[order[faults[order] == ""]]
    remarks, faults = places.cells.table.remarks, faults[order]
    said = grid.remarks(grid.sample.cells.table.remarks)
    remarks.notes += [*said.notes, *(note for part in parts for note in part.notes)]
    remarks.warnings += said.warnings
    report_faults(places.cells, faults)

    found = [part.statistics for part in parts if part.statistics]
    measured = {name: np.concatenate([at[name] for at in found])[tested_order] for name in found[0]}
    cells = tested_places(places, tested := faults == "")
    band = resolve_numbers(trend_sides(question), len(cells.layout))
    tests = weigh(measured, list(null_trends(band)), np.asarray(sum(at.products for at in parts)))
    names = [name for part in parts for name in part.outliers]
    evidence = Evidence(tests, measured, names, n_readings[tested], n_readings)
    findings = conclude(question, places, timeline, cells, band, evidence)
    return replace(findings, about={**findings.about, "data": grid.described()})


def _cut(grid: Grid) -> list[Block]:
    count, rows, columns = grid.record.cube.shape
    side = max(math.isqrt(blocks.CELLS // count), NARROWEST)
    across = [blocks.even(size, side) for size in (rows, columns)]
    return blocks.around(
        grid.record, NEIGHBOURS, 0, itertools.product([range(1)], *across), [0, count]
    )


def _measured(
    like: Observations, timeline: Timeline, question: Question, among: int, block: Block
) -> Measured:
    """`like` is the grid's sample, whose roles and covariates the block's readings share.
    `among` is the number of places in the whole grid."""
    slab = block.record.slab()
    counts = np.bincount(slab.layout.site, minlength=len(slab.layout.sites))[block.sites]
    places = np.flatnonzero(counts)
    if not places.size:
        return Measured(places, counts[places], np.empty(0, dtype=object), set(), {}, 0.0, [])
    # The sites without readings are dropped, but every time stays, as on the timeline.
    layout = replace(slab.layout.take(slice(None)), times=slab.layout.times, time=slab.layout.time)
    size, terms = len(layout), like.readings.terms
    design = np.column_stack([slab.column(t, slab.layout, None) * np.ones(size) for t in terms])
    readings = Readings(layout, slab.values, np.ones(size), np.zeros(size), None, design, terms)
    table = Table(pd.DataFrame(index=range(size)), "the grid")
    cells = Cells(table, np.arange(size), layout, design, np.empty((size, 0)), None)
    observations = replace(like, cells=cells, readings=readings)
    series, response, faults, varying = records(observations, timeline, question.split)
    core, tested = np.isin(layout.sites.ids, block.sites), faults == ""
    found = Measured(places, counts[places], faults[core], varying, {}, 0.0, table.remarks.notes)
    if not (core := core[tested]).any():
        return found
    sites, year = layout.sites.take(tested), timeline.cycles.get("year")
    nulls = null_trends(resolve_numbers(trend_sides(question), len(sites)))
    series, response, wild, screened = screen(series, response, timeline, among)
    wild, ids = wild[core[wild[:, 0]]][:LISTED], np.asarray(sites.ids)
    found = found._replace(outliers=tuple(block.record.cell(time, ids[at]) for at, time in wild))
    measured, paths = measure(
        series, response, nulls, neighbour_weights(sites), timeline.elapsed, year
    )
    statistics = {name: values[core] for name, values in (screened | measured).items()}
    return found._replace(statistics=statistics, products=paths[core].T @ paths[core])
