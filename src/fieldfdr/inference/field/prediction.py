"""The posterior away from the readings, and joint draws from it."""

from collections.abc import Iterator

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.parameters.thinning import thin
from fieldfdr.inference.posterior import Posterior
from fieldfdr.solvers import sampling

NODES = 48


def few_nodes(posterior: Posterior, most: int) -> tuple[list[Values], Array]:
    """About this many sets of parameters, with weights, to stand for the posterior."""
    nodes, weights = posterior.nodes, posterior.field.weights
    if len(nodes) <= 1.5 * most:
        return nodes, weights
    names = [each.name for each in posterior.problem.free if not each.local]
    values = np.array([[node[name] for name in names] for node in nodes]).reshape(len(nodes), -1)
    ranks = values.argsort(axis=0).argsort(axis=0).astype(float)
    kept, weights = thin(ranks, weights, most, np.random.default_rng(0))
    return [nodes[index] for index in kept], weights


def chunk_size(posterior: Posterior) -> int:
    """How many targets keep the arrays of one prediction to some tens of megabytes."""
    problem = posterior.problem
    width = len(problem.readings.layout.sites) if problem.solver_kind.exact else 0
    return int(np.clip(4e6 / max(min(len(posterior.nodes), NODES), width, 40), 2000, None))


def predict(posterior: Posterior, targets: Layout, design: Array) -> Mixture:
    nodes, weights = few_nodes(posterior, NODES)
    return Mixture.of(
        weights, (posterior.problem.condition(each).kriged(targets, design) for each in nodes)
    )


def draw_count(posterior: Posterior) -> int:
    """Fewer where each draw needs a slow solve."""
    return 4000 if posterior.problem.solver_kind.exact else 1000


def joint_draws(
    posterior: Posterior, targets: Layout, design: Array, rng: np.random.Generator
) -> Iterator[Array]:
    """Batches of draws of the true values, a row for each, with the parameters integrated out.

    A draw from the prior is moved by the kriged gap between the real readings and its own.
    """
    observed = posterior.problem.readings.layout
    union = observed.union(targets)
    at_readings, at_targets = union.find(observed), union.find(targets)
    cheap = len(union.sites) <= 1000 and posterior.problem.cost.posterior < 0.5
    nodes, weights = few_nodes(posterior, NODES if cheap else 6)
    counts = np.diff(np.rint(np.cumsum(weights) * draw_count(posterior)), prepend=0).astype(int)
    for values, count in zip(nodes, counts, strict=True):
        conditional = posterior.problem.condition(values)
        sample = sampling.prior_sampler(union, conditional.covariance)
        batch = int(np.clip(4e6 // sampling.footprint(union, conditional.covariance), 2, 1000))
        for start in range(0, count, batch):
            truth = sample(min(batch, count - start), rng)
            if conditional.nugget:
                truth += np.sqrt(conditional.nugget) * rng.standard_normal(truth.shape)
            readings = truth[at_readings]
            noise = np.sqrt(conditional.noise)[:, None] * rng.standard_normal(readings.shape)
            yield conditional.correct(truth[at_targets], readings, noise, targets, design).T
