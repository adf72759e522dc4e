"""Numbers as people write them: with a decimal point or comma, and thousands set apart."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.missing import WORDS
from fieldfdr.io.remarks import Remarks

_GAPS = " '’\u00a0\u202f\u2009"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    in_threes = rf"[1-9]\d{{0,2}}(?:[{thousands}{_GAPS}]\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    body = rf"(?:\d+|{in_threes}|{in_lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+−–]?(?:(?:{body})(?:e[-+]?\d+)?|inf(?:inity)?)\s?%?", re.I | re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CLEAN = {
    mark: str.maketrans({mark: ".", "−": "-", "–": "-"} | dict.fromkeys(f"{other}{_GAPS}%"))
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True, eq=False)
class Parsed:
    """A column of text, read with one decimal mark."""

    values: Array
    wrong: Array
    """The cells that are neither a number nor missing."""


def read_numbers(cells: Array, missing: Collection[str] = ()) -> dict[str, Parsed]:
    """The column under each decimal mark that suits it best.

    Two entries mean that the column itself does not tell: it holds only whole numbers, and then
    they are the same object, or every mark in it could be setting off thousands.
    """
    if (quick := _plain(cells)) is not None and not missing:
        return quick
    index, words = pd.factorize(cells.astype(object))
    absent = np.array([word.casefold() in WORDS or word in missing for word in words], dtype=bool)
    fits = {
        mark: np.array([pattern.fullmatch(word) is not None for word in words], dtype=bool)
        & ~absent
        for mark, pattern in _PATTERNS.items()
    }
    most = max(fit.sum() for fit in fits.values())
    readings = {}
    for mark, fit in fits.items():
        if fit.sum() == most:
            values = np.full(len(words), np.nan)
            values[fit] = [float(word.translate(_CLEAN[mark])) for word in words[fit]]
            readings[mark] = Parsed(values[index], (~fit & ~absent)[index])
    if len(readings) == 2 and np.array_equal(readings["."].values, readings[","].values, True):
        readings[","] = readings["."]
    return readings


def _plain(cells: Array) -> dict[str, Parsed] | None:
    """The quick way, for a column that NumPy can read and that is not ambiguous."""
    values = np.full(len(cells), np.nan)
    filled = cells != ""
    try:
        values[filled] = cells[filled].astype(float)
    except ValueError:
        return None
    if (np.strings.find(cells, "_") >= 0).any():  # Python reads 1_2 as 12
        return None
    reading = Parsed(values, np.zeros(len(cells), dtype=bool))
    point = np.strings.find(cells, ".")
    if (point < 0).all():
        return {".": reading, ",": reading}
    decimals = np.strings.str_len(cells) - point - 1
    return {".": reading} if ((point >= 0) & (decimals != 3)).any() else None


def warn_of_thousands(name: object, cells: Array, mark: str, remarks: Remarks) -> None:
    """For a column that was not read with the `mark` of its file, as some cells have the other."""
    in_doubt = re.compile(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
    if cell := next(filter(in_doubt.fullmatch, cells.tolist()), None):
        remarks.warn(
            f"In {name!r}, {cell} was read as {cell.replace(mark, '')}, since other cells there "
            "have another decimal mark. If that is wrong, write them all with one mark."
        )


def is_code(cells: Array) -> bool:
    """Whether reading these as numbers would lose something: leading zeros, or many digits."""
    digits = np.strings.isdigit(cells)
    length = np.strings.str_len(cells)
    return bool(
        (digits & ((np.strings.startswith(cells, "0") & (length > 1)) | (length > 15))).any()
    )
