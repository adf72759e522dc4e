"""Observations as the record of each place, and which of those can show a trend."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.errors import InputError, TooLittle
from fieldfdr.likelihood.censored import Censored
from fieldfdr.likelihood.poisson import Counts
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tallies import Tallies
from fieldfdr.observations.observe import Observations
from fieldfdr.trends.responses import FEWEST_DETECTED, Events, Limited, Response, Successes
from fieldfdr.trends.series import Series
from fieldfdr.trends.timeline import Timeline

FEWEST, FEWEST_A_SIDE = 5, 2
"""The times that a place needs, in all and on each side of a split."""
TIMES_A_TERM = 3
"""A harmonic is added to a place's mean only if that leaves so many times for each term."""
LEAST_WAVE = 0.05
"""A harmonic also needs this sd at the place's times, once the other terms are regressed out."""
LEAST_LEFT = 1e-6
"""The share of its variance that the trend's column must keep beside the covariates."""


class Records(NamedTuple):
    series: Series
    """Those of the places that can be tested, as is `response`."""
    response: Response
    faults: Array
    """For every place, what keeps it from being tested in words, or else the empty string."""
    varying: set[str]
    """The covariates that change with time at some place."""


def records(observations: Observations, timeline: Timeline, split: Any) -> Records:
    cells, readings = observations.cells, observations.readings
    order = np.argsort(cells.layout.site, kind="stable")
    time = cells.layout.time[order]
    regressor = timeline.elapsed[cells.layout.time]
    if split is not None:
        regressor = timeline.after(split, cells.layout.time).astype(float)
    series = Series(
        cells.layout.site[order],
        timeline.elapsed[time],
        regressor[order],
        is_split=split is not None,
    )
    series, varying = _with_nuisance(series, observations, timeline, order)
    response = _response(readings).take(order)

    short, needs = series.counts < FEWEST, f"{FEWEST} times"
    if split is not None:
        later = series.total(series.regressor)
        short |= np.minimum(later, series.counts - later) < FEWEST_A_SIDE
        needs += f", or than {FEWEST_A_SIDE} on one side of the split"
    centred, left = (
        series.total(series.sweep(columns, [series.regressor])[0][0] ** 2)
        for columns in (series.others[:1], series.others)
    )
    terms = 2 + sum(series.varies(each) for each in series.nuisance)
    flat = "no variation"
    if isinstance(response, Limited):
        flat += f", or under {FEWEST_DETECTED} detected readings"
    reasons = {
        f"a record too short for a trend, of fewer than {needs}": short,
        flat: ~response.informative(series),
        "covariates that leave no room for a trend": (left <= LEAST_LEFT * centred)
        | (series.counts < terms + 2),
    }
    faults = np.full(len(short), "", dtype=object)
    for reason, failed in reversed(reasons.items()):
        faults[failed] = reason
    tested = faults == ""
    return Records(series.take(tested), response.take(series.each(tested)), faults, varying)


def check_covariates(observations: Observations, varying: Collection[str]) -> None:
    for column in (each.column for each in observations.covariates):
        if column not in varying and column != observations.roles.depth:
            raise InputError(
                f"Covariate {column!r} does not change with time at any place, so it has no "
                "bearing on a trend. Leave it out."
            )


def report_faults(cells: Cells, faults: Array) -> None:
    """Warn of the places of these cells that cannot be tested, and raise if none can."""
    said = []
    for fault in pd.unique(faults[faults != ""]):
        lost = faults == fault
        where = cells.table.where(cells.rows[lost[cells.layout.site]].min())
        verb = "has" if lost.sum() == 1 else "have"
        said.append(f"{lost.sum():,} of the {len(lost):,} places, first in {where}, {verb} {fault}")
    if not (faults == "").any():
        raise TooLittle(
            f"No place can be tested: {'; '.join(said)}. Give longer records, or check --value "
            "and --time."
        )
    for each in said:
        cells.table.remarks.warn(f"Not tested: {each}.")


def _response(readings: Readings) -> Response:
    if isinstance(readings, Counts):
        return Events(readings.events, readings.exposure)
    if isinstance(readings, Tallies):
        if readings.side.any():
            raise InputError(
                "A trend cannot be found from suppressed counts such as <5. Add them up over "
                "longer periods or larger regions, until none is suppressed."
            )
        return Successes(readings.events, readings.size)
    if isinstance(readings, Censored):
        return Limited(readings.written, readings.side[:, 0] * readings.limited)
    return Response(readings.values)


def _with_nuisance(
    series: Series, observations: Observations, timeline: Timeline, order: Array
) -> tuple[Series, set[str]]:
    """The series with its covariates and harmonics, and which covariates change with time."""
    remarks, readings = observations.cells.table.remarks, observations.readings
    columns, varying, start = [], set(), 1
    for covariate in observations.covariates:
        for column in readings.design[order, start : start + len(covariate.terms)].T:
            if series.varies(column).any():
                columns.append(column - series.each(column[series.starts]))
                varying.add(covariate.column)
        start += len(covariate.terms)
    terms = 2 + sum((series.varies(each) for each in columns), np.zeros(len(series.counts)))
    for name, wave in timeline.waves():
        if wave.std() <= LEAST_WAVE / 10:
            continue
        column = wave[observations.cells.layout.time[order]]
        others = [*series.others, series.regressor, *columns]
        variance = series.total(series.sweep(others, [column])[0][0] ** 2) / series.counts
        kept = (variance > LEAST_WAVE**2) & (series.counts >= TIMES_A_TERM * (terms + 1))
        if kept.any():
            columns.append(column * series.each(kept))
            terms = terms + kept
            remarks.note(f"Each place has its own cycle of the {name}, if its readings show one.")
    return replace(series, nuisance=columns), varying
