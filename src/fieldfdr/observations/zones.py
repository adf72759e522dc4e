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
from fieldfdr.data.places import distinct, embed, unwrap
from fieldfdr.data.regions import polygons_of
from fieldfdr.errors import InputError, listing
from fieldfdr.io.geo.reference import Geo, library
from fieldfdr.io.names import words
from fieldfdr.io.table import Table, with_index
from fieldfdr.observations import areas, grids, weight_column
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.polygons import Polygons, points_in, read_polygons
from fieldfdr.observations.weight_column import Weights
from fieldfdr.plan import points_in_a_zone

ROUGH_OVERLAP = 0.01
"""Zones that share less than this part of the smaller one were only digitised roughly."""
PARTLY_COVERED = 0.5
"""A zone whose cells have less than this share of its area is named in a note."""


@dataclass(frozen=True, eq=False)
class Units:
    table: Table
    """It has a row for each place or zone, as `places` and `depths` have."""
    places: Array
    sites: Axis
    members: csr_array
    """Each one's weight on each of `sites`."""
    readings: csr_array
    """Each one's weight on each of the sites with readings."""
    depths: Array | None = None
    zoned: bool = True
    """False if each is one place."""
    unit: str | None = None
    """The unit of `members`, if they are the areas of a grid's cells."""
    weights: Weights | None = None
    """Each cell's `weight`, if one is given. It then takes the place of the sizes in `members`."""
    zone_weights: Weights | None = None
    """Each zone's `weight`, if that is a column of the polygons. It serves only the extent."""


def each_place(observations: Observations, cells: Cells) -> Units:
    """A unit for each site. Its table keeps the columns that do not change with time."""
    layout, table, roles = cells.layout, cells.table, observations.roles
    first = cells.site_rows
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
    site_table = table.derive(frame.iloc[first][kept].reset_index(drop=True), first)
    if (geo := table.geo) is not None:
        gone = [dim for dim in geo.axes if dim not in kept]
        template = None if geo.template is None else geo.template.drop_dims(gone, errors="ignore")
        axes = {dim: each for dim, each in geo.axes.items() if dim in kept}
        names = {role: name for role, name in geo.roles.items() if role != "time"}
        site_table = replace(
            site_table, geo=replace(geo, roles=names, axes=axes, template=template, calendar=None)
        )
    members = _incidence(np.arange(len(first)), np.arange(len(first)), len(first), len(first))
    depths = None if cells.depths is None else cells.depths[first]
    read = _read(members, layout.sites, observations)
    return Units(site_table, cells.places[first], layout.sites, members, read, depths, zoned=False)


def in_zones(
    observations: Observations, cells: Cells, zones: Any, steps: int, weight: str | None = None
) -> Units:
    """`zones` is a column, or polygons. The `weight` is read here only if it is the polygons'."""
    named = isinstance(zones, str) and not os.path.isfile(zones)
    if named and (cells.table.find(zones) or not os.path.splitext(zones)[1]):
        return _by_column(observations, cells, cells.table.column(zones, "zones"), weight)
    if len(observations.roles.place) != 2:
        raise InputError("Polygons need readings with two coordinates. Give --zones a column.")
    polygons = read_polygons(observations, zones, "zones")
    if weight is None or cells.table.find(weight) or not polygons.table.find(weight):
        return _by_polygon(observations, cells, polygons, steps, weight)
    cells.table.remarks.note("The weight is of whole zones, so it serves only the extent.")
    units = _by_polygon(observations, cells, polygons, steps, None)
    tested = units.members.sum(axis=1) > 0
    return replace(units, zone_weights=weight_column.of_rows(polygons.table, weight, tested))


def _by_column(observations: Observations, cells: Cells, column: str, weight: str | None) -> Units:
    table, layout = cells.table, cells.layout
    zone, names = pd.factorize(table.frame[column].replace("", None), sort=True)
    pieces, piece = areas.pieces(observations, cells)
    rows, of_piece = np.flatnonzero((piece >= 0) & (zone >= 0)), np.full(len(pieces), -1)
    of_piece[piece[rows]] = zone[rows]
    table.refuse(
        column,
        (piece >= 0) & (zone >= 0) & (zone != of_piece[piece]),
        "unlike another row of the same place",
        "A place is in one zone at all times: correct it, or give --zones polygons.",
    )
    if not (inside := np.flatnonzero(of_piece >= 0)).size:
        raise InputError(f"Column {column!r} is blank in every row, so it makes no zones.")
    if (outside := pieces[of_piece < 0]).size:
        table.remarks.warn(
            f"Column {column!r} is blank at {outside.size:,} of the places, [|first ]in "
            f"{table.where(outside.min())}. [It is|They are] in no zone.",
            outside.size,
        )
    if cells is observations.cells:
        _note_unread_places(cells, table.frame[column].notna().to_numpy())
    used, zone = np.unique(of_piece[inside], return_inverse=True)
    held = _incidence(zone, inside, len(used), len(pieces))
    places = _middles(held, cells.places[pieces], observations.roles.lon is not None)
    frame, shapes = pd.DataFrame({"zone": names[used]}), polygons_of(table)
    if shapes is not None:
        union, zoned_shapes = library("shapely").union_all, shapes[pieces[inside]]
        shapes = np.array([union(zoned_shapes[zone == each]) for each in range(len(used))])
    crs = table.geo.crs if table.geo else None
    zoned = _located(observations, table, frame, places, shapes, crs)
    members, unit = _by_area(observations, cells, pieces, held, weight)
    read = _read(members, layout.sites, observations)
    return Units(zoned, places, layout.sites, members, read, unit=unit)


def _note_unread_places(cells: Cells, zoned: Array) -> None:
    """Say so if some of the rows that have a zone are at places that were never read."""
    if not cells.places.shape[1] or not (blank := zoned & (cells.cell < 0)).any():
        return
    located = cells.places[blank & ~np.isnan(cells.places).any(axis=1)]
    read = cells.places[cells.site_rows]
    if unread := len(distinct(np.vstack([read, located]))[0]) - len(distinct(read)[0]):
        cells.table.remarks.note(
            f"{unread:,} of the places [has|have] no reading, and [is|are] left out of "
            "[its zone|their zones]. To count [it, with its|them, with their] values predicted, "
            "give --test-missing.",
            unread,
        )


def _by_area(
    observations: Observations, cells: Cells, pieces: Array, held: csr_array, weight: str | None
) -> tuple[csr_array, str | None]:
    """Each zone's weight on each site, from the pieces of ground that it holds; and its unit."""
    table = cells.table
    found = None if weight else areas.of_grid_rows(observations, cells, pieces)
    sizes = np.ones(len(pieces)) if found is None else found.sizes
    if weight is not None:
        table.remarks.note(f"In a zone, the places count by {weight!r}.")
    elif observations.likelihood.name != "poisson":
        how = "places count equally" if found is None else f"cells count by {found.basis}"
        table.remarks.note(f"In a zone, the {how}.")
    if (bare := pieces[(sizes == 0) & (held.sum(axis=0) > 0)]).size:
        table.remarks.warn(
            f"{bare.size:,} of the cells [has|have] no area, [|first ]{table.where(bare.min())}, "
            "so [it counts|they count] for nothing in [its zone|their zones].",
            bare.size,
        )
    site, shape = cells.layout.site[cells.cell[pieces]], (len(pieces), len(cells.layout.sites))
    members = held @ csr_array((sizes, (np.arange(len(pieces)), site)), shape=shape)
    return members, None if found is None else found.unit


def _by_polygon(
    observations: Observations, cells: Cells, polygons: Polygons, steps: int, weight: str | None
) -> Units:
    shapely, observed, remarks = library("shapely"), observations.cells, cells.table.remarks
    given, shapes, spherical = polygons.table, polygons.shapes, observations.roles.lon is not None
    frame = with_index(given.frame).drop(columns=given.geo and given.geo.geometry)
    frame = frame.reset_index(drop=True)
    if "zone" not in frame:
        frame.insert(0, "zone", _names(frame))
    names, readings, unit = frame["zone"].to_numpy(), None, None
    _warn_of_overlaps(polygons.exact, names, given)

    # A zone is filled with new points unless its own places must serve: rasters and regions are
    # whole areas already, and a new point would have no depth, weight or exposure.
    geo, sites = cells.table.geo, cells.layout.sites
    as_given = (geo is not None and geo.axes) or sites.graph or observations.roles.depth or weight
    if cells is not observed or as_given or observations.likelihood.name == "poisson":
        remarks.note(f"A zone's mean is over the places of {cells.table.source} that lie in it.")
        pieces = areas.pieces(observations, cells)[0]
        held = polygons.holding(cells.places[pieces])
        members, unit = _by_area(observations, cells, pieces, held, weight)
        readings = members if cells is observed else None
        if unit == areas.KM2:
            covered = members.sum(axis=1)
            _note_partly_covered(covered, areas.of_polygons(shapes, observations.crs), names, cells)
    else:
        size = points_in_a_zone(len(shapes), steps)
        parts, weights = zip(*(points_in(each, size, spherical) for each in shapes), strict=True)
        points, zone = np.vstack(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))
        sizes = np.concatenate(weights) * areas.areal_scale(points, observations.crs)
        members = csr_array((sizes, (zone, np.arange(len(zone)))), shape=(len(shapes), len(zone)))
        sites = Axis(embed(points, spherical), len(sites) + np.arange(len(zone)))
        remarks.note(f"A zone's area is represented by about {size} evenly spaced points.")
    if (empty := members.sum(axis=1) == 0).any():
        problem = f"No place of {cells.table.source} lies in zone {listing(names[empty])}"
        if empty.all():
            raise InputError(f"{problem}. Check their CRS, or test a finer --grid.")
        remarks.warn(f"{problem}, so [that is|those are] not tested.", empty.sum())
    nearest, reach = grids.nearest_reading(observations, sites.horizontal)
    if (far := ~empty & (members @ (nearest <= reach) == 0)).any():
        remarks.warn(
            f"No reading is near zone {listing(names[far])}. [Its answer is|Their answers are] "
            "little more than the model's overall mean and spread.",
            far.sum(),
        )
    places = np.full((len(shapes), 2), np.nan)
    centres, index = shapely.get_coordinates(shapely.centroid(shapes), return_index=True)
    places[index] = centres
    zoned = _located(observations, given, frame, places, shapes, observations.crs)
    zoned = replace(zoned, paths=(*given.paths, *cells.table.paths))
    if readings is None:
        readings = polygons.holding(observed.places[observed.site_rows])
    return Units(zoned, places, sites, members, readings, unit=unit)


def _note_partly_covered(covered: Array, whole: areas.Areas, names: Array, cells: Cells) -> None:
    partly = np.flatnonzero((covered > 0) & (covered < PARTLY_COVERED * whole.sizes))
    if partly.size and whole.unit == areas.KM2:
        least = (covered[partly] / whole.sizes[partly]).min()
        cells.table.remarks.note(
            f"The cells cover only part of zone {listing(names[partly])}, as little as "
            f"{100 * least:.2g}%. [Its|Each] answer is about that part.",
            partly.size,
        )


def _names(frame: pd.DataFrame) -> Any:
    """The column that names the polygons best, or else their numbers."""
    unique = [
        name
        for name in frame
        if frame[name].dtype.kind != "f" and frame[name].astype(str).is_unique
    ]
    ranked = sorted(unique, key=lambda name: "name" not in words(name))
    return frame[ranked[0]] if ranked else np.arange(1, len(frame) + 1)


def _warn_of_overlaps(shapes: Array, names: Array, given: Table) -> None:
    shapely = library("shapely")
    pairs = shapely.STRtree(shapes).query(shapes, "intersects")
    one, other = pairs[:, pairs[0] < pairs[1]]
    shared = shapely.area(shapely.intersection(shapes[one], shapes[other]))
    smaller = np.minimum(shapely.area(shapes[one]), shapely.area(shapes[other]))
    if (pairs := np.flatnonzero(shared > ROUGH_OVERLAP * smaller)).size:
        given.remarks.warn(
            f"In {given.source}, {pairs.size:,} "
            f"[pair of zones overlaps:|pairs of zones overlap, first] {names[one[pairs[0]]]} and "
            f"{names[other[pairs[0]]]}. What they share counts in both.",
            pairs.size,
        )


def _located(
    observations: Observations,
    table: Table,
    frame: pd.DataFrame,
    places: Array,
    shapes: Array | None,
    crs: Any,
) -> Table:
    """A table of zones, with their middles under the names of the data's coordinates."""
    roles = observations.roles.coordinates
    middles = zip(roles.values(), places.T, strict=True)
    frame = frame.assign(**{str(name): at for name, at in middles if name not in frame})
    geo = Geo(roles, observations.crs)
    if shapes is not None:
        frame["geometry"] = library("geopandas").array.from_shapely(shapes, crs=crs)
        geo = Geo(roles, crs, "geometry")
    return Table(frame, table.source, table.paths, table.remarks, geo=geo)


def _alike(table: Table, frame: pd.DataFrame, name: str, rows: Array, like: Array) -> bool:
    codes = replace(table, frame=frame).codes(name)[0]
    return bool(np.array_equal(codes[rows], codes[like]))


def _middles(held: csr_array, places: Array, spherical: bool) -> Array:
    """The mean of each zone's places, with longitudes counted so as to keep its own together."""

    def mean(values: Array) -> Array:
        return held @ values / held.sum(axis=1)[:, None]

    if not spherical:
        return mean(places)
    lon = places[:, 0]
    ways = np.column_stack([unwrap(lon), (lon + 180) % 360 - 180, lon % 360])
    middles = mean(ways)
    variances = (mean(ways**2) - middles**2).round(3)  # Of ways that tie, the first is kept.
    return np.column_stack([np.choose(variances.argmin(axis=1), middles.T), mean(places)[:, 1]])


def _incidence(rows: Array, columns: Array, *shape: int) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _read(members: csr_array, sites: Axis, observations: Observations) -> csr_array:
    size = len(observations.cells.layout.sites)
    seen = np.flatnonzero(sites.ids < size)
    return members @ _incidence(seen, sites.ids[seen], len(sites), size)
