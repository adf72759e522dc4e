"""One model, the readings and a solver: everything needed to evaluate a set of parameters."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.model import Model
from fieldfdr.covariance.priors import Parameter, Priors
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import own_fields
from fieldfdr.errors import InputError
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mean import Mean
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tilting import LogDensity
from fieldfdr.parallel import cached_property, checkpoint, thread_count
from fieldfdr.solvers import pilots
from fieldfdr.solvers.choice import SMALL, choose_solver, memory_limit
from fieldfdr.solvers.protocol import Cost, Solver

JITTER = 1e-8
"""The least diagonal of K, as a share of the signal variance."""


@dataclass(frozen=True, eq=False)
class Problem:
    readings: Readings
    model: Model
    priors: Priors
    fixed: Values
    solver_name: str = "auto"
    guess: Values | None = None
    """Parameters by which a solver can prepare better than by the starting values."""
    log_density: LogDensity | None = None
    """Where the readings are pseudo-readings, the likelihood that they stand for."""
    rough: bool = False
    """Whether it is one of several automatic candidates. Those differ by far more than the error
    of finding their parameters quickly."""
    portable: bool = False
    """Whether the readings are a sample of a large grid, to which the fit must carry over."""

    def __getstate__(self) -> dict[str, Any]:
        return own_fields(self)

    @cached_property
    def parameters(self) -> list[Parameter]:
        own = self.model.parameters(self.priors, self.readings.layout)
        if self.readings.known_var is None:
            return [self.priors.noise("noise_var"), *own]
        return [self.priors.noise("nugget_var"), *own] if self.model.takes_nugget else own

    @cached_property
    def free(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.name not in self.fixed]

    @cached_property
    def trend(self) -> Mean:
        return Mean.of(self.readings, self.fixed)

    @cached_property
    def start(self) -> dict[str, float]:
        guesses = {each.name: each.prior.value(np.asarray(each.starts[0])) for each in self.free}
        return {**self.fixed, **{name: float(value) for name, value in guesses.items()}}

    @property
    def pattern(self) -> Array:
        """Equal for cells whose noise is equal."""
        return self.readings.count if self.readings.known_var is None else self.readings.known_var

    @cached_property
    def _example(self) -> tuple[Covariance, Array]:
        return self.model.covariance(self.guess or self.start, self.readings.layout), self.pattern

    @cached_property
    def _choice(self) -> tuple[type[Solver], Cost]:
        return choose_solver(
            self.solver_name, self.readings.layout, *self._example, bool(self.free)
        )

    @property
    def solver_kind(self) -> type[Solver]:
        return self._choice[0]

    @cached_property
    def cost(self) -> Cost:
        return self._choice[1]

    @property
    def step(self) -> float:
        """The estimated seconds of one factorisation, or 0 if memory allows only one at a time."""
        cost = self._choice[1]
        crowded = cost.memory > SMALL and thread_count() * cost.memory > memory_limit()
        return 0.0 if crowded else cost.likelihood

    @cached_property
    def solver(self) -> Solver:
        return self._choice[0](self.readings.layout, *self._example)

    def pilot(self) -> pilots.Pilot:
        effort = pilots.ROUGH if self.rough else pilots.THOROUGH
        effort = pilots.SAMPLE if self.rough and self.portable else effort
        return pilots.pilot_for(self.solver, self.readings.layout, *self._example, effort)

    def noise(self, values: Values) -> Array:
        known = self.readings.known_var
        if known is not None:
            return known
        count = self.readings.count
        return (
            values["noise_var"] / count
            if self._pooled
            else np.broadcast_to(values["noise_var"], len(count))
        )

    @cached_property
    def _pooled(self) -> bool:
        return bool(self.readings.count.max() > 1)

    def jitter(self, values: Values) -> float:
        """What is added to the nugget to keep K invertible; usually nothing."""
        signal = values.get("signal_var", self.priors.sd**2)
        least = float(self.noise(values).min()) + values.get("nugget_var", 0.0)
        return max(JITTER * signal - least, 0.0) if self.model.coherent else 0.0

    def nugget(self, values: Values) -> float:
        return values.get("nugget_var", 0.0) + self.jitter(values)

    def condition(self, values: Values) -> Conditional:
        return self.condition_on(values, self.readings.values, self.noise(values))

    def condition_near(self, values: Values, pseudo: Array, noise: Array) -> Conditional:
        """The same, where a search may start from the pseudo-readings of like parameters."""
        return self.condition(values)

    def condition_on(
        self, values: Values, readings: Array, noise: Array, covariance: Covariance | None = None
    ) -> Conditional:
        """With other readings and noise in the same cells."""
        checkpoint()
        covariance = covariance or self.model.covariance(values, self.readings.layout)
        nugget = self.nugget(values)
        factored = self.solver.factor(covariance, noise + nugget if nugget else noise)
        extra = self.within_cells(values)
        return Conditional(
            self.readings, self.trend, covariance, nugget, noise, readings, factored, extra
        )

    def log_likelihood(self, values: Values) -> float:
        return self.condition(values).log_likelihood()

    def likelihood_function(self) -> Callable[[Values], float]:
        """`log_likelihood`, for a run of calls."""
        return self.log_likelihood

    def like(self, readings: Readings, fixed: Values) -> "Problem":
        """The same model for other Gaussian readings."""
        own = self.solver_name, self.guess, None, self.rough, self.portable
        return Problem(readings, self.model, self.priors, fixed, *own)

    def as_gaussian(self) -> "Problem":
        return self

    def within_cells(self, values: Values) -> Array | float:
        """What the differences among each cell's replicates add to the log likelihood."""
        readings = self.readings
        if not self.replicated or values["noise_var"] == 0:
            return 0.0
        noise = values["noise_var"]
        relative = math.log(noise / self.priors.sd**2)
        return -((readings.count - 1) * relative + readings.scatter / noise) / 2

    @cached_property
    def replicated(self) -> bool:
        """Whether replicates tell the size of the noise."""
        return self.readings.known_var is None and bool(self.readings.scatter.any())


def step_of(problems: Iterable[Problem]) -> float:
    """For working on these side by side."""
    steps = [each.step for each in problems]
    return max(steps) if steps and all(steps) else 0.0


def priors_for(readings: Readings, paper: bool) -> Priors:
    layout = readings.layout
    gaps = np.diff(layout.times.points[:, 0])
    gap = float(np.median(gaps[:: len(gaps) // 10_000 + 1])) if layout.has_time else 1.0
    extent = layout.sites.extent or 1.0
    return Priors(
        paper,
        math.sqrt(readings.variance) or 1.0,  # constant readings come only with fixed parameters
        extent,
        extent / len(layout.sites) ** (0.5 if layout.sites.points.shape[1] > 1 else 1),
        gap,
    )


_DOMAINS = {
    "real": ("between -5 and 5", lambda value: abs(value) < 5),
    "variance": ("0 or more", lambda value: value >= 0),
    "weight": ("0 or more", lambda value: value >= 0),
    "distance": ("above 0", lambda value: value > 0),
    "duration": ("above 0", lambda value: value > 0),
    "correlation": ("0 or more and under 1", lambda value: 0 <= value < 1),
    "partial": ("between -1 and 1", lambda value: -1 < value < 1),
}


def check_fixed(problem: Problem) -> None:
    for parameter in problem.parameters:
        wording, allowed = _DOMAINS[parameter.kind]
        if parameter.name in problem.fixed and not allowed(problem.fixed[parameter.name]):
            raise InputError(
                f"{parameter.name} cannot be fixed at {problem.fixed[parameter.name]:g}. "
                f"It must be {wording}."
            )
    if any(value == 0 for name, value in problem.fixed.items() if name.startswith("signal_var")):
        raise InputError("signal_var cannot be fixed at 0: that leaves no field. Fix it above 0.")
    if problem.fixed.get("noise_var") == 0 and problem.replicated:
        raise InputError(
            "noise_var cannot be fixed at 0, because readings of one place and time differ. "
            "Fix it above 0, or leave it to be estimated."
        )
