"""From models and the user's settings to problems that can be fitted, and their first fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fieldfdr.arrays import Values
from fieldfdr.covariance.catalogue import candidates
from fieldfdr.covariance.model import Model
from fieldfdr.errors import InputError, suggestion
from fieldfdr.inference.laplace import LaplaceProblem
from fieldfdr.inference.posterior import PointFit, Posterior, fit_point
from fieldfdr.inference.problem import Problem, check_fixed, priors_for, step_of
from fieldfdr.inference.propagated import PropagatedProblem
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tilting import Propagated
from fieldfdr.parallel import Workers
from fieldfdr.plan import worth_trying
from fieldfdr.progress import foretell

SOLVES = 5
"""About how many solves of all the cells a large fit takes."""


@dataclass(frozen=True)
class Settings:
    fix: Values
    priors: str = "default"
    inference: str = "auto"
    solver: str = "auto"
    seed: int = 0
    blocks: bool = False
    """Whether the readings are the sample of a grid that is taken block by block."""


def fit_points(
    readings: Readings,
    models: Sequence[Model],
    settings: Settings,
    workers: Workers,
    thorough: bool = False,
) -> tuple[list[Posterior], list[str]]:
    """The models at their most probable parameters, and notes. With none, the automatic ones."""
    notes: list[str] = []
    if models:
        problems = [replace(each, thorough=thorough) for each in pose(readings, models, settings)]
    else:
        problems, notes = _feasible(pose(readings, candidates(readings.layout), settings))
    for problem in problems:
        problem.check()
    foretell(SOLVES * max(each.cost.posterior * each.solves for each in problems), workers.count())
    first = [each for each in problems if not lacks_noise(each)]
    points = workers.map(fit_point, first, "Fitting models", step_of(first))
    fitted = dict(zip(first, points, strict=True))
    for problem in filter(lacks_noise, problems):
        lender = _lender(problem, list(fitted.values()), settings, workers)
        [fitted[problem]] = workers.map(
            fit_point, [borrow_noise(problem, lender)], "Fitting models"
        )
        notes.append(borrowing(problem, lender))
    return [fitted[problem] for problem in problems], notes


def _feasible(problems: list[Problem]) -> tuple[list[Problem], list[str]]:
    """The automatic candidates that suit the readings and are worth their work, and notes."""
    kept, notes = problems[:1], []
    for problem in problems[1:]:
        if problem.blocks and problem.by_time:  # A sample has only some of the grid's times.
            continue
        try:
            problem.check()
        except InputError as error:
            notes.append(f"Model {problem.model.label!r} was not tried. {error}")
            continue
        if worth_trying(problem.plan, problems[0].plan, subsets=not problem.by_time):
            kept.append(problem)
        else:
            notes.append(
                f"Model {problem.model.label!r} was not tried, as it is slow on this much data."
            )
    return kept, notes


def problem_for(readings: Readings, model: Model, settings: Settings) -> Problem:
    """The kind of problem that suits the readings, with nothing fixed."""
    kind = Problem if readings.gaussian else LaplaceProblem
    kind = PropagatedProblem if isinstance(readings, Propagated) else kind
    priors = priors_for(readings, settings.priors == "paper")
    return kind(readings, model, priors, {}, settings.solver, blocks=settings.blocks)


def pose(readings: Readings, models: Sequence[Model], settings: Settings) -> list[Problem]:
    """A problem for each model, with those of the fixed parameters that it has."""
    problems, unused, known = [], set(settings.fix), list(readings.terms)
    for model in models:
        model.check(readings.layout)
        cyclic = model.cyclic or bool(readings.layout.times.depths)
        bare = problem_for(readings.with_cycles(cyclic), model, settings)
        names = [*bare.readings.terms, *(parameter.name for parameter in bare.parameters)]
        fix = model.translate(settings.fix, readings.layout)
        unused &= set(fix) - set(names)
        known += names
        problem = replace(bare, fixed={name: fix[name] for name in fix if name in names})
        check_fixed(problem)
        problems.append(problem)
    if unused:
        name = min(unused)
        if name.startswith(("spread_by", "wide_share", "warp_")):
            raise InputError(
                f"{name} describes a warp or a scale regression, and cannot be fixed. To do "
                "without them, name a model that has no + in its name."
            )
        raise InputError(
            f"No model here has a parameter {name!r} to fix. {suggestion(name, known)}"
        )
    return problems


def borrowing(problem: Problem, lender: PointFit) -> str:
    return (
        f"Model {problem.model.label!r} cannot tell noise from signal, so it borrows the noise "
        f"of {lender.label!r}."
    )


def lacks_noise(problem: Problem) -> bool:
    estimated = any(parameter.name == "noise_var" for parameter in problem.free)
    return estimated and not problem.model.coherent and not problem.replicated


def borrow_noise(problem: Problem, lender: PointFit) -> Problem:
    return replace(problem, fixed={**problem.fixed, "noise_var": lender.point["noise_var"]})


def _lender(
    problem: Problem, fitted: list[Posterior], settings: Settings, workers: Workers
) -> Posterior:
    """The best model that can tell noise from signal."""
    if not fitted:
        models = [model for model in candidates(problem.readings.layout) if model.coherent]
        if not models:
            raise InputError(
                "The readings differ in neither place nor time, so noise cannot be told from "
                "signal. Name the coordinates (--lon and --lat, or --x and --y) or the time "
                "(--time), or give the measurement error with --se."
            )
        free = replace(settings, fix={}, solver="auto")
        fitted = workers.map(
            fit_point, _feasible(pose(problem.readings, models, free))[0], "Finding the noise"
        )
    return max(fitted, key=lambda posterior: posterior.score)
