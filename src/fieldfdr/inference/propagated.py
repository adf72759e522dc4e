"""Censored readings and binomial counts, with expectation propagation for each set of
parameters."""

from dataclasses import replace
from functools import partial

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.problem import Pseudo
from fieldfdr.inference.propagation import PseudoProblem, run_ep
from fieldfdr.likelihood.tilting import Propagated

WEAKEST = 1e4
"""The largest variance of a pseudo-reading, in variances of the readings. A limit that the other
cells already rule out says nothing, but the solvers need a number."""


class PropagatedProblem(PseudoProblem):
    readings: Propagated
    solves = 8

    def for_likelihood(
        self, values: Values, start: Pseudo | None = None, tolerance_factor: float = 1.0
    ) -> Conditional:
        readings, noise = self.readings, self.noise(values)
        needed, variance = readings.needs_pseudo(noise), self.priors.sd**2
        pseudo = readings.values, np.where(readings.limited, noise + variance / 2, noise)
        if start is not None:
            pseudo = np.where(needed, start[0], readings.values), np.where(needed, start[1], noise)
        conditional, extra, converged = run_ep(
            partial(
                self.condition_on, values, covariance=self.model.covariance(values, readings.layout)
            ),
            partial(readings.tilt, noise=noise),
            pseudo,
            needed,
            np.full(len(noise), WEAKEST * variance),
            tolerance_factor,
        )
        if not converged:
            raise np.linalg.LinAlgError("expectation propagation did not converge")
        return replace(conditional, extra=conditional.extra + np.where(needed, extra, 0))

    def nudged(self, conditional: Conditional, values: Values) -> tuple[Array, Array | float]:
        """At convergence the likelihood is stationary in the pseudo-readings and the cavities
        (Seeger 2005), so only the direct effect of the noise counts."""
        noise, pseudo = self.noise(values), (conditional.values, conditional.noise)
        needed = self.readings.needs_pseudo(noise)
        tilted = self.readings.tilt(*self.cavity(conditional), *pseudo, noise)
        extra = self.within_cells(values) + np.where(needed, tilted.extra, 0)
        return np.where(needed, conditional.noise, noise), extra

    def cavity(self, conditional: Conditional) -> tuple[Array, Array]:
        """The mean and the variance of each true value, given the other cells."""
        return self.cavity_from(conditional.values, conditional.noise, *conditional.leave_one_out())

    def cavity_from(
        self, pseudo: Array, noise: Array, errors: Array, total: Array
    ) -> tuple[Array, Array]:
        """The cavity, from the leave-one-out errors of the pseudo-readings and their variances."""
        total = np.where(np.isnan(total), noise + WEAKEST * self.priors.sd**2, total)
        return pseudo - np.nan_to_num(errors), np.maximum(total - noise, 1e-9 * self.priors.sd**2)
