"""The posterior away from the readings, and joint draws from it."""

from collections.abc import Iterator

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.parameters.thinning import thin
from fieldfdr.inference.posterior import Posterior
from fieldfdr.solvers import sampling

NODES = 48


def few_nodes(posterior: Posterior, most: int) -> tuple[Array, Array]:
    """About this many of its sets of parameters, with weights, to stand for the posterior."""
    nodes, weights = posterior.nodes, posterior.field.weights
    if len(nodes) <= 1.5 * most:
        return np.arange(len(nodes)), weights
    names = [each.name for each in posterior.problem.free if not each.local]
    values = np.array([[node[name] for name in names] for node in nodes]).reshape(len(nodes), -1)
    ranks = values.argsort(axis=0).argsort(axis=0).astype(float)
    return thin(ranks, weights, most, np.random.default_rng(0))


def chunk_size(posterior: Posterior) -> int:
    """How many targets keep the arrays of one prediction to some tens of megabytes."""
    problem = posterior.problem
    width = len(problem.readings.layout.sites) if problem.solver_kind.exact else 0
    return int(np.clip(4e6 / max(min(len(posterior.nodes), NODES), width, 40), 2000, None))


def predict(posterior: Posterior, targets: Layout, design: Array, most: int = NODES) -> Mixture:
    kept, weights = few_nodes(posterior, most)
    nodes = [posterior.nodes[index] for index in kept]
    return Mixture.of(weights, posterior.at_each(nodes, lambda each: each.kriged(targets, design)))


def draw_count(posterior: Posterior) -> int:
    """Fewer where each draw needs a slow solve."""
    return 4000 if posterior.problem.solver_kind.exact else 1000


def joint_draws(
    posterior: Posterior,
    targets: Layout,
    design: Array,
    rng: np.random.Generator,
    count: int | None = None,
) -> Iterator[Array]:
    """Batches of draws of the true values, a row for each, with the parameters integrated out."""
    union = posterior.problem.readings.layout.union(targets)
    cheap = len(union.sites) <= 1000 and posterior.problem.cost.posterior < 0.5
    kept, weights = few_nodes(posterior, NODES if cheap else 6)
    counts = np.diff(np.rint(np.cumsum(weights) * (count or draw_count(posterior))), prepend=0)
    for index, own in zip(kept, counts.astype(int), strict=True):
        conditional = posterior.condition(posterior.nodes[index])
        yield from _draws(conditional, union, targets, design, rng, own)


def joint_scores(
    posterior: Posterior, targets: Layout, design: Array, rng: np.random.Generator, count: int
) -> Iterator[Array]:
    """Likewise at the point estimate, and standardised: draws from the field's Gaussian copula."""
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
        yield draws - mean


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
    batch = int(np.clip(4e6 // sampling.footprint(union, conditional.covariance), 6, 1000))
    # In even batches, so that none is left with a draw or two.
    for size in np.diff(np.linspace(0, count, -(-count // batch) + 1).round().astype(int)):
        truth = sample(size, rng)
        if conditional.nugget:
            truth += np.sqrt(conditional.nugget) * rng.standard_normal(truth.shape)
        readings = truth[at_readings]
        noise = np.sqrt(conditional.noise)[:, None] * rng.standard_normal(readings.shape)
        yield conditional.correct(truth[at_targets], readings, noise, targets, design).T
