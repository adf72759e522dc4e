"""A table as it was read, which gives up its columns as numbers or times."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, suggestion


@dataclass(eq=False)
class Remarks:
    """What the user must be told. Warnings are about data that was changed or left out."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def plain(name: object) -> str:
    """A column name without its case, padding and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame
    source: str
    paths: tuple[str, ...] = ()
    remarks: Remarks = field(default_factory=Remarks)

    def column(self, name: str, option: str) -> str:
        """The column that the user means by `name`."""
        names = list(self.frame.columns)
        found = [each for each in names if each == name]
        found = found or [each for each in names if plain(each) == plain(name)]
        if len(found) > 1:
            raise InputError(f"Several columns are called {name!r}. Rename all but one.")
        if not found:
            raise InputError(
                f"There is no column {name!r} (for {option}) in {self.source}. "
                f"{suggestion(str(name), names)}"
            )
        return found[0]

    def where(self, row: int) -> str:
        if self.paths:
            return f"row {row + 1} (line {row + 2})"
        return f"row {row + 1} (index {self.frame.index[row]})"

    def refuse(self, column: str, wrong: Array, problem: str, remedy: str) -> None:
        """Raise for the first row that `wrong` marks, if there is one."""
        if wrong.any():
            rows = np.flatnonzero(wrong)
            value = self.frame[column].iloc[rows[0]]
            shown = repr(value) if isinstance(value, str) else value
            more = f" ({len(rows):,} rows in all)" if len(rows) > 1 else ""
            raise InputError(
                f"Column {column!r} has {shown} in {self.where(rows[0])}, {problem}{more}. {remedy}"
            )

    def numbers(self, column: str) -> Array:
        given = self.frame[column]
        values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        remedy = "Correct it, or leave it blank."
        self.refuse(column, np.isnan(values) & given.notna().to_numpy(), "not a number", remedy)
        self.refuse(column, np.isinf(values), "which is infinite", remedy)
        return values

    def is_numeric(self, column: str) -> bool:
        return pd.api.types.is_numeric_dtype(self.frame[column])

    def times(self, column: str) -> Array:
        if self.is_numeric(column):
            return self.numbers(column)
        given = self.frame[column]
        parsed = pd.to_datetime(given, errors="coerce", utc=True, format="ISO8601")
        wrong = (parsed.isna() & given.notna()).to_numpy()
        self.refuse(column, wrong, "not a date", "Write dates as 2024-01-31.")
        return parsed.dt.tz_localize(None).to_numpy(dtype="datetime64[us]")
