"""The fit of one variable whose readings are held as a table."""

from typing import Any

from fieldfdr.api import draws
from fieldfdr.api.fitted import Fit
from fieldfdr.api.mappings import question_for
from fieldfdr.api.output import log_warnings
from fieldfdr.api.preparation import Prepared
from fieldfdr.api.result import Calibration, Comparison, Result
from fieldfdr.api.saving import Contents, as_saved
from fieldfdr.decision.analysis import Analysis, hypotheses_for
from fieldfdr.decision.conditioned import Conditioned
from fieldfdr.decision.hypothesis import Hypotheses
from fieldfdr.decision.question import Question
from fieldfdr.decision.summary import summarise_fit, with_remarks
from fieldfdr.errors import InputError
from fieldfdr.observations.since import cells_since
from fieldfdr.observations.targets import Where
from fieldfdr.parallel import Workers
from fieldfdr.predictive.draws import ValueDraws
from fieldfdr.predictive.ensemble import Ensemble, fit_ensemble
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.present.bars import showing_progress
from fieldfdr.sensitivity.calibration import calibrate
from fieldfdr.sensitivity.contrast import contrast


def fit_models(prepared: Prepared, workers: Workers) -> Conditioned:
    observations, named, settings = prepared
    with showing_progress():
        ensemble = fit_ensemble(observations.readings, named, settings, workers)
    return Conditioned(observations, ensemble)


class TableFit(Fit):
    def __init__(
        self,
        conditioned: Conditioned,
        workers: Workers,
        flags: str,
        hypotheses: Hypotheses | None = None,
    ) -> None:
        """`hypotheses` are those of a question that was checked before the fit, kept for reuse."""
        super().__init__(workers, flags)
        self._conditioned, self._observations = conditioned, conditioned.observations
        self._predictions, self._hypotheses = Predictions(workers), hypotheses

    @property
    def _ensemble(self) -> Ensemble:
        return self._conditioned.whole(self._workers)

    def _summarise(self) -> dict[str, Any]:
        return summarise_fit(*self._conditioned.cheapest(self._workers))

    def _contents(self) -> Contents:
        saved = as_saved(self._observations, self._conditioned.frozen)
        return Contents([saved], None, self._inputs + self._observations.cells.table.paths)

    def _as_table(self, what: str) -> "TableFit":
        return self

    def _detect(self, question: Question) -> Result:
        analysis = self._analyse(question)
        return Result(self._signed(analysis.findings()), self._summary["warnings"], analysis)

    def _compare(self, question: Question) -> Comparison:
        analysis = self._analyse(question)
        with showing_progress(), self._workers.here():
            models = contrast(analysis)
        findings = self._signed(models.analysis.findings(), **models.summary)
        return Comparison(findings, self._summary["warnings"], analysis, models)

    def _calibrate(self, question: Question) -> Calibration:
        analysis = self._analyse(question)
        with showing_progress():
            rates, remarks = calibrate(analysis, self._observations, self._workers)
        findings = analysis.findings()
        findings = self._signed(findings, **with_remarks(findings.about, remarks), rates=rates)
        return Calibration(findings, self._summary["warnings"], analysis)

    def _draws(self, count: int, where: Where) -> Any:
        observations, best = self._observations.afresh(), self._ensemble.best
        cells = cells_since(observations, where.cells(observations), where.since)
        if reason := best.variant.model.cannot_reach(cells.layout):
            raise InputError(f"Model {best.label!r} {reason}. Fit --model spatial or temporal.")
        draws.check_room(count, cells)
        log_warnings(cells.table.remarks.warnings, known=self._summary["warnings"])
        with self._workers.here():
            drawn = ValueDraws(
                best, cells.layout, cells.design, self._ensemble.settings.seed, count
            )
            return draws.by_row(drawn.batches(), count, cells, observations)

    def _analyse(self, question: Question) -> Analysis:
        question = question_for(question, str(self._observations.roles.value))
        hypotheses = self._hypotheses
        with showing_progress():
            if hypotheses is None or hypotheses.question is not question:
                hypotheses = hypotheses_for(self._observations, question)
            # Simulation fits the whole record again, so it needs all of it.
            if question.where.since is None or question.command == "calibrate":
                return Analysis.of(hypotheses, self._ensemble, self._predictions)
            first = hypotheses.field[0].times.points[:, 0].min()
            observations, ensemble = self._conditioned.since(first, self._workers)
            if observations is not self._observations:
                hypotheses = hypotheses_for(observations, question)
            return Analysis.of(hypotheses, ensemble, self._predictions)
