"""One block's task: each model's null probabilities, of cells or of means, and the estimates."""

import hashlib
import json
import sys
from dataclasses import dataclass

import numpy as np

from fieldfdr import __version__
from fieldfdr.arrays import Array
from fieldfdr.decision.chunk import ESTIMATES
from fieldfdr.decision.estimates import describe, reported
from fieldfdr.decision.normal_remarks import note_nil
from fieldfdr.decision.question import Band
from fieldfdr.decision.relative import Relative
from fieldfdr.decision.thresholds import resolve
from fieldfdr.gridded.blocks import Block
from fieldfdr.gridded.carried import Solved
from fieldfdr.gridded.job import Job, blank_columns, threshold_rows, unread_cells, wanted_cells
from fieldfdr.gridded.means import OF_READINGS, SERIAL, SUMS, serial_variance, terms, weight_power
from fieldfdr.gridded.normals import MEAN, percentile_name
from fieldfdr.gridded.record import Record, Slab
from fieldfdr.gridded.running import Windows, running_columns
from fieldfdr.gridded.store import Store
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.coverage import enough
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.spans import Periods, Spans
from fieldfdr.observations.standardising import Standard


@dataclass(frozen=True, eq=False)
class Steps:
    """What a block's means are over: steps on the clock, read or not, and the entry of each."""

    steps: Array
    entry: Array
    weight: Array
    """Each one's share of its entry's length."""
    covers: Array
    """The share of the entry that a reading there covers."""
    occupied: Array
    """Which places, by rows and columns, have a reading at any time of the whole grid."""

    @classmethod
    def of(cls, spans: Spans, timeline: Observations, occupied: Array) -> "Steps":
        """Those of all the spans of a grid's timeline, in order."""
        layout = timeline.cells.layout
        terms, entry = spans.terms(layout.sites.take(slice(1)))
        order = np.argsort(terms.step, kind="stable")
        steps, entry, length = terms.step[order], entry[order], terms.length[order]
        read = np.bincount(entry, length * np.isin(steps, layout.times.points[:, 0]))
        overall = spans.overall if isinstance(spans, Periods) else 1
        weight = length / np.bincount(entry, length)[entry]
        return cls(steps, entry, weight, length * (overall / read)[entry], occupied)

    def of_block(self, block: Block) -> "Steps":
        """Its entries are numbered from 0."""
        entries, *plane = block.index
        selected = slice(*np.searchsorted(self.entry, [entries.start, entries.stop]))
        entry = self.entry[selected] - entries.start
        weight, covers = self.weight[selected], self.covers[selected]
        return Steps(self.steps[selected], entry, weight, covers, self.occupied[tuple(plane)])


Task = tuple[Block, Steps | Windows | None]
"""A block, with what its means or its windows are over."""


def solve(job: Job, store: Store, task: tuple[int, Task]) -> tuple[bool, Remarks]:
    """Store a block's result. Say whether it was there already, and what its readings showed."""
    number, (block, steps) = task
    digest = _digest(job, block, steps)
    if not (done := store.holds(number, digest)):
        remarks = Remarks()
        if steps is None:
            columns = _cells(job, block, remarks)
        elif isinstance(steps, Windows):
            columns = running_columns(job, block, steps, remarks)
        else:
            columns = _sums(job, block, steps, remarks)
            columns = columns if job.summed else job.means(columns)
        shape = [each.stop - each.start for each in block.index]
        columns = {name: each.reshape(shape) for name, each in columns.items()}
        noticed = np.array(json.dumps(vars(remarks)))
        store.write(number, columns | {"digest": np.array(digest), "remarks": noticed})
    return done, Remarks(**json.loads(str(store.column(number, "remarks"))))


def _digest(job: Job, block: Block, steps: Steps | Windows | None) -> str:
    """A hash of everything that a block's result depends on."""
    whole = block.record
    rules = whole.transform, whole.se, whole.covariates, block.core
    line = whole.normals and whole.normals.line
    with np.printoptions(precision=17, threshold=sys.maxsize):
        digest = hashlib.blake2b(repr((__version__, job, rules, line, steps)).encode())
    names = [whole.cube.variable(at, "") for at in job.variables.values()]
    for record, _, _ in block.pieces():
        for values in (*record.contents(names), *map(record.normal, job.tables)):
            digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()


def _cells(job: Job, block: Block, remarks: Remarks) -> dict[str, Array]:
    shape = len(block.core[0]), len(block.sites)
    columns = blank_columns(job, block.record, shape)
    for record, wanted, piece in block.pieces():
        slab = record.slab()
        cells, time, site = wanted_cells(slab, wanted)
        if not cells.size:
            continue
        standard = record.standard().take((slab.layout.time[cells], slab.layout.site[cells]))
        band, relative = _band(job, record, slab, cells, standard, remarks)
        time = time + piece.start
        columns["reading"][time, site] = slab.readings[cells]
        if job.margin is not None:
            columns["well_past"][time, site] = ~band.widened(job.margin).holds(slab.values[cells])
        estimates = np.empty((len(job.described), len(ESTIMATES), len(cells)))
        for carried in job.carried:
            for label, some, whole in Solved(carried, slab, wanted).at_readings(cells):
                at, ends = (time[some], site[some]), band.take(some)
                edges = job.edges.under(carried.scales[label]).standardised(*standard.take(some))
                marginals = edges.cut(whole)
                columns[f"null_prob_{label}"][at] = marginals.between(ends.low, ends.high)
                if label in job.described:
                    found = describe(marginals, record.transform, standard.take(some))
                    estimates[job.described.index(label), :, some] = list(found.values())
        by_model = [dict(zip(ESTIMATES, each, strict=True)) for each in estimates]
        found = reported(by_model, job.least)
        if relative is not None:
            found |= relative.columns(found["estimate"]) | relative.levels.ends
        else:  # A picture needs the thresholds that differ by cell.
            found |= {side: record.transform.back(band.ends[side]) for side in job.variables}
        for name, values in found.items():
            columns[name][time, site] = values
    return columns


def _band(
    job: Job, record: Record, slab: Slab, cells: Array, standard: Standard, remarks: Remarks
) -> tuple[Band, Relative | None]:
    """The thresholds of these cells."""
    time, site = slab.layout.time[cells], slab.layout.site[cells]
    rows = threshold_rows(job, record, slab, cells, remarks)
    if job.percents is None:
        return resolve(job.sides, rows, record.transform, whole=False), None
    relative = Relative.of(
        job.sides,
        job.percents,
        record.normal(MEAN)[time, site],
        lambda percent: record.normal(percentile_name(percent, 1))[time, site],
        lambda side: resolve({side: job.sides[side]}, rows, whole=False).ends[side],
    )
    note_nil(relative.nil(record.transform), remarks)
    return relative.band(record.transform, standard), relative


def _sums(job: Job, block: Block, steps: Steps, remarks: Remarks) -> dict[str, Array]:
    """The sums that `means` needs, for each entry on the result's first axis and each site."""
    shape = block.index[0].stop - block.index[0].start, len(block.sites)
    names = [f"{name}_{label}" for label in job.labels for name in SUMS]
    names += [f"serial_var_{name}" for name in SERIAL] + ["normal"] * (job.percents is not None)
    sums = {name: np.zeros(shape) for name in (*OF_READINGS, *names)}
    clock, best = block.record.times.points[block.core[0], 0], job.described[0]
    occupied = steps.occupied.ravel()

    def add(values: dict[str, Array], suffix: str, step: Array, site: Array) -> None:
        kept = step >= 0
        position, weight = (steps.entry[step] * shape[1] + site)[kept], steps.weight[step[kept]]
        for name, each in values.items():
            weighted = each[kept] * weight ** weight_power(name)
            sums[name + suffix] += np.bincount(position, weighted, np.prod(shape)).reshape(shape)

    for record, wanted, piece in block.pieces():
        slab, transform = record.slab(), record.transform
        cells, time, site = wanted_cells(slab, wanted)
        if not cells.size:
            continue
        # Each step belongs to the piece that has the last time at or before it. `read` is that
        # time's position in the piece if the step falls on it, and otherwise -1.
        nearest = (np.searchsorted(clock, steps.steps, side="right") - 1).clip(0)
        here = np.flatnonzero((nearest >= piece.start) & (nearest < piece.stop))
        read = np.where(clock[nearest[here]] == steps.steps[here], nearest[here] - piece.start, -1)
        step_index = np.full(len(piece), -1)
        step_index[read[read >= 0]] = here[read >= 0]
        step_index, ones = step_index[time], np.ones(len(cells))
        sds = np.zeros((len(here), len(SERIAL), shape[1]))
        of_readings = slab.readings[cells], ones, ones, steps.covers[step_index]
        add(dict(zip(OF_READINGS, of_readings, strict=True)), "", step_index, site)
        # The gaps are the steps at which an occupied place has no reading.
        seen = np.zeros((len(piece) + 1, shape[1]), dtype=bool)
        seen[time, site] = True
        standard = Standard.none(len(here), len(slab.layout.sites))
        if record.normals is not None:
            standard = record.normals.standard(steps.steps[here])
            normal = record.normals.read(MEAN, steps.steps[here])[:, wanted[0]]
            step, place = np.nonzero(~np.isnan(normal) & occupied)
            add({"normal": normal[step, place]}, "", here[step], place)
        step, gap = np.nonzero(~seen[read] & occupied & ~np.isnan(standard.centre[:, wanted[0]]))
        at_readings = record.standard().take((slab.layout.time[cells], slab.layout.site[cells]))
        unread = step, wanted[0][gap]
        in_gaps, source = standard.take(unread), nearest[here] - piece.start + wanted[1].start
        targets = unread_cells(record, slab, steps.steps[here], source, unread, remarks)
        for carried in job.carried:
            solved = Solved(carried, slab, wanted)
            for label, some, marginals in solved.at_readings(cells):
                regression = carried.scales[label]
                noise = solved.noises[label][cells[some]] * (
                    regression.noise_scale**2 if regression else 1
                )
                found, sd = terms(marginals, transform, at_readings.take(some), noise)
                add(found, f"_{label}", step_index[some], site[some])
                if label == best and (used := step_index[some] >= 0).any():
                    sds[step_index[some][used] - here[0], 1, site[some][used]] = sd[used]
            if step.size:
                prior_mean = carried.design(slab, targets, source)
                for label, marginals in solved.between(targets, prior_mean):
                    found, sd = terms(marginals, transform, in_gaps, None)
                    add(found, f"_{label}", here[step], gap)
                    if label == best:
                        sds[step, :, gap] = sd[:, None]
        if here.size:  # Pieces are long, so their errors are taken as independent.
            correlation = job.of_best.serial_correlation(slab.layout, steps.steps[here])
            sds *= steps.weight[here, None, None]
            variances = serial_variance(sds, steps.entry[here], correlation, shape[0])
            for name, variance in zip(SERIAL, variances.swapaxes(0, 1), strict=True):
                sums[f"serial_var_{name}"] += variance
    sums |= {f"serial_sd_{name}": np.sqrt(sums[f"serial_var_{name}"]) for name in SERIAL}
    short = sums[f"cells_{best}"] < 1 - steps.weight[steps.weight > 0].min() / 2
    if lost := int(np.sum(short & enough(sums["coverage"]))):
        thin = ", or too little base at some time of year" * (job.percents is not None)
        remarks.warn(
            f"{lost:,} [mean|means] of a place [is|are] left out, as it has no reading for a long "
            f"spell{thin}.",
            lost,
        )
    return {name: each * ~short for name, each in sums.items()} | {"coverage": sums["coverage"]}
