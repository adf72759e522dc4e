"""How much each hypothesis counts for in the extent: one, its area, or a weight that is given."""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.regions import polygons_of
from fieldfdr.observations import areas, weight_column
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.weight_column import Weights
from fieldfdr.observations.zones import Units

CELLS = "cells"


def pooled(unit: str, **counts: int) -> str:
    """The unit of a sum that counts the same ground at each of so many times, say."""
    repeats = [name for name, count in counts.items() if count > 1 and unit != CELLS]
    return " × ".join([unit, *repeats])


def of_cells(
    observations: Observations, cells: Cells, weight: str | None = None, at_readings: bool = True
) -> Weights:
    """`at_readings` says that the cells' rows are the data's."""
    if weight is not None:
        found = weight_column.of_cells(observations, cells, weight, at_readings)
    elif ground := areas.of_cells(observations, cells):
        found = Weights(ground.sizes, ground.unit)
    else:
        return Weights(np.broadcast_to(1.0, len(cells.layout)), CELLS)
    return over(found, observations, cells, periodic=False)


def of_places(observations: Observations, base: Cells, means: Cells) -> Weights:
    """The weights of the `means` over periods of each place of the `base` cells."""
    layout, found = base.layout, areas.of_cells(observations, base)
    by_site = np.ones(len(layout.sites))
    if found is not None:
        by_site[layout.site] = found.sizes
    places = Weights(_of_units(by_site, means), found.unit if found else "places")
    return over(places, observations, means, periodic=True)


def of_zones(observations: Observations, units: Units, means: Cells, periodic: bool) -> Weights:
    """A zone of a grid has the area of its cells, and any other that of its polygon."""
    if units.zone_weights is not None:
        sizes, unit = units.zone_weights.sizes, units.zone_weights.unit
    elif units.unit is not None:
        sizes, unit = units.members.sum(axis=1), units.unit
    elif (shapes := polygons_of(units.table)) is not None and units.table.geo is not None:
        crs = units.table.geo.crs
        found = areas.of_polygons(shapes, crs, crs is None and observations.roles.lon is not None)
        sizes, unit = found.sizes, found.unit
    else:
        sizes, unit = np.ones(len(units.places)), "zones"
    return over(Weights(_of_units(sizes, means), unit), observations, means, periodic)


def _of_units(sizes: Array, means: Cells) -> Array:
    """The table of `means` has as many rows for each place or zone, in the order of `sizes`."""
    return sizes[means.rows // (len(means.cell) // len(sizes))]


def over(found: Weights, observations: Observations, cells: Cells, periodic: bool) -> Weights:
    """Weights of these cells, with a unit that names the times or depths that they are over."""
    along = "periods" if periodic else "depths" if observations.roles.vertical else "times"
    counts = {along: len(cells.layout.times)}
    if cells.depths is not None:
        counts["depths"] = len(np.unique(cells.first(cells.depths)))
    return Weights(found.sizes, pooled(areas.named(found.unit, observations), **counts))
