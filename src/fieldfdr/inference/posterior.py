"""The posterior of the true values: a problem's readings, under an estimate of its parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldfdr.arrays import INTERVAL_SCORE, Array, Values
from fieldfdr.errors import InputError
from fieldfdr.inference import accuracy
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.estimate import Estimate
from fieldfdr.inference.parameters.mode import Mode, find_mode
from fieldfdr.inference.problem import Problem
from fieldfdr.likelihood.tilting import log_normal
from fieldfdr.parallel import Done, cached_property, threaded
from fieldfdr.plan import Plan

SHARP = 0.25
"""A noise variance is well determined if its log has a posterior sd under this."""


@dataclass(frozen=True, eq=False)
class PointFit:
    problem: Problem
    point: Values
    """Every parameter's point estimate, with the terms of the mean."""

    @property
    def label(self) -> str:
        return self.problem.model.label


@dataclass(frozen=True, eq=False)
class Posterior(PointFit):
    estimate: Estimate
    values: Array
    noise: Array
    """With `values`, the Gaussian readings at that point, or the pseudo-readings in their place."""
    errors: Array
    """Each cell's leave-one-out error at the point estimate."""
    error_sds: Array
    extra: Array | float
    """What each cell's leave-one-out log density has beyond the Gaussian one."""
    field: Mixture
    """It has a component for each of the estimate's nodes."""

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate) -> "Posterior":
        """Condition parameters that were estimated before, perhaps elsewhere, on these readings."""
        return cls._at_mode(problem, estimate, _solved(problem, estimate.values)).over(estimate)

    @classmethod
    def _at_mode(cls, problem: Problem, estimate: Estimate, solved: Conditional) -> "Posterior":
        terms = dict(zip(problem.readings.terms, solved.coefficients()[0].tolist(), strict=True))
        errors, variances = solved.leave_one_out()
        left_out = errors, np.sqrt(variances, out=variances)
        point, pseudo = {**terms, **estimate.values}, (solved.values, solved.noise)
        field = Mixture.of([solved.moments])
        return cls(
            problem, point, estimate, *pseudo, *left_out, problem.beyond_gaussian(solved), field
        )

    def over(self, estimate: Estimate) -> "Posterior":
        """From the posterior at the mode, the average over the nodes of an estimate."""
        nodes, field = estimate.nodes(), self.field
        if self.certain:
            field = field.repeated(len(nodes))
        elif len(nodes) > 1:
            field = Mixture.of(self.at_each(nodes, lambda each: each.moments))
        return replace(self, estimate=estimate, field=field)

    @property
    def plan(self) -> Plan:
        """That of the problem, given how well the noise has turned out to be determined."""
        problem = self.problem
        fitted = any(each.name == "noise_var" for each in problem.free)
        vague = fitted and self.estimate.mode.covariance[0, 0] > SHARP**2
        return problem.plan if vague else problem.plan.for_a_sharp_noise()

    @property
    def certain(self) -> bool:
        """Readings without noise are certain, whatever the parameters."""
        return self.problem.readings.gaussian and not self.noise.any()

    def condition(self, values: Values) -> Conditional:
        return self.problem.condition(values, (self.values, self.noise))

    def at_each(self, nodes: Sequence[Values], ask: Callable[[Conditional], Done]) -> list[Done]:
        """Put a question to the conditional posterior at each of these sets of parameters."""
        seconds = self.problem.step * len(nodes)
        return threaded(lambda values: ask(self.condition(values)), nodes, seconds)

    def scores(self) -> Array:
        """Each cell's leave-one-out log density."""
        return self.extra + log_normal(self.errors, self.error_sds**2)

    @cached_property
    def score(self) -> float:
        return float(np.nansum(self.scores()))


def fit_point(problem: Problem, near: Mode | None = None) -> Posterior:
    """The posterior at the most probable parameters. `near` is the mode of a similar problem."""
    return fit_at(problem, find_mode(problem, near))


def fit_at(problem: Problem, mode: Mode, known: Sequence[str] = ()) -> Posterior:
    """The posterior at a mode that has been found, with warnings beyond those `known`."""
    log_posterior = log_posterior_for(problem)
    values = log_posterior.centre(mode.u)
    solved = _solved(problem, values)
    about: dict[str, Any] = {"method": "plugin" if problem.free else "fixed"}
    warnings = list(known)
    if mode.subset:
        about["pilot"] = mode.subset
    if not mode.converged:
        warnings.append("the search for its parameters did not converge; treat it with caution")
    if jitter := problem.jitter(values):
        warnings.append(
            f"with noise so near zero, a jitter of {jitter:.2g} was added to its variance"
        )
    if not problem.solver_kind.exact:
        error = about["approximation_error"] = accuracy.approximation_error(problem, values, solved)
        kind = "tiled" if problem.solver_kind.name == "tiles" else "Vecchia"
        if error > accuracy.LARGE:
            warnings.append(
                f"the {kind} approximation is rough here, off by {error:.3f} in a borderline "
                "probability; an exact solver on part of the data would be surer"
            )
    ends = np.array([-INTERVAL_SCORE, INTERVAL_SCORE])
    terms = zip(problem.readings.terms, *solved.coefficients(), strict=True)
    intervals = {name: tuple((at + sd * ends).tolist()) for name, at, sd in terms if sd > 0}
    # Any averaging gives better intervals for the parameters than these.
    if problem.plan.for_a_sharp_noise().nodes == 1 and not problem.blocks:
        turn = log_posterior.turn
        sds = np.sqrt(np.diag(turn @ mode.covariance @ turn.T))
        free = zip(log_posterior.free, turn @ mode.u, sds, strict=True)
        for each, at, sd in free:
            intervals[each.name] = tuple(each.prior.value(at + sd * ends).tolist())
    estimate = Estimate(mode, ((values,),), intervals, about, tuple(warnings))
    return Posterior._at_mode(problem, estimate, solved)


def _solved(problem: Problem, values: Values) -> Conditional:
    try:
        conditional = problem.condition(values)
        conditional.moments  # noqa: B018  (A failure shows here, and the result is cached.)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"Model {problem.model.label!r} cannot be solved on these data: {error}. Check any "
            "fixed parameters, or try a rougher kernel."
        ) from None
    return conditional
