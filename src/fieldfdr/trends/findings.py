"""A question about trends put to observations: the answer for each place, and its summary."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.findings import append_columns, decision_columns
from fieldfdr.decision.guarded import Decision
from fieldfdr.decision.question import Band, Question
from fieldfdr.decision.rules import Rule
from fieldfdr.decision.summary import header, summarise_data
from fieldfdr.errors import InputError
from fieldfdr.io.geo.maps import Whereabouts
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.zones import each_place
from fieldfdr.trends.neighbourhood import neighbour_weights
from fieldfdr.trends.records import records
from fieldfdr.trends.slopes import LONGEST
from fieldfdr.trends.testing import Tests, assess
from fieldfdr.trends.timeline import Timeline

PERSISTENT = 0.7
"""With serial correlation over this, slow swings are hard to tell from a trend."""


@dataclass(frozen=True, eq=False)
class TrendFindings:
    observations: Observations
    question: Question | None
    """None asks where the trend is over zero, and where under."""
    split: Any
    timeline: Timeline
    cells: Cells
    """A row for each place, and a cell for each that is tested."""
    band: Band
    tests: Tests
    decision: Decision
    n_readings: Array
    """For each place."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.observations.cells.table.paths

    @property
    def whereabouts(self) -> Whereabouts:
        return self.cells.whereabouts(self.observations.roles.named, self.observations.crs)

    @property
    def direction(self) -> Array:
        return self.tests.sign * self.decision.discovery

    @property
    def bh_discovery(self) -> Array:
        return self.tests.bh_level <= self.decision.rule.alpha

    def table(self) -> pd.DataFrame:
        cells, tests = self.cells, self.tests
        added = cells.spread({**tests.estimates, **decision_columns(self.decision, False)})
        added["direction"] = cells.to_rows(self.direction, 0)
        added |= cells.spread({"p_value": tests.p_value, "bh_discovery": self.bh_discovery})
        return append_columns(cells.table.frame, {"n_readings": self.n_readings, **added})

    def summary(self) -> dict[str, Any]:
        return {
            **header(),
            **(self.question.summary() if self.question else {"question": "not zero"}),
            "split": None if self.split is None else str(self.split),
            "per": self.timeline.unit if self.split is None else None,
            **self.decision.counts(),
            **_by_direction(self.direction),
            "untested": len(self.cells.cell) - len(self.cells.layout),
            "benjamini_hochberg": {
                "discoveries": int(self.bh_discovery.sum()),
                **_by_direction(self.tests.sign * self.bh_discovery),
            },
            "serial_correlation": float(self.tests.correlation.mean()),
            "independent_places": self.tests.independent,
            "data": summarise_data(self.observations),
            **vars(self.cells.table.remarks),
        }


def _by_direction(direction: Array) -> dict[str, int]:
    return {"rising": int(np.sum(direction > 0)), "falling": int(np.sum(direction < 0))}


def find_trends(
    observations: Observations, question: Question | None, rule: Rule, split: Any
) -> TrendFindings:
    timeline, remarks = Timeline.of(observations), observations.cells.table.remarks
    series, response, tested = records(observations, timeline, split)
    cells, zero = tested_places(observations, tested), np.zeros(len(series.counts))
    band = Band(zero, zero)
    if question is not None:
        _check_columns(question.sides, observations, cells)
        band = Band.of(question, cells, Transform())
        known = ~np.isnan(sum(end for end in (band.low, band.high) if end is not None))
        if not known.all():
            tested[tested] = known
            series, response = series.take(known), response.take(series.each(known))
            cells, band = tested_places(observations, tested), band.take(known)
    nulls = {sign: end for sign, end in ((1, band.high), (-1, band.low)) if end is not None}
    neighbours = neighbour_weights(cells.layout.sites)
    tests = assess(series, response, nulls, neighbours, timeline.cycles.get("year"))
    decision, own = decided(tests, rule, series.counts, remarks), observations.cells
    counts = np.bincount(own.layout.site[own.cell[own.cell >= 0]])
    return TrendFindings(
        observations, question, split, timeline, cells, band, tests, decision, counts
    )


def decided(tests: Tests, rule: Rule, times: Array, remarks: Remarks) -> Decision:
    """`times` is how many each record has."""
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
    level = rule.cap(tests.level, tests.null_prob)
    held_back = int(np.sum((tests.level <= rule.alpha) & (level > rule.alpha)))
    return Decision(rule, {}, {}, tests.null_prob, level, level, held_back)


def tested_places(observations: Observations, tested: Array) -> Cells:
    units, site = each_place(observations, observations.cells), np.arange(tested.sum())
    layout = Layout(units.sites.take(tested), Axis.of(np.zeros((1, 1))), site, 0 * site)
    cell, design = np.where(tested, np.cumsum(tested) - 1, -1), np.ones((len(site), 1))
    return Cells(units.table, cell, layout, design, units.places, None, units.depths)


def _check_columns(sides: Mapping[str, Any], observations: Observations, places: Cells) -> None:
    for side, name in sides.items():
        if isinstance(name, str):
            column = observations.cells.table.column(name, side)
            if column not in places.table.frame:
                raise InputError(
                    f"Column {column!r} changes with time, but a place has only one trend. Give "
                    f"--{side} a number, or a column with one value for each place."
                )
