"""The loops of the Vecchia approximation, compiled.

Many small Cholesky factorisations run side by side, one in each lane of the last axis, so that
every inner loop is a vector operation.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from fieldfdr.arrays import Array
from fieldfdr.solvers.compiling import compiled

LANES = 32
"""The factorisations that run side by side: a few vector registers' worth."""
FARTHEST = 40.0
"""exp(-s) is lost in rounding beyond this, and the series in `_decay` is accurate up to it."""
_compiled = compiled(fastmath=True)

# The columns of `points` are as in vecchia.py. They are repeated here because numba's cache does
# not notice a change in another file.
SCALE, DIAGONAL = 4, 5
Form = tuple[float, float, float, float, float, float, float, float]
"""One factor of a covariance, as (weight, linear, quadratic, squared, white, shared, broad, rate).
At a distance d, with s = d² if `squared` is 1 and s = d otherwise, it is

    weight (1 + linear s + quadratic s²) exp(-s) + white [d = 0] + shared + broad exp(-rate d).
"""


@njit(inline="always", fastmath=True)
def _decay(s: float) -> float:
    """exp(-s) as a short series to the power 128. Unlike a call to exp, this vectorises."""
    x = min(s, FARTHEST) / -128
    decay = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x / 362880))
    decay = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * decay)))))
    for _ in range(7):
        decay *= decay
    return decay


@njit(inline="always", fastmath=True)
def correlation(squares: float, form: Form) -> float:
    weight, linear, quadratic, squared, white, shared, broad, rate = form
    s = min(squares if squared else np.sqrt(squares), FARTHEST)
    total = (
        weight * (1 + s * (linear + quadratic * s)) * _decay(s) + shared + white * (squares == 0)
    )
    return total + broad * _decay(rate * np.sqrt(squares)) if broad else total


@intrinsic
def _subtract_products(
    typing: Any, total: Any, rows: Any, first: Any, second: Any, count: Any
) -> Any:
    """In every lane, total -= the sum over k < count of rows[first + k] * rows[second + k].

    It is written with vectors so that the total stays in registers, as numba's loops do not let it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, rows, first, second, count = arguments
        vectors = ir.VectorType(ir.DoubleType(), LANES).as_pointer()
        total, rows = (
            builder.bitcast(context.make_array(kind)(context, builder, array).data, vectors)
            for kind, array in zip(signature.args, (total, rows), strict=False)
        )
        running = cgutils.alloca_once_value(builder, builder.load(total, align=8))
        with cgutils.for_range(builder, count) as loop:
            places = (builder.gep(rows, [builder.add(at, loop.index)]) for at in (first, second))
            product = builder.fmul(*(builder.load(at, align=8) for at in places), flags=["fast"])
            builder.store(builder.fsub(builder.load(running), product, flags=["fast"]), running)
        builder.store(builder.load(running), total, align=8)
        return context.get_dummy_value()

    return types.void(total, rows, first, second, count), generate


@_compiled
def condition(
    points: Array,
    space: Form,
    time: Form,
    timed: bool,
    rows: Array,
    weights: Array,
    variances: Array,
) -> None:
    """Regress the last point of each row on the others, where -1 is no point.

    Fills in the variance that is left and, unless `weights` has no columns, the coefficients.
    """
    size = rows.shape[1]
    local = np.empty((6, size, LANES))
    lower = np.empty((size * (size + 1) // 2, LANES))
    inverse, total = np.empty((size, LANES)), np.empty(LANES)
    for start in range(0, len(rows), LANES):
        used = min(LANES, len(rows) - start)
        for lane in range(LANES):
            for i in range(size):
                point = rows[start + min(lane, used - 1), i]
                for column in range(6):
                    local[column, i, lane] = points[max(point, 0), column]
                if point < 0:
                    local[SCALE, i, lane], local[DIAGONAL, i, lane] = 0.0, 1.0
        for i in range(size):
            row = i * (i + 1) // 2
            for j in range(i + 1):
                other = j * (j + 1) // 2
                for lane in range(LANES):
                    squares = (
                        (local[0, i, lane] - local[0, j, lane]) ** 2
                        + (local[1, i, lane] - local[1, j, lane]) ** 2
                        + (local[2, i, lane] - local[2, j, lane]) ** 2
                    )
                    total[lane] = (
                        correlation(squares, space) * local[SCALE, i, lane] * local[SCALE, j, lane]
                    )
                if timed:
                    for lane in range(LANES):
                        total[lane] *= correlation(
                            (local[3, i, lane] - local[3, j, lane]) ** 2, time
                        )
                _subtract_products(total, lower, row, other, j)  # type: ignore[call-arg]
                if j < i:
                    for lane in range(LANES):
                        lower[row + j, lane] = total[lane] * inverse[j, lane]
                else:
                    for lane in range(LANES):
                        total[lane] += local[DIAGONAL, i, lane]
                        inverse[i, lane] = 1 / np.sqrt(max(total[lane], 1e-300))
        for lane in range(used):
            variances[start + lane] = total[lane]
        last = size * (size - 1) // 2
        for i in range(weights.shape[1] - 1, -1, -1):
            for lane in range(LANES):
                total[lane] = lower[last + i, lane] * inverse[i, lane]
            for j in range(i):
                for lane in range(LANES):
                    lower[last + j, lane] -= total[lane] * lower[i * (i + 1) // 2 + j, lane]
            for lane in range(used):
                weights[start + lane, i] = total[lane]


@_compiled
def residuals(rows: Array, weights: Array, vector: Array, result: Array) -> None:
    """The last entry of each row of the vector, less its regression on the others."""
    for i in range(len(rows)):
        total = vector[rows[i, -1]]
        for j in range(weights.shape[1]):
            total -= weights[i, j] * vector[max(rows[i, j], 0)]
        result[i] = total


@_compiled
def precision_times(rows: Array, weights: Array, variances: Array, vector: Array) -> Array:
    """B' D⁻¹ B vector, where B is the identity less the weights."""
    result = np.zeros(len(vector))
    for i in range(len(rows)):
        total = vector[i]
        for j in range(weights.shape[1]):
            total -= weights[i, j] * vector[max(rows[i, j], 0)]
        total /= variances[i]
        result[i] += total
        for j in range(weights.shape[1]):
            result[max(rows[i, j], 0)] -= weights[i, j] * total
    return result


@_compiled
def backward(rows: Array, weights: Array, vector: Array) -> None:
    """Solve B' x = vector, in place."""
    for i in range(len(rows) - 1, -1, -1):
        solved = vector[i]
        for j in range(weights.shape[1]):
            vector[max(rows[i, j], 0)] += weights[i, j] * solved


@_compiled
def forward(rows: Array, weights: Array, vector: Array) -> None:
    """Solve B x = vector, in place, for the entries that end the rows."""
    for i in range(len(rows)):
        total = vector[rows[i, -1]]
        for j in range(weights.shape[1]):
            total += weights[i, j] * vector[max(rows[i, j], 0)]
        vector[rows[i, -1]] = total
