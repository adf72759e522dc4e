"""A table of readings to and from the file, with what ties it to the map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.geo.mesh import Mesh
from fieldfdr.io.geo.reference import Geo, library
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Dialect, Table
from fieldfdr.io.times.calendars import Calendar
from fieldfdr.saved.archive import Document
from fieldfdr.saved.columns import as_plain, read_crs, read_frame, write_crs, write_frame

ENCODING = ("units", "calendar", "grid_mapping", "bounds")
"""The CF attributes that xarray keeps apart, as it has used them to decode a variable."""


def write_remarks(remarks: Remarks) -> Document:
    return {"notes": remarks.notes, "warnings": remarks.warnings}


def read_remarks(saved: Document) -> Remarks:
    return Remarks(list(saved["notes"]), list(saved["warnings"]))


def write_table(table: Table) -> Document:
    dialect, files = table.dialect, table.files
    return {
        **write_frame(table.frame),
        "source": table.source,
        "file": table.file,
        "lines": table.lines,
        "files": None if files is None else {"names": [*files.categories], "codes": files.codes},
        "rows": table.positions,
        "missing_codes": dialect.missing,
        "missing_words": dialect.missing_words,
        "placeholders": dialect.placeholders,
        "decimal": dialect.decimal,
        "date_format": dialect.date_format,
        "unit": table.unit,
        "analyte": table.analyte,
        "unit_factors": [[as_plain(name), each] for name, each in table.factors.items()],
        "pooled": sorted(map(as_plain, table.pooled), key=str),
        "repeated": sorted(table.repeated),
        "from_site_table": sorted(map(as_plain, table.joined), key=str),
        "site_table": table.stations and write_table(table.stations),
        "map": table.geo and _write_geo(table.geo),
        **write_remarks(table.remarks),
    }


def read_table(saved: Document, paths: tuple[str, ...] = ()) -> Table:
    """`paths` has the fit's file, so that no output is written over it."""
    files, marks = saved["files"], (saved["decimal"], saved["date_format"], saved["placeholders"])
    return Table(
        frame=read_frame(saved),
        source=saved["source"],
        paths=paths,
        remarks=read_remarks(saved),
        dialect=Dialect(saved["missing_codes"], saved["missing_words"], *marks),
        lines=saved["lines"],
        files=files and pd.Categorical.from_codes(files["codes"], files["names"]),
        repeated=frozenset(saved["repeated"]),
        geo=saved["map"] and _read_geo(saved["map"]),
        joined=frozenset(saved["from_site_table"]),
        factors=dict(saved["unit_factors"]),
        pooled=frozenset(saved["pooled"]),
        unit=saved["unit"],
        analyte=saved.get("analyte"),
        file=saved["file"],
        positions=saved["rows"],
        stations=saved["site_table"] and read_table(saved["site_table"]),
    )


def _write_geo(geo: Geo) -> Document:
    coordinates = None
    if geo.template is not None:
        coordinates = {name: _write_variable(at) for name, at in geo.template.variables.items()}
    return {
        "columns": geo.roles,
        "crs": write_crs(geo.crs),
        "geometry": geo.geometry,
        "calendar": geo.calendar and {"column": geo.calendar[0], "name": geo.calendar[1]},
        "attributes": {name: _attributes(each) for name, each in geo.described.items()},
        "axes": {name: _write_values(each) for name, each in geo.axes.items()},
        "plane": geo.plane,
        "plane_crs": write_crs(geo.grid_crs),
        "coordinates": coordinates,
        "cells": geo.mesh and _write_mesh(geo.mesh),
        "time_bounds": None if geo.bounds is None else write_frame(geo.bounds),
    }


def _read_geo(saved: Document) -> Geo:
    calendar, template = saved["calendar"], None
    if saved["coordinates"] is not None:
        library("rioxarray")
        coordinates = {name: _read_variable(each) for name, each in saved["coordinates"].items()}
        template = library("xarray").Dataset(coords=coordinates)
    return Geo(
        roles=saved["columns"],
        crs=read_crs(saved["crs"]),
        geometry=saved["geometry"],
        axes={name: _read_values(each) for name, each in saved["axes"].items()},
        template=template,
        described=saved["attributes"],
        plane=tuple(saved["plane"]),
        grid_crs=read_crs(saved["plane_crs"]),
        calendar=calendar and (calendar["column"], calendar["name"]),
        mesh=saved["cells"] and _read_mesh(saved["cells"]),
        bounds=saved["time_bounds"] and read_frame(saved["time_bounds"]),
    )


def _write_mesh(mesh: Mesh) -> Document:
    name, areas = mesh.measure or (None, None)
    return {
        "east": _write_variable(mesh.east),
        "north": _write_variable(mesh.north),
        "degrees": mesh.spherical,
        "crs": write_crs(mesh.crs),
        "bounds": [None if each is None else _write_variable(each) for each in mesh.bounds],
        "areas": name and {"name": name, **_write_variable(areas)},
    }


def _read_mesh(saved: Document) -> Mesh:
    east, north, areas = _read_variable(saved["east"]), _read_variable(saved["north"]), None
    if saved["areas"]:
        areas = saved["areas"]["name"], _read_variable(saved["areas"])
    bounds = tuple(each and _read_variable(each) for each in saved["bounds"])
    return Mesh(east, north, saved["degrees"], read_crs(saved["crs"]), bounds, areas)


def _write_variable(variable: Any) -> Document:
    """As in NetCDF: it has dimensions, values and attributes."""
    return {
        "dimensions": variable.dims,
        **_write_values(variable.to_numpy()),
        "attributes": _attributes(variable.attrs),
        "encoding": _attributes({at: to for at, to in variable.encoding.items() if at in ENCODING}),
    }


def _read_variable(saved: Document) -> Any:
    about = saved["attributes"], saved["encoding"]
    return library("xarray").Variable(saved["dimensions"], _read_values(saved), *about)


def _attributes(given: Mapping[str, Any]) -> Document:
    found = {name: np.asarray(each) for name, each in given.items()}
    return {
        name: each if each.ndim and each.dtype != object else as_plain(given[name])
        for name, each in found.items()
    }


def _write_values(values: Array) -> Document:
    """Dates in a model's calendar are written as text."""
    if values.dtype != object:
        return {"values": values}
    return {"text": values.astype(str), "calendar": getattr(values.flat[0], "calendar", None)}


def _read_values(saved: Document) -> Array:
    if "values" in saved:
        return np.asarray(saved["values"])
    text = saved["text"].astype(object)
    if saved["calendar"] is None:
        return np.asarray(text)
    calendar = Calendar(saved["calendar"])
    return calendar.objects(calendar.read(text.ravel()), year_zero=None).reshape(text.shape)
