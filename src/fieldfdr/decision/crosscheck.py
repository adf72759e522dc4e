"""The question put to the readings themselves, as if each site in turn had none.

The counts assume no model. What they are set against does: a noisy reading can fall short of a
threshold that its true value is past. Only a noise that is known excuses that, since a fitted one
may be real variation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainc

from fieldfdr.arrays import Array
from fieldfdr.decision.detection_limits import out_of_sight
from fieldfdr.decision.question import Band
from fieldfdr.decision.recalibration import Recalibration
from fieldfdr.decision.rules import Rule
from fieldfdr.predictive.between import from_other_sites
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.simulation import new_readings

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
    clear: int
    clear_past: int
    """The cleared readings that are past the threshold."""
    expected_clear_past: float
    too_many_clear: bool


def noise_is_known(ensemble: Ensemble) -> bool:
    """Whether the user or replicates vouch for it."""
    best, settings = ensemble.best, ensemble.settings
    given = best.readings.known_var is not None or "noise_var" in settings.fix
    return given or settings.all_error or best.problem.replicated


def crosscheck(ensemble: Ensemble, band: Band, rule: Rule) -> Crosscheck:
    held_out = {each: from_other_sites(each) for each in ensemble.plausible}
    recalibration, readings = Recalibration(band), ensemble.best.readings
    null_prob, past_prob = np.zeros((2, len(readings.values)))
    for pair in held_out.items():
        null = band.chance(pair[1])
        null_prob = np.maximum(null_prob, recalibration.moved(*pair, band, null, "null"))
        past_prob = np.maximum(past_prob, recalibration.moved(*pair, band, null, "past"))
    found = replace(rule, control="fdr").selects(null_prob)
    clear = (past_prob <= rule.alpha) & ~found & ~out_of_sight(band, readings)
    return Crosscheck(
        int(np.count_nonzero(~np.isnan(null_prob))),
        *_tally(ensemble, held_out, np.flatnonzero(found), band, rule, past=True),
        *_tally(ensemble, held_out, np.flatnonzero(clear), band, rule, past=False),
    )


def _tally(
    ensemble: Ensemble,
    held_out: Mapping[Predictive, Marginals],
    chosen: Array,
    band: Band,
    rule: Rule,
    past: bool,
) -> tuple[int, int, float, bool]:
    """For the readings that were declared `past`, or else clear: their number, how many belie it,
    how many are expected to, and whether that is too many."""
    if not chosen.size:
        return 0, 0, 0.0, False
    readings, band = next(iter(held_out)).readings, band.take(chosen)
    rng, known = np.random.default_rng(ensemble.settings.seed), readings.known_var
    noisy = noise_is_known(ensemble) and not (
        readings.gaussian and known is not None and not known.any()
    )
    nulls = np.array(
        [
            _expected(predictive, marginals, chosen, band, rng)
            if noisy
            else band.chance(marginals.take(chosen)).sum()
            for predictive, marginals in held_out.items()
        ]
    )
    count = int(np.sum(band.holds(readings.face_values[chosen]) == past))
    expected = float(np.max(nulls if past else (len(chosen) - nulls).clip(0)))
    # A Poisson tail, with the counts deflated since one site's errors go together.
    at_site = np.bincount(readings.layout.site[chosen])
    alike = max(each.holdout.within_sites(readings.layout) for each in held_out)
    effect = 1 + (at_site @ at_site / len(chosen) - 1) * alike
    chance = gammainc(count / effect, expected / effect) if count else 1.0
    too_many = chance < SURPRISE and count > max(EXCESS * expected, rule.alpha * len(chosen))
    return len(chosen), count, expected, bool(too_many)


def _expected(
    predictive: Predictive, marginals: Marginals, found: Array, band: Band, rng: np.random.Generator
) -> float:
    repeats = -(-SIMULATED // len(found))
    which = np.repeat(np.arange(len(found)), repeats)
    again = new_readings(predictive, marginals.take(found[which]).draw(rng), rng, found[which])
    return float(band.take(which).holds(again.face_values).sum() / repeats)
