"""Points and polygons: GeoJSON, GeoPackage, shapefiles and GeoDataFrames."""

import logging
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, listing, suggestion
from fieldfdr.io.geo import globe
from fieldfdr.io.geo.crs import customary, is_rotated
from fieldfdr.io.geo.reference import WGS84, Geo, library
from fieldfdr.io.geo.sources import is_grid
from fieldfdr.io.output.write import replacing, with_sidecars
from fieldfdr.io.table import Table

VECTOR_FORMATS = (".geojson", ".gpkg", ".shp")
READ_FORMATS = (*VECTOR_FORMATS, ".json", ".fgb", ".gml", ".kml")


def has_features(path: Path) -> bool:
    """A GeoPackage may hold a raster instead."""
    if path.suffix.lower() != ".gpkg":
        return True
    try:
        return len(library("pyogrio").list_layers(path)) > 0
    except RuntimeError:
        return not is_grid(path, b"")


def _with_ids(frame: Any, path: Path, key: str) -> Any:
    """GDAL keeps a primary key, and GeoJSON's ids if they are numbers, apart from the columns."""
    if path.suffix.lower() in (".geojson", ".json") and "id" not in frame:
        with path.open("rb") as stream:
            key = "id" if re.search(rb'"id"\s*:\s*-?\d', stream.read(1 << 24)) else ""
    if key and key not in frame:
        frame.insert(0, key, frame.index)
    return frame.reset_index(drop=True)


def read_vectors(path: Path, layer: str | int | None) -> Any:
    geopandas, pyogrio = library("geopandas"), library("pyogrio")
    try:
        layers = [name for name, kind in pyogrio.list_layers(path) if kind]
        if layer is None and len(layers) > 1:
            raise InputError(
                f"{path.name} has several layers: {listing(layers)}. Choose one with --sheet."
            )
        if layer is not None and layer not in layers:
            raise InputError(
                f"{path.name} has no layer {layer!r}. {suggestion(str(layer), layers)}"
            )
        with warnings.catch_warnings(action="ignore"):
            layer = layer or next(iter(layers), None)
            frame = geopandas.read_file(path, layer=layer, fid_as_index=True)
            return _with_ids(frame, path, pyogrio.read_info(path, layer=layer)["fid_column"])
    except (RuntimeError, library("shapely").errors.ShapelyError) as error:
        raise InputError(
            f"Cannot read {path.name}: {error} Check that it is whole, with any side files."
        ) from None


def _joined_up(table: Table, shapes: Array) -> Array:
    shapes, changed, in_doubt = globe.joined_up(shapes)
    if (sure := np.flatnonzero(changed & ~in_doubt)).size:
        table.remarks.note(
            f"{sure.size:,} of the shapes [jumps|jump] by over 180° of longitude, [|first ]in "
            f"{table.where(sure[0])}. Such an edge was taken the short way round the globe.",
            sure.size,
        )
    if (rows := np.flatnonzero(in_doubt)).size:
        taken = "the short way round the globe" if changed[rows[0]] else "as it is written"
        table.remarks.warn(
            f"{rows.size:,} of the shapes in {table.source} [has|have] an edge that could go "
            f"either way round the globe. [That one|The first], in {table.where(rows[0])}, was "
            f"taken {taken}. To settle it, add vertices so that no edge spans over 90° of "
            "longitude.",
            rows.size,
        )
    return shapes


def with_geometry(table: Table) -> Table:
    """The table with a place for each shape: a point's own, or a polygon's centroid."""
    shapely, frame = library("shapely"), table.frame
    name, crs = frame.geometry.name, frame.crs
    shapes = given = frame.geometry.to_numpy()
    west, south, east, north = shapely.total_bounds(shapes)
    in_degrees = bool(max(-west, east) <= 360 and max(-south, north) <= 90.001)
    spherical = in_degrees if crs is None else crs.is_geographic
    # This comes before any repair, as a sound ring on the globe may be none on the plane.
    if on_globe := spherical and in_degrees and not table.dialect.planar:
        shapes = _joined_up(table, shapes)
    invalid = np.flatnonzero(shapely.is_geometry(shapes) & ~shapely.is_valid(shapes))
    if invalid.size:
        table.remarks.note(
            f"{invalid.size:,} of the shapes [was|were] invalid and [was|were] repaired, "
            f"[|first ]in {table.where(invalid[0])} "
            f"({shapely.is_valid_reason(shapes[invalid[0]])}).",
            invalid.size,
        )
        shapes = shapes.copy()
        shapes[invalid] = [globe.repaired(shape) for shape in shapes[invalid]]
    if shapes is not given:
        frame = frame.assign(**{name: library("geopandas").GeoSeries(shapes, frame.index, crs)})
    shapes = np.where(shapely.is_empty(shapes), np.array(None), shapes)
    centres = shapely.centroid(globe.in_one_piece(shapes) if on_globe else shapes)
    east, north = shapely.get_x(centres), shapely.get_y(centres)
    if crs is None:
        taken = "longitude and latitude" if spherical else "planar"
        table.remarks.warn(f"{table.source} has no CRS, so its coordinates were taken as {taken}.")
    elif spherical and not in_degrees:
        if crs.to_epsg() != 4326:
            raise InputError(
                f"The CRS of {table.source} is in degrees, but its coordinates are not. Set "
                "the right CRS."
            )
        # GeoJSON has no way to say that its CRS is unknown.
        table.remarks.warn(
            f"The CRS of {table.source} says degrees, but its coordinates are not; they were "
            "taken as planar."
        )
        crs, spherical = None, False
    roles = {role: f"geometry_{role}" for role in (("lon", "lat") if spherical else ("x", "y"))}
    frame = frame.assign(**dict(zip(roles.values(), (east, north), strict=True)))
    return replace(table, frame=frame, geo=Geo(roles, crs, name))


def write_vectors(frame: pd.DataFrame, shapes: Any, crs: Any, path: Path) -> None:
    geopandas = library("geopandas")
    columns = pd.DataFrame(frame).reset_index(drop=True).rename(columns=str)
    ending, options = path.suffix.lower(), {}
    # GIS formats ignore case, and keep some names for themselves. A key stays one where it can.
    taken, names = {"fid", "geom", "geometry"}, []
    key = {".gpkg": "fid", ".geojson": "id"}.get(ending)
    if (
        key in columns
        and columns[key].dtype.kind == "i"
        and columns[key].is_unique
        and columns[key].min() >= 0
    ):
        taken -= {key}
        options = {"ID_FIELD": "id"} if key == "id" else {}
    for name in reversed(columns.columns):
        while name.casefold() in taken:
            name += "_input"
        taken.add(name.casefold())
        names.append(name)
    data = geopandas.GeoDataFrame(
        columns.set_axis(names[::-1], axis=1), geometry=geopandas.GeoSeries(shapes), crs=crs
    )
    usual, factor = customary(data.crs)
    if is_rotated(data.crs) or (ending == ".geojson" and data.crs and data.crs.to_epsg() is None):
        data = data.to_crs(WGS84)  # GeoJSON can name only a CRS that has a code
    elif factor != 1:
        data = data.to_crs(usual)
    if ending == ".geojson" and data.crs is not None and data.crs.is_geographic:
        # RFC 7946 has longitudes from -180 to 180, and shapes cut where they cross that line.
        data = data.set_geometry(globe.cut_at_180(data.geometry.to_numpy()), crs=data.crs)
    elif ending == ".geojson":
        logging.getLogger("fieldfdr").warning(
            "Warning: %s keeps the data's own coordinates. Web maps need WGS 84.", path.name
        )
    if ending == ".shp":
        logging.getLogger("fieldfdr").warning(
            "Warning: a shapefile cuts column names to 10 letters; a GeoPackage keeps them."
        )
    # Written in a folder of its own, since a shapefile is several files named for the layer.
    with (
        replacing(path) as scratch,
        tempfile.TemporaryDirectory(dir=scratch.parent, prefix=".") as folder,
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            data.to_file(Path(folder) / path.name, index=False, **options)
        except RuntimeError as error:
            raise InputError(f"Cannot write {path}: {error}. Try another format.") from None
        (Path(folder) / path.name).replace(scratch)
        for sidecar in with_sidecars(path)[1:]:
            if (made := Path(folder) / sidecar.name).exists():
                made.replace(sidecar)
            else:
                sidecar.unlink(missing_ok=True)
