"""What the CF conventions say of times, station layouts and valid values, applied to a Dataset."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.io.geo.reference import library
from fieldfdr.io.names import usual
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.times.bounds import with_units_of_bounds, within_bounds
from fieldfdr.io.times.dates import duration, from_parts

PACKED_RANGE = "valid_range_is_packed"
"""The key, in a variable's encoding, of what `record_range_units` has found."""


def _calendar_units(data: Any) -> Any:
    """With dates for the times that xarray cannot count: months, years, and CDO's 20200131.5."""
    for key, variable in list(data.variables.items()):
        units = str(variable.attrs.get("units"))
        since = re.match(r"(month|year)s? since (\d{1,4})(?:-0?(\d\d?))?", units)
        if since and (since[1], variable.attrs.get("calendar")) != ("month", "360_day"):
            months = np.floor(variable.to_numpy() * (12 if since[1] == "year" else 1) + 1e-6)
            start = np.datetime64(f"{int(since[2]):04}-{int(since[3] or 1):02}")
            dates = (start + months.astype("m8[M]")).astype("M8[s]")
        elif units.startswith("day as %Y%m%d"):
            day, part = np.divmod(variable.to_numpy().astype(float), 1)
            dates = from_parts(day // 10_000, day // 100 % 100, day % 100)
            dates = dates + duration(np.rint(86400 * part))
            if np.isnat(dates).any():
                raise InputError(
                    f"{key!r} has dates that no real calendar has. Give it a reference date, as "
                    "with cdo -r copy."
                )
        else:
            continue
        about = {tag: at for tag, at in variable.attrs.items() if tag == "bounds"}
        data = data.assign_coords({key: (variable.dims, dates, about)})
    return data


def _in_degrees(data: Any) -> Any:
    """Models on meshes, such as ICON and MPAS, give longitudes and latitudes in radians."""
    for key, variable in list(data.variables.items()):
        for role, name, units in (("lon", "longitude", "east"), ("lat", "latitude", "north")):
            angle = variable.attrs.get("standard_name") == name or usual([key], role)
            if angle and str(variable.attrs.get("units")).startswith("rad"):
                about = variable.attrs | {"units": f"degrees_{units}"}
                data = data.assign_coords(
                    {key: (variable.dims, np.degrees(variable.to_numpy()), about)}
                )
    return data


def decoded(data: Any, name: str, remarks: Remarks) -> Any:
    """With dates for times, text for characters, and each reading beside its station."""
    data = _in_degrees(_calendar_units(with_units_of_bounds(data)))
    try:
        with warnings.catch_warnings(action="ignore"):  # its advice is for its own callers
            data = library("xarray").decode_cf(data, decode_timedelta=False)
    except ValueError as error:
        raise InputError(f"The times of {name} cannot be read: {error}") from None
    for key, variable in list(data.variables.items()):
        if _holds_bytes(variable):
            text = np.char.decode(variable.to_numpy().astype("S"), "utf-8", "replace")
            assign = data.assign_coords if key in data.coords else data.assign
            data = assign({key: (variable.dims, np.char.strip(text), variable.attrs)})
    data = _unpacked(within_bounds(data, remarks))
    time = data.variables.get("time")
    if (
        time is not None
        and time.ndim == 1
        and time.dims[0] not in data.variables
        and time.to_index().is_unique
    ):
        data = data.swap_dims({time.dims[0]: "time"})
    return data


def _holds_bytes(variable: Any) -> bool:
    if variable.dtype == object and variable.size:
        return isinstance(variable.to_numpy().flat[0], bytes)
    return bool(variable.dtype.kind == "S")


def _unpacked(data: Any) -> Any:
    """Ragged arrays (CF 9.3) and gathered points (CF 8.2), with each station's or point's variables
    repeated along the readings."""
    for key in list(data.variables):
        variable, owners = data.variables[key], {}
        dims = str(variable.attrs.get("compress", "")).split()
        if (along := variable.attrs.get("sample_dimension")) in data.dims:
            counts = np.nan_to_num(variable.to_numpy()).astype(int)
            data = data.isel({along: slice(counts.sum())})
            owners = {variable.dims[0]: np.repeat(np.arange(len(counts)), counts)}
        elif (stations := variable.attrs.get("instance_dimension")) in data.dims:
            along, index = variable.dims[0], variable.to_numpy()
            data = data.isel({along: np.flatnonzero(index >= 0)})
            owners = {stations: index[index >= 0].astype(int)}
        elif dims and set(dims) <= set(data.dims):
            sizes = [data.sizes[dim] for dim in dims]
            index = np.unravel_index(variable.to_numpy().astype(int), sizes)
            along, owners = variable.dims[0], dict(zip(dims, index, strict=True))
        if owners:
            data = data.assign_coords({dim: data[dim].variable for dim in owners})
            data = data.isel(
                {dim: library("xarray").Variable(along, at) for dim, at in owners.items()}
            )
    return data


def _numbers(attribute: Any) -> Array:
    """GDAL hands attributes on as text, such as {7500,65535}."""
    if not isinstance(attribute, str):
        return np.atleast_1d(attribute)
    found = re.findall(r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?", attribute, re.IGNORECASE)
    return np.array([int(each) if each.lstrip("+-").isdigit() else float(each) for each in found])


@dataclass(frozen=True, eq=False)
class _Packing:
    """How a variable's values were stored, to compare them with limits in the stored units."""

    values: Array
    stored: np.dtype
    scale: float
    offset: float
    unsigned: bool

    @classmethod
    def of(cls, values: Array, variable: Any) -> "_Packing":
        encoding = variable.encoding
        return cls(
            values,
            np.dtype(encoding.get("dtype", values.dtype)),
            np.asarray(encoding.get("scale_factor", 1), float).item(),
            np.asarray(encoding.get("add_offset", 0), float).item(),
            str(encoding.get("_Unsigned", variable.attrs.get("_Unsigned"))).lower() == "true",
        )

    def unpack(self, ends: Array) -> Array:
        ends = np.where(self.unsigned & (ends < 0), ends + 2.0 ** (8 * self.stored.itemsize), ends)
        return ends * self.scale + self.offset

    def outside(self, ends: Array) -> Array:
        tolerance = abs(self.scale) / 2 if self.stored.kind in "iu" else 1e-6 * np.abs(self.values)
        return (self.values + tolerance < ends.min()) | (self.values - tolerance > ends.max())


def _never_written(packing: _Packing, encoding: Any) -> Array | bool:
    """Where a NetCDF variable that names no fill value has the library's own."""
    netcdf = "source" in encoding and not encoding.keys() & {"rasterio_dtype", "chunks"}
    if not netcdf or "_FillValue" in encoding or packing.stored.itemsize == 1 or packing.unsigned:
        return False
    fill = library("netCDF4").default_fillvals.get(packing.stored.str[1:], np.nan)
    filled = ~packing.outside(packing.unpack(np.array([fill], float)))
    return filled & ~np.isnan(packing.values + fill)


def _valid_ranges(packing: _Packing, about: Any) -> list[Array]:
    """The ends of the valid range, in the units of the values, for each way to read it.

    CF has the range in packed units, which is the last way. Many files give it unpacked, as floats.
    """
    sizes = {"valid_range": 2, "valid_min": 1, "valid_max": 1}
    limits = {key: _numbers(about[key]) for key in sizes if key in about}
    limits = {key: ends for key, ends in limits.items() if len(ends) == sizes[key]}
    if not limits:
        return []
    ends = np.array(
        [*limits.get("valid_min", [-np.inf]), *limits.get("valid_max", [np.inf])], float
    )
    ends = limits.get("valid_range", ends).astype(float)
    known = np.isfinite(ends)
    unpacked = np.where(
        known, packing.unpack(np.where(known, ends, 0)), ends * np.sign(packing.scale)
    )
    floats = any(each.dtype.kind == "f" for each in limits.values())
    ambiguous = floats and packing.stored.kind in "iu" and not np.array_equal(ends, unpacked)
    return [ends, unpacked] if ambiguous else [unpacked]


def _is_packed(variable: Any, pieces: Iterable[Array]) -> bool:
    """Whether an ambiguous range is in packed units: as it stands it would leave out most of the
    values, and unpacked it leaves out fewer."""
    counts = np.zeros(3)
    for values in pieces:
        packing = _Packing.of(values, variable)
        outside = [packing.outside(ends) for ends in _valid_ranges(packing, variable.attrs)]
        counts += [each.sum() for each in (~np.isnan(values), *outside)]
    present, as_it_stands, unpacked = counts
    return bool(as_it_stands >= present / 2 and unpacked < as_it_stands)


def record_range_units(variable: Any, pieces: Iterable[Array]) -> None:
    """Record which units an ambiguous valid range is in, so that any part of the variable is read
    alike. The `pieces` hold all its values, and are read only if it is ambiguous."""
    if variable.dtype.kind in "fiu":
        packing = _Packing.of(np.empty(0, variable.dtype), variable)
        if len(_valid_ranges(packing, variable.attrs)) > 1:
            variable.encoding = variable.encoding | {PACKED_RANGE: _is_packed(variable, pieces)}


def not_valid(values: Array, variable: Any) -> Array:
    """Where the variable is outside its valid range, or was never written."""
    if values.dtype.kind not in "fiu":
        return np.zeros(values.shape, dtype=bool)
    packing = _Packing.of(values, variable)
    wrong = values == variable.attrs.get("nodata", np.nan)  # None would compare as an object
    wrong |= _never_written(packing, variable.encoding)
    if not (ranges := _valid_ranges(packing, variable.attrs)):
        return wrong
    packed = len(ranges) == 1 or variable.encoding.get(PACKED_RANGE)
    if packed is None:
        packed = _is_packed(variable, [values])
    return wrong | packing.outside(ranges[-1 if packed else 0])


def warn_of_invalid(name: str, count: int, remarks: Remarks) -> None:
    remarks.warn(
        f"{count:,} [value|values] of {name!r} [is|are] marked as not valid, and [was|were] read "
        "as missing.",
        count,
    )


def valid_only(values: Array, variable: Any, remarks: Remarks) -> Array:
    """The values with NaN where they are not valid."""
    if not (wrong := not_valid(values, variable)).any():
        return values
    warn_of_invalid(variable.name, wrong.sum(), remarks)
    return np.where(wrong, np.nan, values)
