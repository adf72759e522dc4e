"""The loops of the Vecchia approximation, compiled.

Many small Cholesky factorisations run side by side, one in each lane of the last axis, so that
every inner loop is a vector operation.
"""

from collections.abc import Callable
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
CACHE_LINE = 64
"""In bytes."""
FARTHEST = 40.0
"""exp(-s) is lost in rounding beyond this, and the series in `_decay` is accurate up to it."""
_compiled = compiled(fastmath=True)
_intrinsic: Callable[[Any], Any] = intrinsic

# The columns of `points` are as in vecchia.py. They are repeated here because numba's cache does
# not notice a change in another file.
TIME, SCALE, DIAGONAL = 3, 4, 5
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


def _rows_of(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """An intrinsic's arguments, with each array as a function from a row to a vector's address."""
    vectors = ir.VectorType(ir.DoubleType(), LANES).as_pointer()

    def rows(kind: Any, array: Any) -> Any:
        first = builder.bitcast(context.make_array(kind)(context, builder, array).data, vectors)
        return lambda row: builder.gep(first, [row])

    pairs = zip(signature.args, arguments, strict=True)
    return [rows(kind, each) if isinstance(kind, types.Array) else each for kind, each in pairs]


# These three are written with vectors. Numba's loops over so few lanes take twice as long.


@_intrinsic
def _add_square(typing: Any, out: Any, coordinates: Any, i: Any, j: Any) -> Any:
    """In every lane, out[j] += (coordinates[i] - coordinates[j])²."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out, coordinates, i, j = _rows_of(context, builder, signature, arguments)
        apart = builder.fsub(*(builder.load(coordinates(at), align=8) for at in (i, j)))
        square = builder.fmul(apart, apart, flags=["fast"])
        total = builder.fadd(builder.load(out(j), align=8), square, flags=["fast"])
        builder.store(total, out(j), align=8)
        return context.get_dummy_value()

    return types.void(out, coordinates, i, j), generate


@_intrinsic
def _multiply(typing: Any, out: Any, i: Any, factors: Any, j: Any) -> Any:
    """In every lane, out[i] *= factors[j]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out, i, factors, j = _rows_of(context, builder, signature, arguments)
        product = builder.fmul(builder.load(out(i), align=8), builder.load(factors(j), align=8))
        builder.store(product, out(i), align=8)
        return context.get_dummy_value()

    return types.void(out, i, factors, j), generate


@_intrinsic
def _subtract_products(typing: Any, rows: Any, first: Any, second: Any, count: Any) -> Any:
    """In every lane, rows[first + count] -= Σ rows[first + k] * rows[second + k], for k < count."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, first, second, count = _rows_of(context, builder, signature, arguments)
        total = rows(builder.add(first, count))
        running = cgutils.alloca_once_value(builder, builder.load(total, align=8))
        with cgutils.for_range(builder, count) as loop:
            places = (rows(builder.add(at, loop.index)) for at in (first, second))
            product = builder.fmul(*(builder.load(at, align=8) for at in places), flags=["fast"])
            builder.store(builder.fsub(builder.load(running), product, flags=["fast"]), running)
        builder.store(builder.load(running), total, align=8)
        return context.get_dummy_value()

    return types.void(rows, first, second, count), generate


@_compiled
def _lanes(count: int) -> Array:
    """Room for so many rows of lanes. It starts on a cache line, so no vector straddles two."""
    room = np.empty(count * LANES + CACHE_LINE // 8)
    start = -np.intp(room.ctypes.data) % CACHE_LINE // 8
    return room[start : start + count * LANES].reshape(count, LANES)


@_compiled
def _correlations(axes: Array, i: int, form: Form, out: Array) -> None:
    """Those of point i with each point up to itself, from their coordinates on these axes."""
    flat = out.reshape(-1)[: (i + 1) * LANES]
    for at in range(len(flat)):
        flat[at] = 0.0
    for coordinates in axes:
        for j in range(i + 1):
            _add_square(out, coordinates, i, j)
    for at in range(len(flat)):  # One long loop lets the processor work on many entries at once.
        flat[at] = correlation(flat[at], form)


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
    local, lower = _lanes(6 * size).reshape(6, size, LANES), _lanes(size * (size + 1) // 2)
    inverse, spare, total = _lanes(size), _lanes(size), np.empty(LANES)
    scales = local[SCALE]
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
            _correlations(local[:TIME], i, space, lower[row:])
            if timed:
                _correlations(local[TIME:SCALE], i, time, spare)
            for j in range(i + 1):
                _multiply(lower, row + j, scales, i)
                _multiply(lower, row + j, scales, j)
                if timed:
                    _multiply(lower, row + j, spare, j)
                _subtract_products(lower, row, j * (j + 1) // 2, j)
                if j < i:
                    _multiply(lower, row + j, inverse, j)
            for lane in range(LANES):
                total[lane] = lower[row + i, lane] + local[DIAGONAL, i, lane]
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
