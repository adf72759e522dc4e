"""The one place where a question's thresholds become a `Band`, for every kind of hypothesis."""

from collections.abc import Mapping

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells, complete_rows
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.question import Band
from fieldfdr.errors import InputError
from fieldfdr.io.table import Table

Sides = Mapping[str, float | str]
"""A number or a column's name, under "below", "above" or both."""
AS_GIVEN = Transform()
"""The scale of means, trends and draws, whose thresholds are never transformed."""


def resolve(
    sides: Sides, cells: Cells, transform: Transform = AS_GIVEN, whole: bool = True
) -> Band:
    """The thresholds of each cell on the modelled scale, with NaN for a cell that has none.

    A column may be blank in all of the cells if they are not the `whole`, but a block of a grid.
    """
    table, named = cells.table, [at for at in sides.values() if isinstance(at, str)]
    ends = {
        side: _column(side, at, cells, transform, whole)
        if isinstance(at, str)
        else _number(side, at, len(cells.layout), transform)
        for side, at in sides.items()
    }
    if named and len(ends) == 2:
        table.refuse(
            table.column(named[0], "threshold"),
            cells.to_rows(ends["below"] >= ends["above"], False),
            "so that below is not less than above",
            "Discoveries lie outside the band: swap the two, or give only one.",
        )
    return Band.of(ends)


def resolve_numbers(sides: Sides, size: int, transform: Transform = AS_GIVEN) -> Band:
    """Like `resolve` for so many hypotheses, but a side that names a column is left open."""
    numbers = {side: at for side, at in sides.items() if not isinstance(at, str)}
    return Band.of({side: _number(side, at, size, transform) for side, at in numbers.items()})


def row_by_row(table: Table) -> Cells:
    """A table in which each row is one hypothesis, wherever and whenever it may be."""
    size, point = len(table.frame), Axis.of(np.zeros((1, 0)))
    layout = Layout(point, point, *np.broadcast_to(0, (2, size)))
    return Cells(table, np.arange(size), layout, np.empty((size, 0)), np.empty((size, 0)), None)


def all_blank(column: str) -> InputError:
    return InputError(
        f"Column {column!r} is blank in every row, so it is no threshold. Fill it in."
    )


def _number(side: str, threshold: float, size: int, transform: Transform) -> Array:
    given = np.asarray(float(threshold))
    if transform.outside(given):
        problem, remedy = _out_of_domain(transform)
        raise InputError(f"{side} is {threshold:g}, {problem}. {remedy}")
    return np.broadcast_to(on_scale(side, given, transform), size)


def _column(side: str, name: str, cells: Cells, transform: Transform, whole: bool) -> Array:
    table, tested = cells.table, cells.cell >= 0
    column = table.column(name, side)
    per_row = table.numbers(column)
    table.refuse(column, transform.outside(per_row) & tested, *_out_of_domain(transform))
    if not complete_rows(table, tested, {column: np.isnan(per_row)}).any() and whole:
        raise all_blank(column)
    return on_scale(side, cells.per_cell(per_row, column), transform)


def _out_of_domain(transform: Transform) -> tuple[str, str]:
    """The problem with a threshold that cannot be transformed, and its remedy."""
    problem = f"but the {transform.name} transform needs a threshold {transform.domain}"
    if transform.name == "logit" and transform.top == 1:
        return problem, "It is a share: write 20% as 0.2."
    return problem, "Thresholds are in the data's own units: change it, or drop the transform."


def on_scale(side: str, thresholds: Array, transform: Transform) -> Array:
    """Thresholds on the modelled scale, where those that nothing can pass are infinite."""
    ends = transform.forward(thresholds)
    if transform.floor is not None:
        # No value is below the floor, and every value is above a threshold that is under it.
        least = transform.forward(np.asarray(transform.floor))
        ends = np.where((ends <= least) if side == "below" else (ends < least), -np.inf, ends)
    if transform.name == "sqrt" and side == "below":
        return np.where(ends == 0, -np.inf, ends)  # No square is below zero.
    return ends
