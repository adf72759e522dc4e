"""A grid to test, and other places brought to the data's coordinates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Axis
from fieldfdr.data.places import DEGREE_KM, embed, unwrap
from fieldfdr.errors import InputError, agreeing
from fieldfdr.io.geo import globe
from fieldfdr.io.geo.reference import WGS84, Geo, library
from fieldfdr.io.limits import MOST_ROWS
from fieldfdr.io.names import usual
from fieldfdr.io.table import Table
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.polygons import Polygons, differing_crs, read_polygons

WIDEST_GAP = 0.5
"""A gap between readings that is over this share of their box's diagonal separates two sites. Three
transects across a square leave gaps of 0.35."""
NEAR, USUAL = 1.5, 0.9
"""A place is near a reading within so many times this quantile of the distances between nearest
sites. That covers a square lattice, whose cells' corners are 0.71 steps from a site, with room."""
FAR, OTHER_CRS = 0.5, 10
"""So many times the readings' extent outside them, a place gets a warning; and all are refused."""


def check_cells(count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(
            f"That makes {count:,} cells to test, over the limit of {MOST_ROWS:,}. Ask for fewer."
        )


def make_grid(
    observations: Observations, size: int, boundary: Any, covering: Array | None = None
) -> Table:
    """Square cells, in the data's coordinates: inside the boundary, or else over the site.
    They are cut from a box that holds the places of `covering` too, if those are given."""
    roles, observed = observations.roles, observations.cells
    if len(roles.place) != 2 or not observations.mapped:
        raise InputError(
            "A grid needs readings at several places, with two coordinates. Use --at instead."
        )
    spherical = roles.lon is not None
    boxed = np.vstack([observed.places[observed.rows], *([] if covering is None else [covering])])
    if spherical:
        boxed[:, 0] = unwrap(boxed[:, 0])
    sampled = boxed[: len(observed.rows)]
    paths: tuple[str, ...] = ()
    low, high, area = boxed.min(axis=0), boxed.max(axis=0), None
    if boundary is not None:
        area = read_polygons(observations, boundary, "boundary")
        (low, high), paths = _corners(area, spherical), area.table.paths
    step = (high - low).max() / size
    counts = np.maximum(np.ceil((high - low) / step - 1e-9).astype(int), 2)
    check_cells(int(counts[0]) * int(counts[1]))
    east, north = (
        middle + step * (np.arange(n) - (n - 1) / 2)
        for middle, n in zip((low + high) / 2, counts, strict=True)
    )
    north = north[np.abs(north) <= 90 if spherical else slice(None)][::-1]
    places = np.column_stack([each.ravel() for each in np.meshgrid(east, north)])
    length = "km" if spherical else observed.table.length_unit(observations.roles.place)
    unit = f" {length}" if length else ""

    if area is None:
        nearest, reach = nearest_reading(observations, embed(places, spherical))
        reach = max(reach, step * (DEGREE_KM if spherical else 1))
        keep, near = nearest <= reach, f"{reach:.3g}{unit}"
        between = np.flatnonzero(~keep)[_among(sampled, places[~keep], step, spherical)]
        keep[between] = True
        where = f"within {near} of a reading"
        if between.size:
            where = agreeing(
                between.size,
                f"on the site, of which {between.size:,} [is|are] over {near} from any reading",
            )
        rest = "off the site; give --boundary to choose the ground"
    else:
        keep, where = area.holding(places).sum(axis=0) > 0, "inside the boundary"
        rest = "outside it"
        if not keep.any():
            raise InputError(
                "No cell of the grid has its centre inside the boundary. Use a finer --grid."
            )
    remarks = observed.table.remarks
    kept, left = keep.sum(), np.sum(~keep)
    remarks.note(
        f"The grid has {counts[0]} by {counts[1]} cells of side {step:.4g}"
        + ("°; " if spherical else f"{unit}; ")
        + agreeing(kept, f"{kept:,} [is|are] {where}.")
        + agreeing(left, f" The other {left:,} [was|were] left out, as {rest}.") * bool(left)
    )
    names = {
        role: role if str(name).startswith("geometry_") else name
        for role, name in roles.coordinates.items()
    }
    axes = dict(zip(names.values(), (east, north), strict=True))
    frame = pd.DataFrame(places[keep], columns=list(axes))
    return Table(frame, "the grid", paths, remarks, geo=Geo(names, observations.crs, axes=axes))


def _among(sampled: Array, places: Array, step: float, spherical: bool) -> Array:
    """Which places lie between readings, as the ground between transects does: in a triangle of
    their Delaunay triangulation that has no side too long for one site."""
    from scipy.spatial import Delaunay

    if not len(places):
        return np.zeros(0, dtype=bool)
    origin = places[0]
    scale = np.array([np.cos(np.radians(sampled[:, 1].mean())) if spherical else 1, 1])
    # A reading stands for its whole cell, so that even a line of them has an area.
    held = np.unique(np.rint((sampled - origin) / step), axis=0)
    corners = held[:, None] + [[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]]
    points = np.unique(corners.reshape(-1, 2), axis=0) * scale
    triangles = Delaunay(points)
    vertices = points[triangles.simplices]
    longest = np.linalg.norm(vertices - np.roll(vertices, 1, axis=1), axis=2).max(axis=1)
    short = longest <= WIDEST_GAP * np.linalg.norm(np.ptp(points, axis=0))
    return np.append(short, False)[triangles.find_simplex((places - origin) / step * scale)]


def _corners(area: Polygons, spherical: bool) -> Array:
    """The lowest and the highest coordinates of the smallest box that holds all the polygons."""
    shapely, shapes = library("shapely"), area.shapes
    if spherical:
        west, _, east, _ = shapely.total_bounds(shapes)
        parts = shapely.get_parts(area.exact if east - west > 360 else shapes)
        shapes = globe.in_one_piece(np.array([shapely.geometrycollections(parts)]))
    return shapely.total_bounds(shapes).reshape(2, 2)


def nearest_reading(observations: Observations, points: Array) -> tuple[Array, float]:
    """Each point's distance from a site with readings, and the most that counts as near."""
    from scipy.spatial import KDTree

    tree = KDTree(np.unique(observations.cells.layout.sites.horizontal, axis=0))
    spacing = float(np.quantile(tree.query(tree.data, 2)[0][:, 1], USUAL))
    return tree.query(points)[0], NEAR * spacing


def to_crs_of(observations: Observations, table: Table) -> Table:
    """The table with columns for its places in the data's CRS. Its shapes stay as they are."""
    planar, lon_lat = usual_place(table, ("x", "y")), usual_place(table, ("lon", "lat"))
    if (
        table.geo is None
        and lon_lat
        and not planar
        and observations.roles.lon is None
        and observations.crs is not None
    ):
        table = replace(table, geo=Geo(lon_lat, WGS84))
    if table.geo is None or (pair := differing_crs(observations, table)) is None:
        return table
    place_columns = {role: name for role, name in table.geo.roles.items() if role != "time"}
    places = globe.converter(*pair)(table.frame[list(place_columns.values())].to_numpy(dtype=float))
    kind = ("lon", "lat") if observations.roles.lon is not None else ("x", "y")
    roles = {role: f"converted_{role}" for role in kind}
    frame = table.frame.assign(**dict(zip(roles.values(), places.T, strict=True)))
    times = {role: name for role, name in table.geo.roles.items() if role == "time"}
    return replace(table, frame=frame, geo=replace(table.geo, roles=roles | times))


def with_band_as(table: Table, name: str) -> Table:
    """A raster's one unnamed band is taken as the column that is needed, if there is no such."""
    if table.find(name) is not None or list(table.frame.filter(like="band_")) != ["band_1"]:
        return table
    table.remarks.note(f"The one band of {table.source} was taken as {name!r}.")
    return replace(table, frame=table.frame.rename(columns={"band_1": name}))


def usual_place(table: Table, kind: Sequence[str]) -> dict[str, Any]:
    found = {role: usual(table.frame.columns, role) for role in kind}
    return found if all(found.values()) else {}


def check_reach(observed: Axis, targets: Axis, table: Table) -> None:
    low, high = observed.points.min(axis=0), observed.points.max(axis=0)
    outside: Array = np.linalg.norm(targets.points - targets.points.clip(low, high), axis=1)
    if outside.min() > OTHER_CRS * observed.extent:
        raise InputError(
            f"Every place of {table.source} is very far from the readings, so their CRS or units "
            "probably differ. Give it in the data's coordinates."
        )
    if far := int(np.sum(outside > FAR * observed.extent)):
        table.remarks.warn(
            f"{far:,} [place|places] of {table.source} [is|are] far outside the readings, which "
            "say little there.",
            far,
        )
