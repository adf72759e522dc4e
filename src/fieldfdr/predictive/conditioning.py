"""Condition fitted models on readings: all of a table's, a block of a grid, or newer ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

from fieldfdr.arrays import Array
from fieldfdr.inference.parameters.mode import find_mode
from fieldfdr.inference.posterior import PointFit, Posterior, fit_at
from fieldfdr.inference.problem import Problem, SolverMaker
from fieldfdr.inference.setup import Settings, problem_for
from fieldfdr.likelihood.readings import Readings
from fieldfdr.predictive.exact import as_exact
from fieldfdr.predictive.model import FittedModel
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.tails import with_tails
from fieldfdr.predictive.variant import Variant
from fieldfdr.predictive.warping import on_warped_scale, with_known_noise


class _HasVariant(Protocol):
    @property
    def variant(self) -> Variant: ...


Item = TypeVar("Item", bound=_HasVariant)


def by_solve(models: Sequence[Item]) -> list[list[Item]]:
    """Groups of the models that have the same Gaussian fit, and so share its solves."""
    groups: dict[Variant, list[Item]] = {}
    for each in models:
        groups.setdefault(each.variant.solved, []).append(each)
    return list(groups.values())


def condition(
    models: Sequence[FittedModel],
    readings: Readings,
    settings: Settings,
    solver: SolverMaker | None = None,
) -> list[Predictive]:
    """What each model says, given these readings. Nothing is estimated again but the mean, and that
    too is held for the blocks of a grid, which must all have the same one."""
    found = {}
    for group in by_solve(models):
        problem, warped, extra, _ = problems_for(group[0], readings, settings, solver)
        posterior = Posterior.of(warped, group[0].estimate)
        posterior = replace(posterior, extra=posterior.extra + extra)
        for model in group:
            noisy = Predictive(model, problem, posterior)
            found[model] = replace(as_exact(noisy), model=model) if model.variant.exact else noisy
    return [found[model] for model in models]


def on_all_cells(
    group: Sequence[Predictive], readings: Readings, settings: Settings
) -> list[Predictive]:
    """Models that share a Gaussian fit to a subset, with that fit conditioned on all the readings
    and their tails fitted again."""
    model, subset = group[0].model, group[0].problem.subset
    assert subset is not None
    model = replace(model, warp=model.warp and model.warp.reaching(readings))
    problem, warped, extra, warnings = problems_for(model, readings, settings, None)
    mode, about = model.estimate.mode, subset.about
    if problem.plan.search_all:
        mode, about = find_mode(warped, mode), f"{about}, then corrected on all cells"
    posterior = fit_at(warped, replace(mode, subset=about if problem.free else None), warnings)
    posterior = replace(posterior, extra=posterior.extra + extra)
    plain = PointFit(problem, model.plain if model.warp else posterior.point)
    found, last = [], Predictive.of(plain, posterior, model.warp, model.variant.additive)
    gaussian = last
    for tails in (each.variant.tails for each in group):
        last = with_tails(last, tails) if tails else last
        found.append(last if tails else gaussian)
    return found


def problems_for(
    model: FittedModel, readings: Readings, settings: Settings, solver: SolverMaker | None
) -> tuple[Problem, Problem, Array | float, list[str]]:
    """The model's problem on the data's scale and on its warped one; what turns each cell's log
    density on the second into one on the first; and warnings."""
    readings = readings.with_terms(tuple(model.coefficients))
    problem = problem_for(readings, model.variant.model, settings)
    problem = replace(
        problem,
        priors=replace(model.priors, sd=problem.priors.sd) if model.warp else model.priors,
        fixed={**model.fixed, **model.coefficients} if settings.blocks and solver else model.fixed,
        guess=model.guide or model.estimate.values,
        given_solver=solver,
    )
    if model.warp is None:
        return problem, problem, 0.0, []
    additive = model.variant.additive
    noisy = with_known_noise(problem, model.plain) if additive else problem
    warped, extra, warnings = on_warped_scale(
        noisy, model.warp, model.estimate.values, model.priors
    )
    return problem, warped, extra + additive * problem.within_cells(model.plain), warnings
