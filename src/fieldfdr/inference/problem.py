"""One model, the readings and a solver: everything needed to evaluate a set of parameters."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.geometry import elongation, on_a_map
from fieldfdr.covariance.model import Model
from fieldfdr.covariance.priors import Parameter, Priors
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout, declared_fields
from fieldfdr.errors import InputError
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mean import Mean
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tilting import LogDensity
from fieldfdr.parallel import cached_property, checkpoint, thread_count
from fieldfdr.plan import THINNING, Plan, Shape, plan_for
from fieldfdr.solvers.choice import SMALL, choose_solver, memory_limit, shape_of
from fieldfdr.solvers.composite import Composite
from fieldfdr.solvers.protocol import Cost, Solver

JITTER = 1e-8
"""The least diagonal of K, as a share of the signal variance."""

EIGEN_SOLVES = 15
"""An eigendecomposition takes as many operations as so many Cholesky factorisations."""

WIDEST_TIME = 5000
"""The most sites at one time whose eigendecomposition is attempted."""

SolverMaker = Callable[[Layout, Covariance, Array], Any]
"""Anything that is called as a solver's class is."""

Pseudo = tuple[Array, Array]
"""The values and the variances of Gaussian pseudo-readings."""


@dataclass(frozen=True, eq=False)
class Subset:
    """Which of a problem's cells are independent blocks, and what it keeps of the whole problem."""

    blocks: Sequence[Array]
    plan: Plan
    step: float
    about: str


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
    thorough: bool = False
    blocks: bool = False
    """These two are as in `plan_for`."""
    given_solver: SolverMaker | None = None
    """Builds the solver, where the caller and not the plan decides on it."""
    subset: Subset | None = None
    with_nugget: bool = False
    """Whether a nugget is fitted beside the noise, as replicates allow."""

    solves: ClassVar[int] = 1
    """About how many solves one likelihood takes."""

    def __getstate__(self) -> dict[str, Any]:
        return declared_fields(self)

    @cached_property
    def parameters(self) -> list[Parameter]:
        of_field = self.model.parameters(self.priors, self.readings.layout)
        known = self.readings.known_var is not None
        nugget = (known or self.with_nugget) and self.model.takes_nugget
        names = ["noise_var"] * (not known) + ["nugget_var"] * nugget
        return [*map(self.priors.noise, names), *of_field]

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
        """A number for each cell, which is equal for cells whose noise is equal."""
        return self.readings.count if self.readings.known_var is None else self.readings.known_var

    @cached_property
    def _example(self) -> tuple[Covariance, Array]:
        return self.model.covariance(self.guess or self.start, self.readings.layout), self.pattern

    @property
    def by_time(self) -> bool:
        """Whether each time has a variance of its own to be estimated."""
        return any(each.local for each in self.free)

    @cached_property
    def shape(self) -> Shape:
        solves = EIGEN_SOLVES if self.by_time else self.solves
        return replace(shape_of(self.readings.layout, *self._example), solves=solves)

    @cached_property
    def plan(self) -> Plan:
        if self.subset:
            return self.subset.plan
        return plan_for(
            self.shape,
            thorough=self.thorough,
            searching=bool(self.free),
            solver=self.solver_name,
            blocks=self.blocks,
        )

    @cached_property
    def _choice(self) -> tuple[type[Solver], Cost]:
        if self.subset:
            return Composite, Composite.cost_of(self.subset.blocks, self.shape)  # type: ignore[return-value]
        wanted = self.solver_name, self.plan.approximations
        return choose_solver(*wanted, self.readings.layout, *self._example, bool(self.free))

    @property
    def solver_kind(self) -> type[Solver]:
        return self._choice[0]

    @property
    def cost(self) -> Cost:
        """The cost of one solve, which schedules and times the work but changes no answer."""
        return self._choice[1]

    def check(self) -> None:
        """Raise an InputError if no solver can take the model, or it does not suit the readings."""
        if not self.readings.gaussian and any(each.local for each in self.parameters):
            raise InputError(
                f"Model {self.model.label!r} cannot be fitted to counts or censored readings, as "
                "it has a variance for each time. Use separable, or car for regions."
            )
        if self.by_time and (widest := np.diff(self.readings.layout.starts).max()) > WIDEST_TIME:
            raise InputError(
                f"Model {self.model.label!r} takes up to {WIDEST_TIME:,} sites at a time, and "
                f"these data have {widest:,}. Use --model spatial or separable."
            )
        self.cost  # noqa: B018

    @property
    def step(self) -> float:
        """The estimated seconds of one factorisation, or 0 if memory allows only one at a time."""
        cost = self.cost
        crowded = cost.memory > SMALL and thread_count() * cost.memory > memory_limit()
        return 0.0 if crowded else cost.likelihood

    @cached_property
    def solver(self) -> Solver:
        make: SolverMaker = self.given_solver or self.solver_kind
        if self.subset:
            make = partial(Composite, blocks=self.subset.blocks)
        return make(self.readings.layout, *self._example)

    def on_blocks(self, blocks: Sequence[Array]) -> Self:
        """The same problem on these cells alone, with the blocks taken as independent."""
        cells = np.sort(np.concatenate(blocks))
        share = len(cells) / len(self.readings.values)
        about = f"{len(blocks)} independent blocks with {share:.0%} of the cells"
        parts = [np.searchsorted(cells, each) for each in blocks]
        subset = Subset(parts, self.plan, self.step, about)
        return replace(self, readings=self.readings.take(cells), subset=subset)

    @cached_property
    def thinned(self) -> Self:
        """A problem on a subset, with only one in so many of its blocks; or else itself."""
        if self.subset is None or len(self.subset.blocks) < THINNING:
            return self
        # The last block is the one with any rare detections.
        return self.on_blocks(self.subset.blocks[::-THINNING])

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

    def condition(self, values: Values, start: Pseudo | None = None) -> Conditional:
        """The posterior of the true values. Where that takes iteration, it may `start` from the
        pseudo-readings of similar parameters."""
        return self.for_likelihood(values, start)

    def for_likelihood(
        self, values: Values, start: Pseudo | None = None, tolerance_factor: float = 1.0
    ) -> Conditional:
        """The conditional whose log likelihood is that of the readings. `tolerance_factor`
        multiplies the tolerance of any iteration."""
        return self.condition_on(values, self.readings.values, self.noise(values))

    def nudged(self, conditional: Conditional, values: Values) -> tuple[Array, Array | float]:
        """Its `noise` and `extra` at slightly other parameters, with any pseudo-readings held."""
        return self.noise(values), self.within_cells(values)

    def beyond_gaussian(self, conditional: Conditional) -> Array | float:
        """What each cell's leave-one-out log density has beyond that of its Gaussian reading."""
        return conditional.extra

    def skew(self, conditional: Conditional) -> Array | None:
        """How far each pseudo-reading must move to turn the posterior's mode into its mean."""
        return None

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

    def like(self, readings: Readings, fixed: Values) -> "Problem":
        """The same model for other Gaussian readings."""
        return replace(
            Problem(**declared_fields(self)), readings=readings, fixed=fixed, log_density=None
        )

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
    """The `step` by which to schedule these problems side by side."""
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
        frame=elongation(layout.sites)[1] if on_a_map(layout) and len(layout.sites) > 1 else 0.0,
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
