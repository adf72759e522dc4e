"""The posterior density of the free parameters, on their unbounded scale."""

import math

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.inference.problem import Problem
from fieldfdr.parallel import checkpoint, threaded

REACH = 25.0
"""How far u may stray from its start; the priors leave no mass beyond."""


class LogPosterior:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.free = [parameter for parameter in problem.free if not parameter.local]
        self.start = np.array([parameter.starts[0] for parameter in self.free])
        self._likelihood = problem.likelihood_function()
        self.failures = 0
        """How many evaluations broke down in floating point."""

    @property
    def seconds(self) -> float:
        """The estimated cost of one evaluation."""
        return self.problem.cost.likelihood

    @property
    def step(self) -> float:
        """Likewise, or 0 if evaluations must take turns, as each starts from the last."""
        return self.problem.step if self.problem.readings.gaussian else 0.0

    def at(self, points: Array) -> Array:
        """For each row."""
        return np.array(threaded(self, list(points), self.step * len(points)))

    def named(self, u: Array) -> dict[str, float]:
        own = {
            each.name: float(each.prior.value(at)) for each, at in zip(self.free, u, strict=True)
        }
        return {**self.problem.start, **own}

    def __call__(self, u: Array) -> float:
        checkpoint()
        if np.any(np.abs(u - self.start) > REACH):
            return -math.inf
        problem, values = self.problem, self.named(u)
        try:
            likelihood = self.log_likelihood(values)
        except np.linalg.LinAlgError:
            likelihood = math.nan
        if not math.isfinite(likelihood):
            self.failures += 1
            return -math.inf
        prior = problem.model.log_preference(values) + sum(
            float(each.prior.log_density(at)) for each, at in zip(self.free, u, strict=True)
        )
        # The last term frees the density of the data's units, and with it every tolerance.
        freedom = len(problem.readings.values) - problem.trend.mixing.shape[1]
        return likelihood + prior + freedom * math.log(problem.priors.sd)

    def log_likelihood(self, values: Values) -> float:
        return self._likelihood(values)

    def centre(self, u: Array) -> dict[str, float]:
        """One full set of parameters to stand for u."""
        return self.named(u)

    def complete(self, u: Array, rng: np.random.Generator) -> list[dict[str, float]]:
        """Equally likely full sets of parameters that go with u."""
        return [self.named(u)]
