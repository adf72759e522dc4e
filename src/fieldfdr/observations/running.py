"""Windows and spells: hypotheses about a cell together with the steps before it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.clock import duration
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.errors import InputError, check_count
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.grids import check_cells
from fieldfdr.observations.groups import cells_of_terms, exposure_in, filled_in
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.schedule import Schedule
from fieldfdr.observations.spans import whole_schedule
from fieldfdr.observations.targets import new_ids


@dataclass(frozen=True)
class Running:
    """What a question says of windows and spells."""

    window: int | None = None
    spell: int | None = None

    def __post_init__(self) -> None:
        for name, steps in vars(self).items():
            if steps is not None:
                check_count(name, steps)

    def __bool__(self) -> bool:
        return self.window is not None or self.spell is not None

    @property
    def lengths(self) -> tuple[int, int]:
        """The window and the spell, either of which is one step if it is not given."""
        return int(self.window or 1), int(self.spell or 1)

    @property
    def reach(self) -> int:
        """How many steps a hypothesis is about."""
        return sum(self.lengths) - 1

    @property
    def flags(self) -> str:
        return " ".join(f"--{name} {at}" for name, at in vars(self).items() if at is not None)


@dataclass(frozen=True, eq=False)
class Runs:
    """Each target stands for the windows that end in its step and, for a spell, in those just
    before. Every step of a window counts alike, whether it was read or not."""

    observations: Observations
    targets: Cells
    layout: Layout
    """The cells that the windows are means over."""
    ends: Layout
    """The last step of each window."""
    weights: csr_array
    """A row for each window, which sums to one, and a column for each of `layout`."""
    members: Array
    """The windows of each target's spell, with a column for each target and its own first."""
    whole: Array
    """Which targets have all their steps within the record, or after it."""
    slot: Array
    """Each target's step, counted from the first one of the record."""
    steps: Array
    """Where each step is on the clock."""
    step: str
    """The length of a step, in words."""

    @classmethod
    def of(cls, observations: Observations, targets: Cells, running: Running) -> "Runs":
        if observations.clock is None or observations.roles.vertical:
            raise InputError(
                f"{running.flags} needs readings at several times. Name their column with --time."
            )
        schedule, sites = whole_schedule(observations, targets), targets.layout.sites
        (window, spell), first, size = running.lengths, int(schedule.read.slot.min()), len(sites)
        slot, steps = _slots(schedule, observations, targets) - first, schedule.slots.step[first:]
        step = _step_name(observations, schedule)
        whole = _within_record(running, slot, step)
        # A key numbers a site at a step. Those before the record are moved to its first step.
        keys = _back(slot.clip(0) * size + targets.layout.site, spell, size)
        ends, members = np.unique(keys, return_inverse=True)
        keys = _back(ends, window, size)
        slots = np.flatnonzero(np.bincount(keys.ravel() // size))
        check_cells(len(slots) * size)
        terms, read = schedule.terms(sites, slots + first), observations.cells.layout.times
        layout, cell = cells_of_terms(terms, sites, read)
        key, shape = (terms.slot - first) * size + terms.site, (len(steps) * size, len(layout))
        length = terms.length / np.bincount(key, terms.length)[key]
        if observations.likelihood.name == "poisson":
            name, sampled = observations.likelihood.options["exposure"], observations.cells
            if sites.ids.max() < len(sampled.layout.sites):
                logs = np.log(exposure_in(observations).clip(1e-300))
                logs = filled_in(logs, name, sampled.layout, layout, targets.table.remarks)
                length = np.exp(logs)[cell]  # A window's rate weights its steps by their exposure.
        at = np.tile(np.arange(len(ends)), window), keys.ravel()
        summed = csr_array((np.ones(keys.size), at), shape=(len(ends), shape[0]))
        weights = summed @ csr_array((length, (key, cell)), shape=shape)
        weights = csr_array(weights / weights.sum(axis=1)[:, None])
        ids = new_ids(pd.Index(read.points[:, 0]).get_indexer(steps), len(read))
        last = Layout(sites, Axis(steps[:, None], ids), ends % size, ends // size)
        members = members.reshape(spell, -1)
        return cls(observations, targets, layout, last, weights, members, whole, slot, steps, step)

    def design(self) -> Array:
        """The columns of the mean in `layout`. A cell that was read keeps its own covariates,
        unless it is a target."""
        sampled, covariates = self.observations.cells, self.observations.covariates
        columns = [np.ones(len(self.layout))]
        for term, name in enumerate((each.column for each in covariates for _ in each.terms), 1):
            columns.append(self.filled(name, self.targets.design[:, term], sampled.design[:, term]))
        return np.column_stack(columns)

    def filled(self, name: str, of_targets: Array, of_read: Array | None = None) -> Array:
        """A column in every cell of `layout`, from that of the targets and of the read cells. A
        blank stays blank, and so does a place that has only blanks."""
        layout, targets, sampled = self.layout, self.targets.layout, self.observations.cells.layout
        remarks, column = self.targets.table.remarks, np.full(len(layout), np.nan)
        for given, values in ((sampled, of_read), (targets, of_targets)):
            if values is None:
                continue
            known = given.take(np.flatnonzero(~np.isnan(values)))
            cells = np.isnan(column) & np.isin(layout.sites.ids, known.sites.ids)[layout.site]
            if cells.any():
                part = layout.take(cells)
                column[cells] = filled_in(values[~np.isnan(values)], name, known, part, remarks)
        for given, values in ((sampled, of_read), (targets, of_targets)):
            if values is not None:
                source = given.find(layout)
                column = np.where(source >= 0, values[source], column)
        return column

    def mean_of_readings(self, per_cell: Array) -> Array:
        """For each window, the mean of a figure over its cells that were read."""
        source = self.observations.cells.layout.find(self.layout)
        read = self.weights @ (source >= 0)
        total = self.weights @ np.where(source >= 0, per_cell[source], 0)
        return total / np.where(read > 0, read, np.nan)


def _back(keys: Array, count: int, sites: int) -> Array:
    """`count` rows of keys: these, then those of the same sites a step earlier, and so on."""
    return np.maximum(keys - sites * np.arange(count)[:, None], keys % sites)


def _slots(schedule: Schedule, observations: Observations, targets: Cells) -> Array:
    """The slot of each target, which is that of its reading, or else the nearest in time."""
    layout, steps = targets.layout, schedule.slots.step
    nearest = np.searchsorted((steps[1:] + steps[:-1]) / 2, layout.times.points[:, 0])
    source = observations.cells.layout.find(layout)
    return np.where(source >= 0, schedule.slots.of_cell[source], nearest[layout.time])


def _step_name(observations: Observations, schedule: Schedule) -> str:
    clock = observations.clock
    assert clock is not None
    if clock.pace_months or not clock.dated:
        return clock.name
    return duration(round(np.quantile(schedule.slots.length, 0.5, method="nearest")))


def _within_record(running: Running, slot: Array, step: str) -> Array:
    if (early := slot < running.reach - 1).all():
        raise InputError(
            f"{running.flags} needs {running.reach:,} steps of {step}, and up to the last time "
            f"that is tested the record has {max(slot.max() + 1, 0):,}. Give fewer steps."
        )
    return ~early


def note_early(running: Running, count: int, remarks: Remarks) -> None:
    """Say that so many of the cells do not have all their steps within the record."""
    if count:
        remarks.note(
            f"{count:,} of the cells [is|are] not tested, as [its|their] last "
            f"{running.reach:,} steps would start before the record does.",
            count,
        )
