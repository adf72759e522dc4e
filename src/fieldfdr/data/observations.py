"""From a table and the roles of its columns to checked readings."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells, complete_rows, number_cells
from fieldfdr.data.clock import Clock
from fieldfdr.data.covariates import Covariate, check_rank
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.data.places import canonical, distinct, embed, read_places
from fieldfdr.data.readings import Readings
from fieldfdr.data.replicates import pool
from fieldfdr.data.transforms import Transform
from fieldfdr.errors import InputError, is_number
from fieldfdr.io.roles import Roles, find_roles
from fieldfdr.io.stations import site_keys
from fieldfdr.io.table import Table
from fieldfdr.io.timing import read_stamps

FEWEST = 5


@dataclass(frozen=True, eq=False)
class Observations:
    cells: Cells
    readings: Readings
    roles: Roles
    values: Array
    """Each row's reading, in the data's units."""
    clock: Clock | None
    transform: Transform
    covariates: list[Covariate]
    se: float | str | None

    def afresh(self) -> "Observations":
        """A copy whose remarks can grow without touching these."""
        table = replace(self.cells.table, remarks=deepcopy(self.cells.table.remarks))
        return replace(self, cells=replace(self.cells, table=table))


def observe(
    table: Table,
    given: Roles,
    se: float | str | None = None,
    covariate: Sequence[str] = (),
    transform: str | None = None,
) -> Observations:
    roles = find_roles(table, given)
    values = table.numbers(roles.value)
    scale = Transform.of(transform, values)
    if transform:
        problem = f"and the {transform} transform takes only values {scale.domain}"
        table.refuse(roles.value, scale.outside(values), problem, "Use another transform, or none.")
    se, errors = _read_errors(table, se)
    places = read_places(table, roles)
    times = read_stamps(table, roles.time_parts).instants() if roles.time else None

    rows = ~np.isnan(values)
    blanks = dict(zip(roles.place, np.isnan(places).T, strict=True))
    if roles.time and times is not None:
        blanks[roles.time] = np.isnan(times)
    if roles.site and not roles.place:
        blanks[roles.site] = table.frame[roles.site].isna().to_numpy()
    if isinstance(se, str) and errors is not None:
        blanks[se] = np.isnan(errors)
    rows = complete_rows(table, rows, blanks)
    _check_enough(table, roles.value, int(rows.sum()), FEWEST)
    covariates = [Covariate.of(table, name, rows) for name in covariate]
    if any(each.column == roles.value for each in covariates):
        raise InputError(f"Column {roles.value!r} cannot be its own covariate. Leave it out.")
    encoded = {each.column: each.encode(table, rows) for each in covariates}
    rows = complete_rows(table, rows, {name: np.isnan(x[:, 0]) for name, x in encoded.items()})
    terms = ("mean", *(term for each in covariates for term in each.terms))
    _check_enough(table, roles.value, int(rows.sum()), FEWEST + len(terms) - 1)

    sites, site = _sites(table, roles, places, rows)
    if times is not None and given.time is None and _is_survey(roles, site, times[rows]):
        table.remarks.warn(
            f"Nearly every place was read only once, so the clock in {roles.time!r} was ignored, "
            f"as suits a survey. If the field changed meanwhile, name it with --time."
        )
        roles, times = replace(roles, time=False, time_parts={}), None
    clock, moments, time = _times(roles, None if times is None else times[rows], len(site))
    if not roles.place and not roles.site and clock is None:
        sites, site = Axis.of(np.empty((len(site), 0))), np.arange(len(site))
    if len(sites) == 1 and clock is None:
        raise InputError(
            "Every row is at one place and one time, so there is neither place nor time to model. "
            "Name the column of times with --time, or the coordinates with --x and --y."
        )
    cell_site, cell_time, index = number_cells(site, time, len(sites))
    layout = Layout(sites, moments, cell_site, cell_time)
    _check_enough(table, roles.value, len(layout), FEWEST + len(terms) - 1)
    cell = np.full(len(rows), -1)
    cell[rows] = index

    design = np.ones((len(layout), len(terms)))
    for position, column in enumerate((x for each in encoded.values() for x in each.T), 1):
        design[:, position] = np.bincount(index, column[rows]) / np.bincount(index)
    check_rank(design, covariates)
    cells = Cells(table, cell, layout, design, places, times)
    carried = None if errors is None else scale.carry_error(values, errors)
    pooled = pool(cells, roles.value, scale.forward(values), carried)
    if np.ptp(pooled[0]) == 0:
        raise InputError(
            f"Column {roles.value!r} is constant: every row from {table.where(cells.rows.min())} "
            f"on has {values[rows][0]:g}. A field cannot be fitted to that; check --value."
        )
    readings = Readings(layout, *pooled, design, terms)
    return Observations(cells, readings, roles, values, clock, scale, covariates, se)


def _check_enough(table: Table, column: str, count: int, needed: int) -> None:
    if count < needed:
        cause = f" {table.remarks.warnings[-1]}" if table.remarks.warnings else ""
        raise InputError(
            f"Too few rows: column {column!r} has usable readings at {count} distinct places and "
            f"times, and at least {needed} are needed. Add rows, or check --value.{cause}"
        )


def _read_errors(table: Table, se: float | str | None) -> tuple[float | str | None, Array | None]:
    if se is None:
        return None, None
    if isinstance(se, str):
        column = table.column(se, "se")
        errors = table.numbers(column)
        table.refuse(
            column, errors < 0, "a negative se", "A standard error is 0 or more: correct it."
        )
        return column, errors
    if not is_number(se) or se < 0:
        raise InputError(
            f"se must be a column, or a number that is not negative; {se!r} is neither."
        )
    return float(se), np.full(len(table.frame), float(se))


def _sites(table: Table, roles: Roles, places: Array, rows: Array) -> tuple[Axis, Array]:
    """The distinct sites, and each row's. Coordinates decide; without them, names do."""
    if roles.place:
        spelled = canonical(places[rows], roles.lon is not None)
        first, site = distinct(spelled)
        return Axis.of(embed(spelled[first], roles.lon is not None)), site
    if roles.site:
        site, names = pd.factorize(site_keys(table, roles.site)[rows], sort=True)
        return Axis.of(np.empty((len(names), 0))), site
    return Axis.of(np.empty((1, 0))), np.zeros(np.count_nonzero(rows), dtype=np.intp)


def _is_survey(roles: Roles, site: Array, times: Array) -> bool:
    if not roles.place or times.min() == times.max():
        return False
    first = np.empty(site.max() + 1, dtype=times.dtype)
    first[site] = times
    revisited = len(np.unique(site[times != first[site]]))
    return len(first) >= FEWEST and revisited <= 0.1 * len(first)


def _times(roles: Roles, times: Array | None, size: int) -> tuple[Clock | None, Axis, Array]:
    """The clock, the distinct times, and each row's."""
    if times is None or times.min() == times.max():
        return None, Axis.of(np.zeros((1, 1))), np.zeros(size, dtype=np.intp)
    if np.all(times[1:] > times[:-1]):
        moments, time = times, np.arange(size)
    else:
        moments, time = np.unique(times, return_inverse=True)
    clock = Clock.of(moments, str(roles.time))
    return clock, Axis.of(clock.steps(moments)[:, None]), time
