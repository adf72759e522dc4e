"""Covariates as columns of the mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, agreeing, listing
from fieldfdr.io.table import Table

MOST_LEVELS = 200
"""Each category is a column of every solve, and a column with more is probably an id."""
DIFFERENT, COLLINEAR, INVOLVED = 1e-9, 1e-7, 1e-6
"""The relative sizes under which rounding explains a difference between replicates, what is left
of a column after the others (as in R's `lm`), and another column's weight in it."""


@dataclass(frozen=True)
class Covariate:
    column: str
    levels: tuple[str, ...] | None
    """The categories, of which the first is the baseline; None for a number."""

    @classmethod
    def of(cls, table: Table, name: str, rows: Array) -> "Covariate":
        column = table.column(name, "covariate")
        if table.is_numeric(column):
            return cls(column, None)
        levels = tuple(sorted(_labels(table, column)[rows].dropna().unique()))
        if not 2 <= len(levels) <= MOST_LEVELS:
            raise InputError(
                agreeing(
                    len(levels),
                    f"Covariate {column!r} has {len(levels):,} [category|categories], and 2 to "
                    f"{MOST_LEVELS} can be fitted. Leave it out, or group its categories.",
                )
            )
        return cls(column, levels)

    @property
    def terms(self) -> list[str]:
        if self.levels is None:
            return [f"coef_{self.column}"]
        return [f"coef_{self.column}_{level}" for level in self.levels[1:]]

    def encode(self, table: Table, rows: Array) -> Array:
        """Its columns for every row, NaN where it is blank. Only `rows` need be valid."""
        column = table.column(self.column, "covariate")
        if self.levels is None:
            return table.numbers(column)[:, None]
        labels = _labels(table, column)
        codes = pd.Index(self.levels).get_indexer(pd.Index(labels))
        remedy = f"Use one of {listing(self.levels)}, or leave the covariate out."
        unknown = (codes < 0) & labels.notna().to_numpy() & rows
        table.refuse(column, unknown, "a category that no reading has", remedy)
        return np.where(
            codes[:, None] < 0, np.nan, codes[:, None] == np.arange(1, len(self.levels))
        )


def _labels(table: Table, column: str) -> pd.Series:
    return table.frame[column].astype("string").str.strip()


def design_for(table: Table, encoded: Mapping[str, Array], rows: Array, cell: Array) -> Array:
    """Ones, then each covariate's columns averaged over the rows of each cell."""
    columns = [np.broadcast_to(1.0, cell.max() + 1)]
    for name, block in encoded.items():
        for values in block[rows].T:
            columns.append(np.bincount(cell, values) / np.bincount(cell))
            if np.abs(columns[-1][cell] - values).max() > DIFFERENT * np.abs(values).max():
                table.remarks.warn(
                    f"In {table.source}, covariate {name!r} differs between rows of one place and "
                    "time. They are one hypothesis, so it was averaged, and what it explains "
                    "between them counts as noise."
                )
    return np.column_stack(columns) if encoded else columns[0][:, None]


def check_rank(design: Array, covariates: Sequence[Covariate]) -> None:
    """Raise if the data cannot tell a covariate's effect from that of the others."""
    if not covariates:
        return
    owners = [covariate.column for covariate in covariates for _ in covariate.terms]
    centred = design[:, 1:] - design[:, 1:].mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    for owner, span in zip(owners, np.ptp(centred, axis=0), strict=True):
        if span == 0:
            raise InputError(f"Covariate {owner!r} is constant from cell to cell. Leave it out.")
    upper = np.asarray(np.linalg.qr(centred / sizes, mode="r"))
    if (dependent := np.flatnonzero(np.abs(upper.diagonal()) < COLLINEAR)).size:
        index = dependent[0]
        weights = np.linalg.solve(upper[:index, :index], upper[:index, index])
        others = dict.fromkeys(
            repr(owners[each]) for each in np.flatnonzero(np.abs(weights) > INVOLVED)
        )
        raise InputError(
            f"Covariate {owners[index]!r} is collinear with {listing(others)}: in every row it "
            "follows from them, so their effects cannot be told apart. Leave one out."
        )
