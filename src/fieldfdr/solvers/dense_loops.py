"""A covariance matrix in space, in one compiled pass."""

from fieldfdr.arrays import Array
from fieldfdr.solvers.compiling import compiled
from fieldfdr.solvers.vecchia_loops import Form, correlation


@compiled(fastmath=True)
def fill(left: Array, right: Array, form: Form, variance: float, upper: bool, out: Array) -> None:
    """Each of `left` and `right` has three rows of coordinates, in ranges. With `upper`, entries
    under the diagonal are left as they are."""
    for i in range(out.shape[0]):
        x, y, z, start = left[0, i], left[1, i], left[2, i], i if upper else 0
        row, xs, ys, zs = out[i, start:], right[0, start:], right[1, start:], right[2, start:]
        for j in range(len(row)):
            squares = (x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2
            row[j] = variance * correlation(squares, form)
