"""Several models' answers to one question, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.decision.analysis import Analysis
from fieldfdr.decision.question import Band
from fieldfdr.parallel import Workers
from fieldfdr.predictive.ensemble import with_rivals
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.sensitivity.divergence import PATCH, SMALL_PATCH, divergences
from fieldfdr.sensitivity.scaling import cross_fdr, scale_sweeps


@dataclass(frozen=True, eq=False)
class Contrast:
    analysis: Analysis
    """Its chunk has every model's columns. Its ensemble includes the independent model."""
    rivals: list[str]
    """The models whose disagreements are listed."""
    summary: dict[str, Any]
    """The keys that `compare` adds."""


def contrast(analysis: Analysis) -> Contrast:
    """Set the fitted models, and the model that ignores dependence, against each other."""
    hypotheses, chunk = analysis.hypotheses, analysis.chunk
    ensemble, band = with_rivals(analysis.ensemble, Workers()), hypotheses.band
    models = {member.predictive.label: member.predictive for member in ensemble.members}
    summary = _divergence_summary(models, band, PATCH if ensemble.named else SMALL_PATCH)
    edges = hypotheses.edges(analysis.ensemble)
    fields = {name: edges.under(each.scale).cut(each.at_readings) for name, each in models.items()}
    null_probs = {name: band.chance(field) for name, field in fields.items()}
    found = {name: chunk.rule.selects(each) for name, each in null_probs.items()}

    rivals = [each.predictive.label for each in analysis.ensemble.members]
    rivals = rivals if len(rivals) > 1 else list(found)
    columns = {"disagreement": np.ptp([found[name].astype(int) for name in rivals], axis=0) > 0}
    bounds = [("upper", INTERVAL[1])] * (band.low is not None)
    bounds += [("lower", INTERVAL[0])] * (band.high is not None)
    observations = hypotheses.observations
    transform, standard = observations.transform, observations.standard(hypotheses.cells.layout)
    for name, field in fields.items():
        columns |= {f"null_prob_{name}": null_probs[name], f"discovery_{name}": found[name]}
        for bound, share in bounds:
            columns[f"{bound}_{name}"] = transform.back(standard.back(field.quantile(share)))

    pairs = crossed(null_probs, found)
    refined = [each.label for each in ensemble.plausible if not each.variant.plain]
    summary |= {
        "cross_fdr_refined": {name: pairs["cross_fdr"][name] for name in refined},
        **pairs,
        "disagreements": int(columns["disagreement"].sum()),
        "scaling": scale_sweeps(ensemble.best.plain, band, chunk.rule),
    }
    ruled_out = {name: at for name, at in null_probs.items() if name not in chunk.null_probs}
    chunk = replace(chunk, by_model=False, ruled_out=ruled_out, extra=columns)
    return Contrast(Analysis(hypotheses, ensemble, chunk), rivals, summary)


def _divergence_summary(models: Mapping[str, Predictive], band: Band, patch: int) -> dict[str, Any]:
    """The paper's divergence is between Gaussian laws, so a model with additions, such as +warp,
    has that of its covariance."""
    ends = list(band.ends.values())
    threshold = next((end for end in ends if np.isfinite(end).any()), ends[0])
    plain = {each.plain.label: each.plain for each in models.values()}
    conditioned = [each.problem.condition(each.point) for each in plain.values()]
    kl, exact = divergences(conditioned, threshold, patch)
    index = {name: list(plain).index(each.plain.label) for name, each in models.items()}
    by_name = {
        true: {used: float(kl[index[true], index[used]]) for used in models} for true in models
    }
    return {"kl_per_observation": by_name, "kl_exact": exact}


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
