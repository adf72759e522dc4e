"""Cholesky on the whole matrix, or on one block for each time where times are independent."""

from collections.abc import Iterator, Sequence

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import WHITE, Covariance, Stationary
from fieldfdr.data.layout import Layout
from fieldfdr.parallel import cached_property
from fieldfdr.solvers.derivatives import from_products
from fieldfdr.solvers.protocol import FLOPS, Change, Cost, Derivatives
from fieldfdr.solvers.triangular import Cholesky
from fieldfdr.solvers.vecchia import TIME, describe, form_of, too_many_coordinates

BATCH = 100_000
"""The entries of a cross-covariance that are made at once: few enough to stay in the cache."""
COMPILED_FROM = 250
"""From so many places, the compiled loop saves more time than it takes to load."""
COMPILED_CROSS_FROM = 15 * COMPILED_FROM**2
"""The same for the entries of a cross-covariance, which is made far fewer times in a fit."""
FEWEST_TARGETS = 64
"""A batch has at least so many targets, so that its product with the factor stays efficient."""


class Dense:
    name = "dense"
    exact = True

    def __init__(self, layout: Layout, example: Covariance, pattern: Array) -> None:
        self.layout = layout

    @classmethod
    def cost(cls, layout: Layout, example: Covariance, pattern: Array) -> Cost:
        sizes = np.diff(layout.starts) if example.time.white else np.array([len(layout)])
        squares, cubes = np.sum(sizes**2.0), np.sum(sizes**3.0)
        entries = squares + len(layout.sites) ** 2 + len(layout.times) ** 2 * (len(sizes) == 1)
        seconds = cubes / 3 / FLOPS + 1e-8 * entries + 6e-5 * len(sizes)
        return Cost(seconds, 2.5 * seconds, 24 * entries)

    def factor(self, covariance: Covariance, diagonal: Array) -> "DenseFactored":
        return DenseFactored(self.layout, covariance, diagonal)


class DenseFactored:
    def __init__(self, layout: Layout, covariance: Covariance, diagonal: Array) -> None:
        self.layout, self.covariance, self.diagonal = layout, covariance, diagonal
        self.blocks: list[tuple[slice, Cholesky]] = []
        for cells, block in blocks(layout, covariance):
            block.flat[:: len(block) + 1] += diagonal[cells]
            self.blocks.append((cells, Cholesky(block)))

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        white = np.vstack([factor.whiten(columns[cells]) for cells, factor in self.blocks])
        return sum(factor.logdet for _, factor in self.blocks), white.T @ white

    def solve(self, columns: Array) -> Array:
        return np.vstack([factor.solve(columns[cells]) for cells, factor in self.blocks])

    def inverse_diagonal(self) -> Array:
        return self._inverse_diagonal

    @cached_property
    def _inverse_diagonal(self) -> Array:
        inverses = [factor.inverse for _, factor in self.blocks]
        return np.concatenate([np.einsum("ij,ij->j", each, each) for each in inverses])

    def derivatives(self, changes: Sequence[Change], left: Array, right: Array) -> Derivatives:
        solved = self.solve(left)
        halves = [factor.half_of_inverse() for _, factor in self.blocks]
        before = [block for _, block in blocks(self.layout, self.covariance, whole=True)]
        traces, products = np.zeros(len(changes)), []
        for index, change in enumerate(changes):
            step = change.diagonal - self.diagonal
            traces[index], product = step @ self.inverse_diagonal(), step[:, None] * solved
            field, moved = self.covariance, change.covariance
            if moved.space is not field.space or moved.time is not field.time:
                after = blocks(self.layout, moved, whole=True)
                for (cells, block), old, half in zip(after, before, halves, strict=True):
                    block -= old
                    traces[index] += 2 * np.vdot(block, half)
                    product[cells] += block @ solved[cells]
            elif share := moved.variance / field.variance - 1:  # dK is that share of K - D.
                traces[index] += share * (len(step) - self.diagonal @ self.inverse_diagonal())
                product += share * (left - self.diagonal[:, None] * solved)
            products.append(product)
        return from_products(self, traces, products, right)

    def krige(self, columns: Array, targets: Layout) -> Array:
        means, solved = np.zeros((len(targets), columns.shape[1])), self.solve(columns)
        for block, some, cross in self._crosses(targets):
            means[some] = cross @ solved[self.blocks[block][0]]
        return means

    def predict(self, columns: Array, targets: Layout) -> tuple[Array, Array]:
        means, solved = np.zeros((len(targets), columns.shape[1])), self.solve(columns)
        variance = self.covariance.diagonal(targets)
        for block, some, cross in self._crosses(targets):
            means[some] = cross @ solved[self.blocks[block][0]]
            variance[some] -= self.blocks[block][1].forms(cross.T)
        return means, variance

    def _crosses(self, targets: Layout) -> Iterator[tuple[int, Array, Array]]:
        """Each block's number, a batch of the targets that depend on it, and their covariance
        with its cells."""
        places = None
        if _suits_loop(self.layout, self.covariance, len(targets)) and not targets.has_time:
            places, read_places = (
                _places(each, self.covariance) for each in (targets, self.layout)
            )
        for block, (cells, _) in enumerate(self.blocks):
            source = self.layout.take(cells) if len(self.blocks) > 1 else self.layout
            linked = np.arange(len(targets))
            if self.covariance.time.white:
                linked = np.flatnonzero(targets.times.ids[targets.time] == source.times.ids[0])
            step = max(BATCH // len(source), FEWEST_TARGETS)
            for start in range(0, len(linked), step):
                some = linked[start : start + step]
                if places is None:
                    yield block, some, self.covariance.matrix(targets.take(some), source)
                else:
                    yield block, some, _compiled(self.covariance, places[:, some], read_places)


def blocks(
    layout: Layout, covariance: Covariance, whole: bool = False
) -> list[tuple[slice, Array]]:
    """The field's covariance as diagonal blocks, with the cells of each. Unless they are wanted
    `whole`, only their upper triangles are sure to be filled in."""
    if _suits_loop(layout, covariance):
        places = _places(layout, covariance)
        return [(slice(None), _compiled(covariance, places, places, upper=not whole))]
    if not covariance.time.white or not layout.has_time:
        return [(slice(None), covariance.matrix(layout, layout))]
    space = covariance.space.matrix(layout.sites, layout.sites)
    variances = covariance.variance * covariance.time.diagonal(layout.times)
    return [
        (cells, variance * space.take(layout.site[cells], 0).take(layout.site[cells], 1))
        for cells, variance in zip(layout.by_time(), variances, strict=True)
    ]


def _suits_loop(layout: Layout, covariance: Covariance, targets: int = 0) -> bool:
    """Whether the compiled loop can make this covariance, and is worth loading."""
    space = covariance.space
    plain = isinstance(space.shape, Stationary) and not space.identity and space.scale is None
    large = len(layout) >= COMPILED_FROM or len(layout) * targets >= COMPILED_CROSS_FROM
    plain &= not too_many_coordinates(layout)
    return plain and large and covariance.time is WHITE and not layout.has_time


def _places(layout: Layout, covariance: Covariance) -> Array:
    return np.ascontiguousarray(describe(layout, covariance)[:, :TIME].T)


def _compiled(covariance: Covariance, left: Array, right: Array, upper: bool = False) -> Array:
    from fieldfdr.solvers.dense_loops import fill

    out = np.empty((left.shape[1], right.shape[1]))
    form = form_of(covariance.space)
    fill(np.ascontiguousarray(left), right, form, float(covariance.variance), upper, out)
    return out
