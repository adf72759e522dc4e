"""Each place's neighbours, and how much of its error they share."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.spatial import KDTree

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Axis
from fieldfdr.trends.series import Series

NEIGHBOURS = 30
"""Enough that their mean has little noise of its own. Three rings of regions hold about as many."""
RINGS = 3
STRETCHES = 120
"""Residuals are matched between places in up to so many stretches of time."""


def neighbour_weights(sites: Axis) -> csr_array:
    """A row for each place that sums to one, or to zero if it has no neighbours."""
    size = len(sites)
    if sites.graph is not None and sites.region is not None:
        pairs, shape = sites.graph.pairs, (sites.graph.size,) * 2
        links = csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=shape)
        step = reached = links + links.T + eye_array(shape[0])
        weights = csr_array(shape)
        for _ in range(RINGS):  # a nearer ring is counted more often
            weights, reached = weights + reached.sign(), reached.sign() @ step
        weights = csr_array(weights)[sites.region][:, sites.region]
        weights.setdiag(0)
    elif sites.points.shape[1] and size > 2:
        count = min(NEIGHBOURS + 2, size)
        distance, index = KDTree(sites.points).query(sites.points, count)
        # The kernel is zero at the last neighbour, so that ties on a grid do not matter.
        kernel = 1 - (distance / distance[:, -1:].clip(1e-300)) ** 2
        kernel[(index == np.arange(size)[:, None]) | (kernel < 1e-6)] = 0
        starts = count * np.arange(size + 1)
        weights = csr_array((kernel.ravel(), index.ravel(), starts), shape=(size, size))
    else:
        return csr_array((size, size))
    return csr_array(weights / weights.sum(axis=1).clip(1e-300)[:, None])


def residual_paths(series: Series, residuals: Array, times: Array) -> Array:
    """A row of unit length for each place, with a column for each stretch of all the `times`."""
    width, size = min(len(times), STRETCHES), len(series.counts)
    cell = series.place * width + np.searchsorted(times, series.time) * width // len(times)
    paths = np.bincount(cell, residuals, size * width).reshape(size, width)
    return paths / np.linalg.norm(paths, axis=1, keepdims=True).clip(1e-300)


def independent_places(products: Array, size: int) -> float:
    """The effective number of places: one over their mean squared correlation (Bretherton and
    others 1999). `products` is paths' paths."""
    chance = 1 / max(len(products) - 2, 2)  # the squared correlation of unrelated residuals
    shared = (float(np.sum(products**2)) / size**2 - chance) / (1 - chance)
    return 1 / max(shared, 1 / size)


class Neighbourhood(NamedTuple):
    """The law of the errors of z-scores, taken to be correlated as the residuals are."""

    covariance: Array
    """Of a place's error with the mean of its neighbours'."""
    variance: Array
    """Of that mean, given the place's own error."""
    df: Array

    @classmethod
    def of(cls, paths: Array, weights: csr_array) -> "Neighbourhood":
        df, around = np.maximum(np.count_nonzero(paths, axis=1) - 2, 2), weights @ paths
        covariance = np.sum(around * paths, axis=1)
        variance = (np.sum(around**2, axis=1) - covariance**2).clip(0) * df / (df - 1)
        return cls(covariance, variance, df)
