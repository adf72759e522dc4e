"""Which column of the draws belongs to which row of a table."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, agreeing, listing
from fieldfdr.io.names import plain, positions, site_key, words
from fieldfdr.io.table import Table

_ID_WORDS = {"id", "idx", "index", "code", "no", "number", "area", "region", "site", "station"}


def _bare(labels: pd.DataFrame) -> pd.DataFrame:
    """rate[Adams,2020] as a column of places and one of years."""
    if list(labels) != ["cell"] or labels["cell"].dtype.kind in "iu":
        return labels
    inner = labels["cell"].astype(str).str.extract(r"^[^\[]*\[(.*)\]$|^\w+?\.([\d.]+)$")
    inner = inner[0].fillna(inner[1].astype(object).str.replace(".", ","))
    if inner.isna().any():
        return labels
    if inner.str.count(",").nunique() > 1 or not all(
        inner.str.split(",", expand=True).nunique() < len(inner)
    ):
        return inner.to_frame("index")
    return inner.str.split(r", ?", expand=True).add_prefix("index ")


def _is_numbering(entries: list[str]) -> bool:
    counted = [str(each) for each in range(len(entries) + 1)]
    return entries in (counted[:-1], counted[1:])


def _shared_start(entries: list[str]) -> str:
    first, last = min(entries), max(entries)
    return first[: next((at for at, letter in enumerate(first) if letter != last[at]), None)]


def _without_affixes(entries: list[str]) -> list[str]:
    """rate_Adams or r[Adams,Intercept] as Adams; and X17001, as R writes a number, as 17001."""
    start = re.match(r".*[\W_]|X(?=\d|$)|", _shared_start(entries))
    end = re.match(r".*[\W_]|", _shared_start([each[::-1] for each in entries]))
    first, last = (found.end() if found else 0 for found in (start, end))
    return [each[first : len(each) - last] for each in entries]


def _respelled(entries: list[str], columns: Mapping[str, pd.Series]) -> list[str]:
    """The labels as the table spells them, if other software has only dressed them up."""
    known = [column.astype(str).unique().tolist() for column in columns.values()]
    known = [each for each in known if len(each) == len(entries)]
    if any(min(positions(entries, each)) >= 0 for each in known):
        return entries
    for bare in (entries, _without_affixes(entries)):
        keys = [plain(site_key(each)) for each in bare]
        if _is_numbering(keys) or len(set(keys)) < len(keys):
            continue
        for column in known:
            spellings = {plain(site_key(each)): each for each in column}
            if spellings.keys() == set(keys):
                return [spellings[key] for key in keys]
    return entries


def _match(
    name: str, entries: list[str], columns: Mapping[str, pd.Series], source: str
) -> tuple[str, Array] | None:
    """The column that holds these labels, and which label each of its rows has."""
    numbering = _is_numbering(entries)
    rivals = [each for each in columns if plain(each) == plain(name) or not numbering]
    found = {each: np.array(positions(columns[each].astype(str), entries)) for each in rivals}
    matched = {each: np.unique(at[at >= 0]) for each, at in found.items()}
    best = max(
        found, key=lambda each: (len(matched[each]), plain(each) == plain(name)), default=None
    )
    if best is None or not len(matched[best]) or (numbering and found[best].min() < 0):
        return None
    if found[best].min() < 0 or len(matched[best]) < len(entries):
        lacking = [*columns[best][found[best] < 0].unique(), *np.delete(entries, matched[best])]
        raise InputError(
            f"The labels of the draws match column {best!r} of {source} only in part: "
            f"{listing(lacking)} {agreeing(len(lacking), '[is|are]')} in one and not the other. "
            "Make them agree."
        )
    return best, found[best]


def align(draws: Array, labels: pd.DataFrame, table: Table) -> Array:
    """The draws in the order of the table's rows: by their labels, wherever they have any."""
    if len(labels) == len(table.frame) and labels.equals(table.frame):
        return draws
    columns, used = table.labels(), list[str]()
    of_rows, of_draws = list[Array](), list[Array]()
    whole = "cell" in columns and "cell" in labels
    if not (whole and max(positions(labels["cell"], columns["cell"])) >= 0):
        labels = _bare(labels)
    for name in labels:
        codes, entries = pd.factorize(labels[name].astype(str).str.removesuffix(" 00:00:00"))
        if match := _match(name, _respelled(list(entries), columns), columns, table.source):
            used.append(repr(match[0]))
            of_rows.append(match[1])
            of_draws.append(codes)
    if not used:
        _report_position(draws, labels, table)
        return draws
    if (index := pd.MultiIndex.from_arrays(of_draws)).is_unique:
        position = index.get_indexer(pd.MultiIndex.from_arrays(of_rows))
        if position.min() >= 0 and len(np.unique(position)) == len(position) == len(index):
            table.remarks.note(f"The draws were matched to the rows by {listing(used)}.")
            return draws[:, position]
    raise InputError(
        f"The draws have the labels of {listing(used)}, but those do not tell the rows of "
        f"{table.source} apart one to one. Give it a column for each of {listing(labels)}."
    )


def _numbers_out_of_order(column: pd.Series) -> bool:
    if column.dtype.kind not in "iu" or column.is_monotonic_increasing:
        return False
    return _is_numbering(column.sort_values().astype(str).tolist())


def _report_position(draws: Array, labels: pd.DataFrame, table: Table) -> None:
    if len(labels) != len(table.frame):
        raise InputError(
            f"The draws have shape {draws.shape}, but {table.source} has {len(table.frame):,} "
            "cells. They need a column for each cell, in the same order."
        )
    message = (
        f"The draws have no labels that {table.source} has too, so they were matched by position."
    )
    shuffled = [
        name
        for name, column in table.labels().items()
        if _ID_WORDS & set(words(name)) and _numbers_out_of_order(column)
    ]
    if shuffled:
        message += (
            f" If they follow {shuffled[0]!r}, which is in another order, sort the rows by it."
        )
    # V12 is a number, but X17001 among a hundred cells is a code.
    numbered = rf"[A-Za-z_]{{0,9}}0*\d{{1,{len(str(len(labels)))}}}"
    named = not all(labels[name].astype(str).str.fullmatch(numbered).all() for name in labels)
    (table.remarks.warn if named or shuffled else table.remarks.note)(message)
