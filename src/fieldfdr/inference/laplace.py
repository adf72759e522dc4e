"""Counts, by a Laplace approximation: Gaussian pseudo-readings stand in for them."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.errors import InputError
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.problem import Problem
from fieldfdr.inference.propagation import PseudoProblem
from fieldfdr.parallel import cached_property
from fieldfdr.solvers.protocol import Cost

STEPS = 6
"""About how many Newton steps find the most probable log rates."""


class LaplaceProblem(PseudoProblem):
    @cached_property
    def cost(self) -> Cost:
        if any(parameter.local for parameter in self.parameters):
            raise InputError(
                f"Model {self.model.label!r} cannot be fitted to counts. Use separable or car."
            )
        once = self._choice[1]
        step = 1.3 * once.likelihood if self.solver_kind.exact else once.posterior / 2
        return replace(once, likelihood=STEPS * step, posterior=STEPS * step + once.posterior)

    @cached_property
    def _at_start(self) -> tuple[Array, Array, Array]:
        """The most probable log rates for the starting values, and their pseudo-readings."""
        near = self._laplace(self.start, self.readings.values)
        return near.means, near.values, near.noise

    def _laplace(self, values: Values, truth: Array | None = None) -> Conditional:
        if truth is None:
            truth = self._at_start[0] if self.rough else self.readings.values
        for _ in range(60):
            pseudo, variance, extra = self.readings.expand(truth)
            conditional = self.condition_on(values, pseudo, variance)
            step = conditional.means - truth
            if np.abs(step).max() < (1e-8 if self.solver_kind.exact else 1e-3):
                return replace(conditional, extra=extra)
            truth = truth + step.clip(-3, 1)
        raise np.linalg.LinAlgError("the search for the rates did not converge")

    def log_likelihood(self, values: Values) -> float:
        return self._laplace(values).log_likelihood()

    def condition(self, values: Values) -> Conditional:
        """The posterior is skewed, so its mean lies below its mode: by Σ (μ ∘ diag Σ) / 2, which
        is the same as lowering each pseudo-reading by half of its cell's posterior variance."""
        at_mode = self._laplace(values)
        return replace(at_mode, values=at_mode.values - at_mode.moments[1] / 2)

    def as_gaussian(self) -> Problem:
        return self.like(self.readings.as_pseudo(*self._at_start[1:]), self.fixed)
