"""What was measured in each cell, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.harmonics import PREFIX, SLOPE, harmonics, with_harmonics
from fieldfdr.data.layout import Layout
from fieldfdr.data.transforms import Transform


@dataclass(frozen=True, eq=False)
class Readings:
    """One entry for each cell of `layout`, on the scale that is modelled.

    The solvers take these as Gaussian. Readings of another kind are a subclass, which also keeps
    the raw figures and gives Gaussian pseudo-readings for them.
    """

    layout: Layout
    values: Array
    """The mean of the cell's replicates."""
    count: Array
    """How many replicates that is."""
    scatter: Array
    """Their sum of squares about the mean."""
    known_var: Array | None
    """The variance of the mean's measurement error, where the user gave `se`."""
    design: Array
    """The columns of the mean: ones, then covariates."""
    terms: tuple[str, ...]
    """The name of each column's coefficient."""

    gaussian: ClassVar[bool] = True

    def take(self, cells: Array) -> Self:
        kept = {name: x[cells] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, layout=self.layout.take(cells), **kept)  # type: ignore[arg-type]

    def with_cycles(self, wanted: bool) -> Self:
        """With or without the harmonics of the day and the year, or the trend in depth, in
        the mean."""
        given = sum(not term.startswith((PREFIX, SLOPE)) for term in self.terms)
        design, terms = self.design[:, :given], self.terms[:given]
        if wanted:
            design, terms = with_harmonics(self.layout, design, terms)
        return self if terms == self.terms else replace(self, design=design, terms=terms)

    def with_terms(self, terms: tuple[str, ...]) -> Self:
        """With the columns of the mean that a fit had, whichever these times would suggest."""
        if terms == self.terms:
            return self
        design = replace(self, terms=terms).design_at(self.layout, self.design)
        return replace(self, design=design, terms=terms)

    def design_at(self, targets: Layout, design: Array) -> Array:
        """The columns of the mean for other cells, given their covariates."""
        if design.shape[1] == len(self.terms):
            return design
        waves = harmonics(self.layout.times, targets)
        return np.column_stack([design, *(waves[term] for term in self.terms[design.shape[1] :])])

    @property
    def variance(self) -> float:
        """How much the readings vary in all, which scales the priors."""
        return float(np.var(self.values) + self.scatter.sum() / self.count.sum())

    @property
    def face_values(self) -> Array:
        """What each reading alone says that the true value is, on the modelled scale."""
        return self.values

    @property
    def limited(self) -> Array:
        """The cells that have nothing but limits."""
        return np.zeros(len(self.values), dtype=bool)

    @property
    def informative(self) -> Array:
        """The cells that a subset must have some of: neither a limit, nor a count of zero."""
        return np.isfinite(self.face_values)

    @property
    def written(self) -> Array:
        """Each cell's reading, or its tightest limit, on the modelled scale."""
        return self.values

    def carried(
        self, forward: Callable[[Array], Array], slope: Callable[[Array], Array], anchors: Array
    ) -> Self:
        """The readings on another scale, to first order about these guesses at the truth."""
        gain, known = slope(anchors), self.known_var
        return replace(
            self,
            values=forward(anchors) + gain * (self.values - anchors),
            scatter=self.scatter * gain**2,
            known_var=None if known is None else known * gain**2,
        )

    def standardised(self, centre: Array, scale: Array) -> Self:
        """The departures from each cell's centre, in units of its scale."""
        known = None if self.known_var is None else self.known_var / scale**2
        values, scatter = (self.values - centre) / scale, self.scatter / scale**2
        return replace(self, values=values, scatter=scatter, known_var=known)

    def as_pseudo(self, values: Array, variance: Array) -> "Readings":
        """Gaussian readings of the same cells, with known noise."""
        return Readings(
            self.layout, values, self.count, self.scatter, variance, self.design, self.terms
        )

    def observed(self, transform: Transform) -> Array:
        """Each cell's reading in the data's units."""
        return transform.back(self.written)

    def simulate(self, truth: Array, noise: Array, rng: np.random.Generator) -> "Readings":
        """New readings of these true values. `noise` is the variance of each cell's mean."""
        each = noise * self.count * (self.known_var is None)
        scatter = 2 * each * rng.standard_gamma((self.count - 1) / 2)
        return replace(self, values=rng.normal(truth, np.sqrt(noise)), scatter=scatter)
