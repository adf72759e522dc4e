"""Coordinates as points between which straight-line distance is the distance that counts."""

import re

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.io.names import plain
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table

EARTH_RADIUS_KM = 6371.0088
"""The mean radius of the WGS 84 ellipsoid."""
DEGREE_KM = 111.2
"""The length of a degree of the equator, on that sphere."""
NEAR_KM, FAR_KM = 500, 3000
"""The nearest land to 0° N, 0° E is 570 km away. A network with nothing within the further distance
does not reach there, however wide it is."""
FAR_WIDTHS = 3
"""On a plane, 0, 0 is not a real place if it lies more than so many widths from the others."""
DEGREE_DIGITS = 9
"""Places are the same if their degrees agree to so many decimals, which is a tenth of a mm."""
_HEMISPHERE = re.compile(r"ns|ew|.*hemi.*|(lat|lon)[a-z]*(ns|ew|hem|dir|direction|ref)")


def read_places(table: Table, roles: Roles) -> Array:
    """The coordinates of each row as given: two columns, one for a transect, or none."""
    columns = [table.numbers(name, "place") for name in roles.place]
    if roles.lon is not None and roles.lat is not None:
        columns = [
            _signed(table, name, _with_minutes(table, name, angles), sides)
            for name, angles, sides in zip(roles.place, columns, ("EW", "NS"), strict=True)
        ]
        _clear_coded_latitudes(table, roles.lat, columns[1])
        planar = "If they are planar, name them with --x and --y."
        table.refuse(
            roles.lat,
            np.abs(columns[1]) > 90,
            "a latitude beyond ±90",
            f"Are longitude and latitude swapped? Name them with --lon and --lat. {planar}",
        )
        table.refuse(roles.lon, np.abs(columns[0]) > 360, "a longitude beyond ±360", planar)
    places = np.column_stack(columns) if columns else np.empty((len(table.frame), 0))
    on_axes = table.geo is not None and set(roles.place) <= set(table.geo.axes)
    if len(columns) == 2 and table.dialect.placeholders and not on_axes:
        _clear_origin(table, places, roles.lon is not None)
    return places


def _clear_coded_latitudes(table: Table, name: str, lat: Array) -> None:
    """Blank latitudes such as 99.99, which among valid ones can only be codes for missing."""
    beyond = np.abs(lat) > 90
    coded = np.isin(np.abs(lat[beyond]).round(4), [99, 99.9, 99.99, 99.999, 99.9999]).all()
    if coded and 0 < beyond.sum() < len(lat) and table.dialect.missing is None:
        table.remarks.warn(
            f"Column {name!r} has {lat[beyond][0]:g} in {beyond.sum():,} of its rows, which is no "
            "latitude, and was read as missing."
        )
        lat[beyond] = np.nan


def _with_minutes(table: Table, name: str, angles: Array) -> Array:
    """Whole degrees in lat_deg, with the minutes and seconds of lat_min and lat_sec."""
    if (angles % 1 > 0).any():
        return angles
    base, size = re.sub("d(eg(rees?)?)?$", "", plain(name)), np.abs(angles)
    for ending, per_degree in (("m(in(utes?)?)?", 60), ("s(ec(onds?)?)?", 3600)):
        matches = [
            each for each in table.frame if re.fullmatch(re.escape(base) + ending, plain(each))
        ]
        # Beside lat_max, lat_min is the edge of a box.
        if not matches or f"{base}max" in map(plain, table.frame):
            break
        if ((sixtieths := np.abs(table.numbers(matches[0], "place"))) > 60).any():
            break
        size = size + sixtieths / per_degree
        table.remarks.note(f"{matches[0]!r} was added to the whole degrees of {name!r}.")
    return np.copysign(size, angles)


def _signed(table: Table, name: str, angles: Array, sides: str) -> Array:
    """Negative where the header, or a column of hemispheres, says west or south."""
    if (angles < 0).any() or (table.geo and table.geo.axes):
        return angles
    other = "west" if sides == "EW" else "south"
    if re.search(rf"(?i)([°(\[]|deg(rees?)?)[ _]?({other}|{other[0]})\W*$", str(name)):
        table.remarks.note(f"{name!r} counts degrees {other}, which were made negative.")
        return -angles
    for each in table.frame:
        if not _HEMISPHERE.fullmatch(plain(each)):
            continue
        letters = np.strings.upper(table.text(each))
        if sides[1] in letters and set(letters) <= {*sides, ""}:
            table.remarks.note(f"{name!r} was made negative where {each!r} says {sides[1]}.")
            return np.where(letters == sides[1], -angles, angles)
    return angles


def _clear_origin(table: Table, places: Array, spherical: bool) -> None:
    """0, 0 stands for an unknown place if it is further from the others than they are wide."""
    origin = ~places.any(axis=1)
    others = places[~origin & ~np.isnan(places).any(axis=1)]
    # On a plane it takes two other places to give a width, which the first rows will show.
    if not origin.any() or len(np.unique(others[:1000], axis=0)) < (1 if spherical else 2):
        return
    points = embed(others, spherical)
    nearest = np.linalg.norm(points - embed(np.zeros((1, 2)), spherical), axis=1).min()
    width = np.linalg.norm(np.ptp(points, axis=0))
    if nearest > (max(min(width, FAR_KM), NEAR_KM) if spherical else FAR_WIDTHS * width):
        places[origin] = np.nan
        table.remarks.warn(
            f"{origin.sum():,} of the rows, [|first ]{table.where(int(origin.argmax()))}, "
            "[is|are] at 0, 0, far from all others. That was read as an unknown place; if it is "
            "real, pass --missing none.",
            origin.sum(),
        )


def canonical(places: Array, spherical: bool) -> Array:
    """One spelling for each place, whichever way its longitude was counted."""
    if not spherical:
        return places
    lon = np.where(np.abs(places[:, 1]) == 90, 0, places[:, 0])
    lon = ((lon + 180) % 360).round(DEGREE_DIGITS) % 360 - 180
    return np.column_stack([lon, places[:, 1].round(DEGREE_DIGITS)])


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
