"""Kriging on a grid of sites by times, where a covariance is two small products."""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout

FULL_GRID_UP_TO = 4
"""If the targets' grid has at most so many points for each target, one product for the whole grid
is quicker than a loop over the times."""


def on_grid(layout: Layout, columns: Array) -> Array:
    """Each column as times by sites, with zeros where there is no cell."""
    shape = columns.shape[1], len(layout.times), len(layout.sites)
    if (points := _points(layout)) is None:
        return np.array(columns.T, dtype=float, order="C").reshape(shape)
    grid = np.zeros((shape[0], shape[1] * shape[2]))
    grid[:, points] = columns.T
    return grid.reshape(shape)


def off_grid(layout: Layout, grid: Array) -> Array:
    """The reverse of `on_grid`."""
    flat, points = grid.reshape(len(grid), -1), _points(layout)
    return (flat if points is None else flat.take(points, axis=1)).T


def _points(layout: Layout) -> Array | None:
    """Each cell's position in the flat grid, or None if the cells are that grid."""
    points, size = (
        layout.time * len(layout.sites) + layout.site,
        len(layout.sites) * len(layout.times),
    )
    return None if len(points) == size and np.all(points[1:] > points[:-1]) else points


def at_targets(time: Array, space: Array, grid: Array, targets: Layout) -> Array:
    """(time ⊗ space) times each column of `grid`, at the targets. `time` and `space` are the
    covariances of the targets' axes with the grid's."""
    at_times = time @ grid
    if len(targets.times) * len(targets.sites) <= FULL_GRID_UP_TO * len(targets):
        return (at_times @ space.T)[:, targets.time, targets.site].T
    means = np.empty((len(targets), len(grid)))
    for moment, cells in enumerate(targets.by_time()):
        means[cells] = space[targets.site[cells]] @ at_times[:, moment].T
    return means
