"""Non-detects that are written as plain numbers: the detection limit, or a set share of it."""

import re
import shlex

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import listing
from fieldfdr.io.meaning.flags import is_about
from fieldfdr.io.names import words
from fieldfdr.io.table import Table

_LIMIT = re.compile(
    r"\b(lo[dqr]|[mir]?dl|m?rl|[pe]ql|llo?q|mda|mdc|\w*(nachweis|bestimmungs)grenze|^limit$"
    r"|(detect|det|report|rep|quant)[a-z ]*lim(it)?|(detection|reporting) level|limit of \w+)\b"
)
SUBSTITUTES = {
    0.5: "half the limit",
    0.5**0.5: "the limit over √2",
    -1.0: "minus the limit",
    0.0: "0",
}
"""These shares of the limit are what laboratories and analysts write for a non-detect."""
ROUNDING = 0.015
"""A substitute may be off by this share, as it is when rounded to two digits."""
MOSTLY, FEWEST = 0.8, 3
"""A substitute is believed if this share of the readings under the limit, and so many, equal it."""
HEAP, TIMES, DISTINCT = 0.05, 4, 20
"""A heap holds this share of the readings, and so many times as many as any of the next values.
Readings with fewer distinct values than the last number are too coarse to show one."""
GLANCE = 5000
"""So many readings are enough to rule a heap out."""


def at_limits(
    table: Table, column: str, values: Array, limits: Array, name: str | None, marked: bool
) -> Array:
    """The rows that stand for a non-detect at limits that the user gave, by `name` if in a column.

    If the file has `marked` its non-detects, a reading may equal the limit by chance.
    """
    source = "the detection limit" if name is None else f"their limit in {name!r}"
    equal, substituted, written = _matches(values, limits, zeros=not marked)
    if marked and not _heaped(values, limits, equal):
        equal = np.zeros(len(values), dtype=bool)
    found = equal | substituted
    kinds = (equal, f"[equals|equal] {source}"), (substituted, f"[is|are] {written}")
    for rows, what in kinds:
        if rows.any():
            table.remarks.note(
                f"{rows.sum():,} [reading|readings] of {column!r} {what}, and "
                "[was taken as a non-detect|were taken as non-detects].",
                rows.sum(),
            )
    if under := int(np.sum((values < limits) & ~found)):
        table.remarks.note(
            f"{under:,} [reading|readings] of {column!r} [is|are] under {source}, and [was|were] "
            "taken as measured.",
            under,
        )
    return found


def at_unnamed_limits(table: Table, column: str, values: Array, marked: bool) -> Array:
    """For each row that stands for a non-detect, the limit that a column gives; elsewhere NaN."""
    best, source = np.full(len(values), np.nan), None
    for name in table.frame:
        if not _gives_limits(table, name, column):
            continue
        limits = _limits_in(table, name) * table.factors.get(column, 1.0)
        equal, found, _ = _matches(values, limits, zeros=False)
        under = np.sum((values < limits) & ~found)
        if equal.sum() > max(under, 1) and (not marked or _heaped(values, limits, equal)):
            found = found | equal
        elif _heaped(values, limits, equal):
            table.remarks.warn(
                f"{equal.sum():,} [reading|readings] of {column!r} [equals|equal] {name!r}, and "
                "[was|were] taken as measured, since more are under it. If "
                "[it is a non-detect|they are non-detects], name that column with "
                "--detection-limit.",
                equal.sum(),
            )
        if found.sum() > np.sum(~np.isnan(best)):
            best, source = np.where(found, limits, np.nan), name
    if source is not None:
        rows = np.flatnonzero(~np.isnan(best))
        table.remarks.warn(
            f"{rows.size:,} [reading|readings] of {column!r}, [|first ]{table.where(rows[0])}, "
            f"only [repeats|repeat] the detection limit in {source!r} or a set share of it, and "
            "[was taken as a non-detect|were taken as non-detects]. If [it was|they were] "
            f"measured, pass --pool {shlex.quote(str(source))}.",
            rows.size,
        )
    return best


def _gives_limits(table: Table, name: str, column: str) -> bool:
    return (
        name != column
        and not {name, column} & table.pooled
        and bool(_LIMIT.search(" ".join(each for each in words(name) if each not in words(column))))
        and table.frame[name].dtype.kind in "fiuO"
        and is_about(name, column, table)
    )


def _limits_in(table: Table, name: str) -> Array:
    """A column that the user did not name must not stop the reading, whatever is in it."""
    if table.frame[name].dtype.kind == "O":
        texts = pd.Series(table.text(name).astype(object)).str.lstrip("< ")
        texts = texts.str.replace(",", ".") if table.dialect.decimal == "," else texts
        return np.asarray(pd.to_numeric(texts, errors="coerce"), dtype=float)
    return table.frame[name].to_numpy(dtype=float, na_value=np.nan)


def _matches(values: Array, limits: Array, zeros: bool) -> tuple[Array, Array, str]:
    """The rows that equal their limit, those with the one substitute in use, and its name."""
    shares = values / np.where(limits > 0, limits, np.nan)
    equal = np.isclose(shares, 1, rtol=1e-6, atol=0)  # Single precision has seven digits.
    under = np.sum((shares < 1) & ~equal)
    for share, written in SUBSTITUTES.items():
        same = np.isclose(shares, share, rtol=ROUNDING, atol=0)
        if (share or zeros) and same.sum() >= max(MOSTLY * under, FEWEST):
            return equal, same, written
    return equal, np.zeros(len(values), dtype=bool), ""


def _heaped(values: Array, limits: Array, equal: Array) -> bool:
    """Whether far more readings equal their limit than rounding would put there."""
    over = (values > limits) & ~equal
    counts = np.unique(values[over] / limits[over].clip(1e-300), return_counts=True)[1]
    least = max(HEAP * np.sum(~np.isnan(values)), TIMES * counts[:3].max(initial=0), FEWEST)
    return bool(equal.sum() >= least)


def warn_of_heaps(table: Table, column: str, values: Array, time: Array) -> None:
    """Warn if the least reading is one number for a while and then another, as a limit that
    changes is. That alone makes a trend. `time` numbers each reading's time from 0."""
    some = values[:: len(values) // GLANCE + 1]
    commonest = np.unique(some, return_counts=True)[1].max() / len(some)
    if column in table.pooled or values.min() <= 0 or commonest < HEAP / 2:
        return
    least = np.full(time.max() + 1, np.inf)
    np.minimum.at(least, time, values)
    levels, counts = np.unique(values[values == least[time]], return_counts=True)
    heaps = []
    for level in levels[counts >= max(HEAP * len(values), 2 * FEWEST)]:
        # A reading may equal the limit by chance long after it was in force.
        start, end = np.quantile(time[values == level], [HEAP, 1 - HEAP])
        found, number = np.unique(values[(time >= start) & (time <= end)], return_counts=True)
        if len(found) > 1 and found[0] == level and number[0] >= TIMES * number[1:4].max():
            heaps.append(level)
    if max(heaps, default=0) > values.min() and len(np.unique(values)) >= DISTINCT:
        shown = (f"{level:g} in {np.sum(values == level):,} rows" for level in heaps)
        table.remarks.warn(
            f"For spells of time {column!r} never goes under one number, and often equals it "
            f"({listing(shown)}), as at a detection limit that changes. They were taken as "
            "measured. If they are non-detects, give each row's limit with --detection-limit."
        )
