"""The readings themselves: their known errors, and the scale on which they are modelled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.readings import Readings
from fieldfdr.data.replicates import pool
from fieldfdr.data.transforms import Transform
from fieldfdr.errors import InputError, is_number
from fieldfdr.io.table import Table


@dataclass(frozen=True)
class Measurement:
    """What the user knows about the readings."""

    se: float | str | None = None
    covariate: Sequence[str] = ()
    transform: str | None = None
    exposure: str | None = None
    neighbours: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.exposure, str | None):
            raise InputError("exposure must be the name of a column. Add it to the table first.")
        if self.exposure is not None and (
            self.se is not None or self.transform not in (None, "log")
        ):
            raise InputError(
                "Counts have Poisson noise and a log scale of their own. Leave out se and "
                "transform."
            )

    @property
    def columns(self) -> list[str]:
        return [
            *self.covariate,
            *(name for name in (self.se, self.exposure) if isinstance(name, str)),
        ]


def checked_transform(table: Table, column: str, values: Array, name: str | None) -> Transform:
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


def measured_readings(
    cells: Cells,
    column: str,
    values: Array,
    errors: Array | None,
    scale: Transform,
    terms: tuple[str, ...],
) -> Readings:
    if errors is None:
        pooled = pool(cells, column, scale.forward(values), None)
    else:
        pooled = pool(cells, column, *scale.carry(values, errors))
        if (close := np.flatnonzero(scale.too_close(values, errors) & (cells.cell >= 0))).size:
            cells.table.remarks.warn(
                f"In {close.size:,} of the rows, first {cells.table.where(close[0])}, se is too "
                f"large beside the reading to be carried well to the {scale.name} scale. If they "
                "are many the level may not hold: leave out --transform."
            )
    if np.ptp(pooled[0]) == 0:
        first = cells.rows.min()
        raise InputError(
            f"Column {column!r} is constant: every row from {cells.table.where(first)} on has "
            f"{values[first]:g}. A field cannot be fitted to that; check --value."
        )
    return Readings(cells.layout, *pooled, cells.design, terms)


def read_errors(table: Table, se: float | str | None) -> tuple[float | str | None, Array | None]:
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
