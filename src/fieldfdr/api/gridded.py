"""What `fit` returns for a grid that is taken block by block."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from fieldfdr.api.fitted import Fit
from fieldfdr.api.grid_input import check_fits_table, needs_table
from fieldfdr.api.mappings import question_for
from fieldfdr.api.result import Result
from fieldfdr.api.saving import Contents, as_saved
from fieldfdr.api.tabular import TableFit
from fieldfdr.decision.conditioned import Conditioned
from fieldfdr.decision.question import Question
from fieldfdr.gridded.findings import GridHypotheses, find_on_grid, hypotheses_on_grid
from fieldfdr.gridded.fitting import GridModels
from fieldfdr.gridded.grid import Grid
from fieldfdr.gridded.store import resumable
from fieldfdr.parallel import Workers
from fieldfdr.present.bars import showing_progress


class GridFit(Fit):
    """A grid's fit. A question that blocks cannot answer has the grid fitted again as a table, if
    it is small enough."""

    def __init__(
        self,
        grid: Grid,
        conditioned: Conditioned,
        workers: Workers,
        flags: str,
        fit_table: Callable[[], TableFit],
        hypotheses: GridHypotheses | None = None,
    ) -> None:
        """The models are `conditioned` on the grid's sample. `hypotheses` are as in `TableFit`."""
        super().__init__(workers, flags)
        grid = replace(grid, sample=conditioned.observations)
        self._models = GridModels(grid, conditioned.whole(workers), workers)
        self._conditioned, self._fit_table, self._hypotheses = conditioned, fit_table, hypotheses
        self._fitted = self._models.summary()

    @cached_property
    def _table_fit(self) -> TableFit:
        return self._fit_table()

    def _summarise(self) -> dict[str, Any]:
        return self._fitted

    def _contents(self) -> Contents:
        grid = self._models.grid
        saved = as_saved(grid.sample, self._conditioned.frozen, grid)
        return Contents([saved], None, self._inputs + grid.opened.paths)

    def _as_table(self, what: str) -> TableFit:
        check_fits_table(what, self._models.grid.size)
        return self._table_fit

    def _detect(self, question: Question) -> Result:
        question = question_for(question, str(self._conditioned.observations.roles.value))
        if what := needs_table(question):
            return self._as_table(what)._detect(question)
        hypotheses = self._hypotheses
        if hypotheses is None or hypotheses.question is not question:
            hypotheses = hypotheses_on_grid(self._models.grid, question)
        with resumable(), showing_progress(), self._workers.here():
            findings = find_on_grid(hypotheses, self._models, self._fitted)
        findings = replace(findings, inputs=findings.inputs + self._inputs)
        return Result(self._signed(findings), self._summary["warnings"])
