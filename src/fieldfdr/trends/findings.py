"""A question about trends put to observations, and the findings for each place."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.decision.chunk import Chunk, by_direction
from fieldfdr.decision.findings import Findings, Rows, append_columns
from fieldfdr.decision.question import Band, Question
from fieldfdr.decision.summary import summarise_data, with_remarks
from fieldfdr.decision.thresholds import Sides, resolve
from fieldfdr.errors import InputError
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.zones import each_place
from fieldfdr.plan import LONG_TREND
from fieldfdr.trends.comparison import disagreement, kendall_columns, kendall_counts
from fieldfdr.trends.neighbourhood import neighbour_weights
from fieldfdr.trends.records import check_covariates, records, report_faults
from fieldfdr.trends.screening import LISTED, report_outliers, screen
from fieldfdr.trends.testing import Tests, assess
from fieldfdr.trends.timeline import Timeline

PERSISTENT = 0.7
"""With serial correlation over this, slow swings are hard to tell from a trend."""


class Evidence(NamedTuple):
    """All that was found in the records, whether of a table or of a grid's blocks."""

    tests: Tests
    screened: Mapping[str, Array]
    """The `statistics` of `screen`."""
    outliers: list[str]
    """The names of the first wild readings."""
    times: Array
    """The length of each tested record."""
    n_readings: Array
    """It has an entry for each place, tested or not."""


def trend_sides(question: Question) -> Sides:
    """With no threshold, the question is where the trend is over zero and where it is under."""
    return question.sides or {"below": 0.0, "above": 0.0}


def null_trends(band: Band) -> dict[int, Array]:
    """The band as `assess` takes it."""
    return {sign: end for sign, end in ((1, band.high), (-1, band.low)) if end is not None}


def find_trends(observations: Observations, question: Question) -> Findings:
    timeline, sides = Timeline.of(observations), trend_sides(question)
    series, response, faults, varying = records(observations, timeline, question.split)
    check_covariates(observations, varying)
    report_faults(observations.cells, faults)
    tested = faults == ""
    cells = tested_places(observations, tested)
    _check_columns(sides, observations, cells)
    band = resolve(sides, cells)
    known = ~band.blank
    if not known.all():
        tested[tested] = known
        series, response = series.take(known), response.take(series.each(known))
        cells, band = tested_places(observations, tested), band.take(known)
    neighbours = neighbour_weights(cells.layout.sites)
    series, response, wild, screened = screen(series, response, timeline, len(tested))
    tests = assess(series, response, null_trends(band), neighbours, timeline.cycles.get("year"))
    rows = observations.cells
    names = _names(rows, np.flatnonzero(tested)[wild[:, 0]], wild[:, 1])
    n_readings = np.bincount(rows.layout.site[rows.cell[rows.cell >= 0]])
    evidence = Evidence(tests, screened, names, series.counts, n_readings)
    return conclude(question, observations, timeline, cells, band, evidence)


def _names(cells: Cells, sites: Array, times: Array) -> list[str]:
    """How a message names the first of the cells at these places and times, in the rows' order."""
    layout, length, names = cells.layout, np.int64(len(cells.layout.times)), []
    chosen = np.isin(layout.site * length + layout.time, sites * length + times)
    for row in np.sort(cells.rows[chosen])[:LISTED]:
        count = np.sum(cells.cell == cells.cell[row])
        names.append(
            cells.table.where(row) + f", the first of {count:,} at that time" * int(count > 1)
        )
    return names


def conclude(
    question: Question,
    observations: Observations,
    timeline: Timeline,
    cells: Cells,
    band: Band,
    evidence: Evidence,
) -> Findings:
    tests, screened, names, times, n_readings = evidence
    chunk, split, table = tests.chunk(question.rule), question.split, cells.table
    by_bh = chunk.extra["bh_discovery"]
    _remark_on_errors(tests, times, table.remarks)
    chunk, kendall = _beside_kendall(chunk, evidence, question, band, observations)
    about = {
        "question": str(question) or "not zero",
        "split": None if split is None else str(split),
        "per": timeline.unit if split is None else None,
        "untested": len(cells.cell) - len(cells.layout),
        "benjamini_hochberg": {"discoveries": int(by_bh.sum()), **by_direction(tests.sign * by_bh)},
        "serial_correlation": float(tests.correlation.mean()),
        "independent_places": tests.independent,
        "data": summarise_data(observations),
        "mann_kendall": kendall,
        "outliers": report_outliers(screened["n_outliers"], names, table.remarks),
    }
    frame = append_columns(table.frame, {"n_readings": n_readings})
    cells, roles = replace(cells, table=replace(table, frame=frame)), observations.roles
    where = cells.whereabouts(roles.named, observations.crs)
    rows = Rows(chunk, cells, where, observations, roles.site, partial(dict, band.ends))
    inputs = observations.cells.table.paths
    return Findings(question, rows, inputs, with_remarks(about, table.remarks))


def _beside_kendall(
    chunk: Chunk, evidence: Evidence, question: Question, band: Band, observations: Observations
) -> tuple[Chunk, dict[str, Any]]:
    """The chunk with the screening's columns, and the summary of the Mann-Kendall test."""
    tests, screened, alpha = evidence.tests, evidence.screened, question.rule.alpha
    columns, seasons = kendall_columns(screened, tests.independent, alpha)
    chunk = replace(chunk, extra={**chunk.extra, **columns, "n_outliers": screened["n_outliers"]})
    nulls, sentence = null_trends(band), None
    comparable = question.split is None and not any(each.any() for each in nulls.values())
    if comparable:
        theirs = columns["mk_direction"] * np.isin(columns["mk_direction"], list(nulls))
        adjusted = any(each.column != observations.roles.depth for each in observations.covariates)
        ours = tests.sign * chunk.decision.discovery
        sentence = disagreement(ours, theirs, tests, screened, alpha, adjusted)
    about = {"seasons": seasons, "same_question": comparable, "disagreement": sentence}
    return chunk, kendall_counts(columns, alpha) | about


def _remark_on_errors(tests: Tests, times: Array, remarks: Remarks) -> None:
    if long := int(np.sum(times > LONG_TREND)):
        remarks.note(
            f"At {long:,} of the places there are over {LONG_TREND} times. Their errors are those "
            "of yearly or block means, so that slow swings count as error."
        )
    if (correlation := tests.correlation.mean()) > PERSISTENT:
        remarks.warn(
            f"The residuals are very persistent (serial correlation {correlation:.2f}). A slow "
            "swing is then hard to tell from a trend, and the level may not hold. Give a longer "
            "record, or a --covariate for the swing."
        )


def tested_places(observations: Observations, tested: Array) -> Cells:
    """A row for each place, and a cell for each that is tested."""
    units, site = each_place(observations, observations.cells), np.arange(tested.sum())
    layout = Layout(units.sites.take(tested), Axis.of(np.zeros((1, 1))), site, 0 * site)
    cell, design = np.where(tested, np.cumsum(tested) - 1, -1), np.ones((len(site), 1))
    return Cells(units.table, cell, layout, design, units.places, None, units.depths)


def _check_columns(sides: Sides, observations: Observations, places: Cells) -> None:
    for side, name in sides.items():
        if isinstance(name, str):
            column = observations.cells.table.column(name, side)
            if column not in places.table.frame:
                raise InputError(
                    f"Column {column!r} changes with time, but a place has only one trend. Give "
                    f"--{side} a number, or a column with one value for each place."
                )
