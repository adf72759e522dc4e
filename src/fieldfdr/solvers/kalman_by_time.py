"""The Kalman filter and smoother for many sites, with all the readings of one time taken at once.

This is the multivariate form of Durbin and Koopman (2012, chapter 4). Its steps are matrix
products, which for a large state are many times quicker than the updates of `kalman_loops`. The
state holds each component for every site in turn, and its first component is the field itself.
With P the covariance of the state given the earlier readings, C is P's rows for that component.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.parallel import cached_property, checkpoint
from fieldfdr.solvers.derivatives import Innovations, from_innovations
from fieldfdr.solvers.protocol import Change, Derivatives
from fieldfdr.solvers.state_space import state_space
from fieldfdr.solvers.triangular import Cholesky, add_square, lower_solve, lower_times


class Step(NamedTuple):
    move: Array
    """One site's transition from the step before."""
    cells: slice
    sites: Array
    unread: Array
    """The other sites."""
    whitener: Array
    """The inverse Cholesky factor of the covariance of this time's innovations."""
    gain: Array
    """The covariance of the whitened innovations with the state."""
    unread_cross: Array
    """The rows of C for the unread sites."""
    scale: float

    def cross(self, blends: Array) -> Array:
        """The product of these rows with C."""
        weights = lower_solve(self.whitener, blends[:, self.sites].T / self.scale, transposed=True)
        return weights.T @ self.gain + blends[:, self.unread] @ self.unread_cross


class Smoothed(NamedTuple):
    columns: Array
    solved: Array
    """K⁻¹ columns."""
    unread: list[Array]
    """At each step, the kriged field at the unread sites, before it is scaled."""


class KalmanByTime:
    """It is a `Factored`. It also stops at any `more` times, which have no readings."""

    def __init__(
        self, layout: Layout, covariance: Covariance, diagonal: Array, more: Array | None = None
    ) -> None:
        self.layout, self.covariance, self.diagonal = layout, covariance, diagonal
        read = layout.times.points[:, 0]
        self.when = read if more is None else np.union1d(read, more)
        gaps, move = np.unique(np.diff(self.when, prepend=self.when[0]), return_inverse=True)
        model = state_space(covariance.time, gaps)
        basis = np.vstack([model.reads, np.eye(len(model.reads))[1:]])
        self.moves = (basis @ model.moves @ np.linalg.inv(basis))[move]
        self.space = covariance.space.matrix(layout.sites, layout.sites)
        self.steady = covariance.variance * np.kron(basis[0] @ model.steady @ basis.T, self.space)
        """What C is with no readings."""
        self._last: Smoothed | None = None

    @cached_property
    def steps(self) -> list[Step]:
        layout, steps, (count, size) = self.layout, [], self.steady.shape
        read = layout.times.points[:, 0]
        first, last = (np.searchsorted(read, self.when, side) for side in ("left", "right"))
        scales = np.append(self.covariance.time.scales(layout.times), 1.0)[first]
        # The stationary covariance less P is `half` plus its transpose.
        (half, spare), gains = np.zeros((2, size, size)), np.empty((len(layout), size))
        spans = map(slice, layout.starts[first], layout.starts[last])
        for move, cells, scale in zip(self.moves, spans, scales, strict=True):
            checkpoint()
            _move_both_sides(move, half, spare)
            cross, sites = self.steady - half[:count], layout.site[cells]
            cross -= half[:, :count].T
            gain, whitener = cross.take(sites, 0, gains[cells], "clip"), np.zeros((0, 0))
            if len(sites):
                total = scale**2 * gain.take(sites, axis=1)
                total.flat[:: len(sites) + 1] += self.diagonal[cells]
                whitener = Cholesky(total).inverse
                add_square(half, lower_times(whitener, gain, scale))
            unread = np.flatnonzero(np.bincount(sites, minlength=count) == 0)
            steps.append(Step(move, cells, sites, unread, whitener, gain, cross[unread], scale))
        return steps

    def _filtered(self, columns: Array) -> tuple[Array, list[Array]]:
        """The white innovations, and at each step the prediction of the unread sites."""
        state = np.zeros((self.steady.shape[1], columns.shape[1]))
        white, unread = np.array(columns, dtype=float, order="C"), []
        for step in self.steps:
            state, errors = _moved(step.move, state), white[step.cells]
            unread.append(state[step.unread])
            errors -= step.scale * state[step.sites]
            state += step.gain.T @ lower_times(step.whitener, errors)
        return white, unread

    def _smoothed(self, columns: Array) -> Smoothed:
        """The last one is kept, since a solve is often followed by kriging of the same columns."""
        if (last := self._last) is not None and last.columns is columns:
            return last
        self._last = last = None
        solved, unread = self._filtered(columns)
        weights = np.zeros((self.steady.shape[1], columns.shape[1]))
        for step, field in zip(self.steps[::-1], unread[::-1], strict=True):
            rows = solved[step.cells]
            rows -= step.gain @ weights
            weights[step.sites] += step.scale * lower_times(step.whitener, rows, transposed=True)
            field += step.unread_cross @ weights
            weights = _moved(step.move.T, weights)
        self._last = last = Smoothed(columns, solved, unread)
        return last

    def _informed(self) -> Iterator[tuple[Step, Array, Array]]:
        """From last to first, each step with its part of the diagonal of K⁻¹, and the information
        on the state that it and the later steps give."""
        count, size = self.steady.shape
        (information, spare), change = np.zeros((2, size, size)), np.empty((count, size))
        for step in self.steps[::-1]:
            checkpoint()
            whitener, sites = step.whitener, step.sites
            later = step.gain @ information
            middle = step.gain @ later.T
            middle.flat[:: len(sites) + 1] += 1
            middle = lower_times(whitener, middle, transposed=True).T.copy()
            inverse = lower_times(whitener, middle, transposed=True)
            change[step.unread] = 0
            change[sites] = lower_times(whitener, later, step.scale, transposed=True)
            change[np.ix_(sites, sites)] -= step.scale**2 / 2 * inverse
            information[:count] -= change
            information[:, :count] -= change.T
            yield step, inverse.diagonal(), information
            _move_both_sides(step.move.T, information, spare)

    def innovations(self, columns: Array) -> Innovations:
        sds = 1 / np.concatenate([step.whitener.diagonal() for step in self.steps])
        return Innovations(self._filtered(columns)[0] * sds[:, None], sds**2)

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        return self.innovations(columns).quadratic()

    def derivatives(self, changes: Sequence[Change], left: Array, right: Array) -> Derivatives:
        nearby = (KalmanByTime(self.layout, *each) for each in changes)
        return from_innovations(self, nearby, left, right)

    def solve(self, columns: Array) -> Array:
        return self._smoothed(columns).solved

    def inverse_diagonal(self) -> Array:
        return self._inverse_diagonal

    @cached_property
    def _inverse_diagonal(self) -> Array:
        return np.concatenate([diagonal.copy() for _, diagonal, _ in self._informed()][::-1])

    def _stopping_at(self, times: Axis) -> "KalmanByTime":
        if np.isin(when := times.points[:, 0], self.when).all():
            return self
        return KalmanByTime(self.layout, self.covariance, self.diagonal, when)

    def _towards(self, targets: Layout) -> tuple[Array, list[Array]]:
        """Each target site as a blend of the read ones, and the targets at each step. In a
        separable field, what the blend leaves over is unrelated to every reading."""
        read = self.layout.sites
        blends = np.equal.outer(targets.sites.ids, read.ids).astype(float)
        if (new := np.flatnonzero(~blends.any(axis=1))).size:
            cross = self.covariance.space.matrix(targets.sites.take(new), read)
            blends[new] = np.linalg.lstsq(self.space, cross.T, rcond=1e-13)[0].T
        step = np.searchsorted(self.when, targets.times.points[targets.time, 0])
        order = np.argsort(step, kind="stable")
        return blends, np.split(order, np.searchsorted(step[order], np.arange(1, len(self.when))))

    def krige(self, columns: Array, targets: Layout) -> Array:
        if (run := self._stopping_at(targets.times)) is not self:
            return run.krige(columns, targets)
        (blends, at_step), (_, solved, unread) = self._towards(targets), self._smoothed(columns)
        means, field = (np.empty((len(each), columns.shape[1])) for each in (targets, self.space))
        for step, others, some in zip(self.steps, unread, at_step, strict=True):
            field[step.unread], rows = others, blends[targets.site[some]]
            noise = self.diagonal[step.cells, None] * solved[step.cells]
            field[step.sites] = (columns[step.cells] - noise) / step.scale
            means[some] = rows @ field
        return means * self.covariance.time.scales(targets.times)[targets.time, None]

    def predict(self, columns: Array, targets: Layout) -> tuple[Array, Array]:
        if (run := self._stopping_at(targets.times)) is not self:
            return run.predict(columns, targets)
        (blends, at_step), explained = self._towards(targets), np.empty(len(targets))
        left, count = len(targets), len(self.space)
        for (step, _, information), some in zip(self._informed(), at_step[::-1], strict=True):
            rows = blends[targets.site[some]]
            if 0 < len(some) < count:  # The product is the same, in its cheaper order.
                cross = step.cross(rows)
                earlier = rows @ self.steady[:, :count] - cross[:, :count]
                explained[some] = _inner(earlier, rows) + _inner(cross @ information, cross)
            elif len(some):
                cross = step.cross(np.eye(count))
                both = (self.steady - cross)[:, :count] + cross @ information @ cross.T
                explained[some] = _inner(rows @ both, rows)
            if not (left := left - len(some)):
                break
        explained *= self.covariance.time.scales(targets.times)[targets.time] ** 2
        return self.krige(columns, targets), self.covariance.diagonal(targets) - explained


def _moved(move: Array, states: Array) -> Array:
    return (move @ states.reshape(len(move), -1)).reshape(states.shape)


def _move_both_sides(move: Array, matrix: Array, spare: Array) -> None:
    """In place, since new arrays of this size cost as much as the arithmetic."""
    if len(move) == 1:
        matrix *= move[0, 0] ** 2
        return
    by_row, by_column = (len(move), -1), (len(matrix), len(move), -1)
    np.matmul(move, matrix.reshape(by_row), out=spare.reshape(by_row))
    np.matmul(move, spare.reshape(by_column), out=matrix.reshape(by_column))


def _inner(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)
