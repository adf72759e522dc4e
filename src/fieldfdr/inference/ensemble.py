"""Fit several models, and find those that the data cannot rule out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fieldfdr.arrays import Values
from fieldfdr.covariance.catalogue import candidates
from fieldfdr.covariance.model import Model
from fieldfdr.covariance.space import Independent
from fieldfdr.errors import InputError, suggestion
from fieldfdr.inference.checks.residuals import Checks, check
from fieldfdr.inference.laplace import LaplaceProblem
from fieldfdr.inference.parameters.collapsed import CollapsedLogPosterior, log_posterior_for
from fieldfdr.inference.parameters.integration import integrate
from fieldfdr.inference.posterior import Posterior, fit_point
from fieldfdr.inference.problem import Problem, check_fixed, priors_for
from fieldfdr.inference.refinement import Refinement, refine
from fieldfdr.likelihood.readings import Readings
from fieldfdr.parallel import Workers


@dataclass(frozen=True)
class Settings:
    models: tuple[Model, ...]
    """Empty for the automatic candidates."""
    fix: Values
    priors: str = "default"
    inference: str = "auto"
    solver: str = "auto"
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Member:
    posterior: Posterior
    plausible: bool
    deficit: float
    """How far its leave-one-out log score trails the best."""
    deficit_se: float


@dataclass(frozen=True, eq=False)
class Ensemble:
    settings: Settings
    members: list[Member]
    refinements: list[Refinement]
    """They count as plausible too."""
    checks: Checks
    notes: tuple[str, ...]

    @property
    def best(self) -> Posterior:
        return max(self.plausible, key=lambda posterior: posterior.score)

    @property
    def plausible(self) -> list[Posterior]:
        return [member.posterior for member in self.members if member.plausible]


def fit_ensemble(readings: Readings, settings: Settings, workers: Workers) -> Ensemble:
    problems = pose(readings, settings.models or candidates(readings.layout), settings)
    notes: list[str] = []
    if not settings.models:
        problems, notes = _feasible(problems)
    own = [problem for problem in problems if not lacks_noise(problem)]
    fitted = dict(zip(own, workers.map(fit_point, own, "Fitting models"), strict=True))
    for problem in filter(lacks_noise, problems):
        lender = _lender(problem, list(fitted.values()), settings, workers)
        [fitted[problem]] = workers.map(
            fit_point, [borrow_noise(problem, lender)], "Fitting models"
        )
        notes.append(_borrowing(problem, lender))
    members = rank([fitted[problem] for problem in problems], named=bool(settings.models))
    chosen = [member.posterior for member in members if member.plausible]
    if settings.inference != "plugin":
        work = partial(integrate, inference=settings.inference, seed=settings.seed)
        chosen = workers.map(work, chosen, "Averaging over parameters")
    done = iter(chosen)
    members = [replace(each, posterior=next(done)) if each.plausible else each for each in members]
    best = max(chosen, key=lambda posterior: posterior.score)
    with workers.here():
        refinements, checks = [] if settings.models else refine(best), check(best, settings.seed)
    return Ensemble(settings, members, refinements, checks, tuple(notes))


def _feasible(problems: list[Problem]) -> tuple[list[Problem], list[str]]:
    """The automatic candidates that the solver can take, in reasonable time."""
    kept, notes = problems[:1], []
    for problem in problems[1:]:
        try:
            target = log_posterior_for(problem)
        except InputError as error:
            notes.append(f"Model {problem.model.label!r} was not tried. {error}")
            continue
        if isinstance(target, CollapsedLogPosterior) and target.seconds > 0.1:
            notes.append(
                f"Model {problem.model.label!r} was not tried, as it is slow on this much data."
            )
        else:
            kept.append(problem)
    return kept, notes


def with_baseline(ensemble: Ensemble) -> Ensemble:
    """The ensemble with the model that ignores dependence, for comparison only."""
    posteriors = [member.posterior for member in ensemble.members]
    if not all(posterior.problem.model.coherent for posterior in posteriors):
        return ensemble
    best, notes = ensemble.best, ensemble.notes
    problem = pose(best.problem.readings, [Independent()], replace(ensemble.settings, fix={}))[0]
    if lacks_noise(problem):
        problem, notes = borrow_noise(problem, best), (*notes, _borrowing(problem, best))
    baseline = _against(best, fit_point(problem), plausible=False)
    return replace(ensemble, members=[*ensemble.members, baseline], notes=notes)


def pose(readings: Readings, models: Sequence[Model], settings: Settings) -> list[Problem]:
    """A problem for each model, with those of the fixed parameters that it has."""
    priors = priors_for(readings, settings.priors == "paper")
    problems, unused, known = [], set(settings.fix), list(readings.terms)
    for model in models:
        model.check(readings.layout)
        bare = (Problem if readings.gaussian else LaplaceProblem)(
            readings, model, priors, {}, settings.solver
        )
        names = [*readings.terms, *(parameter.name for parameter in bare.parameters)]
        fix = model.translate(settings.fix, readings.layout)
        unused &= set(fix) - set(names)
        known += names
        problem = replace(bare, fixed={name: fix[name] for name in fix if name in names})
        check_fixed(problem)
        problems.append(problem)
    if unused:
        name = min(unused)
        if name.startswith(("spread_by", "wide_share")):
            raise InputError(
                f"{name} describes a refinement, and cannot be fixed. Name a --model to do "
                "without refinements."
            )
        raise InputError(
            f"No model here has a parameter {name!r} to fix. {suggestion(name, known)}"
        )
    return problems


def rank(posteriors: list[Posterior], named: bool) -> list[Member]:
    """A model is plausible unless it trails the best by over two standard errors plus 4."""
    best = max(posteriors, key=lambda posterior: posterior.score)
    return [_against(best, posterior, True if named else None) for posterior in posteriors]


def _against(best: Posterior, posterior: Posterior, plausible: bool | None) -> Member:
    behind = np.nan_to_num(best.scores() - posterior.scores()) if posterior is not best else [0.0]
    deficit, error = float(np.sum(behind)), math.sqrt(len(behind) * np.var(behind))
    return Member(
        posterior, deficit <= 2 * error + 4 if plausible is None else plausible, deficit, error
    )


def _borrowing(problem: Problem, lender: Posterior) -> str:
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
