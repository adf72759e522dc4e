"""The ground that each tested cell stands for, and the outlines of sets of cells."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.places import embed
from fieldfdr.data.regions import polygons_of
from fieldfdr.errors import InputError
from fieldfdr.io.geo import globe
from fieldfdr.io.geo.mesh import Mesh
from fieldfdr.io.geo.reference import library
from fieldfdr.observations import areas
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.zones import Units

SAME_EDGE = 1e-3
"""Edges that are closer than this share of the narrowest cell differ only by rounding."""


@dataclass(frozen=True, eq=False)
class Boxes:
    """The cells of a grid, row by row: the lower and the upper edges of its columns and rows."""

    across: Array
    up: Array

    def __len__(self) -> int:
        return len(self.across) * len(self.up)

    @cached_property
    def _strips(self) -> tuple[tuple[Array, Array], ...]:
        return _strips(self.across), _strips(self.up)

    def outlines(self, labels: Array) -> Iterator[tuple[int, Any]]:
        """The ground of each label but 0. It is traced in a raster of whole cells."""
        shapely, (x, column), (y, row) = library("shapely"), *self._strips
        raster = np.pad(labels.reshape(len(self.up), -1), (0, 1))[row][:, column]
        traced: dict[int, list[Any]] = {}
        for shape, label in library("rasterio.features").shapes(raster, raster > 0):
            traced.setdefault(int(label), []).append(shape["coordinates"])
        for label, parts in traced.items():
            rings = list(chain.from_iterable(parts))
            across, up = np.array(list(chain.from_iterable(rings))).astype(int).T
            ends = [np.cumsum([0, *map(len, each)]) for each in (rings, parts)]
            kind, corners = shapely.GeometryType.POLYGON, np.column_stack([x[across], y[up]])
            polygons = _repaired(shapely.from_ragged_array(kind, corners, ends))
            yield label, shapely.multipolygons(_polygons(polygons))


@dataclass(frozen=True, eq=False)
class Shapes:
    shapes: Array

    def __len__(self) -> int:
        return len(self.shapes)

    def outlines(self, labels: Array) -> Iterator[tuple[int, Any]]:
        for label in np.unique(labels[labels > 0]).tolist():
            yield label, _united(_polygons(self.shapes[labels == label]))


@dataclass(frozen=True, eq=False)
class Zoned:
    """Zones that are made of cells. `zone` is each cell's, or -1."""

    cells: "Boxes | Shapes | Zoned"
    zone: Array
    count: int

    def __len__(self) -> int:
        return self.count

    def outlines(self, labels: Array) -> Iterator[tuple[int, Any]]:
        return self.cells.outlines(np.pad(labels, (0, 1))[self.zone])


@dataclass(frozen=True, eq=False)
class Footprints:
    pieces: Boxes | Shapes | Zoned
    crs: Any
    spherical: bool
    of_row: Array
    """The piece of each row of a table, if that is tested."""


def of_cells(observations: Observations, cells: Cells) -> Footprints:
    """The ground of a table's cells. It raises unless they are polygons, or lie on a grid."""
    table, rows = cells.table, np.flatnonzero(cells.cell >= 0)
    spherical, of_row = observations.roles.lon is not None, np.zeros(len(cells.cell), np.intp)
    if (shapes := polygons_of(table)) is not None and table.geo is not None:
        site = cells.layout.site[cells.cell[rows]]
        _, first, of_row[rows] = np.unique(site, return_index=True, return_inverse=True)
        valid = _valid(shapes[rows[first]], table.geo.crs, spherical)
        return Footprints(Shapes(valid), table.geo.crs, spherical, of_row)
    if (on_mesh := areas.mesh_of(observations, cells, rows)) and (pieces := of_mesh(on_mesh[0])):
        mesh, index = on_mesh
        of_row[rows] = np.ravel_multi_index(index, tuple(mesh.sizes.values()))
        return Footprints(pieces, mesh.crs, mesh.spherical, of_row)
    if (edges := areas.lattice_edges(observations, cells, rows)) is None:
        raise scattered()
    (x, first_x, column), (_, first_y, row) = (
        np.unique(each, return_index=True, return_inverse=True) for each in cells.places[rows].T
    )
    of_row[rows] = row * len(x) + column
    boxes = _boxes(x, edges[0][first_x], edges[1][first_y], spherical)
    return Footprints(boxes, observations.crs, spherical, of_row)


def of_zones(observations: Observations, base: Cells, units: Units, means: Cells) -> Footprints:
    """The ground of the zones' `means`: their polygons, or else the `base` cells in each."""
    if polygons_of(means.table) is not None:
        return of_cells(observations, means)
    ground, rows = of_cells(observations, base), np.flatnonzero(base.cell >= 0)
    of_site, zone = np.full(len(base.layout.sites), -1), np.full(len(ground.pieces), -1)
    members = units.members.tocoo()
    of_site[members.col] = members.row
    zone[ground.of_row[rows]] = of_site[base.layout.site[base.cell[rows]]]
    count = len(units.places)
    of_row = np.arange(count).repeat(len(means.cell) // count)
    return Footprints(Zoned(ground.pieces, zone, count), ground.crs, ground.spherical, of_row)


def of_mesh(mesh: Mesh) -> Boxes | Shapes | None:
    """A mesh's cells along the dimensions of `mesh.sizes`, or None for a list without bounds."""
    if (edges := areas.axis_edges(mesh)) is not None:
        return _boxes(mesh.east.to_numpy(), *edges, mesh.spherical)

    def whole(variable: Any) -> Array:
        return variable.set_dims(mesh.sizes | dict(variable.sizes)).to_numpy().astype(float)

    if all(each is not None and each.shape[-1] > 2 for each in mesh.bounds):
        corners = np.stack([whole(each) for each in mesh.bounds], axis=-1)
    elif len(mesh.sizes) == 2 and min(mesh.sizes.values()) > 1:
        corners = _corners(np.stack([whole(mesh.east), whole(mesh.north)], axis=-1), mesh.spherical)
    else:
        return None
    corners = corners.reshape(-1, *corners.shape[-2:])
    blank = np.isnan(corners).any(axis=-1, keepdims=True)  # It pads a cell with fewer vertices.
    corners = np.nan_to_num(np.where(blank, corners[:, :1], corners))
    return Shapes(_valid(library("shapely").polygons(corners), mesh.crs, mesh.spherical))


def scattered() -> InputError:
    return InputError(
        "Outlines need cells with an area, and these places are points. Test a grid, as with "
        "--grid 200 or a raster for --at, or give polygons for --zones."
    )


def _boxes(east: Array, across: Array, up: Array, spherical: bool) -> Boxes:
    """The cells between these edges, whose longitudes are counted as the centres' (`east`) are."""
    if not spherical:
        return Boxes(across, up)
    turns = np.rint((east - across.mean(axis=1)) / 360)
    return Boxes((across + 360 * turns[:, None]).round(globe.DECIMALS), up.clip(-90, 90))


def _strips(edges: Array) -> tuple[Array, Array]:
    """The distinct edges of an axis in order, and the entry between each pair of them, or -1."""
    low, high = edges.min(axis=1), edges.max(axis=1)
    cuts, order = np.sort(edges, axis=None), np.argsort(low)
    cuts = cuts[np.diff(cuts, prepend=-np.inf) > SAME_EDGE * np.min((high - low)[high > low])]
    middles = (cuts[1:] + cuts[:-1]) / 2
    entry = order[np.searchsorted(low[order], middles) - 1]
    return cuts, np.where(middles < high[entry], entry, -1)


def _corners(centres: Array, spherical: bool) -> Array:
    """The corners of a curvilinear grid's cells. Each is the mean of the four centres around it."""
    shape = centres.shape[:2]
    points = embed(centres.reshape(-1, 2), True).reshape(*shape, 3) if spherical else centres
    points = np.pad(points, ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd")
    points = (points[1:, 1:] + points[1:, :-1] + points[:-1, 1:] + points[:-1, :-1]) / 4
    if spherical:
        x, y, z = np.moveaxis(points, -1, 0)
        points = np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))
    return np.stack([points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]], axis=2)


def _valid(shapes: Array, crs: Any, spherical: bool) -> Array:
    """The shapes repaired, with any that jumps across 180° drawn as it lies on the globe."""
    if spherical if crs is None else library("pyproj").CRS(crs).is_geographic:
        shapes = globe.joined_up(shapes)[0]
    return _repaired(shapes)


def _repaired(shapes: Array) -> Array:
    shapely, shapes = library("shapely"), shapes.copy()
    for row in np.flatnonzero(~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)):
        shapes[row] = globe.repaired(shapes[row])
    return shapes


def _polygons(shapes: Any) -> Array:
    shapely = library("shapely")
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]


def _united(polygons: Array) -> Any:
    """Cells that share their edges exactly have a union that is many times quicker."""
    shapely = library("shapely")
    with suppress(shapely.errors.GEOSException):
        whole = shapely.coverage_union_all(polygons)
        if whole.is_valid and np.isclose(whole.area, shapely.area(polygons).sum(), 1e-9, 0):
            return shapely.multipolygons(_polygons(whole))
    return shapely.multipolygons(_polygons(shapely.union_all(polygons)))
