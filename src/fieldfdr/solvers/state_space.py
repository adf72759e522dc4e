"""A factor in time, written as a small state that moves from one time to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from fieldfdr.arrays import Array
from fieldfdr.covariance.kernels import KERNELS
from fieldfdr.covariance.structure import AR2, Blend, Cycle, Factor, Shape, Stationary

LARGEST = 8
"""The most entries in the state of one site, for which the compiled loops reserve room."""
FORGOTTEN = 100
"""After so many ranges the state is forgotten. Longer gaps are cut to this, to avoid underflow."""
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
    """The entries in one site's state, or None if the factor has no state-space form."""
    shape, constant = factor.shape, int(factor.shared > 0)
    if shape is None:
        return 1 + constant
    sizes = [_size(part) for _, part in _parts(shape)]
    size = sum(sizes) + constant
    return None if factor.identity or 0 in sizes or size > LARGEST else size


def _parts(shape: Shape) -> Sequence[tuple[float, Shape]]:
    return shape.parts if isinstance(shape, Blend) else [(1.0, shape)]


def _size(shape: Shape) -> int:
    if isinstance(shape, Stationary) and (smooth := KERNELS[shape.kernel].derivatives) is not None:
        return smooth + 1
    return 2 if isinstance(shape, AR2 | Cycle) else 0


def state_space(factor: Factor, gaps: Array) -> StateSpace:
    """The factor's state-space form for these gaps between times. An infinite gap starts a new,
    independent series."""
    linked = np.isfinite(gaps)[:, None, None]
    gaps = np.where(np.isfinite(gaps), gaps, 0)
    steady, moves = np.full((1, 1), factor.identity), (gaps == 0).astype(float)[:, None, None]
    reads: tuple[float, ...] = (1.0,)
    if factor.shape is not None:
        parts = [(share, *_form(shape, gaps)) for share, shape in _parts(factor.shape)]
        steady = block_diag(*(share * stationary for share, stationary, _ in parts))
        moves, reads = np.zeros((len(gaps), *steady.shape)), ()
        for _, stationary, steps in parts:
            block = slice(len(reads), len(reads) + len(stationary))
            moves[:, block, block], reads = steps, (*reads, 1.0, *[0.0] * (len(stationary) - 1))
    if factor.shared:
        steady, moves = np.pad(steady, (0, 1)), np.pad(moves, ((0, 0), (0, 1), (0, 1)))
        steady[-1, -1], moves[:, -1, -1], reads = factor.shared, 1, (*reads, 1.0)
    return StateSpace(steady, moves * linked, reads)


def _form(shape: Shape, gaps: Array) -> tuple[Array, Array]:
    """The stationary covariance and the transitions of one part. The process is the first entry
    of its state."""
    if isinstance(shape, Stationary):
        return _matern(shape, gaps)
    if isinstance(shape, Cycle):
        turn = np.exp(2j * np.pi * gaps / shape.period - np.minimum(gaps / shape.range, FORGOTTEN))
        return np.eye(2), np.array([[turn.real, turn.imag], [-turn.imag, turn.real]]).transpose(
            2, 0, 1
        )
    assert isinstance(shape, AR2)
    first, step = shape.autocorrelation(2)[1], np.array([[shape.phi1, shape.phi2], [1, 0]])
    moves = np.array([np.linalg.matrix_power(step, round(gap)) for gap in gaps])
    return np.array([[1, first], [first, 1]]), moves


def _matern(shape: Stationary, gaps: Array) -> tuple[Array, Array]:
    kernel = KERNELS[shape.kernel]
    size = (kernel.derivatives or 0) + 1
    drift = np.eye(size, k=1)
    drift[-1] = [-math.comb(size, power) for power in range(size)]
    # Every eigenvalue of the drift is -1, so its exponential is a short, exact sum.
    s = np.minimum(kernel.rate * gaps / shape.range, FORGOTTEN)
    terms = np.array([np.linalg.matrix_power(drift + np.eye(size), k) for k in range(size)])
    weights = np.column_stack([np.exp(-s) * s**k / math.factorial(k) for k in range(size)])
    return _MATERN[size - 1], np.tensordot(weights, terms, 1)
