"""`where`: conditions such as depth<30, which are parsed and never evaluated as code."""

import operator
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, listing
from fieldfdr.io.names import site_key, usual
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table
from fieldfdr.io.times.timing import read_stamps

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CONDITION = re.compile(r"\s*(.+?)\s*(!=|<=|>=|==?|<|>)\s*(.*?)\s*", re.DOTALL)
_DATE = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d){0,2})?)?)?")


def flag_for(column: object, value: object, sign: str = "=") -> str:
    """The flag that keeps such rows, ready to paste."""
    text = "" if pd.isna(value) else str(value).removesuffix(".0")
    return f"--where {shlex.quote(f'{column}{sign}{text}')}"


@dataclass(frozen=True)
class Condition:
    column: str
    sign: str
    wanted: str
    date_format: str | None = None
    """The layout of the column's dates, for a grid's axis, which is not yet part of a table."""

    @classmethod
    def all_of(cls, given: Any) -> tuple["Condition", ...]:
        """From one text, several, or a mapping from columns to a value or a list of values."""
        if isinstance(given, Mapping):
            return tuple(cls(str(name), "=", joined(value)) for name, value in given.items())
        several = isinstance(given, Iterable) and not isinstance(given, str)
        found = []
        for text in given if several else [given] * (given is not None):
            if not isinstance(text, str) or not (match := _CONDITION.fullmatch(text)):
                raise InputError(
                    f"where cannot be {text!r}. Write a column, one of = != < <= > >=, and a "
                    "value, as in parameter=pm25 or 'depth<30'."
                )
            found.append(cls(match[1], match[2].replace("==", "="), match[3]))
        return tuple(found)

    def __str__(self) -> str:
        return f"{self.column}{self.sign}{self.wanted}"

    @property
    def ordered(self) -> bool:
        """Whether it compares by size, and not for equality."""
        return self.sign in _ORDERS

    @property
    def numbers(self) -> list[float]:
        """Those of the wanted entries that are numbers."""
        numbers = (_number(each.strip(" '\"")) for each in self.wanted.split(","))
        return [each for each in numbers if each is not None]

    def holds(self, table: Table) -> Array:
        column = table.column(self.column, "where")
        if self.ordered:
            return self._in_order(table, column)
        codes, present = pd.factorize(table.text(column).astype(object))
        whole = self._equal(table, column, self.wanted, codes, present)
        parts = [] if whole.any() or "," not in self.wanted else _parts(self.wanted, present)
        found = {part: self._equal(table, column, part, codes, present) for part in parts}
        found = found or {self.wanted: whole}
        absent = [repr(part.strip()) for part, rows in found.items() if not rows.any()]
        message = (
            f"No row of {table.source} has {listing(absent)} in column {column!r}, which holds "
            f"{listing(_shown(table, column, present), 12)}."
        )
        if len(absent) == len(found) and self.sign == "=":
            raise InputError(f"{message} Correct --where.")
        if absent:
            table.remarks.warn(message)
        return np.any(list(found.values()), axis=0) == (self.sign == "=")

    def _equal(self, table: Table, column: str, wanted: str, codes: Array, present: Array) -> Array:
        wanted = wanted.strip()
        wanted = wanted[1:-1] if re.fullmatch(r"'.*'|\".*\"", wanted) else wanted
        numeric = table.frame[column].dtype.kind in "fiu" and not _is_year_of(table, column, wanted)
        if numeric and (number := _number(wanted)) is not None:
            values = table.parse(column)
            # A file of single precision holds 0.1 only to seven digits.
            single = table.frame[column].dtype == np.float32
            return values == (float(np.float32(number)) if single else number)
        for simplify in (str, site_key, lambda each: site_key(each).casefold()):
            if (same := np.array([simplify(each) == simplify(wanted) for each in present])).any():
                return same[codes]
        if _DATE.fullmatch(wanted) and (compared := self._dates(table, column, wanted)):
            return compared[0] == compared[1]
        return np.zeros(len(codes), dtype=bool)

    def _dates(self, table: Table, column: str, wanted: str) -> tuple[Array, Any] | None:
        """The column and the value to the value's own precision, so that 2020 is the whole year."""
        if self.date_format is not None:
            table = replace(table, dialect=replace(table.dialect, date_format=self.date_format))
        try:
            limit = np.datetime64(wanted.replace(" ", "T"))
            wall = read_stamps(table, {"date": column}).wall
        except ValueError:  # a model's calendar may have 30 February, but still sorts as text
            cells = pd.Series(table.text(column).astype(object)).str.replace("T", " ")
            if not cells.str.fullmatch(_DATE).all():
                return None
            return cells.str[: len(wanted)].to_numpy(), wanted.replace("T", " ")
        return (wall.astype(limit.dtype), limit) if wall.dtype.kind == "M" else None

    def _in_order(self, table: Table, column: str) -> Array:
        compare, number = _ORDERS[self.sign], _number(self.wanted)
        numeric = table.frame[column].dtype.kind != "M" and table.is_numeric(column)
        if numeric and number is not None and not _is_year_of(table, column, self.wanted):
            return compare(table.numbers(column), number)
        if _DATE.fullmatch(self.wanted) and (compared := self._dates(table, column, self.wanted)):
            return compare(*compared)
        raise InputError(
            f"In where {self}, {self.sign} needs a column of numbers and a number, or a column of "
            "dates and a date such as 2020-06-01. For text use = or !=."
        )


def _parts(wanted: str, present: Array) -> list[str]:
    """Split at commas, except those within an entry such as 1,2-dichloroethane."""
    pieces, known, parts = wanted.split(","), {each.casefold() for each in present}, []
    while pieces:
        runs = (",".join(pieces[:count]) for count in range(len(pieces), 1, -1))
        parts.append(next((run for run in runs if run.strip().casefold() in known), pieces[0]))
        pieces = pieces[parts[-1].count(",") + 1 :]
    return parts


def _shown(table: Table, column: str, present: Array) -> list[str]:
    if table.frame[column].dtype == np.float32:
        return [str(each) for each in table.frame[column].dropna().unique()]
    return [repr(each) for each in present]


def _is_year_of(table: Table, column: str, wanted: str) -> bool:
    """Whether a year is compared with dates that are written as numbers, such as 20200131."""
    if not re.fullmatch(r"\d{4}", wanted) or not usual([column], "date"):
        return False
    return table.frame[column].dtype.kind in "fiu" and bool(table.frame[column].min() > 9999)


def joined(value: Any) -> str:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return ",".join(map(str, value)) if several else str(value)


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def keep_matching(table: Table, conditions: Sequence[Condition]) -> Table:
    if not conditions:
        return table
    rows = np.flatnonzero(np.all([each.holds(table) for each in conditions], axis=0))
    report_kept(conditions, len(rows), len(table.frame), table.source, table.remarks)
    return table.take(rows)


def report_kept(
    conditions: Sequence[Condition], kept: int, rows: int, source: str, remarks: Remarks
) -> None:
    """Say how many rows meet the conditions, or refuse them if none does."""
    named = " and ".join(map(str, conditions))
    if not kept:
        raise InputError(
            f"No row of {source} has {named}. Every --where must hold; for either of two "
            "values, write COLUMN=A,B."
        )
    remarks.note(f"Kept: the {kept:,} of {rows:,} rows with {named}.")
