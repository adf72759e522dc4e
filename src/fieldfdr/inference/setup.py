"""From models and the user's settings to problems that can be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fieldfdr.arrays import Values
from fieldfdr.covariance.model import Model
from fieldfdr.errors import InputError, suggestion
from fieldfdr.inference.laplace import LaplaceProblem
from fieldfdr.inference.posterior import PointFit
from fieldfdr.inference.problem import Problem, check_fixed, priors_for
from fieldfdr.inference.propagated import PropagatedProblem
from fieldfdr.likelihood.poisson import Counts
from fieldfdr.likelihood.readings import Readings


@dataclass(frozen=True)
class Settings:
    fix: Values
    priors: str = "default"
    inference: str = "auto"
    solver: str = "auto"
    seed: int = 0
    blocks: bool = False
    """Whether the readings are the sample of a grid that is taken block by block."""
    all_error: bool = False
    """Whether the user says that all the scatter is measurement error, with se="fit"."""
    transformed: bool = False
    """Whether the user has chosen the scale."""
    thorough: bool = False
    nugget: bool = False
    """These two are `Problem.thorough` and `Problem.with_nugget`. They follow from the models
    and the readings."""


def problem_for(readings: Readings, model: Model, settings: Settings) -> Problem:
    """The kind of problem that suits the readings, with nothing fixed."""
    kind = Problem if readings.gaussian else PropagatedProblem
    kind = LaplaceProblem if isinstance(readings, Counts) else kind
    priors = priors_for(readings, settings.priors == "paper")
    problem = kind(readings, model, priors, {}, settings.solver, blocks=settings.blocks)
    return replace(problem, thorough=settings.thorough, with_nugget=settings.nugget)


def problems_for(readings: Readings, models: Sequence[Model], settings: Settings) -> list[Problem]:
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
