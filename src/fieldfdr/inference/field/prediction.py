"""The posterior away from the readings, and joint draws from it."""

from collections.abc import Iterator

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.posterior import Posterior
from fieldfdr.plan import joint_draw_count
from fieldfdr.solvers import sampling

FEW_NODES = 8
"""Joint draws are shared among so many nodes. Their own number limits their accuracy first."""

CHUNK = 4e6
"""The most numbers in one array of a prediction or of a batch of draws: 32 MB."""


def chunk_size(posterior: Posterior) -> int:
    """How many targets keep the arrays of one prediction to some tens of megabytes."""
    problem = posterior.problem
    width = len(problem.readings.layout.sites) if problem.solver_kind.exact else 0
    return int(np.clip(CHUNK / max(len(posterior.estimate.nodes()), width, 40), 2000, None))


def predict(posterior: Posterior, targets: Layout, design: Array) -> Mixture:
    """The posterior at cells without a reading."""
    nodes = posterior.estimate.nodes()
    return Mixture.of(posterior.at_each(nodes, lambda each: each.kriged(targets, design)))


def draw_count(posterior: Posterior) -> int:
    return joint_draw_count(posterior.problem.solver_kind.exact)


def joint_draws(
    posterior: Posterior,
    targets: Layout,
    design: Array,
    rng: np.random.Generator,
    count: int | None = None,
) -> Iterator[Array]:
    """Batches of draws of the true values, a row for each, shared equally among a few nodes."""
    union, nodes = (
        posterior.problem.readings.layout.union(targets),
        posterior.estimate.nodes(FEW_NODES),
    )
    ends = np.arange(len(nodes) + 1) * (count or draw_count(posterior)) // len(nodes)
    for values, share in zip(nodes, np.diff(ends), strict=True):
        yield from _draws(posterior.condition(values), union, targets, design, rng, share)


def joint_scores(
    posterior: Posterior, targets: Layout, design: Array, rng: np.random.Generator, count: int
) -> Iterator[Array]:
    """Standardised draws at the point estimate, which are draws of the field's Gaussian copula."""
    conditional = posterior.condition(posterior.point)
    source = conditional.readings.layout.find(targets)
    variance = conditional.moments[1][source]
    if (new := source < 0).any():
        variance[new] = conditional.kriged(targets.take(new), design[new])[1]
    sd = np.sqrt(np.where(variance > 0, variance, np.inf))
    return (each / sd for each in departures(conditional, targets, design, rng, count))


def departures(
    conditional: Conditional, targets: Layout, design: Array, rng: np.random.Generator, count: int
) -> Iterator[Array]:
    """Batches of draws for one set of parameters, less their mean."""
    readings = conditional.readings
    source = readings.layout.find(targets)
    design = np.where(
        source[:, None] < 0, readings.design_at(targets, design), readings.design[source]
    )
    mean = conditional.means[source]
    if (new := source < 0).any():
        mean[new] = conditional.kriged_means(targets.take(new), design[new])
    for draws in _draws(conditional, readings.layout.union(targets), targets, design, rng, count):
        yield np.subtract(draws, mean, out=draws)


def _draws(
    conditional: Conditional,
    union: Layout,
    targets: Layout,
    design: Array,
    rng: np.random.Generator,
    count: int,
) -> Iterator[Array]:
    """A draw from the prior is moved by the kriged gap between the real readings and its own."""
    at_readings, at_targets = union.find(conditional.readings.layout), union.find(targets)
    sample = sampling.prior_sampler(union, conditional.covariance)
    batch = int(np.clip(CHUNK // sampling.footprint(union, conditional.covariance), 6, 1000))

    def normal(variance: Array | float, shape: tuple[int, ...]) -> Array:
        values = rng.standard_normal(shape)
        return np.multiply(values, np.sqrt(variance), out=values)

    def drawn(size: int) -> Array:
        truth = sample(size, rng)
        if conditional.nugget:
            truth += normal(conditional.nugget, truth.shape)
        noise = normal(conditional.noise[:, None], (len(at_readings), size))
        signal, truth = (_rows(truth, at) for at in (at_readings, at_targets))
        return conditional.correct(truth, signal, noise, targets, design).T

    # In even batches, so that none is left with a draw or two.
    return map(drawn, np.diff(np.linspace(0, count, -(-count // batch) + 1).round().astype(int)))


def _rows(values: Array, rows: Array) -> Array:
    return values if np.array_equal(rows, np.arange(len(values))) else values[rows]
