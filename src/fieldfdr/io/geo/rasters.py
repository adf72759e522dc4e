"""Grids in: NetCDF, GeoTIFF and xarray, as a row for each cell."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, suggestion
from fieldfdr.io.geo.reference import Geo, library
from fieldfdr.io.limits import check_size
from fieldfdr.io.names import plain, usual
from fieldfdr.io.remarks import Remarks

_DESCRIPTIVE = ("units", "long_name", "standard_name")
_STANDARD = {
    "lon": "longitude",
    "lat": "latitude",
    "x": "projection_x_coordinate",
    "y": "projection_y_coordinate",
}


def open_grid(path: Path, tiff: bool, value: str | None) -> Any:
    """An xarray Dataset, with fill values and scale factors applied."""
    xarray, rioxarray = library("xarray"), library("rioxarray")
    try:
        with warnings.catch_warnings(action="ignore"):
            if not tiff:
                return xarray.open_dataset(
                    path, decode_coords="all", decode_times=False, decode_timedelta=False
                )
            with rioxarray.open_rasterio(path, mask_and_scale=True) as bands:
                check_size(path.name, rows=bands[0].size)
                bands = bands.load()
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read {path.name}: {error}. Is it truncated or damaged?") from None
    names = np.atleast_1d(bands.attrs.pop("long_name", [])).tolist()
    if len(set(filter(None, names))) != len(bands):
        names = [f"band_{number}" for number in range(1, len(bands) + 1)]
    if len(bands) == 1 and value is not None:
        names = [value]
    return xarray.Dataset(
        {name: band.drop_vars("band") for name, band in zip(names, bands, strict=True)}
    )


def flatten(data: Any, name: str, value: str | None, remarks: Remarks) -> tuple[pd.DataFrame, Geo]:
    library("rioxarray")
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=value or data.name or "value")
    data = _decoded(data, name)
    variables = list(data.data_vars)
    matching = [each for each in variables if value is None or plain(each) == plain(value)]
    if not matching:
        raise InputError(
            f"There is no variable {value!r} in {name}. {suggestion(str(value), variables)}"
        )
    main = (
        data[value]
        if value in matching
        else max((data[each] for each in matching), key=lambda each: each.ndim)
    )
    check_size(name, rows=main.size)
    dims = list(main.dims)
    fitting = {
        key: each
        for key, each in data.variables.items()
        if each.dims and set(each.dims) <= set(dims)
    }
    columns = {
        key: np.asarray(each.set_dims(main.sizes).transpose(*dims)).ravel()
        for key, each in fitting.items()
    }
    axes = {dim: data[dim].to_numpy() for dim in dims}
    index = dict(zip(dims, np.unravel_index(np.arange(main.size), main.shape), strict=True))

    for key in fitting.keys() & data.data_vars.keys():
        columns[key] = _valid_only(columns[key], data[key], remarks)
    crs = main.rio.crs or data.coords.to_dataset().rio.crs
    roles = _place_roles(fitting, crs)
    time = next((dim for dim in dims if _is_time(data[dim])), None)
    if time is not None:
        roles["time"] = time
        if axes[time].dtype == object and hasattr(axes[time][0], "calendar"):
            roles["time"], steps = _other_calendar(axes[time], time, remarks)
            columns[roles["time"]], axes[time] = steps[index[time]], axes[time].astype(str)
    placed = {dim for key in roles.values() if key in fitting for dim in fitting[key].dims} | {time}
    for dim in dims:
        if dim not in placed and main.sizes[dim] > 1 and roles.keys() - {"time"}:
            raise InputError(
                f"{main.name!r} has a dimension {dim!r} of length {main.sizes[dim]}, which is "
                f"neither place nor time. Select one entry first, as in data.isel({dim}=0)."
            )
    own = {dim: axes[dim][index[dim]] for dim in dims}
    if not roles.keys() - {"time"} and (
        apart := [dim for dim in dims if dim != time and main.sizes[dim] > 1]
    ):
        remarks.warn(
            f"{name} has no coordinates that could be recognised, so its sites are taken as "
            "unrelated. If it has, name them with --lon and --lat, or --x and --y."
        )
        columns.setdefault(
            "site",
            np.ravel_multi_index([index[dim] for dim in apart], [main.sizes[dim] for dim in apart]),
        )
    frame = pd.DataFrame(own | {key: each for key, each in columns.items() if key not in own})
    template = main.coords.to_dataset().load()
    described = {
        key: {tag: each.attrs[tag] for tag in _DESCRIPTIVE if tag in each.attrs}
        for key, each in fitting.items()
    }
    return frame, Geo(roles, crs, None, axes, template, described)


def _decoded(data: Any, name: str) -> Any:
    """xarray cannot count in months or years, whose length varies; whole ones are easy."""
    for key, variable in list(data.variables.items()):
        since = re.match(
            r"(month|year)s? since (\d{4})-0?(\d\d?)", str(variable.attrs.get("units"))
        )
        if since and variable.attrs.get("calendar") != "360_day":
            months = np.floor(variable.to_numpy() * (12 if since[1] == "year" else 1)).astype(
                "m8[M]"
            )
            start = np.datetime64(f"{since[2]}-{int(since[3]):02}")
            data = data.assign_coords({key: (variable.dims, (start + months).astype("M8[s]"))})
    for key, variable in list(data.variables.items()):
        if key == "time" and variable.ndim == 1 and variable.dims[0] not in data.variables:
            data = data.swap_dims({variable.dims[0]: key})
    try:
        return library("xarray").decode_cf(data, decode_timedelta=False)
    except ValueError as error:
        raise InputError(f"The times of {name} cannot be read: {error}") from None


def _valid_only(values: Array, variable: Any, remarks: Remarks) -> Array:
    """NaN outside the range that the variable declares valid, which is in its packed units."""
    about, packing = variable.attrs, variable.encoding
    if values.dtype.kind not in "fiu" or not about.keys() & {
        "valid_range",
        "valid_min",
        "valid_max",
        "nodata",
    }:
        return values
    ends = np.asarray(
        about.get("valid_range", (about.get("valid_min", -np.inf), about.get("valid_max", np.inf)))
    )
    if (
        ends.dtype.kind in "iu"
        or np.asarray(about.get("valid_min", about.get("valid_max", 0.0))).dtype.kind in "iu"
    ):
        ends = ends * packing.get("scale_factor", 1) + packing.get("add_offset", 0)
    slack = 1e-6 * np.abs(values)
    wrong = (
        (values + slack < ends.min())
        | (values - slack > ends.max())
        | (values == about.get("nodata"))
    )
    if wrong.any():
        remarks.warn(
            f"{wrong.sum():,} values of {variable.name!r} are marked as not valid, and were "
            "read as missing."
        )
    return np.where(wrong, np.nan, values)


def _place_roles(variables: dict[str, Any], crs: Any) -> dict[str, str]:
    found = {}
    for role, standard in _STANDARD.items():
        units = {"lon": "degrees?e(ast)?", "lat": "degrees?n(orth)?"}.get(role, "-")
        marked = [
            key
            for key, each in variables.items()
            if each.attrs.get("standard_name") == standard
            or re.fullmatch(units, plain(each.attrs.get("units")))
        ]
        if (key := next(iter(marked), usual(variables, role))) is not None:
            found[role] = key
    if "rlon" in variables and "rlat" in variables:  # a rotated pole, near whose equator data lie
        found = {"lon": "rlon", "lat": "rlat"} | found
    if "xc" in variables and "yc" in variables and "x" not in found:  # a rotated GeoTIFF
        found |= {"x": "xc", "y": "yc"}
    if "lon" in found and "lat" in found:
        return {role: found[role] for role in ("lon", "lat")}
    if "x" in found and "y" in found:
        names = ("lon", "lat") if crs is not None and crs.is_geographic else ("x", "y")
        return dict(zip(names, (found["x"], found["y"]), strict=True))
    return {}


def _is_time(coordinate: Any) -> bool:
    dated = coordinate.dtype.kind == "M" or hasattr(coordinate.to_numpy().flat[0], "calendar")
    named = any(usual([coordinate.name], part) for part in ("date", "time", "year", "month", "day"))
    return dated or named or coordinate.attrs.get("axis") == "T"


def _other_calendar(times: Array, name: str, remarks: Remarks) -> tuple[str, Array]:
    """Months, or else elapsed days, in a calendar such as the 360-day one of climate models."""
    months = np.array([f"{time.year:04}-{time.month:02}" for time in times], dtype="M8[M]")
    monthly = len(np.unique(months)) == len(months) and np.ptp([time.day for time in times]) <= 3
    remarks.note(f"{name!r} is in the {times[0].calendar} calendar, and was counted in it.")
    if monthly:
        return f"{name}_month", months.astype("M8[us]")
    return "elapsed_days", np.array([(time - times[0]).total_seconds() / 86400 for time in times])
