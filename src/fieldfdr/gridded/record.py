"""What the windows of a large grid hold, read by the rules that its sample was read by."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.harmonics import harmonics
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.data.places import embed
from fieldfdr.data.transforms import Transform
from fieldfdr.errors import InputError
from fieldfdr.io.geo.cube import Cube
from fieldfdr.io.meaning.conditions import Condition
from fieldfdr.io.missing import Use, clear_codes
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table


@dataclass(frozen=True, eq=False)
class Slab:
    """Some cells with readings. Each array has an entry for each."""

    layout: Layout
    """Its axes are the window's whole, and its sites go row by row."""
    readings: Array
    values: Array
    """On the scale that is modelled."""
    known_var: Array | None
    covariates: dict[str, Array]
    """By the name of its term, each as times by sites."""

    def column(self, term: str, cells: Layout, source: Array | None) -> Array:
        """Of the mean. `source` is the window's time that stands for each of the cells' own, if
        they differ. A covariate that is blank is taken at its mean."""
        if (values := self.covariates.get(term)) is not None:
            own = values[cells.time if source is None else source[cells.time], cells.site]
            return np.where(np.isnan(own), np.nanmean(values), own)
        return np.ones(1) if term == "mean" else harmonics(self.layout.times, cells)[term]


@dataclass(frozen=True, eq=False)
class Record:
    cube: Cube
    times: Axis
    place: tuple[str, ...]
    spherical: bool
    transform: Transform
    se: float | str | None
    covariates: list[str]
    conditions: list[Condition]
    codes: Any
    """Those for a missing value that the user gave, or None."""

    def window(self, times: range, rows: range, columns: range) -> "Record":
        cube = self.cube.window(times, rows, columns)
        return replace(self, cube=cube, times=self.times.take(np.array(times)))

    def during(self, times: range) -> "Record":
        return replace(self, cube=self.cube.during(times), times=self.times.take(np.array(times)))

    @property
    def wraps(self) -> bool:
        """Whether its last column lies beside its first, as on a globe."""
        if not self.spherical or self.cube.shape[2] < 4:
            return False
        middle = self.cube.shape[1] // 2
        edge = self.window(range(1), range(middle, middle + 1), range(-1, 2))
        gaps = np.linalg.norm(np.diff(embed(edge.places(), True), axis=0), axis=1)
        return bool(0.5 * gaps[1] < gaps[0] < 1.5 * gaps[1])

    def places(self) -> Array:
        """Row by row."""
        return np.column_stack([self.cube.fixed(name).ravel() for name in self.place])

    def numbers(self, name: str, remarks: Remarks, use: Use = "other") -> Array:
        """As times by sites."""
        values: Array = self.cube.read(name, remarks).ravel()
        values = clear_codes(values, name, self.codes, remarks, use).reshape(len(self.times), -1)
        self.refuse(name, np.isinf(values), "infinite", "Mask such cells.")
        return values

    def refuse(self, name: str, wrong: Array, problem: str, remedy: str) -> None:
        if wrong.any():
            place = self.places()[np.argwhere(wrong)[0, 1]]
            where = ", ".join(f"{key} {at:.7g}" for key, at in zip(self.place, place, strict=True))
            raise InputError(f"At {where}, {name!r} is {problem}. {remedy}")

    def slab(self, remarks: Remarks) -> Slab:
        key, scale, places = self.cube.key, self.transform, self.places()
        readings = self.numbers(key, remarks, "reading")
        for condition in self.conditions:
            name = self.cube.variable(condition.column, "where")
            readings[~_meets(condition, name, self.cube.read(name, remarks))] = np.nan
        problem = f"not {scale.domain}, as the {scale.name} transform needs"
        self.refuse(key, scale.outside(readings), problem, "Use another transform, or none.")
        needed = {name: self.numbers(name, remarks) for name in self.covariates}
        errors = None if self.se is None else np.broadcast_to(self._errors(remarks), readings.shape)
        usable = ~np.isnan(readings) & ~np.isnan(places).any(axis=1)
        for name, values in (needed | ({} if errors is None else {str(self.se): errors})).items():
            if (blank := usable & np.isnan(values)).any():
                remarks.warn(f"{blank.sum():,} readings have no {name!r}, and were left out.")
                usable &= ~blank
        time, site = np.nonzero(usable)
        sites, readings = Axis.of(embed(np.nan_to_num(places), self.spherical)), readings[usable]
        values, known = scale.forward(readings), None
        if errors is not None:
            values, errors = scale.carry(readings, errors[usable])
            known = errors**2
        terms = {f"coef_{name}": values for name, values in needed.items()}
        return Slab(Layout(sites, self.times, site, time), readings, values, known, terms)

    def _errors(self, remarks: Remarks) -> Any:
        if not isinstance(self.se, str):
            return self.se
        errors = self.numbers(self.se, remarks)
        self.refuse(self.se, errors < 0, "negative", "A standard error is 0 or more: correct it.")
        return errors


def _meets(condition: Condition, name: str, values: Array) -> Array:
    distinct, index = np.unique(values, return_inverse=True)
    try:
        holds = condition.holds(Table(pd.DataFrame({name: distinct}), "the grid"))
    except InputError:  # the sample has shown that it is sound, so this window has no such cell
        holds = np.zeros(len(distinct), dtype=bool)
    return holds[index].reshape(len(values), -1)
