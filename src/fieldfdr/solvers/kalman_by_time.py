"""The Kalman filter and smoother for many sites, with all the readings of one time taken at once.

This is the multivariate form of Durbin and Koopman (2012, chapter 4). Its steps are matrix
products, which for a large state are many times quicker than the updates of `kalman_loops`. The
state holds each component for every site in turn. H reads the field at all the sites from it.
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
from fieldfdr.solvers.triangular import Cholesky


class Step(NamedTuple):
    move: Array
    """One site's transition from the step before."""
    cells: slice
    sites: Array
    cross: Array
    """H P, where P is the covariance of the state given the earlier readings."""
    whitener: Array
    """The inverse Cholesky factor of the covariance of this time's innovations."""
    scale: float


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
        self.moves, self.reads = model.moves[move], np.array(model.reads)
        self.space = covariance.space.matrix(layout.sites, layout.sites)
        self.steady = covariance.variance * np.kron(self.reads @ model.steady, self.space)
        """H times the stationary covariance of the state."""

    def _read(self, states: Array) -> Array:
        """H times these columns."""
        return (self.reads @ states.reshape(len(self.reads), -1)).reshape(len(self.space), -1)

    def _scattered(self, rows: Array, sites: Array) -> Array:
        """With a row for every site, which is zero for those that are not given."""
        full = np.zeros((len(self.space), rows.shape[1]))
        full[sites] = rows
        return full

    @staticmethod
    def _moved(move: Array, states: Array) -> Array:
        return (move @ states.reshape(len(move), -1)).reshape(states.shape)

    def _both_sides(self, move: Array, matrix: Array) -> Array:
        if len(move) == 1:
            return move**2 * matrix
        left = self._moved(move, matrix).reshape(len(matrix), len(move), -1)
        return (move @ left).reshape(matrix.shape)

    @cached_property
    def steps(self) -> list[Step]:
        layout, steps = self.layout, []
        read = layout.times.points[:, 0]
        first, last = (np.searchsorted(read, self.when, side) for side in ("left", "right"))
        scales = np.append(self.covariance.time.scales(layout.times), 1.0)[first]
        explained = np.zeros((self.steady.shape[1],) * 2)  # It is the stationary one less P.
        spans = map(slice, layout.starts[first], layout.starts[last])
        for move, cells, scale in zip(self.moves, spans, scales, strict=True):
            checkpoint()
            explained, sites = self._both_sides(move, explained), layout.site[cells]
            cross, whitener = self.steady - self._read(explained), np.zeros((0, 0))
            if len(sites):
                seen = cross[sites]
                total = scale**2 * (self.reads @ seen.reshape(len(sites), len(move), -1))[:, sites]
                total.flat[:: len(sites) + 1] += self.diagonal[cells]
                whitener = Cholesky(total).inverse
                gain = scale * whitener @ seen
                explained += gain.T @ gain
            steps.append(Step(move, cells, sites, cross, whitener, scale))
        return steps

    def _filtered(self, columns: Array) -> Iterator[tuple[Step, Array, Array]]:
        """Each step with the field that the earlier readings predict, and its white innovations."""
        state = np.zeros((self.steady.shape[1], columns.shape[1]))
        for step in self.steps:
            state = self._moved(step.move, state)
            field = self._read(state)
            white = step.whitener @ (columns[step.cells] - step.scale * field[step.sites])
            state += step.cross[step.sites].T @ (step.scale * step.whitener.T @ white)
            yield step, field, white

    def _smoothed(self, whites: Sequence[Array]) -> Iterator[tuple[Step, Array, Array]]:
        """From last to first, each step with its rows of K⁻¹ columns, and the weights of the state
        that it and the later steps give."""
        weights = np.zeros((self.steady.shape[1], whites[0].shape[1]))
        for step, white in zip(self.steps[::-1], whites[::-1], strict=True):
            later = step.whitener @ (step.scale * step.cross[step.sites] @ weights)
            solved = step.whitener.T @ (white - later)
            full = self._scattered(step.scale * solved, step.sites)
            for part in np.flatnonzero(self.reads):
                weights[part * len(full) : (part + 1) * len(full)] += self.reads[part] * full
            yield step, solved, weights
            weights = self._moved(step.move.T, weights)

    def _informed(self) -> Iterator[tuple[Step, Array, Array]]:
        """From last to first, each step with its part of the diagonal of K⁻¹, and the information
        on the state that it and the later steps give."""
        size, count = self.steady.shape[1], len(self.space)
        information = np.zeros((size, size))
        for step in self.steps[::-1]:
            checkpoint()
            whitener, sites = step.whitener, step.sites
            gain = step.scale * whitener @ step.cross[sites]
            later = gain @ information
            inverse = whitener.T @ (np.eye(len(sites)) + later @ gain.T) @ whitener
            change = whitener.T @ later
            parts = np.flatnonzero(self.reads)
            for part in parts:
                change[:, part * count + sites] -= step.scale * self.reads[part] / 2 * inverse
            change = self._scattered(step.scale * change, sites)
            for part in parts:
                block, scaled = slice(part * count, (part + 1) * count), self.reads[part] * change
                information[block] -= scaled
                information[:, block] -= scaled.T
            yield step, inverse.diagonal(), information
            information = self._both_sides(step.move.T, information)

    def innovations(self, columns: Array) -> Innovations:
        sds = 1 / np.concatenate([step.whitener.diagonal() for step in self.steps])
        white = np.vstack([white for *_, white in self._filtered(columns)])
        return Innovations(white * sds[:, None], sds**2)

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        return self.innovations(columns).quadratic()

    def derivatives(self, changes: Sequence[Change], left: Array, right: Array) -> Derivatives:
        nearby = (KalmanByTime(self.layout, *each) for each in changes)
        return from_innovations(self, nearby, left, right)

    def solve(self, columns: Array) -> Array:
        found = np.empty(columns.shape)
        for step, solved, _ in self._smoothed([white for *_, white in self._filtered(columns)]):
            found[step.cells] = solved
        return found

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
        (blends, at_step), means = (
            self._towards(targets),
            np.empty((len(targets), columns.shape[1])),
        )
        whites = []
        for (_, field, white), some in zip(self._filtered(columns), at_step, strict=True):
            means[some] = blends[targets.site[some]] @ field
            whites.append(white)
        for (step, _, weights), some in zip(self._smoothed(whites), at_step[::-1], strict=True):
            if len(some):
                means[some] += np.linalg.multi_dot(
                    [blends[targets.site[some]], step.cross, weights]
                )
        return means * self.covariance.time.scales(targets.times)[targets.time, None]

    def predict(self, columns: Array, targets: Layout) -> tuple[Array, Array]:
        if (run := self._stopping_at(targets.times)) is not self:
            return run.predict(columns, targets)
        (blends, at_step), explained = self._towards(targets), np.empty(len(targets))
        left = len(targets)
        for (step, _, information), some in zip(self._informed(), at_step[::-1], strict=True):
            if len(some):
                rows, earlier = blends[targets.site[some]], self._read((self.steady - step.cross).T)
                if len(some) < len(self.space):  # The product is the same, in its cheaper order.
                    reach = rows @ step.cross
                    explained[some] = _forms(rows, earlier) + _forms(reach, information)
                else:
                    explained[some] = _forms(
                        rows, earlier + step.cross @ information @ step.cross.T
                    )
            if not (left := left - len(some)):
                break
        explained *= self.covariance.time.scales(targets.times)[targets.time] ** 2
        return self.krige(columns, targets), self.covariance.diagonal(targets) - explained


def _forms(rows: Array, matrix: Array) -> Array:
    return np.einsum("ij,ij->i", rows @ matrix, rows)
