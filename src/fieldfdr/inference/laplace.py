"""Poisson counts, by a Laplace approximation: Gaussian pseudo-readings stand in for them."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.problem import Pseudo
from fieldfdr.inference.propagated import PropagatedProblem
from fieldfdr.likelihood.poisson import Counts

NEWTON_STEPS = 60
"""The most that are taken. About five are usual."""

TOLERANCE = 1e-3
"""Newton's method ends when no log rate moves by more. The error left is about its square."""

STEP_LIMITS = (-3, 1)
"""A log rate rises by less than it may fall, since an overshoot makes the counts explode."""


class LaplaceProblem(PropagatedProblem):
    """It finds its pseudo-readings by Newton's method, which needs no variances."""

    readings: Counts

    def for_likelihood(
        self, values: Values, start: Pseudo | None = None, tolerance_factor: float = 1.0
    ) -> Conditional:
        """At the most probable log rates."""
        rates, covariance = (
            self.readings.values,
            self.model.covariance(values, self.readings.layout),
        )
        if start is not None:
            rates = np.minimum(self.condition_on(values, *start, covariance).means, rates.max() + 1)
        for _ in range(NEWTON_STEPS):
            pseudo, variance, extra = self.readings.expand(rates)
            conditional = self.condition_on(values, pseudo, variance, covariance)
            step = conditional.means - rates
            if np.abs(step).max() < tolerance_factor * TOLERANCE:
                return replace(conditional, extra=extra)
            rates = rates + step.clip(*STEP_LIMITS)
        raise np.linalg.LinAlgError("the search for the rates did not converge")

    def nudged(self, conditional: Conditional, values: Values) -> tuple[Array, Array | float]:
        return conditional.noise, 0.0

    def skew(self, conditional: Conditional) -> Array:
        """With covariance Σ and fitted counts μ, the mean lies Σ (μ ∘ diag Σ) / 2 below the mode.

        That is the same as lowering each pseudo-reading by half of its cell's posterior variance.
        The same shift gives the slope of the likelihood through the mode (Rasmussen and Williams
        2006, equation 5.23).
        """
        return -conditional.moments[1] / 2

    def condition(self, values: Values, start: Pseudo | None = None) -> Conditional:
        at_mode = self.for_likelihood(values, start)
        return replace(at_mode, values=at_mode.values + self.skew(at_mode))

    def beyond_gaussian(self, conditional: Conditional) -> Array:
        pseudo = conditional.values, conditional.noise
        return self.readings.tilt(*self.cavity(conditional), *pseudo, conditional.noise).extra
