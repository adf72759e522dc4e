"""A column that gives each reading's unit, and the readings in one of those units."""

import re
import shlex
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, agreeing, listing
from fieldfdr.io.meaning.conditions import flag_for
from fieldfdr.io.meaning.measures import Unit, conversion
from fieldfdr.io.names import plain, stem
from fieldfdr.io.table import Table

_NAMES = re.compile(
    r"(result|report(ing|ed)?|conc(entration)?|value|measure(ment)?|standard|lab|determinand|"
    r"param(eter)?|analyte|sample|obs|original)*"
    r"(units?|uom|(ma(ss|s))?einheit|eenheid|unit[ée]s?|unidade?(es)?|unità|enhet)"
    r"(ofmeasure(ment)?|demesure|demedida)?(code|cd|name|label|desc(ription)?|abbr(eviation)?)?"
)


def _are_measures(units: Collection[Unit]) -> bool:
    """And not units of land, rock or the like, of which one may be called C or M by chance."""
    physical = [each for each in units if each.physical]
    return any("/" in each.kind for each in physical) or 2 * len(physical) > len(units)


def unit_column(table: Table, value: str, free: Collection[str]) -> str | None:
    specific = [
        name for name in free if plain(name) in (f"{stem(value)}unit", f"{stem(value)}units")
    ]
    return next(iter(specific + [name for name in free if _NAMES.fullmatch(plain(name))]), None)


def in_one_unit(
    table: Table, column: str | None, rows: Array, scaled: Collection[str], unit: str | None
) -> Table:
    """The table with factors that bring the `scaled` columns of these rows to one unit."""
    if column is None:
        if unit is not None:
            raise InputError(
                f"unit converts from a column of units, and {table.source} has none. Call that "
                "column 'unit', or leave --unit out."
            )
        return table
    codes, texts = pd.factorize(table.text(column).astype(object))
    counts = pd.Series(texts[codes[rows]], dtype=object).value_counts()
    given = counts.drop("", errors="ignore")
    units = {Unit.of(text) for text in given.index}
    if unit is None and (len(units) < 2 or not _are_measures(units)):
        return replace(table, unit=given.index[0]) if units and _are_measures(units) else table
    held = listing(
        agreeing(count, f"{text or 'none'} ({count:,} [row|rows])")
        for text, count in counts.items()
    )
    if given.empty:
        raise InputError(
            f"Column {column!r} is blank, so it gives no unit to convert from. Leave --unit out."
        )
    wanted = unit or given.index[0]
    found = {text: conversion(text, wanted, given.index) for text in given.index}
    factors = {text: each.factor for text, each in found.items()}
    if "" in counts.index:
        factors[""] = next(iter(factors.values())) if len(units) == 1 else None
    if stuck := [text or "no unit" for text, factor in factors.items() if factor is None]:
        fitting = ",".join(text for text, factor in factors.items() if factor is not None)
        needs = [each.remark for each in found.values() if each.factor is None and each.remark]
        raise InputError(
            f"Column {column!r} gives the readings in {held}, and {listing(stuck)} cannot be "
            f"converted to {' '.join([f'{wanted}.', *needs[:1]])} Keep one kind with "
            f"{flag_for(column, fitting or counts.index[0])}, or take them as they stand with "
            f"--pool {shlex.quote(str(column))}."
        )
    if unit is None:
        raise InputError(
            f"Column {column!r} gives the readings in several units: {held}. Say which the "
            f"threshold is in, as with --unit {shlex.quote(wanted)}, and the others are converted."
        )
    for remark in filter(None, (each.remark for each in found.values())):
        table.remarks.note(remark)
    if set(given.index) != {unit}:
        table.remarks.note(f"Readings in {held} were converted to {unit}, the unit of the result.")
    _warn_of_case(table, [*given.index, unit])
    by_row = np.array([factors.get(text) or np.nan for text in texts])[codes]
    return replace(table, factors=dict.fromkeys(scaled, by_row), unit=unit)


def _warn_of_case(table: Table, texts: Collection[str]) -> None:
    """A capital M may be a slip, and it makes a reading a billion times as large."""
    seen: dict[str, str] = {}
    for text in texts:
        if Unit.of(other := seen.setdefault(text.casefold(), text)).size != Unit.of(text).size:
            table.remarks.warn(
                f"{other} and {text} were taken as different units, since the case of a prefix "
                "gives its size. If they are one, spell them alike."
            )
