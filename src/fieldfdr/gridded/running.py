"""Windows and spells of a large grid's cells, by the bounds of decision/running_bounds.py."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from fieldfdr.arrays import Array
from fieldfdr.decision.estimates import reported
from fieldfdr.decision.normal_remarks import note_nil, warn_of_untested
from fieldfdr.decision.question import Band
from fieldfdr.decision.relative import Relative
from fieldfdr.decision.running_bounds import TERMS, BoundedWindows, cell_terms, noise_ratio
from fieldfdr.decision.thresholds import resolve, resolve_numbers
from fieldfdr.gridded.blocks import Block
from fieldfdr.gridded.carried import BATCH, Solved
from fieldfdr.gridded.job import Job, blank_columns, threshold_rows, unread_cells, wanted_cells
from fieldfdr.gridded.normals import MEAN, percentile_name
from fieldfdr.gridded.record import Record, Slab
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.groups import warn_of_filling
from fieldfdr.observations.running import Runs
from fieldfdr.observations.standardising import Standard
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictive import Predictive

WINDOW_READING = "window_reading"
STORED = ("past_prob", "best_prob", WINDOW_READING)
"""What a block stores beyond a single cell's columns. The last is the mean of the readings in each
cell's window, for pictures."""


@dataclass(frozen=True, eq=False)
class Windows:
    """The `Runs` of a grid's timeline, which are those of every place. Times are on the clock."""

    times: Array
    """Those that are tested."""
    members: Array
    """A column for each of those, with the windows of its spell."""
    ends: Array
    """The last step of each window."""
    steps: Array
    """Those that the windows are means over."""
    weights: csr_array = field(repr=False)
    """A row for each window and a column for each step. The other fields determine it."""

    @classmethod
    def of(cls, runs: Runs) -> "Windows":
        layouts = runs.targets.layout, runs.ends, runs.layout
        times, ends, steps = (each.times.points[each.time, 0] for each in layouts)
        return cls(times[runs.whole], runs.members[:, runs.whole], ends, steps, runs.weights)

    def reach(self, clock: Array) -> int:
        """The most of the grid's times that any spell spans, beyond one."""
        first = self.steps[np.minimum.reduceat(self.weights.indices, self.weights.indptr[:-1])]
        last = self.steps[np.maximum.reduceat(self.weights.indices, self.weights.indptr[:-1])]
        ends = np.searchsorted(clock, [first[self.members[-1]], last[self.members[0]]], "right")
        return int(np.max(ends[1] - ends[0]))

    def during(self, times: Array) -> "Windows":
        """Only what these times need."""
        kept = np.isin(self.times, times)
        windows, members = np.unique(self.members[:, kept], return_inverse=True)
        weights = self.weights[windows]
        steps = np.unique(weights.indices)
        members = members.reshape(len(self.members), -1)
        return Windows(
            self.times[kept], members, self.ends[windows], self.steps[steps], weights[:, steps]
        )


def running_columns(job: Job, block: Block, whole: Windows, remarks: Remarks) -> dict[str, Array]:
    """A block's result. As in a table, the cells that are tested are those with a reading."""
    shape = len(block.core[0]), len(block.sites)
    columns = blank_columns(job, block.record, shape)
    columns |= {name: np.full(shape, np.nan, columns["reading"].dtype) for name in STORED}
    for record, (sites, core), piece in block.pieces():
        clock = record.times.points[:, 0]
        windows = whole.during(clock[core])
        # The block has room for a window on either side, and only the earlier one is needed.
        last = max(core.stop, np.searchsorted(clock, windows.steps.max(initial=0), side="right"))
        record = record.during(range(min(last + block.overlap - block.reach, len(clock))))
        slab = record.slab()
        cells, time, site = wanted_cells(slab, (sites, core))
        columns["reading"][time + piece.start, site] = slab.readings[cells]
        if job.variables and cells.size:  # This only checks them, and warns of blanks.
            resolve(job.variables, threshold_rows(job, record, slab, cells, remarks), whole=False)
        row = np.searchsorted(clock, windows.times) - core.start + piece.start
        if (read := ~np.isnan(columns["reading"][row])).any():
            for name, values in _Piece(job, record, slab, sites, windows, remarks).answer(read):
                columns[name][row] = np.where(read, values, np.nan)
    return columns


class _Piece:
    """Its arrays have a row for each of the windows' steps, and a column for each of the sites."""

    def __init__(
        self, job: Job, record: Record, slab: Slab, sites: Array, windows: Windows, remarks: Remarks
    ) -> None:
        self.job, self.record, self.slab, self.windows = job, record, slab, windows
        self.sites, self.remarks, clock = sites, remarks, record.times.points[:, 0]
        self.source = (np.searchsorted(clock, windows.steps, side="right") - 1).clip(0)
        self.absent = clock[self.source] != windows.steps
        cell = np.full((len(clock), len(slab.layout.sites)), -1)
        cell[slab.layout.time, slab.layout.site] = np.arange(len(slab.values))
        self.cell = np.where(self.absent[:, None], -1, cell[np.ix_(self.source, sites)])
        self.standard = Standard.none(*self.cell.shape)
        if record.normals is not None:
            whole = record.normals.standard(windows.steps)
            self.standard = Standard(*(each[:, sites] for each in whole))

    def answer(self, asked: Array) -> Iterator[tuple[str, Array]]:
        """The stored columns. `asked` marks the sites that are read at each of the tested times."""
        job, weights, members = self.job, self.windows.weights, self.windows.members
        levels, relative = self._thresholds()
        band = levels.allowing_rounding(
            np.diff(weights.indptr)[:, None], relative.normal if relative else 0.0
        )
        band = relative.reachable(band, self.record.transform) if relative else band
        blank = np.where(band.blank[members].any(axis=0), np.nan, 0.0)
        if relative and (lacking := int(np.sum(asked & np.isnan(blank)))) and not job.variables:
            warn_of_untested(lacking, self._first(asked & np.isnan(blank)), self.remarks)
        in_use = np.zeros(band.blank.shape)
        for each in members:
            np.add.at(in_use, each, asked & ~np.isnan(blank))
        estimates, past = {}, blank
        for label, terms in self._terms(weights.T @ in_use > 0):
            chances = BoundedWindows.of(weights, terms).chances(band, members)
            yield f"null_prob_{label}", chances.null
            past = np.maximum(past, chances.past)
            if label in job.described:
                estimates[label] = chances.estimates
            if label == job.described[0]:
                yield "best_prob", chances.likely_past
        if not estimates:
            return
        found = reported([estimates[label] for label in job.described], job.least)
        if relative is not None:
            found |= relative.take(members[0]).columns(found["estimate"])
        shown = job.sides if relative else job.variables
        found |= {side: levels.ends[side][members[0]] for side in shown}
        read = weights @ (self.cell >= 0)
        total = weights @ np.where(self.cell >= 0, self.slab.readings[self.cell], 0)
        found[WINDOW_READING] = (total / np.where(read > 0, read, np.nan))[members[0]]
        yield from ((name, each + blank) for name, each in (found | {"past_prob": past}).items())

    def _first(self, marked: Array) -> str:
        time, site = np.argwhere(marked)[0]
        time = np.searchsorted(self.record.times.points[:, 0], self.windows.times[time])
        return f"first in {self.record.cell(int(time), self.sites[site])}"

    def _thresholds(self) -> tuple[Band, Relative | None]:
        """Those of each window at each site, in the data's units."""
        job, record, windows, normals = self.job, self.record, self.windows, self.record.normals

        def variable(side: str) -> Array:
            name = record.cube.variable(job.variables[side], side)
            values = record.numbers(name)[np.ix_(self.source, self.sites)]
            if self.absent.any() and (np.fmax.reduce(values) > np.fmin.reduce(values)).any():
                warn_of_filling(name, self.remarks)
            return windows.weights @ values

        if normals is None:
            shape = len(windows.ends), len(self.sites)
            numbers = resolve_numbers(job.sides, 1).map(lambda end: np.full(shape, end[0])).ends
            return Band.of(numbers | {side: variable(side) for side in job.variables}), None
        relative = Relative.of(
            job.sides,
            job.percents or {},
            windows.weights @ normals.read(MEAN, windows.steps)[:, self.sites],
            lambda at: normals.read(percentile_name(at, job.window), windows.ends)[:, self.sites],
            variable,
        )
        note_nil(relative.nil(record.transform), self.remarks)
        return relative.levels, relative

    def _terms(self, needed: Array) -> Iterator[tuple[str, Array]]:
        """Each model's `cell_terms` in the cells that are `needed`, and 0 in the others."""
        job, slab, transform = self.job, self.slab, self.record.transform
        read = np.nonzero(needed & (self.cell >= 0))
        step, site = np.nonzero(needed & (self.cell < 0))
        gaps = step, self.sites[site]
        targets = unread_cells(
            self.record, slab, self.windows.steps, self.source, gaps, self.remarks
        )
        wanted = self.sites, range(self.source[0], self.source[-1] + 1)
        for carried in job.carried if needed.any() else ():
            solved, between = Solved(carried, slab, wanted), {}
            if step.size:
                between = dict(solved.between(targets, carried.design(slab, targets, self.source)))
            for model in solved.predictives:
                terms, edges = np.zeros((*needed.shape, TERMS)), job.edges.under(model.scale)
                parts = []
                if step.size:
                    parts.append(((step, site), between[model.label], np.full(len(step), np.nan)))
                for at, marginals, ratio in chain(parts, self._at_readings(model, read)):
                    standard = self.standard.take(at)
                    marginals = edges.standardised(*standard).cut(marginals)
                    terms[at] = cell_terms(marginals, transform, standard, ratio)
                yield model.label, terms

    def _at_readings(
        self, model: Predictive, read: tuple[Array, ...]
    ) -> Iterator[tuple[tuple[Array, Array], Marginals, Array]]:
        """Batches of these read cells, each with its posterior and its `noise_ratio`."""
        for start in range(0, len(read[0]), BATCH):
            at = read[0][start : start + BATCH], read[1][start : start + BATCH]
            yield at, model.at(self.cell[at]), noise_ratio(model.posterior, self.cell[at])
