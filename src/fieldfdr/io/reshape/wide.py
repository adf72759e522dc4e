"""Sheets with a column for each time, site or month, turned into a row for each reading."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, listing
from fieldfdr.io.limits import check_size
from fieldfdr.io.meaning.pooling import is_depth
from fieldfdr.io.names import ALL_USUAL, plain, stem, usual
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import LIMIT, Table, with_index
from fieldfdr.io.text.sheet import TOTAL, is_datum
from fieldfdr.io.times.dates import MONTHS
from fieldfdr.io.times.finding import find_time

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*\d|[.,]?\d+)(e[-+]?\d+)?", re.IGNORECASE)
_NUMBERED = [f"{month:02}" for month in range(1, 13)]
_PERIOD = re.compile(r"\d{4}-?[QWM]\d\d?")
_YEAR_FIRST = re.compile(r"((?:1[89]|2[01])\d\d)(?: \[YR\1\]|([ _]\D+))")


def lengthen(table: Table, roles: Roles, reserved: list[str]) -> Table:
    """`roles.value` names the quantity. The `reserved` columns describe rows, not readings."""
    table = replace(table, frame=with_index(table.frame))
    columns = list(table.frame.columns)
    present = {plain(name) for name in [*roles.named.values(), *reserved] if name != roles.value}
    others = [name for name in columns if plain(name) not in present]
    down = find_time(table, others)
    if roles.time and plain(roles.time) in map(plain, columns):
        down = {"date": table.column(roles.time, "time")}
    # With times down the side, a site may be called anything; MON and DA are real codes.
    free = [
        name
        for name in others
        if name not in down.values() and (down or stem(name) not in ALL_USUAL)
    ]
    years = len(down) == 1 and usual(down.values(), "year") is not None
    months = {name: MONTHS[plain(name)] for name in free if plain(name) in MONTHS}
    numbered = _times(free)
    if years and sorted(each.zfill(2) for each in numbered.values()) == _NUMBERED:
        months = {name: int(number) for name, number in numbered.items()}
    labels = list(numbered.values())

    across: dict[Any, Any]
    if len(months) > 1 and (years or not down):
        kind, across = "month", months
    elif (
        down.keys() == {"year", "month"}
        and len(labels) >= 28
        and all(each.isdigit() and int(each) <= 31 for each in labels)
    ):
        kind, across = "day", {name: int(number) for name, number in numbered.items()}
    elif down and len(labels) > 1 and all(re.match(r"\d\d?:\d\d", each) for each in labels):
        kind, across = "time", numbered
    elif down and (hours := _hours(numbered)):
        kind, across = "hour", hours
    elif down:
        described = {usual(free, role) for role in ("lon", "lat", "site")}
        described |= {name for name in free if is_depth(name, {})}
        sites = [name for name in free if name not in described and not TOTAL.fullmatch(str(name))]
        kind = str(roles.site or "site")
        across = {
            name: str(name)
            for name in sites
            if any(map(is_datum, table.head().text(name)))
            or table.is_numeric(name)
            or _all_limits(table, name)
        }
    else:
        kind, across = str(roles.time or "time"), numbered
    if not across or (len(across) < 2 and not down):
        raise InputError(
            f"With --wide, {table.source} needs a column for each time (named as dates or "
            "numbers), a column of times and one for each site, or years down and months across."
        )
    for name in table.repeated & across.keys():
        table.column(name, "a wide sheet")
    kept = [name for name in columns if name not in across]
    for name in (kind, roles.value):
        if plain(name) in map(plain, kept):
            raise InputError(
                f"The wide sheet already has a column {name!r}. Rename it, or choose another name."
            )
    check_size(f"{table.source}, made long,", rows=len(table.frame) * len(across))
    table.remarks.note(
        f"The sheet is wide: {len(across):,} columns ({listing(across, 3)}) were each read as a "
        f"{kind}, and {listing(kept) or 'no others'} as describing the rows."
    )
    rows = np.repeat(np.arange(len(table.frame)), len(across))
    frame = table.frame[kept].iloc[rows].reset_index(drop=True)
    frame[kind] = np.tile(pd.Series(list(across.values())).to_numpy(), len(table.frame))
    frame[roles.value] = _readings(table, list(across))
    placed = roles.site or roles.place or any(usual(kept, role) for role in ("site", "lon", "x"))
    if not down and not placed:  # each row is then a site, whatever its first column is called
        unique = [name for name in kept if table.frame[name].is_unique]
        label = "geo" if "geo" in kept else next(iter(unique + kept), None)  # Eurostat's is geo.
        frame["site"] = np.asarray(table.frame.index if label is None else table.frame[label])[rows]
    exists = frame[roles.value].notna().to_numpy() | (kind != "day")  # there is no 30 February
    return table.derive(frame[exists].reset_index(drop=True), rows[exists])


def _all_limits(table: Table, name: str) -> bool:
    """Text, in which every entry is a limit: a well where nothing was ever found."""
    return all(LIMIT.match(text) for text in table.codes(name)[1] if text)


def _readings(table: Table, names: list[str]) -> Array:
    """Row by row. Numbers or, with any limit among them, text with one decimal mark."""
    columns, limits = [], {}
    for position, name in enumerate(names):
        source = table
        if not pd.api.types.is_numeric_dtype(table.frame[name]):
            texts = table.text(name).tolist()
            for row, text in enumerate(texts):
                if LIMIT.match(text) and text not in table.dialect.missing_words:
                    number = _NUMBER.search(text)
                    limits[row * len(names) + position] = text
                    texts[row] = number[0] if number else ""
            source = replace(table, frame=pd.DataFrame({name: texts}, index=table.frame.index))
        columns.append(source.parse(name))
    values = np.column_stack(columns).ravel()
    if not limits:
        return values
    # 1.234 could be read again as thousands.
    cells = [re.sub(r"(\.\d{3})$", r"\g<1>0", f"{value:.15g}") for value in values]
    written = np.where(np.isnan(values), None, np.array(cells, dtype=object))  # type: ignore[call-overload]
    for at, text in limits.items():
        written[at] = _NUMBER.sub(cells[at], text, count=1)
    return np.asarray(written)


def _hours(numbered: dict[Any, str]) -> dict[Any, int]:
    """H01 to H24 beside a date are its hours, and not 24 sites."""
    named = all(re.fullmatch(r"(h|hr|he|hour|hora)\d\d?", plain(name)) for name in numbered)
    if not named or len(numbered) != 24:
        return {}
    return {name: int(hour) for name, hour in numbered.items()}


def _times(names: list[Any]) -> dict[Any, Any]:
    """The columns that are named for a time, perhaps with a shared word, as X2001 or 2001_tmax."""
    bare = {
        name: str(name) for name in names if is_datum(str(name)) or _PERIOD.fullmatch(str(name))
    }
    if len(bare) > 1:
        return bare
    groups: dict[str, dict[Any, str]] = {}
    for name in names:
        if match := re.fullmatch(r"(\D+)(\d[-\d./:_ ]*)", str(name)):
            groups.setdefault(match[1], {})[name] = match[2].replace("_", "-")
        elif match := _YEAR_FIRST.fullmatch(str(name)):
            groups.setdefault(f"after {match[2]}", {})[name] = match[1]
    return max(groups.values(), key=len, default={})
