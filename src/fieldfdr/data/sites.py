"""Tell the sites apart: by their coordinates or, failing that, by their names."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Axis, Graph
from fieldfdr.data.places import canonical, distinct, embed
from fieldfdr.errors import InputError, listing
from fieldfdr.io.names import positions
from fieldfdr.io.reshape.stations import site_keys
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table


@dataclass(frozen=True, eq=False)
class Sites:
    """The distinct sites of a table, whether or not they have readings."""

    keys: Array
    """Rows of coordinates, or names; sorted."""
    points: Array
    of_row: Array
    """Each row's site, or -1."""
    depth_scale: float = 0.0
    """The factor by which depth became the last coordinate, as in `Axis`."""

    @classmethod
    def of(cls, table: Table, roles: Roles, places: Array, each_row: bool) -> "Sites":
        """With neither places nor names there is one site, or with `each_row` one for each row."""
        size = len(table.frame)
        if roles.place:
            rows = np.flatnonzero(~np.isnan(places).any(axis=1))
            spelled = canonical(places[rows], roles.lon is not None)
            first, index = distinct(spelled)
            of_row = np.full(size, -1)
            of_row[rows] = index
            return cls(spelled[first], embed(spelled[first], roles.lon is not None), of_row)
        if roles.site:
            of_row, names = pd.factorize(site_keys(table.frame[roles.site]), sort=True)
            if (alike := names[names.str.casefold().duplicated(keep=False)]).size:
                table.remarks.warn(
                    f"In {roles.site!r}, names that differ only in case were taken as different "
                    f"sites: {listing(alike)}. If they are one, spell them alike."
                )
            return cls(np.asarray(names), np.empty((len(names), 0)), of_row)
        of_row = np.arange(size) if each_row else np.zeros(size, dtype=np.intp)
        count = size if each_row else 1
        return cls(np.arange(count), np.empty((count, 0)), of_row)

    def at_depths(self, depths: Array, like: "Sites | None" = None) -> "Sites":
        """A site for each place and depth, in the coordinates of `like` if that is given."""
        lone = len(self.keys) == 1 if like is None else like.points.shape[1] == 1
        if not lone and not self.points.shape[1]:
            raise InputError(
                "The readings vary in depth and time at several sites, which then need "
                "coordinates. Give them with --site-table, or keep one site or depth with --where."
            )
        rows = np.flatnonzero((self.of_row >= 0) & ~np.isnan(depths))
        keys = points = np.empty((len(rows), 0))
        if not lone:
            keys, points = self.keys[self.of_row[rows]], self.points[self.of_row[rows]]
        keys = np.column_stack([keys, depths[rows]])
        first, index = distinct(keys)
        of_row = np.full(len(depths), -1)
        of_row[rows] = index
        if like is not None:
            scale = like.depth_scale
        else:
            scale = 1.0 if lone else Axis.of(self.points).extent / (np.ptp(depths[rows]) or 1.0)
        points = np.column_stack([points, scale * depths[rows]])
        return Sites(keys[first], points[first], of_row, float(scale))

    def axis(self, rows: Array, graph: Graph | None) -> tuple[Axis, Array, Array]:
        """The sites of these rows as an axis, each row's place on it, and which sites they are."""
        if len(self.keys) == 1:
            return (
                replace(Axis.of(self.points), depth_scale=self.depth_scale),
                np.zeros(np.count_nonzero(rows), np.intp),
                np.zeros(1, np.intp),
            )
        used = np.bincount(self.of_row[rows], minlength=len(self.keys)) > 0
        which = np.flatnonzero(used)
        axis = Axis(self.points[which], np.arange(len(which)), graph, which if graph else None)
        axis = replace(axis, depth_scale=self.depth_scale)
        return axis, (np.cumsum(used) - 1)[self.of_row[rows]], which

    def find(self, other: "Sites") -> Array:
        """For each site of the other table its position here, or -1."""
        if self.keys.ndim == 1:
            return np.array(positions(other.keys, self.keys))
        first, index = distinct(np.vstack([self.keys, other.keys]))
        position = first[index[len(self.keys) :]]
        return np.where(position < len(self.keys), position, -1)
