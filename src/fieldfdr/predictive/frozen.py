"""An ensemble as plain numbers, which can be saved, and conditioned on other readings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.space import TIME_VARIANCE
from fieldfdr.inference.accuracy import approximation_error
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.setup import Settings
from fieldfdr.likelihood.readings import Readings
from fieldfdr.parallel import Workers
from fieldfdr.predictive.checks.residuals import Checks
from fieldfdr.predictive.conditioning import by_solve, condition, problems_for
from fieldfdr.predictive.ensemble import AsFitted, Ensemble
from fieldfdr.predictive.history import History
from fieldfdr.predictive.model import FittedModel
from fieldfdr.predictive.plausibility import Member
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.variant import Variant

_OF_THE_MODE = ("pilot", "approximation_error")
"""The diagnostics that are not about averaging."""


class Rank(NamedTuple):
    """How a model fared on the readings that it was fitted to, as in `Member`."""

    plausible: bool
    deficit: float
    deficit_se: float
    score: float


@dataclass(frozen=True, eq=False)
class FrozenEnsemble:
    named: tuple[Variant, ...]
    settings: Settings
    ranks: Mapping[FittedModel, Rank]
    checks: Checks
    notes: tuple[str, ...]
    as_fitted: AsFitted
    steps: Array | None
    """The times that were fitted, if a model has a variance for each."""

    @property
    def plausible(self) -> list[FittedModel]:
        return [model for model, rank in self.ranks.items() if rank.plausible]

    @property
    def best(self) -> FittedModel:
        """As `Ensemble.best`."""
        return min(self.plausible, key=lambda at: (at.variant.exact, -self.ranks[at].score))

    def given(
        self, readings: Readings, workers: Workers, history: History | None = None
    ) -> Ensemble:
        """Conditioned on these readings, which are those that any `history` keeps."""
        # A model that is ruled out stays at its mode, so it shares no solves with the others.
        groups = [
            list(alike)
            for group in by_solve(list(self.ranks))
            for _, alike in groupby(sorted(group, key=_node_count), _node_count)
        ]
        found: dict[FittedModel, Predictive] = {}
        with workers.here():
            for group in groups:
                group_readings = history.moved(readings, group[0]) if history else readings
                found |= zip(
                    group, self.conditioned(group, group_readings, bool(history)), strict=True
                )
        members = [Member(found[model], *rank) for model, rank in self.ranks.items()]
        kept = self.checks, self.notes, self.as_fitted
        return Ensemble(self.named, self.settings, members, [], *kept)

    def conditioned(
        self, group: list[FittedModel], readings: Readings, holding: bool = False
    ) -> list[Predictive]:
        """Some of its models, which share their solves. Part of a record may lack a category or a
        season, and calls for `holding` the mean's terms, all but its level."""
        if any(model.variant.exact for model in self.ranks):  # As in `fit_ensemble`.
            readings = replace(readings, count=np.broadcast_to(1.0, len(readings.values)))
        if group[0].by_time:
            restated = self._for_times(group[0], readings)
            group = [replace(each, **restated) for each in group]
        held = {name: at for name, at in group[0].coefficients.items() if name != "mean"}
        models = [replace(each, fixed={**each.fixed, **held}) for each in group]
        found = condition(models if holding else group, readings, self.settings)
        found = [replace(each, model=model) for each, model in zip(found, group, strict=True)]
        return _with_accuracy(found)

    def _for_times(self, model: FittedModel, readings: Readings) -> dict[str, Any]:
        """The fields of a model that has a variance for each time, with one for each of these
        times. Those that were not fitted are estimated, with all else held."""
        assert self.steps is not None
        number = {step: count for count, step in enumerate(self.steps.tolist(), 1)}
        sources = {
            f"{TIME_VARIANCE}{count}": f"{TIME_VARIANCE}{number.get(step)}"
            for count, step in enumerate(readings.layout.times.points[:, 0].tolist(), 1)
        }

        def known(values: Values) -> dict[str, float]:
            shared = {name: at for name, at in values.items() if not name.startswith(TIME_VARIANCE)}
            return shared | {new: values[old] for new, old in sources.items() if old in values}

        def guessed(values: Values) -> dict[str, float]:
            variances = [at for name, at in values.items() if name.startswith(TIME_VARIANCE)]
            return dict.fromkeys(sources, float(np.mean(variances))) | known(values)

        old, given = model.estimate, f"{TIME_VARIANCE}1" in model.fixed
        designs = tuple(tuple(map(guessed, design)) for design in old.designs)
        estimate = replace(old, designs=designs, intervals=known(old.intervals))  # type: ignore[arg-type]
        fixed = guessed(model.fixed) if given else known(model.fixed)
        guide = model.guide and guessed(model.guide)
        model = replace(
            model, fixed=fixed, plain=guessed(model.plain), estimate=estimate, guide=guide
        )
        if not given and sources.keys() - known(old.values).keys():
            problem, nothing = problems_for(model, readings, self.settings, None)[1], np.zeros(0)

            def estimated(values: Values, node: int | None) -> Values:
                restricted = log_posterior_for(
                    replace(problem, fixed={**problem.fixed, **known(values)})
                )
                found = (
                    restricted.centre(nothing)
                    if node is None
                    else restricted.complete(nothing, node)
                )
                return known(values) | {name: found[name] for name in sources}

            averaged = (tuple(map(estimated, at, range(len(at)))) for at in old.designs[1:])
            estimate = replace(estimate, designs=((estimated(old.values, None),), *averaged))
        plain = model.plain if model.warp else {**model.plain, **estimate.values}
        return {"fixed": fixed, "plain": plain, "estimate": estimate, "guide": guide}


def with_fewer_nodes(model: FittedModel, most: int) -> FittedModel:
    """Averaged over at most so many sets of its parameters. With one, it is at their mode."""
    estimate = model.estimate
    if _node_count(model) <= most:
        return model
    designs = tuple(each for each in estimate.designs if len(each) <= most)
    about = dict(estimate.diagnostics)
    if most == 1:
        about = {"method": "plugin"} | {name: about[name] for name in _OF_THE_MODE if name in about}
    return replace(model, estimate=replace(estimate, designs=designs, diagnostics=about))


def _node_count(model: FittedModel) -> int:
    return len(model.estimate.nodes())


def _with_accuracy(group: list[Predictive]) -> list[Predictive]:
    """New readings may call for an approximate solver, whose error is then measured."""
    posterior = group[0].posterior
    problem, about = posterior.problem, posterior.estimate.diagnostics
    if problem.solver_kind.exact == ("approximation_error" not in about):
        return group
    about = {name: at for name, at in about.items() if name != "approximation_error"}
    if not problem.solver_kind.exact:
        values = posterior.estimate.values
        about["approximation_error"] = approximation_error(
            problem, values, posterior.condition(values)
        )
    posteriors = {
        each: replace(each, estimate=replace(each.estimate, diagnostics=about))
        for each in (predictive.posterior for predictive in group)
    }
    return [replace(each, posterior=posteriors[each.posterior]) for each in group]
