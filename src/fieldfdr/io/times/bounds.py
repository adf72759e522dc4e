"""When each step starts and ends: CF's bounds of a time, or a table's pair of columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError
from fieldfdr.io.names import words
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table
from fieldfdr.io.times.calendars import DAY
from fieldfdr.io.times.timing import read_stamps

OFFSETS = ("{}__to_start", "{}__to_end")
"""The coordinates that carry a time's bounds until its grid is a table: how long after the stamp
its step starts and ends. They have the time's own dimensions, so they follow it when it is cut."""
_ENDS = {"start", "begin", "from"}, {"end", "to", "stop", "finish"}


def is_offset(name: object) -> bool:
    return str(name).endswith(tuple(each.format("") for each in OFFSETS))


def _bounds_of(data: Any, key: str) -> Any:
    """A variable's bounds, by its attribute or else by their customary name."""
    axis = data.variables[key]
    for name in (
        axis.attrs.get("bounds"),
        axis.encoding.get("bounds"),
        f"{key}_bnds",
        f"{key}_bounds",
    ):
        if (found := data.variables.get(name)) is not None and found.shape == (*axis.shape, 2):
            return found
    return None


def with_units_of_bounds(data: Any) -> Any:
    """CF lets bounds leave out the units and the calendar of their time."""
    data = data.copy()
    for key, time in data.variables.items():
        counts = " since " in (units := str(time.attrs.get("units"))) or units.startswith("day as")
        if counts and (bounds := _bounds_of(data, key)) is not None:
            about = {tag: time.attrs[tag] for tag in ("units", "calendar") if tag in time.attrs}
            bounds.attrs = about | bounds.attrs
    return data


def within_bounds(data: Any, remarks: Remarks) -> Any:
    """A decoded Dataset with the `OFFSETS` of its times. A stamp at the end of its bounds, as CESM
    gives January's mean 1 February, is moved to their middle, so that it shows the right date."""
    for key, time in list(data.variables.items()):
        bounds = _bounds_of(data, key)
        if bounds is None or not (is_dated(time) and is_dated(bounds)) or _instantaneous(data, key):
            continue
        stamps = time.to_numpy().ravel()
        ends = bounds.to_numpy().reshape(-1, 2) - stamps[:, None]
        start, end = np.sort(ends.astype("m8[us]"), axis=1).T
        if np.isnat(end).any() or (start == end).all():
            continue
        if ((end <= 0 * DAY) | (start > 0 * DAY)).all():
            middle = (start + end) // 2
            moved = stamps + (middle.astype(object) if stamps.dtype == object else middle)
            kept = {
                tag: time.encoding[tag] for tag in ("units", "calendar") if tag in time.encoding
            }
            centred = time.dims, moved.reshape(time.shape), time.attrs, kept | {"dtype": "float64"}
            data, start, end = data.assign_coords({key: centred}), start - middle, end - middle
            remarks.note(
                f"Each {key!r} marks the end of its bounds, and was moved to their middle."
            )
        offsets = zip(OFFSETS, (start / DAY, end / DAY), strict=True)
        data = data.assign_coords(
            {name.format(key): (time.dims, days.reshape(time.shape)) for name, days in offsets}
        )
    return data


def model_calendar(variable: Any) -> str | None:
    """The name of its calendar, if an xarray variable holds the dates of a model."""
    if variable.dtype != object or not variable.size:
        return None
    return getattr(variable.to_numpy().flat[0], "calendar", None)


def is_dated(variable: Any) -> bool:
    return variable.dtype.kind == "M" or model_calendar(variable) is not None


def _instantaneous(data: Any, key: str) -> bool:
    """Whether the variables are of single moments, which belong where they are stamped."""
    methods = [str(each.attrs.get("cell_methods")) for each in data.data_vars.values()]
    methods = [each for each in methods if f"{key}:" in each]
    return bool(methods) and all(f"{key}: point" in each for each in methods)


def by_stamp(data: Any, time: str | None) -> pd.DataFrame | None:
    """The `OFFSETS` of a Dataset's time, with its stamps as the index as a table has them."""
    names = [each.format(time) for each in OFFSETS]
    if names[0] not in data.variables:
        return None
    stamps = data[time].to_numpy().ravel()
    index = pd.Index(stamps.astype(str if stamps.dtype == object else "M8[us]"), name=time)
    days = np.column_stack([data[name].to_numpy().ravel() for name in names])
    return pd.DataFrame(days, index)


def offsets(table: Table, parts: Mapping[str, str]) -> Array | None:
    """For each row, how long after its time its step starts and ends, if the data say."""
    geo, column = table.geo, parts.get("date")
    if column is None or len(parts) > 1:
        return None
    if geo is not None and geo.bounds is not None and column == geo.roles.get("time"):
        known = geo.bounds[~geo.bounds.index.duplicated()]
        stamps = table.frame[known.index.name]
        at = known.index.get_indexer(stamps.astype(known.index.dtype))
        return np.rint(np.vstack([known, [0, 0]]) * DAY.astype(float)).astype("m8[us]")[at]
    return _from_columns(table, column)


def _from_columns(table: Table, column: str) -> Array | None:
    """From a time such as date_start, and the column that is named like it for the other end."""
    for side, end_words in enumerate(_ENDS):
        rest = [word for word in words(column) if word not in end_words]
        twins = [
            name
            for name in table.frame
            if _ENDS[1 - side] & set(words(name))
            and [word for word in words(name) if word not in _ENDS[1 - side]] == rest
        ]
        if end_words & set(words(column)) and twins:
            break
    else:
        return None
    names = (column, twins[0])[:: 1 - 2 * side]
    try:
        start, end = (read_stamps(table, {"date": name}).instants() for name in names)
    except InputError:
        return None
    if start.dtype.kind != "M" or end.dtype.kind != "M" or (end < start).any():
        return None
    stamps = (start, end)[side]
    # An end such as 31 January means all of that day, unless the next step starts on it.
    whole_days = not (end > end.astype("M8[D]")).any()
    if whole_days and np.isin(end + DAY, start).sum() > np.isin(end[end > start], start).sum():
        end = end + DAY
    table.remarks.note(f"Each row is taken to run from its {names[0]!r} to its {names[1]!r}.")
    found = np.column_stack([start, end]) - stamps[:, None]
    return np.where(np.isnat(found).any(axis=1)[:, None], 0 * DAY, found)
