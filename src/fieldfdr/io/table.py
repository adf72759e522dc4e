"""A table as it was read, which gives up its columns as numbers and says where a row came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, suggestion
from fieldfdr.io.geo.reference import Geo
from fieldfdr.io.missing import clear_codes
from fieldfdr.io.names import plain, stem
from fieldfdr.io.numbers import Parsed, read_numbers
from fieldfdr.io.remarks import Remarks


@dataclass(frozen=True)
class Dialect:
    """How the cells are written, where the user or the file has said."""

    missing: Sequence[float] | None = None
    missing_words: Sequence[str] = ()
    decimal: str | None = None
    date_format: str | None = None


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
                f"Several columns could be {name!r} (for {option}). Rename all but one."
            )
        return found[0]

    def where(self, row: int) -> str:
        if self.lines is None:
            return f"row {row + 1} (index {self.frame.index[row]})"
        file = "" if self.files is None else f" of {self.files[row]}"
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
        lines, files = (None if each is None else each[rows] for each in (self.lines, self.files))
        return replace(self, frame=frame, lines=lines, files=files)

    def head(self) -> "Table":
        return self.derive(self.frame[:500], slice(500))

    def text(self, column: str) -> Array:
        """The cells as trimmed text; blank where missing."""
        given = self.frame[column]
        words = given.astype(object).where(given.notna(), "").to_numpy()
        return np.strings.strip(words.astype(StringDType()))

    def _parsed(self, column: str) -> dict[str, Parsed]:
        given = self.frame[column]
        if pd.api.types.is_numeric_dtype(given):
            values = given.to_numpy(dtype=float, na_value=np.nan)
            return {".": Parsed(values, np.zeros(len(values), dtype=bool))}
        return read_numbers(self.text(column), self.dialect.missing_words)

    def is_numeric(self, column: str) -> bool:
        """Whether it is meant to hold numbers, even if a few cells are spoilt."""
        if isinstance(self.frame[column].dtype, pd.CategoricalDtype):
            return False
        reading = next(iter(self._parsed(column).values()))
        return bool(np.count_nonzero(~np.isnan(reading.values)) >= reading.wrong.sum())

    def parse(self, column: str) -> Array:
        """The column as numbers, with any codes for missing still in it."""
        readings = self._parsed(column)
        reading, *others = readings.values()
        if self.dialect.decimal in readings:
            reading = readings[self.dialect.decimal]
        elif others and others[0] is not reading:
            self.refuse(
                column,
                np.abs(reading.values - others[0].values) > 0,
                "which could have a decimal mark or a thousands separator",
                "Settle it with --decimal . or --decimal ,",
            )
        remedy = (
            "Correct it; put a number for a value below a detection limit; or, if it means "
            "missing, name it with --missing."
        )
        self.refuse(column, reading.wrong, "which is not a number like the others", remedy)
        self.refuse(
            column, np.isinf(reading.values), "which is infinite", "Correct it, or leave it blank."
        )
        return reading.values

    def numbers(self, column: str, place: bool = False) -> Array:
        """The column as numbers, NaN where missing. A `place` may well be at -99."""
        return clear_codes(self.parse(column), column, self.dialect.missing, self.remarks, place)
