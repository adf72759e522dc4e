"""One block's task: each model's null probabilities, of cells or of means, and the estimates."""

import hashlib
import json
import sys
from dataclasses import dataclass

import numpy as np

from fieldfdr import __version__
from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.decision.hypothesis import describe
from fieldfdr.decision.question import Band, on_scale
from fieldfdr.errors import InputError
from fieldfdr.gridded.blocks import Block
from fieldfdr.gridded.carried import Carried, Solved, Wanted
from fieldfdr.gridded.record import Record, Slab
from fieldfdr.gridded.store import Store
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.io.remarks import Remarks
from fieldfdr.predictive.marginals import Marginals

ESTIMATES = ("estimate", "estimate_sd", "lower", "upper")
SUMS = ("mean", "noise", "doubt", "cells")
"""Over the cells of a mean: their true values' means; a bound on the variance of those that were
read; the sds of the others; and their number."""


@dataclass(frozen=True, eq=False)
class Steps:
    """What a block's means are over: steps on the clock, read or not, and the entry of each."""

    steps: Array
    entry: Array


@dataclass(frozen=True, eq=False)
class Job:
    carried: list[Carried]
    best: str
    sides: dict[str, float | str]
    summed: bool
    """Whether a block's result is sums, for zones to be made of."""

    @property
    def labels(self) -> list[str]:
        return [label for each in self.carried for label in each.spreads]


def solve(job: Job, store: Store, task: tuple[int, Block, Steps | None]) -> tuple[bool, Remarks]:
    """Whether it had been done already, and what was noticed in its readings."""
    number, block, steps = task
    digest = _digest(job, block, steps)
    if not (done := store.holds(number, digest)):
        remarks = Remarks()
        if steps is None:
            columns = _cells(job, block, remarks)
        else:
            columns = _sums(job, block, steps, remarks)
            columns = columns if job.summed else means(job, columns)
        shape = [each.stop - each.start for each in block.index]
        columns = {name: each.reshape(shape) for name, each in columns.items()}
        count = columns["n_readings"] if steps else ~np.isnan(columns["reading"])
        said = {
            "readings": np.array(count.sum()),
            "digest": np.array(digest),
            "remarks": np.array(json.dumps(vars(remarks))),
        }
        store.write(number, columns | said)
    return done, Remarks(**json.loads(str(store.read(number, ["remarks"])["remarks"])))


def _digest(job: Job, block: Block, steps: Steps | None) -> str:
    """Of all that a block's result depends on."""
    own = block.record
    rules = own.transform, own.se, own.covariates, block.core
    with np.printoptions(precision=17, threshold=sys.maxsize):
        digest = hashlib.blake2b(repr((__version__, job, rules, steps)).encode())
    names = [own.cube.variable(each, "") for each in job.sides.values() if isinstance(each, str)]
    for record, _, _ in block.pieces():
        for values in record.contents(names):
            digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()


def _wanted(slab: Slab, wanted: Wanted) -> tuple[Array, Array, Array]:
    """The cells that have readings; and the time and the site of each, among the wanted."""
    layout, (sites, times) = slab.layout, wanted
    position = np.full(len(layout.sites), -1)
    position[sites] = np.arange(len(sites))
    cells = np.arange(*np.searchsorted(layout.time, [times.start, times.stop]))
    cells = cells[position[layout.site[cells]] >= 0]
    return cells, layout.time[cells] - times.start, position[layout.site[cells]]


def _cells(job: Job, block: Block, remarks: Remarks) -> dict[str, Array]:
    shape = len(block.core[0]), len(block.sites)
    columns = _blank(job, block.record, shape)
    for record, wanted, own in block.pieces():
        slab = record.slab()
        cells, time, site = _wanted(slab, wanted)
        if not cells.size:
            continue
        band, time = _band(job, record, slab, cells, remarks), time + own.start
        columns["reading"][time, site] = slab.readings[cells]
        columns["margin"][time, site] = _margin(band, slab.values[cells])
        for carried in job.carried:
            for label, some, marginals in Solved(carried, slab, wanted).at_readings(cells):
                at, ends = (time[some], site[some]), band.take(some)
                columns[f"null_prob_{label}"][at] = marginals.between(ends.low, ends.high)
                if label == job.best:
                    for name, values in describe(marginals, record.transform).items():
                        columns[name][at] = values
    return columns


def _blank(job: Job, record: Record, shape: tuple[int, int]) -> dict[str, Array]:
    kind = np.result_type(record.cube.first[record.cube.key].dtype, np.float32)
    single = ["margin", *(f"null_prob_{label}" for label in job.labels)]
    return {name: np.full(shape, np.nan, kind) for name in ("reading", *ESTIMATES)} | {
        name: np.full(shape, np.nan, np.float32) for name in single
    }


def _margin(band: Band, values: Array) -> Array:
    """How far past the threshold each reading is."""
    under = -np.inf if band.low is None else band.low - values
    return np.maximum(under, -np.inf if band.high is None else values - band.high)


def _band(job: Job, record: Record, slab: Slab, cells: Array, remarks: Remarks) -> Band:
    ends, scale, layout = {}, record.transform, slab.layout
    for side, at in job.sides.items():
        given = np.asarray(at)
        if isinstance(at, str):
            given = record.numbers(name := record.cube.variable(at, side))
            record.refuse(name, scale.outside(given), f"not {scale.domain}", "Correct it.")
            given = given[layout.time[cells], layout.site[cells]]
        ends[side] = on_scale(side, np.broadcast_to(scale.forward(given), len(cells)), scale)
    if len(ends) == 2 and (crossed := np.flatnonzero(ends["below"] >= ends["above"])).size:
        below, above = (scale.back(each[crossed[0]]) for each in ends.values())
        raise InputError(
            f"Discoveries lie outside the band, but in some cells below ({below:g}) is not less "
            f"than above ({above:g}). Swap them, or give only one."
        )
    return Band(ends.get("below"), ends.get("above"))


def _sums(job: Job, block: Block, steps: Steps, remarks: Remarks) -> dict[str, Array]:
    """For each entry and site. A posterior covariance is at most that of the noise, which bounds
    the variance of a sum across any tiles. The errors of unread cells are taken to add up."""
    shape = block.index[0].stop - block.index[0].start, len(block.sites)
    names = [f"{name}_{label}" for label in job.labels for name in SUMS]
    sums = {name: np.zeros(shape) for name in ("reading", "n_readings", *names)}
    clock = block.record.times.points[block.core[0], 0]

    def add(name: str, entry: Array, site: Array, values: Array | None = None) -> None:
        kept = entry >= 0
        own = None if values is None else values[kept]
        sums[name] += np.bincount((entry * shape[1] + site)[kept], own, np.prod(shape)).reshape(
            shape
        )

    for record, wanted, own in block.pieces():
        slab, back = record.slab(), record.transform.back
        cells, time, site = _wanted(slab, wanted)
        if not cells.size:
            continue
        nearest = (np.searchsorted(clock, steps.steps, side="right") - 1).clip(0)
        here = np.flatnonzero((nearest >= own.start) & (nearest < own.stop))
        read = np.where(clock[nearest[here]] == steps.steps[here], nearest[here] - own.start, -1)
        entry = np.full(len(own), -1)
        entry[read[read >= 0]] = steps.entry[here[read >= 0]]
        entry = entry[time]
        add("reading", entry, site, slab.readings[cells])
        add("n_readings", entry, site)
        seen = np.zeros((len(own) + 1, shape[1]), dtype=bool)
        seen[time, site] = True
        step, gap = np.nonzero(~seen[read] & seen.any(axis=0))
        source = np.where(read < 0, nearest[here] - own.start, read) + wanted[1].start
        ids = np.where(read < 0, -1 - np.arange(len(here)), slab.layout.times.ids[source])
        times = Axis(steps.steps[here, None], ids)
        targets = Layout(slab.layout.sites, times, wanted[0][gap], step)
        for carried in job.carried:
            solved = Solved(carried, slab, wanted)
            for label, some, marginals in solved.at_readings(cells):
                mean, sd = marginals.moments(back if record.transform.name else None)
                spread, variance = carried.spreads[label], marginals.mixture.moments()[1] ** 2
                noise = solved.noise[cells[some]] * (spread.noise_scale**2 if spread else 1)
                bound = sd**2 * np.maximum(noise / variance.clip(1e-300), 1)
                for name, values in (("mean", mean), ("noise", bound), ("cells", None)):
                    add(f"{name}_{label}", entry[some], site[some], values)
            if step.size:
                usual = carried.mean(slab, targets, source)
                for label, marginals in solved.between(targets, usual):
                    mean, sd = marginals.moments(back if record.transform.name else None)
                    for name, values in (("mean", mean), ("doubt", sd), ("cells", None)):
                        add(f"{name}_{label}", steps.entry[here][step], gap, values)
    short = sums[f"cells_{job.best}"] < np.bincount(steps.entry)[:, None]
    if lost := int(np.sum(short & (sums["n_readings"] > 0))):
        remarks.warn(
            f"{lost:,} means of a place are left out, as it has no reading for a long spell."
        )
    return {name: each * ~short for name, each in sums.items()}


def means(job: Job, sums: dict[str, Array]) -> dict[str, Array]:
    """The columns of a result from sums. A mean over no reading is not tested."""
    count = sums["n_readings"].ravel()
    tested, (low, high) = np.where(count > 0, 1.0, np.nan), map(job.sides.get, ("below", "above"))
    columns = {"n_readings": count, "reading": sums["reading"].ravel() * tested / count.clip(1)}
    for label in job.labels:
        total, noise, doubt, cells = (sums[f"{name}_{label}"].ravel() for name in SUMS)
        cells = np.where(count > 0, cells, 1)
        mixture = Mixture(np.ones(1), [total / cells], [(np.sqrt(noise) + doubt) / cells])
        chances = mixture.between(*(None if at is None else np.asarray(at) for at in (low, high)))
        columns[f"null_prob_{label}"] = (chances * tested).astype(np.float32)
        if label == job.best:
            found = *mixture.moments(), *map(Marginals(mixture).quantile, INTERVAL)
            columns |= {name: each * tested for name, each in zip(ESTIMATES, found, strict=True)}
    return columns
