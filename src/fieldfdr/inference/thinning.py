"""A few weighted draws that stand for many.

The posterior of the field costs far more than the likelihood, and it is nearly quadratic in the
parameters. So draws are dropped at random, in a way that keeps the weighted means and covariances
exactly and every other expectation on average: the flight phase of the cube method of sampling.
"""

import numpy as np

from fieldfdr.arrays import Array


def thin(u: Array, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The positions of the draws that are kept, and their new weights, which sum to one."""
    weights = weights / weights.sum()
    centred = u - weights @ u
    standard = centred / np.maximum(np.sqrt(weights @ centred**2), 1e-12)
    terms = np.column_stack([np.ones(len(u)), standard])
    first, second = np.triu_indices(terms.shape[1])
    moments = terms[:, first] * terms[:, second]

    kept: list[int] = []
    order = rng.permutation(len(u))
    for index, coin in zip(order, rng.random(len(u)), strict=True):
        if weights[index] > 1e-9:
            kept.append(index)
        if len(kept) > moments.shape[1]:
            # A change of weights along this direction moves none of the moments.
            direction = np.linalg.qr(moments[kept], mode="complete")[0][:, -1]
            direction *= np.copysign(1, direction[np.argmax(np.abs(direction))])
            rate = direction / weights[kept]
            up, down = -1 / rate.min(), 1 / rate.max()
            rise = coin < down / (up + down)
            weights[kept] += direction * (up if rise else -down)
            kept.pop(rate.argmin() if rise else rate.argmax())
            kept = [each for each in kept if weights[each] > 0]
    return np.array(kept), weights[kept] / weights[kept].sum()
