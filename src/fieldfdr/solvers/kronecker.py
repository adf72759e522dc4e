"""Sites by times: one eigendecomposition for each axis, and an exact low-rank correction.

On the full grid, with noise that depends on the site alone, K0 is diagonal in the product of the
two eigenbases. A cell with other noise adds a rank-one term, and an absent cell is one whose
noise is infinite. With E picking those cells out and R the root of each difference (1 if absent),

    K⁻¹ = K0⁻¹ - K0⁻¹ E R M⁻¹ R E' K0⁻¹,    M = sign + R E' K0⁻¹ E R,

where sign is that of the difference, and 0 for an absent cell. This is the Woodbury identity, and M
is its capacitance matrix. The cells that E picks are called odd, and `gain` holds the eigenvalues
of K0⁻¹ once the noise is scaled to 1.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout
from fieldfdr.parallel import Done, cached_property, each_in_threads, threaded
from fieldfdr.solvers.derivatives import average_information
from fieldfdr.solvers.grid import at_targets, off_grid, on_grid
from fieldfdr.solvers.protocol import FLOPS, Change, Cost, Derivatives
from fieldfdr.solvers.spectra import Spectra
from fieldfdr.solvers.triangular import Cholesky

BATCH = 500_000
"""The most numbers in a stack of grids that are rotated at once, so that memory stays small."""
LONGEST_COUNTED = 50_000
"""An axis this long cannot be decomposed, so its irregular cells are not worth counting."""
FULL_GRID_UP_TO = 20
"""If the targets' grid has at most so many points for each target, a matrix product for the whole
grid is quicker than an inner product for each target."""
EACH_TIME = 1e6
"""The interpreter's work for one turn of a loop over the times, counted as operations."""
ROUNDING = 1e-15
"""Relative changes in the noise that differ by less than this are the same."""


class Kronecker:
    name = "kronecker"
    exact = True

    def __init__(self, layout: Layout, example: Covariance, pattern: Array) -> None:
        self.layout = layout
        self.usual = _usual_cells(layout, pattern)
        # For each point of the grid its cell, or -1.
        cell = np.full((len(layout.times), len(layout.sites)), -1)
        cell[layout.time, layout.site] = np.arange(len(layout))
        odd = (cell < 0) | (pattern[cell] != pattern[self.usual])
        self.odd_time, self.odd_site = np.nonzero(odd)
        self.odd_cell = cell[odd]
        self.odd_times, first, self.odd_index = np.unique(
            self.odd_time, return_index=True, return_inverse=True
        )
        self.odd_spans = list(map(slice, first, [*first[1:], len(self.odd_time)]))
        self.in_space, self.in_time = Spectra(), Spectra()

    @classmethod
    def cost(cls, layout: Layout, example: Covariance, pattern: Array) -> Cost:
        sites, times = float(len(layout.sites)), float(len(layout.times))
        odd = (
            odd_cells(layout, pattern)
            if max(sites, times) < LONGEST_COUNTED
            else sites * times - len(layout)
        )
        gappy = min(times, odd)
        flops = 5 * (sites**3 + times**3) + odd**2 * (sites + odd / 3) + gappy**2 * times * sites
        seconds = flops / FLOPS + 6e-8 * (sites**2 + times**2) + 1e-9 * gappy * odd * sites + 2e-4
        diagonal = times * sites * (odd * (sites + odd) + times * gappy) / FLOPS
        memory = 8 * (9 * sites**2 + 9 * times**2 + 3 * odd**2 + 12 * sites * times)
        return Cost(seconds + 2e-5 * gappy, seconds + diagonal, memory)

    def factor(self, covariance: Covariance, diagonal: Array) -> "KroneckerFactored":
        return KroneckerFactored(self, covariance, diagonal)


def odd_cells(layout: Layout, pattern: Array) -> float:
    """How many points of the grid are absent, or have other noise than is usual at their site."""
    odd = float(len(layout.sites)) * len(layout.times) - len(layout)
    if layout.has_time and np.ptp(pattern) > 0:
        odd += np.count_nonzero(pattern != pattern[_usual_cells(layout, pattern)][layout.site])
    return odd


def _usual_cells(layout: Layout, pattern: Array) -> Array:
    """For each site, a cell that has the site's most common noise."""
    level = np.unique(pattern, return_inverse=True)[1]
    key = layout.site * (level.max() + 1) + level
    _, first, count = np.unique(key, return_index=True, return_counts=True)
    ranked = first[np.lexsort((-count, layout.site[first]))]
    return ranked[np.unique(layout.site[ranked], return_index=True)[1]]


class KroneckerFactored:
    def __init__(self, solver: Kronecker, covariance: Covariance, diagonal: Array) -> None:
        self.solver, self.layout, self.covariance = solver, solver.layout, covariance
        sites, times = self.layout.sites, self.layout.times
        base = diagonal[solver.usual]
        root = np.sqrt(base)
        space = covariance.space.matrix(sites, sites)
        if np.ptp(root):
            space = space / np.outer(root / root[0], root / root[0])
        in_space, vectors = solver.in_space(space)
        in_time, self.time_basis = solver.in_time(covariance.time.matrix(times, times))
        self.site_basis = vectors / root[:, None]
        spectrum = covariance.variance / base[0] * np.outer(in_time.clip(0), in_space.clip(0))
        self.gain, self.diagonal = 1 / (1 + spectrum), diagonal
        self.eigenvalues = covariance.variance * in_time.clip(0), in_space.clip(0) / base[0]
        self.logdet = np.log1p(spectrum).sum() + len(times) * np.log(base).sum()

        absent = solver.odd_cell < 0
        difference = diagonal[solver.odd_cell] - base[solver.odd_site]
        self.odd_root = np.where(absent, 1.0, np.sqrt(np.abs(difference)))
        self.odd_basis = self.site_basis[solver.odd_site] * self.odd_root[:, None]
        if len(absent):
            self._factor_correction(np.where(absent, 0.0, np.copysign(1.0, difference)))

    def _factor_correction(self, sign: Array) -> None:
        capacitance = np.zeros((len(sign), len(sign)))
        solver = self.solver
        at_odd_times = self.time_basis[solver.odd_times]

        def fill(place: int) -> None:
            rows = solver.odd_spans[place]
            link = (at_odd_times[place:] * at_odd_times[place]) @ self.gain
            later = link.take(solver.odd_index[rows.start :] - place, axis=0)
            later *= self.odd_basis[rows.start :]
            np.matmul(self.odd_basis[rows], later.T, out=capacitance[rows, rows.start :])

        threaded(fill, range(len(at_odd_times)), len(sign) * self.odd_basis.size / FLOPS)
        capacitance.flat[:: len(sign) + 1] += sign
        self.lower: Cholesky | None = None
        if sign.min() >= 0:
            self.lower = Cholesky(capacitance)
            self.logdet += self.lower.logdet
        else:
            self.pivoted = lu_factor(
                np.triu(capacitance) + np.triu(capacitance, 1).T, check_finite=False
            )
            self.logdet += np.log(np.abs(self.pivoted[0].diagonal())).sum()

    def _halves(self, columns: Array) -> tuple[Array, Array]:
        """Two arrays whose inner product is columns' M⁻¹ columns."""
        if self.lower is None:
            # SciPy shifts the pivots in place while it solves, so each thread needs a copy.
            factors, pivots = self.pivoted
            return columns, lu_solve((factors, pivots.copy()), columns, check_finite=False)
        white = self.lower.whiten(columns)
        return white, white

    def _solve_grid(self, grid: Array, sites: Array | slice = slice(None)) -> Array:
        rotated = self.time_basis.T @ grid @ self.site_basis
        rotated *= self.gain
        return self.time_basis @ (rotated @ self.site_basis[sites].T)

    def _at_odd(self, grid: Array) -> Array:
        return (grid[:, self.solver.odd_time, self.solver.odd_site] * self.odd_root).T

    def quadratic(self, columns: Array) -> tuple[float, Array]:
        rotated = self.time_basis.T @ on_grid(self.layout, columns) @ self.site_basis
        scaled = rotated * self.gain
        gram = scaled.reshape(len(scaled), -1) @ rotated.reshape(len(scaled), -1).T
        if len(self.odd_root):
            solved = self.time_basis @ scaled @ self.site_basis.T
            left, right = self._halves(self._at_odd(solved))
            gram -= left.T @ right
        return float(self.logdet), gram

    def _corrected(self, columns: Array) -> Array:
        """The grids that K0⁻¹ takes to K⁻¹ columns."""
        grid = on_grid(self.layout, columns)
        if len(self.odd_root):
            weights = self._halves(self._at_odd(self._solve_grid(grid)))[1]
            if self.lower is not None:
                weights = self.lower.whiten(weights, transposed=True)
            grid[:, self.solver.odd_time, self.solver.odd_site] -= weights.T * self.odd_root
        return grid

    def solve(self, columns: Array) -> Array:
        return off_grid(self.layout, self._solve_grid(self._corrected(columns)))

    def solve_at(self, columns: Array, cells: Array) -> Array:
        sites, place = np.unique(self.layout.site[cells], return_inverse=True)
        solved = self._solve_grid(self._corrected(columns), sites)
        return solved[:, self.layout.time[cells], place].T

    def inverse_diagonal(self) -> Array:
        return self._inverse_diagonal

    def inverse_diagonal_at(self, cells: Array) -> Array:
        some = replace(self.layout, site=self.layout.site[cells], time=self.layout.time[cells])
        return self._forms(self.time_basis, self.site_basis, some)

    @cached_property
    def _inverse_diagonal(self) -> Array:
        return self._forms(self.time_basis, self.site_basis, self.layout)

    def derivatives(self, changes: Sequence[Change], left: Array, right: Array) -> Derivatives:
        """With K = T ⊗ S + D, a change is dT ⊗ S + T ⊗ dS + dD."""
        layout, field, solved = self.layout, self.covariance, self.solve(left)
        other = solved if right is left else self.solve(right)
        shape, space = field.time.matrix(layout.times, layout.times), self._space(field)
        time, grid, others = field.variance * shape, on_grid(layout, solved), on_grid(layout, other)
        across, along, by_cell = grid @ space, time @ grid, np.einsum("ij,ij->i", solved, other)
        by_time, by_space = self._partial_traces()
        # Since tr(K⁻¹ K) is the number of cells, a change of D in proportion needs no diagonal.
        of_diagonal = len(layout) - np.vdot(time, by_time)
        by_time -= np.sum(others @ across.transpose(0, 2, 1), axis=0)
        by_space -= along.reshape(-1, len(space)).T @ others.reshape(-1, len(space))
        slopes, products = np.zeros(len(changes)), np.zeros((len(changes), *self.gain.shape))
        steps = np.array([each.diagonal for each in changes]) - self.diagonal
        for index, ((moved, _), step) in enumerate(zip(changes, steps, strict=True)):
            if moved.time is not field.time or moved.variance != field.variance:
                same = moved.time is field.time
                d_time = shape if same else moved.time.matrix(layout.times, layout.times)
                d_time = moved.variance * d_time - time
                slopes[index] += np.vdot(d_time, by_time)
                products[index] += d_time @ across[0]
            if moved.space is not field.space:
                d_space = self._space(moved) - space
                slopes[index] += np.vdot(d_space, by_space)
                products[index] += along[0] @ d_space
            if step.any():
                ratio = step / self.diagonal
                even = np.ptp(ratio) < ROUNDING
                trace = ratio.mean() * of_diagonal if even else step @ self.inverse_diagonal()
                slopes[index] += trace - step @ by_cell
        residuals = off_grid(layout, products) + steps.T * solved[:, :1]
        return Derivatives(-slopes / 2, average_information(self, residuals))

    def _space(self, field: Covariance) -> Array:
        return field.space.matrix(self.layout.sites, self.layout.sites)

    def _partial_traces(self) -> tuple[Array, Array]:
        """The matrices A and B for which tr(K⁻¹ (dT ⊗ S + T ⊗ dS)) = tr(A dT) + tr(B dS)."""
        (in_time, in_space), (times, sites) = self.eigenvalues, self.gain.shape
        by_time, by_space = np.diag(self.gain @ in_space), np.diag(in_time @ self.gain)

        def traces(first: Array, second: Array) -> tuple[Array, Array]:
            return (
                (first * in_space).reshape(times, -1) @ second.reshape(times, -1).T,
                (first * in_time[:, None, None]).reshape(-1, sites).T @ second.reshape(-1, sites),
            )

        for of_time, of_space in self._over_correction(traces):
            by_time -= of_time
            by_space -= of_space
        return (
            self.time_basis @ by_time @ self.time_basis.T,
            self.site_basis @ by_space @ self.site_basis.T,
        )

    def _over_correction(self, work: Callable[[Array, Array], Done]) -> Iterator[Done]:
        """K0⁻¹ - K⁻¹ is a sum of products of two grids, one for each odd cell. The work gets a
        batch of the first and of the second, in the eigenbases, as times by batch by sites."""
        if not (count := len(self.odd_root)):
            return iter(())
        left, right = (self.lower.inverse,) * 2 if self.lower else self._halves(np.eye(count))
        size = BATCH // self.gain.size + 1

        def batch(start: int) -> Done:
            rows = slice(start, start + size)
            first = self._rotated(left[rows], rows.stop)  # That half is lower triangular.
            return work(first, first if right is left else self._rotated(right[rows], count))

        seconds = min(size, count) * self.gain.size * sum(self.gain.shape) * 4 / FLOPS
        return each_in_threads(batch, range(0, count, size), seconds)

    def _rotated(self, rows: Array, end: int) -> Array:
        """K0⁻¹ E R row, for rows that are zero from the `end` on."""
        spans = [odd for odd in self.solver.odd_spans if odd.start < end]
        by_time = np.empty((len(spans), len(rows), self.gain.shape[1]))
        for odd, product in zip(spans, by_time, strict=True):
            np.matmul(rows[:, odd], self.odd_basis[odd], out=product)
        at_times = self.time_basis[self.solver.odd_times[: len(spans)]]
        rotated = (at_times.T @ by_time.reshape(len(spans), -1)).reshape(-1, *by_time.shape[1:])
        rotated *= self.gain[:, None]
        return rotated

    def _crosses(self, targets: Layout) -> tuple[Array, Array]:
        field = self.covariance
        time = field.variance * field.time.matrix(targets.times, self.layout.times)
        return time, field.space.matrix(targets.sites, self.layout.sites)

    def krige(self, columns: Array, targets: Layout) -> Array:
        return at_targets(
            *self._crosses(targets), on_grid(self.layout, self.solve(columns)), targets
        )

    def predict(self, columns: Array, targets: Layout) -> tuple[Array, Array]:
        time, space = self._crosses(targets)
        explained = self._forms(time @ self.time_basis, space @ self.site_basis, targets)
        return self.krige(columns, targets), self.covariance.diagonal(targets) - explained

    def _forms(self, in_time: Array, in_space: Array, cells: Layout) -> Array:
        """v' K⁻¹ v for each cell, where v is a product of two vectors given in the eigenbases."""
        by_time = in_time**2 @ self.gain
        if len(in_time) * len(in_space) <= FULL_GRID_UP_TO * len(cells):
            forms = (by_time @ (in_space**2).T)[cells.time, cells.site]
        else:
            forms = np.einsum("ij,ij->i", by_time[cells.time], in_space[cells.site] ** 2)
        if not len(self.odd_root):
            return forms
        times, index, (length, width) = (
            self.solver.odd_times,
            self.solver.odd_index,
            self.gain.shape,
        )
        # These are the operations for each odd cell, by whole grids and by single cells.
        by_grids = len(in_time) * width * (len(in_space) + length) + self.gain.size * len(times)
        links = len(in_time) * (EACH_TIME + len(times) * self.gain.size) / len(index)
        singly = len(cells) * (width + len(index) / 2) + links

        def at_cells(rotated: Array) -> Array:
            return (in_time @ rotated.reshape(length, -1)).reshape(-1, width) @ in_space.T

        def products(first: Array, second: Array) -> Array:
            shape = len(in_time), -1, len(in_space)
            left = at_cells(first).reshape(shape)
            right = left if second is first else at_cells(second).reshape(shape)
            return np.einsum("tbs,tbs->ts", left, right)

        if by_grids < singly and len(in_time) * len(in_space) <= 2 * self.gain.size:
            return forms - np.asarray(sum(self._over_correction(products)))[cells.time, cells.site]
        if self.lower is not None:
            self.lower.inverse  # noqa: B018  (made once, before the threads start)

        def correct(moment: int) -> None:
            """By R E' K0⁻¹ v, one time after another so that memory stays small."""
            link, some = (self.time_basis[times] * in_time[moment]) @ self.gain, at_time[moment]
            columns = (in_space[cells.site[some]] @ (link[index] * self.odd_basis).T).T
            if self.lower is None:
                forms[some] -= np.einsum("ij,ij->j", *self._halves(columns))
            else:
                forms[some] -= self.lower.forms(columns)

        at_time, flops = list(cells.by_time()), len(cells) * len(index) * sum(self.odd_basis.shape)
        threaded(correct, np.unique(cells.time).tolist(), flops / FLOPS)
        return forms
