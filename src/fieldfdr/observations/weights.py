"""How much each hypothesis counts for in the extent: one, its area, or a weight that is given."""

from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.regions import polygons_of
from fieldfdr.observations import areas
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.zones import Units

CELLS = "cells"


@dataclass(frozen=True, eq=False)
class Weights:
    sizes: Array
    """One for each hypothesis."""
    unit: str
    """That of their sum."""


def pooled(unit: str, **counts: int) -> str:
    """The unit of a sum that counts the same ground at each of so many times, say."""
    repeats = [name for name, count in counts.items() if count > 1 and unit != CELLS]
    return " × ".join([unit, *repeats])


def of_cells(observations: Observations, cells: Cells) -> Weights:
    found = areas.of_cells(observations, cells)
    if found is None:
        return Weights(np.broadcast_to(1.0, len(cells.layout)), CELLS)
    along = "depths" if observations.roles.vertical else "times"
    return Weights(
        found.sizes, pooled(found.unit, **{along: len(cells.layout.times)}, **_depths(cells))
    )


def of_places(observations: Observations, base: Cells, means: Cells) -> Weights:
    """For the `means` over periods of each place of the `base` cells."""
    layout, found = base.layout, areas.of_cells(observations, base)
    by_site = np.ones(len(layout.sites))
    if found is not None:
        by_site[layout.site] = found.sizes
    unit = pooled(found.unit, **_depths(base)) if found else "places"
    return _of_units(by_site, pooled(unit, periods=len(means.layout.times)), means)


def of_zones(observations: Observations, units: Units, means: Cells, periodic: bool) -> Weights:
    """A zone of a grid has the area of its cells, and any other that of its polygon."""
    if units.unit is not None:
        sizes, unit = units.members.sum(axis=1), units.unit
    elif (shapes := polygons_of(units.table)) is not None and units.table.geo is not None:
        crs = units.table.geo.crs
        found = areas.of_polygons(shapes, crs, crs is None and observations.roles.lon is not None)
        sizes, unit = found.sizes, found.unit
    else:
        sizes, unit = np.ones(len(units.places)), "zones"
    along = "periods" if periodic else "depths" if observations.roles.vertical else "times"
    return _of_units(sizes, pooled(unit, **{along: len(means.layout.times)}), means)


def _of_units(sizes: Array, unit: str, means: Cells) -> Weights:
    """The table of `means` has as many rows for each place or zone, in the order of `sizes`."""
    return Weights(sizes[means.rows // (len(means.cell) // len(sizes))], unit)


def _depths(cells: Cells) -> dict[str, int]:
    """The number of depths, where they are part of the sites."""
    return {} if cells.depths is None else {"depths": len(np.unique(cells.first(cells.depths)))}
