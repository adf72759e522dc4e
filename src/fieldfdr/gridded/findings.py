"""A question put to a large grid: about its cells, or about means over periods and zones."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

from fieldfdr.data.cells import Cells
from fieldfdr.decision.findings import Chunks, Findings
from fieldfdr.decision.noise import well_past_margin
from fieldfdr.decision.normal_remarks import note_thresholds
from fieldfdr.decision.question import Question
from fieldfdr.decision.relative import COLUMNS, note_edges, percents, question_in_words
from fieldfdr.decision.running_bounds import BOUNDED_RUNS
from fieldfdr.decision.summary import with_remarks
from fieldfdr.decision.thresholds import all_blank, resolve_numbers
from fieldfdr.gridded import coverage, extent
from fieldfdr.gridded.deciding import GridRanking
from fieldfdr.gridded.events import with_events
from fieldfdr.gridded.fitting import GridModels
from fieldfdr.gridded.grid import Grid
from fieldfdr.gridded.job import Job
from fieldfdr.gridded.stored import Reader, StoredChunks, check_destination
from fieldfdr.gridded.weighting import GridWeights
from fieldfdr.gridded.zonal import Zones
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations import spans as time_spans
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.running import Runs, note_early
from fieldfdr.observations.since import cells_since, first_step, in_words
from fieldfdr.observations.spans import Periods, Spans
from fieldfdr.predictive.edges import Edges

BOUNDED = (
    "On a grid this large, the variance of a mean is bounded by that of its readings' noise, and a "
    "place with no reading is left out. That is safe across tiles, and costs a little power."
)


@dataclass(frozen=True, eq=False)
class GridHypotheses:
    """A question that has been checked against a large grid, and awaits the fitted models."""

    question: Question
    spans: Spans | None
    """The times that each mean is over, if the question is about means."""
    zones: Zones | None
    weights: GridWeights | None
    remarks: Remarks
    percents: Mapping[str, float] | None
    """As in `Job`."""
    first: int = 0
    """The first of the grid's times that is asked about."""
    like: Sequence[tuple[slice, ...]] = ()
    """Where the blocks of another variable lie, if they are to be decided together."""
    runs: Runs | None = None
    """For a window or a spell, those of the grid's timeline."""


def hypotheses_on_grid(grid: Grid, question: Question) -> GridHypotheses:
    """Raise for whatever the grid cannot answer, or be written as. No model is needed for that."""
    grouping, remarks, spans, zones = question.grouping, Remarks(), None, None
    timeline, since = grid.timeline or grid.sample, question.where.since
    asked = cells_since(timeline, timeline.cells, since)
    first = len(timeline.cells.cell) - len(asked.cell)
    normals = grid.whole.normals
    named = percents(question.sides, grid.whole.cube.header, normals is not None)
    if normals is None:
        resolve_numbers(question.sides, 1, grid.sample.transform)
    else:
        note_thresholds(question.sides, named, normals.base, remarks)
    for side, threshold in question.sides.items():
        if isinstance(threshold, str) and side not in named:
            grid.whole.cube.variable(threshold, side)
    if grouping:
        spans = _spans(grid, grouping.period, since, remarks)
        remarks.note(BOUNDED)
    if grouping.zones is not None:
        zones = Zones.of(grid, grouping.zones, remarks, grouping.weight)
    elif grid.destination is not None:
        check_destination(grid.since(first), spans, grid.destination)
    weights = None
    if grouping.weight is not None and not (zones and zones.units.zone_weights):
        shown = grid.since(first) if spans is None else grid
        weights = GridWeights.of(shown, grouping.weight, spans, remarks)
    runs = None
    if question.running:
        runs = Runs.of(*_timeline(grid, since, remarks), question.running)
        read = grid.census.by_time[first:]
        note_early(question.running, int(read[read > 0][~runs.whole].sum()), remarks)
        remarks.note(BOUNDED_RUNS)
    named_if_normal = None if normals is None else named
    return GridHypotheses(
        question, spans, zones, weights, remarks, named_if_normal, first, runs=runs
    )


def _timeline(grid: Grid, since: Any, remarks: Remarks) -> tuple[Observations, Cells]:
    """The grid's timeline, which adds to these remarks, and its cells that are asked about."""
    timeline = grid.timeline or grid.sample
    table = replace(timeline.cells.table, remarks=remarks)
    timeline = replace(timeline, cells=replace(timeline.cells, table=table))
    return timeline, cells_since(timeline, timeline.cells, since)


def _spans(grid: Grid, period: str | None, since: Any, remarks: Remarks) -> Spans:
    timeline, asked = _timeline(grid, since, remarks)
    if period is None:
        return time_spans.single_times(timeline, asked)
    return time_spans.periods(timeline, asked, period)


def find_on_grid(
    hypotheses: GridHypotheses, models: GridModels, fitted: Mapping[str, Any]
) -> Findings:
    """`fitted` is the summary of the fit, which is the same for every question."""
    question, spans, zones = hypotheses.question, hypotheses.spans, hypotheses.zones
    grid, workers, best = models.grid, models.workers, models.ensemble.best
    single = spans is None and hypotheses.runs is None
    margin = well_past_margin(best, grid.sample.readings) if single else None
    described = [each.label for each in models.ensemble.described]
    least = grid.whole.transform.least
    job = Job(models.carried, described, question.sides, zones is not None, least, margin)
    job = replace(job, percents=hypotheses.percents, window=question.running.lengths[0])
    tasks = models.blocks(spans, hypotheses.runs, hypotheses.first, hypotheses.like)
    remarks = deepcopy(hypotheses.remarks)
    if grid.standard is not None and spans is None:
        job = replace(job, edges=Edges.of(best, *grid.standard, question.sides))
        note_edges(job.edges, grid.whole.transform, remarks)
    store, index = models.solve(job, tasks, remarks), [block.index for block, _ in tasks]
    about, inputs = deepcopy(dict(fitted)), grid.opened.paths
    by_model = len(models.ensemble.members) > 1
    if (since := question.where.since) is not None and grid.timeline and grid.timeline.clock:
        about["since"] = in_words(grid.timeline, first_step(grid.timeline, since))
    weights = hypotheses.weights
    chunks: Chunks
    if zones is None:
        if isinstance(spans, Periods):
            coverage.report_places(grid, spans, store, index, remarks)
        ranking = GridRanking.of(store, len(index), job.labels, question.rule.alpha, workers)
        added = () if job.percents is None else COLUMNS
        reader = Reader(store, job.labels, question.rule, ranking, by_model, added)
        reader = replace(reader, running=hypotheses.runs is not None)
        shown = grid.since(hypotheses.first) if spans is None else grid
        chunks = StoredChunks.of(shown, spans, reader, index, workers, margin is not None)
        about["extent"] = extent.of_blocks(chunks, best.label, weights)
    else:
        assert spans is not None
        sums = zones.sums(store, index, workers, weights)
        given = zones.weighed(weights.name, sums, remarks) if weights else None
        if isinstance(spans, Periods):
            coverage.report_zones(zones.units, zones.tested, spans, sums["coverage"], remarks)
        chunks = zones.rows(grid, spans, sums, job, question.rule, by_model)
        about["extent"] = zones.extent(chunks, isinstance(spans, Periods), given)
        about["zones"], inputs = len(zones.units.places), inputs + chunks.cells.table.paths
    if job.percents is not None:
        about["question"] = question_in_words(question.sides, job.percents)
    named = list(job.variables.values())
    if named and not chunks.counts["tested"]:
        raise all_blank(named[0])
    findings = Findings(question, chunks, inputs, with_remarks(about, remarks))
    return with_events(findings, hypotheses.runs)
