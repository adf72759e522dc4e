"""A question put to fitted models, and the answer for each cell."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Layout
from fieldfdr.decision import joint
from fieldfdr.decision.aggregates import Aggregates
from fieldfdr.decision.crosscheck import Crosscheck, crosscheck
from fieldfdr.decision.guarded import Decision, guard, own_levels
from fieldfdr.decision.hypothesis import CellHypotheses, Hypotheses
from fieldfdr.decision.question import Band, Question
from fieldfdr.decision.recalibration import Recalibration
from fieldfdr.decision.rules import Rule
from fieldfdr.errors import InputError
from fieldfdr.inference.field.prediction import draw_count
from fieldfdr.inference.posterior import Posterior
from fieldfdr.io.geo.maps import Whereabouts
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.observe import Observations
from fieldfdr.parallel import Workers
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.predictions import Predictions
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.solvers.sampling import is_approximate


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
    aggregates: Aggregates | None = None
    """If the hypotheses are about means or shares. Then they are the `cells`, `band` is in their
    units, and only the plausible models are in `alone`."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.observations.cells.table.paths + self.cells.table.paths

    @property
    def whereabouts(self) -> Whereabouts:
        roles = self.observations.roles
        return self.cells.whereabouts(roles.named, self.observations.crs, roles.vertical)

    def discovered_limits(self) -> int:
        """How many discoveries are non-detects, say, where the question is what is high."""
        readings = self.observations.readings
        if self.aggregates is not None or not readings.limited.any():
            return 0
        source = readings.layout.find(self.cells.layout)
        limited = readings.limited[source] & (source >= 0) & self.decision.discovery
        return int(np.sum(limited & self.band.holds(readings.face_values[source])))

    def crosscheck(self) -> Crosscheck | str | None:
        """None unless places without readings are tested; a string says why it cannot be made."""
        observed = self.observations.cells.layout
        if self.aggregates is not None:
            return None
        if not observed.has_space or self.cells.layout.sites.ids.max() < len(observed.sites):
            return None
        if (band := _at_readings(self.observations, self.question)) is None:
            return "the readings have no usable threshold of their own"
        with Workers().here():
            return crosscheck(
                self.ensemble.plausible, band, self.question.rule, self.ensemble.settings.seed
            )

    def table(self) -> pd.DataFrame:
        several = len(self.ensemble.members) > 1
        added = {**self.estimates, **decision_columns(self.decision, several)}
        return append_columns(self.cells.table.frame, self.cells.spread(added))


def find(
    observations: Observations, ensemble: Ensemble, question: Question, predictions: Predictions
) -> Findings:
    cells, rule = question.where.cells(observations), question.rule
    if question.grouping:
        return _find_aggregates(observations, ensemble, question, cells, predictions)
    if cells is not observations.cells:
        ensemble = _within_reach(ensemble, cells.layout, cells.table.remarks)
    band = Band.of(question, cells, observations.transform)
    recalibration = Recalibration(
        band if cells is observations.cells else _at_readings(observations, question)
    )
    hypotheses = CellHypotheses(
        cells.layout, cells.design, band, observations.transform, recalibration
    )
    predictives = [member.predictive for member in ensemble.members]
    with predictions.workers.here():
        null_probs, estimates = hypotheses.answers(predictives, ensemble.best, predictions)
    by_model = {each.label: null_probs[each.label] for each in ensemble.plausible}
    _note_offsets(recalibration, ensemble, cells)

    risks = None
    if rule.control != "fdr":
        worst = reduce(np.maximum, by_model.values())
        work = partial(_risks, hypotheses, rule, worst, ensemble.settings.seed)
        count = draw_count(ensemble.best.posterior)
        # A model that is ruled out decides nothing, and only its count of discoveries is shown.
        counts = {label: count if label in by_model else count // 4 for label in null_probs}
        tasks = [
            (each, predictions.only(each), null_probs[each.label], counts[each.label])
            for each in predictives
        ]
        risks = dict(
            zip(null_probs, predictions.workers.map(work, tasks, "Joint draws"), strict=True)
        )
        _note_draws(ensemble.best.posterior, cells.layout, count, cells.table.remarks)
    decision = guard(by_model, rule, risks)
    alone = {
        label: decision.alone[label]
        if label in by_model
        else own_levels(own, rule, risks and risks[label][0]) <= rule.alpha
        for label, own in null_probs.items()
    }
    return Findings(observations, ensemble, question, cells, band, decision, estimates, alone)


def _find_aggregates(
    observations: Observations,
    ensemble: Ensemble,
    question: Question,
    cells: Cells,
    predictions: Predictions,
) -> Findings:
    groups, rule, seed = (
        question.grouping.groups(observations, cells),
        question.rule,
        ensemble.settings.seed,
    )
    ensemble = _within_reach(ensemble, groups.layout, cells.table.remarks)
    aggregates, risks = Aggregates.of(question, groups, seed), None
    with predictions.workers.here():
        by_model, estimates = aggregates.answers(ensemble.plausible, ensemble.best, predictions)
        if rule.control != "fdr":
            work = partial(_risks, aggregates, rule, reduce(np.maximum, by_model.values()), seed)
            risks = {
                each.label: work((each, predictions, by_model[each.label], aggregates.count))
                for each in ensemble.plausible
            }
    if aggregates.drawn:
        _note_draws(ensemble.best.posterior, groups.layout, aggregates.count, cells.table.remarks)
    decision = guard(by_model, rule, risks)
    own = groups.cells, aggregates.band, decision, estimates, decision.alone, aggregates
    return Findings(observations, ensemble, question, *own)


def _at_readings(observations: Observations, question: Question) -> Band | None:
    """None if a threshold is a column that only the table of new places has."""
    try:
        return Band.of(question, observations.afresh().cells, observations.transform)
    except InputError:
        return None


def _note_offsets(recalibration: Recalibration, ensemble: Ensemble, cells: Cells) -> None:
    offsets = [
        at for (model, _), at in recalibration.offsets.items() if model in ensemble.plausible
    ]
    if (factor := round(math.exp(max(offsets, default=0)), 1)) > 1:
        cells.table.remarks.note(
            "Tried on the readings, the forecast was too sure near this threshold. Between them, "
            f"the odds of a false discovery were raised by a factor of up to {factor:g}."
        )


def _risks(
    hypotheses: Hypotheses,
    rule: Rule,
    worst: Array,
    seed: int,
    task: tuple[Predictive, Predictions, Array, int],
) -> list[Array]:
    predictive, predictions, own, count = task
    nulls = hypotheses.null_draws(predictive, predictions, seed, count)
    return joint.risks(nulls, own, [own, worst], rule)


def _note_draws(best: Posterior, layout: Layout, count: int, remarks: Remarks) -> None:
    observed = best.problem.readings.layout
    covariance = best.problem.model.covariance(best.point, observed)
    how = ", under the Vecchia approximation" * is_approximate(observed.union(layout), covariance)
    remarks.note(f"The chances come from {count:,} joint draws of each plausible model{how}.")


def _within_reach(ensemble: Ensemble, layout: Layout, remarks: Remarks) -> Ensemble:
    """The ensemble without the automatic candidates that have no value at these cells."""
    reasons = {
        each: each.predictive.variant.model.cannot_reach(layout) for each in ensemble.members
    }
    kept = [each for each, reason in reasons.items() if reason is None]
    for member in filter(reasons.get, reasons):
        problem = f"Model {member.predictive.label!r} {reasons[member]}"
        if ensemble.named or not any(each.plausible for each in kept):
            raise InputError(f"{problem}. Test other cells, or fit --model spatial or temporal.")
        say = remarks.warn if member.plausible else remarks.note
        say(f"{problem}, so it was left out, and the error rate is not guarded against it.")
    return replace(ensemble, members=kept)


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
