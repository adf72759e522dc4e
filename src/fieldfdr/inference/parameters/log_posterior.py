"""The posterior density of the free parameters, on their unbounded scale u."""

import math

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.geometry import STRETCHES
from fieldfdr.inference.problem import Problem, Pseudo
from fieldfdr.parallel import checkpoint, threaded
from fieldfdr.solvers.protocol import Change, Derivatives

REACH = 25.0
"""How far u may stray from its start. The priors leave no mass beyond."""

STEP = 1e-5
"""The step in u by which a covariance is differentiated, so that a new kernel needs no formula for
its derivative. It is about the cube root of the rounding error."""

PRIOR_STEP = 1e-3
"""The step in u of the prior's central differences, whose second ones need more room."""

ROUGHLY = 15.0
"""The likelihood is stationary in any pseudo-readings, so where its slope is not needed their
iteration may stop at so many times its usual tolerance."""


def _turn(names: list[str], angle: float) -> Array:
    turn = np.eye(len(names))
    if set(STRETCHES) <= set(names):
        pair, cos, sin = list(map(names.index, STRETCHES)), math.cos(angle), math.sin(angle)
        turn[np.ix_(pair, pair)] = [[cos, -sin], [sin, cos]]
    return turn


class LogPosterior:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.free = [parameter for parameter in problem.free if not parameter.local]
        self.turn = _turn([each.name for each in self.free], problem.priors.frame)
        """A rotation, from u to the unbounded scales of the parameters themselves."""
        self.start = self.turn.T @ np.array([parameter.starts[0] for parameter in self.free])
        self.failures = 0
        """How many evaluations broke down in floating point."""
        self._pseudo: Pseudo | None = None
        """The pseudo-readings of the last derivatives, from which every evaluation starts."""

    def named(self, u: Array) -> dict[str, float]:
        free = zip(self.free, self.turn @ u, strict=True)
        return self.problem.start | {each.name: float(each.prior.value(at)) for each, at in free}

    def centre(self, u: Array) -> dict[str, float]:
        """One full set of parameters to stand for u."""
        return self.named(u)

    def complete(self, u: Array, node: int) -> dict[str, float]:
        """A full set of parameters that goes with u, for the node with this number."""
        return self.named(u)

    def mirrored(self, u: Array) -> Array | None:
        """The point at which two parts of the covariance have traded places, if the model has
        such parts and none of their parameters is fixed."""
        names, mirror = [each.name for each in self.free], self.problem.model.mirror
        if mirror is None or not set(mirror) <= set(names):
            return None
        first, second, share = map(names.index, mirror)
        image = u.copy()
        image[[first, second, share]] = u[second], u[first], -u[share]
        return image

    def start_from(self, pseudo: Pseudo) -> None:
        self._pseudo = pseudo

    def log_prior(self, points: Array) -> Array:
        """At each row. It is minus infinity beyond `REACH`."""
        inside = np.all(np.abs(points - self.start) <= REACH, axis=1)
        columns = list(
            zip(self.free, self.turn @ np.where(inside[:, None], points, 0).T, strict=True)
        )
        values = self.problem.start | {each.name: each.prior.value(at) for each, at in columns}
        total = sum(each.prior.log_density(at) for each, at in columns)
        return np.where(inside, total + self.problem.model.log_preference(values), -np.inf)

    def at(self, points: Array) -> Array:
        """The log density at each row, up to a constant."""
        density = self.log_prior(points)
        inside = np.isfinite(density)
        values = list(map(self.named, points[inside]))
        density[inside] += threaded(self.guarded, values, self.problem.step * len(values))
        return density

    def guarded(self, values: Values) -> float:
        """The log likelihood, or minus infinity where it breaks down in floating point."""
        checkpoint()
        try:
            if math.isfinite(likelihood := self.log_likelihood(values)):
                return likelihood
        except np.linalg.LinAlgError:
            pass
        self.failures += 1
        return -math.inf

    def log_likelihood(self, values: Values) -> float:
        return self.problem.for_likelihood(values, self._pseudo, ROUGHLY).log_likelihood()

    def likelihood_derivatives(self, u: Array) -> tuple[float, Derivatives]:
        problem, values = self.problem, self.named(u)
        conditional = problem.for_likelihood(values, self._pseudo)
        self._pseudo = conditional.values, conditional.noise
        extra, changes, by_cell = problem.nudged(conditional, values)[1], [], []
        for moved in map(self.named, u + STEP * np.eye(len(u))):
            noise, moved_extra = problem.nudged(conditional, moved)
            covariance = problem.model.covariance(moved, problem.readings.layout)
            changes.append(
                Change.of(conditional.covariance, covariance, noise + problem.nugget(moved))
            )
            by_cell.append(np.atleast_1d(moved_extra - extra))
        slopes, information = conditional.derivatives(changes, problem.skew(conditional))
        # Replicates and limits add terms of their own, whose information is their outer product.
        added = np.array(by_cell)
        slopes, information = slopes + added.sum(axis=1), information + added @ added.T
        return conditional.log_likelihood(), Derivatives(slopes / STEP, information / STEP**2)

    def derivatives(self, u: Array) -> tuple[float, Derivatives] | None:
        """The log density, its slope, and a positive definite estimate of minus its Hessian. None
        where the density is nil or cannot be evaluated."""
        checkpoint()
        moves = PRIOR_STEP * np.eye(len(u))
        prior, up, down = (self.log_prior(at) for at in (u[None], u + moves, u - moves))
        if not np.isfinite([up, down]).all():
            return None
        try:
            likelihood, (slopes, information) = self.likelihood_derivatives(u)
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(likelihood + information.sum() + slopes.sum()):
            return None
        prior_slopes, prior_curvature = (up - down) / 2, np.abs(2 * prior - up - down)
        # Near a bound the likelihood is a constant times exp(±u). Its curvature then equals its
        # slope, which the information misses. At the mode that slope balances the prior's.
        at_bound = np.minimum(np.abs(slopes), np.abs(prior_slopes) / PRIOR_STEP)
        at_bound *= [each.kind != "real" for each in self.free]
        curvature = information + np.diag(prior_curvature / PRIOR_STEP**2 + at_bound)
        return likelihood + prior[0], Derivatives(slopes + prior_slopes / PRIOR_STEP, curvature)
