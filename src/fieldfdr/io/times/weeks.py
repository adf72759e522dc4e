"""Numbered weeks: those of ISO 8601, and the epidemiological weeks of the CDC's MMWR."""

import re

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.names import plain
from fieldfdr.io.table import Table
from fieldfdr.io.times.dates import from_parts

_WRITTEN = r"(?i)^(?:(\d{4})\W?{0}(\d\d?)(?:\W([1-7]))?|{0}(\d\d?)\W+(\d{4}))$"
_MARK = r"(?:k?w|wk|week|ew|se?)\W?"
_NAMED = re.compile(r"week|woche|semain|semana|^k?wk?$|ww$")
_DAY = np.timedelta64(1, "D")


def _first_day(year: Array, sunday: bool) -> Array:
    """Under both rules, week 1 is the one that holds 4 January."""
    fourth = from_parts(year, np.ones(1), np.full(1, 4.0)).astype("M8[D]")
    return fourth - ((fourth.astype(np.int64) + 3 + sunday) % 7) * _DAY  # 1970 began on a Thursday


def _marked(table: Table, column: str) -> Array:
    cells = pd.Series(table.text(column).astype(object))
    return cells.str.extract(rf"(?i)^{_MARK}(\d\d?)$")[0].astype(float).to_numpy()


def are_marked(table: Table, column: str) -> bool:
    """Whether weeks are written as W07 or Week 7, without their year."""
    blank = table.frame[column].isna().to_numpy()
    return (
        table.frame[column].dtype.kind == "O" and not np.isnan(_marked(table, column)[~blank]).any()
    )


def numbers(table: Table, column: str) -> Array:
    return _marked(table, column) if are_marked(table, column) else table.parse(column)


def from_weeks(table: Table, column: str, year: Array, week: Array) -> Array:
    """The first day of each week."""
    known = ~np.isnan(year + week)
    table.refuse(
        column,
        known & ((week < 0) | (week > 53) | (week % 1 > 0)),
        "which is not a week",
        "Correct it, or name another --time.",
    )
    days = np.where(known, 7 * (week - 1), 0).astype(np.int64) * _DAY
    epidemiological = bool(re.search("epi|mmwr", plain(column)))
    for sunday in (epidemiological, not epidemiological):  # a week 53 may show which it is
        starts = _first_day(year, sunday) + days
        if not (starts >= _first_day(year + 1, sunday)).any() and week[known].min() > 0:
            rule = (
                "epidemiological (MMWR) weeks, from Sunday" if sunday else "ISO weeks, from Monday"
            )
            break
    else:  # as strftime and spreadsheets count, with a short week at the turn of the year
        first = week[known].min() == 0
        starts = from_parts(year, np.ones(1), np.ones(1)) + days + 7 * _DAY * first
        rule = "weeks that start again on each 1 January"
    row = int(known.argmax())
    table.remarks.note(
        f"{column!r} was read as {rule}: week {week[row]:g} of {year[row]:g} starts on "
        f"{starts[row].astype('M8[D]')}."
    )
    return np.where(known, starts.astype("M8[us]"), np.datetime64("NaT", "us"))


def in_one_column(table: Table, column: str) -> Array | None:
    """From 2022-W40; from 202240 or 2022-40 if the name, or a week 52, says they are weeks."""
    named = _NAMED.search(plain(column)) or re.search("%[GV]", table.dialect.date_format or "")
    for part in (table.head(), table):
        codes, texts = pd.factorize(part.text(column).astype(object))
        cells = pd.Series(texts, dtype=object).str.removesuffix(".0")
        parts = cells.str.extract(_WRITTEN.replace("{0}", f"(?:{_MARK})?")).astype(float)
        year, week = parts[0].fillna(parts[4]), parts[1].fillna(parts[3])
        if (year.isna() & (cells != "")).any() or not year.dropna().between(1900, 2200).all():
            return None
    marked = cells.str.contains("[A-Za-z]").any()
    whole = (cells.str.len() >= 6) | (cells == "")
    if year.isna().all() or week.max() > 53 or not (marked or whole.all()):
        return None
    # Unless it is said, only a run of weeks that starts again with each year can be told.
    runs_through = week.min() > 0 and week.max() >= 52 and year.nunique() > 1
    if not (marked or named or runs_through):
        return None
    weekday = (parts[2].fillna(1).to_numpy()[codes] - 1).astype(np.int64) * _DAY
    return from_weeks(table, column, year.to_numpy()[codes], week.to_numpy()[codes]) + weekday
