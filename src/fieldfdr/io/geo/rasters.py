"""A grid, or any other xarray data, as a row for each cell."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.errors import InputError, listing, suggestion
from fieldfdr.io.geo.conventions import decoded, valid_only
from fieldfdr.io.geo.crs import grid_crs, is_rotated
from fieldfdr.io.geo.mesh import Mesh
from fieldfdr.io.geo.reference import WGS84, Geo, library
from fieldfdr.io.limits import check_size
from fieldfdr.io.meaning.conditions import Condition, flag_for
from fieldfdr.io.meaning.pooling import is_depth
from fieldfdr.io.names import plain, usual
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table
from fieldfdr.io.times.bounds import by_stamp, is_dated, is_offset, model_calendar

DATED_BY_NAME = "The grids' dates were read from their file names. To ignore them, pass --no-time."
_DESCRIPTIVE = ("units", "long_name", "standard_name")
_STANDARD = {
    "lon": ("longitude",),
    "lat": ("latitude",),
    "x": ("projection_x_coordinate", "grid_longitude", "projection_x_angular_coordinate"),
    "y": ("projection_y_coordinate", "grid_latitude", "projection_y_angular_coordinate"),
}


def flatten(
    data: Any,
    name: str,
    value: str | None,
    where: Sequence[Condition],
    several: bool,
    remarks: Remarks,
    date: np.datetime64 | None,
    named: Mapping[str, str],
) -> tuple[pd.DataFrame, Geo]:
    """For one of `several` files, a single time or place counts too, or else the `date` in its
    name; and conditions on its time are left for the caller. `named` has the coordinates that the
    user has named, by role."""
    library("rioxarray")
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=value or data.name or "value")
    data = decoded(data, name, remarks)
    key = main_variable(data, name, value)
    if several:
        data, where = _as_one_of_several(data, key, named.get("time"), where, date, remarks)
    data = picked(data, name, where, remarks)
    check_size(name, rows=data[key].size)
    time = time_of(data, key) or called(data.variables, named.get("time"))
    bounds, data = by_stamp(data, time), data.drop_vars(list(filter(is_offset, data.variables)))
    variables = {
        other: each
        for other, each in data.variables.items()
        if set(each.dims) <= set(data[key].dims)
        and (each.dims or (several and _describes_site(other, each)))
    }
    roles, crs, plane, plane_crs = places_of(data, key, variables, named)
    if time is not None and time in variables:
        roles["time"] = time
    levels = [
        other
        for other in data[key].coords
        if other in variables
        and (other == named.get("depth") or is_depth(other, data[other].attrs))
        and data[other].ndim == 1
    ]
    along = filter(None, [*roles.values(), *levels, called(variables, named.get("time"))])
    placed = {dim for other in along for dim in variables[other].dims}
    if roles.keys() - {"time"}:
        for dim in [dim for dim, size in data[key].sizes.items() if dim not in placed and size > 1]:
            data = _merged(data, key, dim, remarks)
    main, dims = data[key], data[key].dims
    variables = {other: data.variables[other] for other in variables if other in data.variables}
    axes, calendar = {dim: data[dim].to_numpy() for dim in dims}, None
    if time and time in variables and (calendar_name := model_calendar(variables[time])):
        calendar, text = (time, calendar_name), variables[time].to_numpy().astype(str)
        variables[time] = variables[time].copy(data=text)
        axes |= {time: text} if time in axes else {}
    columns = {
        other: np.asarray(each.set_dims(main.sizes).transpose(*dims)).ravel()
        for other, each in variables.items()
    }
    for other in variables.keys() & data.data_vars.keys():
        columns[other] = valid_only(columns[other], data[other], remarks)
    index = dict(zip(dims, np.unravel_index(np.arange(main.size), main.shape), strict=True))
    if not roles.keys() - {"time"}:
        apart = {dim: at for dim, at in index.items() if dim not in placed and at.any()}
        _name_sites(columns, variables, apart, name, remarks)
    frame = pd.DataFrame(
        {dim: axes[dim][index[dim]] for dim in dims}
        | {other: each for other, each in columns.items() if other not in axes}
    )
    template, mesh = main.coords.to_dataset().load(), Mesh.of(data, key, roles, plane, plane_crs)
    geo = Geo(roles, crs, None, axes, template, descriptions(variables), plane, plane_crs, calendar)
    return frame, replace(geo, mesh=mesh and mesh.load(), bounds=bounds)


def descriptions(variables: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The attributes of each variable that its column keeps."""
    return {
        name: {tag: each.attrs[tag] for tag in _DESCRIPTIVE if tag in each.attrs}
        for name, each in variables.items()
    }


def _as_one_of_several(
    data: Any,
    key: str,
    named_time: str | None,
    where: Sequence[Condition],
    date: np.datetime64 | None,
    remarks: Remarks,
) -> tuple[Any, Sequence[Condition]]:
    """With its time as a dimension, and without the conditions on that."""
    time = time_of(data, key) or called(data.variables, named_time)
    if time is None and date is not None and "time" not in data.variables:
        remarks.note(DATED_BY_NAME)
        data, time = data.assign_coords(time=date), "time"
    if time is not None and not data[time].dims:
        data = data.set_coords(time).expand_dims(time)
    return data, [
        each for each in where if time not in data.dims or plain(each.column) != plain(time)
    ]


def axes_of(data: Any) -> list[str]:
    """The dimensions, and the coordinates that lie along one of them."""
    return [key for key in [*data.dims, *data.coords] if data[key].ndim == 1]


def picked(data: Any, name: str, where: Sequence[Condition], remarks: Remarks) -> Any:
    """The part of the grid that meets the conditions on its axes, which is not yet read."""
    for condition in where:
        if (key := called(axes_of(data), condition.column)) is None:
            continue
        axis = data[key].variable
        entries = axis.to_numpy().astype(str) if axis.dtype == object else axis.to_numpy()
        kept = condition.holds(Table(pd.DataFrame({key: entries}), name, remarks=remarks))
        if not kept.any():
            raise InputError(
                f"No {key!r} of {name} has {condition}: it runs from {entries[0]} to {entries[-1]}."
            )
        data = data.assign_coords({key: axis}).isel({axis.dims[0]: kept})
        remarks.note(f"Kept: the {kept.sum():,} of {len(kept):,} entries with {condition}.")
    return data


def main_variable(data: Any, name: str, value: str | None) -> str:
    variables = list(data.data_vars)
    matching = [each for each in variables if value is None or plain(each) == plain(value)]
    if not matching:
        raise InputError(
            f"There is no variable {value!r} in {name}. {suggestion(str(value), variables)}"
        )
    return value if value and value in matching else max(matching, key=lambda each: data[each].ndim)


def _merged(data: Any, key: str, dim: str, remarks: Remarks) -> Any:
    """Without a further dimension whose slices never overlap, as ERA5's expver."""
    if data[key].count(dim).max() > 1:
        entries = data[dim].to_numpy()
        raise InputError(
            f"{key!r} has a dimension {dim!r} of length {len(entries)}, which is neither place nor "
            f"time: {listing(entries, 6)}. Select one entry, as with {flag_for(dim, entries[0])}; "
            "or, if it is depth, name its coordinate with --depth."
        )
    remarks.note(f"The slices along {dim!r} never overlap, so they were merged.")
    return data.max(dim, keep_attrs=True).assign_coords(
        {name: each for name, each in data.coords.items() if dim not in each.dims}
    )


def _describes_site(name: str, variable: Any) -> bool:
    return "cf_role" in variable.attrs or any(
        _marked({name: variable}, role) for role in ("lon", "lat")
    )


def _name_sites(
    columns: dict[str, Any],
    variables: dict[str, Any],
    apart: dict[str, Any],
    name: str,
    remarks: Remarks,
) -> None:
    """Add a column of sites to a grid that has no places. `apart` has each row's index along the
    dimensions that tell its sites apart."""
    ids = [key for key, each in variables.items() if each.attrs.get("cf_role") == "timeseries_id"]
    if apart or ids:
        remarks.warn(
            f"{name} has no coordinates that could be recognised, so its sites are taken as "
            "unrelated. If it has, name them with --lon and --lat, or --x and --y."
        )
        sizes = [at.max() + 1 for at in apart.values()]
        columns.setdefault(
            "site", np.ravel_multi_index(list(apart.values()), sizes) if apart else columns[ids[0]]
        )


def _marked(variables: dict[str, Any], role: str) -> str | None:
    """The coordinate that has this role, by its CF attributes or else by its name."""
    units = {"lon": "degrees?e(ast)?", "lat": "degrees?n(orth)?"}.get(role, "-")
    marked = [
        key
        for key, each in variables.items()
        if each.attrs.get("standard_name") in _STANDARD[role]
        or (
            re.fullmatch(units, plain(each.attrs.get("units")))
            and not str(each.attrs.get("standard_name")).startswith("grid_")
        )
    ]
    rotated = {"x": ["rlon", "xc"], "y": ["rlat", "yc"]}.get(role, [])
    return next(
        iter(marked),
        usual(variables, role) or next((key for key in rotated if key in variables), None),
    )


def called(variables: Iterable[str], name: str | None) -> str | None:
    """The variable that the user means by this name, if there is one."""
    return next((each for each in variables if name and plain(each) == plain(name)), None)


def places_of(
    data: Any, key: str, variables: dict[str, Any], named: Mapping[str, str]
) -> tuple[dict[str, str], Any, tuple[str, ...], Any]:
    """The roles of the place and their CRS; and the grid's own two axes and their CRS."""
    lon, lat, x, y = (
        _marked(variables, role) or called(variables, named.get(role))
        for role in ("lon", "lat", "x", "y")
    )
    crs = grid_crs(data, data[key], variables.get(x) if x else None)
    plane = tuple(each for each in (x, y) if each and each in data[key].dims)
    if lon and lat:
        roles = {"lon": lon, "lat": lat}
        if crs is not None and (not crs.is_geographic or is_rotated(crs)):
            return roles, WGS84, plane, crs
        plane = tuple(each for each in (lon, lat) if each in data[key].dims)
        return roles, crs, plane, crs or WGS84
    if not (x and y):
        return {}, crs, (), crs
    angular = x == "rlon" or variables[x].attrs.get("standard_name") == "grid_longitude"
    spherical = crs.is_geographic if crs is not None else angular
    return ({"lon": x, "lat": y} if spherical else {"x": x, "y": y}), crs, plane, crs


def time_of(data: Any, key: str) -> str | None:
    """A dimension of dates, any other dates along the value's dimensions, or a dimension so
    named."""
    main = data[key]
    along = [name for name, each in data.variables.items() if set(each.dims) <= set(main.dims)]
    dates = sorted(
        (name for name in along if is_dated(data[name])),
        key=lambda name: (
            data[name].size == 1,
            data[name].attrs.get("standard_name") == "forecast_reference_time",
            name not in main.dims,
            name not in main.coords,
        ),
    )
    dates = [
        name
        for name in dates
        if name in main.coords or "time" in plain(name) or usual([name], "date")
    ]
    named = [
        dim
        for dim in main.dims
        if any(usual([dim], part) for part in ("date", "time", "year", "month", "day"))
        or data[dim].attrs.get("axis") == "T"
    ]
    wrf = [name for name in along if plain(name) == "times" and data[name].dtype.kind == "U"]
    varying = [name for name in dates if data[name].size > 1]
    long = [dim for dim in named if main.sizes[dim] > 1]
    return next(iter(varying + wrf + long + dates + named), None)
