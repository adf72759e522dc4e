"""What `fit` returns."""

import logging
from collections.abc import Iterable

from fieldfdr.api.comparison import Comparison
from fieldfdr.api.outcome import Printable
from fieldfdr.api.result import Result
from fieldfdr.data.observations import Observations
from fieldfdr.decision.findings import find
from fieldfdr.decision.question import Question, Threshold
from fieldfdr.decision.rules import Rule
from fieldfdr.decision.summary import summarise_fit
from fieldfdr.inference.ensemble import Ensemble
from fieldfdr.parallel import Workers
from fieldfdr.present import text
from fieldfdr.present.bars import showing_progress
from fieldfdr.sensitivity.contrast import contrast


class Fit(Printable):
    """Fitted models, made by `fit`, which can answer many questions without being fitted again."""

    def __init__(self, observations: Observations, ensemble: Ensemble, workers: Workers) -> None:
        self._observations, self._ensemble, self._workers = observations, ensemble, workers
        self._summary = summarise_fit(observations, ensemble)
        self._warn(self._summary["warnings"], known=())

    def __str__(self) -> str:
        return text.describe_fit(self._summary)

    def detect(
        self,
        *,
        below: Threshold = None,
        above: Threshold = None,
        alpha: float = 0.05,
        max_null: float = 0.5,
    ) -> Result:
        """Find the cells whose true value is past a threshold. See `fieldfdr.detect`."""
        return self._detect(Question(below, above, Rule(alpha, max_null)))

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
        with showing_progress():
            return Comparison(contrast(result._findings))

    def _detect(self, question: Question) -> Result:
        result = Result(find(self._observations.afresh(), self._ensemble, question))
        self._warn(result.summary["warnings"], known=self._summary["warnings"])
        return result

    @staticmethod
    def _warn(warnings: Iterable[str], known: Iterable[str]) -> None:
        """Log them too, for the user who never prints the summary."""
        for warning in warnings:
            if warning not in known:
                logging.getLogger("fieldfdr").warning("Warning: %s", warning)
