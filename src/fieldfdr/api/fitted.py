"""What `fit` returns."""

from typing import Any

from fieldfdr.api.calibration import Calibration
from fieldfdr.api.comparison import Comparison
from fieldfdr.api.outcome import Printable, log_warnings
from fieldfdr.api.result import Result
from fieldfdr.data.observations import Observations
from fieldfdr.data.targets import Where
from fieldfdr.decision.findings import find
from fieldfdr.decision.question import Question, Threshold
from fieldfdr.decision.rules import Rule
from fieldfdr.decision.summary import summarise_fit
from fieldfdr.errors import check_count
from fieldfdr.inference.ensemble import Ensemble
from fieldfdr.parallel import Workers
from fieldfdr.present import text
from fieldfdr.present.bars import showing_progress
from fieldfdr.sensitivity.calibration import calibrate
from fieldfdr.sensitivity.contrast import contrast


class Fit(Printable):
    """Fitted models, made by `fit`, which can answer many questions without being fitted again."""

    def __init__(self, observations: Observations, ensemble: Ensemble, workers: Workers) -> None:
        self._observations, self._ensemble, self._workers = observations, ensemble, workers
        self._summary = summarise_fit(observations, ensemble)
        log_warnings(self._summary["warnings"])

    def __str__(self) -> str:
        return text.describe_fit(self._summary)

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
    ) -> Result:
        """Find the cells whose true value is past a threshold. See `fieldfdr.detect`."""
        return self._detect(
            Question(
                below,
                above,
                Rule(alpha, max_null, control, tolerance),
                Where(at, grid, boundary, test_missing),
            )
        )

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
        """
        result = self.detect(below=below, above=above, alpha=alpha, max_null=max_null)
        with showing_progress(), self._workers.here():
            return Comparison(contrast(result._findings))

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
    ) -> Calibration:
        """Does the level hold on these places and times?

        Simulates `replications` data sets from each plausible model, and fits and tests each one
        afresh. That takes as many times as long as the fit did; `jobs` and `executor` spread it.
        """
        check_count("replications", replications, least=2)
        question = Question(below, above, Rule(alpha, max_null, control, tolerance))
        result = self._detect(question)
        with showing_progress():
            records, warnings = calibrate(
                self._observations, self._ensemble, question, replications, self._workers
            )
        log_warnings(warnings)
        return Calibration(result, records, warnings)

    def _detect(self, question: Question) -> Result:
        with showing_progress():
            result = Result(
                find(self._observations.afresh(), self._ensemble, question, self._workers)
            )
        log_warnings(result.summary["warnings"], known=self._summary["warnings"])
        return result
