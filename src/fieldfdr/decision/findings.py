"""A question put to fitted models, and the answer for each cell."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.decision.guarded import Decision, guard, own_levels
from fieldfdr.decision.marginals import marginals_of, note_draws, refined, risks_of
from fieldfdr.decision.question import Band, Question
from fieldfdr.errors import InputError
from fieldfdr.inference.ensemble import Ensemble
from fieldfdr.io.geo.maps import Whereabouts
from fieldfdr.observations.observe import Observations
from fieldfdr.parallel import Workers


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
    alone: Mapping[str, Array]
    """What each model would discover by itself, plausible or not."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.observations.cells.table.paths + self.cells.table.paths

    @property
    def whereabouts(self) -> Whereabouts:
        return self.cells.whereabouts(self.observations.roles.named, self.observations.crs)

    def table(self) -> pd.DataFrame:
        several = len(self.alone) > 1
        added = {**self.estimates, **decision_columns(self.decision, several)}
        return append_columns(self.cells.table.frame, self.cells.spread(added))


def find(
    observations: Observations, ensemble: Ensemble, question: Question, workers: Workers
) -> Findings:
    cells, rule = question.where.cells(observations), question.rule
    if cells is not observations.cells:
        ensemble = _within_reach(ensemble, cells)
    band = Band.of(question, cells, observations.transform)
    posteriors = {member.posterior.label: member.posterior for member in ensemble.members}
    answers = marginals_of(
        posteriors, ensemble.best.label, cells, band, observations.transform, workers
    )
    null_probs = {label: answer.pop("null_prob") for label, answer in answers.items()}
    sources = {label: (posterior, band) for label, posterior in posteriors.items()}
    for each in ensemble.refinements:
        null_probs[each.label], moved = refined(each, cells, band, null_probs[each.base.label])
        sources[each.label] = each.base, moved
    ruled_out = {member.posterior.label for member in ensemble.members if not member.plausible}
    by_model = {label: own for label, own in null_probs.items() if label not in ruled_out}

    risks = None
    if rule.control != "fdr":
        worst = reduce(np.maximum, by_model.values())
        work = partial(risks_of, cells.layout, cells.design, rule, worst, ensemble.settings.seed)
        tasks = [(*source, null_probs[label]) for label, source in sources.items()]
        risks = dict(zip(sources, workers.map(work, tasks, "Joint draws"), strict=True))
        note_draws(ensemble.best, cells)
    decision = guard(by_model, rule, risks)
    alone = {
        label: decision.alone[label]
        if label in by_model
        else own_levels(own, rule, risks and risks[label][0]) <= rule.alpha
        for label, own in null_probs.items()
    }
    return Findings(
        observations, ensemble, question, cells, band, decision, answers[ensemble.best.label], alone
    )


def _within_reach(ensemble: Ensemble, cells: Cells) -> Ensemble:
    """The ensemble without the automatic candidates that have no value at these cells."""
    reasons = {
        each: each.posterior.problem.model.cannot_reach(cells.layout) for each in ensemble.members
    }
    kept = [each for each, reason in reasons.items() if reason is None]
    for member in filter(reasons.get, reasons):
        problem = f"Model {member.posterior.label!r} {reasons[member]}"
        if ensemble.settings.models or not any(each.plausible for each in kept):
            raise InputError(f"{problem}. Test other cells, or fit --model spatial or temporal.")
        say = cells.table.remarks.warn if member.plausible else cells.table.remarks.note
        say(f"{problem}, so it was left out, and the error rate is not guarded against it.")
    bases = [each.posterior for each in kept]
    return replace(
        ensemble,
        members=kept,
        refinements=[each for each in ensemble.refinements if each.base in bases],
    )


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
