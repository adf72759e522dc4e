"""Measurements with Gaussian noise: their known errors, and the scale that they are modelled on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.covariates import Covariate
from fieldfdr.data.transforms import Transform
from fieldfdr.errors import InputError, is_number
from fieldfdr.io.table import Table
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.replicates import pool


@dataclass(frozen=True, eq=False)
class Gaussian:
    column: str
    values: Array
    transform: Transform
    se: float | str | None
    errors: Array | None
    """Each row's se, where it is known."""

    name: ClassVar[str] = "gaussian"

    @classmethod
    def of(
        cls, table: Table, column: str, se: float | str | None, transform: str | None
    ) -> "Gaussian":
        values = table.numbers(column, "reading")
        scale = _checked_transform(table, column, values, transform)
        return cls(column, values, scale, *_read_errors(table, se))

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
        column, values, errors, scale = self.column, self.values, self.errors, self.transform
        if errors is None:
            pooled = pool(cells, column, scale.forward(values), None)
        else:
            pooled = pool(cells, column, *scale.carry(values, errors))
            if (close := np.flatnonzero(scale.too_close(values, errors) & (cells.cell >= 0))).size:
                cells.table.remarks.warn(
                    f"In {close.size:,} of the rows, first {cells.table.where(close[0])}, se is "
                    f"too large beside the reading to be carried well to the {scale.name} scale. "
                    "If they are many the level may not hold: leave out --transform."
                )
        return Readings(cells.layout, *pooled, cells.design, terms)

    @staticmethod
    def true_value(data: Mapping[str, Any], noise: str) -> str:
        if data["se"] is None:
            return (
                f"The noise in one reading {noise}. That includes real variation finer than the "
                "readings can resolve, so the test is about the coherent field beneath. If you "
                "know the instrument's error, give it with --se, and the rest counts as true."
            )
        if data["se"] == 0:
            return (
                "With se=0 a reading is exact: the true value is what would be read at that spot."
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
        return f"plus independent Gaussian noise of {known} variance"


def _checked_transform(table: Table, column: str, values: Array, name: str | None) -> Transform:
    scale = Transform.of(name, values)
    if name:
        problem = f"and the {name} transform takes only values {scale.domain}"
        table.refuse(column, scale.outside(values), problem, "Use another transform, or none.")
    if name == "logit":
        few = 0 < np.sum(values > 1) < 0.1 * len(values)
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
