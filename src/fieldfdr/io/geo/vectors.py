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


def in_one_piece(shapes: Array) -> Array:
    """Shapes that were cut at 180° joined up again, on longitudes from 0 to 360."""
    shapely = library("shapely")
    around = shapely.transform(shapes, lambda points: points + [360, 0] * (points[:, :1] < 0))
    own, other = (np.ptp(shapely.bounds(each)[:, ::2], axis=1) for each in (shapes, around))
    return np.where((own > 180) & (other < 180), around, shapes)


def _repaired(shape: Any) -> Any:
    """Without the stray lines and points that a repair can leave beside a polygon."""
    shapely = library("shapely")
    parts = shapely.get_parts(shapely.make_valid(shape))
    return shapely.union_all(parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shape)])


def _within_180(shapes: Array) -> Array:
    """RFC 7946 has longitudes from -180 to 180, and shapes cut where they cross that line."""
    shapely, shapes = library("shapely"), shapes.copy()
    west, _, east, _ = shapely.bounds(shapes).T
    for row in np.flatnonzero((east > 180) | (west < -180)):
        moved = [
            shapely.transform(shapes[row], lambda at, turn=turn: np.add(at, (turn, 0)))
            for turn in (-360, 0, 360)
        ]
        parts = shapely.intersection(moved, shapely.box(-180, -91, 180, 91))
        whole = shapely.get_dimensions(parts) == shapely.get_dimensions(shapes[row])
        shapes[row] = shapely.union_all(parts[whole])
    return shapes


def with_geometry(table: Table) -> Table:
    """The table with a place for each shape: a point's own, or a polygon's centroid."""
    shapely, frame = library("shapely"), table.frame
    name, crs = frame.geometry.name, frame.crs
    shapes = frame.geometry.to_numpy()
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    invalid = np.flatnonzero(present & ~shapely.is_valid(shapes))
    if invalid.size:
        table.remarks.note(
            f"{invalid.size:,} of the shapes were invalid and were repaired, first in "
            f"{table.where(invalid[0])} ({shapely.is_valid_reason(shapes[invalid[0]])})."
        )
        shapes = shapes.copy()
        shapes[invalid] = [_repaired(shape) for shape in shapes[invalid]]
        present &= ~shapely.is_empty(shapes)
        frame = frame.assign(**{name: library("geopandas").GeoSeries(shapes, frame.index, crs)})
    west, south, east, north = shapely.total_bounds(shapes)
    in_degrees = bool(max(-west, east) <= 360 and max(-south, north) <= 90.001)
    spherical = in_degrees if crs is None else crs.is_geographic
    shapes = np.where(present, shapes, np.array(None))
    centres = shapely.centroid(in_one_piece(shapes) if spherical and in_degrees else shapes)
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
        data = data.set_geometry(_within_180(data.geometry.to_numpy()), crs=data.crs)
    elif ending == ".geojson":
        logging.getLogger("fieldfdr").warning(
            "Warning: %s keeps the data's own coordinates. Web maps need WGS 84.", path.name
        )
    if path.suffix.lower() == ".shp":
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
