"""Censored readings and binomial counts, with expectation propagation for each set of
parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.errors import InputError
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.propagation import PseudoProblem, sweep
from fieldfdr.likelihood.tilting import Propagated
from fieldfdr.parallel import cached_property
from fieldfdr.solvers.protocol import Cost

WEAKEST = 1e4
"""The largest variance of a pseudo-reading, in variances of the readings. A limit that the other
cells already rule out says nothing, but the solvers need a number."""
WARM_SWEEPS, COLD_SWEEPS = 3, 8
"""About how many it takes from the last parameters' pseudo-readings, and from the readings."""


class PropagatedProblem(PseudoProblem):
    readings: Propagated

    @cached_property
    def cost(self) -> Cost:
        if any(parameter.local for parameter in self.parameters):
            raise InputError(
                "Shares and censored readings cannot have a variance for each time. Use separable."
            )
        once = self._choice[1]
        return replace(
            once, likelihood=WARM_SWEEPS * once.posterior, posterior=COLD_SWEEPS * once.posterior
        )

    def settle(self, values: Values, start: tuple[Array, Array] | None) -> Conditional:
        readings, noise = self.readings, self.noise(values)
        unsettled, variance = readings.unsettled(noise), self.priors.sd**2
        pseudo, spread = readings.values, np.where(readings.limited, noise + variance / 2, noise)
        if start is not None:
            pseudo, spread = np.where(unsettled, start, (pseudo, noise))
        conditional, extra, settled = sweep(
            lambda *own: self.condition_on(values, *own),
            lambda *own: readings.tilt(*own, noise),  # type: ignore[call-arg, misc]
            (pseudo, spread),
            unsettled,
            np.full(len(noise), WEAKEST * variance),
        )
        if not settled:
            raise np.linalg.LinAlgError("expectation propagation did not converge")
        return replace(conditional, extra=conditional.extra + np.where(unsettled, extra, 0))

    def condition(self, values: Values) -> Conditional:
        return self.settle(values, None)

    def condition_near(self, values: Values, pseudo: Array, noise: Array) -> Conditional:
        return self.settle(values, (pseudo, noise))

    def likelihood_function(self) -> Callable[[Values], float]:
        """Each call starts from the last. The likelihood is stationary in the pseudo-readings, so
        the small steps of a gradient need no sweep at all."""
        last: list[tuple[Array, Array] | None] = [None]

        def log_likelihood(values: Values) -> float:
            conditional = self.settle(values, last[0])
            last[0] = conditional.values, conditional.noise
            return conditional.log_likelihood()

        return log_likelihood

    def cavity(self, conditional: Conditional) -> tuple[Array, Array]:
        """The mean and the variance of each true value, given the other cells."""
        errors, total = conditional.leave_one_out()
        total = np.where(np.isnan(total), conditional.noise + WEAKEST * self.priors.sd**2, total)
        variance = np.maximum(total - conditional.noise, 1e-9 * self.priors.sd**2)
        return conditional.values - np.nan_to_num(errors), variance
