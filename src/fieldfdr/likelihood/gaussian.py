"""Measurements with Gaussian noise: their known errors, and the scale that they are modelled on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.covariates import Covariate
from fieldfdr.data.transforms import Transform
from fieldfdr.errors import InputError, is_number
from fieldfdr.io.table import Table
from fieldfdr.likelihood.censored import Censored
from fieldfdr.likelihood.limits import Limits, by_cell
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.replicates import pool

STRAY = 0.1
"""If under this share of the readings pass 1, they may be errors among fractions, not percents."""


@dataclass(frozen=True, eq=False)
class Gaussian:
    column: str
    values: Array
    transform: Transform
    se: float | str | None
    errors: Array | None
    """Each row's se, where it is known."""
    side: Array
    """-1 or 1 where the value is only a limit."""

    name: ClassVar[str] = "gaussian"
    sizes = None

    @classmethod
    def of(
        cls,
        table: Table,
        column: str,
        read: Limits,
        se: float | str | None,
        transform: str | None,
        floor: float | None,
    ) -> "Gaussian":
        values, side = read
        if floor is not None:
            if not is_number(floor):
                raise InputError(f"floor must be a finite number, not {floor!r}.")
            if Transform.of(transform, values).outside(np.asarray(floor)):
                raise InputError(
                    f"The {transform} transform cannot take a floor of {floor:g}. Give the least "
                    "amount that can be measured as the floor, or use --transform sqrt."
                )
            values, side = np.maximum(values, floor), np.where(values <= floor, -1, side)
        scale = _checked_transform(table, column, values, transform)
        if floor is None and transform is None and np.any(side < 0) and np.nanmin(values) >= 0:
            floor = 0.0  # Non-detects and no negative reading show a concentration.
        return cls(column, values, replace(scale, floor=floor), *_read_errors(table, se), side)

    @property
    def quantity(self) -> str:
        return str(self.column)

    @property
    def needs(self) -> Mapping[str, Array]:
        return (
            {self.se: self.errors} if isinstance(self.se, str) and self.errors is not None else {}
        )

    @property
    def options(self) -> Mapping[str, Any]:
        return {"se": self.se}

    def pool(
        self, cells: Cells, covariates: Sequence[Covariate], terms: tuple[str, ...]
    ) -> Readings:
        limited = (self.side != 0) & (cells.cell >= 0)
        if not limited.any():
            return self._pooled(cells, terms)
        detected = (
            np.bincount(cells.cell[(cells.cell >= 0) & ~limited], minlength=len(cells.layout)) > 0
        )
        # Each cell keeps its detected rows or, to have any, one of the others.
        kept = ~limited | (~detected[cells.cell] & np.isin(np.arange(len(limited)), cells.rows))
        pooled = self._pooled(replace(cells, cell=np.where(kept, cells.cell, -1)), terms)
        limits, errors = self.transform.forward(self.values), np.zeros(len(limited))
        if self.errors is not None:
            errors = self.transform.carry(self.values, self.errors)[1]
        # The last column is sorted on, so that a cell's first limit is its tightest.
        columns = errors**2, self.side, limits, -self.side * limits
        limit_var, side, limit, _ = by_cell(cells.cell, len(detected), limited, *columns)
        return Censored.of(pooled, detected, limit, side, limit_var)

    def _pooled(self, cells: Cells, terms: tuple[str, ...]) -> Readings:
        column, values, errors, scale = self.column, self.values, self.errors, self.transform
        if errors is None:
            pooled = pool(cells, column, scale.forward(values), None)
        else:
            pooled = pool(cells, column, *scale.carry(values, errors))
            if (close := np.flatnonzero(scale.too_close(values, errors) & (cells.cell >= 0))).size:
                cells.table.remarks.warn(
                    f"In {close.size:,} of the rows, [|first ]{cells.table.where(close[0])}, se is "
                    f"too large beside the reading to be carried well to the {scale.name} scale. "
                    "If such rows are many the level may not hold: leave out --transform.",
                    close.size,
                )
        return Readings(cells.layout, *pooled, cells.design, terms)

    @staticmethod
    def true_value(data: Mapping[str, Any], noise: str) -> str:
        if data["scatter"] == "either":
            return (
                f"The scatter of one reading {noise}. The data cannot say whether that is "
                "measurement error or real variation finer than the readings, so the error rate "
                "and the intervals allow for both."
            )
        if data["scatter"] == "replicates":
            return (
                f"The error in one reading {noise}, from the replicates. All other variation, "
                "however local, counts as true value."
            )
        if data["scatter"] == "error":
            return (
                f"The noise in one reading {noise}. That includes real variation finer than the "
                "readings can resolve, so the test is about the coherent field beneath. If you "
                "know the instrument's error, give it with --se, and the rest counts as true."
            )
        if not data["se"]:
            return (
                f"With {'+exact' if data['se'] is None else '--se 0'} a reading is exact: "
                "the true value is what would be read at that spot."
            )
        given = f"column {data['se']!r}" if isinstance(data["se"], str) else f"{data['se']:g}"
        scale = data["transform"]
        carried = f" It was carried to the {scale} scale to first order." if scale else ""
        return (
            f"The noise is the measurement error that you gave (se = {given}). All other "
            f"variation, however local, counts as true value.{carried}"
        )

    @staticmethod
    def method(data: Mapping[str, Any]) -> str:
        known = "unknown" if data["se"] is None else "known"
        limits = ", with censored readings by expectation propagation" * bool(data["censored"])
        return f"plus independent Gaussian noise of {known} variance{limits}"


def _checked_transform(table: Table, column: str, values: Array, name: str | None) -> Transform:
    scale = Transform.of(name, values)
    if name:
        problem = f"and the {name} transform takes only values {scale.domain}"
        table.refuse(column, scale.outside(values), problem, "Use another transform, or none.")
    if name == "logit":
        few = 0 < np.sum(values > 1) < STRAY * len(values)
        say = table.remarks.warn if few else table.remarks.note
        say(
            f"For the logit, {column!r} was taken to run from 0 to {scale.top:g}, as its "
            f"largest value is {np.nanmax(values):g}."
        )
    return scale


def _read_errors(table: Table, se: float | str | None) -> tuple[float | str | None, Array | None]:
    if se is None:
        return None, None
    if isinstance(se, str):
        column = table.column(se, "se")
        errors = table.numbers(column)
        table.refuse(
            column, errors < 0, "a negative se", "A standard error is 0 or more: correct it."
        )
        return column, errors
    if not is_number(se) or se < 0:
        raise InputError(
            f"se must be a column, or a number that is not negative; {se!r} is neither."
        )
    return float(se), np.full(len(table.frame), float(se))
