"""Draws of the field from its prior, on any cells."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance, Factor, Stationary
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.errors import InputError
from fieldfdr.plan import EXACT_PRIOR_DRAWS, draws_exactly
from fieldfdr.solvers import vecchia
from fieldfdr.solvers.choice import memory_limit, shape_of
from fieldfdr.solvers.kalman import Schedule
from fieldfdr.solvers.state_space import state_size, state_space
from fieldfdr.solvers.triangular import lower_times

LONG = 1500
"""From so many times, running the state-space form is quicker than a Cholesky factor."""

SPARSE = 50
"""With so many points in the grid of sites by times for each cell, the grid is not formed."""
Sampler = Callable[[int, np.random.Generator], Array]
"""A function that takes a number of draws and a generator, and gives a column for each draw."""
JITTER = 1e-11
"""Added to a diagonal, as a share of the largest entry, so that a smooth kernel can be factored."""
BYTES_PER_PAIR = 32
"""Factoring a covariance holds four matrices of doubles at once."""
STEP_APART = 2
"""For Vecchia's neighbours, a step of time counts as so many spacings of the sites. Against dense
algebra, the sd of a mean over time was then within a quarter, where the model's own ranges gave
up to 2.8 times too much."""


def is_approximate(layout: Layout, covariance: Covariance) -> bool:
    """Whether there are too many sites, or too sparse a grid of sites by times, to be exact."""
    plain = all(
        isinstance(each.shape, Stationary | None) for each in (covariance.space, covariance.time)
    )
    plain &= not vecchia.too_many_coordinates(layout)
    return plain and not draws_exactly(shape_of(layout, covariance))


def footprint(layout: Layout, covariance: Covariance) -> int:
    """How many numbers one draw takes."""
    grid = len(layout.sites) * len(layout.times)
    return (
        len(layout) if is_approximate(layout, covariance) or grid > SPARSE * len(layout) else grid
    )


def prior_sampler(layout: Layout, covariance: Covariance) -> Sampler:
    if is_approximate(layout, covariance):
        return _by_vecchia(layout, covariance)
    if (
        vecchia.too_many_coordinates(layout)
        and BYTES_PER_PAIR * len(layout.sites) ** 2 > memory_limit()
    ):
        raise InputError(
            f"Joint draws at {len(layout.sites):,} places and depths need too much memory. Test "
            "fewer, or give planar coordinates (--x and --y), which allow an approximation."
        )
    if (
        len(layout.sites) * len(layout.times) > SPARSE * len(layout)
        and len(layout) <= EXACT_PRIOR_DRAWS
    ):
        root = _root(covariance.matrix(layout, layout))
        return lambda size, rng: root @ rng.standard_normal((len(layout), size))
    in_time, sites = _along_time(covariance.time, layout.times), layout.sites
    in_space = None if covariance.space.white else _root(covariance.space.matrix(sites, sites))

    def sample(size: int, rng: np.random.Generator) -> Array:
        grid = in_time(len(sites) * size, rng).reshape(-1, len(sites), size)
        grid *= np.sqrt(covariance.variance)
        if in_space is None:
            grid *= np.sqrt(covariance.space.diagonal(sites))[:, None]
        else:
            grid = in_space @ grid
        return grid[layout.time, layout.site]

    return sample


def _root(matrix: Array) -> Array:
    """The Cholesky factor of a matrix, or of each in a stack."""
    largest = np.abs(matrix).max(initial=1e-300)
    return np.linalg.cholesky(matrix + JITTER * largest * np.eye(matrix.shape[-1]))


def _along_time(factor: Factor, times: Axis) -> Sampler:
    if len(times) <= LONG or state_size(factor) is None:
        root = np.asfortranarray(_root(factor.matrix(times, times)))
        return lambda size, rng: lower_times(root, rng.standard_normal((len(times), size)))
    from fieldfdr.solvers.kalman_loops import simulate

    schedule = Schedule.of(times.points[:, 0], None)
    model = state_space(factor, schedule.gaps)
    innovation = model.steady - model.moves @ model.steady @ model.moves.transpose(0, 2, 1)
    roots = _root(
        np.concatenate([innovation, model.steady[None]])
    )  # the last is for the first time

    def sample(size: int, rng: np.random.Generator) -> Array:
        shocks = rng.standard_normal((len(times), len(model.steady), size))
        paths = simulate(np.array(model.reads), model.moves, roots, schedule.move, shocks)
        return schedule.restore(paths) * factor.scales(times)[:, None]

    return sample


def _by_vecchia(layout: Layout, covariance: Covariance) -> Sampler:
    from fieldfdr.solvers.vecchia_loops import forward

    if covariance.time.shared and covariance.time.shape and layout.has_time:
        return _with_lasting_offsets(layout, covariance)
    zeros = np.zeros(len(layout))
    factored = vecchia.Vecchia(layout, _metric(layout, covariance), zeros).factor(covariance, zeros)
    field = factored.field

    def sample(size: int, rng: np.random.Generator) -> Array:
        ordered = rng.standard_normal((size, len(layout))) * np.sqrt(field.variances)
        for vector in ordered:
            forward(field.rows, field.weights, vector)
        draws = np.empty((len(layout), size))
        draws[factored.order] = ordered.T
        return draws

    return sample


def _with_lasting_offsets(layout: Layout, covariance: Covariance) -> Sampler:
    """Recent neighbours would forget an offset that lasts, so it is drawn as a field of its own."""
    time, size = covariance.time, len(layout.sites)
    once = Layout(layout.sites, Axis.of(np.zeros((1, 1))), np.arange(size), np.zeros(size, np.intp))
    offsets = prior_sampler(once, Covariance(covariance.variance * time.shared, covariance.space))
    rest = _by_vecchia(layout, replace(covariance, time=replace(time, shared=0.0)))
    scale = time.scales(layout.times)[layout.time, None]
    return lambda count, rng: rest(count, rng) + scale * offsets(count, rng)[layout.site]


def _metric(layout: Layout, covariance: Covariance) -> Covariance:
    """The covariance whose ranges choose each cell's neighbours.

    Under an exponential correlation in time, the last step screens off all earlier ones. So steps
    are set apart, and the neighbours come from the last one and the cell's own.
    """
    from scipy.spatial import KDTree

    shape, counts = covariance.time.shape, np.diff(layout.starts)
    linked = layout.has_time and covariance.space.shape and np.median(counts) > 1
    if not (linked and isinstance(shape, Stationary) and shape.kernel == "exponential"):
        return covariance
    fullest = layout.take(np.flatnonzero(layout.time == counts.argmax()))
    places = vecchia.describe(fullest, covariance)[:, : vecchia.TIME]
    spacing = np.median(KDTree(places).query(places, [2])[0])
    step = np.median(np.diff(layout.times.points[:, 0]))
    shorter = min(shape.range, step / (STEP_APART * spacing)) if spacing else shape.range
    return replace(covariance, time=replace(covariance.time, shape=replace(shape, range=shorter)))
