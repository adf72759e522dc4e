"""What `fit` returns for a grid that is taken block by block."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from fieldfdr.api.fitted import Fit
from fieldfdr.api.grid_input import check_fits_table, needs_table
from fieldfdr.api.result import Result
from fieldfdr.api.saving import Contents, as_saved
from fieldfdr.decision.conditioned import Conditioned
from fieldfdr.decision.question import Question
from fieldfdr.gridded.findings import GridHypotheses, find_on_grid, hypotheses_on_grid
from fieldfdr.gridded.fitting import GridModels
from fieldfdr.gridded.store import resumable
from fieldfdr.present.bars import showing_progress


class GridFit(Fit):
    """A grid's fit. A question that blocks cannot answer has the grid fitted again as a table, if
    it is small enough."""

    def __init__(
        self,
        models: GridModels,
        flags: str,
        fit_table: Callable[[], Fit],
        hypotheses: GridHypotheses | None = None,
        conditioned: Conditioned | None = None,
    ) -> None:
        """A saved fit gives the `conditioned` models that its ensemble came from."""
        grid, fitted, ensemble = models.grid, models.summary(), conditioned or models.ensemble
        super().__init__(grid.sample, ensemble, models.workers, flags, summary=fitted)
        self._models, self._fitted, self._fit_table = models, fitted, fit_table
        self._grid_hypotheses = hypotheses

    @cached_property
    def _table_fit(self) -> Fit:
        return self._fit_table()

    def _contents(self) -> Contents:
        grid = self._models.grid
        saved = as_saved(grid.sample, self._conditioned.frozen, grid)
        return Contents([saved], None, self._inputs + grid.opened.paths)

    def _as_table(self, what: str) -> Fit:
        check_fits_table(what, self._models.grid.size)
        return self._table_fit

    def _detect(self, question: Question) -> Result:
        if what := needs_table(question):
            return self._as_table(what)._detect(question)
        hypotheses = self._grid_hypotheses
        if hypotheses is None or hypotheses.question is not question:
            hypotheses = hypotheses_on_grid(self._models.grid, question)
        with resumable(), showing_progress(), self._workers.here():
            findings = find_on_grid(hypotheses, self._models, self._fitted)
        return Result(
            self._signed(replace(findings, inputs=findings.inputs + self._inputs)),
            self._summary["warnings"],
        )
