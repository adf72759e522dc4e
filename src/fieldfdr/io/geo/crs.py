"""The CRS of a grid as CF describes it, and the same in the units that other software expects."""

import re
from typing import Any

from fieldfdr.errors import InputError
from fieldfdr.io.geo.reference import library

_LENGTHS = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"ft|f(oo|ee)t|international_f(oo|ee)t": 0.3048,
    r"us[_ ]survey[_ ]f(oo|ee)t": 1200 / 3937,
}


def grid_crs(data: Any, main: Any, axis: Any) -> Any:
    """The variable's CRS, in the units of its axis; or None."""
    pyproj = library("pyproj")
    named = str(main.attrs.get("grid_mapping") or main.encoding.get("grid_mapping") or "")
    name = re.split(r"[:\s]", named)[0]
    about = dict(data[name].attrs) if name in data.variables else {}
    metres = _metres(axis, about)
    try:
        if "grid_mapping_name" in about and not about.keys() & {"crs_wkt", "spatial_ref"}:
            for origin in about.keys() & {"false_easting", "false_northing"}:
                about[origin] = about[origin] * (metres or 1)  # CF has them in the axis's units
            crs = pyproj.CRS.from_cf(about)
        elif wkt := about.get("crs_wkt") or about.get("spatial_ref"):
            crs = pyproj.CRS(wkt)
        elif (stated := main.rio.crs or data.coords.to_dataset().rio.crs) is not None:
            crs = pyproj.CRS(stated.to_wkt())
        else:
            return None
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(
            f"The grid mapping {name!r} cannot be read ({error}). Correct it, or remove the "
            "grid_mapping attribute."
        ) from None
    return in_unit(crs, metres) if metres and crs.is_projected else crs


def _metres(axis: Any, mapping: dict[str, Any]) -> float | None:
    """The length of the axis's unit."""
    units = "" if axis is None else str(axis.attrs.get("units", "")).strip().casefold()
    if units.startswith("rad") and "perspective_point_height" in mapping:  # a geostationary scan
        return float(mapping["perspective_point_height"])
    times, _, name = units.rpartition(" ") if units[:1].isdigit() else ("1", "", units)
    size = next((size for pattern, size in _LENGTHS.items() if re.fullmatch(pattern, name)), None)
    return size and size * float(times or 1)


def unit_of(crs: Any) -> float:
    return float(crs.axis_info[0].unit_conversion_factor)


def in_unit(crs: Any, metres: float) -> Any:
    if abs(unit_of(crs) / metres - 1) < 1e-5:
        return crs
    about = crs.to_json_dict()
    horizontal = about.get("source_crs", about)
    horizontal.pop("id", None)
    name = {1.0: "metre", 1000.0: "kilometre"}.get(metres, f"{metres:g} metres")
    for axis in horizontal["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return library("pyproj").CRS.from_json_dict(about)


def customary(crs: Any) -> tuple[Any, float]:
    """A CRS with an odd unit of length as one in metres, and the factor on its coordinates."""
    if crs is None or not (crs := library("pyproj").CRS(crs)).is_projected or unit_of(crs) <= 1:
        return crs, 1.0
    return in_unit(crs, 1.0), unit_of(crs)


def is_rotated(crs: Any) -> bool:
    """Whether its degrees are about another pole."""
    if crs is None:
        return False
    crs = library("pyproj").CRS(crs)
    return bool(crs.is_geographic and crs.is_derived)
