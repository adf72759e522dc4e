"""Condition fitted models on readings: those of their fit, a block of a grid, or newer ones."""

from collections.abc import Sequence
from dataclasses import replace

from fieldfdr.arrays import Array
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.problem import Problem, SolverMaker
from fieldfdr.inference.setup import Settings, problem_for
from fieldfdr.likelihood.readings import Readings
from fieldfdr.predictive.model import FittedModel
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.warping import on_warped_scale, with_known_noise


def condition(
    models: Sequence[FittedModel],
    readings: Readings,
    settings: Settings,
    solver: SolverMaker | None = None,
) -> list[Predictive]:
    """What each model says, given these readings. Nothing is estimated again but the mean, and that
    too is held for the blocks of a grid, which must all have the same one."""
    solved: dict[object, tuple[Problem, Posterior]] = {}
    found = []
    for model in models:
        # Models that differ only in their tails share one Gaussian posterior.
        if (key := replace(model.variant, tails=None)) not in solved:
            problem, warped, extra = problems_for(model, readings, settings, solver)
            posterior = Posterior.of(warped, model.estimate)
            solved[key] = problem, replace(posterior, extra=posterior.extra + extra)
        found.append(Predictive(model, *solved[key]))
    return found


def problems_for(
    model: FittedModel, readings: Readings, settings: Settings, solver: SolverMaker | None
) -> tuple[Problem, Problem, Array | float]:
    """The model's problem on the data's scale and on its warped one, and what turns each cell's log
    density on the second into one on the first."""
    readings = readings.with_terms(tuple(model.coefficients))
    problem = replace(
        problem_for(readings, model.variant.model, settings),
        fixed={**model.fixed, **model.coefficients} if settings.blocks else model.fixed,
        guess=model.estimate.values,
        given_solver=solver,
    )
    if model.warp is None:
        return problem, problem, 0.0
    additive = model.variant.additive
    noisy = with_known_noise(problem, model.plain) if additive else problem
    warped, extra, _ = on_warped_scale(noisy, model.warp, model.estimate.values)
    return problem, warped, extra + additive * problem.within_cells(model.plain)
