"""What each hypothesis is about, and what a model says of it.

The rules and the guard see only null probabilities and draws of which hypotheses are null. So any
`Hypotheses` will do for them, whether of cells, or of means, shares or trends.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.data.layout import Layout
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.question import Band
from fieldfdr.decision.recalibration import Recalibration
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.predictive.predictive import Predictive


class Hypotheses(Protocol):
    def answers(
        self, predictives: Sequence[Predictive], best: Predictive, predictions: Predictions
    ) -> tuple[dict[str, Array], Mapping[str, Array]]:
        """Each model's null probabilities by its label, and the best one's estimates."""

    def null_draws(
        self, predictive: Predictive, predictions: Predictions, seed: int, count: int
    ) -> Iterator[Array]:
        """Batches of joint draws of which hypotheses are null, with a row for each draw."""


@dataclass(frozen=True, eq=False)
class CellHypotheses:
    """One for each cell: that its true value lies within the band."""

    layout: Layout
    design: Array
    band: Band
    transform: Transform
    recalibration: Recalibration

    def answers(
        self, predictives: Sequence[Predictive], best: Predictive, predictions: Predictions
    ) -> tuple[dict[str, Array], Mapping[str, Array]]:
        size = len(self.layout)
        null_probs = {each.label: np.empty(size) for each in predictives}
        estimates: dict[str, Array] = {}
        for predictive, some, marginals in predictions.parts(predictives, self.layout, self.design):
            own = self.recalibration.null_prob(predictive, marginals, self.band.take(some))
            null_probs[predictive.label][some] = own
            for name, column in (
                describe(marginals, self.transform).items() if predictive is best else ()
            ):
                estimates.setdefault(name, np.empty(size))[some] = column
        return null_probs, estimates

    def null_draws(
        self, predictive: Predictive, predictions: Predictions, seed: int, count: int
    ) -> Iterator[Array]:
        band = self.band if predictive.gaussian else self._in_scores(predictive, predictions)
        return map(band.holds, predictions.draws(predictive, self.layout, self.design, seed, count))

    def _in_scores(self, predictive: Predictive, predictions: Predictions) -> Band:
        """The band's ends as normal scores of the forecast."""
        low, high = np.full(len(self.layout), -np.inf), np.full(len(self.layout), np.inf)
        for _, some, marginals in predictions.parts([predictive], self.layout, self.design):
            band = self.band.take(some)
            past = 1 - self.recalibration.null_prob(predictive, marginals, band)
            share = np.float64(band.low is not None)  # of that chance, in the lower tail
            if band.low is not None and band.high is not None:
                under, over = marginals.between(None, band.low), marginals.between(band.high, None)
                share = under / np.maximum(under + over, 1e-300)
            low[some], high[some] = ndtri(past * share), -ndtri(past * (1 - share))
        return Band(low, high)


def describe(marginals: Marginals, transform: Transform) -> dict[str, Array]:
    lower, upper = (transform.back(marginals.quantile(share)) for share in INTERVAL)
    if transform.name is None and transform.floor is None:
        estimate, sd = marginals.moments()
    else:
        estimate = transform.back(marginals.quantile(0.5))
        sd = marginals.moments(transform.back)[1]
    return {"estimate": estimate, "estimate_sd": sd, "lower": lower, "upper": upper}
