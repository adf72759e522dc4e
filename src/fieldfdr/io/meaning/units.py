"""A column that gives each reading's unit, and conversion among units of concentration."""

import re
import shlex
import unicodedata
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, listing
from fieldfdr.io.meaning.conditions import flag_for
from fieldfdr.io.names import plain, stem
from fieldfdr.io.table import Table

_NAMES = re.compile(
    r"(result|report(ing|ed)?|conc(entration)?|value|measure(ment)?|standard|lab|determinand|"
    r"param(eter)?|analyte|sample|obs|original)*"
    r"(units?|uom|(ma(ss|s))?einheit|eenheid|unit[ée]s?|unidade?(es)?|unità|enhet)"
    r"(ofmeasure(ment)?|demesure|demedida)?(code|cd|name|label|desc(ription)?|abbr(eviation)?)?"
)
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "": 1.0, "k": 1e3}
_AMOUNTS = {
    prefix + name: (kind, size * factor)
    for name, kind, size in (
        ("g", "mass", 1),
        ("l", "volume", 1),
        ("mol", "moles", 1),
        ("bq", "activity", 1),
        ("ci", "activity", 3.7e10),
    )
    for prefix, factor in _PREFIXES.items()
} | {"m3": ("volume", 1e3), "dm3": ("volume", 1), "cm3": ("volume", 1e-3), "t": ("mass", 1e6)}
_AMOUNTS |= dict.fromkeys(["cfu", "mpn", "col", "colonies"], ("colonies", 1.0))
_SHARES = {"%": 1e-2, "ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12}
_SPELLINGS = [
    (r"μ|micro|mc(?=g)", "u"),
    (r"\b(m)illi(?!on)|\b(n)ano|\b(k)ilo|\b(p)ico", r"\1\2\3\4"),
    (r"gram(me)?s?", "g"),
    (r"lit(er|re)s?", "l"),
    (r"cubic met(er|re)s?", "m3"),
    (r"parts per (m|b|t)(illion|rillion)", r"pp\1"),
    (r"percent|pct", "%"),
    (r"(?<=pp[mbt])v\b|\^|\*\*", ""),
    (r"\s*(/| per )\s*", "/"),
    (r"^#/", "cfu/"),
    (r"^([munk]?g)[ -]?(n|p|c|no3|no2|nh4|po4|caco3)/(\w+)$", r"\1/\3 as \2"),
    (r"(?<=/l)[ -](n|p|c|no3|no2|nh4|po4|caco3)$", r" as \1"),
    (r"\b(dw|dry (wt|weight))\b", "dry"),
    (r"\b(ww|wet (wt|weight))\b", "wet"),
    (r"[ .·]?(k?g|[mdu]?l)[-−]1", r"/\1"),
    (r"[ .·]?([cd]?m)[-−]3", r"/\g<1>3"),
    (r"°\s*|\bdeg(rees?)?[ _]?|elsius|ahrenheit|elvin", ""),
]
_OTHERS = re.compile(
    r"[cfk]|[mck]?m|in(ch(es)?)?|ft|feet|met(er|re)s?|[hk]?pa|mb(ar)?|kn(ots)?|mph|cfs|gpm|mgd"
)
_RATIO = re.compile(r".*/[\d ]*([a-z]{1,3}\d?|year|hour)\b.*")
"""Such as m3/s, and not Sand/Clay."""


class Unit(NamedTuple):
    kind: str
    """Equal for units that convert into each other."""
    size: float = 1.0
    basis: str = ""
    """Such as "as n" or "dry", which must agree too."""
    physical: bool = True

    @classmethod
    def of(cls, text: str) -> "Unit":
        spelled = unicodedata.normalize("NFKC", text).casefold().strip()
        for pattern, standard in _SPELLINGS:
            spelled = re.sub(pattern, standard, spelled)
        first, _, basis = spelled.partition(" ")
        if first in _SHARES:
            return cls("mass/mass", _SHARES[first], basis)
        match = re.fullmatch(r"([a-z]+)/(\d*) ?([a-z]+3?)\b\W*(.*?)\W*", spelled)
        if match and match[1] in _AMOUNTS and match[3] in _AMOUNTS:
            (over, top), (under, bottom) = _AMOUNTS[match[1]], _AMOUNTS[match[3]]
            return cls(
                f"{over}/{under}", float(f"{top / bottom / int(match[2] or 1):.9g}"), match[4]
            )
        if spelled in _AMOUNTS and _AMOUNTS[spelled][0] != "volume":  # CL and ML are soils
            return cls(*_AMOUNTS[spelled])
        return cls(spelled, physical=bool(_OTHERS.fullmatch(spelled) or _RATIO.fullmatch(spelled)))


def _are_measures(units: Collection[Unit]) -> bool:
    """And not units of land, rock or the like, of which one may be called C or M by chance."""
    physical = [each for each in units if each.physical]
    return any("/" in each.kind for each in physical) or 2 * len(physical) > len(units)


def _factor(text: str, wanted: str, table: Table, one_basis: bool) -> float | None:
    """If all rows have `one_basis`, the wanted unit need not repeat it."""
    source, target = Unit.of(text), Unit.of(wanted)
    if source.basis != target.basis and (target.basis or not one_basis):
        return None
    if source.kind == target.kind:
        return source.size / target.size
    # In water, ppm stands for mg/L. In air it is by volume, and would need the molar mass.
    for share, solution, sign in ((text, wanted, 1), (wanted, text, -1)):
        per_litre = re.search(r"l(\W?1|it(er|re))?$", solution.casefold().split(" as ")[0].strip())
        if "pp" in share.casefold() and Unit.of(solution).kind == "mass/volume" and per_litre:
            table.remarks.note("A litre was taken to weigh a kilogram, so that 1 ppm is 1 mg/L.")
            return source.size / target.size * 1000.0**sign
    return None


def unit_column(table: Table, value: str, free: Collection[str]) -> str | None:
    own = [name for name in free if plain(name) in (f"{stem(value)}unit", f"{stem(value)}units")]
    return next(iter(own + [name for name in free if _NAMES.fullmatch(plain(name))]), None)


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
    held = listing(f"{text or 'none'} ({count:,} rows)" for text, count in counts.items())
    if given.empty:
        raise InputError(
            f"Column {column!r} is blank, so it gives no unit to convert from. Leave --unit out."
        )
    wanted = unit or given.index[0]
    one_basis = len({each.basis for each in units}) == 1
    factors = {text: _factor(text, wanted, table, one_basis) for text in given.index}
    if "" in counts.index:
        factors[""] = next(iter(factors.values())) if len(units) == 1 else None
    if stuck := [text or "no unit" for text, factor in factors.items() if factor is None]:
        fitting = ",".join(text for text, factor in factors.items() if factor is not None)
        raise InputError(
            f"Column {column!r} gives the readings in {held}, and {listing(stuck)} cannot be "
            f"converted to {wanted}. Keep one kind with "
            f"{flag_for(column, fitting or counts.index[0])}, or take them as they stand with "
            f"--pool {shlex.quote(str(column))}."
        )
    if unit is None:
        raise InputError(
            f"Column {column!r} gives the readings in several units: {held}. Say which the "
            f"threshold is in, as with --unit {shlex.quote(wanted)}, and the others are converted."
        )
    table.remarks.note(f"Readings in {held} were converted to {unit}, the unit of the result.")
    by_row = np.array([factors.get(text) or np.nan for text in texts])[codes]
    return replace(table, factors=dict.fromkeys(scaled, by_row), unit=unit)
