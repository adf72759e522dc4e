"""A few equally weighted sets of parameters, the nodes, that stand for a large weighted sample.

A posterior of the field costs far more than a likelihood, so it is solved only at the nodes. The
sample is whitened, and cut again and again into halves of equal weight, each time across its
principal axis. Each node is the mean of one stratum. Means vary less than draws do, so along each
axis the nodes are then stretched to the sample's variance. A draw on a cut is shared between both
sides, so the nodes move smoothly with the data.
"""

from collections.abc import Iterator

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.inference.parameters.importance import Draws

NOISE_EMPHASIS = 3.0
"""The first parameter is the noise, to which the field is most sensitive. It counts as so many
times as wide as the others, so that it is cut first and most often."""

MOST_STRETCH = 5.0
"""Along an axis that was never cut the nodes differ by chance, which is not blown up further."""

RIDGE = 1e-10
"""Added to the variances, so that a sample with few effective draws can still be whitened."""


def representatives(draws: Draws, most: int) -> Iterator[Array]:
    """Designs of 2, 4, 8 and so on up to `most` nodes, each with a row for each node."""
    centre, covariance = draws.moments()
    lower = np.linalg.cholesky(covariance + RIDGE * np.eye(len(centre)))
    white = np.linalg.solve(lower, (draws.points - centre).T).T
    emphasised = white * np.where(np.arange(len(centre)), 1, NOISE_EMPHASIS)
    strata = [(np.arange(len(white)), draws.weights)]
    while 2 * len(strata) <= most:
        strata = [half for stratum in strata for half in _halves(emphasised, *stratum)]
        means = np.array([weights @ white[members] for members, weights in strata]) * len(strata)
        yield centre + means / np.maximum(means.std(axis=0), 1 / MOST_STRETCH) @ lower.T


def _halves(points: Array, members: Array, weights: Array) -> list[tuple[Array, Array]]:
    centred = points[members] - weights @ points[members] / weights.sum()
    axis = np.linalg.eigh((centred.T * weights) @ centred)[1][:, -1]
    order = np.argsort(centred @ (axis * np.sign(axis[np.abs(axis).argmax()])), kind="stable")
    members, weights = members[order], weights[order]
    first = np.diff(np.minimum(np.cumsum(weights), weights.sum() / 2), prepend=0)
    return [(members[each > 0], each[each > 0]) for each in (first, weights - first)]
