"""What `fit` returns."""

from typing import Any

import numpy as np

from fieldfdr.api import draws as arranged
from fieldfdr.api.command import flags_for
from fieldfdr.api.output import Printable, log_warnings, reworded
from fieldfdr.api.result import Calibration, Comparison, Result
from fieldfdr.decision.findings import Findings, find
from fieldfdr.decision.question import Question, Threshold
from fieldfdr.decision.rules import Rule
from fieldfdr.decision.summary import summarise, summarise_fit
from fieldfdr.errors import InputError, check_count
from fieldfdr.observations.groups import Grouping
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.targets import Where
from fieldfdr.parallel import Workers
from fieldfdr.predictive.draws import value_draws
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.present import fit_text
from fieldfdr.present.bars import showing_progress
from fieldfdr.sensitivity.calibration import calibrate
from fieldfdr.sensitivity.contrast import contrast


class Fit(Printable):
    """Fitted models, made by `fit`, which can answer many questions without being fitted again."""

    def __init__(
        self, observations: Observations, ensemble: Ensemble, workers: Workers, flags: str
    ) -> None:
        self._observations, self._ensemble = observations, ensemble
        self._workers, self._flags = workers, flags
        self._predictions = Predictions(workers)
        self._summary = reworded(summarise_fit(observations, ensemble))
        log_warnings(self._summary["warnings"])

    def _text(self, verbose: bool) -> str:
        return fit_text.describe_fit(self._summary)

    def detect(
        self,
        *,
        below: Threshold = None,
        above: Threshold = None,
        alpha: float = 0.05,
        max_null: float = 0.5,
        control: str = "fdr",
        tolerance: float = 0.1,
        at: Any = None,
        grid: int | None = None,
        boundary: Any = None,
        test_missing: bool = False,
        period: str | None = None,
        zones: Any = None,
        share: float | None = None,
    ) -> Result:
        """Find the cells whose true value is past a threshold.

        Parameters
        ----------
        below, above, alpha, max_null, control, tolerance
            The question and its error rate, as in `fieldfdr.detect`.
        at, grid, boundary, test_missing, period, zones, share
            What is tested, as in `fieldfdr.detect`.

        Returns
        -------
        Result

        Raises
        ------
        InputError
            If the data cannot answer the question.

        Examples
        --------
        >>> import fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> fit = ff.fit(noon, "rh", model="spatial")
        >>> len(fit.detect(above=80).table) == len(noon)
        True
        """
        rule, where = (
            Rule(alpha, max_null, control, tolerance),
            Where(at, grid, boundary, test_missing),
        )
        return self._detect(Question(below, above, rule, where, Grouping(period, zones, share)))

    def compare(
        self,
        *,
        below: Threshold = None,
        above: Threshold = None,
        alpha: float = 0.05,
        max_null: float = 0.5,
    ) -> Comparison:
        """Does the choice of covariance matter for this question?

        Sets the fitted models, and the one that ignores dependence, against each other: their
        KL divergence, their discoveries, and the false discovery rate of each if another is true.

        Parameters
        ----------
        below, above, alpha, max_null
            As in `fieldfdr.detect`.

        Returns
        -------
        Comparison

        Raises
        ------
        InputError
            If the readings have no noise, so that no covariance matters at them.

        References
        ----------
        Liang, Habiger and Min (2017), https://arxiv.org/abs/1709.05269

        Examples
        --------
        >>> import fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> list(ff.fit(noon, "rh", model="spatial").compare(above=80).summary["cross_fdr"])
        ['spatial', 'independent']
        """
        question = Question(below, above, Rule(alpha, max_null))
        with showing_progress(), self._workers.here():
            models = contrast(self._find(question))
        return Comparison(models, self._signed(models.summary, "compare", question))

    def calibrate(
        self,
        *,
        below: Threshold = None,
        above: Threshold = None,
        alpha: float = 0.05,
        max_null: float = 0.5,
        control: str = "fdr",
        tolerance: float = 0.1,
        replications: int = 50,
        at: Any = None,
        grid: int | None = None,
        boundary: Any = None,
        test_missing: bool = False,
        period: str | None = None,
        zones: Any = None,
        share: float | None = None,
    ) -> Calibration:
        """Does the level hold on these places and times?

        Simulates `replications` data sets from each plausible model, and fits and tests each one
        afresh. That takes as many times as long as the fit did; `jobs` and `executor` spread it.

        Parameters
        ----------
        replications
            How many data sets for each model.
        below, above, alpha, max_null, control, tolerance
            The question and its error rate, as in `fieldfdr.detect`.
        at, grid, boundary, test_missing, period, zones, share
            What is tested, as in `fieldfdr.detect`.

        Returns
        -------
        Calibration

        Raises
        ------
        InputError
            If the data cannot answer the question.

        Examples
        --------
        >>> import fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> fit = ff.fit(noon, "rh", model="spatial", inference="plugin")
        >>> "guarded" in set(fit.calibrate(above=80, replications=2).table["procedure"])
        True
        """
        check_count("replications", replications, least=2)
        where = Where(at, grid, boundary, test_missing)
        question = Question(
            below,
            above,
            Rule(alpha, max_null, control, tolerance),
            where,
            Grouping(period, zones, share),
        )
        findings = self._find(question)
        with showing_progress():
            rates, warnings = calibrate(findings, self._observations, replications, self._workers)
        summary = summarise(findings) | {"rates": rates}
        summary["warnings"] += warnings
        return Calibration(
            findings, self._signed(summary, "calibrate", question, replications=replications)
        )

    def draws(
        self,
        count: int = 1000,
        *,
        at: Any = None,
        grid: int | None = None,
        boundary: Any = None,
        test_missing: bool = False,
    ) -> Any:
        """Joint draws of the true values under the best model, in the data's units.

        Parameters
        ----------
        count
            How many.
        at, grid, boundary, test_missing
            Where, as in `fieldfdr.detect`.

        Returns
        -------
        xarray.DataArray or numpy.ndarray
            A row for each draw, and a column for each row of the table that `detect` gives; NaN
            where that is not tested. It is a DataArray, with each row's place and time, if xarray
            is installed. `select` takes either.

        Raises
        ------
        InputError
            If so many would not fit in memory.

        Examples
        --------
        >>> import fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> ff.fit(noon, "rh", model="spatial").draws(200).shape == (200, len(noon))
        True
        """
        check_count("count", count)
        observations, best = self._observations.afresh(), self._ensemble.best
        cells = Where(at, grid, boundary, test_missing).cells(observations)
        if reason := best.variant.model.cannot_reach(cells.layout):
            raise InputError(f"Model {best.label!r} {reason}. Fit --model spatial or temporal.")
        arranged.check_room(count, cells)
        log_warnings(cells.table.remarks.warnings, known=self._summary["warnings"])
        rng = np.random.default_rng(self._ensemble.settings.seed)
        with self._workers.here():
            batches = value_draws(best, cells.layout, cells.design, rng, count)
            return arranged.by_row(batches, count, cells, observations)

    def _detect(self, question: Question) -> Result:
        findings = self._find(question)
        return Result(findings, self._signed(summarise(findings), "detect", question))

    def _find(self, question: Question) -> Findings:
        with showing_progress():
            return find(self._observations.afresh(), self._ensemble, question, self._predictions)

    def _signed(
        self, summary: dict[str, Any], command: str, question: Question, **more: Any
    ) -> dict[str, Any]:
        """The summary with the command that repeats it. Its new warnings are logged."""
        log_warnings(summary["warnings"], known=self._summary["warnings"])
        asked = flags_for(
            question.sides
            | vars(question.rule)
            | vars(question.where)
            | vars(question.grouping)
            | more
        )
        return summary | {"command": f"fieldfdr {command} {self._flags} {asked}"}
