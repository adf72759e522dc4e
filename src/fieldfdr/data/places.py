"""Coordinates as points between which straight-line distance is the distance that counts."""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table

EARTH_RADIUS_KM = 6371.0088
NEAR_KM, FAR_KM = 500, 3000
"""The nearest land to 0° N, 0° E is 570 km away. A network with nothing within the further distance
does not reach there, however wide it is."""


def read_places(table: Table, roles: Roles) -> Array:
    """The coordinates of each row as given: two columns, one for a transect, or none."""
    columns = [table.numbers(name, "place") for name in roles.place]
    if roles.lon is not None and roles.lat is not None:
        planar = "If they are planar, name them with --x and --y."
        table.refuse(
            roles.lat,
            np.abs(columns[1]) > 90,
            "a latitude beyond ±90",
            f"Are longitude and latitude swapped? Name them with --lon and --lat. {planar}",
        )
        table.refuse(roles.lon, np.abs(columns[0]) > 360, "a longitude beyond ±360", planar)
    places = np.column_stack(columns) if columns else np.empty((len(table.frame), 0))
    if len(columns) == 2 and table.dialect.placeholders:
        _clear_origin(table, places, roles.lon is not None)
    return places


def _clear_origin(table: Table, places: Array, spherical: bool) -> None:
    """0, 0 stands for an unknown place if it is further from the others than they are wide."""
    origin = ~places.any(axis=1)
    others = places[~origin & ~np.isnan(places).any(axis=1)]
    if not origin.any() or len(np.unique(others[:1000], axis=0)) < 1 + (not spherical):
        return
    points = embed(others, spherical)
    nearest = np.linalg.norm(points - embed(np.zeros((1, 2)), spherical), axis=1).min()
    width = np.linalg.norm(np.ptp(points, axis=0))
    if nearest > (max(min(width, FAR_KM), NEAR_KM) if spherical else 3 * width):
        places[origin] = np.nan
        table.remarks.warn(
            f"{origin.sum():,} of the rows, first {table.where(int(origin.argmax()))}, are at 0, "
            "0, far from all others. That was read as an unknown place; if it is real, pass "
            "--missing none."
        )


def canonical(places: Array, spherical: bool) -> Array:
    """One spelling for each place, whichever way its longitude was counted."""
    if not spherical:
        return places
    lon = np.where(np.abs(places[:, 1]) == 90, 0, places[:, 0])
    return np.column_stack([((lon + 180) % 360).round(9) % 360 - 180, places[:, 1].round(9)])


def embed(places: Array, spherical: bool) -> Array:
    """On the sphere, points in three dimensions, so that distance is the chord in km."""
    if not spherical:
        return places
    lon, lat = np.radians(places.T)
    unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS_KM * np.column_stack(unit)


def distinct(rows: Array) -> tuple[Array, Array]:
    """A row for each distinct row, in sorted order, and which of those each row is."""
    order = np.lexsort(rows.T[::-1])
    ranked = rows[order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = np.any(ranked[1:] != ranked[:-1], axis=1)
    index = np.empty(len(rows), dtype=np.intp)
    index[order] = np.cumsum(new) - 1
    return order[new], index


def unwrap(lon: Array) -> Array:
    """Longitudes counted whichever way keeps the sites together."""
    western, eastern = (lon + 180) % 360 - 180, lon % 360
    return eastern if np.ptp(eastern) < np.ptp(western) - 1e-6 else western
