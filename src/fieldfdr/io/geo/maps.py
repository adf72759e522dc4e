"""Write a result as a map: on the grid, or with the shapes, that it came with."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.io.geo.reference import Geo, lattice, library
from fieldfdr.io.geo.vectors import VECTOR_FORMATS, write_vectors
from fieldfdr.io.output.write import replacing

GRID_FORMATS = (".nc", ".tif", ".tiff")
MAP_FORMATS = (*VECTOR_FORMATS, *GRID_FORMATS)


@dataclass(frozen=True, eq=False)
class Whereabouts:
    """Where and when each row of a table is."""

    geo: Geo | None
    crs: Any
    names: Mapping[str, str]
    """The columns of the place, by role."""
    places: Array
    times: Array | None

    @property
    def grid_crs(self) -> Any:
        """A grid that was read keeps its own CRS, whatever the places were converted to."""
        own = self.geo.crs if self.geo is not None and self.geo.template is not None else None
        return own or self.crs

    def check(self, frame: pd.DataFrame, path: Path) -> None:
        """Raise if the rows cannot be written in this format."""
        ending = path.suffix.lower()
        if ending in VECTOR_FORMATS and self.places.shape[1] < 2:
            raise InputError(
                f"{path} needs coordinates, and the data have none. Write CSV instead."
            )
        if ending in GRID_FORMATS[1:]:
            _plane(*self.grid(frame)[:2], self.names, path)

    def grid(self, frame: pd.DataFrame) -> tuple[Any, dict[str, Array], Array]:
        """The grid's coordinates; and for the rows that lie on it, their indices and positions."""
        xarray, geo = library("xarray"), self.geo
        if geo is not None and geo.template is not None and all(dim in frame for dim in geo.axes):
            index = {dim: pd.Index(axis).get_indexer(frame[dim]) for dim, axis in geo.axes.items()}
            if all((each >= 0).all() for each in index.values()):
                template = geo.template.copy()
                return template, *self._with_time(template, index)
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
        return template, *self._with_time(template, index)

    def _axis(self, name: str, column: Array) -> tuple[Array, Array] | None:
        if self.geo is not None and name in self.geo.axes:
            axis = self.geo.axes[name]
            if np.all((index := pd.Index(axis.astype(float)).get_indexer(column)) >= 0):
                return axis, index
        return lattice(column)

    def _with_time(self, template: Any, index: dict[str, Array]) -> tuple[dict[str, Array], Array]:
        """Add a dimension of time, if the rows have times and the grid has none."""
        rows = np.all([each >= 0 for each in index.values()], axis=0)
        timed = (
            self.geo is not None
            and "time" in self.geo.roles
            and index.keys() == self.geo.axes.keys()
        )
        if self.times is not None and "time" not in template.dims and not timed:
            rows &= ~np.isnan(self.times)
            template.coords["time"] = moments = np.unique(self.times[rows])
            index = {"time": np.searchsorted(moments, self.times)} | index
        return {dim: each[rows] for dim, each in index.items()}, np.flatnonzero(rows)


def write_map(frame: pd.DataFrame, where: Whereabouts, path: Path) -> None:
    where.check(frame, path)
    geometry = where.geo.geometry if where.geo else None
    if path.suffix.lower() in VECTOR_FORMATS:
        if geometry is not None and geometry in frame:
            write_vectors(
                frame.drop(columns=geometry),
                frame[geometry].to_numpy(),
                where.geo and where.geo.crs,
                path,
            )
        else:
            points = library("shapely").points(where.places)
            write_vectors(
                frame, np.where(np.isnan(where.places).any(axis=1), None, points), where.crs, path
            )
        return

    library("rioxarray")
    template, index, rows = where.grid(frame)
    data, shape = template.copy(), [template.sizes[dim] for dim in index]
    added = list(
        frame.columns[
            frame.columns.get_loc("estimate" if "estimate_sd" in frame else "null_prob") :
        ]
    )
    untested = frame["null_prob"].isna().to_numpy()
    for name in frame.columns.difference([*template.variables, geometry], sort=False):
        column, label = frame[name], re.sub(r"^\W|/", "_", str(name).strip())
        if "row" in index and column.dtype.kind not in "fiub":
            data[label] = (
                "row",
                column.to_numpy()
                if column.to_numpy().dtype.kind == "M"
                else column.astype(str).to_numpy(dtype=object),
            )
        elif column.dtype.kind in "fiub":
            numbers = column.to_numpy(dtype=float, na_value=np.nan)
            cube = np.full(shape, np.nan)
            cube[tuple(index.values())] = np.where(untested & (name in added), np.nan, numbers)[
                rows
            ]
            own = where.geo.described if where.geo and name not in added else {}
            data[label] = list(index), cube, own.get(name)
    if len(where.names) == 2 and set(where.names.values()) <= set(data.dims):
        data = data.rio.set_spatial_dims(*where.names.values())
        if where.grid_crs is not None:
            data.rio.write_crs(where.grid_crs, inplace=True).rio.write_coordinate_system(
                inplace=True
            )
    elif where.grid_crs is not None:
        data.rio.write_crs(where.grid_crs, inplace=True)
    with replacing(path) as scratch:
        if path.suffix.lower() == ".nc":
            for variable in data.variables.values():
                variable.encoding.pop("bounds", None)  # they are not carried along
                if "grid_mapping" in variable.encoding:  # or plain xarray misses the CRS
                    variable.attrs["grid_mapping"] = variable.encoding.pop("grid_mapping")
            data.to_netcdf(scratch)
        else:
            _write_tiff(data[added], index, where, scratch)


def _plane(
    template: Any, index: Mapping[str, Array], names: Mapping[str, str], path: Path
) -> tuple[str, str]:
    """The dimensions that run east and north."""
    pair = list(names.values())
    if not set(pair) <= set(index):
        pair = ["x", "y"]
    if "xc" in template.coords:
        raise InputError(
            f"{path} cannot be written for a rotated grid. Write NetCDF (.nc) instead."
        )
    if len(pair) != 2 or not all(
        dim in index and lattice(template[dim].to_numpy().astype(float)) for dim in pair
    ):
        raise InputError(
            f"{path} needs a regular grid, and these places are not on one. Test a grid with "
            "--grid, or write a GeoPackage (.gpkg)."
        )
    return pair[0], pair[1]


def _write_tiff(data: Any, index: Mapping[str, Array], where: Whereabouts, path: Path) -> None:
    """A band for each column and time, north up."""
    east, north = _plane(data, index, where.names, path)
    data = data.sortby(north, ascending=False).sortby(east)
    others = [dim for dim in index if dim not in (east, north)]
    bands, labels = [], []
    for name, variable in data.data_vars.items():
        for position in np.ndindex(*(data.sizes[dim] for dim in others)):
            bands.append(
                variable.isel(dict(zip(others, position, strict=True)))
                .transpose(north, east)
                .to_numpy()
            )
            varying = [
                str(data[dim].to_index()[at])
                for dim, at in zip(others, position, strict=True)
                if data.sizes[dim] > 1
            ]
            labels.append(" ".join([name, *varying]).removesuffix(" 00:00:00"))
    coordinates = {
        "y": data[north].to_numpy().astype(float),
        "x": data[east].to_numpy().astype(float),
    }
    raster = library("xarray").DataArray(
        np.array(bands), coordinates, ("band", "y", "x"), attrs={"long_name": tuple(labels)}
    )
    if where.grid_crs is not None:
        raster = raster.rio.write_crs(where.grid_crs)
    raster.rio.write_nodata(np.nan).rio.to_raster(path, driver="GTiff", compress="deflate")
