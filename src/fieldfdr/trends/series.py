"""The records of many places end to end, and least squares on all of them at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldfdr.arrays import Array

COLLINEAR = 1e-12
"""A column with under this share of its sum of squares left holds only rounding error."""
LEAST_DF = 5
"""A bend is fitted only if it leaves the residuals so many degrees of freedom."""


@dataclass(frozen=True, eq=False)
class Series:
    """An entry for each reading, sorted by place and then by time. No place is empty."""

    place: Array
    time: Array
    regressor: Array
    """Its coefficient is the trend: the time, or 1 from the split on and 0 before."""
    nuisance: Sequence[Array] = ()
    """Seasons and covariates, which are zero at a place that has no use for them."""
    is_split: bool = False

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.place)

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.counts) - self.counts

    @property
    def ranks(self) -> Array:
        """Each reading's position in its own record."""
        return np.arange(len(self.place)) - self.each(self.starts)

    @property
    def spans(self) -> Array:
        return self.time[self.starts + self.counts - 1] - self.time[self.starts]

    @property
    def others(self) -> list[Array]:
        """The columns of the mean, without the trend."""
        return [np.ones(len(self.place)), *self.nuisance]

    def curvature_terms(self) -> list[Array]:
        """The square and the cube of the time, each zero at a place with no room for it."""
        along = 2 * (self.time - self.each(self.time[self.starts])) / self.each(self.spans) - 1
        df = self.counts - 2 - self.is_split - sum(self.varies(each) for each in self.nuisance)
        square = along * along
        return [square * self.each(df > LEAST_DF), square * along * self.each(df > LEAST_DF + 1)]

    def total(self, values: Array, first: float | None = None) -> Array:
        """`first` stands in for each place's first value, such as a change from the last place."""
        if first is not None:
            values = values.astype(float)
            values[self.starts] = first
        return np.add.reduceat(values, self.starts, dtype=float)

    def each(self, per_place: Array) -> Array:
        return np.repeat(per_place, self.counts)

    def largest(self, values: Array) -> Array:
        """The position of each place's largest value, or of the first of them."""
        tops = np.flatnonzero(values == self.each(np.maximum.reduceat(values, self.starts)))
        return tops[np.searchsorted(tops, self.starts)]

    def varies(self, values: Array) -> Array:
        return self.total(values != self.each(values[self.starts])) > 0

    def take(self, places: Array) -> "Series":
        """The places that are marked."""
        return self.readings(self.each(places))

    def readings(self, kept: Array) -> "Series":
        """The readings that are marked. A place that has none is dropped."""
        if kept.all():
            return self
        number = (np.cumsum(self.total(kept) > 0) - 1)[self.place[kept]]
        nuisance = [column[kept] for column in self.nuisance]
        return Series(number, self.time[kept], self.regressor[kept], nuisance, self.is_split)

    def sweep(
        self, columns: Sequence[Array], targets: Sequence[Array]
    ) -> tuple[list[Array], Array]:
        """What each place's regression on the columns leaves of the targets, by modified
        Gram-Schmidt; and the columns' own sums of squares, whose product is |X'X|."""
        rest, squares = [*columns, *targets], []
        for given in columns:
            column = rest.pop(0)
            square = self.total(column**2)
            square[square <= COLLINEAR * self.total(given**2)] = 0
            inverse = np.divide(1, square, out=np.zeros_like(square), where=square > 0)
            rest = [each - column * self.each(self.total(column * each) * inverse) for each in rest]
            squares.append(square)
        return rest, np.array(squares)

    def orthonormal(self, columns: Sequence[Array], start: Sequence[Array] = ()) -> list[Array]:
        """A basis for the columns at each place, with zeros for one that adds nothing there.
        `start` is a basis to extend."""
        basis = list(start)
        for given in columns:
            column = self.beyond(basis, given)
            square = self.total(column**2)
            length = np.where(square > COLLINEAR * self.total(given**2), np.sqrt(square), np.inf)
            basis.append(column / self.each(length))
        return basis

    def beyond(self, basis: Sequence[Array], values: Array) -> Array:
        """The residuals of the values on an orthonormal basis."""
        for unit in basis:
            values = values - unit * self.each(self.total(unit * values))
        return values

    def df(self, basis: Sequence[Array]) -> Array:
        """The degrees of freedom of those residuals."""
        return self.counts - np.round(sum(self.total(unit**2) for unit in basis))

    def regress(self, values: Array, weights: Array) -> tuple[Array, Array]:
        """The trends by weighted least squares, and the residuals."""
        root = np.sqrt(weights)
        columns = [root * column for column in self.others]
        x, y = self.sweep(columns, [root * self.regressor, root * values])[0]
        slope = self.total(x * y) / self.total(x * x)
        return slope, (y - self.each(slope) * x) / root

    def residuals(self, values: Array, weights: Array, slope: Array | None) -> Array:
        """About the best mean that has this trend, or any."""
        if slope is None:
            return self.regress(values, weights)[1]
        root, rest = np.sqrt(weights), values - self.each(slope) * self.regressor
        return self.sweep([root * column for column in self.others], [root * rest])[0][0] / root
