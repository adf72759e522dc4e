"""Open a file of grids as an xarray Dataset: NetCDF or Zarr with groups, or whatever GDAL reads."""

import importlib.util
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fieldfdr.errors import InputError, listing, require
from fieldfdr.io.geo.reference import library
from fieldfdr.io.names import plain
from fieldfdr.io.output.write import is_zarr
from fieldfdr.io.remarks import Remarks

_NETCDF = (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")
_RASTER = re.compile(
    rb"II[*+]\0|MM\0[*+]|GRIB|DS[ABR][AB]|\s*(ncols|north:)\s+[-\d]", re.IGNORECASE
)
_TEXT = ("", ".csv", ".tsv", ".txt", ".dat", ".xyz", ".tab", ".gz", ".bz2", ".xz", ".zip")
_TABLES = (*_TEXT, ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet")


def first_bytes(path: Path) -> bytes:
    if path.is_dir():
        return b""
    with path.open("rb") as stream:
        return stream.read(40)


def is_grid(path: Path, start: bytes) -> bool:
    """By its first bytes, or else by asking GDAL about a file that has no table's name."""
    if start.startswith(_NETCDF) or _RASTER.match(start) or is_zarr(path):
        return True
    tabular = path.suffix.lower() in _TABLES and path.is_file()
    has_envi_header = tabular and path.with_suffix(".hdr").exists()
    if (tabular and not has_envi_header) or not importlib.util.find_spec("rasterio"):
        return False
    rasterio = library("rasterio")
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path) as raster:
            return bool(raster.count) and raster.driver != "XYZ"
    except rasterio.RasterioIOError:
        return False


def _warn_of_unapplied_scale(path: Path, remarks: Remarks) -> None:
    """Some products multiply by such a tag and others divide, so it cannot be applied unasked."""
    with library("rasterio").open(path) as raster:
        tagged = (raster.tags() | raster.tags(1)).get("scale_factor", "1")
        if raster.scales[0] == 1 and not re.fullmatch(r"1(\.0*)?f?", tagged):
            remarks.warn(
                f"{path.name} has a tag scale_factor of {tagged}, which GDAL does not apply, so "
                "the values are as stored. Give the threshold in those units, or set the scale "
                "with gdal_translate -a_scale."
            )


def open_grid(path: Path, start: bytes, value: str | None, remarks: Remarks) -> Any:
    """Not yet loaded, with fill values and scale factors applied, and times still as numbers."""
    xarray, rioxarray = library("xarray"), library("rioxarray")
    options: dict[str, Any] = {
        "decode_coords": "all",
        "decode_times": False,
        "decode_timedelta": False,
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            if is_zarr(path):
                require("zarr", "dask", "Reading Zarr")
                options |= {"engine": "zarr"}
            if start.startswith(_NETCDF) or is_zarr(path):
                data = xarray.open_dataset(path, **options)
                if data.data_vars and (value is None or plain(value) in map(plain, data.data_vars)):
                    return data
                data.close()
                groups = xarray.open_groups(path, **options)
                merged = from_groups(groups, value, path.name)
                merged.set_close(lambda: [group.close() for group in groups.values()])
                return merged
            bands = rioxarray.open_rasterio(path, mask_and_scale=True)
            _warn_of_unapplied_scale(path, remarks)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read {path.name}: {error}. Is it truncated or damaged?") from None
    names = np.atleast_1d(bands.attrs.pop("long_name", [])).tolist()
    if len(set(filter(None, names))) != len(bands):
        names = [f"band_{number}" for number in range(1, len(bands) + 1)]
    if len(bands) == 1 and value is not None:
        names = [value]
    data = xarray.Dataset(
        {name: band.drop_vars("band") for name, band in zip(names, bands, strict=True)}
    )
    data.set_close(bands.close)
    return data


def from_groups(groups: Mapping[str, Any], value: str | None, name: str) -> Any:
    """The group that holds the value, with whatever the others have along its dimensions."""
    paths = {
        f"{group}/{key}".lstrip("/"): (group, key)
        for group, data in groups.items()
        for key in data.data_vars
    }
    found = [path for path in paths if plain(path) == plain(value)]
    found = found or [
        path for path, (_, key) in paths.items() if value is None or plain(key) == plain(value)
    ]
    if not found:
        raise InputError(
            f"There is no variable {value!r} in {name}. Choose from: {listing(paths, 25)}."
        )
    if value is not None and len(found) > 1:
        raise InputError(
            f"{name} has {value!r} in several groups: {listing(found)}. Give --value one of those."
        )
    group, key = paths[found[0]]
    data = groups[group].rename({key: value}) if value and "/" in value else groups[group].copy()
    # CF looks in a group's ancestors first, the nearest one first, and then in the others.
    for other in sorted(groups, key=lambda each: (not group.startswith(each), -len(each))):
        for key, variable in groups[other].variables.items():
            if key not in data.variables and variable.sizes.items() <= data.sizes.items():
                data = (
                    data.assign_coords({key: variable})
                    if key in groups[other].coords
                    else data.assign({key: variable})
                )
    return data
