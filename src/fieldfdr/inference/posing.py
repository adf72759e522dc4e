"""From models and the user's settings to problems that can be fitted, and their first fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fieldfdr.arrays import Values
from fieldfdr.covariance.catalogue import candidates
from fieldfdr.covariance.model import Model
from fieldfdr.errors import InputError, suggestion
from fieldfdr.inference.laplace import LaplaceProblem
from fieldfdr.inference.parameters.collapsed import CollapsedLogPosterior, log_posterior_for
from fieldfdr.inference.parameters.mode import Mode
from fieldfdr.inference.posterior import Posterior, fit_point
from fieldfdr.inference.problem import Problem, check_fixed, priors_for, step_of
from fieldfdr.inference.propagated import PropagatedProblem
from fieldfdr.inference.screening import screen
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tilting import Propagated
from fieldfdr.parallel import Workers
from fieldfdr.progress import foretell

SOLVES = 5
"""About how many solves of all the cells a large fit takes."""
SLOW_SUM, SLOW_SOLVE = 0.1, 3.0
"""The estimated seconds, for one likelihood with a variance for each time and for one posterior,
past which an automatic candidate is left out."""


@dataclass(frozen=True)
class Settings:
    fix: Values
    priors: str = "default"
    inference: str = "auto"
    solver: str = "auto"
    seed: int = 0
    portable: bool = False


def fit_points(
    readings: Readings, models: Sequence[Model], settings: Settings, workers: Workers
) -> tuple[list[Posterior], list[str]]:
    """The models at their most probable parameters, and notes. With none, the automatic ones."""
    problems = pose(readings, models or candidates(readings.layout), settings)
    notes: list[str] = []
    if not models:
        problems, notes = _feasible([replace(each, rough=len(problems) > 1) for each in problems])
    foretell(SOLVES * max(each.cost.posterior for each in problems), workers.count())
    tasks: list[tuple[Problem, Mode | None]] = [(each, None) for each in problems]
    if not models:
        tasks, dropped = screen(problems, workers)
        problems, notes = [each for each, _ in tasks], notes + dropped
    tasks = [task for task in tasks if not lacks_noise(task[0])]
    own = [each for each, _ in tasks]
    points = workers.map(_resume, tasks, "Fitting models", step_of(own))
    fitted = dict(zip(own, points, strict=True))
    for problem in filter(lacks_noise, problems):
        lender = _lender(problem, list(fitted.values()), settings, workers)
        [fitted[problem]] = workers.map(
            fit_point, [borrow_noise(problem, lender)], "Fitting models"
        )
        notes.append(borrowing(problem, lender))
    return [fitted[problem] for problem in problems], notes


def _resume(task: tuple[Problem, Mode | None]) -> Posterior:
    return fit_point(*task)


def _feasible(problems: list[Problem]) -> tuple[list[Problem], list[str]]:
    """The automatic candidates that the solver can take, in reasonable time."""
    kept, notes = problems[:1], []
    for problem in problems[1:]:
        if problem.portable and any(each.local for each in problem.parameters):
            continue
        try:
            target = log_posterior_for(problem)
        except InputError as error:
            notes.append(f"Model {problem.model.label!r} was not tried. {error}")
            continue
        summed = isinstance(target, CollapsedLogPosterior) and target.seconds > SLOW_SUM
        tiled = problem.solver_kind.name == "tiles" and problems[0].solver_kind.exact
        slow = problem.cost.posterior > max(SLOW_SOLVE, 5 * problems[0].cost.posterior)
        if summed or tiled or slow:
            notes.append(
                f"Model {problem.model.label!r} was not tried, as it is slow on this much data."
            )
        else:
            kept.append(problem)
    return kept, notes


def pose(readings: Readings, models: Sequence[Model], settings: Settings) -> list[Problem]:
    """A problem for each model, with those of the fixed parameters that it has."""
    priors = priors_for(readings, settings.priors == "paper")
    kind = Problem if readings.gaussian else LaplaceProblem
    kind = PropagatedProblem if isinstance(readings, Propagated) else kind
    problems, unused, known = [], set(settings.fix), list(readings.terms)
    for model in models:
        model.check(readings.layout)
        bare = kind(
            readings.with_cycles(model.cyclic or bool(readings.layout.times.depths)),
            model,
            priors,
            {},
            settings.solver,
            portable=settings.portable,
        )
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
                f"{name} describes a warp or a local spread, and cannot be fixed. Name a --model "
                "without a + to do without them."
            )
        raise InputError(
            f"No model here has a parameter {name!r} to fix. {suggestion(name, known)}"
        )
    return problems


def borrowing(problem: Problem, lender: Posterior) -> str:
    return (
        f"Model {problem.model.label!r} cannot tell noise from signal, so it borrows the noise "
        f"of {lender.label!r}."
    )


def lacks_noise(problem: Problem) -> bool:
    estimated = any(parameter.name == "noise_var" for parameter in problem.free)
    return estimated and not problem.model.coherent and not problem.replicated


def borrow_noise(problem: Problem, lender: Posterior) -> Problem:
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
