"""A few weighted draws that stand for many.

The posterior of the field costs far more than the likelihood. So draws are dropped at random, in a
way that keeps the weighted means exactly and every other expectation on average: the flight phase
of the cube method of sampling. Going through them in the order of the first parameter spreads the
survivors evenly along it. That is the noise, on which the field's posterior depends most sharply.
"""

import numpy as np

from fieldfdr.arrays import Array


def thin(points: Array, weights: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The positions of the draws that are kept, and their new weights, which sum to one.

    About `size` are kept with equal weights, and one for each mean with a smaller weight.
    """
    weights = weights / weights.sum()
    centred = points - weights @ points
    standard = centred / np.maximum(np.sqrt(weights @ centred**2), 1e-12)
    moments = np.column_stack([np.ones(len(points)), standard])
    order = np.argsort(points[:, :1].sum(axis=1), kind="stable")

    full, tiny = 1 / size, 1e-10
    undecided: list[int] = []
    for index, coin in zip(order, rng.random(len(points)), strict=True):
        if tiny < weights[index] < full:
            undecided.append(index)
        if len(undecided) > moments.shape[1]:
            # A change of weights along this direction moves none of the moments.
            direction = np.linalg.qr(moments[undecided], mode="complete")[0][:, -1]
            direction *= np.copysign(1, direction[np.argmax(np.abs(direction))])
            now = weights[undecided]
            rates = np.append(direction / (full - now), -direction / now)
            up, down = 1 / rates.max(), -1 / rates.min()
            weights[undecided] += direction * (up if coin < down / (up + down) else -down)
            undecided = [each for each in undecided if tiny < weights[each] < full - tiny]
    kept = np.flatnonzero(weights > tiny)
    return kept, weights[kept] / weights[kept].sum()
