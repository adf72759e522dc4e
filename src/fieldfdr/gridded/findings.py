"""A question put to a large grid: about its cells, or each place's means over periods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.decision.findings import append_columns, decision_columns
from fieldfdr.decision.noise import well_past
from fieldfdr.decision.question import Band, Question
from fieldfdr.errors import InputError
from fieldfdr.gridded.deciding import Cutoffs, Stored
from fieldfdr.gridded.fitting import Grid, GridModels
from fieldfdr.gridded.solving import ESTIMATES, Job
from fieldfdr.io.files import Opener
from fieldfdr.io.geo.maps import Whereabouts
from fieldfdr.io.geo.reference import library
from fieldfdr.io.limits import MOST_ROWS
from fieldfdr.io.output.chunked import Chunked
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations import spans as time_spans
from fieldfdr.observations.spans import Spans

BOUNDED = (
    "On a grid this large, the doubt of a mean is bounded by that of its readings' noise, and a "
    "place with no reading is left out. That is safe across tiles, and costs a little power."
)
_DECIDED = ("null_prob", "q_value", "discovery", "fragile")


@dataclass(frozen=True, eq=False)
class GridFindings:
    grid: Grid
    question: Question
    spans: Spans | None
    cutoffs: Cutoffs
    index: list[tuple[slice, slice, slice]]
    by_time: Array
    """The discoveries at each time, or in each period."""
    chunked: Chunked
    summary: dict[str, Any]

    @property
    def moments(self) -> Array | None:
        """The times, or the starts of the periods."""
        if self.spans is not None:
            return self.spans.times
        return self.grid.moments

    def table(self) -> pd.DataFrame:
        chunked, opened = self.chunked, self.grid.opened
        check_table(math.prod(chunked.shape))
        cube, columns = opened.cube, chunked.whole()
        reading = columns.pop(cube.key, None)
        if self.spans is None and reading is not None:
            data = cube.dataset(opened.axis)
        else:
            data = chunked.coordinates.assign({cube.key: (chunked.dims, columns["estimate"])})
        frame, own = Opener(value=cube.key).open(data).frame, data[cube.key].dims
        order = [chunked.dims.index(dim) for dim in own if dim in chunked.dims]
        columns = {name: each.transpose(order).ravel() for name, each in columns.items()}
        columns |= {name: columns[name] == 1 for name in _DECIDED[2:]}
        if self.spans is not None and self.spans.labels is not None:
            frame = frame.drop(columns=[cube.key, *chunked.dims[:-2]])
            labels = self.spans.labels.repeat(len(frame) // len(self.spans))
            columns = {"period": labels, **columns, "n_readings": columns["n_readings"].astype(int)}
        return append_columns(frame, columns)


def check_table(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"A table of these {rows:,} cells is over the limit of {MOST_ROWS:,} rows. Save it as "
            ".zarr, .nc or .tif, or use to_xarray, which is lazy."
        )


def spans_of(grid: Grid, question: Question, remarks: Remarks) -> Spans | None:
    """What the question's means are over, if it has any. It is checked against the grid too."""
    for side, at in question.sides.items():
        if not isinstance(at, str):
            alone = replace(question, **{"below": None, "above": None, side: at})  # type: ignore[arg-type]
            Band.of(alone, grid.sample.cells, grid.sample.transform)
        else:
            grid.record.cube.variable(at, side)
    if not (grouping := question.grouping):
        return None
    timeline = grid.timeline or grid.sample
    table = replace(timeline.cells.table, remarks=remarks)
    timeline = replace(timeline, cells=replace(timeline.cells, table=table))
    if grouping.period is None:
        return time_spans.single_times(timeline, timeline.cells)
    return time_spans.periods(timeline, timeline.cells, grouping.period)


def frame_of(grid: Grid, spans: Spans | None) -> tuple[Any, tuple[str, ...], Whereabouts]:
    """The result's coordinates, its dimensions, and where on Earth those are."""
    opened, cube = grid.opened, grid.record.cube
    library("rioxarray")
    own = cube.first[cube.key].coords.to_dataset().drop_dims(cube.dims[0], errors="ignore")
    axis, dims = opened.axis, cube.dims if opened.axis else cube.dims[1:]
    if spans is not None:
        axis = {} if spans.times is None else {cube.dims[0]: spans.times}
        dims = cube.dims if axis else cube.dims[1:]
    own = own.drop_vars(opened.axis, errors="ignore").assign_coords(axis).load()
    crs = opened.geo.crs or grid.sample.crs
    return own, dims, Whereabouts(opened.geo, crs, opened.geo.roles, np.empty((0, 2)), None)


def check_destination(grid: Grid, spans: Spans | None, path: Path) -> None:
    """Raise, before the work, if the result could not be written so."""
    coordinates, dims, where = frame_of(grid, spans)
    shape = (len(spans or grid.record.times), *grid.record.cube.shape[1:])[-len(dims) :]
    whole = [tuple(slice(0, size) for size in shape)]
    Chunked(coordinates, dims, where, dict.fromkeys(ESTIMATES + _DECIDED), whole, dict).check(path)  # type: ignore[arg-type]


def find(models: GridModels, question: Question) -> GridFindings:
    grid, best, remarks = models.grid, models.ensemble.best, Remarks()
    spans = spans_of(grid, question, remarks)
    job, tasks = Job(models.carried, best.label, question.sides, False), models.blocks(spans)
    stored = Stored(models.solve(job, tasks, remarks), job.labels)
    cutoffs = Cutoffs.of(stored, len(tasks), question.rule, models.workers)
    margin = well_past(best, grid.sample.readings) if spans is None else None
    counts, index = cutoffs.counts(len(tasks), margin, models.workers), [b.index for b, _ in tasks]
    by_time = np.zeros(index[-1][0].stop, dtype=int)
    for own, each in zip(index, counts, strict=True):
        by_time[own[0]] += each.pop("by_time")
    added = ("tested", "discoveries", "expected_false", "fragile", "held_back", "doubted_readings")
    totals: dict[str, Any] = {
        name: sum(each[name] for each in counts) for name in (*added, "alone", "readings")
    }
    least = [each["smallest_level"] for each in counts if each["smallest_level"] is not None]
    alone = dict(zip(job.labels, totals.pop("alone").tolist(), strict=True))
    totals |= vars(question.rule) | {"smallest_level": min(least, default=None)}
    summary = summarise(models, question, totals, alone, remarks)

    coordinates, dims, where = frame_of(grid, spans)
    names = {grid.record.cube.key: "reading"} if spans is None else {"n_readings": "n_readings"}
    several = [f"null_prob_{each}" for each in job.labels] * (len(models.ensemble.members) > 1)
    names |= {name: name for name in (*ESTIMATES, *_DECIDED, *several)}
    read = partial(_columns, cutoffs, names, len(dims))
    kinds = {name: each.dtype for name, each in read(0, list(names)).items()}
    chunked = Chunked(coordinates, dims, where, kinds, [each[-len(dims) :] for each in index], read)
    return GridFindings(grid, question, spans, cutoffs, index, by_time, chunked, summary)


def summarise(
    models: GridModels,
    question: Question,
    counts: dict[str, Any],
    alone: dict[str, int],
    remarks: Remarks,
) -> dict[str, Any]:
    summary = models.summary()
    del counts["readings"]
    for model in summary["models"]:
        model["discoveries"] = alone.get(model["name"])
    summary["notes"] += remarks.notes + [BOUNDED] * bool(question.grouping)
    summary["warnings"] += remarks.warnings
    about = {"period": question.grouping.period, "doubted_readings": 0}
    about |= dict.fromkeys(("share", "zones", "other_sites"))
    return {**summary, **question.summary(), **about, **counts}


def _columns(
    cutoffs: Cutoffs, names: dict[str, str], dims: int, number: int, wanted: Sequence[str]
) -> dict[str, Array]:
    """Some of a block's columns, by their names in the result. NaN marks what is not tested."""
    found = cutoffs.stored.store.read(number, {names[each] for each in wanted} - {*_DECIDED})
    if {*_DECIDED} & {*wanted}:
        decision = cutoffs.decision(number)
        blank = np.where(np.isnan(decision.null_prob), np.nan, 0).astype(np.float32)
        for name, values in decision_columns(decision, False).items():
            found[name] = values if name == "q_value" else values.astype(np.float32) + blank
    return {each: found[names[each]][(0,) * (3 - dims)] for each in wanted}
