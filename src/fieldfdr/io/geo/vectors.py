"""Points and polygons: GeoJSON, GeoPackage, shapefiles and GeoDataFrames."""

import logging
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, listing, suggestion
from fieldfdr.io.geo.reference import WGS84, Geo, library
from fieldfdr.io.output.write import replacing
from fieldfdr.io.table import Table

VECTOR_FORMATS = (".geojson", ".gpkg", ".shp")
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")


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
            return geopandas.read_file(path, layer=layer or next(iter(layers), None))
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


def with_geometry(table: Table) -> Table:
    """The table with a place for each shape: a point's own, or a polygon's centroid."""
    shapely, frame = library("shapely"), table.frame
    name, crs = frame.geometry.name, frame.crs
    shapes = frame.geometry.to_numpy()
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    invalid = np.flatnonzero(present & ~shapely.is_valid(shapes))
    if invalid.size:
        raise InputError(
            f"The geometry in {table.where(invalid[0])} of {table.source} is invalid "
            f"({shapely.is_valid_reason(shapes[invalid[0]])}); {invalid.size:,} in all. Repair it, "
            "with GeoPandas' make_valid() or Fix Geometries in QGIS."
        )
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
    # GIS formats ignore case, and keep some names for themselves.
    taken, names = {"fid", "geom", "geometry"}, []
    for name in reversed(columns.columns):
        while name.casefold() in taken:
            name += "_input"
        taken.add(name.casefold())
        names.append(name)
    data = geopandas.GeoDataFrame(
        columns.set_axis(names[::-1], axis=1), geometry=geopandas.GeoSeries(shapes), crs=crs
    )
    if path.suffix.lower() == ".geojson" and data.crs is not None and data.crs.to_epsg() is None:
        data = data.to_crs(WGS84)  # it can name only a CRS that has a code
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
            data.to_file(Path(folder) / path.name, index=False)
        except RuntimeError as error:
            raise InputError(f"Cannot write {path}: {error}. Try another format.") from None
        (Path(folder) / path.name).replace(scratch)
        for ending in SIDECARS if path.suffix.lower() == ".shp" else ():
            if (made := (Path(folder) / path.name).with_suffix(ending)).exists():
                made.replace(path.with_suffix(ending))
            else:
                path.with_suffix(ending).unlink(missing_ok=True)
