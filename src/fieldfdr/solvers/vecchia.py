"""An approximation that is linear in the number of cells: each is tied to a few neighbours only.

The likelihood conditions each reading on its nearest earlier readings. Means use the same
approximation on the field itself, which noise does not spoil, by conjugate gradients with the
first as the preconditioner. Variances come from the readings nearest to each cell.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.geometry import STRONG_RATIO
from fieldfdr.covariance.kernels import KERNELS
from fieldfdr.covariance.structure import WHITE, Covariance, Factor, Stationary
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.parallel import cached_property, in_threads
from fieldfdr.solvers.derivatives import Innovations, from_innovations
from fieldfdr.solvers.neighbours import AROUND, EARLIER, Neighbours
from fieldfdr.solvers.protocol import COMPILED_START, Change, Cost, Derivatives

JITTER = 1e-10
"""Added to the field's diagonal, as a share of it, so that close, smooth points factor."""
UNRELATED = 100.0
"""A distance, in ranges, at which every kernel is zero in double precision."""
TOLERANCE, MOST_ITERATIONS = 1e-5, 1000
"""The relative residual at which conjugate gradients stop, which is far under the approximation's
error; and the iterations after which they are taken to have failed."""
TIME, SCALE, DIAGONAL = 3, 4, 5
"""The columns of a cell's row that follow its three coordinates in space: its time, the field's
standard deviation there, and what is added to its variance."""


def _rate(shape: Stationary) -> float:
    kernel = KERNELS[shape.kernel]
    return (math.sqrt(kernel.rate) if kernel.squared else kernel.rate) / shape.range


def _coordinates(factor: Factor, axis: Axis) -> Array:
    """Points whose distance is the kernel's s. Unrelated entries are put far apart."""
    if isinstance(factor.shape, Stationary):
        return factor.shape.points(axis) * _rate(factor.shape)
    return UNRELATED * axis.ids[:, None]


def form_of(factor: Factor) -> Any:
    """A factor as the tuple of numbers that `vecchia_loops.Form` describes."""
    shaped = isinstance(factor.shape, Stationary)
    shape = factor.shape if isinstance(factor.shape, Stationary) else Stationary("exponential", 1)
    kernel = KERNELS[shape.kernel]
    form = (
        shaped - shape.broad_share,
        kernel.linear,
        kernel.quadratic,
        kernel.squared,
        factor.identity,
        factor.shared,
        shape.broad_share,
        1 / (shape.broad_range * _rate(shape)),
    )
    return tuple(map(float, form))


def too_many_coordinates(layout: Layout) -> bool:
    """The compiled loops read three coordinates. On the sphere, depth would be a fourth."""
    return layout.sites.points.shape[1] > TIME


def describe(layout: Layout, covariance: Covariance) -> Array:
    """A row for each cell, as the compiled loops want it, with nothing on the diagonal yet."""
    points = np.zeros((len(layout), DIAGONAL + 1))
    place = _coordinates(covariance.space, layout.sites)
    points[:, :TIME][:, : place.shape[1]] = place[layout.site]
    points[:, TIME] = _coordinates(covariance.time, layout.times)[layout.time, 0]
    points[:, SCALE] = (
        math.sqrt(covariance.variance) * covariance.space.scales(layout.sites)[layout.site]
    )
    points[:, SCALE] *= covariance.time.scales(layout.times)[layout.time]
    return points


@dataclass(frozen=True, eq=False)
class Regression:
    """For each row of indices, the regression of its last point on the others: the kriging
    weights and the conditional variance."""

    rows: Array
    weights: Array
    variances: Array

    @classmethod
    def of(
        cls, covariance: Covariance, points: Array, rows: Array, weighted: bool = True
    ) -> "Regression":
        from fieldfdr.solvers.vecchia_loops import condition

        weights, variances = (
            np.empty((len(rows), (rows.shape[1] - 1) * weighted)),
            np.empty(len(rows)),
        )
        space, time = form_of(covariance.space), form_of(covariance.time)
        timed = time != form_of(WHITE) or bool(np.ptp(points[:, TIME]))
        in_threads(
            lambda some: condition(
                points, space, time, timed, rows[some], weights[some], variances[some]
            ),
            len(rows),
        )
        if not variances.min() > 0:
            raise np.linalg.LinAlgError("a conditional variance is not positive")
        return cls(rows, weights, variances)


class Vecchia:
    name = "vecchia"
    exact = False

    def __init__(self, layout: Layout, example: Covariance, pattern: Array) -> None:
        self.layout = layout
        self.axes = np.flatnonzero(
            np.ptp((points := describe(layout, example))[:, : TIME + 1], axis=0)
        )
        self.example = example
        self.fields: WeakValueDictionary[Covariance, Regression] = WeakValueDictionary()
        """Those in use. Expectation propagation changes only the noise, so its sweeps share one."""
        stretch = getattr(example.space.shape, "stretch", None)
        self.stretched = stretch is not None and np.linalg.cond(stretch) > STRONG_RATIO
        if layout.has_time:
            # In a separable field the nearest readings do not screen off the further ones well.
            # So it gets more neighbours, and is ordered by time if each time has several cells.
            rounds = layout.time if len(layout) > 3 * len(layout.times) else None
            self.neighbours = Neighbours(points[:, self.axes], EARLIER * 3 // 2, rounds)
        elif self.stretched:
            self.neighbours = Neighbours(self.locate(layout))
        else:  # the same for every model, so they share it
            self.neighbours = layout.memo("neighbours", lambda: Neighbours(self.locate(layout)))

    def locate(self, cells: Layout) -> Array:
        """The coordinates by which neighbours are found."""
        if not (self.layout.has_time or self.stretched):
            return cells.sites.points[cells.site]
        return describe(cells, self.example)[:, self.axes]

    @classmethod
    def cost(cls, layout: Layout, example: Covariance, pattern: Array) -> Cost | str:
        if not all(
            isinstance(each.shape, Stationary | None) for each in (example.space, example.time)
        ):
            return "it takes only kernels of distance"
        if too_many_coordinates(layout):
            return "it takes depth and time together only with planar coordinates (--x and --y)"
        size, more = len(layout), 2 if layout.has_time else 1
        start = COMPILED_START + 1e-5 * size * more
        return Cost(1.5e-6 * size * more + 3e-4, 2.5e-5 * size * more, 1200 * size * more, start)

    def factor(self, covariance: Covariance, diagonal: Array) -> "VecchiaFactored":
        return VecchiaFactored(self, covariance, diagonal)


class VecchiaFactored:
    def __init__(self, solver: Vecchia, covariance: Covariance, diagonal: Array) -> None:
        from fieldfdr.solvers import vecchia_loops

        self.loops: Any = vecchia_loops
        self.solver, self.covariance, self.order = solver, covariance, solver.neighbours.order
        self.points = describe(solver.layout, covariance)[self.order]
        self.points[:, DIAGONAL] = self.diagonal = diagonal[self.order]
        self._solved: tuple[Array, Array] | None = None
        self._field = solver.fields.get(covariance)

    @cached_property
    def readings(self) -> Regression:
        return Regression.of(self.covariance, self.points, self.solver.neighbours.closest)

    @property
    def field(self) -> Regression:
        if self._field is None:
            points, rows = noiseless(self.points), self.solver.neighbours.earlier
            self._field = Regression.of(self.covariance, points, rows)
            self.solver.fields[self.covariance] = self._field
        return self._field

    def innovations(self, columns: Array) -> Innovations:
        near, errors = self.readings, np.empty(columns.shape[::-1])
        for column, result in zip(np.ascontiguousarray(columns[self.order].T), errors, strict=True):
            self.loops.residuals(near.rows, near.weights, column, result)
        return Innovations(errors.T, near.variances)

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        return self.innovations(columns).quadratic()

    def derivatives(self, changes: Sequence[Change], left: Array, right: Array) -> Derivatives:
        return from_innovations(self, (self.solver.factor(*each) for each in changes), left, right)

    def _field_times(self, vector: Array) -> Array:
        """The field's approximate covariance, B⁻¹ D B'⁻¹, times the vector."""
        field, result = self.field, vector.copy()
        self.loops.backward(field.rows, field.weights, result)
        result *= field.variances
        self.loops.forward(field.rows, field.weights, result)
        return result

    def _solve_ordered(self, columns: Array) -> Array:
        if (last := self._solved) is not None and last[0] is columns:
            return last[1]
        solved = np.ascontiguousarray(columns[self.order].T)
        self.readings, self.field  # noqa: B018  (made once, before the threads start)

        def work(some: slice) -> None:
            for vector in solved[some]:
                vector[:] = self._conjugate_gradients(vector)

        in_threads(work, len(solved), least=1, multiple=1)
        self._solved = columns, solved
        return solved

    def _conjugate_gradients(self, target: Array) -> Array:
        from scipy.sparse.linalg import LinearOperator, cg

        near, shape = self.readings, (len(target), len(target))
        total = LinearOperator(
            shape, lambda v: self._field_times(v) + self.diagonal * v, dtype=float
        )
        preconditioner = LinearOperator(
            shape,
            lambda v: self.loops.precision_times(near.rows, near.weights, near.variances, v),
            dtype=float,
        )
        solution, failed = cg(
            total, target, rtol=TOLERANCE, maxiter=MOST_ITERATIONS, M=preconditioner
        )
        if failed:
            raise np.linalg.LinAlgError("conjugate gradients did not converge")
        return solution

    def solve(self, columns: Array) -> Array:
        solved = np.empty(columns.shape)
        solved[self.order] = self._solve_ordered(columns).T
        return solved

    def inverse_diagonal(self, wanted: Array | bool = True) -> Array:
        """Each cell's is found when it is first `wanted`, and is NaN until then."""
        neighbours, diagonal = self.solver.neighbours, self._inverse_diagonal
        if (lacking := np.isnan(diagonal) & wanted).any():
            cells = self.order[neighbours.sweep]
            some = slice(None) if lacking.all() else lacking[cells]
            local = Regression.of(self.covariance, self.points, neighbours.around[some], False)
            diagonal[cells[some]] = 1 / local.variances
        return diagonal

    @cached_property
    def _inverse_diagonal(self) -> Array:
        return np.full(len(self.order), np.nan)

    def _towards(self, targets: Layout, points: Array, weighted: bool) -> Regression:
        """The regression of each target on its nearest cells."""
        nearest = self.solver.neighbours.nearest(self.solver.locate(targets), AROUND)
        rows = np.column_stack([nearest, len(points) + np.arange(len(targets), dtype=np.int32)])
        both = np.vstack([points, noiseless(describe(targets, self.covariance))])
        return Regression.of(self.covariance, both, rows, weighted)

    def krige(self, columns: Array, targets: Layout) -> Array:
        link = self._towards(targets, noiseless(self.points), weighted=True)
        means = np.zeros((columns.shape[1], len(self.points) + len(targets)))
        for mean, solved in zip(means, self._solve_ordered(columns), strict=True):
            mean[: len(self.points)] = self._field_times(solved)
            self.loops.forward(link.rows, link.weights, mean)
        return means[:, len(self.points) :].T

    def predict(self, columns: Array, targets: Layout) -> tuple[Array, Array]:
        variances = self._towards(targets, self.points, weighted=False).variances
        return self.krige(columns, targets), variances


def noiseless(points: Array) -> Array:
    """The same cells for the field alone, with only jitter on the diagonal."""
    points = points.copy()
    points[:, DIAGONAL] = JITTER * points[:, SCALE] ** 2
    return points
