"""From a table and the roles of its columns to checked readings."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells, cell_of_rows, complete_rows, number_cells
from fieldfdr.data.clock import Clock
from fieldfdr.data.covariates import Covariate, check_rank, design_for
from fieldfdr.data.identity import anchor_rows, named_records
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.data.places import read_places
from fieldfdr.data.regions import find_regions
from fieldfdr.data.sites import Sites
from fieldfdr.data.transforms import Transform
from fieldfdr.errors import InputError, TooLittle, agreeing
from fieldfdr.io.geo.reference import WGS84
from fieldfdr.io.meaning.placeholders import find_copies
from fieldfdr.io.meaning.pooling import check_pooling, compare_named_sites
from fieldfdr.io.meaning.totals import warn_of_running_total
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles, find_roles, warn_of_unused
from fieldfdr.io.table import Table
from fieldfdr.io.times.calendars import Calendar
from fieldfdr.io.times.dates import Stamps
from fieldfdr.io.times.periods import wall_clock
from fieldfdr.io.times.timing import read_stamps
from fieldfdr.likelihood.catalogue import Measurement
from fieldfdr.likelihood.limits import note_limits
from fieldfdr.likelihood.poisson import rows_at_risk
from fieldfdr.likelihood.protocol import Likelihood
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.replicates import without_near_copies
from fieldfdr.likelihood.substitution import warn_of_heaps
from fieldfdr.likelihood.truncation import warn_of_absent_zeros
from fieldfdr.observations.moments import clock_and_moments
from fieldfdr.observations.normals import Normals
from fieldfdr.observations.origin import Basis, Origin
from fieldfdr.observations.standardising import Standard

FEWEST = 5
"""The fewest cells for a fit: one more than a mean, two variances and a range."""
REVISITED = 0.1
"""Readings are a survey, whose clock is ignored, if at most this share of places are revisited."""


@dataclass(frozen=True, eq=False)
class Observations:
    cells: Cells
    readings: Readings
    likelihood: Likelihood
    roles: Roles
    clock: Clock | None
    covariates: list[Covariate]
    sites: Sites
    sampled: Array
    """Which of `sites` have readings, in the order of the layout."""
    moments: Array
    """The distinct times with readings, as they were given but for any jitter."""
    stamps: Stamps | None = None
    """Each row's time as it was written, if there is a clock."""
    normals: Normals | None = None
    """If there are any, `readings` are the departures from them."""
    without_base: tuple[int, ...] = ()
    """Which of `sites` were read, but too seldom in the base years to have a normal."""
    origin: Origin | None = None
    whole: "Observations | None" = None
    """The whole record's observations, if these keep only some of the history."""

    def keeping(self, kept: Array) -> "Observations":
        """The observations of only these cells, which must be in order and include every site."""
        cells, readings = self.cells, self.readings.take(kept)
        times = readings.layout.times
        layout = replace(readings.layout, times=replace(times, ids=np.arange(len(times))))
        number = np.full(len(cells.layout) + 1, -1)
        number[kept] = np.arange(len(kept))
        return replace(
            self,
            cells=replace(cells, cell=number[cells.cell], layout=layout, design=cells.design[kept]),
            readings=replace(readings, layout=layout),
            moments=self.moments[times.ids],
            whole=self,
        )

    def afresh(self) -> "Observations":
        """A copy whose remarks can grow without touching these."""
        table = replace(self.cells.table, remarks=deepcopy(self.cells.table.remarks))
        return replace(self, cells=replace(self.cells, table=table))

    def wall_clock(self, remarks: Remarks) -> tuple[Array, Array | None]:
        """For dated readings, each cell's tick on its own local clock and, where bounds give them,
        the days that its step lasts."""
        cells, calendar, rows = self.cells, self.calendar, self.cells.rows
        assert self.stamps is not None and cells.times is not None
        table = replace(cells.table, remarks=remarks)
        wall, days = wall_clock(table, self.roles, self.stamps, calendar)
        jitter = calendar.ticks(cells.times[rows]) - calendar.ticks(self.moments)[cells.layout.time]
        return wall[rows] - jitter, None if days is None else days[rows]

    def standard(self, cells: Layout) -> Standard:
        """What the modelled values of these cells are departures from, and in what units."""
        if self.normals is None:
            return Standard.none(len(cells))
        centre, normal = self.normals.figures.centre, partial(self.normal, cells)
        return self.normals.line.at(self._at(centre, cells, Transform()), normal)

    def normal(self, cells: Layout) -> Array:
        assert self.normals is not None
        return self._at(self.normals.figures.mean, cells, self.transform)

    def percentile(self, cells: Layout, percent: float, window: int = 1) -> Array:
        """The percentile of the base years' windows, at each cell's place and time of year."""
        assert self.normals is not None
        return self._at(self.normals.percentiles(percent, window), cells, self.transform)

    def _at(self, table: Array, cells: Layout, scale: Transform) -> Array:
        assert self.normals is not None and self.clock is not None
        dates = self.normals.base.dates(self.clock, cells.times.points[:, 0])
        return self.normals.at_cells(table, dates, self.cells.layout.sites, cells, scale)

    def observed(self) -> Array:
        """Each cell's reading in the data's units."""
        if self.normals is None:
            return self.readings.observed(self.transform)
        return self.transform.back(self.standard(self.cells.layout).back(self.readings.written))

    @property
    def calendar(self) -> Calendar:
        return self.clock.calendar if self.clock else Calendar()

    @property
    def mapped(self) -> bool:
        """Whether there is more to the sites than the depths of one place."""
        layout = self.cells.layout
        return layout.has_space and layout.sites.horizontal.shape[1] > 0

    @property
    def distance_unit(self) -> str:
        roles = self.roles
        if roles.depth and not self.mapped:
            return f"units of {roles.depth}"
        stated = "km" if roles.lon is not None else self.cells.table.length_unit(roles.place)
        return stated or f"units of {', '.join(map(str, roles.place))}"

    @property
    def quantity(self) -> str:
        measured = self.likelihood.name == "gaussian"
        return (measured and self.cells.table.analyte) or self.likelihood.quantity

    @property
    def transform(self) -> Transform:
        return self.likelihood.transform

    @property
    def crs(self) -> Any:
        geo, roles = self.cells.table.geo, self.roles
        if (
            geo is not None
            and geo.crs is not None
            and geo.roles.items() & roles.named.items() - {("time", roles.time)}
        ):
            return geo.crs
        return WGS84 if roles.lon is not None else None


def observe(
    table: Table,
    given: Roles,
    known: Measurement,
    estimating: bool = True,
    whole: Observations | None = None,
    by_name: bool = False,
    basis: Basis | None = None,
) -> Observations:
    """The table's checked readings, of which one is enough unless it is `estimating` parameters.

    If the table is a sample, its times are counted on the clock of the `whole` record. With
    `by_name`, named sites that share their coordinates are kept apart. The `basis` of a fit settles
    the clock and the categories.
    """
    fewest = FEWEST if estimating else 1
    roles = find_roles(table, given)
    likelihood = known.likelihood(table, roles.value)
    places = read_places(table, roles)
    stamps = read_stamps(table, roles.time_parts) if roles.time else None
    times = stamps.instants() if stamps else None
    places = places[anchor_rows(table, roles, places, times, named=given.site is not None)]
    rows = _filled_in(table, roles, likelihood, places, times, fewest)
    covariates = (
        list(basis.covariates)
        if basis
        else [Covariate.of(table, at, rows) for at in known.covariate]
    )
    depths = table.numbers(roles.depth) if roles.depth else None
    if roles.depth and all(each.column != roles.depth for each in covariates):
        covariates.append(Covariate(roles.depth, None))
    if any(each.column == roles.value for each in covariates):
        raise InputError(f"Column {roles.value!r} cannot be its own covariate. Leave it out.")
    encoded = {each.column: each.encode(table, rows) for each in covariates}
    rows = complete_rows(table, rows, {name: np.isnan(x[:, 0]) for name, x in encoded.items()})
    terms = ("mean", *(term for each in covariates for term in each.terms))
    needed = fewest + (len(terms) - 1) * estimating
    check_enough(table.remarks, roles.value, int(rows.sum()), needed)

    when = times if times is None or rows.all() else times[rows]
    sites = Sites.of(table, roles, places, each_row=when is None or when.min() == when.max())
    place, graph = sites.of_row, None
    if depths is None:
        graph = find_regions(table, roles, sites.of_row, known.neighbours)
    elif known.neighbours is not None:
        raise InputError("Neighbours say nothing of depth. Keep one depth with --where.")
    else:
        sites = sites.at_depths(depths)
    if likelihood.sizes is not None:
        rows = rows_at_risk(table, rows, likelihood.sizes, sites.of_row, times)
        when = None if times is None else times[rows]
    axis, site, sampled = sites.axis(rows, graph)
    if when is not None and (
        basis.survey if basis else given.time is None and _is_survey(roles, place[rows], when)
    ):
        table.remarks.warn(
            f"Nearly every place was read only once, so the clock in {roles.time!r} was ignored, "
            "as suits a survey. If the field changed meanwhile, name it with --time."
        )
        roles, times, when = replace(roles, time=False, time_parts={}), None, None
    clock, moments, time = clock_and_moments(
        table, roles, when, site, whole.clock if whole else None, basis
    )
    if by_name:
        axis, site, of_record = named_records(table, roles, rows, axis, site, time)
        sampled = sampled[of_record]
    if len(axis) == 1 and clock is None and not estimating:
        axis = replace(axis, located=bool(roles.place))
    elif len(axis) == 1 and clock is None:
        raise TooLittle(
            "Every row is at one place and one time, so there is neither place nor time to model. "
            "Name the column of times with --time, or the coordinates with --x and --y."
        )
    cell_site, cell_time, index = number_cells(site, time, len(axis))
    steps = clock.steps(moments) if clock else np.zeros(1)
    span = steps if whole is None else whole.cells.layout.times.points[:, 0]
    cycles = basis.cycles if basis else clock.cycles(span) if clock else ()
    timeline = replace(Axis.of(steps[:, None]), cycles=cycles)
    if clock and roles.vertical:
        timeline = replace(timeline, depths=(clock.origin, clock.step))
    layout = Layout(axis, timeline, cell_site, cell_time)
    check_enough(table.remarks, roles.value, len(layout), needed)
    design = design_for(table, encoded, rows, index)
    cells = Cells(
        table, cell_of_rows(rows, index), layout, design, places, times, depths, roles.site
    )
    others = [name for name in map(table.find, known.columns) if name]
    at_risk = likelihood.sizes
    check_pooling(table, roles, rows, index, likelihood.values if at_risk is None else None, others)
    _check_values(cells, roles, likelihood, rows, site, time)
    copies = find_copies(table, rows, index, likelihood.values, at_risk)
    counted = replace(cells, cell=np.where(copies, -1, cells.cell)) if copies.any() else cells
    warn_of_unused(table, roles, others, len(axis) > 1)
    check_rank(design, covariates)
    if likelihood.side[rows].any():
        note_limits(table, roles.value, likelihood.side, rows, known.floor)
    readings = likelihood.pool(counted, covariates, terms)
    readings = without_near_copies(readings, cells.cell[copies], table.remarks)
    if estimating and readings.gaussian and np.ptp(readings.values) == 0:
        first = cells.rows.min()
        raise TooLittle(
            f"Column {roles.value!r} is constant: every row from {table.where(first)} on has "
            f"{likelihood.values[first]:g}. A field cannot be fitted to that; check --value."
        )
    return Observations(
        cells=cells,
        readings=readings,
        likelihood=likelihood,
        roles=roles,
        clock=clock,
        covariates=covariates,
        sites=sites,
        sampled=sampled,
        moments=moments,
        stamps=stamps if clock else None,
    )


def _check_values(
    cells: Cells, roles: Roles, likelihood: Likelihood, rows: Array, site: Array, time: Array
) -> None:
    """Warn of readings that are not what they seem. The `rows` have this `site` and `time`."""
    table, values, counts = cells.table, likelihood.values[rows], likelihood.sizes is not None
    warn_of_absent_zeros(cells, likelihood, roles.value)
    # Counts are compared as rates, with a half added to keep them above 0.
    levels = values if likelihood.sizes is None else (values + 0.5) / (likelihood.sizes[rows] + 0.5)
    compare_named_sites(table, roles, rows, site, time, levels)
    if time.any() and not roles.vertical and not likelihood.side.any():
        steps = cells.layout.times.points[time, 0]
        warn_of_running_total(table, roles.value, site, steps, values, counts)
        if not counts:
            warn_of_heaps(table, roles.value, values, time)


def _filled_in(
    table: Table,
    roles: Roles,
    likelihood: Likelihood,
    places: Array,
    times: Array | None,
    fewest: int,
) -> Array:
    """The rows that have a reading, a place and a time."""
    needed: dict[Any, Array | None] = {
        **dict(zip(roles.place, places.T, strict=True)),
        roles.time: times,
        **likelihood.needs,
    }
    blanks = {
        name: np.isnan(each)
        for name, each in needed.items()
        if isinstance(name, str) and each is not None
    }
    if roles.site and not roles.place:
        blanks[roles.site] = table.frame[roles.site].isna().to_numpy()
    rows = complete_rows(table, ~np.isnan(likelihood.values), blanks)
    check_enough(table.remarks, roles.value, int(rows.sum()), fewest)
    return rows


def check_enough(remarks: Remarks, column: str, count: int, needed: int) -> None:
    if count < needed:
        cause = f" {remarks.warnings[-1]}" if remarks.warnings else ""
        raise TooLittle(
            agreeing(
                count,
                f"Too few rows: column {column!r} has usable readings at {count} [place and "
                f"time|distinct places and times], and at least {needed} are needed. Add rows, or "
                f"check --value.{cause}",
            )
        )


def _is_survey(roles: Roles, site: Array, times: Array) -> bool:
    if not roles.place or times.min() == times.max():
        return False
    first = np.empty(site.max() + 1, dtype=times.dtype)
    first[site] = times
    revisited = len(np.unique(site[times != first[site]]))
    places = np.count_nonzero(np.bincount(site))
    return bool(places >= FEWEST and revisited <= REVISITED * places)
