"""A large grid with the models that were fitted on its sample, and the blocks' work under way."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fieldfdr.decision.summary import summarise_fit
from fieldfdr.gridded import blocks
from fieldfdr.gridded.base_years import add_percentiles
from fieldfdr.gridded.carried import Carried
from fieldfdr.gridded.grid import Grid
from fieldfdr.gridded.job import Job
from fieldfdr.gridded.means import SUMS
from fieldfdr.gridded.running import Windows
from fieldfdr.gridded.solving import Steps, Task, solve
from fieldfdr.gridded.store import Store
from fieldfdr.gridded.survey import Survey
from fieldfdr.inference.accuracy import LARGE
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.running import Runs
from fieldfdr.observations.spans import Spans
from fieldfdr.parallel import Workers, threaded
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.progress import foretell
from fieldfdr.solvers.protocol import Cost
from fieldfdr.solvers.tiles import Tiles
from fieldfdr.solvers.tiling import Overlap

PROBE = (36, 60)
"""The times and the side of the part on which the overlap is chosen and checked."""
SECONDS = (2e-6, 2.5e-6)
"""The estimated cost of a cell, for each Gaussian fit and for each model."""
COMMON_BYTES = 48
"""About what an entry of the result takes on disk, apart from its normals and its models."""


@dataclass(frozen=True, eq=False)
class GridModels:
    grid: Grid
    ensemble: Ensemble
    workers: Workers

    @cached_property
    def carried(self) -> list[Carried]:
        record, middle = self.grid.record, [each[len(each) // 2] for each in self.grid.fullest]
        window = []
        for size, centre, length in zip(
            record.cube.shape, [len(record.times) // 2, *middle], (*PROBE, PROBE[1]), strict=True
        ):
            start = int(np.clip(centre - length // 2, 0, max(size - length, 0)))
            window.append(range(start, min(start + length, size)))
        slab, found = record.window(*window).slab(), Carried.all_of(self.ensemble.plausible)
        if not slab.values.size:  # it has readings at other times, for they are in the sample
            slab = record.window(range(len(record.times)), *self.grid.fullest).slab()
        with self.workers.here():
            return threaded(lambda each: each.tried_on(slab), found, seconds=len(found))

    @property
    def overlap(self) -> Overlap:
        widest = np.max([each.overlap or (0, 0) for each in self.carried], axis=0)
        return Overlap(*widest.tolist())

    def summary(self) -> dict[str, Any]:
        """That of the sample's fit, as it applies to the whole."""
        grid, errors = self.grid, {k: each.error for each in self.carried for k in each.scales}
        summary, times = summarise_fit(grid.sample, self.ensemble), len(grid.record.times)
        summary["data"], sampled = grid.described(), len(grid.sample.readings.values)
        in_time = f" and {self.overlap.times} times" * (times > 1)
        method = (
            f"The models were fitted and checked on a sample of {sampled:,} cells from all over "
            "the grid. Each plausible one was then solved everywhere, on tiles that overlap by up "
            f"to {self.overlap.neighbours} neighbours{in_time}."
        )
        summary |= vars(grid.remarks(Remarks([method, *summary["notes"]], summary["warnings"])))
        for model in summary["models"]:
            if (error := errors.get(model["name"])) is not None:
                model["solver"] = "tiles"
                model["inference"] |= {"approximation_error": error}
        if (worst := max(errors.values())) > LARGE:
            summary["warnings"].append(
                f"The field is so smooth, for its noise, that even the widest overlap leaves a "
                f"borderline probability off by {worst:.3f}. That costs power, as each tile leaves "
                "out readings that would help. Average the grid to coarser cells first."
            )
        return summary

    def blocks(
        self,
        spans: Spans | None,
        runs: Runs | None,
        first: int = 0,
        like: Sequence[tuple[slice, ...]] = (),
    ) -> list[Task]:
        """With `spans`, a block's first axis is of those, and it has the steps of their means.
        Times before the `first` that is asked about serve only as overlap."""
        if spans is None:
            clock = self.grid.whole.times.points[:, 0]
            windows, ends = Windows.of(runs) if runs else None, np.arange(first, len(clock) + 1)
            reach = windows.reach(clock) if windows else 0
            overlap = Overlap(self.overlap.neighbours, self.overlap.times + reach)
            return [
                (replace(each, reach=reach), windows and windows.during(clock[ends[each.index[0]]]))
                for each in blocks.cut(self.grid.whole, overlap, ends, like)
            ]
        grid, record = self.grid, self.grid.record
        occupied = grid.census.is_occupied(record.cube.shape[2])
        whole = Steps.of(spans, grid.timeline or grid.sample, occupied)
        firsts = whole.steps[np.searchsorted(whole.entry, np.arange(len(spans)))]
        clock = record.times.points[:, 0]
        ends = np.append(np.searchsorted(clock, firsts), len(clock))
        ends[0] *= first > 0
        return [
            (each, whole.of_block(each)) for each in blocks.cut(record, self.overlap, ends, like)
        ]

    def _seconds(self) -> float:
        """Where the sample has gaps or a mask, few tiles are alike, and each costs its own."""
        sample, problem, solving = self.grid.sample, self.ensemble.best.plain.problem, SECONDS[0]
        cost = Tiles.cost(
            problem.readings.layout,
            problem.model.covariance(problem.start, problem.readings.layout),
            problem.pattern,
        )
        if isinstance(cost, Cost) and (sample.cells.cell.min() < 0 or np.ptp(problem.pattern)):
            solving = cost.posterior / len(sample.cells.cell)
        each = solving * len(self.carried) + SECONDS[1] * len(self.ensemble.plausible)
        return self.grid.size * each

    def solve(self, job: Job, tasks: list[Task], remarks: Remarks) -> Store:
        """Every block, into a folder that lasts for as long as what is returned."""
        grid, cube = self.grid, self.grid.whole.cube
        names = [cube.variable(at, side) for side, at in job.variables.items()]
        add_percentiles(grid.whole, list((job.percents or {}).values()), job.window, self.workers)
        codes = (
            Survey(grid.opened.name, remarks, self.workers).with_variables(grid.whole, names).codes
        )
        tasks = [(replace(b, record=replace(b.record, codes=codes)), steps) for b, steps in tasks]
        entries = np.prod([each.stop for each in tasks[-1][0].index], dtype=float)
        # A model stores its sums in double precision, or else one probability in single.
        per_model = 8 * len(SUMS) if job.summed else 4
        size = entries * (COMMON_BYTES + 8 * len(job.tables) + per_model * len(job.labels))
        foretell(self._seconds(), self.workers.count())
        store = Store.claim(_name(grid, job, tasks), grid.destination, size)
        work = partial(solve, job, store)
        done = self.workers.map(work, list(enumerate(tasks)), "Solving blocks", blocks.step())
        if resumed := sum(was for was, _ in done):
            remarks.note(f"An interrupted run had solved {resumed:,} of the {len(done):,} blocks.")
        _gather_remarks([each for _, each in done], remarks)
        return store


def _name(grid: Grid, job: Job, tasks: list[Task]) -> str:
    """The same for the same question of the same files. Each block checks the rest itself."""
    text = repr((grid.opened.paths, grid.record.cube.key, job.sides, tasks[-1][0].index))
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


def _gather_remarks(of_blocks: Sequence[Remarks], remarks: Remarks) -> None:
    """Add the blocks' notes, and one warning for all theirs that differ only in their numbers."""
    if len(of_blocks) == 1:
        return remarks.extend(of_blocks[0])
    alike: dict[str, dict[int, str]] = {}
    for number, each in enumerate(of_blocks):
        remarks.extend(Remarks(each.notes))
        for text in each.warnings:
            alike.setdefault(re.sub(r"[\d.,]+", "", text), {}).setdefault(number, text)
    for first, *others in (list(each.values()) for each in alike.values()):
        where = f"In {1 + len(others):,} of the {len(of_blocks):,} blocks"
        remarks.warn(f"{where}, as in the first: {first}" if others else f"{where}: {first}")
