"""Counts, with the exposure that makes them rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.covariates import Covariate
from fieldfdr.data.layout import Layout
from fieldfdr.data.transforms import Transform
from fieldfdr.errors import InputError
from fieldfdr.io.table import Table
from fieldfdr.likelihood.readings import Readings

LEAST_VARIANCE = 0.1
"""Log rates can be all alike, and the priors still need a scale."""


@dataclass(frozen=True, eq=False)
class Poisson:
    column: str
    values: Array
    exposure: str
    at_risk: Array
    """Each row's exposure."""

    name: ClassVar[str] = "poisson"
    transform = Transform("log")

    @classmethod
    def of(cls, table: Table, column: str, exposure: str) -> "Poisson":
        counts, exposure = table.numbers(column, "reading"), table.column(exposure, "exposure")
        remedy = (
            "With --exposure the value is a count of events; for a rate, give its --se instead."
        )
        table.refuse(column, counts < 0, "a negative count", remedy)
        table.refuse(column, counts % 1 > 0, "which is not a whole number", remedy)
        at_risk = table.numbers(exposure)
        impossible = (at_risk < 0) | ((at_risk == 0) & (counts > 0))
        table.refuse(exposure, impossible, "but events need an exposure above 0", "Correct it.")
        if (empty := np.flatnonzero((at_risk == 0) & ~np.isnan(counts))).size:
            table.remarks.warn(
                f"Column {exposure!r} is 0 in {empty.size:,} of the rows, first "
                f"{table.where(empty[0])}. With nobody at risk they have no rate, and are not "
                "tested."
            )
        return cls(column, np.where(at_risk == 0, np.nan, counts), exposure, at_risk)

    @property
    def quantity(self) -> str:
        return f"{self.column} per {self.exposure}"

    @property
    def needs(self) -> Mapping[str, Array]:
        return {self.exposure: self.at_risk}

    @property
    def options(self) -> Mapping[str, Any]:
        return {"exposure": self.exposure}

    def pool(
        self, cells: Cells, covariates: Sequence[Covariate], terms: tuple[str, ...]
    ) -> Readings:
        rows = cells.cell >= 0
        events, exposure = (
            np.bincount(cells.cell[rows], each[rows]) for each in (self.values, self.at_risk)
        )
        if not events.any():
            raise InputError(
                f"Column {self.column!r} is 0 in every row, so no rate can be fitted. Check "
                "--value."
            )
        _check_categories(events, cells.design, covariates)
        return Counts.of(cells.layout, events, exposure, cells.design, terms)

    @staticmethod
    def true_value(data: Mapping[str, Any], noise: str) -> str:
        return (
            "The noise is that of Poisson counts, and the true value is the rate beneath them. "
            "Its posterior is a Laplace approximation, with the mean corrected for skew."
        )

    @staticmethod
    def method(data: Mapping[str, Any]) -> str:
        return "observed through Poisson counts (Laplace approximation)"


@dataclass(frozen=True, eq=False)
class Counts(Readings):
    """`values` are rough log rates."""

    events: Array
    exposure: Array

    gaussian: ClassVar[bool] = False

    @classmethod
    def of(
        cls, layout: Layout, events: Array, exposure: Array, design: Array, terms: tuple[str, ...]
    ) -> "Counts":
        ones, rough = np.ones(len(events)), events + 0.5
        rates = np.log(rough / exposure)
        return cls(layout, rates, ones, 0 * ones, 1 / rough, design, terms, events, exposure)

    @property
    def variance(self) -> float:
        return max(super().variance, LEAST_VARIANCE)

    @property
    def face_values(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.events / self.exposure)

    def observed(self, transform: Transform) -> Array:
        return self.events / self.exposure

    def simulate(self, truth: Array, noise: Array, rng: np.random.Generator) -> Readings:
        events = rng.poisson(self.exposure * np.exp(truth)).astype(float)
        return Counts.of(self.layout, events, self.exposure, self.design, self.terms)

    def expand(self, truth: Array) -> tuple[Array, Array, Array]:
        expected = self.exposure * np.exp(truth)
        apart = self.events / expected - 1
        poisson = self.events * np.log(expected) - expected - gammaln(self.events + 1)
        gaussian = (np.log(expected / (2 * np.pi)) - expected * apart**2) / 2
        return truth + apart, 1 / expected, poisson - gaussian


def _check_categories(events: Array, design: Array, covariates: Sequence[Covariate]) -> None:
    """A category with no events would have a rate of exactly zero, and no finite coefficient."""
    start = 1
    for covariate in covariates:
        totals = events @ design[:, start : (start := start + len(covariate.terms))]
        for level, total in zip(
            covariate.levels or (), [events.sum() - totals.sum(), *totals], strict=False
        ):
            if total < 1e-9:
                raise InputError(
                    f"Category {level!r} of {covariate.column!r} has no events, so its rate cannot "
                    "be estimated. Merge it with another, or leave the covariate out."
                )
