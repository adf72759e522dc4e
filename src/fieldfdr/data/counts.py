"""Counts, with the exposure that makes them rates."""

from collections.abc import Sequence

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.covariates import Covariate
from fieldfdr.data.layout import Layout
from fieldfdr.data.readings import Readings
from fieldfdr.errors import InputError
from fieldfdr.io.table import Table


def read_exposure(table: Table, value: str, counts: Array, column: str) -> Array:
    """Each row's exposure; NaN where there is none, as in a region with nobody at risk."""
    remedy = "With --exposure the value is a count of events; for a rate, give its --se instead."
    table.refuse(value, counts < 0, "a negative count", remedy)
    table.refuse(value, counts % 1 > 0, "which is not a whole number", remedy)
    exposure = table.numbers(column)
    impossible = (exposure < 0) | ((exposure == 0) & (counts > 0))
    table.refuse(column, impossible, "but events need an exposure above 0", "Correct it.")
    return np.where(exposure == 0, np.nan, exposure)


def pool_counts(cells: Cells, column: str, counts: Array, exposure: Array) -> tuple[Array, Array]:
    """The events and the exposure of each cell; those of its rows add up."""
    rows = cells.cell >= 0
    events, total = (np.bincount(cells.cell[rows], each[rows]) for each in (counts, exposure))
    if not events.any():
        raise InputError(
            f"Column {column!r} is 0 in every row, so no rate can be fitted. Check --value."
        )
    return events, total


def check_events(events: Array, design: Array, covariates: Sequence[Covariate]) -> None:
    """A category with no events would have a rate of exactly zero, and no finite coefficient."""
    start = 1
    for covariate in covariates:
        totals = events @ design[:, start : (start := start + len(covariate.terms))]
        for level, total in zip(
            covariate.levels or (), [events.sum() - totals.sum(), *totals], strict=False
        ):
            if total < 1e-9:
                raise InputError(
                    f"Category {level!r} of {covariate.column!r} has no events, so its rate cannot "
                    "be estimated. Merge it with another, or leave the covariate out."
                )


def count_readings(
    layout: Layout, events: Array, exposure: Array, design: Array, terms: tuple[str, ...]
) -> Readings:
    ones, rough = np.ones(len(events)), events + 0.5
    return Readings(
        layout, np.log(rough / exposure), ones, 0 * ones, 1 / rough, design, terms, events, exposure
    )
