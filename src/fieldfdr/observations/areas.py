"""The true area of each cell of a grid, or of each polygon.

| For | Call |
|---|---|
| The tested cells of a table | `of_cells` |
| A large grid, or a block of one | `of_mesh`, with `Grid.mesh` |
| Any shapes | `of_polygons` |

Degrees are on the sphere that distances are on, where a cell between two meridians and two
parallels has the area R² Δλ Δsin φ. A projected cell has its area on the map times the
projection's areal scale at its centre, on the projection's own ellipsoid.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.places import EARTH_RADIUS_KM, distinct, embed
from fieldfdr.data.regions import polygons_of
from fieldfdr.io.geo import globe
from fieldfdr.io.geo.crs import unit_of
from fieldfdr.io.geo.mesh import Mesh
from fieldfdr.io.geo.reference import library
from fieldfdr.io.names import plain
from fieldfdr.observations import lattices
from fieldfdr.observations.observe import Observations

KM2, MAP_UNITS = "km²", "square units of the coordinates"
IN_KM2 = {"m2": 1e-6, "km2": 1.0, "cm2": 1e-10, "ha": 0.01, "sr": EARTH_RADIUS_KM**2}
"""The units in which files give their cells' areas."""
TRUE_TO_SCALE = 0.005
"""A map whose areas are all within this share of the truth, as in a UTM zone, is taken as true.
Its areas are then those that a GIS shows."""
PROBES = 1000
"""About how many places are tried to see whether a map is true to scale."""
STEP_METRES = 10
"""The step of the differences that give a projection's scale."""
SEGMENT_DEGREES = 0.2
"""A polygon's edges are cut this short, which gives its area to about five digits."""


@dataclass(frozen=True, eq=False)
class Areas:
    sizes: Array
    unit: str = KM2
    """The unit is km², unless the CRS is unknown or the file's own areas have another."""
    basis: str = "their area"
    """The words that end "Cells count by"."""


def named(unit: str, observations: Observations) -> str:
    """The unit of area, with the coordinates' own in place of `MAP_UNITS` if the file has one."""
    length = observations.cells.table.length_unit(observations.roles.place)
    return f"{length}²" if length and unit == MAP_UNITS else unit


def of_cells(observations: Observations, cells: Cells) -> Areas | None:
    """The areas of a table's tested cells, if they are polygons or on a grid; None for points."""
    table, site = cells.table, cells.layout.site
    if (shapes := polygons_of(table)) is not None and table.geo is not None:
        spherical = table.geo.crs is None and observations.roles.lon is not None
        areas = of_polygons(shapes[cells.site_rows], table.geo.crs, spherical)
        return replace(areas, sizes=areas.sizes[site])
    rows = pieces(observations, cells)[0]
    if (found := of_grid_rows(observations, cells, rows)) is None:
        return None
    return replace(found, sizes=np.bincount(site[cells.cell[rows]], found.sizes)[site])


def pieces(observations: Observations, cells: Cells) -> tuple[Array, Array]:
    """A row of the table for each piece of ground, and each row's piece or else -1. A site is one
    piece, except that a pole has a wedge for each longitude of a grid."""
    piece = np.where(cells.cell >= 0, cells.layout.site[cells.cell], -1)
    if observations.roles.lon is not None:
        polar = np.flatnonzero((np.abs(cells.places[:, 1]) == 90) & (piece >= 0))
        wedge = distinct(np.column_stack([piece[polar], cells.places[polar, 0] % 360]))[1]
        piece[polar] = len(cells.layout.sites) + wedge
    tested = np.flatnonzero(piece >= 0)[::-1]
    first = np.full(piece.max() + 1, -1)
    first[piece[tested]] = tested
    return first[first >= 0], np.where(piece >= 0, np.cumsum(first >= 0)[piece] - 1, -1)


def of_grid_rows(observations: Observations, cells: Cells, rows: Array) -> Areas | None:
    """The areas of these rows of a table, if it is a grid or its places lie as a grid's do."""
    if (on_mesh := mesh_of(observations, cells, rows)) and (areas := of_mesh(on_mesh[0])):
        return replace(areas, sizes=areas.sizes[on_mesh[1]])
    if (edges := lattice_edges(observations, cells, rows)) is None:
        return None
    return _of_boxes(*edges, observations.roles.lon is not None, observations.crs)


def mesh_of(
    observations: Observations, cells: Cells, rows: Array
) -> tuple[Mesh, tuple[Array, ...]] | None:
    """The mesh of a table that was read from a grid, and where these rows are on it."""
    geo, frame = cells.table.geo, cells.table.frame
    if geo is None or geo.template is None or geo.mesh is None or set(geo.mesh.sizes) - set(frame):
        return None
    dims = {dim: pd.Index(geo.axes[dim]) for dim in geo.mesh.sizes}
    if not all(each.is_unique for each in dims.values()):
        return None
    index = (each.get_indexer(frame[dim].to_numpy()[rows]) for dim, each in dims.items())
    return replace(geo.mesh, crs=geo.mesh.crs or observations.crs), tuple(index)


def lattice_edges(
    observations: Observations, cells: Cells, rows: Array
) -> tuple[Array, Array] | None:
    """The edges of these rows' cells, as in `lattices.edges`, if they lie as a grid's do."""
    geo, spherical, places = cells.table.geo, observations.roles.lon is not None, cells.places[rows]
    if places.shape[1] != 2:
        return None
    role_columns = geo.roles.values() if geo and not geo.mesh else ()
    axes = [geo.axes[name] for name in role_columns if geo and name in geo.axes]
    if len(axes) != 2:  # Only `grid` has axes and no mesh.
        if not lattices.is_lattice(places, spherical):
            return None
        axes = [pd.unique(each[~np.isnan(each)]) for each in cells.places.T]
    east, north = (np.append(*pair) for pair in zip(places.T, axes, strict=True))
    across, up = lattices.edges(east, north, spherical)
    return across[: len(rows)], up[: len(rows)]


def axis_edges(mesh: Mesh) -> tuple[Array, Array] | None:
    """The edges of a mesh's columns and of its rows, if it has an axis for each."""
    if not (mesh.east.ndim == mesh.north.ndim == 1 and len(mesh.sizes) == 2):
        return None
    east, north = (each.to_numpy().astype(float) for each in (mesh.east, mesh.north))
    across, up = (
        given.to_numpy().astype(float) if np.shape(given) == halfway.shape else halfway
        for given, halfway in zip(
            mesh.bounds, lattices.edges(east, north, mesh.spherical), strict=True
        )
    )
    if mesh.spherical:  # A cell across 0° or 180° may have its bounds counted both ways.
        turns = np.rint(np.diff(across) / 360) * (np.abs(np.diff(across)) < 360)
        across = across - 360 * turns * [0, 1]
    return across, up


def of_mesh(mesh: Mesh, window: Mapping[str, slice] | None = None) -> Areas | None:
    """The areas along the dimensions of `mesh.sizes`, or in a window of them. There are none if the
    places are a list with neither bounds nor areas, as stations are."""
    window = {dim: (window or {}).get(dim, slice(None)) for dim in mesh.sizes}

    def part(variable: Any, cut: Mapping[str, slice] = window) -> Array:
        piece = variable.isel(cut, missing_dims="ignore")
        sizes = {dim: len(range(size)[cut[dim]]) for dim, size in mesh.sizes.items()}
        return piece.set_dims(sizes | dict(piece.sizes)).to_numpy().astype(float)

    if mesh.measure is not None:
        name, given = mesh.measure
        unit = str(given.attrs.get("units", f"units of {name}"))
        known = IN_KM2.get(plain(unit.replace("²", "2")).replace("eter", "").replace("etre", ""))
        sizes = np.nan_to_num(part(given)).clip(0) * (known or 1)
        return Areas(sizes, KM2 if known else unit, f"their area in {name!r}")
    if (edges := axis_edges(mesh)) is not None:
        (across, up), (rows, columns) = edges, window.values()
        return _of_boxes(across[None, columns], up[rows, None], mesh.spherical, mesh.crs)
    if all(each is not None and each.shape[-1] > 2 for each in mesh.bounds):
        corners = _embedded(part(mesh.bounds[0]), part(mesh.bounds[1]), mesh.spherical)
        sizes = _within(corners, mesh.spherical)
    elif len(mesh.sizes) == 2 and min(mesh.sizes.values()) > 1:
        # A cell's sides come from its neighbours, so the window has a border of one.
        ends = {dim: range(size)[window[dim]] for dim, size in mesh.sizes.items()}
        wider = {dim: slice(max(run.start - 1, 0), run.stop + 1) for dim, run in ends.items()}
        centres = _embedded(part(mesh.east, wider), part(mesh.north, wider), mesh.spherical)
        inner = (slice(min(run.start, 1), min(run.start, 1) + len(run)) for run in ends.values())
        sizes = _between_neighbours(centres)[tuple(inner)]
    else:
        return None
    if mesh.spherical:
        return Areas(sizes)
    return _on_the_ground(sizes, part(mesh.east), part(mesh.north), mesh.crs)


def _of_boxes(across: Array, up: Array, spherical: bool, crs: Any) -> Areas:
    """The areas of the cells between these edges, which are along the last axis."""
    if spherical:
        across, up = np.radians(across), np.sin(np.radians(up.clip(-90, 90)))
    sizes = np.abs(np.diff(across) * np.diff(up))[..., 0]
    if spherical:
        return Areas(EARTH_RADIUS_KM**2 * sizes)
    return _on_the_ground(sizes, across.mean(axis=-1), up.mean(axis=-1), crs)


def _embedded(east: Array, north: Array, spherical: bool) -> Array:
    """Points in three dimensions, along a new last axis."""
    if not spherical:
        return np.stack([east, north, np.zeros(east.shape)], axis=-1)
    return embed(np.column_stack([east.ravel(), north.ravel()]), True).reshape(*east.shape, 3)


def _within(corners: Array, spherical: bool) -> Array:
    """The areas of polygons, as fans of triangles. On the sphere each triangle's solid angle is
    that of Van Oosterom and Strackee (1983). A blank vertex, as pads a mesh's cells, adds none."""
    corners = np.where(np.isnan(corners).any(axis=-1, keepdims=True), corners[..., :1, :], corners)
    corners = corners / (EARTH_RADIUS_KM if spherical else 1)
    a, b, c = corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :]
    normal = np.cross(b - a, c - a)
    if not spherical:
        return np.nan_to_num(np.abs(normal[..., 2].sum(axis=-1)) / 2)
    angles = 2 * np.arctan2(np.vecdot(a, normal), 1 + np.sum(a * b + b * c + c * a, axis=-1))
    return np.nan_to_num(EARTH_RADIUS_KM**2 * np.abs(angles.sum(axis=-1)))


def _between_neighbours(centres: Array) -> Array:
    """The areas of a curvilinear grid's cells: each is the parallelogram of its mean steps to the
    neighbours along the rows and along the columns."""
    sides = []
    for axis in (0, 1):
        steps = np.diff(centres, axis=axis, prepend=np.nan, append=np.nan)
        both = np.array([np.delete(steps, end, axis=axis) for end in (0, -1)])
        sides.append(np.nansum(both, axis=0) / np.isfinite(both).sum(axis=0).clip(1))
    return np.linalg.norm(np.cross(*sides), axis=-1)


def _on_the_ground(on_map: Array, x: Array, y: Array, crs: Any) -> Areas:
    """The true areas of cells with these areas on a map, and these centres."""
    if crs is None or not (crs := library("pyproj").CRS(crs)).is_projected:
        return Areas(on_map, MAP_UNITS)
    places = np.stack(np.broadcast_arrays(x, y), axis=-1).reshape(-1, 2)
    scale = areal_scale(places, crs).reshape(on_map.shape)
    return Areas(on_map * scale * (unit_of(crs) / 1000) ** 2)


def areal_scale(places: Array, crs: Any) -> Array:
    """The true area of a unit of area on the map, at each place. It is 0 off the globe."""
    pyproj, ones = library("pyproj"), np.ones(len(places))
    if crs is None or not (crs := pyproj.CRS(crs)).is_projected or not len(places):
        return ones
    move, step = globe.converter(crs, crs.geodetic_crs), STEP_METRES / unit_of(crs)
    geod = crs.get_geod()

    def geocentric(some: Array) -> Array:
        degrees = move(some)
        lon, lat = np.where(np.isfinite(degrees), degrees * unit_of(crs.geodetic_crs), np.nan).T
        unit = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - geod.es) * np.sin(lat)
        return (np.array(unit) * geod.a / np.sqrt(1 - geod.es * np.sin(lat) ** 2)).T

    def scale(some: Array) -> Array:
        here, east, north = (geocentric(np.add(some, by)) for by in (0, [step, 0], [0, step]))
        return np.nan_to_num(np.linalg.norm(np.cross(east - here, north - here), axis=1))

    probes = np.random.default_rng(0).integers(len(places), size=PROBES)
    probes = np.concatenate([probes, places.argmin(axis=0), places.argmax(axis=0)])
    if np.abs(scale(places[probes]) / STEP_METRES**2 - 1).max() < TRUE_TO_SCALE:
        return ones
    return scale(places) / STEP_METRES**2


def of_polygons(shapes: Array, crs: Any, spherical: bool = False) -> Areas:
    """The areas of valid shapes. Without a CRS, `spherical` says whether they are in degrees."""
    shapely = library("shapely")
    crs = None if crs is None else library("pyproj").CRS(crs)
    if crs is not None and crs.is_projected:
        if np.all(areal_scale(shapely.get_coordinates(shapes), crs) == 1):
            return Areas(np.nan_to_num(shapely.area(shapes)) * (unit_of(crs) / 1000) ** 2)
        shapes = globe.to_globe(shapes, crs, crs.geodetic_crs)[0]
    elif not (spherical if crs is None else crs.is_geographic):
        return Areas(np.nan_to_num(shapely.area(shapes)), MAP_UNITS)
    # Lambert's cylindrical equal-area map has the coordinates λ and sin φ.
    flat = shapely.transform(
        shapely.segmentize(shapes, SEGMENT_DEGREES),
        lambda at: np.column_stack([np.radians(at[:, 0]), np.sin(np.radians(at[:, 1]))]),
    )
    return Areas(EARTH_RADIUS_KM**2 * np.nan_to_num(shapely.area(flat)))
