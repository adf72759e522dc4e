"""The cells to test when they are not just those with readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells, cell_of_rows, complete_rows, number_cells
from fieldfdr.data.clock import layers
from fieldfdr.data.covariates import design_for
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.data.places import read_places
from fieldfdr.data.sites import Sites
from fieldfdr.errors import InputError, agreeing, check_count, listing
from fieldfdr.io.files import Opener
from fieldfdr.io.names import ALL_USUAL, plain
from fieldfdr.io.roles import Roles, find_roles
from fieldfdr.io.table import Table, with_index
from fieldfdr.io.times.calendars import Calendar, with_dates
from fieldfdr.io.times.timing import read_stamps
from fieldfdr.observations import grids
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.since import ROUNDING, first_step


@dataclass(frozen=True, eq=False)
class Where:
    at: Any = None
    grid: int | None = None
    boundary: Any = None
    test_missing: bool = False
    since: Any = None
    """`cells` leaves this to `cells_since`, as a mean may need cells from before that time."""

    def __post_init__(self) -> None:
        if (self.at is not None) + (self.grid is not None) + bool(self.test_missing) > 1:
            raise InputError("Give only one of --at, --grid and --test-missing.")
        if self.boundary is not None and self.grid is None:
            raise InputError("A boundary clips a grid. Give its size too, as in --grid 100.")
        if self.grid is not None:
            check_count("grid", self.grid, least=2)

    @property
    def of_the_data(self) -> bool:
        """Whether the rows that are tested are the data's own."""
        return self.at is None and self.grid is None

    def cells(self, observations: Observations, covering: Array | None = None) -> Cells:
        observed = observations.cells
        if self.test_missing:
            return _locate(
                observations, observed.table, observations.roles, observed.places, observed.times
            )
        if self.grid is not None:
            table = grids.make_grid(observations, self.grid, self.boundary, covering)
        elif self.at is not None:
            fitted = observations.roles
            depth = str(fitted.time) if fitted.vertical else fitted.depth
            dialect = replace(observed.table.dialect, decimal=None)
            named = {"depth": depth} if depth else {}
            table = Opener(
                dialect, hints=set(ALL_USUAL), remarks=observed.table.remarks, named=named
            ).open(self.at)
            given = [each.column for each in observations.covariates if each.column != depth]
            if len(given) == 1:
                table = grids.with_band_as(table, given[0])
        else:
            return observed
        if (depth := observations.roles.depth) and table.find(depth) is None:
            table = _at_every_depth(observations, table, depth)
        table, roles = _like(observations, table)
        times = _times(observations, table, roles) if roles.time else None
        if observations.clock is not None and times is None:
            table, times = _at_every_time(observations, table, self.since)
        cells = _locate(observations, table, roles, read_places(table, roles), times)
        _warn_of_readings(observations, cells)
        return cells


def _warn_of_readings(observations: Observations, cells: Cells) -> None:
    """If the table of places has readings that the fit has not, since they are not used."""
    table, observed = cells.table, observations.cells
    if (column := table.find(observations.roles.value)) is None:
        return
    given, source = table.frame[column], cells.to_rows(observed.layout.find(cells.layout), -1)
    unused = given.notna().to_numpy() & (cells.cell >= 0)
    if (shared := np.flatnonzero(unused & (source >= 0))).size:
        known = observed.table.frame[observations.roles.value].astype(str)
        pairs = pd.MultiIndex.from_arrays([source[shared], given.iloc[shared].astype(str)])
        unused[shared] = ~pairs.isin(pd.MultiIndex.from_arrays([observed.cell, known]))
    if unused.any():
        table.remarks.warn(
            f"Column {column!r} of {table.source} has {unused.sum():,} "
            "[reading that was|readings that were] not used, as --at gives only places and "
            "times. To add [it|them], give the table as a further file of the data or of a saved "
            "fit, or to Fit.update.",
            unused.sum(),
        )


def _times(observations: Observations, table: Table, roles: Roles) -> Array:
    """The table's times. Dates keep their names in the data's calendar, whichever they came in."""
    calendar, geo, column = observations.calendar, table.geo, str(roles.time)
    if geo and geo.calendar and column == geo.roles.get("time"):
        column = geo.calendar[0]
    elif not calendar.model or column not in table.frame or table.is_numeric(column):
        times = read_stamps(table, roles.time_parts).instants()
        if not calendar.model or times.dtype.kind != "M":
            return times
        return calendar.times(calendar.read(Calendar().text(times)))
    ticks = calendar.read(table.text(column).astype(object))
    table.refuse(
        column,
        np.isnat(ticks) & table.frame[column].notna().to_numpy(),
        f"which is no date of the data's {calendar.model or 'standard'} calendar",
        "Write one of its dates, as in 2001-02-28.",
    )
    return calendar.times(ticks)


def _like(observations: Observations, table: Table) -> tuple[Table, Roles]:
    """The roles of the table's columns, which must be those of the data."""
    fitted = observations.roles
    _require(
        table,
        [each.column for each in observations.covariates],
        "The model's [covariate|covariates]",
    )
    present = {plain(name) for name in table.frame.columns}
    table = grids.to_crs_of(observations, table)
    named = {
        role: name
        for role, name in fitted.named.items()
        if plain(name) in present and role != "value"
    }
    if table.geo is not None:
        named = {role: name for role, name in named.items() if role in ("time", "site", "depth")}
    given = Roles(None, **named)  # type: ignore[arg-type]
    if not table.geo and not given.place and fitted.place:  # look for the data's kind first
        given = replace(given, **grids.usual_place(table, list(fitted.coordinates)))
    if fitted.vertical:
        table = replace(table, dialect=replace(table.dialect, date_format="number"))
        given = replace(given, time=given.time or False)
    roles = find_roles(table, given if observations.clock else replace(given, time=False))
    if not observations.mapped:
        roles = replace(roles, lon=None, lat=None, x=None, y=None)
        if len(observations.sites.keys) == 1 or fitted.depth:
            return table, replace(roles, site=None)
        if not roles.site or not fitted.site:
            raise InputError(
                f"The data have no coordinates, so {table.source} must name its sites."
            )
    elif (roles.lon is None, len(roles.place)) != (fitted.lon is None, len(fitted.place)):
        raise InputError(
            f"The coordinates of {table.source} ({listing(roles.place) or 'none'}) are not in the "
            f"same CRS as the data's ({listing(fitted.place)}). Give it columns of those names."
        )
    return table, roles


def _require(table: Table, columns: Sequence[str], what: str) -> None:
    present = {plain(name) for name in table.frame.columns}
    if lacking := [repr(name) for name in columns if plain(name) not in present]:
        raise InputError(
            agreeing(
                len(lacking),
                f"{what} {listing(lacking)} [is|are] missing "
                f"from {table.source}. Give --at a table that has [it|them] for every place, or "
                "fit without [it|them].",
            )
        )


def _at_every_time(observations: Observations, table: Table, since: Any) -> tuple[Table, Array]:
    moments, along = observations.moments, "times"
    if since is not None:
        steps = observations.cells.layout.times.points[:-1, 0]
        moments = moments[np.searchsorted(steps, first_step(observations, since) - ROUNDING) :]
    if observations.roles.vertical:
        cells = observations.cells
        moments, along = layers(cells.first(np.asarray(cells.times))), "depths"
    if not observations.cells.layout.has_space and len(observations.sites.keys) == 1:
        raise InputError(f"{table.source} has no times. Give it a column like the data's.")
    name = str(observations.roles.time) if len(observations.roles.time_parts) == 1 else "time"
    times, table = np.repeat(moments, len(table.frame)), _repeated(table, name, moments, along)
    return replace(table, frame=with_dates(table.frame, observations.calendar, times)), times


def _at_every_depth(observations: Observations, table: Table, name: str) -> Table:
    cells = observations.cells
    return _repeated(table, name, layers(cells.first(np.asarray(cells.depths))), "depths")


def _repeated(table: Table, name: str, entries: Array, along: str) -> Table:
    """The table once for each entry, which goes in a new column."""
    grids.check_cells(len(table.frame) * len(entries))
    if len(entries) > 1:
        table.remarks.note(f"Each place of {table.source} was tested at {len(entries):,} {along}.")
    rows = np.tile(np.arange(len(table.frame)), len(entries))
    frame = with_index(table.frame).iloc[rows].reset_index(drop=True)
    return table.derive(frame.assign(**{name: np.repeat(entries, len(table.frame))}), rows)


def _locate(
    observations: Observations, table: Table, roles: Roles, places: Array, times: Array | None
) -> Cells:
    at_readings = table is observations.cells.table
    sites = observations.sites if at_readings else Sites.of(table, roles, places, each_row=False)
    depths = table.numbers(roles.depth) if roles.depth else None
    if depths is not None and not at_readings:
        sites = sites.at_depths(depths, like=observations.sites)
    placing = [name for name in (*roles.place, roles.depth) if name is not None]
    blanks = {" or ".join(map(str, placing)) or str(roles.site): sites.of_row < 0}
    if observations.clock is not None and times is not None:
        if times.dtype.kind != observations.moments.dtype.kind:
            raise InputError(
                f"The times of {table.source} and of the data must both be dates, or both numbers."
            )
        blanks[str(roles.time)] = np.isnan(times)
    rows = complete_rows(table, np.ones(len(table.frame), dtype=bool), blanks)
    if at_readings and observations.without_base:
        rows = rows & ~np.isin(sites.of_row, observations.without_base)
    encoded = {each.column: each.encode(table, rows) for each in observations.covariates}
    rows = complete_rows(table, rows, {name: np.isnan(x[:, 0]) for name, x in encoded.items()})
    if not rows.any():
        raise InputError(f"No row of {table.source} can be tested. {table.remarks.warnings[-1]}")

    observed = observations.cells.layout
    axis, site, which = sites.axis(rows, None)
    known = which if at_readings else observations.sites.find(sites)[which]
    if len(observations.sites.keys) == 1 and not observed.has_space:
        axis, known = Axis.of(observed.sites.points), np.zeros(1, dtype=np.intp)
    ids = new_ids(pd.Index(observations.sampled).get_indexer(known), len(observed.sites))
    graph = observed.sites.graph
    axis = Axis(axis.points, ids, graph, known if graph else None, depth_scale=axis.depth_scale)
    moments, time = observed.times, np.zeros(len(site), dtype=np.intp)
    if observations.clock is not None and times is not None:
        steps, time = np.unique(observations.clock.steps(times[rows]), return_inverse=True)
        if observations.clock.months and not at_readings:
            table.remarks.note(
                f"The data are monthly, so each date in {table.source} stands for its month."
            )
        seen = pd.Index(observed.times.points[:, 0]).get_indexer(steps)
        moments = Axis(steps[:, None], new_ids(seen, len(observed.times)))
    cell_site, cell_time, index = number_cells(site, time, len(axis))
    layout = Layout(axis, moments, cell_site, cell_time)
    if not at_readings and len(observed.sites) > 1 and observed.has_space:
        grids.check_reach(observed.sites, axis, table)
    return Cells(
        table,
        cell_of_rows(rows, index),
        layout,
        design_for(table, encoded, rows, index),
        places,
        times,
        depths,
    )


def new_ids(seen: Array, observed: int) -> Array:
    """Observed entries keep their ids, and new ones carry on from there."""
    return np.where(seen >= 0, seen, observed + np.cumsum(seen < 0) - 1)
