"""The places or the zones that hypotheses are about, and the sites that each is a mean over."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Axis
from fieldfdr.data.places import embed, unwrap
from fieldfdr.data.regions import polygons_of
from fieldfdr.errors import InputError, listing
from fieldfdr.io.geo.reference import Geo, library
from fieldfdr.io.names import words
from fieldfdr.io.table import Table, with_index
from fieldfdr.observations import grids
from fieldfdr.observations.observe import Observations

CELLS, POINTS, PER_POLYGON = 200_000, 2000, (12, 300)
"""The points that stand for the polygons' areas: about the most over all times, the most at one
time, and the fewest and the most in one polygon."""


@dataclass(frozen=True, eq=False)
class Units:
    table: Table
    """With a row for each, as `places` and `depths`."""
    places: Array
    sites: Axis
    members: csr_array
    """Each one's weight on each of `sites`."""
    readings: csr_array
    """Which of the sites with readings are in each."""
    depths: Array | None = None


def each_place(observations: Observations, cells: Cells) -> Units:
    """With the columns that belong to a place, as they do not change with time."""
    layout, table, roles = cells.layout, cells.table, observations.roles
    first = _first_rows(cells)
    frame, rows = with_index(table.frame), np.flatnonzero(cells.cell >= 0)
    like = first[layout.site[cells.cell[rows]]]
    geometry = table.geo and table.geo.geometry
    timely = {roles.value, *roles.time_parts.values(), table.geo and table.geo.roles.get("time")}
    kept = [
        name
        for name in frame
        if name not in timely
        and (name in (geometry, *roles.named.values()) or _alike(table, frame, name, rows, like))
    ]
    own = table.derive(frame.iloc[first][kept].reset_index(drop=True), first)
    if (geo := table.geo) is not None:
        gone = [dim for dim in geo.axes if dim not in kept]
        template = None if geo.template is None else geo.template.drop_dims(gone, errors="ignore")
        axes = {dim: each for dim, each in geo.axes.items() if dim in kept}
        names = {role: name for role, name in geo.roles.items() if role != "time"}
        own = replace(
            own, geo=replace(geo, roles=names, axes=axes, template=template, calendar=None)
        )
    members = _incidence(np.arange(len(first)), np.arange(len(first)), len(first), len(first))
    depths = None if cells.depths is None else cells.depths[first]
    read = _read(members, layout.sites, observations)
    return Units(own, cells.places[first], layout.sites, members, read, depths)


def in_zones(observations: Observations, cells: Cells, zones: Any, steps: int) -> Units:
    """`zones` is a column, or polygons."""
    named = isinstance(zones, str) and not os.path.exists(zones)
    if named and (cells.table.find(zones) or not os.path.splitext(zones)[1]):
        return _by_column(observations, cells, cells.table.column(zones, "zones"))
    if len(observations.roles.place) != 2:
        raise InputError("Polygons need readings with two coordinates. Give --zones a column.")
    return _by_polygon(
        observations, cells, *grids.read_polygons(observations, zones, "zones"), steps
    )


def _by_column(observations: Observations, cells: Cells, column: str) -> Units:
    table, layout, first = cells.table, cells.layout, _first_rows(cells)
    zone, names = pd.factorize(table.frame[column].replace("", None), sort=True)
    rows, of_site = np.flatnonzero((cells.cell >= 0) & (zone >= 0)), np.full(len(first), -1)
    site = layout.site[cells.cell]
    of_site[site[rows]] = zone[rows]
    table.refuse(
        column,
        (cells.cell >= 0) & (zone >= 0) & (zone != of_site[site]),
        "unlike another row of the same place",
        "A place is in one zone at all times: correct it, or give --zones polygons.",
    )
    if not (inside := np.flatnonzero(of_site >= 0)).size:
        raise InputError(f"Column {column!r} is blank in every row, so it makes no zones.")
    if (outside := first[of_site < 0]).size:
        table.remarks.warn(
            f"Column {column!r} is blank at {outside.size:,} of the places, first in "
            f"{table.where(outside.min())}. They are in no zone."
        )
    used, zone = np.unique(of_site[inside], return_inverse=True)
    members = _incidence(zone, inside, len(used), len(first))
    places = members @ _continuous(observations, cells.places[first]) / members.sum(axis=1)[:, None]
    frame, shapes = pd.DataFrame({"zone": names[used]}), polygons_of(table)
    if shapes is not None:
        union, own = library("shapely").union_all, shapes[first[inside]]
        shapes = np.array([union(own[zone == each]) for each in range(len(used))])
    crs = table.geo.crs if table.geo else None
    zoned = _located(observations, table, frame, places, shapes, crs)
    return Units(zoned, places, layout.sites, members, _read(members, layout.sites, observations))


def _by_polygon(
    observations: Observations, cells: Cells, given: Table, shapes: Array, steps: int
) -> Units:
    shapely, observed, remarks = library("shapely"), observations.cells, cells.table.remarks
    frame = with_index(given.frame).drop(columns=given.geo and given.geo.geometry)
    frame = frame.reset_index(drop=True)
    if "zone" not in frame:
        frame.insert(0, "zone", _names(frame))
    tree, names = shapely.STRtree(shapes), frame["zone"].to_numpy()
    _warn_of_overlaps(shapes, names, tree, given)

    def inside(own: Cells) -> csr_array:
        places = grids.beside(observations, own.places[_first_rows(own)], shapes)
        site, zone = tree.query(shapely.points(places), "intersects")
        return _incidence(zone, site, len(shapes), len(places))

    # Rasters and regions are whole areas already, and only places that were read have an exposure.
    geo, sites = cells.table.geo, cells.layout.sites
    whole = (geo is not None and geo.axes) or sites.graph or observations.roles.depth
    if cells is not observed or whole or observations.likelihood.name == "poisson":
        members, points = inside(cells), cells.places[_first_rows(cells)]
        remarks.note(f"A zone's mean is over the places of {cells.table.source} that lie in it.")
        weighted = bool(geo is not None and geo.axes)
    else:
        size = int(np.clip(min(CELLS / steps, POINTS) / len(shapes), *PER_POLYGON))
        parts = [_points_in(shape, size) for shape in shapes]
        points, zone = np.vstack(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))
        members = _incidence(zone, np.arange(len(zone)), len(shapes), len(zone))
        spherical, weighted = observations.roles.lon is not None, True
        sites = Axis(embed(points, spherical), len(sites) + np.arange(len(zone)))
        remarks.note(f"A zone's area is stood for by about {size} evenly spaced points.")
    if weighted and observations.roles.lon is not None:
        members = csr_array(members * np.cos(np.radians(points[:, 1])))
    if (empty := members.sum(axis=1) == 0).any():
        problem = f"No place of {cells.table.source} lies in zone {listing(names[empty])}"
        if empty.all():
            raise InputError(f"{problem}. Check their CRS, or test a finer --grid.")
        remarks.warn(f"{problem}, so that is not tested.")
    nearest, reach = grids.nearest_reading(observations, sites.horizontal)
    if (far := ~empty & (members @ (nearest <= reach) == 0)).any():
        remarks.warn(
            f"No reading is near zone {listing(names[far])}. Its answer is little more than the "
            "model's overall mean and spread."
        )
    places = np.full((len(shapes), 2), np.nan)
    centres, index = shapely.get_coordinates(shapely.centroid(shapes), return_index=True)
    places[index] = centres
    zoned = _located(observations, given, frame, places, shapes, observations.crs)
    zoned = replace(zoned, paths=(*given.paths, *cells.table.paths))
    return Units(zoned, places, sites, members, inside(observed))


def _names(frame: pd.DataFrame) -> Any:
    """The column that names the polygons best, or else their numbers."""
    unique = [
        name
        for name in frame
        if frame[name].dtype.kind != "f" and frame[name].astype(str).is_unique
    ]
    ranked = sorted(unique, key=lambda name: "name" not in words(name))
    return frame[ranked[0]] if ranked else np.arange(1, len(frame) + 1)


def _warn_of_overlaps(shapes: Array, names: Array, tree: Any, given: Table) -> None:
    shapely = library("shapely")
    one, other = (pairs := tree.query(shapes, "intersects"))[:, pairs[0] < pairs[1]]
    shared, areas = (
        shapely.area(shapely.intersection(shapes[one], shapes[other])),
        shapely.area(shapes),
    )
    # Less than a hundredth is the roughness of digitising.
    if (pairs := np.flatnonzero(shared > np.minimum(areas[one], areas[other]) / 100)).size:
        given.remarks.warn(
            f"In {given.source}, {pairs.size:,} pairs of zones overlap, first "
            f"{names[one[pairs[0]]]} and {names[other[pairs[0]]]}. What they share counts in both."
        )


def _points_in(shape: Any, size: int) -> Array:
    """About so many, on a square lattice."""
    shapely = library("shapely")
    if shape is None or not shape.area:
        return np.empty((0, 2))
    step, found = np.sqrt(shape.area / size), []
    for part in shapely.get_parts(shape):  # each by itself, as islands may lie far apart
        low, high = np.reshape(part.bounds, (2, 2))
        counts = np.ceil((high - low) / step).clip(1, 2000)
        axes = [
            at + step * (np.arange(n) - (n - 1) / 2)
            for at, n in zip((low + high) / 2, counts, strict=True)
        ]
        lattice = np.column_stack([each.ravel() for each in np.meshgrid(*axes)])
        found.append(lattice[shapely.intersects_xy(part, *lattice.T)])
    points = np.vstack(found)
    return points if len(points) else shapely.get_coordinates(shape.representative_point())


def _located(
    observations: Observations,
    table: Table,
    frame: pd.DataFrame,
    places: Array,
    shapes: Array | None,
    crs: Any,
) -> Table:
    """A table of zones, with their middles under the names of the data's coordinates."""
    roles = {
        role: name
        for role, name in observations.roles.named.items()
        if role in ("lon", "lat", "x", "y")
    }
    frame = frame.assign(
        **{
            str(name): own
            for name, own in zip(roles.values(), places.T, strict=True)
            if name not in frame
        }
    )
    geo = Geo(roles, observations.crs)
    if shapes is not None:
        frame["geometry"] = library("geopandas").array.from_shapely(shapes, crs=crs)
        geo = Geo(roles, crs, "geometry")
    return Table(frame, table.source, table.paths, table.remarks, geo=geo)


def _first_rows(cells: Cells) -> Array:
    """A row of each site."""
    return cells.rows[np.unique(cells.layout.site, return_index=True)[1]]


def _alike(table: Table, frame: pd.DataFrame, name: str, rows: Array, like: Array) -> bool:
    codes = replace(table, frame=frame).codes(name)[0]
    return bool(np.array_equal(codes[rows], codes[like]))


def _continuous(observations: Observations, places: Array) -> Array:
    if observations.roles.lon is None:
        return places
    return np.column_stack([unwrap(places[:, 0]), places[:, 1]])


def _incidence(rows: Array, columns: Array, *shape: int) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _read(members: csr_array, sites: Axis, observations: Observations) -> csr_array:
    size = len(observations.cells.layout.sites)
    seen = np.flatnonzero(sites.ids < size)
    return members @ _incidence(seen, sites.ids[seen], len(sites), size)
