"""Directions, of which 359° is next to 1°, so that a mean or a slope of the numbers is wrong."""

import math
import re
import shlex
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.io.meaning.measures import Unit
from fieldfdr.io.names import words
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table

_STANDARD = re.compile(
    r".*_(from|to)_direction(_.*)?|direction_of_.*|.*azimuth_angle|platform_(course|orientation)"
)
"""It matches the CF standard names of directions."""
_DIRECTION = re.compile(
    r"\b(wi?nd ?dir\w*|w ?dir|drct|ddvec|mwd|direction|direcci\w+|azimuth|\w*richt[ui]ng)\b"
)
_PERHAPS = re.compile(r"\b(dir|wd|wdf|dd|bearing|heading|course|aspect|strike|orientation|phase)\b")
"""These have other meanings too, so the readings must look like degrees."""
_DISPERSION = re.compile(r"\b(sd|std|stdev|deviation|sigma|spread|error|ratio|sin|cos)\b")
_DEGREES = re.compile(
    r"(arc|angular)? ?(°|deg(rees?)?) ?(t|true|n|magnetic|(from )?(true )?north)?"
)
_RADIANS = re.compile(r"rad(ians?)?")
TURNS = (2 * math.pi, 36.0, 360.0)
"""A whole turn is so many radians, tens of degrees (as weather services write) or degrees."""
WITHIN = 0.98
"""This share of the readings must be within a turn. The rest may be codes, as for variable wind."""


def _turns(name: object, attributes: Mapping[str, Any]) -> tuple[tuple[float, ...], str]:
    """The sizes that a turn may have if the column is a direction, and how that is known."""
    standard = str(attributes.get("standard_name", ""))
    said = " ".join([*words(name), *words(attributes.get("long_name", ""))])
    in_header = re.search(r"[(\[]([^)\]]*)[)\]]|[ _](deg(rees)?|radians)$", str(name))
    unit = attributes.get("units") or (in_header and (in_header[1] or in_header[2])) or ""
    unit = str(unit).casefold().replace("_", " ").strip()
    stated = TURNS[-1:] if _DEGREES.fullmatch(unit) else TURNS[:1] * bool(_RADIANS.fullmatch(unit))
    if _STANDARD.fullmatch(standard):
        return stated or TURNS, "standard_name"
    if _DISPERSION.search(said) or "temperature" in f"{standard} {said}":
        return (), ""
    if stated:
        return stated, "unit"
    if unit and "deg" not in unit and Unit.of(unit).physical:
        return (), ""
    return TURNS if _DIRECTION.search(said) else TURNS[-1:] * bool(_PERHAPS.search(said)), "name"


def check_direction(
    name: object, attributes: Mapping[str, Any], values: Array, remarks: Remarks
) -> None:
    """Stop if the readings are directions that span over half a turn. Within half a turn, the
    difference of two numbers is the angle between them."""
    (turns, sign), values = _turns(name, attributes), values[~np.isnan(values)]
    if not turns or not values.size or not np.ptp(values):
        return
    for turn in turns:
        inside = values[(values >= -0.501 * turn) & (values <= 1.001 * turn)]
        if len(inside) < WITHIN * len(values):
            continue
        if np.ptp(inside) > turn / 2:
            raise InputError(
                f"By its {sign}, {name!r} is an angle, and it runs from {inside.min():.4g} to "
                f"{inside.max():.4g}. The two ends of a circle meet, so means and slopes of these "
                "numbers are wrong. Test its sine and cosine, or the east and north components; "
                "or count it from a direction that never occurs, and pass --pool "
                f"{shlex.quote(str(name))} to take the numbers as they stand."
            )
        break
    else:
        return
    if sign == "standard_name":
        remarks.note(f"{name!r} is an angle within half a turn, so it was taken as a number.")


def check_column(table: Table, value: str, units: str | None) -> None:
    """Do the same for a table's column of readings, which may have a column of `units`."""
    attributes = dict(table.geo.described.get(value, {}) if table.geo else {})
    if units is not None:
        attributes["units"] = table.unit or table.codes(units)[1][0]
    if value not in table.pooled and _turns(value, attributes)[0] and table.is_numeric(value):
        values = replace(table, remarks=Remarks()).numbers(value, "reading")
        check_direction(value, attributes, values, table.remarks)
