"""A local forecast is fitted to all readings alike, and may still be too sure near one threshold,
as at a coast or the edge of a dry region. The readings show that too.

Among those that the forecast, made without them, puts past the threshold, it is counted how many
are not. A logistic offset (Cox 1958) then scales the odds of the null for cells without a reading.
It only ever raises them.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, log_expit, logit

from fieldfdr.arrays import Array
from fieldfdr.decision.question import Band
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictive import Predictive

LIKELY = 0.4
"""Readings with a larger null probability say little about the cells that would be discovered."""
PRIOR_SD = 1.0
"""Of the offset: odds that are out by a factor of 3 would be no surprise."""
_OFFSETS = np.linspace(-3, 4, 141)[:, None]
_EDGE = 1e-9


def offset(null_prob: Array, null: Array, worth: float = 1.0) -> float:
    """The posterior mean of the log of the factor, or 0 if that is less. `worth` is how many
    independent readings each one counts for."""
    used = null_prob < LIKELY
    # In bins of the log odds, so that the cost does not grow with the readings.
    odds, which = np.unique(logit(null_prob[used].clip(_EDGE)).round(2), return_inverse=True)
    wrong, right = (np.bincount(which, each, len(odds)) for each in (null[used], ~null[used]))
    moved = odds + _OFFSETS
    log_p = worth * (log_expit(moved) @ wrong + log_expit(-moved) @ right)
    log_p -= (_OFFSETS[:, 0] / PRIOR_SD) ** 2 / 2
    return max(float(np.average(_OFFSETS[:, 0], weights=np.exp(log_p - log_p.max()))), 0.0)


@dataclass(eq=False)
class Recalibration:
    band: Band | None
    """The question's, at the readings. None if they have no thresholds, and nothing is changed."""
    offsets: dict[tuple[Predictive, bool], float] = field(default_factory=dict)
    """Those that have been needed, by model and by whether whole sites were left out."""

    def null_prob(self, predictive: Predictive, marginals: Marginals, band: Band) -> Array:
        own = marginals.between(band.low, band.high)
        if marginals.reliance is None or self.band is None:
            return own
        moves = np.zeros(len(own))
        for by_site, reliance in zip((False, True), marginals.reliance, strict=True):
            if reliance.any():
                if (predictive, by_site) not in self.offsets:
                    self.offsets[predictive, by_site] = _fitted(predictive, by_site, self.band)
                moves += reliance * self.offsets[predictive, by_site]
        return np.where(moves > 0, expit(logit(own) + moves), own)


def _fitted(predictive: Predictive, by_site: bool, band: Band) -> float:
    errors = predictive.site_errors if by_site else predictive.left_out
    spread = predictive.site_spread if by_site else predictive.spread
    assert spread is not None
    own, readings = predictive.posterior, predictive.readings
    noise = errors.noise if readings.gaussian else own.problem.noise(own.point)
    parts = spread.components(errors.variance, noise, errors.features)
    predicted = own.values - errors.errors
    null_prob = np.ones(len(predicted))
    for end, sign in ((band.low, 1), (band.high, -1)):
        if end is not None:
            end = predictive.warp.forward(end) if predictive.warp else end
            null_prob -= parts.below(end - predicted, sign)
    # A limit on the far side of the threshold leaves open which side the reading is on.
    null = band.holds(readings.written)
    told = ~readings.limited | (null == band.holds(readings.face_values))
    return offset(null_prob[told], null[told], errors.worth)
