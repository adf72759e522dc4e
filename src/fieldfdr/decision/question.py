"""What is asked of the field: the thresholds, and the error rate to control."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells, complete_rows
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.rules import Rule
from fieldfdr.errors import InputError, is_number
from fieldfdr.observations.groups import Grouping
from fieldfdr.observations.targets import Where

Threshold = float | str | None


@dataclass(frozen=True)
class Question:
    below: Threshold
    above: Threshold
    rule: Rule
    where: Where = field(default_factory=Where)
    grouping: Grouping = field(default_factory=Grouping)

    def __post_init__(self) -> None:
        if self.below is None and self.above is None:
            raise InputError("Say what to look for: give --below, --above, or both.")
        for side, threshold in self.sides.items():
            if not isinstance(threshold, str) and not is_number(threshold):
                raise InputError(f"{side} must be a finite number or a column, not {threshold!r}.")
        numbers = not isinstance(self.below, str | None) and not isinstance(self.above, str | None)
        if numbers and self.below >= self.above:  # type: ignore[operator]
            raise InputError(
                f"Discoveries lie outside the band, so below ({self.below:g}) "
                f"must be less than above ({self.above:g}). Swap them, or give only one."
            )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Question":
        """The question in these keywords; any others are ignored."""
        rule, where, grouping = (
            {each.name: options[each.name] for each in fields(kind) if each.name in options}
            for kind in (Rule, Where, Grouping)
        )
        return cls(
            options.get("below"),
            options.get("above"),
            Rule(**rule),
            Where(**where),
            Grouping(**grouping),
        )

    @property
    def sides(self) -> dict[str, float | str]:
        given = {"below": self.below, "above": self.above}
        return {side: threshold for side, threshold in given.items() if threshold is not None}

    def summary(self) -> dict[str, float | str]:
        """The thresholds, as plain numbers or column names, and the question in words."""
        asked = {side: at if isinstance(at, str) else float(at) for side, at in self.sides.items()}
        return {**asked, "question": str(self)}

    def __str__(self) -> str:
        return " or ".join(
            f"{side} {threshold!r}" if isinstance(threshold, str) else f"{side} {threshold:.12g}"
            for side, threshold in self.sides.items()
        )


@dataclass(frozen=True, eq=False)
class Band:
    """The null hypothesis of each cell: that its true value lies from `low` to `high`."""

    low: Array | None
    high: Array | None

    @classmethod
    def of(cls, question: Question, cells: Cells, transform: Transform) -> "Band":
        """The thresholds on the modelled scale: NaN for a cell that has none."""
        ends = {side: _end(side, at, cells, transform) for side, at in question.sides.items()}
        if len(ends) == 2 and (crossed := ends["below"] >= ends["above"]).any():
            column = next(at for at in question.sides.values() if isinstance(at, str))
            cells.table.refuse(
                cells.table.column(column, "threshold"),
                cells.to_rows(crossed, False),
                "so that below is not less than above",
                "Discoveries lie outside the band: swap the two, or give only one.",
            )
        return cls(ends.get("below"), ends.get("above"))

    def take(self, cells: Array | slice) -> "Band":
        return replace(
            self, **{name: end[cells] for name, end in vars(self).items() if end is not None}
        )

    def widened(self, margin: Array | float) -> "Band":
        low, high = self.low, self.high
        return Band(None if low is None else low - margin, None if high is None else high + margin)

    def holds(self, values: Array) -> Array:
        """Where the null hypothesis is true of these values, whose last axis is the cells."""
        under = False if self.low is None else values < self.low
        over = False if self.high is None else values > self.high
        return ~np.logical_or(under, over)


def _end(side: str, threshold: float | str, cells: Cells, transform: Transform) -> Array:
    problem = f"but the {transform.name} transform needs a threshold {transform.domain}"
    remedy = "Thresholds are in the data's own units: change it, or drop the transform."
    if transform.name == "logit" and transform.top == 1:
        remedy = "It is a share: write 20% as 0.2."
    if not isinstance(threshold, str):
        if transform.outside(np.asarray(threshold)):
            raise InputError(f"{side} is {threshold:g}, {problem}. {remedy}")
        ends = np.broadcast_to(transform.forward(np.asarray(float(threshold))), len(cells.layout))
    else:
        table = cells.table
        column = table.column(threshold, side)
        per_row = table.numbers(column)
        table.refuse(column, transform.outside(per_row) & (cells.cell >= 0), problem, remedy)
        if not complete_rows(table, cells.cell >= 0, {column: np.isnan(per_row)}).any():
            raise InputError(
                f"Column {column!r} is blank in every row, so it is no threshold. Fill it in."
            )
        ends = transform.forward(cells.per_cell(per_row, column))
    return on_scale(side, ends, transform)


def on_scale(side: str, ends: Array, transform: Transform) -> Array:
    """Thresholds that have been transformed, where the scale has a least value."""
    if transform.floor is not None:  # nothing is below it, and everything is above what is under it
        least = transform.forward(np.asarray(transform.floor))
        ends = np.where((ends <= least) if side == "below" else (ends < least), -np.inf, ends)
    if transform.name == "sqrt" and side == "below":
        return np.where(ends == 0, -np.inf, ends)  # no square is below zero
    return ends
