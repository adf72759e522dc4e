"""The polygons of `zones` and `boundary`, in any CRS, and the places that lie in each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from fieldfdr.arrays import Array
from fieldfdr.data.places import unwrap
from fieldfdr.data.regions import polygons_of
from fieldfdr.errors import InputError
from fieldfdr.io.files import Opener
from fieldfdr.io.geo import globe
from fieldfdr.io.geo.crs import unit_of
from fieldfdr.io.geo.reference import library
from fieldfdr.io.table import Dialect, Table
from fieldfdr.observations.observe import Observations

SIMPLIFIED = 1e-6
"""A converted shape is drawn to within this share of its perimeter."""
ROUND_TRIP_DEGREES = 0.01
"""A projection holds where a place comes back from it to within this."""
FURTHEST_METRES = 1e8
"""Nor does it hold beyond this, as at the far pole of a stereographic map."""
MARGIN_DEGREES = 5
"""A shape that reaches beyond where the data's projection holds is kept this far round the data."""
LAST_LATITUDE = 89.9
"""That margin stops here, as Mercator's projection has no pole."""
POLAR_LATITUDE = 80
"""Beyond this, a lattice in degrees is too uneven to stand for a polygon's area."""
POLAR_SEGMENT_DEGREES = 1
"""Edges are cut this short for the polar map on which the lattice is then laid."""
LONGEST_SIDE = 2000
"""The most points along one side of the lattice in a thin polygon."""


@dataclass(frozen=True, eq=False)
class Polygons:
    table: Table
    shapes: Array
    """In the data's coordinates and each in one piece, to be drawn and written."""
    exact: Array
    """The same in the coordinates in which places are tested against them. Those are degrees,
    with the shapes cut at 180°, unless data and shapes lie in one plane."""
    to_exact: Callable[[Array], Array]
    """A function from the data's coordinates to those."""
    spherical: bool
    """Whether those are degrees."""

    def holding(self, places: Array) -> csr_array:
        """A row for each polygon, with 1 for each of these places that is in it or on its edge."""
        shapely, places, place = library("shapely"), self.to_exact(places), np.arange(len(places))
        size = len(self.exact), len(places)
        if self.spherical:  # A place at 180° is at -180° too.
            place = np.append(place, np.flatnonzero(np.abs(places[:, 0]) == 180))
            places = np.vstack([places, places[place[size[1] :]] * [-1, 1]])
        order = np.argsort(places[:, 0])
        (x, y), place = places[order].T.copy(), place[order]
        parts, owner = shapely.get_parts(self.exact, return_index=True)
        shapely.prepare(parts)
        found = []
        for part, (west, south, east, north) in zip(parts, shapely.bounds(parts), strict=True):
            start, stop = np.searchsorted(x, west), np.searchsorted(x, east, side="right")
            near = start + np.flatnonzero((y[start:stop] >= south) & (y[start:stop] <= north))
            found.append(place[near[shapely.intersects_xy(part, x[near], y[near])]])
        pairs = np.repeat(owner, list(map(len, found))), np.concatenate(found)
        return csr_array((np.ones(len(pairs[0])), pairs), shape=size).sign()


def read_polygons(observations: Observations, given: Any, what: str) -> Polygons:
    """`what` is the keyword that gave them."""
    shapely, spherical = library("shapely"), observations.roles.lon is not None
    table = _opened(observations, given)
    if (shapes := polygons_of(table)) is None:
        raise InputError(
            f"The {what} {table.source} holds no polygons. Give a GeoJSON, GeoPackage or "
            "shapefile of areas."
        )
    shapes, observed = np.asarray(shapes), observations.cells.places[observations.cells.rows]
    if (pair := differing_crs(observations, table)) is not None:
        polygons = _converted(table, shapes, *pair, observed)
    elif spherical:
        exact = globe.cut_at_180(shapes)
        polygons = Polygons(table, globe.in_one_piece(shapes), exact, globe.wrapped, True)
    else:
        polygons = Polygons(table, shapes, shapes, np.asarray, False)
    observed = polygons.to_exact(observed)
    extent = shapely.envelope(
        shapely.multipoints([np.nanmin(observed, axis=0), np.nanmax(observed, axis=0)])
    )
    if not extent.intersects(shapely.box(*shapely.total_bounds(polygons.exact))):
        raise InputError(
            f"The {what} {table.source} does not overlap the data, so their CRS probably differ. "
            "Give it in the data's coordinates, or give both files their CRS."
        )
    return polygons


def _opened(observations: Observations, given: Any) -> Table:
    shapely = library("shapely")
    if isinstance(given, shapely.Geometry):
        given = [given]
    if isinstance(given, list | tuple) and all(map(shapely.is_geometry, given)):
        given = library("geopandas").GeoSeries(given, crs=observations.crs)
    if hasattr(given, "geometry") and not isinstance(given, pd.DataFrame):
        given = given.to_frame("geometry")
    dialect = Dialect(planar=observations.crs is None)
    return Opener(dialect, remarks=observations.cells.table.remarks).open(given)


def differing_crs(observations: Observations, table: Table) -> tuple[Any, Any] | None:
    """The table's CRS and the data's, if both are known and they differ."""
    ours, theirs = observations.crs, table.geo.crs if table.geo else None
    if ours is None or theirs is None or ours is theirs:
        return None
    pyproj = library("pyproj")
    ours, theirs = pyproj.CRS(ours), pyproj.CRS(theirs)
    if ours.equals(theirs, ignore_axis_order=True):
        return None
    differ = f"The CRS of {table.source} ({theirs.name}) is not the data's ({ours.name})"
    if ours.geodetic_crs is None or theirs.geodetic_crs is None:
        raise InputError(f"{differ}, and one is not tied to the earth. Give both in one CRS.")
    table.remarks.warn(f"{differ}, and was converted to it.")
    return theirs, ours


def _converted(table: Table, shapes: Array, theirs: Any, ours: Any, places: Array) -> Polygons:
    """Both meet on the globe, since a projection holds for its own data but not for every zone."""
    shapely = library("shapely")
    common = next((each for each in (ours, theirs) if each.is_geographic), theirs.geodetic_crs)
    if common is theirs:
        exact = globe.cut_at_180(shapes)
    else:
        exact, lost = globe.to_globe(shapes, theirs, common)
        if (rows := np.flatnonzero(lost)).size:
            table.remarks.warn(
                f"{rows.size:,} [shape|shapes] of {table.source}, [|first ]in "
                f"{table.where(rows[0])}, [has|have] vertices that [its|their] CRS puts nowhere "
                "on the globe. Those were left out.",
                rows.size,
            )
    if common is ours:
        drawn, to_exact = globe.in_one_piece(exact), globe.wrapped
    else:
        move = globe.converter(ours, common)
        to_exact = lambda places: globe.wrapped(_finite(move(places)))  # noqa: E731
        drawn = _projected(table, exact, common, ours, to_exact(places))
    drawn = shapely.simplify(drawn, SIMPLIFIED * np.nan_to_num(shapely.length(drawn)))
    return Polygons(table, drawn, exact, to_exact, True)


def _finite(places: Array) -> Array:
    return np.where(np.isfinite(places), places, np.nan)


def _projected(table: Table, shapes: Array, source: Any, target: Any, places: Array) -> Array:
    """Shapes in degrees on the map of a projection. `places` are the data's, in degrees."""
    shapely, middle = library("shapely"), _central_meridian(target)
    forth, back = globe.converter(source, target, force_over=True), globe.converter(target, source)

    def prepared(some: Array) -> tuple[Array, Array]:
        """Cut at the map's edge, with short edges; and which reach beyond where the map holds."""
        some = globe.moved_east(globe.cut_at_180(globe.moved_east(some, -middle)), middle)
        some = shapely.segmentize(some, globe.SEGMENT_DEGREES)
        vertices, owner = shapely.get_coordinates(some, return_index=True)
        mapped = _finite(forth(vertices))
        apart = (_finite(back(mapped)) - vertices + 180) % 360 - 180
        apart[:, 0] *= np.cos(np.radians(vertices[:, 1]))
        holds = np.abs(apart) < ROUND_TRIP_DEGREES
        holds &= np.abs(mapped) * unit_of(target) < FURTHEST_METRES
        return some, np.bincount(owner[~holds.all(axis=1)], minlength=len(some)) > 0

    dense, beyond = prepared(shapes)
    if (rows := np.flatnonzero(beyond)).size:
        table.remarks.warn(
            f"{rows.size:,} [shape|shapes] of {table.source}, [|first ]in {table.where(rows[0])}, "
            f"[reaches|reach] beyond where {target.name} holds. Only [its|their] parts near the "
            "data were kept.",
            rows.size,
        )
        places = places[~np.isnan(places[:, 0])]
        lon, margin = unwrap(places[:, 0]), np.array([-MARGIN_DEGREES, MARGIN_DEGREES])
        west, east = margin + np.quantile(lon, [0, 1])
        lats = (margin + np.quantile(places[:, 1], [0, 1])).clip(-LAST_LATITUDE, LAST_LATITUDE)
        window = globe.cut_at_180(np.array([shapely.box(west, lats[0], east, lats[1])]))[0]
        near, still = prepared(shapely.intersection(shapes[beyond], window))
        dense[beyond] = np.where(still, np.array(None), near)
    # Rounding closes the hairline where the two sides of a cut meet again, as on a polar map.
    drawn = shapely.transform(dense, lambda vertices: forth(vertices).round(6))
    for row in np.flatnonzero(~shapely.is_valid(drawn) & shapely.is_geometry(drawn)):
        drawn[row] = globe.repaired(drawn[row])
    return drawn


def _central_meridian(crs: Any) -> float:
    projection = (crs.source_crs if crs.is_bound else crs).coordinate_operation
    given = projection.params if projection else []
    return next((each.value for each in given if each.name.startswith("Longitude of")), 0.0)


def points_in(shape: Any, size: int, spherical: bool) -> tuple[Array, Array]:
    """About so many points on a lattice in a polygon, and the area that each stands for as a
    multiple of the others'. On a plane those are equal."""
    shapely = library("shapely")
    if shape is None or not shape.area:
        return np.empty((0, 2)), np.empty(0)
    _, south, _, north = shape.bounds
    if not spherical or (north > POLAR_LATITUDE) == (south < -POLAR_LATITUDE):
        points = _lattice_in(shape, size)
        return points, np.cos(np.radians(points[:, 1] * spherical))
    # Lambert's azimuthal equal-area map puts a place at 2 sin(c / 2) from a pole that is c away.
    pole = 90 if north > POLAR_LATITUDE else -90

    def mapped(places: Array) -> Array:
        lon, away = np.radians(places[:, 0]), np.radians(np.abs(pole - places[:, 1:]))
        return 2 * np.sin(away / 2) * np.column_stack([np.cos(lon), np.sin(lon)])

    flat = shapely.transform(shapely.segmentize(shape, POLAR_SEGMENT_DEGREES), mapped)
    flat = shapely.transform(flat, lambda places: places.round(globe.DECIMALS))
    x, y = _lattice_in(globe.repaired(flat), size).T
    away = np.degrees(2 * np.arcsin(np.hypot(x, y) / 2))
    lon, lat = np.degrees(np.arctan2(y, x)), pole - np.sign(pole) * away
    return np.column_stack([lon, lat]), np.ones(len(lon))


def _lattice_in(shape: Any, size: int) -> Array:
    shapely = library("shapely")
    step, found = np.sqrt(shape.area / size), []
    for part in shapely.get_parts(shape):  # Each has its own lattice, as islands may lie far apart.
        low, high = np.reshape(part.bounds, (2, 2))
        counts = np.ceil((high - low) / step).clip(1, LONGEST_SIDE)
        axes = [
            at + step * (np.arange(n) - (n - 1) / 2)
            for at, n in zip((low + high) / 2, counts, strict=True)
        ]
        lattice = np.column_stack([each.ravel() for each in np.meshgrid(*axes)])
        found.append(lattice[shapely.intersects_xy(part, *lattice.T)])
    points = np.vstack(found)
    return points if len(points) else shapely.get_coordinates(shape.representative_point())
