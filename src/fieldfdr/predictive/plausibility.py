"""Which models the data cannot rule out, by their leave-one-out log scores."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldfdr.predictive.predictive import Predictive

RULED_OUT = (2, 4)
"""A model is ruled out when its score trails by more than so many standard errors plus so much.
Under 4, that standard error is itself unreliable (Sivula and others 2020)."""

WINSOR = 0.5
"""The differences in score between a Gaussian model and a heavy-tailed one are winsorised at this
size in their standard error. One reading that the Gaussian model calls impossible would otherwise
add as much to that error as to the deficit, and so excuse the model."""


@dataclass(frozen=True, eq=False)
class Member:
    predictive: Predictive
    plausible: bool
    deficit: float
    """How far its leave-one-out log score trails the best."""
    deficit_se: float
    score: float


def rank(predictives: Sequence[Predictive], named: bool = False) -> list[Member]:
    """Named models are all plausible. An automatic `+additive` has a flattered score, as it takes
    its noise as known, so the others are not set against it."""
    rivals = [each for each in predictives if named or not each.variant.additive]
    best = max(rivals, key=lambda predictive: predictive.score)
    return [against(best, predictive, True if named else None) for predictive in predictives]


def against(best: Predictive, predictive: Predictive, plausible: bool | None) -> Member:
    behind = np.nan_to_num(best.scores - predictive.scores)
    deficit = float(np.sum(behind))
    if best.scale is not None and predictive.scale is None:
        behind = behind.clip(-WINSOR, WINSOR)
    error = math.sqrt(len(behind) * np.var(behind))
    if plausible is None:
        plausible = deficit <= RULED_OUT[0] * error + RULED_OUT[1]
    return Member(predictive, plausible, deficit, error, predictive.score)
