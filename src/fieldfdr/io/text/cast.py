"""Turn columns of text into a frame, with numbers wherever that loses nothing."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.names import USUAL, stem
from fieldfdr.io.numbers import Parsed, is_code, read_numbers, warn_of_thousands
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Dialect

_LABELS = frozenset(f"{USUAL['site']} id code".split())
_ID = re.compile(r"[\W_]([iI][dD]|[cC]ode)$|[a-z](ID|Id)$")
_DEGREES = frozenset(f"{USUAL['lon']} {USUAL['lat']}".split())
FIRST_CELLS = 100
"""The cells of a column that are tried first. Most text shows itself in those."""
LARGEST_WHOLE = 1e15
"""A float holds every whole number up to about this."""


def cast(
    names: list[str],
    columns: list[Array],
    delimiter: str | None,
    dialect: Dialect,
    labels: Collection[str],
    remarks: Remarks,
) -> tuple[pd.DataFrame, Dialect]:
    """The frame, and the dialect with the file's decimal mark. Ambiguous columns stay as text."""
    columns = [_unwrap(cells) for cells in columns]
    candidates = [
        _as_numbers(
            cells, stem(name) in _LABELS or stem(name) in labels or bool(_ID.search(name)), dialect
        )
        for name, cells in zip(names, columns, strict=True)
    ]
    for name, readings in zip(names, candidates, strict=True):
        if stem(name) in _DEGREES and _is_ambiguous(readings):
            # 50.075 cannot be fifty thousand degrees.
            sizes = {mark: np.nanmax(np.abs(each.values)) for mark, each in readings.items()}
            del readings[max(sizes, key=sizes.__getitem__)]
    decimal = dialect.decimal or _decimal_mark(candidates, delimiter)
    seen: Counter[str] = Counter()
    frame = {}
    for name, cells, readings in zip(names, columns, candidates, strict=True):
        seen[name] += 1
        unique = name if seen[name] == 1 else f"{name}.{seen[name] - 1}"
        ambiguous = _is_ambiguous(readings)
        if not readings or (ambiguous and decimal is None):
            frame[unique] = pd.Series(cells.astype(object)).where(cells != "")
            continue
        mark = str(decimal) if ambiguous else next(iter(readings))
        if ambiguous and mark == "." and (np.strings.find(cells, ",") >= 0).any():
            remarks.note(f"In {name!r}, commas were read as thousands separators; see --decimal.")
        elif ambiguous and mark == "," and (np.strings.find(cells, ".") >= 0).any():
            remarks.warn(f"In {name!r}, points were read as thousands separators; see --decimal.")
        elif decimal and decimal not in readings and stem(name) not in _DEGREES:
            warn_of_thousands(name, cells, decimal, remarks)
        if np.strings.endswith(cells[:FIRST_CELLS], "%").any():
            remarks.note(f"In {name!r}, percent signs were dropped: 45% was read as 45.")
        values = readings[mark].values
        whole = len(readings) == 2 and bool(
            np.all((values == np.rint(values)) & (np.abs(values) < LARGEST_WHOLE))
        )
        frame[unique] = values.astype(np.int64) if whole else values
    return pd.DataFrame(frame), replace(dialect, decimal=decimal)


def _is_ambiguous(readings: dict[str, Parsed]) -> bool:
    return len(readings) == 2 and readings["."] is not readings[","]


def _unwrap(cells: Array) -> Array:
    """Turn ="007" into 007. Exports write that to make Excel keep the leading zeros."""
    wrapped = np.strings.startswith(cells, '="')
    if wrapped.any():
        wrapped &= np.strings.endswith(cells, '"')
        cells[wrapped] = [cell[2:-1] for cell in cells[wrapped]]
    return cells


def _as_numbers(cells: Array, label: bool, dialect: Dialect) -> dict[str, Parsed]:
    """The ways to read the whole column as numbers; none if it is text or a code."""
    if label and not np.strings.isdigit(cells).all():
        return {}
    for some in (cells[:FIRST_CELLS], cells):
        readings = read_numbers(some, dialect.missing_words)
        if any(reading.wrong.any() for reading in readings.values()) or is_code(some):
            return {}
    flags = np.isnan(next(iter(readings.values())).values).all() and (cells != "").any()
    return {} if flags else readings


def _decimal_mark(candidates: list[dict[str, Parsed]], delimiter: str | None) -> str | None:
    """The mark of the columns that leave no doubt, or else the one that the format implies."""
    shown = {next(iter(readings)) for readings in candidates if len(readings) == 1}
    if delimiter is None:
        return "."
    if shown:
        return shown.pop() if len(shown) == 1 else None
    if delimiter == ",":
        return "."
    # A point is the usual mark, except where a semicolon or a comma hints otherwise.
    commas = any(
        np.any(np.abs(each["."].values) > np.abs(each[","].values)) for each in candidates if each
    )
    return None if delimiter == ";" or commas else "."
