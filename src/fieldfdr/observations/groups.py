"""Hypotheses about many cells at once: a place or a zone, over a period or at one time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, kron

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.errors import InputError, check_choice, is_number
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles
from fieldfdr.observations import spans as time_spans
from fieldfdr.observations.grids import check_cells
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.spans import PERIODS, Spans
from fieldfdr.observations.targets import new_ids
from fieldfdr.observations.zones import Units, each_place, in_zones


@dataclass(frozen=True, eq=False)
class Grouping:
    period: str | None = None
    zones: Any = None
    share: float | None = None

    def __post_init__(self) -> None:
        if self.period is not None:
            check_choice("period", self.period, PERIODS)
        if self.share is None:
            return
        if not self:
            raise InputError(
                "share is of the cells of a period or a zone. Give --period or --zones."
            )
        if not is_number(self.share) or not 0 <= self.share < 1:
            raise InputError(
                f"share must be at least 0 and under 1, not {self.share!r}. Write more than 35 "
                "days of a year as 35/365, and a fifth as 0.2."
            )

    def __bool__(self) -> bool:
        return self.period is not None or self.zones is not None

    def groups(self, observations: Observations, cells: Cells) -> "Groups":
        """`cells` are those that would be tested one by one."""
        if self.period is None:
            spans = time_spans.single_times(observations, cells)
        else:
            spans = time_spans.periods(observations, cells, self.period)
        if self.zones is None:
            units = each_place(observations, cells)
        else:
            units = in_zones(observations, cells, self.zones, len(spans.steps))
        return Groups(observations, cells, units, spans)


class Groups:
    """Every site of every unit is taken at every step of every span, whether it was read or not."""

    def __init__(self, observations: Observations, base: Cells, units: Units, spans: Spans) -> None:
        self.observations, self.base, self.units, self.spans = observations, base, units, spans
        used, steps = np.flatnonzero(units.members.sum(axis=0)), spans.steps
        self.tested = np.flatnonzero(units.members.sum(axis=1))
        check_cells(len(used) * len(steps))
        read = observations.cells.layout.times
        times = Axis(
            steps[:, None], new_ids(pd.Index(read.points[:, 0]).get_indexer(steps), len(read))
        )
        self.layout = _product(units.sites.take(used), times)
        """The cells that the means are over."""
        names = ["mean", *(each.column for each in observations.covariates for _ in each.terms)]
        self.design = np.column_stack(
            [self.everywhere(*pair) for pair in zip(base.design.T, names, strict=True)]
        )
        in_span = csr_array((np.ones(len(steps)), (spans.of_step, np.arange(len(steps)))))
        self._factors = in_span, units.members[self.tested][:, used]
        self.counts = np.rint(self.over_readings(self._rows_in_cells())).astype(int)
        self.cells = hypothesis_cells(
            units, spans, self.tested, self.counts, observations.roles, base.table.source
        )
        """The hypotheses, as cells of their own."""

    def weights(self, by_exposure: bool) -> csr_array:
        """A row for each hypothesis, which sums to one, and a column for each cell."""
        (in_span, members), own = self._factors, self.observations.cells
        likelihood = self.observations.likelihood
        exposed = by_exposure and likelihood.name == "poisson"
        if exposed and self.layout.sites.ids.max() < len(own.layout.sites):
            members = members.sign()  # A cell's own exposure allows for its area already.
        weights = csr_array(kron(in_span, members))
        if exposed:
            logs = np.log(self._exposure().clip(1e-300))
            weights = weights * np.exp(self.everywhere(logs, likelihood.options["exposure"], own))
        return csr_array(weights / weights.sum(axis=1)[:, None])

    def mean_of_readings(self, per_cell: Array, by_exposure: bool) -> Array:
        """For each hypothesis, the mean of a figure over its cells that were read."""
        exposed = by_exposure and self.observations.likelihood.name == "poisson"
        weights = self._exposure() if exposed else np.ones(len(per_cell))
        with np.errstate(invalid="ignore"):
            total = self.over_readings(weights, by_area=not exposed)
            return self.over_readings(weights * per_cell, by_area=not exposed) / total

    def everywhere(self, values: Array, name: str, cells: Cells | None = None) -> Array:
        """A column that is known in some cells, filled in for all from its place and its time."""
        known, layout = (cells or self.base).layout, self.layout
        steps, wanted = known.times.points[:, 0], layout.times.points[:, 0]
        site = pd.Index(known.sites.ids).get_indexer(layout.sites.ids)
        by_time, by_site = (
            np.bincount(at, values) / np.bincount(at) for at in (known.time, known.site)
        )
        tiny, guessed = 1e-9 * np.abs(values).max(), not np.isin(wanted, steps).all()
        if np.abs(values - by_time[known.time]).max() <= tiny:
            filled, guessed = (
                np.interp(wanted, steps, by_time)[layout.time],
                guessed and np.ptp(values) > tiny,
            )
        elif site.min() < 0:
            raise InputError(
                f"{name!r} is known only at the readings, and not all over the zones. Give --at a "
                "table that has it for every place, or give --zones a column."
            )
        else:
            rest = values - by_site[known.site]
            swing = np.interp(
                wanted, steps, np.bincount(known.time, rest) / np.bincount(known.time)
            )
            filled, guessed = (
                by_site[site[layout.site]] + swing[layout.time],
                np.abs(rest).max() > tiny,
            )
        at = (
            pd.Index(wanted).get_indexer(steps)[known.time],
            pd.Index(layout.sites.ids).get_indexer(known.sites.ids)[known.site],
        )
        seen = (at[0] >= 0) & (at[1] >= 0)
        filled[(at[0] * len(layout.sites) + at[1])[seen]] = values[seen]
        if guessed and seen.sum() < len(filled):
            warn_of_filling(name, self.base.table.remarks)
        return filled

    def _rows_in_cells(self, weights: Array | None = None) -> Array:
        own = self.observations.cells
        rows = own.cell >= 0
        return np.bincount(own.cell[rows], None if weights is None else weights[rows])

    def _exposure(self) -> Array:
        return self._rows_in_cells(self.observations.likelihood.sizes)

    def over_readings(self, per_cell: Array, by_area: bool = False) -> Array:
        """For each hypothesis, the sum of a figure over its cells that were read."""
        members = self.units.readings[self.tested]
        layout = self.observations.cells.layout
        span = self.spans.of_reading[layout.time]
        inside = span >= 0
        shape = len(self.spans), len(layout.sites)
        sums = csr_array((per_cell[inside], (span[inside], layout.site[inside])), shape=shape)
        return (sums @ (members if by_area else members.sign()).T).toarray().ravel()


def warn_of_filling(name: str, remarks: Remarks) -> None:
    remarks.warn(
        f"Where no row gives {name!r}, it was filled in from its place and its time. The doubt of "
        "that is not in the answer."
    )


def hypothesis_cells(
    units: Units, spans: Spans, tested: Array, counts: Array, roles: Roles, source: str
) -> Cells:
    """A row for each unit and span, and a cell for those of the units that are `tested`."""
    unit, span = np.divmod(np.arange(len(units.places) * len(spans)), len(spans))
    number = pd.Index(tested).get_indexer(unit)
    cell = np.where(number < 0, -1, span * len(tested) + number)
    added: dict[str, Any] = {"n_readings": np.append(counts, 0)[cell]}
    times = None if spans.times is None else spans.times[span]
    if spans.labels is not None:
        added = {"period": spans.labels[span]} | added
    elif times is not None:
        added = {str(roles.time) if len(roles.time_parts) == 1 else "time": times} | added
    frame = units.table.frame.iloc[unit].reset_index(drop=True)
    frame = frame.rename(columns={name: f"{name}_input" for name in added}).assign(**added)
    table = replace(units.table.derive(frame, unit), source=source)
    axes = Axis.of(units.places[tested]), Axis.of(np.arange(len(spans))[:, None])
    layout, depths = _product(*axes), None if units.depths is None else units.depths[unit]
    return Cells(table, cell, layout, np.ones((len(layout), 1)), units.places[unit], times, depths)


def _product(sites: Axis, times: Axis) -> Layout:
    time, site = np.divmod(np.arange(len(sites) * len(times)), len(sites))
    return Layout(sites, times, site, time)
