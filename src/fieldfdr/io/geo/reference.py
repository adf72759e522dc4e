"""What ties a table to the map."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import require
from fieldfdr.io.geo.mesh import Mesh

WGS84 = "EPSG:4326"


@dataclass(frozen=True, eq=False)
class Geo:
    roles: Mapping[str, str]
    """The columns that the file itself names as lon and lat, or x and y, and perhaps time."""
    crs: Any = None
    """Anything that pyproj understands; None if unknown."""
    geometry: str | None = None
    """The column of shapes, for vector data."""
    axes: Mapping[str, Array] = field(default_factory=dict)
    """For gridded data: each dimension, with its entries as they stand in the table."""
    template: Any = None
    """The grid's coordinates and their attributes, as an xarray Dataset."""
    described: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The units and the long names of the grid's variables."""
    plane: tuple[str, ...] = ()
    """The dimensions that run east and north, if the grid has such."""
    grid_crs: Any = None
    """Theirs. It is not `crs` where a projected grid has longitudes and latitudes too."""
    calendar: tuple[str, str] | None = None
    """A column of dates in a model's calendar, as text, and the name of that calendar."""
    mesh: Mesh | None = None
    """What gives the areas of a grid's cells."""
    bounds: Any = None
    """A DataFrame of how many days after each stamp its step starts and ends, if the file says."""

    @property
    def time_axis(self) -> str:
        """The name that its time has among the `axes`, if it is one of them."""
        return self.calendar[0] if self.calendar else self.roles.get("time", "")


def library(name: str) -> Any:
    return require(name, "geo", "Reading or writing geographic data")


def lattice(coordinates: Array) -> tuple[Array, Array] | None:
    """Evenly spaced positions that hold these coordinates, and each one's index; or None."""
    distinct = np.unique(coordinates)
    if len(distinct) < 2:
        return None
    gaps = np.diff(distinct)
    steps = np.rint(gaps / gaps.min())
    step = np.ptp(distinct) / steps.sum()
    index = np.rint((coordinates - distinct[0]) / step)
    if (
        steps.sum() > 3 * len(distinct)
        or np.abs(distinct[0] + step * index - coordinates).max() > step / 20
    ):
        return None
    return distinct[0] + step * np.arange(steps.sum() + 1), index.astype(np.intp)
