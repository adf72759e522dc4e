"""The Gaussian posterior of the true values, for one set of parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.mean import Mean
from fieldfdr.likelihood.readings import Readings
from fieldfdr.parallel import cached_property
from fieldfdr.solvers.protocol import Change, Derivatives, Factored
from fieldfdr.solvers.vecchia import VecchiaFactored


@dataclass(frozen=True, eq=False)
class Conditional:
    """A reading is a mean, plus the field, a nugget and noise. All but the noise is true value."""

    readings: Readings
    trend: Mean
    covariance: Covariance
    nugget: float
    noise: Array
    values: Array
    factored: Factored
    extra: Array | float
    """What each cell adds to the log likelihood beyond the Gaussian density of its value."""

    @cached_property
    def columns(self) -> Array:
        return self.trend.columns(self.values, self.readings.design)

    @cached_property
    def _quadratic(self) -> tuple[float, Array]:
        return self.factored.quadratic(self.columns)

    def log_likelihood(self) -> float:
        """With the field and the mean integrated out, up to a constant (Harville 1974)."""
        logdet, gram = self._quadratic
        lower = np.linalg.cholesky(gram[1:, 1:])
        explained = np.linalg.solve(lower, gram[1:, 0])
        misfit = gram[0, 0] - explained @ explained
        total = logdet + 2 * np.log(lower.diagonal()).sum() + misfit
        return float(np.sum(self.extra) - total / 2)

    def derivatives(self, changes: Sequence[Change], shift: Array | None = None) -> Derivatives:
        """Those of the Gaussian part of `log_likelihood`. With a `shift`, each slope also gains
        (P shift)' dK (P y), where P is K⁻¹ with the mean projected out."""
        gram = self._quadratic[1]
        root = np.linalg.inv(np.linalg.cholesky(gram[1:, 1:])).T
        basis = self.columns[:, 1:] @ root
        left = right = np.column_stack([self.columns[:, 0] - basis @ (root.T @ gram[1:, 0]), basis])
        if shift is not None:
            right = left.copy()
            right[:, 0] += 2 * (shift - basis @ (self.solved[:, 1:] @ root).T.dot(shift))
        return self.factored.derivatives(changes, left, right)

    @cached_property
    def solved(self) -> Array:
        return self.factored.solve(self.columns)

    @cached_property
    def flat(self) -> tuple[Array, Array]:
        """The posterior mean and covariance of the free coefficients."""
        gram = self._quadratic[1][1:] if self.columns.shape[1] > 1 else np.zeros((0, 1))
        covariance = np.linalg.inv(gram[:, 1:])
        return covariance @ gram[:, 0], covariance

    def coefficients(self) -> tuple[Array, Array]:
        """The posterior mean and sd of each term of the mean."""
        centre, covariance = self.flat
        mixing = self.trend.mixing
        return self.trend.origin + mixing @ centre, np.sqrt(_forms(mixing, covariance))

    @cached_property
    def projected(self) -> tuple[Array, Array]:
        """P y and diag P, where P is K⁻¹ with the mean projected out."""
        self.flat, self.solved  # noqa: B018  (Tiles find the diagonal as they solve.)
        return self._projected(self.factored.inverse_diagonal())

    def _projected(self, diagonal: Array) -> tuple[Array, Array]:
        centre, covariance = self.flat
        basis = self.solved[:, 1:]
        if not centre.size:
            return self.solved[:, 0], diagonal
        return self.solved[:, 0] - np.dot(basis, centre), diagonal - _forms(basis, covariance)

    @property
    def means(self) -> Array:
        """The posterior means alone, which cost less than `moments`."""
        return self.values - self.noise * (
            self.solved[:, 0] - np.dot(self.solved[:, 1:], self.flat[0])
        )

    def leave_one_out(self, wanted: Array | None = None) -> tuple[Array, Array]:
        """Each cell's error when it is predicted from the others, and that error's variance.

        Both are NaN for a cell that alone determines a coefficient. They may be for one that is not
        `wanted`, since Vecchia takes a factorisation for each.
        """
        if wanted is not None and isinstance(self.factored, VecchiaFactored):
            residual, precision = self._projected(
                diagonal := self.factored.inverse_diagonal(wanted)
            )
        else:
            (residual, precision), diagonal = self.projected, self.factored.inverse_diagonal()
        if self.trend.mixing.shape[1] > 1:
            alone = precision <= 1e-9 * diagonal
            precision = np.where(alone, np.nan, precision)
        return residual / precision, 1 / precision

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean and variance of the true value in each observed cell."""
        residual, precision = self.projected
        variance = (-(self.noise * precision) + 1) * self.noise
        # Where noise dwarfs signal that difference is all rounding error, and kriging is not.
        swamped = np.flatnonzero(variance < 1e-7 * self.noise)
        if swamped.size:
            cells = self.readings.layout.take(swamped)
            variance[swamped] = self.kriged(cells, self.readings.design[swamped])[1]
        return -(self.noise * residual) + self.values, variance

    def correct(
        self, truth: Array, signal: Array, noise: Array, targets: Layout, design: Array
    ) -> Array:
        """Posterior draws at the targets, from prior draws of the truth there, and of the signal
        and the noise at the readings. Each draw is a column."""
        design = self.readings.design_at(targets, design)
        # One array is both solved and kriged, so that a solver can share the work.
        columns = np.empty((len(signal), (count := signal.shape[1]) + self.columns.shape[1] - 1))
        gap, columns[:, count:] = columns[:, :count], self.columns[:, 1:]
        np.subtract(self.columns[:, :1], signal, out=gap)
        gap -= noise
        shift = self.flat[1] @ (self.solved[:, 1:].T @ gap)
        cell = self.readings.layout.find(targets)
        draws = np.empty((len(targets), count))
        if (read := cell >= 0).any():
            solved, at_readings = self.factored.solve(columns), np.dot(self.solved[:, 1:], shift)
            at_readings -= solved[:, :count]
            at_readings *= self.noise[:, None]
            at_readings -= noise
            at_readings += self.values[:, None]
            at_readings.take(cell, axis=0, out=draws, mode="clip")
        if (other := (design - self.readings.design[cell]) * read[:, None]).any():
            draws[read] += (self.trend.offset(other)[:, None] + self.trend.basis(other) @ shift)[
                read
            ]
        if (new := ~read).any():
            places, design = targets.take(new), design[new]
            from_gap, unexplained = np.split(self.factored.krige(columns, places), [count], axis=1)
            unexplained = self.trend.basis(design) - unexplained
            mean = self.trend.offset(design)[:, None]
            draws[new] = mean + truth[new] + from_gap + unexplained @ shift
        return draws

    def kriged_means(self, targets: Layout, design: Array) -> Array:
        """The means of `kriged`, which cost far less than its variances."""
        design, means = (
            self.readings.design_at(targets, design),
            self.factored.krige(self.columns, targets),
        )
        unexplained = self.trend.basis(design) - means[:, 1:]
        return self.trend.offset(design) + means[:, 0] + np.dot(unexplained, self.flat[0])

    def kriged(self, targets: Layout, design: Array) -> tuple[Array, Array]:
        """The mean and variance of the true value in cells that have no reading."""
        (centre, covariance), design = self.flat, self.readings.design_at(targets, design)
        means, variance = self.factored.predict(self.columns, targets)
        unexplained = self.trend.basis(design) - means[:, 1:]
        mean = self.trend.offset(design) + means[:, 0] + np.dot(unexplained, centre)
        return mean, variance.clip(0) + self.nugget + _forms(unexplained, covariance)


def _forms(rows: Array, matrix: Array) -> Array:
    return np.einsum("ij,ij->i", np.dot(rows, matrix), rows)
