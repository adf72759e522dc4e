"""A covariance with its parameters filled in: a factor in space times a factor in time."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.kernels import KERNELS
from fieldfdr.data.layout import Axis, Layout


class Shape(Protocol):
    """How the entries of one axis depend on each other."""

    def matrix(self, left: Axis, right: Axis) -> Array: ...

    def diagonal(self, axis: Axis) -> Array: ...


class Correlation:
    """A shape with ones on its diagonal."""

    def diagonal(self, axis: Axis) -> Array:
        return np.ones(len(axis))


@dataclass(frozen=True, eq=False)
class Stationary(Correlation):
    kernel: str
    range: float
    broad_share: float = 0.0
    """How much of the variance an exponential kernel of `broad_range` takes over."""
    broad_range: float = 1.0
    stretch: Array | None = None
    """A linear map of the coordinates, where direction matters."""

    def points(self, axis: Axis) -> Array:
        return axis.points if self.stretch is None else axis.points @ self.stretch

    def matrix(self, left: Axis, right: Axis) -> Array:
        if self.stretch is not None:
            left, right = Axis.of(self.points(left)), Axis.of(self.points(right))
        apart = left.distances(right)
        near = KERNELS[self.kernel](apart, self.range)
        if self.broad_share:
            broad = KERNELS["exponential"](apart, self.broad_range)
            broad -= near
            broad *= self.broad_share
            near += broad
        return near


@dataclass(frozen=True)
class AR2(Correlation):
    """x[t] = phi1 x[t-1] + phi2 x[t-2] + shock, on whole steps, with variance 1."""

    phi1: float
    phi2: float

    def matrix(self, left: Axis, right: Axis) -> Array:
        lags = np.rint(left.distances(right)).astype(np.intp)
        return self.autocorrelation(int(lags.max()) + 1)[lags]

    def autocorrelation(self, size: int) -> Array:
        values = [1.0, self.phi1 / (1 - self.phi2)]
        while len(values) < size and abs(values[-1]) + abs(values[-2]) > 1e-30:
            values.append(self.phi1 * values[-1] + self.phi2 * values[-2])
        return np.pad(values, (0, max(size - len(values), 0)))[:size]


@dataclass(frozen=True)
class Cycle(Correlation):
    """A cosine whose height and phase drift: the damped stochastic cycle of Harvey (1989)."""

    period: float
    range: float

    def matrix(self, left: Axis, right: Axis) -> Array:
        lags = left.distances(right)
        return KERNELS["exponential"](lags, self.range) * np.cos(2 * np.pi * lags / self.period)


@dataclass(frozen=True, eq=False)
class Blend(Correlation):
    """A sum of shapes, with shares that add up to one."""

    parts: tuple[tuple[float, Stationary | Cycle], ...]

    def matrix(self, left: Axis, right: Axis) -> Array:
        return np.asarray(sum(share * shape.matrix(left, right) for share, shape in self.parts))


@dataclass(frozen=True, eq=False)
class Factor:
    """scale (shape + identity I + shared 11') scale, on one axis."""

    shape: Shape | None = None
    identity: float = 0.0
    shared: float = 0.0
    scale: Array | None = None
    """A standard deviation for each observed entry, by id."""

    @property
    def white(self) -> bool:
        return self.shape is None and self.shared == 0

    def scales(self, axis: Axis) -> Array:
        if self.scale is None:
            return np.ones(len(axis))
        typical = np.sqrt(np.mean(self.scale**2))  # for entries never observed
        return np.append(self.scale, typical)[np.minimum(axis.ids, len(self.scale))]

    def matrix(self, left: Axis, right: Axis) -> Array:
        size = (len(left), len(right))
        matrix = np.zeros(size) if self.shape is None else self.shape.matrix(left, right)
        if self.identity:
            matrix = matrix + self.identity * np.equal.outer(left.ids, right.ids)
        if self.shared:
            matrix = matrix + self.shared
        if self.scale is not None:
            matrix = matrix * np.outer(self.scales(left), self.scales(right))
        return matrix

    def diagonal(self, axis: Axis) -> Array:
        shaped = 0.0 if self.shape is None else self.shape.diagonal(axis)
        return (shaped + self.identity + self.shared) * self.scales(axis) ** 2


WHITE = Factor(identity=1.0)


@dataclass(frozen=True)
class Covariance:
    """The covariance of the coherent field: variance times space times time."""

    variance: float
    space: Factor = WHITE
    time: Factor = WHITE

    def matrix(self, left: Layout, right: Layout) -> Array:
        matrix = _at_cells(self.space.matrix(left.sites, right.sites), left.site, right.site)
        in_time = self.variance * self.time.matrix(left.times, right.times)
        matrix *= in_time if in_time.size == 1 else _at_cells(in_time, left.time, right.time)
        return matrix

    def diagonal(self, layout: Layout) -> Array:
        in_space = self.space.diagonal(layout.sites)[layout.site]
        return self.variance * in_space * self.time.diagonal(layout.times)[layout.time]


def _at_cells(matrix: Array, rows: Array, columns: Array) -> Array:
    for axis, index in enumerate((rows, columns)):
        if not np.array_equal(index, np.arange(matrix.shape[axis])):
            matrix = matrix.take(index, axis=axis)
    return matrix
