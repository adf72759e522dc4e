"""A factor in time, written as a small state that moves from one time to the next."""

import math
from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.kernels import KERNELS
from fieldfdr.covariance.structure import AR2, Factor, Stationary

# The stationary covariance of a Matérn process and its derivatives, with time in units of 1/rate.
_MATERN = (
    np.ones((1, 1)),
    np.eye(2),
    np.array([[1, 0, -1 / 3], [0, 1 / 3, 0], [-1 / 3, 0, 1]]),
)


@dataclass(frozen=True, eq=False)
class StateSpace:
    steady: Array
    """The state's stationary covariance."""
    moves: Array
    """Its transition matrix across each gap."""
    reads: tuple[float, ...]
    """The process is this combination of the state."""


def state_size(factor: Factor) -> int | None:
    """None if the factor has no such form."""
    shape, lasting = factor.shape, int(factor.shared > 0)
    if shape is None:
        return 1 + lasting
    if factor.own:
        return None
    if isinstance(shape, Stationary) and (smooth := KERNELS[shape.kernel].derivatives) is not None:
        return smooth + 1 + lasting
    return 2 + lasting if isinstance(shape, AR2) else None


def state_space(factor: Factor, gaps: Array) -> StateSpace:
    """An infinite gap starts a new, independent series."""
    linked = np.isfinite(gaps)[:, None, None]
    gaps = np.where(np.isfinite(gaps), gaps, 0)
    if isinstance(factor.shape, Stationary):
        steady, moves = _matern(factor.shape, gaps)
    elif isinstance(factor.shape, AR2):
        first = factor.shape.autocorrelation(2)[1]
        step = np.array([[factor.shape.phi1, factor.shape.phi2], [1, 0]])
        steady = np.array([[1, first], [first, 1]])
        moves = np.array([np.linalg.matrix_power(step, round(gap)) for gap in gaps])
    else:
        steady, moves = np.full((1, 1), factor.own), (gaps == 0).astype(float)[:, None, None]
    reads = (1.0,) + (0.0,) * (len(steady) - 1)
    if factor.shared:
        steady, moves = np.pad(steady, (0, 1)), np.pad(moves, ((0, 0), (0, 1), (0, 1)))
        steady[-1, -1], moves[:, -1, -1], reads = factor.shared, 1, (*reads, 1.0)
    return StateSpace(steady, moves * linked, reads)


def _matern(shape: Stationary, gaps: Array) -> tuple[Array, Array]:
    kernel = KERNELS[shape.kernel]
    size = (kernel.derivatives or 0) + 1
    drift = np.eye(size, k=1)
    drift[-1] = [-math.comb(size, power) for power in range(size)]
    # Every eigenvalue of the drift is -1, so its exponential is a short, exact sum.
    s = np.minimum(kernel.rate * gaps / shape.range, 100)
    terms = np.array([np.linalg.matrix_power(drift + np.eye(size), k) for k in range(size)])
    weights = np.column_stack([np.exp(-s) * s**k / math.factorial(k) for k in range(size)])
    return _MATERN[size - 1], np.tensordot(weights, terms, 1)
