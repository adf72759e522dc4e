"""A question about trends put to observations, and the findings for each place."""

from dataclasses import replace
from functools import partial

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.decision.chunk import by_direction
from fieldfdr.decision.findings import Findings, Rows, append_columns
from fieldfdr.decision.question import Band, Question
from fieldfdr.decision.summary import summarise_data, with_remarks
from fieldfdr.decision.thresholds import Sides, resolve
from fieldfdr.errors import InputError
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.zones import each_place
from fieldfdr.trends.neighbourhood import neighbour_weights
from fieldfdr.trends.records import check_covariates, records, report_faults
from fieldfdr.trends.slopes import LONGEST
from fieldfdr.trends.testing import Tests, assess
from fieldfdr.trends.timeline import Timeline

PERSISTENT = 0.7
"""With serial correlation over this, slow swings are hard to tell from a trend."""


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
    known = ~np.isnan(sum(band.ends.values()))
    if not known.all():
        tested[tested] = known
        series, response = series.take(known), response.take(series.each(known))
        cells, band = tested_places(observations, tested), band.take(known)
    neighbours = neighbour_weights(cells.layout.sites)
    tests = assess(series, response, null_trends(band), neighbours, timeline.cycles.get("year"))
    rows = observations.cells
    n_readings = np.bincount(rows.layout.site[rows.cell[rows.cell >= 0]])
    return conclude(question, observations, timeline, cells, band, tests, series.counts, n_readings)


def conclude(
    question: Question,
    observations: Observations,
    timeline: Timeline,
    cells: Cells,
    band: Band,
    tests: Tests,
    times: Array,
    n_readings: Array,
) -> Findings:
    """`times` is the length of each tested record, and `n_readings` has an entry for each place."""
    chunk, split, table = tests.chunk(question.rule), question.split, cells.table
    by_bh = chunk.extra["bh_discovery"]
    _remark_on_errors(tests, times, table.remarks)
    about = {
        "question": str(question) or "not zero",
        "split": None if split is None else str(split),
        "per": timeline.unit if split is None else None,
        "untested": len(cells.cell) - len(cells.layout),
        "benjamini_hochberg": {"discoveries": int(by_bh.sum()), **by_direction(tests.sign * by_bh)},
        "serial_correlation": float(tests.correlation.mean()),
        "independent_places": tests.independent,
        "data": summarise_data(observations),
    }
    frame = append_columns(table.frame, {"n_readings": n_readings})
    cells, roles = replace(cells, table=replace(table, frame=frame)), observations.roles
    where = cells.whereabouts(roles.named, observations.crs)
    rows = Rows(chunk, cells, where, observations, roles.site, partial(dict, band.ends))
    inputs = observations.cells.table.paths
    return Findings(question, rows, inputs, with_remarks(about, table.remarks))


def _remark_on_errors(tests: Tests, times: Array, remarks: Remarks) -> None:
    if long := int(np.sum(times > LONGEST)):
        remarks.note(
            f"At {long:,} of the places there are over {LONGEST} times. Their errors are those of "
            "yearly or block means, so that slow swings count as error."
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
