"""Each place's neighbours, and how much of its error they share."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.spatial import KDTree

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Axis
from fieldfdr.trends.series import Series

NEIGHBOURS = 30
"""They are enough for their mean to have little noise of its own."""
RINGS = 3
"""So many rings of regions hold about as many neighbours."""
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
        for _ in range(RINGS):  # A nearer ring is counted more often.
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
    """The effective number of places, after Bretherton and others (1999).

    With P the matrix of `residual_paths`, `products` is PᵀP, whose squares sum to those of the
    places' correlations PPᵀ. If r² is their mean and r₀² is that of unrelated residuals, the number
    is (1 - r₀²) / (r² - r₀²), and at most `size`.
    """
    chance = 1 / max(len(products) - 2, 2)
    shared = (float(np.sum(products**2)) / size**2 - chance) / (1 - chance)
    return 1 / max(shared, 1 / size)


class Neighbourhood(NamedTuple):
    """The distribution of the errors of z-scores, which are taken to correlate as the residuals do.

    With R the places' correlations and w a place's weights on its neighbours, c = Σ_j w_j R_ij and
    v = (wᵀRw - c²) df / (df - 1).
    """

    covariance: Array
    """It is c, between a place's error and the mean of its neighbours' errors."""
    variance: Array
    """It is v, that of the neighbours' mean given the place's own error."""
    df: Array

    @classmethod
    def of(cls, paths: Array, weights: csr_array) -> "Neighbourhood":
        df, around = np.maximum(np.count_nonzero(paths, axis=1) - 2, 2), weights @ paths
        covariance = np.sum(around * paths, axis=1)
        variance = (np.sum(around**2, axis=1) - covariance**2).clip(0) * df / (df - 1)
        return cls(covariance, variance, df)
