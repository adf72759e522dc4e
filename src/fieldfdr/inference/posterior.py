"""A fitted model, and its first fit: at the most probable parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.errors import InputError
from fieldfdr.inference import accuracy
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.mode import Mode
from fieldfdr.inference.parameters.staged import find_mode_in_stages
from fieldfdr.inference.problem import Problem
from fieldfdr.parallel import Done, cached_property, threaded


@dataclass(frozen=True, eq=False)
class Posterior:
    problem: Problem
    mode: Mode
    point: Values
    """Every parameter's point estimate, with the terms of the mean."""
    values: Array
    noise: Array
    """With `values`, the Gaussian readings at that point, or the pseudo-readings in their place."""
    errors: Array
    """Each cell's leave-one-out error at the point estimate."""
    error_sds: Array
    extra: Array | float
    """What each cell's leave-one-out log density has beyond the Gaussian one."""
    nodes: list[Values]
    """The parameters behind each component of `field`."""
    field: Mixture
    intervals: dict[str, tuple[float, float]]
    diagnostics: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def label(self) -> str:
        return self.problem.model.label

    def condition(self, values: Values) -> Conditional:
        return self.problem.condition_near(values, self.values, self.noise)

    def at_each(self, nodes: Sequence[Values], ask: Callable[[Conditional], Done]) -> list[Done]:
        """What is asked of the posterior at each of these sets of parameters."""
        seconds = self.problem.step * len(nodes)
        return threaded(lambda values: ask(self.condition(values)), nodes, seconds)

    def scores(self) -> Array:
        """Each cell's leave-one-out log density."""
        between = (
            np.log(self.error_sds) + ((self.errors / self.error_sds) ** 2 + np.log(2 * np.pi)) / 2
        )
        return self.extra - between

    @cached_property
    def score(self) -> float:
        scores = self.scores()
        return float(scores.sum(where=~np.isnan(scores)))


def fit_point(problem: Problem, near: Mode | None = None) -> Posterior:
    """`near` is the mode of a like problem, from which the search is short."""
    mode, values = _search(problem, near)
    approximate = problem.solver_kind.name == "vecchia" and problem.readings.layout.has_time
    if approximate and problem.free and problem.guess is None:
        # Which cells are neighbours depends on the ranges, and those are known only now.
        problem = replace(problem, guess=values)
        mode, values = _search(problem, None)
    fitted = fit_at(problem, mode, values)
    return _rescaled(fitted) if problem.rough and mode.pilot and _scales_freely(problem) else fitted


def _scales_freely(problem: Problem) -> bool:
    """Whether the covariance and the noise may be multiplied by any one number."""
    known = problem.readings.known_var
    held = any(each.kind == "variance" for each in problem.parameters if each not in problem.free)
    noisy = known is not None and known.any()
    return problem.readings.gaussian and not (held or noisy or problem.replicated)


def _rescaled(fitted: Posterior) -> Posterior:
    """With the most likely overall variance for all the readings, where the parameters come from a
    part that may be calmer or wilder. That changes no mean, and so needs no other solve."""
    problem, (mean, sd) = fitted.problem, fitted.field.moments()
    centred = problem.trend.columns(fitted.values, problem.readings.design)[:, 0]
    misfit = np.nansum(centred * fitted.errors / fitted.error_sds**2)
    factor = float(misfit) / (len(centred) - problem.trend.mixing.shape[1])
    scaled = np.array([each.kind == "variance" for each in problem.free])
    mode = replace(fitted.mode, u=fitted.mode.u + np.log(factor) * scaled)
    values = log_posterior_for(problem).centre(mode.u)
    return replace(
        fitted,
        mode=mode,
        point={**fitted.point, **values},
        noise=problem.noise(values),
        error_sds=fitted.error_sds * factor**0.5,
        nodes=[values],
        field=Mixture.of(np.ones(1), [(mean, factor * sd**2)]),
        intervals={
            name: tuple(fitted.point[name] + factor**0.5 * (np.array(ends) - fitted.point[name]))
            for name, ends in fitted.intervals.items()
        },
    )


def fit_at(problem: Problem, mode: Mode, values: Values) -> Posterior:
    """At parameters that have been found."""
    try:
        conditional = problem.condition(values)
        moments, (errors, variances) = conditional.moments, conditional.leave_one_out()
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"Model {problem.model.label!r} cannot be solved on these data: {error}. Check any "
            "fixed parameters, or try a rougher kernel."
        ) from None
    terms = list(zip(problem.readings.terms, *conditional.coefficients(), strict=True))
    extra, pseudo = conditional.extra, (conditional.values, conditional.noise)
    point = {**{name: float(value) for name, value, _ in terms}, **values}
    exact = problem.solver_kind.exact
    off = 0.0 if exact else accuracy.approximation_error(problem, point, conditional)
    del conditional  # the factors are most of the memory

    warnings = []
    if not mode.converged:
        warnings.append("the search for its parameters did not converge; treat it with caution")
    if jitter := problem.jitter(values):
        warnings.append(
            f"with noise so near zero, a jitter of {jitter:.2g} was added to its variance"
        )
    about: dict[str, Any] = {"method": "plugin" if problem.free else "fixed"}
    if mode.pilot:
        about["pilot"] = mode.pilot
    if not exact:
        about["approximation_error"] = off
        kind = "tiled" if problem.solver_kind.name == "tiles" else "Vecchia"
        if off > accuracy.LARGE:
            warnings.append(
                f"the {kind} approximation is rough here, off by {off:.3f} in a borderline "
                "probability; an exact solver on part of the data would be surer"
            )
    return Posterior(
        problem,
        mode,
        point,
        *pseudo,
        errors,
        np.sqrt(variances, out=variances),
        extra,
        [values],
        Mixture.of(np.ones(1), [moments]),
        {name: (at - 1.645 * sd, at + 1.645 * sd) for name, at, sd in terms if sd > 0},
        about,
        tuple(warnings),
    )


def _search(problem: Problem, near: Mode | None) -> tuple[Mode, dict[str, float]]:
    log_posterior = log_posterior_for(problem)
    mode = find_mode_in_stages(log_posterior, near)
    return mode, log_posterior.centre(mode.u)
