"""Write a result as a map: on the grid, or with the shapes, that it came with."""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.io import verdicts
from fieldfdr.io.geo.crs import customary, is_rotated
from fieldfdr.io.geo.reference import Geo, lattice, library
from fieldfdr.io.geo.vectors import VECTOR_FORMATS, write_vectors
from fieldfdr.io.output.write import replacing
from fieldfdr.io.times.calendars import Calendar

TIFF_FORMATS = (".tif", ".tiff")
GRID_FORMATS = (".nc", ".zarr", *TIFF_FORMATS)
MAP_FORMATS = (*VECTOR_FORMATS, *GRID_FORMATS)
VARIABLE = "variable"
"""The column, and the dimension, that tells several variables apart."""
_PLACES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "x": {"standard_name": "projection_x_coordinate"},
    "y": {"standard_name": "projection_y_coordinate"},
}


@dataclass(frozen=True, eq=False)
class Whereabouts:
    """Where and when each row of a table is."""

    geo: Geo | None
    crs: Any
    names: Mapping[str, str]
    """The columns of the place, by role."""
    places: Array
    times: Array | None
    depths: Array | None = None
    depth: str | None = None
    """The name of their column."""
    calendar: Calendar = field(default_factory=Calendar)
    """That of the `times`."""
    variables: pd.Categorical | None = None
    """Each row's variable, if there are several."""
    units: Sequence[str] = ()
    """Each of those variables' unit, or a blank."""

    def plane(self, dims: Collection[str]) -> tuple[tuple[str, ...], Any]:
        """Those of a grid's dimensions that run east and north, if it has such, and their CRS."""
        geo, names = self.geo, tuple(self.names.values())
        if geo is not None and len(geo.plane) == 2 and set(geo.plane) <= set(dims):
            return geo.plane, geo.grid_crs or (self.crs if geo.plane == names else None)
        return (names if len(names) == 2 and set(names) <= set(dims) else ()), self.crs

    def described(self, name: str) -> Mapping[str, Any] | None:
        """The units and the long name of an input, which may have been renamed NAME_input."""
        known = self.geo.described if self.geo else {}
        return known.get(name, known.get(str(name).removesuffix("_input")))

    def check(self, frame: pd.DataFrame, path: Path) -> None:
        """Raise if the rows cannot be written in this format."""
        ending = path.suffix.lower()
        if ending in VECTOR_FORMATS and self.places.shape[1] < 2:
            raise InputError(
                f"{path} needs coordinates, and the data have none. Write CSV instead."
            )
        if ending in TIFF_FORMATS:
            pixels(self.grid(frame)[0], self, path)

    def grid(self, frame: pd.DataFrame) -> tuple[Any, dict[str, Array], Array]:
        """The grid's coordinates; and for the rows that lie on it, their indices and positions."""
        xarray, geo = library("xarray"), self.geo
        if geo is not None and geo.template is not None and all(dim in frame for dim in geo.axes):
            index = {dim: pd.Index(axis).get_indexer(frame[dim]) for dim, axis in geo.axes.items()}
            if all((each >= 0).all() for each in index.values()):
                template = geo.template.copy()
                return template, *self._extended(template, index)
        rows = np.flatnonzero(~np.isnan(self.places).any(axis=1))
        names = list(self.names.values())
        axes = [
            self._axis(name, column)
            for name, column in zip(names, self.places[rows].T, strict=True)
        ]
        if len(axes) != 2 or axes[0] is None or axes[1] is None:
            everything = np.arange(len(frame))
            return xarray.Dataset(coords={"row": everything}), {"row": everything}, everything
        template = xarray.Dataset(coords={names[1]: axes[1][0], names[0]: axes[0][0]})
        index = {name: np.full(len(frame), -1) for name in reversed(names)}
        index[names[0]][rows], index[names[1]][rows] = axes[0][1], axes[1][1]
        return template, *self._extended(template, index)

    def _axis(self, name: str, column: Array) -> tuple[Array, Array] | None:
        if self.geo is not None and name in self.geo.axes:
            axis = self.geo.axes[name]
            if np.all((index := pd.Index(axis.astype(float)).get_indexer(column)) >= 0):
                return axis, index
        return lattice(column)

    def _extended(self, template: Any, index: dict[str, Array]) -> tuple[dict[str, Array], Array]:
        """Add the dimensions of depth, time and variable that the rows have and the grid lacks."""
        rows = np.all([each >= 0 for each in index.values()], axis=0)
        timed = (
            self.geo is not None
            and "time" in self.geo.roles
            and index.keys() == self.geo.axes.keys()
        )
        layered = self.depth in template.coords and template[self.depth].ndim > 0
        for dim, along, held in (("depth", self.depths, layered), ("time", self.times, timed)):
            if along is not None and dim not in template.dims and not held:
                rows &= ~np.isnan(along)
                entries = np.unique(along[rows])
                template.coords[dim] = self.calendar.written(entries) if dim == "time" else entries
                index = {dim: np.searchsorted(entries, along)} | index
        if self.variables is not None:
            template.coords.update(variable_axis(list(self.variables.categories), self.units))
            index = {VARIABLE: self.variables.codes} | index
        return {dim: each[rows] for dim, each in index.items()}, np.flatnonzero(rows)


def variable_axis(names: Sequence[str], units: Sequence[str]) -> dict[str, Any]:
    """The coordinates of a grid's dimension of variables."""
    entries = {VARIABLE: names} | ({"unit": units} if any(units) else {})
    return {name: (VARIABLE, np.array(each, dtype=object)) for name, each in entries.items()}


def write_map(frame: pd.DataFrame, where: Whereabouts, path: Path) -> None:
    where.check(frame, path)
    if path.suffix.lower() in VECTOR_FORMATS:
        write_vectors(*with_shapes(frame, where), path)
        return
    data, index, added = as_dataset(frame, where)
    with replacing(path) as scratch:
        if path.suffix.lower() in TIFF_FORMATS:
            _write_tiff(data[added], index, where, scratch)
        else:
            write_dataset(located(data, where), scratch)


def with_shapes(frame: pd.DataFrame, where: Whereabouts) -> tuple[pd.DataFrame, Array, Any]:
    """The other columns, each row's own shape or else a point, and their CRS."""
    if where.geo and (name := where.geo.geometry) in frame:
        return pd.DataFrame(frame.drop(columns=name)), frame[name].to_numpy(), where.geo.crs
    if where.places.shape[1] < 2:
        raise InputError("Shapes need coordinates, and the data have none. Use the table instead.")
    points = library("shapely").points(where.places)
    points[np.isnan(where.places).any(axis=1)] = None
    return frame, points, where.crs


def as_dataset(frame: pd.DataFrame, where: Whereabouts) -> tuple[Any, dict[str, Array], list[str]]:
    """With each row's index along each dimension, and the names of the result's own columns."""
    library("rioxarray")
    geometry = where.geo.geometry if where.geo else None
    template, index, rows = where.grid(frame)
    data, shape = template.copy(), [template.sizes[dim] for dim in index]
    first = frame.columns.get_loc("estimate" if "estimate_sd" in frame else "null_prob")
    added = list(frame.columns[first:])
    untested = frame["null_prob"].isna().to_numpy()
    for name in frame.columns.difference([*template.variables, *index, geometry], sort=False):
        column, label = frame[name], re.sub(r"^\W|/", "_", str(name).strip())
        about = None if name in added else where.described(name)
        if name in verdicts.COLUMNS and name in added:
            column, about = column.map(verdicts.CODES).astype(float), verdicts.attributes(float)
        long_ids = column.dtype.kind in "iu" and (column.abs() > 2**53).any()  # floats round them
        if list(index) == ["row"] and (long_ids or column.dtype.kind not in "fiub"):
            dated = column.to_numpy().dtype.kind == "M"
            data[label] = "row", column.to_numpy() if dated else column.astype(str).to_numpy(object)
        elif column.dtype.kind in "fiub":
            numbers = column.to_numpy(dtype=float, na_value=np.nan)
            cube = np.full(shape, np.nan)
            if name in added and column.dtype.kind != "f":  # a table has false or 0 there
                numbers = np.where(untested, np.nan, numbers)
            cube[tuple(index.values())] = numbers[rows]
            data[label] = list(index), cube, about
    return data, index, added


def located(data: Any, where: Whereabouts) -> Any:
    """With its CRS, as GDAL and xarray look for it."""
    plane, crs = where.plane(data.dims)
    if crs is not None:
        data = _with_crs(data, plane, crs) if plane else _with_places(data, where)
    for variable in data.variables.values():
        variable.encoding.pop("bounds", None)  # they are not carried along
        if "grid_mapping" in variable.encoding:  # or plain xarray misses the CRS
            variable.attrs["grid_mapping"] = variable.encoding.pop("grid_mapping")
    return data


def write_dataset(data: Any, path: Path, **options: Any) -> None:
    if path.suffix.lower() == ".nc":
        data.to_netcdf(path)
        return
    for variable in data.variables.values():  # the rest is how the input was chunked and packed
        variable.encoding = {
            k: at for k, at in variable.encoding.items() if k in ("units", "calendar")
        }
    with warnings.catch_warnings(action="ignore"):  # of what other Zarr libraries may not read
        data.to_zarr(path, **options)


def _with_crs(data: Any, plane: tuple[str, ...], crs: Any) -> Any:
    """GDAL takes the last two dimensions for north and east, and knows them by their attributes."""
    data = data.transpose(..., *plane[::-1]).rio.set_spatial_dims(*plane)
    data.rio.write_crs(crs, inplace=True)
    for variable in data.coords.values():
        variable.attrs.pop("GeoTransform", None)  # stale if part of the grid was picked
    crs = library("pyproj").CRS(crs)
    axes = {axis["axis"]: axis for axis in crs.cs_to_cf() if "axis" in axis}
    for dim, axis in zip(plane, "XY", strict=True):
        data[dim].attrs = axes.get(axis, {}) | data[dim].attrs | {"axis": axis}
    return data


def _with_places(data: Any, where: Whereabouts) -> Any:
    """Points, or a grid that only its longitudes and latitudes place."""
    names = {role: name for role, name in where.names.items() if name in data.variables}
    data = data.set_coords(list(names.values()))
    for role, name in names.items():
        data[name].attrs = _PLACES[role] | data[name].attrs
    return data.rio.write_crs(where.crs)


def pixels(template: Any, where: Whereabouts, path: Path) -> dict[str, tuple[Array, Array]]:
    """For the dimensions that run east and north, even steps and where each entry is among them."""
    plane, crs = where.plane(template.dims)
    if "xc" in template.coords or is_rotated(crs):
        raise InputError(
            f"{path} cannot be written for a rotated grid. Write NetCDF (.nc) instead."
        )
    axes = [template[dim].to_numpy().astype(float) for dim in plane]
    steps = [lattice(axis) for axis in axes]
    if steps and steps[0] is None and "lon" in where.names:  # it may cross 0° or 180°
        steps[0] = lattice((axes[0] + 180) % 360 - 180) or lattice(axes[0] % 360)
    if not steps or None in steps:
        raise InputError(
            f"{path} needs a regular grid, and these places are not on one. Test a grid with "
            "--grid, or write a GeoPackage (.gpkg)."
        )
    return {dim: each for dim, each in zip(plane, steps, strict=True) if each}


def _write_tiff(data: Any, index: Mapping[str, Array], where: Whereabouts, path: Path) -> None:
    """A band for each column and time, north up, and blank where the grid has a gap."""
    (east, (x, column)), (north, (y, row)) = pixels(data, where, path).items()
    crs, factor = customary(where.plane(data.dims)[1])
    others = [dim for dim in index if dim not in (east, north)]
    bands, labels = [], []
    for name, variable in data.data_vars.items():
        for position in np.ndindex(*(data.sizes[dim] for dim in others)):
            index_of_band = dict(zip(others, position, strict=True))
            bands.append(variable.isel(index_of_band).transpose(north, east).to_numpy())
            varying = [
                str(data[dim].to_index()[at])
                for dim, at in index_of_band.items()
                if data.sizes[dim] > 1
            ]
            labels.append(" ".join([name, *varying]).removesuffix(" 00:00:00"))
    cube = np.full((len(bands), len(y), len(x)), np.nan)
    cube[:, row[:, None], column] = bands
    raster = library("xarray").DataArray(
        cube[:, ::-1],
        {"y": factor * y[::-1], "x": factor * x},
        ("band", "y", "x"),
        attrs={"long_name": tuple(labels)},
    )
    if crs is not None:
        raster = raster.rio.write_crs(crs)
    raster.rio.write_nodata(np.nan).rio.to_raster(path, driver="GTiff", compress="deflate")
