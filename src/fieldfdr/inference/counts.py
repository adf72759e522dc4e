"""Poisson counts, by a Laplace approximation: Gaussian readings that stand in for the counts."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from fieldfdr.arrays import Array, Values
from fieldfdr.errors import InputError
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.problem import Problem
from fieldfdr.solvers.protocol import Cost

STEPS = 6
"""About how many Newton steps find the most probable log rates."""


class CountProblem(Problem):
    @property
    def pattern(self) -> Array:
        return np.arange(len(self.readings.values))  # no two cells keep the same noise

    @cached_property
    def cost(self) -> Cost:
        if any(parameter.local for parameter in self.parameters):
            raise InputError(
                f"Model {self.model.label!r} cannot be fitted to counts. Use separable or car."
            )
        once = self._choice[1]
        step = 1.3 * once.likelihood if self.solver_kind.exact else once.posterior / 2
        return replace(once, likelihood=STEPS * step, posterior=STEPS * step + once.posterior)

    def _laplace(self, values: Values) -> Conditional:
        events, exposure = self.readings.events, self.readings.exposure
        assert events is not None and exposure is not None
        rate = self.readings.values
        for _ in range(60):
            expected = exposure * np.exp(rate)
            working = rate + events / expected - 1
            conditional = self._condition(values, working, 1 / expected)
            step = conditional.means - rate
            if np.abs(step).max() < (1e-8 if self.solver_kind.exact else 1e-3):
                # Trade each stand-in's Gaussian density for the count's own.
                poisson = events * np.log(expected) - expected - gammaln(events + 1)
                gaussian = (np.log(expected / (2 * np.pi)) - expected * (working - rate) ** 2) / 2
                return replace(conditional, extra=poisson - gaussian)
            rate = rate + step.clip(-3, 1)
        raise np.linalg.LinAlgError("the search for the rates did not converge")

    def log_likelihood(self, values: Values) -> float:
        return self._laplace(values).log_likelihood()

    def condition(self, values: Values) -> Conditional:
        """The posterior is skewed, so its mean lies below its mode: by Σ (μ ∘ diag Σ) / 2, which
        is the same as lowering each stand-in by half of its cell's posterior variance."""
        at_mode = self._laplace(values)
        return replace(at_mode, values=at_mode.values - at_mode.moments[1] / 2)

    def as_gaussian(self) -> Problem:
        near = self._laplace(self.start)
        readings = replace(
            self.readings, values=near.values, known_var=near.noise, events=None, exposure=None
        )
        return Problem(readings, self.model, self.priors, self.fixed, self.solver_name, self.guess)
