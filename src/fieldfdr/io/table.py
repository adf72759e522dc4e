"""A table as it was read, which gives up its columns as numbers and says where a row came from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType
from pandas.api.types import is_numeric_dtype

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, listing, suggestion
from fieldfdr.io.geo.notation import degrees
from fieldfdr.io.geo.reference import Geo
from fieldfdr.io.missing import Use, clear_codes
from fieldfdr.io.names import plain, stem, words
from fieldfdr.io.numbers import Parsed, read_numbers, warn_of_thousands
from fieldfdr.io.remarks import Remarks

LIMIT = re.compile(
    r"[<>≤≥]|(n\.?/?d|b\.?d\.?l|lo[dq]|m?dl|rl)(?![a-z])|not detected|non-?detect|(u|tr?|trace)$"
    r"|[\d.,]+ *(uj?|j)$",
    re.IGNORECASE,
)
"""How a cell starts that a laboratory has qualified."""
LENGTH_UNITS = ("m", "km", "cm", "ft", "mi")
HEAD_ROWS = 500
"""The first rows, from which a column's kind is judged before all of it is read."""


@dataclass(frozen=True)
class Dialect:
    """How the cells are written, where the user or the file has said."""

    missing: Sequence[float] | None = None
    missing_words: Sequence[str] = ()
    decimal: str | None = None
    date_format: str | None = None
    placeholders: bool = True
    """Whether to look for totals, copies and places at 0, 0."""
    cleared: bool = False
    """Whether the codes for missing are gone already, as they are from part of a large grid."""
    planar: bool = False
    """Whether its shapes lie on a plane, even if their coordinates could be degrees."""


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame
    source: str
    paths: tuple[str, ...] = ()
    """The files that were read, which must never be written over."""
    remarks: Remarks = field(default_factory=Remarks)
    dialect: Dialect = field(default_factory=Dialect)
    lines: Array | None = None
    """Each row's line in its file."""
    files: pd.Categorical | None = None
    """Each row's file, if there are several."""
    repeated: frozenset[str] = frozenset()
    """Names that several columns had."""
    geo: Geo | None = None
    joined: frozenset[str] = frozenset()
    """Columns that came from a table of stations."""
    factors: Mapping[str, Array] = field(default_factory=dict)
    """For some columns, what brings each row to the unit of the result."""
    pooled: frozenset[str] = frozenset()
    """Columns across which the user means rows to be pooled."""
    average_error: float | None = None
    """If the rows are averages: the standard error of a typical one, were all its spread noise."""
    unit: str | None = None
    """That of the readings, if a column gives it."""
    analyte: str | None = None
    """What was measured, if a column says so and the readings' own is only called result."""
    file: str | None = None
    """The path that it was opened by, as the user gave it."""
    positions: Array | None = None
    """If some rows were left out, where each of the others stood."""
    stations: "Table | None" = None
    """The table of stations that was joined to it, which later readings may need."""

    def find(self, name: Any) -> str | None:
        """Like `column`, but None where that would raise."""
        try:
            return self.column(name, "")
        except InputError:
            return None

    def labels(self) -> dict[str, pd.Series]:
        """Every column that could hold ids, the index too."""
        frame = with_index(self.frame)
        return {name: frame[name] for name in frame if frame[name].dtype.name != "geometry"}

    def column(self, name: Any, option: str) -> str:
        """The column that the user means by `name`."""
        names = list(self.frame.columns)
        for simplify in (str, lambda each: str(each).strip().casefold(), plain, stem):
            # A name that is given with a unit matches no other unit.
            wanted = plain(name) if simplify is stem else simplify(name)
            if found := [each for each in names if simplify(each) == wanted != ""]:
                break
        else:
            raise InputError(
                f"There is no column {name!r} (for {option}) in {self.source}. "
                f"{suggestion(str(name), names)}"
            )
        if len(found) > 1 or found[0] in self.repeated:
            raise InputError(
                f"Several columns could be {name!r} (for {option}): {listing(map(repr, found))}. "
                "Give the whole name, or rename all but one."
            )
        return found[0]

    def length_unit(self, axes: Sequence[str]) -> str | None:
        """That of planar coordinates: from a column of their units, or a name such as easting_m."""
        for column in self.frame:
            if re.fullmatch("(coord(inate)?s?|xy)units?", plain(column)):
                return next(filter(None, map(str, self.frame[column].dropna().unique())), None)
        return next((at for axis in axes if (at := words(axis)[-1]) in LENGTH_UNITS), None)

    def line_numbers(self) -> Array:
        """Each row's line in its file, or else its number."""
        return np.arange(1, len(self.frame) + 1) if self.lines is None else self.lines

    def with_column(self, name: Any, column: Any) -> "Table":
        frame = self.frame.copy(deep=False)
        frame[name] = column
        return replace(self, frame=frame)

    def where(self, row: int) -> str:
        file = "" if self.files is None else f" of {self.files[row]}"
        if self.geo is not None and self.geo.axes:
            names = [
                name for name in self.geo.roles.values() if name in self.frame
            ] or self.geo.axes
            cells = {name: self.frame[name].iloc[row] for name in names if name in self.frame}
            return f"{cell_at(cells)}{file}"
        if self.lines is None:
            return f"row {row + 1} (index {self.frame.index[row]})"
        return f"row {row + 1} (line {self.lines[row]}{file})"

    def refuse(self, column: str, wrong: Array, problem: str, remedy: str) -> None:
        """Raise for the first row that `wrong` marks, if there is one."""
        if wrong.any():
            rows = np.flatnonzero(wrong)
            value = self.frame[column].iloc[rows[0]]
            shown = repr(value[:80]) if isinstance(value, str) else value
            more = f" ({len(rows):,} rows in all)" if len(rows) > 1 else ""
            raise InputError(
                f"Column {column!r} has {shown} in {self.where(rows[0])}, {problem}{more}. {remedy}"
            )

    def derive(self, frame: pd.DataFrame, rows: Array | slice) -> "Table":
        """A table whose rows come from these rows of this one."""
        lines, files, positions = (
            None if each is None else each[rows]
            for each in (self.lines, self.files, self.positions)
        )
        factors = {name: each[rows] for name, each in self.factors.items()}
        return replace(
            self, frame=frame, lines=lines, files=files, factors=factors, positions=positions
        )

    def take(self, rows: Array) -> "Table":
        """Only these rows. Those of a data frame keep their index."""
        frame = self.frame.iloc[rows]
        table = self.derive(frame.reset_index(drop=True) if self.file else frame, rows)
        if self.positions is None:
            return replace(table, positions=np.arange(len(self.frame))[rows])
        return table

    def head(self) -> "Table":
        return self.derive(self.frame[:HEAD_ROWS], slice(HEAD_ROWS))

    def text(self, column: str) -> Array:
        """The cells as trimmed text; blank where missing."""
        given = self.frame[column]
        words = given.astype(object).where(given.notna(), "").to_numpy()
        return np.strings.strip(words.astype(StringDType()))

    def codes(self, column: str) -> tuple[Array, list[str]]:
        """Each row's entry as a number, and the distinct entries as text. A missing entry has the
        number -1, and the last text is blank for it."""
        given = self.frame[column]
        if given.dtype == object or given.dtype.name == "geometry":
            given = given.astype(object).map(str, na_action="ignore")  # a cell may hold a list
        codes, entries = pd.factorize(given)
        return codes, [*(str(each).strip() for each in entries), ""]

    def _parsed(self, column: str) -> dict[str, Parsed]:
        given = self.frame[column]
        if is_numeric_dtype(given):
            values = given.to_numpy(dtype=float, na_value=np.nan)
            return {".": Parsed(values, np.zeros(len(values), dtype=bool))}
        return read_numbers(self.text(column), self.dialect.missing_words)

    def is_numeric(self, column: str) -> bool:
        """Whether it is meant to hold numbers, even if a few cells are spoilt."""
        if isinstance(self.frame[column].dtype, pd.CategoricalDtype):
            return False
        reading = next(iter(self._parsed(column).values()))
        return bool(np.count_nonzero(~np.isnan(reading.values)) >= reading.wrong.sum())

    def decimal_mark(self, column: str) -> str | None:
        """The mark that a column of text shows, or else that of its file, if it is known."""
        marks = list(self._parsed(column))
        return marks[0] if len(marks) == 1 else self.dialect.decimal

    def parse(self, column: str) -> Array:
        """The column as numbers, with any codes for missing still in it."""
        readings = self._parsed(column)
        reading, *others = readings.values()
        if self.dialect.decimal in readings:
            reading = readings[self.dialect.decimal]
        elif self.dialect.decimal and not is_numeric_dtype(self.frame[column]):
            warn_of_thousands(column, self.text(column), self.dialect.decimal, self.remarks)
        elif others and others[0] is not reading:
            self.refuse(
                column,
                np.abs(reading.values - others[0].values) > 0,
                "which could have a decimal mark or a thousands separator",
                "Settle it with --decimal . or --decimal ,",
            )
        if reading.wrong.any():
            remedy = "Correct it or, if it means missing, name it with --missing."
            if LIMIT.match(self.text(column)[reading.wrong][0]):
                remedy = f"Only the value can be a detection limit. {remedy}"
            self.refuse(column, reading.wrong, "which is not a number like the others", remedy)
        self.refuse(
            column, np.isinf(reading.values), "which is infinite", "Correct it, or leave it blank."
        )
        return reading.values

    def numbers(self, column: str, use: Use = "other") -> Array:
        """The column as numbers, NaN where missing."""
        values = self._angles(column) if use == "place" else self.parse(column)
        if self.dialect.cleared:
            return values.copy()
        values = clear_codes(values, column, self.dialect.missing, self.remarks, use)
        return values * self.factors[column] if column in self.factors else values

    def _angles(self, column: str) -> Array:
        """Coordinates, which may be in degrees and minutes."""
        reading = next(iter(self._parsed(column).values()))
        if not reading.wrong.any():
            return self.parse(column)
        angles = degrees(self.text(column))
        remedy = """Write it as a number. Degrees may also be as in 49° 36' 10" N."""
        self.refuse(column, reading.wrong & np.isnan(angles), "which is not a coordinate", remedy)
        row = int(reading.wrong.argmax())
        self.remarks.note(f"In {column!r}, {self.text(column)[row]} was read as {angles[row]:.6f}.")
        return np.where(np.isnan(angles), reading.values, angles)


def cell_at(coordinates: Mapping[str, Any]) -> str:
    """How a message names a cell of a grid."""
    shown = (
        f"{name} {at:.7g}" if isinstance(at, float | np.floating) else f"{name} {at}"
        for name, at in coordinates.items()
    )
    return f"the cell at {', '.join(shown).replace(' 00:00:00', '')}"


def with_index(frame: pd.DataFrame, stored: bool = False) -> pd.DataFrame:
    """With its index as columns, if that holds ids. Whole numbers with no name are taken for what
    is left of row numbers, unless they were `stored` in a file on purpose."""
    index = frame.index
    if index.names == [None] and (
        isinstance(index, pd.RangeIndex) or (index.dtype.kind in "iu" and not stored)
    ):
        return frame
    repeated = [name for name in index.names if name is not None and name in frame]
    if len(repeated) == index.nlevels:
        return frame.reset_index(drop=True)
    return frame.droplevel(repeated).reset_index() if repeated else frame.reset_index()
