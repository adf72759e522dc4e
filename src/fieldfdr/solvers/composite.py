"""Blocks of cells that are each solved exactly, and taken as independent of each other.

Their likelihood is a composite likelihood (Varin, Reid and Firth 2011). Its slope is unbiased, so
its mode estimates the same parameters as that of the full likelihood does.
"""

from collections.abc import Sequence

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout
from fieldfdr.plan import BLOCK_ORDER, Shape
from fieldfdr.solvers.choice import choose_solver
from fieldfdr.solvers.kronecker import Kronecker
from fieldfdr.solvers.protocol import FLOPS, Change, Cost, Derivatives
from fieldfdr.solvers.spectra import Spectra


class Composite:
    name = "composite"
    exact = True

    def __init__(
        self, layout: Layout, example: Covariance, pattern: Array, blocks: Sequence[Array]
    ) -> None:
        """The blocks share no cell, and together they have every cell of the layout."""
        self.blocks, self.solvers = blocks, []
        for cells in blocks:
            block = layout.take(cells), example, pattern[cells]
            self.solvers.append(choose_solver("auto", (), *block, searching=True)[0](*block))
        spectra = Spectra(), Spectra()
        for solver in self.solvers:
            if isinstance(solver, Kronecker):
                solver.in_space, solver.in_time = spectra

    @staticmethod
    def cost_of(blocks: Sequence[Array], shape: Shape) -> Cost:
        """Roughly, as each block is about as much work as the plan allows."""
        seconds = len(blocks) * min(shape.order, BLOCK_ORDER) ** 3 / FLOPS
        return Cost(seconds, 2.5 * seconds, 0.0)

    def factor(self, covariance: Covariance, diagonal: Array) -> "CompositeFactored":
        return CompositeFactored(self, covariance, diagonal)


class CompositeFactored:
    def __init__(self, solver: Composite, covariance: Covariance, diagonal: Array) -> None:
        self.size = len(diagonal)
        self.parts = [
            (cells, each.factor(covariance, diagonal[cells]))
            for cells, each in zip(solver.blocks, solver.solvers, strict=True)
        ]

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        terms = [part.quadratic(columns[cells]) for cells, part in self.parts]
        return sum(logdet for logdet, _ in terms), np.sum([gram for _, gram in terms], axis=0)

    def solve(self, columns: Array) -> Array:
        solved = np.empty(columns.shape)
        for cells, part in self.parts:
            solved[cells] = part.solve(columns[cells])
        return solved

    def inverse_diagonal(self) -> Array:
        diagonal = np.empty(self.size)
        for cells, part in self.parts:
            diagonal[cells] = part.inverse_diagonal()
        return diagonal

    def derivatives(self, changes: Sequence[Change], left: Array, right: Array) -> Derivatives:
        terms = []
        for cells, part in self.parts:
            in_block = [Change(each.covariance, each.diagonal[cells]) for each in changes]
            columns = left[cells]
            terms.append(
                part.derivatives(in_block, columns, columns if right is left else right[cells])
            )
        return Derivatives(*(np.sum(each, axis=0) for each in zip(*terms, strict=True)))
