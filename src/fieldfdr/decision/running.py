"""Hypotheses about the mean of each cell's last steps, or about a spell of such means."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.decision.derived import Derived, Found
from fieldfdr.decision.detection_limits import out_of_sight, too_coarse
from fieldfdr.decision.question import Band, Question
from fieldfdr.decision.relative import Relative, percents
from fieldfdr.decision.running_bounds import (
    BOUNDED_RUNS,
    SD,
    TERMS,
    BoundedWindows,
    cell_terms,
    noise_ratio,
)
from fieldfdr.decision.thresholds import on_scale, resolve, resolve_numbers
from fieldfdr.errors import InputError
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.running import Runs, note_early
from fieldfdr.plan import draws_for_means, draws_runs
from fieldfdr.predictive.edges import Edges
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.progress import track
from fieldfdr.solvers.choice import memory_limit

BYTES_A_DRAW, BYTES_A_STEP = 9, 60
"""What a hypothesis takes for each draw that is kept, and for each step of its window or spell."""


@dataclass(frozen=True, eq=False)
class RunningHypotheses(Derived):
    """The figures are the windows' means. `band` is of the window that ends in each cell, and
    `each_window` is of them all. Both are in the data's units."""

    runs: Runs
    each_window: Band

    @classmethod
    def of(
        cls, question: Question, observations: Observations, targets: Cells
    ) -> "RunningHypotheses":
        _check_room(question, len(targets.layout))
        runs, sides = Runs.of(observations, targets, question.running), question.sides
        note_early(question.running, int(np.sum(~runs.whole)), targets.table.remarks)
        asked = percents(sides, targets.table, observations.normals is not None)

        def column(side: str) -> Array:
            name, read = str(sides[side]), observations.cells
            given, earlier = resolve({side: name}, targets).ends[side], None
            if targets is not read and read.table.find(name):
                quietly = replace(read, table=replace(read.table, remarks=Remarks()))
                earlier = resolve({side: name}, quietly, whole=False).ends[side]
            return runs.weights @ runs.filled(name, given, earlier)

        latest, relative = runs.members[0], None
        if observations.normals is None:
            resolve(sides, targets, observations.transform)  # This only checks the thresholds.
            numbers = resolve_numbers(sides, len(runs.ends)).ends
            levels = Band.of(
                {side: column(side) for side in sides if side not in numbers} | numbers
            )
        else:
            relative = Relative.of(
                sides,
                asked,
                runs.weights @ observations.normal(runs.layout),
                lambda at: observations.percentile(runs.ends, at, question.running.lengths[0]),
                column,
            )
            levels = relative.levels
        each_window = levels.allowing_rounding(
            np.diff(runs.weights.indptr), relative.normal if relative else 0.0
        )
        if relative is not None:
            each_window = relative.reachable(each_window, observations.transform)
        return cls(
            question,
            observations,
            targets,
            (runs.layout, runs.design()),
            replace(targets),  # A copy is never taken for the readings' own cells.
            levels.take(latest),
            runs,
            each_window,
            relative=relative and relative.take(latest),
        )

    @cached_property
    def members(self) -> Array:
        return self.runs.members

    @cached_property
    def tested(self) -> Array:
        return self.runs.whole & ~self.each_window.blank[self.members].any(axis=0)

    @property
    def limits(self) -> Band:
        return self.each_window

    @cached_property
    def sums(self) -> csr_array | None:
        return self.runs.weights[self.members[0]] if len(self.members) == 1 else None

    def of_values(self, values: Array) -> Array:
        return (self.runs.weights @ self.in_units(values).T).T

    def over_cells(self, per_cell: Array) -> Array:
        return (self.runs.weights @ per_cell)[self.members].sum(axis=0)

    def found(
        self, ensemble: Ensemble, predictions: Predictions
    ) -> Iterator[tuple[Predictive, Found]]:
        if self.question.rule.control != "fdr" or draws_runs(len(self.runs.layout)):
            yield from super().found(ensemble, predictions)
            return
        self.targets.table.remarks.note(BOUNDED_RUNS)
        edges = self.edges(ensemble)
        for model in track(ensemble.plausible, "Predicting", len(ensemble.plausible)):
            yield model, self._bounded(model, predictions, edges.under(model.scale))

    def _bounded(self, model: Predictive, predictions: Predictions, edges: Edges) -> Found:
        (layout, design), weights = self.field, self.runs.weights
        used = np.unique(weights.indices)
        source = model.readings.layout.find(layout)
        ratio = np.where(source >= 0, noise_ratio(model.posterior, source), np.nan)
        terms, kinds = np.zeros((len(layout), TERMS)), np.full(len(layout), np.nan)
        for _, some, marginals in predictions.parts([model], layout.take(used), design[used]):
            cells = used[some]
            marginals, standard = edges.take(cells).cut(marginals), self._standard.take(cells)
            terms[cells] = cell_terms(marginals, self.transform, standard, ratio[cells])
            if marginals.by_site is not None:
                kinds[cells] = marginals.by_site
        variances = terms[:, SD] ** 2
        parts = {kind: variances * (kinds == kind) for kind in (False, True) if kind in kinds}
        chances = BoundedWindows.of(weights, terms).chances(self.each_window, self.members)
        return Found(chances, self.shares(variances, parts))

    def of_readings(self) -> Array:
        return self.runs.mean_of_readings(self.observations.observed())

    def unclearable(self) -> Array:
        """A window cannot be cleared if each of its readings is a detection limit that is too
        coarse, or if no reading could have shown a value on the clear side of its threshold. One
        clear window clears a spell."""
        observations, runs = self.observations, self.runs
        readings, summed = observations.readings, runs.weights.tocoo()
        source = readings.layout.find(runs.layout)[summed.col]
        standard = self._standard.take(summed.col)
        with np.errstate(all="ignore"):
            ends = {
                side: standard.forward(on_scale(side, end[summed.row], self.transform))
                for side, end in self.each_window.ends.items()
            }
        band = Band.of(ends)
        coarse, unseen = too_coarse(band, readings, source), out_of_sight(band, readings)
        any_coarse, any_fine, any_unseen = (
            np.bincount(summed.row, each) > 0 for each in (coarse, (source >= 0) & ~coarse, unseen)
        )
        return np.logical_and.reduce(((any_coarse & ~any_fine) | any_unseen)[self.members])


def _check_room(question: Question, size: int) -> None:
    drawn = question.rule.control != "fdr" or draws_runs(size)
    each = BYTES_A_DRAW * draws_for_means(size) * drawn + BYTES_A_STEP * question.running.reach
    if size * each > memory_limit():
        raise InputError(
            f"{question.running.flags} takes {size * each / 1e9:,.1f} GB of memory for {size:,} "
            "cells. Keep part of the places with --where, or the latest times with --since."
        )
