"""Readings that are only a limit, as laboratories and registries write them."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, TooLittle, is_number
from fieldfdr.io.meaning.flags import censoring, find_censoring
from fieldfdr.io.table import Table
from fieldfdr.likelihood.substitution import at_limits, at_unnamed_limits

_WORD = r"n\.?/?d\.?|b\.?d\.?l\.?|lo[dq]|m?dl|rl|not detected|non-?detect"
_BARE = re.compile(rf"<?\s*(?:{_WORD})|u|tr?|trace", re.IGNORECASE)
_MARKED = re.compile(
    rf"(?:(?P<word>{_WORD})\W*?)?(?P<sign>[<>]=?|[≤≥])?\s*(?P<number>[-+]?[\d.,]*\d(?:e[-+]?\d+)?)\)?"
    r"\s*(?P<code>uj?|j)?",
    re.IGNORECASE,
)


class Limits(NamedTuple):
    values: Array
    """Each row's reading, or its limit."""
    side: Array
    """-1 where the reading is under that limit, 1 where it is over it, and 0 elsewhere."""


def read_limits(
    table: Table,
    column: str,
    censored: str | None,
    detection_limit: float | str | None,
    measured: bool,
) -> Limits:
    """Readings that are `measured`, and not counted, may also be a limit written as a number."""
    side, bare = np.zeros(len(table.frame), int), np.zeros(len(table.frame), bool)
    plain = table
    if not pd.api.types.is_numeric_dtype(table.frame[column]):
        codes, texts = table.codes(column)
        missing = table.dialect.missing_words
        parts = [(text, 0, False) if text in missing else _split(text) for text in texts]
        numbers, side, bare = (np.array(each)[codes] for each in zip(*parts, strict=True))
        plain = replace(table, frame=table.frame.assign(**{str(column): numbers.astype(object)}))
        if any(
            number != text and not marked
            for (number, marked, _), text in zip(parts, texts, strict=True)
        ):
            table.remarks.note(f"In {column!r}, numbers marked J, for estimated, are readings.")
    values = plain.numbers(column, "reading")
    if (marks := _marks(table, column, censored)) is not None:
        side = np.where(side != 0, side, marks)
        # Beside a mark, a blank stands for the limit, and so does 0 where that is given.
        bare = bare | (
            (marks != 0) & (np.isnan(values) | (values == 0) & (detection_limit is not None))
        )
    if bare.any() and detection_limit is None and np.isnan(values[side == 0]).all():
        raise _only_limits(column)
    if bare.any():
        values = np.where(bare, _detection_limits(table, column, detection_limit, bare), values)
    if measured:
        limits = _unmarked(
            table, column, np.where(side == 0, values, np.nan), detection_limit, bool(side.any())
        )
        values, side = np.where(limits > 0, limits, values), np.where(limits > 0, -1, side)
    if not np.any(values[side == 0] < 0):
        table.refuse(
            column,
            (side < 0) & (values <= 0),
            "a limit of 0 or less, though no reading is negative",
            "Write the limit as a positive number, as in <0.5.",
        )
    return Limits(values, np.where(np.isnan(values), 0, side))


def _unmarked(
    table: Table, column: str, values: Array, given: float | str | None, marked: bool
) -> Array:
    """The limit of each plain number that stands for a non-detect; elsewhere NaN."""
    if given is None:
        return at_unnamed_limits(table, column, values, marked)
    limits = _detection_limits(table, column, given, np.zeros(len(values), dtype=bool))
    name = table.find(given) if isinstance(given, str) else None
    return np.where(at_limits(table, column, values, limits, name, marked), limits, np.nan)


def _split(text: str) -> tuple[str, int, bool]:
    """The number, its side, and whether it is a non-detect that has no number."""
    if _BARE.fullmatch(text):
        return "", -1, True
    if not (match := _MARKED.fullmatch(text)):
        return text, 0, False
    under = match["word"] or match["sign"] or (match["code"] or "").upper().startswith("U")
    return match["number"], 1 if (match["sign"] or " ")[0] in ">≥" else -bool(under), False


def _marks(table: Table, column: str, censored: str | None) -> Array | None:
    if censored is not None:
        name = table.column(censored, "censored")
        if (marks := censoring(table, name, named=True)) is None:
            table.remarks.warn(f"Column {name!r} marks no reading with <, >, U, ND, 1 or true.")
        return marks
    free = [name for name in table.frame if name != column and name not in table.pooled]
    if (found := find_censoring(table, column, free)) is None:
        return None
    table.remarks.note(f"Column {found[0]!r} was taken to mark the readings that are only a limit.")
    return found[1]


def _detection_limits(table: Table, column: str, given: float | str | None, bare: Array) -> Array:
    if isinstance(given, str):
        name = table.column(given, "detection_limit")
        limits = table.numbers(name) * table.factors.get(column, 1.0)
        table.refuse(name, bare & ~(limits > 0), "for a non-detect", "Give it a limit above 0.")
        return limits
    if given is None:
        table.refuse(
            column,
            bare,
            "a non-detect with no limit",
            "Give the limit with --detection-limit, as a number or a column; or, if it means "
            "missing, name it with --missing.",
        )
    if given is None or not is_number(given) or given <= 0:
        raise InputError(f"detection_limit must be a column, or a number above 0, not {given!r}.")
    return np.full(len(bare), float(given))


def by_cell(cell: Array, size: int, rows: Array, *columns: Array) -> list[Array]:
    """These rows of each column as a matrix, with a row for each cell and zeros where a cell has
    fewer. Within a cell they are sorted by the last column, then by the one before, and so on."""
    rows = np.flatnonzero(rows & (cell >= 0))
    rows = rows[np.lexsort((*(each[rows] for each in columns), cell[rows]))]
    slot = np.arange(len(rows)) - np.searchsorted(cell[rows], cell[rows])
    padded = np.zeros((len(columns), size, slot.max(initial=0) + 1))
    padded[:, cell[rows], slot] = [each[rows] for each in columns]
    return list(padded)


def _only_limits(column: str) -> TooLittle:
    return TooLittle(
        f"Every reading of {column!r} is only a limit, so no field can be fitted. Add readings "
        "that were detected, or check --where."
    )


def note_limits(table: Table, column: str, side: Array, rows: Array, floor: float | None) -> None:
    under, over = (int(np.sum(side[rows] == sign)) for sign in (-1, 1))
    if under + over == rows.sum():
        raise _only_limits(column)
    under_what = "at the floor or under a limit" if floor is not None else "under a limit"
    kinds = [f"{n:,} {what}" for n, what in ((under, under_what), (over, "over a limit")) if n]
    table.remarks.note(f"Modelled as censored, of {rows.sum():,} readings: {' and '.join(kinds)}.")
