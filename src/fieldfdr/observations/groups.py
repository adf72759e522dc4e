"""Hypotheses about many cells at once: a place or a zone, over a period or at one time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array, kron

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.errors import InputError
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles
from fieldfdr.io.times.calendars import with_dates
from fieldfdr.io.times.jitter import DAY
from fieldfdr.observations import coverage
from fieldfdr.observations.grids import check_cells
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.schedule import Terms
from fieldfdr.observations.spans import Periods, Spans
from fieldfdr.observations.targets import new_ids
from fieldfdr.observations.weight_column import Weights, warn_of_empty_zones
from fieldfdr.observations.zones import Units

SPARSE = 2
"""Every site is taken at every step, which the solvers like, unless that is so many times more
cells than the means need."""


class Groups:
    """Every site of every unit is taken at each of its steps in every span, whether it was read or
    not. `names` is the column that names the units, if one does."""

    def __init__(
        self, observations: Observations, base: Cells, units: Units, spans: Spans, names: str | None
    ) -> None:
        self.observations, self.base, self.units, self.spans = observations, base, units, spans
        used = np.flatnonzero(units.members.sum(axis=0))
        self.tested = np.flatnonzero(units.members.sum(axis=1))
        check_cells(len(used) * len(spans.steps))
        sites, self._members = units.sites.take(used), units.members[self.tested][:, used]
        self._terms, self._span = spans.terms(sites)
        self.layout, self._cell = cells_of_terms(
            self._terms, sites, observations.cells.layout.times
        )
        """The cells that the means are over, and that of each term."""
        terms = ["mean", *(each.column for each in observations.covariates for _ in each.terms)]
        self.design = np.column_stack(
            [self.everywhere(*pair) for pair in zip(base.design.T, terms, strict=True)]
        )
        key, shape = self._span * len(sites) + self._terms.site, (len(spans), len(sites))
        present = np.bincount(key, minlength=shape[0] * shape[1]).reshape(shape) > 0
        kept = (present @ self._members.T > 0) & self._covered(names)
        self._place_weights = self._mean_weights(key, shape)
        self._weighted_zones = units.weights is not None and units.zoned
        if self._weighted_zones:
            kept &= self._weighed(kept)
        self._kept = np.flatnonzero(kept)
        counts = np.rint(self._sums(self._rows_in_cells(), by_area=False)).astype(int)
        self.cells = hypothesis_cells(
            units, spans, self.tested, counts, observations.roles, base.table.source, self._kept
        )
        """The hypotheses, as cells of their own."""

    def _mean_weights(self, key: Array, shape: tuple[int, int]) -> Array:
        """Each site's mean `weight` in each span, or 1. `key` numbers each term's span and site."""
        if (given := self.units.weights) is None:
            return np.broadcast_to(1.0, shape)
        filled, length = self.everywhere(given.sizes, given.unit).clip(0), self._terms.length
        total, whole = (
            np.bincount(key, each, shape[0] * shape[1])
            for each in (length * filled[self._cell], length)
        )
        return (total / np.where(whole > 0, whole, 1)).reshape(shape)

    def _weighed(self, kept: Array) -> Array:
        """Whether each zone has any weight in each span. Those that lose a test are reported."""
        assert self.units.weights is not None
        weighed = self._place_weights @ self._members.T > 0
        names = self.units.table.frame["zone"].to_numpy()[self.tested]
        lost = names[np.nonzero(kept & ~weighed)[1]]
        warn_of_empty_zones(self.units.weights.unit, lost, self.base.table.remarks)
        return weighed

    @property
    def given(self) -> Weights | None:
        """The `weight` of each hypothesis, if its places have one."""
        if self.units.weights is None:
            return None
        totals = self._place_weights @ self._members.sign().T
        return replace(self.units.weights, sizes=totals.ravel()[self._kept])

    def weights(self, by_exposure: bool) -> csr_array:
        """A row for each hypothesis, which sums to one, and a column for each cell."""
        return _normalised(self._weights(self._span, by_exposure)[self._kept])

    def days(self) -> tuple[csr_array, csr_array]:
        """The weights of each unit's mean on each of its days; and a row for each hypothesis,
        with a 1 for each of those that it counts."""
        _, first, day = np.unique(self._terms.wall // DAY, return_index=True, return_inverse=True)
        weights, count = self._weights(day, by_exposure=True), len(self.tested)
        hypothesis = np.add.outer(self._span[first] * count, np.arange(count)).ravel()
        hypothesis = pd.Index(self._kept).get_indexer(hypothesis)
        rows = np.flatnonzero((hypothesis >= 0) & (weights.sum(axis=1) > 0))
        counted = np.ones(len(rows)), (hypothesis[rows], np.arange(len(rows)))
        return _normalised(weights[rows]), csr_array(counted, shape=(len(self._kept), len(rows)))

    def _weights(self, group: Array, by_exposure: bool) -> csr_array:
        """A row for each unit in each `group` of the terms, with the units running fastest."""
        members, length, observed = self._members, self._terms.length, self.observations.cells
        likelihood, sites = self.observations.likelihood, members.shape[1]
        if self._weighted_zones:
            length = length * self._place_weights[self._span, self._terms.site]
            members = members.sign()
        elif by_exposure and likelihood.name == "poisson":
            # A cell's own exposure allows for its length already and, if it was read, its area.
            all_read = self.layout.sites.ids.max() < len(observed.layout.sites)
            given = None if all_read else self._exposure_of_targets()
            known, exposure = (
                (observed, exposure_in(self.observations)) if given is None else (self.base, given)
            )
            logs = np.log(exposure.clip(1e-300))
            length = np.exp(self.everywhere(logs, likelihood.options["exposure"], known))
            length = length[self._cell]
            if all_read or given is not None:
                members = members.sign()
        count = max(group.max() + 1, len(self.spans))
        at = group * sites + self._terms.site, self._cell
        in_time = csr_array((length, at), shape=(count * sites, len(self.layout)))
        return csr_array(kron(eye_array(count), members, format="csr") @ in_time)

    def _covered(self, names: str | None) -> Array | bool:
        """Whether each unit's own readings cover enough of each span, which is reported. Places
        that the user has asked to have filled in are tested whatever they cover."""
        spans, readings = self.spans, self.units.readings[self.tested].sign()
        if not isinstance(spans, Periods):
            return True
        total, places = spans.coverage @ readings.T, readings.sum(axis=1)
        shares, observed = total / np.where(places > 0, places, np.nan), self.observations.cells
        as_read = self.base is observed and self.layout.sites.ids.max() < len(observed.layout.sites)
        tested, frame = coverage.enough(total) | (not as_read), self.units.table.frame
        named = frame[names].to_numpy()[self.tested] if names in frame else None
        labels, remarks = np.asarray(spans.labels), self.base.table.remarks
        coverage.report_units(labels, spans.overall, shares, tested, named, remarks)
        return tested

    def mean_of_readings(self, per_cell: Array, by_exposure: bool) -> Array:
        """For each hypothesis, the mean of a figure over its cells that were read."""
        exposed = by_exposure and self.observations.likelihood.name == "poisson"
        weights = exposure_in(self.observations) if exposed else self.spans.lengths
        if self._weighted_zones:
            read, exposed = self.observations.cells.layout, True
            site = pd.Index(self.layout.sites.ids).get_indexer(read.sites.ids)[read.site]
            # Where some readings have no weight, a mean of the rest would pass for that of all.
            given = np.where(site >= 0, self._place_weights[self.spans.of_cell, site], np.nan)
            weights = self.spans.lengths * given
        with np.errstate(invalid="ignore"):
            total = self.over_readings(weights, by_area=not exposed)
            return self.over_readings(weights * per_cell, by_area=not exposed) / total

    def everywhere(self, values: Array, name: str, cells: Cells | None = None) -> Array:
        """A column that is known in some cells, filled in for all from its place and its time."""
        known = (cells or self.base).layout
        return filled_in(values, name, known, self.layout, self.base.table.remarks)

    def _rows_in_cells(self) -> Array:
        cell = self.observations.cells.cell
        return np.bincount(cell[cell >= 0])

    def _exposure_of_targets(self) -> Array | None:
        """The exposure of each cell that is asked about, if their table gives one for all."""
        options, table, cell = self.observations.likelihood.options, self.base.table, self.base.cell
        if options["strata"] or (column := table.find(options["exposure"])) is None:
            return None
        exposure = np.bincount(cell[cell >= 0], table.numbers(column)[cell >= 0])
        return exposure if np.all(exposure >= 0) else None

    def over_readings(self, per_cell: Array, by_area: bool = False) -> Array:
        """For each hypothesis, the sum of a figure over its cells that were read."""
        return self._sums(per_cell, by_area)[self._kept]

    def _sums(self, per_cell: Array, by_area: bool) -> Array:
        members = self.units.readings[self.tested]
        layout = self.observations.cells.layout
        span = self.spans.of_cell
        inside = span >= 0
        shape = len(self.spans), len(layout.sites)
        sums = csr_array((per_cell[inside], (span[inside], layout.site[inside])), shape=shape)
        return (sums @ (members if by_area else members.sign()).T).toarray().ravel()


def exposure_in(observations: Observations) -> Array:
    """The exposure of each cell that was read."""
    cell, sizes = observations.cells.cell, np.asarray(observations.likelihood.sizes)
    return np.bincount(cell[cell >= 0], sizes[cell >= 0])


def filled_in(values: Array, name: str, known: Layout, layout: Layout, remarks: Remarks) -> Array:
    """A column of the `known` cells, extended to the cells of `layout`. A new cell gets its site's
    mean plus its time's mean departure from those, interpolated between the known times."""
    steps, wanted = known.times.points[:, 0], layout.times.points[:, 0]
    site = pd.Index(known.sites.ids).get_indexer(layout.sites.ids)
    by_time, by_site = (
        np.bincount(at, values) / np.bincount(at) for at in (known.time, known.site)
    )
    tiny, guessed = 1e-9 * np.abs(values).max(), not np.isin(wanted, steps).all()
    if np.abs(values - by_time[known.time]).max() <= tiny:
        filled = np.interp(wanted, steps, by_time)[layout.time]
        guessed = guessed and np.ptp(values) > tiny
    elif site.min() < 0:
        raise InputError(
            f"{name!r} is known only at the readings, and not all over the zones. Give --at a "
            "table that has it for every place, or give --zones a column."
        )
    else:
        rest = values - by_site[known.site]
        swing = np.interp(wanted, steps, np.bincount(known.time, rest) / np.bincount(known.time))
        filled = by_site[site[layout.site]] + swing[layout.time]
        guessed = np.abs(rest).max() > tiny
    time = pd.Index(wanted).get_indexer(steps)[known.time]
    place = pd.Index(layout.sites.ids).get_indexer(known.sites.ids)[known.site]
    size = len(layout.sites)
    at = pd.Index(layout.time * size + layout.site).get_indexer(time * size + place)
    seen = (time >= 0) & (place >= 0) & (at >= 0)
    filled[at[seen]] = values[seen]
    if guessed and seen.sum() < len(filled):
        warn_of_filling(name, remarks)
    return filled


def warn_of_filling(name: str, remarks: Remarks) -> None:
    remarks.warn(
        f"Where no row gives {name!r}, it was filled in from its place and its time. The answer "
        "does not allow for errors in that."
    )


def hypothesis_cells(
    units: Units, spans: Spans, tested: Array, counts: Array, roles: Roles, source: str, kept: Array
) -> Cells:
    """A row for each unit and span. The pairs of a span and a unit that is `tested` are numbered
    with the units running fastest: `counts` is of them all, and the `kept` ones get a cell."""
    unit, span = np.divmod(np.arange(len(units.places) * len(spans)), len(spans))
    number = pd.Index(tested).get_indexer(unit)
    pair = np.where(number < 0, -1, span * len(tested) + number)
    added: dict[str, Any] = {"n_readings": np.append(counts, 0)[pair]}
    cell = pd.Index(kept).get_indexer(pair)
    times = None if spans.times is None else spans.times[span]
    if spans.labels is not None:
        added = {"period": spans.labels[span]} | added
    elif times is not None:
        added = {str(roles.time) if len(roles.time_parts) == 1 else "time": times} | added
    frame = units.table.frame.iloc[unit].reset_index(drop=True)
    frame = frame.rename(columns={name: f"{name}_input" for name in added}).assign(**added)
    if spans.labels is None and times is not None:
        frame = with_dates(frame, spans.calendar, times)
    table = replace(units.table.derive(frame, unit), source=source)
    axes = Axis.of(units.places[tested]), Axis.of(np.arange(len(spans))[:, None])
    layout = _layout(*axes, kept).take(slice(None))
    depths = None if units.depths is None else units.depths[unit]
    return Cells(table, cell, layout, np.ones((len(layout), 1)), units.places[unit], times, depths)


def cells_of_terms(terms: Terms, sites: Axis, read: Axis) -> tuple[Layout, Array]:
    """Cells that include those of the terms, and each term's. `read` has the readings' times."""
    time, steps = pd.factorize(terms.step, sort=True)
    ids = new_ids(pd.Index(read.points[:, 0]).get_indexer(steps), len(read))
    cell, keys = time * len(sites) + terms.site, len(sites) * len(steps)
    if keys <= SPARSE * len(cell):
        return _layout(sites, Axis(steps[:, None], ids), np.arange(keys)), cell
    used, cell = np.unique(cell, return_inverse=True)
    return _layout(sites, Axis(steps[:, None], ids), used), cell


def _layout(sites: Axis, times: Axis, keys: Array) -> Layout:
    time, site = np.divmod(keys, len(sites))
    return Layout(sites, times, site, time)


def _normalised(weights: csr_array) -> csr_array:
    return csr_array(weights / weights.sum(axis=1)[:, None])
