"""Kriging on a grid of sites by times, where a covariance is two small products."""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout

FULL_GRID_UP_TO = 4
"""If the targets' grid has at most so many points for each target, one product for the whole grid
is quicker than a loop over the times."""


def on_grid(layout: Layout, columns: Array) -> Array:
    """Each column as times by sites, with zeros where there is no cell."""
    grid = np.zeros((columns.shape[1], len(layout.times), len(layout.sites)))
    grid[:, layout.time, layout.site] = columns.T
    return grid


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
