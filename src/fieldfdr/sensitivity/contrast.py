"""Several models' answers to one question, side by side."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.decision.findings import Findings, append_columns, decision_columns
from fieldfdr.decision.summary import summarise
from fieldfdr.predictive.ensemble import Ensemble, with_baseline
from fieldfdr.sensitivity.divergence import PATCH, SMALL_PATCH, divergences
from fieldfdr.sensitivity.scaling import cross_fdr, scale_sweeps


@dataclass(frozen=True, eq=False)
class Pairwise:
    ensemble: Ensemble
    """With the model that ignores dependence."""
    null_probs: dict[str, Array]
    found: dict[str, Array]
    """Each model's own discoveries."""
    summary: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Contrast:
    findings: Findings
    found: dict[str, Array]
    rivals: list[str]
    """The models whose disagreements are listed."""
    columns: dict[str, Array]
    summary: dict[str, Any]

    def table(self) -> pd.DataFrame:
        added = {**self.findings.estimates, **decision_columns(self.findings.decision, False)}
        cells = self.findings.cells
        return append_columns(cells.table.frame, cells.spread(added | self.columns))


def pairwise(findings: Findings) -> Pairwise:
    ensemble, band, rule = with_baseline(findings.ensemble), findings.band, findings.question.rule
    models = {member.predictive.label: member.predictive for member in ensemble.members}
    ends = [end for end in (band.low, band.high) if end is not None]
    threshold = next((end for end in ends if np.isfinite(end).any()), ends[0])
    # The paper's divergence is between Gaussian laws, so a + model has that of its covariance.
    plain = {each.plain.label: each.plain for each in models.values()}
    kl, exact = divergences(
        [each.problem.condition(each.point) for each in plain.values()],
        threshold,
        PATCH if ensemble.named else SMALL_PATCH,
    )
    place = {name: list(plain).index(each.plain.label) for name, each in models.items()}
    null_probs = {
        name: each.at_readings.between(band.low, band.high) for name, each in models.items()
    }
    found = {name: rule.selects(own) for name, own in null_probs.items()}
    cross = {
        true: {used: cross_fdr(null_probs[true], found[used]) for used in models} for true in models
    }
    summary = {
        "kl_per_observation": {
            true: {used: float(kl[place[true], place[used]]) for used in models} for true in models
        },
        "kl_exact": exact,
        "cross_fdr_refined": {
            each.label: cross[each.label] for each in ensemble.plausible if not each.variant.plain
        },
        "cross_fdr": cross,
        "overlap": {
            one: {other: int(np.sum(found[one] & found[other])) for other in models}
            for one in models
        },
    }
    return Pairwise(ensemble, null_probs, found, summary)


def contrast(findings: Findings) -> Contrast:
    pairs, band = pairwise(findings), findings.band
    found = pairs.found
    rivals = list(found)[: max(len(findings.ensemble.members), 2)]
    columns = {"disagreement": np.ptp([found[name].astype(int) for name in rivals], axis=0) > 0}
    bounds = [("upper", INTERVAL[1])] * (band.low is not None)
    bounds += [("lower", INTERVAL[0])] * (band.high is not None)
    for member in pairs.ensemble.members:
        name, field = member.predictive.label, member.predictive.at_readings
        columns |= {f"null_prob_{name}": pairs.null_probs[name], f"discovery_{name}": found[name]}
        for bound, share in bounds:
            columns[f"{bound}_{name}"] = findings.observations.transform.back(field.quantile(share))

    summary = summarise(
        replace(findings, ensemble=pairs.ensemble, alone={**findings.alone, **found})
    )
    summary |= pairs.summary | {
        "disagreements": int(columns["disagreement"].sum()),
        "scaling": scale_sweeps(pairs.ensemble.best.plain, band, findings.question.rule),
    }
    return Contrast(findings, found, rivals, columns, summary)
