"""Write a result that is too large to hold, a chunk at a time: as Zarr, NetCDF or GeoTIFF."""

import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, require
from fieldfdr.io import verdicts
from fieldfdr.io.geo import maps
from fieldfdr.io.geo.crs import customary
from fieldfdr.io.geo.reference import library
from fieldfdr.io.output.write import replacing
from fieldfdr.parallel import Workers
from fieldfdr.progress import track

MOST_BANDS = 65_535
"""TIFF's own limit."""
_STEP = 0.05
"""The estimated seconds to write one chunk."""


@dataclass(frozen=True, eq=False)
class Chunked:
    coordinates: Any
    """A Dataset of them."""
    dims: tuple[str, ...]
    """Those of the variables and of time, if there are such, and then rows and columns."""
    where: maps.Whereabouts
    kinds: Mapping[str, Any]
    """Each variable's type of number."""
    index: Sequence[tuple[slice, ...]]
    """Where each chunk lies. The last dimension runs fastest."""
    read: Callable[[int, Sequence[str]], Mapping[str, Array]]
    readings: str | None = None
    """The variable that holds the input's readings, if one does."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(each.stop for each in self.index[-1])

    def _dataset(self, make: Callable[[str], Any]) -> Any:
        described = {self.readings: self.where.described(self.readings)} if self.readings else {}
        for name in (self.kinds.keys() - described) & {*verdicts.COLUMNS}:
            described[name] = verdicts.attributes(self.kinds[name])
        data = self.coordinates.copy().assign(
            {name: (self.dims, make(name), described.get(name)) for name in self.kinds}
        )
        return maps.located(data, self.where)

    def whole(self) -> dict[str, Array]:
        found = {name: np.empty(self.shape, kind) for name, kind in self.kinds.items()}
        for number, index in enumerate(self.index):
            for name, values in self.read(number, list(found)).items():
                found[name][index] = values
        return found

    def lazy(self) -> Any:
        arrays = require("dask.array", "dask", "A lazy view of a large result")
        chunks = tuple(
            tuple(np.diff([0, *sorted({each.stop for each in along})]).tolist())
            for along in zip(*self.index, strict=True)
        )

        def make(name: str) -> Any:
            work = partial(_chunk, self.read, name, tuple(map(len, chunks)))
            blank = np.empty((0,) * len(chunks), self.kinds[name])
            label = f"fieldfdr-{uuid.uuid4().hex}"
            return arrays.map_blocks(work, chunks=chunks, dtype=blank.dtype, meta=blank, name=label)

        return self._dataset(make)

    def check(self, path: Path) -> None:
        """Raise if it cannot be written in this format."""
        if path.suffix.lower() in maps.TIFF_FORMATS:
            maps.pixels(self.coordinates, self.where, path)
            if (bands := len(self.kinds) * np.prod(self.shape[:-2])) > MOST_BANDS:
                raise InputError(
                    f"{path} would have {bands:,} bands, and a GeoTIFF holds {MOST_BANDS:,}. Write "
                    "NetCDF (.nc) or Zarr (.zarr) instead."
                )

    def write(self, path: Path, workers: Workers) -> None:
        self.check(path)
        with replacing(path) as scratch:
            if path.suffix.lower() == ".zarr":
                maps.write_dataset(self.lazy(), scratch, compute=False)
                work = partial(_to_zarr, self.read, list(self.kinds), str(scratch))
                workers.map(work, list(enumerate(self.index)), "Writing", _STEP)
            elif path.suffix.lower() == ".nc":
                self._to_netcdf(scratch)
            else:
                self._to_tiff(scratch)

    def _each(self) -> Any:
        for number, index in track(enumerate(self.index), "Writing", len(self.index)):
            yield index, self.read(number, list(self.kinds))

    def _to_netcdf(self, path: Path) -> None:
        data = self._dataset(lambda name: np.broadcast_to(np.float32(0), self.shape))
        maps.write_dataset(data.drop_vars(self.kinds).reset_coords(), path)
        with library("netCDF4").Dataset(path, "a") as file:
            for dim in [dim for dim in self.dims if dim not in file.dimensions]:
                file.createDimension(dim, data.sizes[dim])
            sizes = [each.stop for each in self.index[0]]
            for name, kind in self.kinds.items():
                variable = file.createVariable(
                    name, kind, self.dims, fill_value=np.nan, chunksizes=sizes
                )
                variable.set_var_chunk_cache(size=0)
                about = data[name].encoding | data[name].attrs
                about["coordinates"] = " ".join(sorted(data.coords.keys() - {*self.dims}))
                variable.setncatts({key: at for key, at in about.items() if np.ndim(at) or at})
            for index, columns in self._each():
                for name, values in columns.items():
                    file[name][index] = values

    def _to_tiff(self, path: Path) -> None:
        rasterio = library("rasterio")
        (x, column), (y, row) = maps.pixels(self.coordinates, self.where, path).values()
        crs, factor = customary(self.where.plane(self.dims)[1])
        (wide, tall), row = factor * np.array([x[1] - x[0], y[1] - y[0]]), len(y) - 1 - row
        corner = factor * x[0] - wide / 2, factor * y[-1] + tall / 2
        varying = [dim for dim, size in zip(self.dims, self.shape[:-2], strict=False) if size > 1]
        layers = list(product(*(map(str, self.coordinates[dim].to_index()) for dim in varying)))
        labels = [
            " ".join([name, *at]).removesuffix(" 00:00:00") for name in self.kinds for at in layers
        ]
        about = {
            "driver": "GTiff",
            "width": len(x),
            "height": len(y),
            "count": len(labels),
            "dtype": np.result_type(*self.kinds.values()),
            "crs": crs,
            "transform": rasterio.Affine(wide, 0, corner[0], 0, -tall, corner[1]),
            "nodata": np.nan,
        }
        layout = {"tiled": True, "interleave": "band", "bigtiff": "if_safer"}
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(GDAL_CACHEMAX=128),
            rasterio.open(path, "w", **about, **layout) as raster,
        ):
            raster.descriptions = labels
            for index, chunk in self._each():
                layer_numbers = np.arange(len(layers)).reshape(self.shape[:-2])[index[:-2]].ravel()
                for (down, rows), (across, columns) in product(
                    _runs(row[index[-2]]), _runs(column[index[-1]])
                ):
                    for number, name in enumerate(self.kinds):
                        pixels = chunk[name].reshape(len(layer_numbers), *chunk[name].shape[-2:])
                        bands = (number * len(layers) + layer_numbers + 1).tolist()
                        pixels = pixels[:, down[:, None], across].astype(about["dtype"])
                        raster.write(pixels, bands, (rows, columns))


def _runs(pixels: Array) -> list[tuple[Array, tuple[int, int]]]:
    """The stretches of adjacent pixels among these: the entries in each, in the raster's order, and
    its first pixel and its end. A chunk whose longitudes wrap lies at both edges of the raster."""
    order = np.argsort(pixels)
    runs = np.split(order, np.flatnonzero(np.diff(pixels[order]) != 1) + 1)
    return [(run, (int(pixels[run[0]]), int(pixels[run[-1]]) + 1)) for run in runs]


def _chunk(read: Any, name: str, counts: tuple[int, ...], block_id: Any = None) -> Array:
    return np.asarray(read(int(np.ravel_multi_index(block_id, counts)), [name])[name])


def _to_zarr(read: Any, names: list[str], path: str, task: tuple[int, tuple[slice, ...]]) -> None:
    zarr = require("zarr", "dask", "Writing Zarr")
    for name, values in read(task[0], names).items():
        zarr.open_array(path, path=name, mode="r+")[task[1]] = values
