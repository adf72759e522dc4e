"""The offset near the threshold. A scale regression is fitted to all readings alike, and may still
be too sure near one threshold, as at a coast or the edge of a dry region.

Take the readings that their prediction from the others puts past the threshold, each with its null
probability p, whose log odds are l. Whether each is in fact null is modelled, after Cox (1958), as

    logit(chance) = l + c w(l),    w(l) = √min(-l / 2.5, 2) for l < 0,

with a normal prior on c. The weight w lets the odds be further out where a model is surer.
A small chance is about exp(l + c w), so its posterior mean has c = E c + Var c / 2 where w is 1.
Cells without a reading are moved by that c, which may lower their odds only a little.

The chance of being past gets an offset of its own, from the readings that are predicted not to be.
That one never lowers the odds, so a clear cell is clear by each model's own probability too.

With counts, limits, or a noise that is carried through a warp, a cell that was read still leans on
the shape of its prediction. Such cells are moved too, all by one offset. Let p be a cell's null
probability given the others, and q that given its own reading too. Adding c to the log odds of p
adds c to those of q, and multiplies the reading's predictive density by

    (1 - q + q exp(c)) / (1 - p + p exp(c)).

The product of those over the readings is the likelihood of that c.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit, softmax

from fieldfdr.arrays import Array
from fieldfdr.decision.question import Band
from fieldfdr.predictive.between import from_other_readings
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictive import Predictive

LIKELY = 0.4
"""Readings with a larger null probability say little about the cells that would be discovered."""
PRIOR_SD = 1.0
"""Of the offset: odds that are out by a factor of 3 would be no surprise."""
LOWEST = -0.3
"""Readings that happen to miss the rough parts of a field make it look safer than it is, so they
may lower the odds by no more than a quarter."""
TYPICAL_ODDS = -2.5
"""The log odds at which the weight is 1. That is about where a set of discoveries ends."""
_OFFSETS = np.linspace(-3, 4, 141)[:, None]
_EDGE = 1e-9
REACH, REFINEMENTS, NODES = 4 * PRIOR_SD, 3, 41
"""The posterior of a constant offset is summed over so many nodes. They start within this reach of
0, and are narrowed to it so many times."""


def offset(null_prob: Array, null: Array, weight: float = 1.0) -> float:
    """The c by which to move the log odds. `weight` is how many
    independent readings each one counts for."""
    used = null_prob < LIKELY
    # In bins of the log odds, so that the cost does not grow with the readings.
    odds, which = np.unique(logit(null_prob[used].clip(_EDGE)).round(2), return_inverse=True)
    wrong, right = (np.bincount(which, each, len(odds)) for each in (null[used], ~null[used]))
    moved = odds + _OFFSETS * _weight(odds)
    log_p = weight * (log_expit(moved) @ wrong + log_expit(-moved) @ right)
    log_p -= (_OFFSETS[:, 0] / PRIOR_SD) ** 2 / 2
    posterior = softmax(log_p)
    mean, square = posterior @ _OFFSETS[:, 0], posterior @ _OFFSETS[:, 0] ** 2
    return max(float(mean + (square - mean**2) / 2), LOWEST)


def offset_posterior(before: Array, after: Array, weight: float) -> tuple[float, float]:
    """The mean and the variance of a constant c, from each reading's p and q. `weight` is how many
    independent readings each one counts for."""
    nodes = np.linspace(-REACH, REACH, NODES)
    for _ in range(REFINEMENTS):
        fits = [np.log((1 + after * at) / (1 + before * at)).sum() for at in np.expm1(nodes)]
        log_p = weight * np.array(fits) - (nodes / PRIOR_SD) ** 2 / 2
        mass = np.exp(log_p - log_p.max())
        mean = float(np.average(nodes, weights=mass))
        variance = float(np.average((nodes - mean) ** 2, weights=mass))
        reach = 5 * np.sqrt(variance) + nodes[1] - nodes[0]
        nodes = np.linspace(mean - reach, mean + reach, NODES)
    return mean, variance


def _weight(log_odds: Array) -> Array:
    return np.sqrt((log_odds / TYPICAL_ODDS).clip(0, 2))


class Offsets(NamedTuple):
    null: float
    past: float


@dataclass(eq=False)
class Recalibration:
    band: Band | None
    """The question's, at the readings. None if they have no thresholds, and nothing is changed."""
    at_new_sites: Band | None = None
    """The same as it would be taken if each site had no record, where that differs."""
    offsets: dict[tuple[Predictive, bool | None], Offsets] = field(default_factory=dict)
    """Those that have been needed, by model and by `Marginals.by_site`."""

    def null_prob(self, predictive: Predictive, marginals: Marginals, band: Band) -> Array:
        return self.moved(predictive, marginals, band, band.chance(marginals), "null")

    def moved(
        self, predictive: Predictive, marginals: Marginals, band: Band, null: Array, side: str
    ) -> Array:
        """The chances of being "null" or "past", with their offset. `null` is the chance that the
        marginals give to the band."""
        if margin := predictive.model.shared_error:
            null = band.widened(margin if side == "null" else -margin).chance(marginals)
        chances = null if side == "null" else 1 - null
        if predictive.scale is None or self.band is None:
            return chances
        if marginals.by_site is None:
            if not predictive.pseudo:
                return chances
            return expit(logit(chances) + self._offset(predictive, None, side))
        moves = np.zeros(len(chances))
        for by_site in np.unique(marginals.by_site).tolist():
            moves[marginals.by_site == by_site] = self._offset(predictive, by_site, side)
        return _shifted(chances, moves)

    def raised(
        self, predictive: Predictive, shares: Mapping[bool, Array], chances: Array, side: str
    ) -> Array:
        """The same for figures of many cells, by the `shares` of each one's variance that come from
        each kind of cell without a reading. No reading is of such a figure, so none is lowered."""
        if not shares or self.band is None:
            return chances
        moves = (at * max(self._offset(predictive, kind, side), 0) for kind, at in shares.items())
        return _shifted(chances, np.sum(list(moves), axis=0))

    def _offset(self, predictive: Predictive, by_site: bool | None, side: str) -> float:
        if (predictive, by_site) not in self.offsets:
            assert self.band is not None
            taken = (by_site and self.at_new_sites) or self.band
            self.offsets[predictive, by_site] = (
                _at_readings(predictive, self.band)
                if by_site is None
                else _fitted(predictive, by_site, self.band, taken)
            )
        return float(getattr(self.offsets[predictive, by_site], side))


def _shifted(chances: Array, moves: Array) -> Array:
    return expit((odds := logit(chances.clip(0, 1))) + moves * _weight(odds))


def _at_readings(predictive: Predictive, band: Band) -> Offsets:
    before, after = map(band.chance, (from_other_readings(predictive), predictive.at_readings))
    known = ~np.isnan(before + after)
    mean, variance = offset_posterior(before[known], after[known], 1.0)
    return Offsets(max(mean + variance / 2, LOWEST), max(variance / 2 - mean, 0.0))


def _fitted(predictive: Predictive, by_site: bool, band: Band, taken: Band) -> Offsets:
    """The readings are judged by `band`, and their predictions by the one that is `taken`."""
    errors = predictive.site_errors if by_site else predictive.left_out
    scale = predictive.site_scale if by_site else predictive.scale
    assert scale is not None
    posterior, readings = predictive.posterior, predictive.readings
    noise = errors.noise if readings.gaussian else posterior.problem.noise(posterior.point)
    parts = scale.components(errors.variance, noise, errors.features)
    predicted = posterior.values - errors.errors
    null_prob = np.ones(len(predicted))
    for end, sign in ((taken.low, 1), (taken.high, -1)):
        if end is not None:
            end = predictive.warp.forward(end) if predictive.warp else end
            null_prob -= parts.below(end - predicted, sign)
    # A limit on the far side of the threshold leaves open which side the reading is on.
    null = band.holds(readings.written)
    told = ~readings.limited | (null == band.holds(readings.face_values))
    null_prob, null = null_prob[told], null[told]
    past = offset(1 - null_prob, ~null, errors.weight)
    return Offsets(offset(null_prob, null, errors.weight), max(past, 0.0))
