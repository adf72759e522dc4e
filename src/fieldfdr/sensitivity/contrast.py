"""Several models' answers to one question, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.decision.analysis import Analysis
from fieldfdr.parallel import Workers
from fieldfdr.predictive.ensemble import Ensemble, with_rivals
from fieldfdr.sensitivity.divergence import PATCH, SMALL_PATCH, divergences
from fieldfdr.sensitivity.scaling import cross_fdr, scale_sweeps


@dataclass(frozen=True, eq=False)
class Pairwise:
    """Each model's answer at the readings, and the figures that compare each pair of models."""

    ensemble: Ensemble
    """The fitted models, and the model that ignores dependence."""
    null_probs: dict[str, Array]
    found: dict[str, Array]
    """What each model would discover alone."""
    summary: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Contrast:
    analysis: Analysis
    """Its chunk has every model's columns. Its ensemble includes the independent model."""
    rivals: list[str]
    """The models whose disagreements are listed."""
    summary: dict[str, Any]
    """The keys that `compare` adds."""


def pairwise(analysis: Analysis) -> Pairwise:
    ensemble = with_rivals(analysis.ensemble, Workers())
    band, rule = analysis.hypotheses.band, analysis.chunk.rule
    models = {member.predictive.label: member.predictive for member in ensemble.members}
    ends = list(band.ends.values())
    threshold = next((end for end in ends if np.isfinite(end).any()), ends[0])
    # The paper's divergence is between Gaussian laws, so a + model has that of its covariance.
    plain = {each.plain.label: each.plain for each in models.values()}
    kl, exact = divergences(
        [each.problem.condition(each.point) for each in plain.values()],
        threshold,
        PATCH if ensemble.named else SMALL_PATCH,
    )
    place = {name: list(plain).index(each.plain.label) for name, each in models.items()}
    edges = analysis.hypotheses.edges(analysis.ensemble)
    null_probs = {
        name: band.chance(edges.under(each.scale).cut(each.at_readings))
        for name, each in models.items()
    }
    found = {name: rule.selects(each) for name, each in null_probs.items()}
    pairs = crossed(null_probs, found)
    cross = pairs["cross_fdr"]
    summary = {
        "kl_per_observation": {
            true: {used: float(kl[place[true], place[used]]) for used in models} for true in models
        },
        "kl_exact": exact,
        "cross_fdr_refined": {
            each.label: cross[each.label] for each in ensemble.plausible if not each.variant.plain
        },
    }
    return Pairwise(ensemble, null_probs, found, summary | pairs)


def crossed(null_probs: Mapping[str, Array], found: Mapping[str, Array]) -> dict[str, Any]:
    """The false share of each model's discoveries if each is true, and how many discoveries
    each two have in common."""
    return {
        "cross_fdr": {
            true: {used: cross_fdr(each, found[used]) for used in found}
            for true, each in null_probs.items()
        },
        "overlap": {
            one: {other: int(np.sum(found[one] & found[other])) for other in found} for one in found
        },
    }


def contrast(analysis: Analysis) -> Contrast:
    pairs, hypotheses, chunk = pairwise(analysis), analysis.hypotheses, analysis.chunk
    found, band, transform = pairs.found, hypotheses.band, hypotheses.observations.transform
    rivals = [each.predictive.label for each in analysis.ensemble.members]
    rivals = rivals if len(rivals) > 1 else list(found)
    columns = {"disagreement": np.ptp([found[name].astype(int) for name in rivals], axis=0) > 0}
    bounds = [("upper", INTERVAL[1])] * (band.low is not None)
    bounds += [("lower", INTERVAL[0])] * (band.high is not None)
    standard = hypotheses.observations.standard(hypotheses.cells.layout)
    for member in pairs.ensemble.members:
        name, model = member.predictive.label, member.predictive
        field = hypotheses.edges(analysis.ensemble).under(model.scale).cut(model.at_readings)
        columns |= {f"null_prob_{name}": pairs.null_probs[name], f"discovery_{name}": found[name]}
        for bound, share in bounds:
            columns[f"{bound}_{name}"] = transform.back(standard.back(field.quantile(share)))

    ruled_out = {name: at for name, at in pairs.null_probs.items() if name not in chunk.null_probs}
    chunk = replace(chunk, by_model=False, ruled_out=ruled_out, extra=columns)
    summary = pairs.summary | {
        "disagreements": int(columns["disagreement"].sum()),
        "scaling": scale_sweeps(pairs.ensemble.best.plain, band, chunk.rule),
    }
    return Contrast(Analysis(hypotheses, pairs.ensemble, chunk), rivals, summary)
