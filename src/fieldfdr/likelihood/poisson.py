"""Counts, with the exposure that makes them rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import gammaln

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.covariates import Covariate
from fieldfdr.data.transforms import Transform
from fieldfdr.errors import InputError, TooLittle, listing
from fieldfdr.io.names import words
from fieldfdr.io.table import Table
from fieldfdr.likelihood.limits import Limits, by_cell
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tallies import SuppressedCounts


@dataclass(frozen=True, eq=False)
class Poisson:
    column: str
    values: Array
    side: Array
    """-1 or 1 where the count is suppressed, and the value is its limit."""
    exposure: str
    sizes: Array
    """Each row's exposure or, with strata, its expected count."""
    strata: tuple[str, ...]

    name: ClassVar[str] = "poisson"
    transform = Transform("log")

    @classmethod
    def of(
        cls, table: Table, column: str, read: Limits, exposure: str, strata: Sequence[str]
    ) -> "Poisson":
        (counts, side), exposure = read, table.column(exposure, "exposure")
        remedy = (
            "With --exposure the value is a count of events; for a rate, give its --se instead."
        )
        check_counts(table, column, counts, remedy)
        at_risk = table.numbers(exposure)
        impossible = (at_risk < 0) | ((at_risk == 0) & (counts > 0) & (side >= 0))
        table.refuse(exposure, impossible, "but events need an exposure above 0", "Correct it.")
        names = tuple(table.column(name, "strata") for name in strata)
        # An empty stratum is only part of a cell, which the other strata may fill.
        if not names and (empty := np.flatnonzero((at_risk == 0) & ~np.isnan(counts))).size:
            table.remarks.warn(
                f"Column {exposure!r} is 0 in {empty.size:,} of the rows, "
                f"[|first ]{table.where(empty[0])}. With nobody at risk [it has|they have] no "
                "rate, and [is|are] not tested.",
                empty.size,
            )
            counts = np.where(at_risk == 0, np.nan, counts)
        if names:
            table.refuse(
                column,
                side != 0,
                "so the rates of the strata are not known",
                "Give expected counts as --exposure instead.",
            )
            at_risk = _expected(table, names, counts, at_risk)
        return cls(column, counts, side, exposure, at_risk, names)

    @property
    def quantity(self) -> str:
        if self.strata:
            return f"relative risk of {self.column}"
        kind = "relative risk" if "expected" in words(self.exposure) else "rate"
        return f"{kind} ({self.column} / {self.exposure})"

    @property
    def needs(self) -> Mapping[str, Array]:
        return {self.exposure: self.sizes}

    @property
    def options(self) -> Mapping[str, Any]:
        return {"exposure": self.exposure, "strata": list(self.strata)}

    def pool(
        self, cells: Cells, covariates: Sequence[Covariate], terms: tuple[str, ...]
    ) -> Readings:
        events, exposure, *limits = totals(cells, self.values, self.side, self.sizes)
        if not events.any():
            raise TooLittle(
                f"Column {self.column!r} is 0 in every row, so no rate can be fitted. Check "
                "--value."
            )
        check_categories(events, cells.design, covariates)
        if limits[1].any():
            return SuppressedCounts.of(cells.layout, cells.design, terms, events, exposure, *limits)
        return Counts.of(cells.layout, cells.design, terms, events, exposure, *limits)

    @staticmethod
    def true_value(data: Mapping[str, Any], noise: str) -> str:
        text = "The noise is that of Poisson counts, and the true value is the rate beneath them."
        if data["censored"]:
            return text
        return f"{text} Its posterior is a Laplace approximation, with the mean corrected for skew."

    @staticmethod
    def method(data: Mapping[str, Any]) -> str:
        how = "expectation propagation" if data["censored"] else "Laplace approximation"
        strata = f", indirectly standardised for {listing(data['strata'])}" * bool(data["strata"])
        return f"observed through Poisson counts ({how}){strata}"


class Counts(SuppressedCounts):
    """Counts of which none is suppressed, so that a Laplace approximation serves."""

    @property
    def exposure(self) -> Array:
        return self.size

    def expand(self, truth: Array) -> tuple[Array, Array, Array]:
        """The log likelihood to second order about these true values: a Gaussian pseudo-reading,
        its variance, and what the true log density has beyond that of the pseudo-reading."""
        expected = self.exposure * np.exp(truth)
        apart = self.events / expected - 1
        poisson = self.events * np.log(expected) - expected - gammaln(self.events + 1)
        gaussian = (np.log(expected / (2 * np.pi)) - expected * apart**2) / 2
        return truth + apart, 1 / expected, poisson - gaussian


def check_counts(table: Table, column: str, counts: Array, remedy: str) -> None:
    table.refuse(column, counts < 0, "a negative count", remedy)
    table.refuse(column, counts % 1 > 0, "which is not a whole number", remedy)


def totals(cells: Cells, counts: Array, side: Array, sizes: Array) -> list[Array]:
    """Each cell's events and size, and the limits, sides and sizes of its suppressed rows."""
    rows, count = (cells.cell >= 0) & (side == 0), len(cells.layout)
    sums = [np.bincount(cells.cell[rows], each[rows], count) for each in (counts, sizes)]
    return sums + by_cell(cells.cell, count, side != 0, counts, side, sizes)


def _expected(table: Table, strata: tuple[str, ...], counts: Array, at_risk: Array) -> Array:
    """Indirect standardisation: each row's count if its stratum had the same rate everywhere."""
    known = ~np.isnan(counts + at_risk)
    for name in strata:
        table.refuse(
            name,
            known & table.frame[name].isna().to_numpy(),
            "so it is in no stratum",
            "Fill it in.",
        )
    stratum = pd.MultiIndex.from_frame(table.frame[list(strata)].astype(str)).factorize()[0]
    events, people = (np.bincount(stratum, np.where(known, each, 0)) for each in (counts, at_risk))
    table.remarks.note(
        f"Expected counts are from the overall rates of {np.count_nonzero(people):,} strata of "
        f"{listing(strata)}. The threshold is a relative risk, where 1 is that of all the rows."
    )
    if empty := np.count_nonzero((people > 0) & (events == 0)):
        table.remarks.note(f"Strata with no event anywhere, which add nothing to those: {empty:,}.")
    return at_risk * (events / np.where(people > 0, people, 1))[stratum]


def rows_at_risk(
    table: Table, rows: Array, sizes: Array, site: Array, times: Array | None
) -> Array:
    """Those of `rows` at whose place and time some events are expected; the others are reported."""
    if sizes[rows].all() or not sizes[rows].any():
        return rows
    cell = [site[rows]] + ([] if times is None else [times[rows]])
    empty = np.flatnonzero(rows)[pd.Series(sizes[rows]).groupby(cell).transform("sum") == 0]
    if empty.size:
        table.remarks.warn(
            f"At the place and time of {empty.size:,} [row,|rows, first] {table.where(empty[0])}, "
            "no events are expected: [its|their] strata have nobody at risk, or no event "
            "anywhere. [It has|They have] no relative risk, and [is|are] not tested.",
            empty.size,
        )
    return rows & ~np.isin(np.arange(len(rows)), empty)


def check_categories(
    counts: Array, design: Array, covariates: Sequence[Covariate], how_many: str = "no"
) -> None:
    """Raise if a category's `counts` are all 0, since it then has no finite coefficient. The
    message says that it has `how_many` events."""
    start = 1
    for covariate in covariates:
        others = counts @ design[:, start : start + len(covariate.terms)]
        baseline, start = counts.sum() - others.sum(), start + len(others)
        for level, total in zip(covariate.levels or (), [baseline, *others], strict=False):
            if total < 1e-9:
                raise InputError(
                    f"Category {level!r} of {covariate.column!r} has {how_many} events, so its "
                    "rate cannot be estimated. Merge it with another, or leave the covariate out."
                )
