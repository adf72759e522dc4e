"""A whole fit to and from the file: its keywords, its readings, its clock and its models."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.clock import Clock
from fieldfdr.data.covariates import Covariate
from fieldfdr.errors import InputError
from fieldfdr.io.geo.neighbours import Links
from fieldfdr.io.roles import Roles
from fieldfdr.io.times.calendars import Calendar
from fieldfdr.io.times.jitter import Lattice
from fieldfdr.keywords import taken_by
from fieldfdr.observations.origin import Basis, Origin
from fieldfdr.saved.archive import Document
from fieldfdr.saved.columns import as_plain
from fieldfdr.saved.tables import read_remarks, read_table, write_remarks, write_table

ROLES = ("value", "lon", "lat", "x", "y", "time", "site", "depth")


@dataclass(frozen=True, eq=False)
class SavedFit:
    origin: Origin
    basis: Basis
    models: Document
    """As `saved.models` writes them."""
    outliers: Array
    """The rows of the wild readings, the wildest first."""
    tally: Mapping[str, float]
    """The numbers of `cells` and `sites`, the `last` step, and the readings' `mean` and `sd`. They
    show whether the readings are still those that were saved."""


def write_fit(fit: SavedFit, folder: Path) -> Document:
    """`folder` is where the file will be."""
    origin, basis, roles = fit.origin, fit.basis, fit.origin.roles
    return {
        "value": as_plain(origin.value),
        "keywords": {name: _write_keyword(each) for name, each in origin.keywords.items()},
        "table": origin.table and write_table(origin.table),
        "roles": roles and _write_roles(roles),
        "files": [{"path": each, "relative": _relative(each, folder)} for each in origin.files],
        "tally": fit.tally,
        "clock": basis.clock and _write_clock(basis.clock),
        "cycles": dict(basis.cycles),
        "survey": basis.survey,
        "covariates": [[as_plain(each.column), each.levels] for each in basis.covariates],
        "logit_top": basis.top,
        "base_years": basis.base_years,
        "ensemble": fit.models,
        "outlier_rows": fit.outliers.tolist(),
        "update": origin.update,
        **write_remarks(origin.remarks),
    }


def read_fit(saved: Document, path: Path) -> SavedFit:
    """`path` is that of the file."""
    keywords = dict(saved["keywords"])
    if unknown := keywords.keys() - taken_by("fit").keys():
        raise InputError(
            f"{path.name} was fitted with {min(unknown)}, which only a newer release of fieldfdr "
            "knows. Upgrade fieldfdr."
        )
    if links := keywords.get("neighbours"):
        keywords["neighbours"] = Links(
            links["regions"], [*map(tuple, links["pairs"])], links["key"]
        )
    origin = Origin(
        saved["value"],
        keywords,
        saved["table"] and read_table(saved["table"], (str(path),)),
        saved["roles"] and _read_roles(saved["roles"]),
        tuple(_found(each, path) for each in saved["files"]),
        saved["update"],
        read_remarks(saved),
    )
    basis = Basis(
        saved["clock"] and _read_clock(saved["clock"]),
        tuple(saved["cycles"].items()),
        tuple(Covariate(name, levels and tuple(levels)) for name, levels in saved["covariates"]),
        saved["survey"],
        saved["logit_top"],
        saved["base_years"],
    )
    outliers = np.array(saved["outlier_rows"], dtype=np.intp)
    return SavedFit(origin, basis, saved["ensemble"], outliers, saved["tally"])


def _write_keyword(given: Any) -> Any:
    if isinstance(given, Links):
        return {"regions": given.regions, "pairs": given.pairs, "key": given.key}
    if isinstance(given, Mapping):
        return {name: _write_keyword(each) for name, each in given.items()}
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(map(as_plain, given)) if several else as_plain(given)


def _write_roles(roles: Roles) -> Document:
    parts = {part: as_plain(name) for part, name in roles.time_parts.items()}
    named = {role: as_plain(getattr(roles, role)) for role in ROLES}
    return named | {"time_parts": parts, "time_is_depth": roles.vertical}


def _read_roles(saved: Document) -> Roles:
    named = {role: saved[role] for role in ROLES}
    return Roles(**named, time_parts=saved["time_parts"], vertical=saved["time_is_depth"])


def _relative(file: str, folder: Path) -> str | None:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # It is on another drive.
        return None


def _found(saved: Document, path: Path) -> str:
    """The path of a grid's file. The relative one is tried first, in case it moved with the fit."""
    near = [os.path.abspath(path.parent / saved["relative"])] if saved["relative"] else []
    if found := next(filter(os.path.exists, [*near, saved["path"]]), None):
        return str(found)
    raise InputError(
        f"{path.name} is the fit of a large grid, and holds only the paths of its files. "
        f"{saved['path']} is gone: put it back there, or at {saved['relative']} from the fit."
    )


def _write_clock(clock: Clock) -> Document:
    return {
        "origin": _write_time(clock.origin),
        "step": clock.step,
        "name": clock.name,
        "in_months": clock.months,
        "calendar": clock.calendar.model,
        "pace": clock.pace,
        "pace_in_months": clock.pace_months,
        "nominal": clock.lattice and _write_lattice(clock.lattice),
    }


def _write_lattice(lattice: Lattice) -> Document:
    return {"origin": _write_time(lattice.origin), "step": lattice.size, "slack": lattice.tolerance}


def _read_clock(saved: Document) -> Clock:
    nominal = saved["nominal"]
    return Clock(
        origin=_read_time(saved["origin"]),
        step=saved["step"],
        name=saved["name"],
        months=saved["in_months"],
        calendar=Calendar(saved["calendar"]),
        lattice=nominal
        and Lattice(_read_time(nominal["origin"]), nominal["step"], nominal["slack"]),
        pace=saved["pace"],
        pace_months=saved["pace_in_months"],
    )


def _write_time(time: Any) -> str | float:
    return str(time) if isinstance(time, np.datetime64) else float(time)


def _read_time(saved: str | float) -> Any:
    return np.datetime64(saved) if isinstance(saved, str) else saved
