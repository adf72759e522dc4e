"""The question put to the readings themselves, as if each site in turn had none.

The counts assume no model. What they are set against does: a noisy reading can fall short of a
threshold that its true value is past. Only a noise that is known excuses that, since a fitted one
may be real variation.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainc

from fieldfdr.arrays import Array
from fieldfdr.decision.question import Band
from fieldfdr.decision.recalibration import Recalibration
from fieldfdr.decision.rules import Rule
from fieldfdr.predictive.between import from_other_sites
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictive import Predictive

SURPRISE, EXCESS = 0.01, 1.5
"""A warning needs a count with under this chance, and over so many times the expected one."""
SIMULATED = 20_000
"""About how many readings are simulated to find the expected count."""


@dataclass(frozen=True)
class Crosscheck:
    readings: int
    discoveries: int
    not_past: int
    """The discovered readings that are not past the threshold."""
    expected_not_past: float
    """The most that any plausible model expects of them."""
    too_many: bool


def noise_is_known(ensemble: Ensemble) -> bool:
    """Whether the user or replicates vouch for it."""
    best, settings = ensemble.best, ensemble.settings
    given = best.readings.known_var is not None or "noise_var" in settings.fix
    return given or settings.all_error or best.problem.replicated


def crosscheck(ensemble: Ensemble, band: Band, rule: Rule) -> Crosscheck:
    predictives, rng = ensemble.plausible, np.random.default_rng(ensemble.settings.seed)
    readings, layout = predictives[0].readings, predictives[0].readings.layout
    marginals = [from_other_sites(each) for each in predictives]
    pairs, recalibration = list(zip(predictives, marginals, strict=True)), Recalibration(band)
    worst = np.max([recalibration.null_prob(*pair, band) for pair in pairs], axis=0)
    found = np.flatnonzero(replace(rule, control="fdr").selects(worst))
    tested, band = int(np.count_nonzero(~np.isnan(worst))), band.take(found)
    if not found.size:
        return Crosscheck(tested, 0, 0, 0.0, too_many=False)
    count = int(band.holds(readings.face_values[found]).sum())
    known = readings.known_var
    noisy = noise_is_known(ensemble) and not (
        readings.gaussian and known is not None and not known.any()
    )
    expected = max(
        _expected(predictive, held_out, found, band, rng)
        if noisy
        else float(held_out.take(found).between(band.low, band.high).sum())
        for predictive, held_out in pairs
    )
    # A Poisson tail, with the counts deflated since one site's errors go together.
    at_site = np.bincount(layout.site[found])
    alike = max(each.holdout.within_sites(layout) for each in predictives)
    effect = 1 + (at_site @ at_site / len(found) - 1) * alike
    chance = gammainc(count / effect, expected / effect) if count else 1.0
    too_many = chance < SURPRISE and count > max(EXCESS * expected, rule.alpha * len(found))
    return Crosscheck(tested, len(found), count, expected, bool(too_many))


def _expected(
    predictive: Predictive, marginals: Marginals, found: Array, band: Band, rng: np.random.Generator
) -> float:
    repeats = -(-SIMULATED // len(found))
    which = np.repeat(np.arange(len(found)), repeats)
    again = predictive.read(marginals.take(found[which]).draw(rng), rng, found[which])
    return float(band.take(which).holds(again.face_values).sum() / repeats)
