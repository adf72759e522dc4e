"""The interval of the extent S, from joint draws and from how well the readings bear them out.

Joint draws take the shape of a model's errors as known: their scale, warp and tails. It was fitted
to n readings, and an error in it moves every cell's chance the same way, which no number of cells
averages out. So each draw also has an offset c, which turns a chance p of being past into
expit(logit p + c), and moves its S by as much as that moves the expected share.

Let p be a reading's chance of being past given the others. The readings give c a mean m and a
variance v, as in `recalibration`. Of the variance p (1 - p) of being past, φ(Φ⁻¹(p))² is linear in
a Gaussian error. That part is the field's level, whose uncertainty the draws have already. So c is
drawn with the variance

    v (1 - Σ φ(Φ⁻¹(p))² / Σ p (1 - p)),

about m in half of the draws, and about 0 in the others, as the readings need not be typical of
what is tested.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit, ndtri

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.decision.derived import Derived
from fieldfdr.decision.hypothesis import CellHypotheses, Hypotheses
from fieldfdr.decision.question import Band
from fieldfdr.decision.recalibration import REACH, offset_posterior
from fieldfdr.plan import draws_for_means
from fieldfdr.predictive.between import from_other_readings, from_other_sites
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.progress import track

ENOUGH_DRAWS = 1000
"""They give each end to within about 2% of the width. Means use the draws that they have made."""
OFFSETS = np.linspace(-REACH, REACH, 33)
"""The offsets at which the effect on the share is found. It is interpolated between them."""


def interval(
    hypotheses: Hypotheses, sizes: Array, ensemble: Ensemble, predictions: Predictions
) -> tuple[float, float]:
    """The widest over the plausible models. `sizes` are the weights, with 0 for what is untested.

    Means take no offset, as no reading is of one; nor does a plain model that was named.
    """
    weights, seed, ends = sizes / sizes.sum(), ensemble.settings.seed, []
    count = min(draws_for_means(len(hypotheses.field[0])), ENOUGH_DRAWS)
    edges = hypotheses.edges(ensemble)
    if isinstance(hypotheses, Derived):
        count = hypotheses.draw_count(ensemble)
    elif isinstance(hypotheses, CellHypotheses):
        hypotheses = replace(hypotheses, band=hypotheses.asked)
    for model in track(ensemble.plausible, "Drawing the extent", len(ensemble.plausible)):
        parts, chances = [], np.zeros(len(weights))
        for batch in predictions.values(model, *hypotheses.field, seed, count).batches(edges):
            past = ~hypotheses.holds(batch)
            parts.append(past @ weights)
            chances += past.sum(axis=0)
        shares = np.concatenate(parts)
        if isinstance(hypotheses, CellHypotheses) and (model.scale or not ensemble.named):
            offsets = _offsets(model, hypotheses, len(shares), np.random.default_rng(seed))
            shares = _moved(shares, chances / len(shares), weights, offsets)
        ends.append(np.quantile(shares, INTERVAL))
    hypotheses.targets.table.remarks.note(
        f"The extent's interval comes from {count:,} joint draws of each plausible model."
    )
    return float(np.min(ends)), float(np.max(ends))


def _moved(shares: Array, chances: Array, weights: Array, offsets: Array) -> Array:
    """The drawn shares with their offsets. What is certain stays so."""
    odds = logit(chances)
    effects = [(expit(odds + each) - chances) @ weights for each in OFFSETS]
    least, most = (chances == 1) @ weights, (chances > 0) @ weights
    return (shares + np.interp(offsets, OFFSETS, effects)).clip(least, most)


def _offsets(
    model: Predictive, hypotheses: CellHypotheses, count: int, rng: np.random.Generator
) -> Array:
    """Draws of c. If new sites are tested, p is from the other sites alone."""
    layout, band = model.readings.layout, hypotheses.band_at_readings()
    if band is None:  # The readings have no thresholds, so a typical one stands in.
        band = hypotheses.asked.map(lambda end: np.full(len(layout), np.nanmedian(end)))
    by_site = layout.has_space and hypotheses.cells.layout.sites.ids.max() >= len(layout.sites)
    others = from_other_sites(model) if by_site else from_other_readings(model)
    under, over = (
        1 - each.chance(others) for each in (Band(band.low, None), Band(None, band.high))
    )
    before, after = under + over, 1 - band.chance(model.at_readings)
    used = ~np.isnan(before + after)
    slopes = (_density(over) - _density(under))[used]
    before, after = before[used].clip(0, 1), after[used].clip(0, 1)
    mean, variance = offset_posterior(before, after, model.site_errors.weight if by_site else 1.0)
    total = before @ (1 - before)
    beyond_level = max(1 - slopes @ slopes / total, 0) if total else 1.0
    centres = mean * rng.integers(2, size=count)
    return centres + rng.normal(0, np.sqrt(variance * beyond_level), count)


def _density(chances: Array) -> Array:
    """The standard normal density at the score that has each chance."""
    return np.exp(-(ndtri(np.clip(chances, 0, 1)) ** 2) / 2) / np.sqrt(2 * np.pi)
