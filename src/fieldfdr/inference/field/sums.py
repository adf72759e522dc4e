"""The exact posterior of weighted sums of the true values, such as a year's mean."""

import numpy as np
from scipy.sparse import csr_array

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.posterior import Posterior
from fieldfdr.plan import nodes_for_means

BATCH = 4e6
"""The most numbers that are held at once: 32 MB."""


def posterior_of_sums(
    posterior: Posterior, grid: Layout, design: Array, weights: csr_array
) -> Mixture | None:
    """None if each sum's own solve would cost too much."""
    readings = posterior.problem.readings
    layout, source = readings.layout, readings.layout.find(grid)
    size = sum(len(each.sites) * len(each.times) for each in (grid, layout))
    longest = max(len(axis) for each in (grid, layout) for axis in (each.sites, each.times))
    if not (affordable := nodes_for_means(weights.shape[0], size, longest)):
        return None
    # Exact readings are added as they stand, so that a mean on the threshold is not past it.
    exact = (source >= 0) & (posterior.noise[source] == 0)
    known, weights = (
        weights @ np.where(exact, readings.values[source], 0),
        csr_array(weights * ~exact),
    )
    design, batch = readings.design_at(grid, design), int(BATCH // size) + 1

    def moments(conditional: Conditional) -> tuple[Array, Array]:
        parts = [
            _moments(conditional, grid, design, source, weights[start : start + batch].toarray())
            for start in range(0, len(known), batch)
        ]
        mean, variance = np.hstack(parts)
        return known + mean, variance.clip(0)

    return Mixture.of(map(moments, map(posterior.condition, posterior.estimate.nodes(affordable))))


def _moments(
    conditional: Conditional, grid: Layout, design: Array, source: Array, weights: Array
) -> Array:
    field, layout, trend = conditional.covariance, conditional.readings.layout, conditional.trend
    cubes = np.zeros((len(weights), len(grid.times), len(grid.sites)))
    cubes[:, grid.time, grid.site] = weights

    def covariance_with(cells: Layout) -> Array:
        time, space = (
            field.time.matrix(cells.times, grid.times),
            field.space.matrix(grid.sites, cells.sites),
        )
        return field.variance * (time @ cubes @ space)[:, cells.time, cells.site]

    prior = np.sum((covariance_with(grid) + conditional.nugget * weights) * weights, axis=1)
    cross = covariance_with(layout)
    cross[:, source[source >= 0]] += conditional.nugget * weights[:, source >= 0]
    explained = np.sum(cross * conditional.factored.solve(cross.T).T, axis=1)
    (centre, covariance), kriged = conditional.flat, cross @ conditional.solved
    rest = weights @ trend.basis(design) - kriged[:, 1:]
    mean = weights @ trend.offset(design) + kriged[:, 0] + rest @ centre
    return np.array([mean, prior - explained + np.sum(rest @ covariance * rest, axis=1)])
