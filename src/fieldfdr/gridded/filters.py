"""Conditions on a grid's variables, as they apply to any window of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.geo.cube import Cube
from fieldfdr.io.meaning.conditions import Condition
from fieldfdr.io.missing import Codes
from fieldfdr.io.table import Dialect, Table

MOST_ENTRIES = 5000
"""A window's distinct numbers past so many are a quantity and not labels, and are not listed."""


@dataclass(frozen=True)
class Compared:
    """A condition that compares a numeric variable with a number by size."""

    condition: Condition
    name: str
    codes: Codes

    def holds(self, cube: Cube) -> Array:
        frame = pd.DataFrame({self.name: self.codes.clear(cube.read(self.name)).ravel()})
        return self.condition.holds(Table(frame, "the grid", dialect=Dialect(cleared=True)))


@dataclass(frozen=True)
class Listed:
    """Any other condition. What it matches depends on which entries there are, as a wanted 'a'
    matches 'A' only where there is no 'a', so it is put once to those of the whole grid."""

    name: str
    matches: tuple[object, ...]
    keep: bool
    """Whether the cells that match are the ones to keep."""

    @staticmethod
    def entries_in(cube: Cube, name: str, condition: Condition) -> Array:
        """A window's distinct entries. Of very many numbers, only those that it could match."""
        entries = pd.unique(cube.entries(name).ravel())
        if not cube.is_numeric(name) or len(entries) <= MOST_ENTRIES:
            return entries
        near = np.isclose(entries[:, None], condition.numbers, rtol=1e-6, atol=0).any(axis=1)
        return entries[near | np.isnan(entries) | (np.arange(len(entries)) < MOST_ENTRIES)]

    @classmethod
    def of(cls, condition: Condition, name: str, found: Sequence[Array], like: Table) -> "Listed":
        """`found` has the entries of every window, and `like` says how to read and name them."""
        entries = pd.unique(np.concatenate(found))
        holds = condition.holds(replace(like, frame=pd.DataFrame({name: entries})))
        keep = condition.sign != "!="
        return cls(name, tuple(entries[holds == keep]), keep)

    def holds(self, cube: Cube) -> Array:
        index, entries = pd.factorize(cube.entries(self.name).ravel(), use_na_sentinel=False)
        return (pd.Index(entries).isin(self.matches) == self.keep)[index]


Filter = Compared | Listed
