"""A question put to fitted models, and the answer for each cell."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.observations import Observations
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.guarded import Decision, guard
from fieldfdr.decision.question import Band, Question
from fieldfdr.inference.ensemble import Ensemble
from fieldfdr.inference.mixture import Mixture


@dataclass(frozen=True, eq=False)
class Findings:
    observations: Observations
    ensemble: Ensemble
    question: Question
    cells: Cells
    band: Band
    decision: Decision
    estimates: Mapping[str, Array]
    """The best model's estimate, estimate_sd, lower and upper, in the data's units."""
    discoveries: Mapping[str, int]
    """How many each model makes alone, plausible or not."""

    def table(self) -> pd.DataFrame:
        several = len(self.ensemble.members) > 1
        added = {**self.estimates, **decision_columns(self.decision, several)}
        return append_columns(self.cells.table.frame, self.cells.spread(added))


def find(observations: Observations, ensemble: Ensemble, question: Question) -> Findings:
    cells = observations.cells
    band = Band.of(question, cells, observations.transform)
    null_probs = {
        member.posterior.label: member.posterior.field.between(band.low, band.high)
        for member in ensemble.members
    }
    estimates = describe(ensemble.best.field, observations.transform)
    decision = guard(
        {each.label: null_probs[each.label] for each in ensemble.plausible}, question.rule
    )
    discoveries = {
        label: int(
            np.sum(decision.alone[label] if label in decision.alone else question.rule.selects(own))
        )
        for label, own in null_probs.items()
    }
    return Findings(observations, ensemble, question, cells, band, decision, estimates, discoveries)


def describe(field: Mixture, transform: Transform) -> dict[str, Array]:
    if transform.name is None:
        estimate, sd = field.moments()
    else:
        estimate, sd = transform.back(field.quantile(0.5)), field.moments_of(transform.back)[1]
    lower, upper = (transform.back(field.quantile(share)) for share in (0.05, 0.95))
    return {"estimate": estimate, "estimate_sd": sd, "lower": lower, "upper": upper}


def decision_columns(decision: Decision, several: bool) -> dict[str, Array]:
    names = ("null_prob", "q_value", "discovery", "fragile")
    by_model = {f"null_prob_{name}": own for name, own in decision.by_model.items() if several}
    return {name: getattr(decision, name) for name in names} | by_model


def append_columns(frame: pd.DataFrame, added: Mapping[str, Array]) -> pd.DataFrame:
    """The frame with more columns. One that is in the way is kept as NAME_input."""
    renamed, taken = {}, {*frame.columns, *added}
    for name in filter(frame.columns.__contains__, added):
        renamed[name] = name
        while renamed[name] in taken:
            renamed[name] += "_input"
        taken.add(renamed[name])
    return frame.rename(columns=renamed).assign(**added)
