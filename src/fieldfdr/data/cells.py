"""The tie between the rows of a table and the cells that are tested."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.io.geo.maps import Whereabouts
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table


@dataclass(frozen=True, eq=False)
class Cells:
    table: Table
    cell: Array
    """Each row's cell, or -1 if the row is not tested."""
    layout: Layout
    design: Array
    places: Array
    """Each row's coordinates, as given."""
    times: Array | None
    """Each row's time, as a number or a date."""
    depths: Array | None = None
    """Each row's depth, where that is part of its site."""
    named_by: str | None = None
    """The column that names the sites, if there is one."""

    @cached_property
    def rows(self) -> Array:
        """The first row of each cell."""
        tested = np.flatnonzero(self.cell >= 0)[::-1]
        first = np.empty(len(self.layout), dtype=np.intp)
        first[self.cell[tested]] = tested
        return first

    @property
    def site_rows(self) -> Array:
        """A row of each site."""
        return self.rows[np.unique(self.layout.site, return_index=True)[1]]

    @cached_property
    def _one_to_one(self) -> bool:
        return len(self.cell) == len(self.layout) and bool(np.all(self.cell[1:] > self.cell[:-1]))

    def first(self, per_row: Array) -> Array:
        return per_row if self._one_to_one else per_row[self.rows]

    def to_rows(self, per_cell: Array, untested: object = np.nan) -> Array:
        return per_cell if self._one_to_one else np.append(per_cell, [untested])[self.cell]

    def whereabouts(
        self, roles: Mapping[str, str], crs: Any, vertical: bool = False
    ) -> Whereabouts:
        """`roles` and `crs` are the data's; `places` have been converted to them."""
        geo = self.table.geo
        coordinates = {
            role: name
            for role, name in (geo.roles if geo and geo.axes else roles).items()
            if role in ("lon", "lat", "x", "y")
        }
        if vertical:
            return Whereabouts(
                geo, crs, coordinates, self.places, None, self.times, roles.get("time")
            )
        return Whereabouts(
            geo, crs, coordinates, self.places, self.times, self.depths, roles.get("depth")
        )

    def per_cell(self, per_row: Array, column: str) -> Array:
        """A column that must have one value for each cell."""
        values = per_row[self.rows]
        self.table.refuse(
            column,
            (self.cell >= 0) & ~np.isclose(per_row, values[self.cell], 0, 0, equal_nan=True),
            "unlike another row of the same place and time",
            "Such rows are one hypothesis: give them one value.",
        )
        return values


def number_cells(site: Array, time: Array, sites: int) -> tuple[Array, Array, Array]:
    """The site and the time of each distinct pair, in order, and each row's pair.

    Times are numbered from 0, with none left out.
    """
    key = time if sites == 1 else time * sites + site
    if np.all(key[1:] > key[:-1]):
        return site, time, time if sites == 1 else np.arange(len(key))
    keys, cell = np.unique(key, return_inverse=True)
    return keys % sites, keys // sites, cell


def cell_of_rows(rows: Array, cell: Array) -> Array:
    """Each row's cell, given those of the rows that are tested."""
    if len(cell) == len(rows):
        return cell
    everywhere = np.full(len(rows), -1)
    everywhere[rows] = cell
    return everywhere


def complete_rows(table: Table, rows: Array, blanks: Mapping[str, Array]) -> Array:
    """Those of `rows` with no blank in the given columns; the others are reported."""
    for column, blank in blanks.items():
        lost = np.flatnonzero(rows & blank)
        if lost.size:
            warn_of_blanks(column, lost.size, table.where(lost[0]), table.remarks)
            rows = rows & ~blank
    return rows


def warn_of_blanks(column: str, count: int, first: str, remarks: Remarks) -> None:
    remarks.warn(
        f"Column {column!r} is blank or missing in {count:,} of the rows, [|first ]in {first}. "
        "[It is|They are] kept but not tested; fill it in to test [it|them].",
        count,
    )
