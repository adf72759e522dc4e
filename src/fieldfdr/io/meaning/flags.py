"""Columns that say something about each reading: that it is under a limit, or not to be trusted."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import listing
from fieldfdr.io.meaning.conditions import flag_for
from fieldfdr.io.names import plain, stem, words
from fieldfdr.io.table import LIMIT, Table

MOST_CODES = 20
"""A column with more distinct entries is a quantity or a comment, and not a flag."""
_FLAG = re.compile(
    r".*(flags?|qflag|qualifiers?|qual|remarks?|rmk|qc|qa|qaqc|cd)(code)?|(qc|qa|flag).*"
)
_QUALITY = re.compile(r"(data|result|measure(ment)?)?quality(level|code|index|control)?")
_VALIDITY = re.compile(r"(is|data)?(valid(ity)?|usable|accepted|gültig)(flag|code|indicator)?")
_REJECTION = re.compile(r"(is)?(invalid|rejected|excluded?|suspect|bad|outlier)(flag)?")
_BAD = re.compile(r"invalid.*|not ?valid|bad|reject.*|suspect|fail.*|void|error.*|faulty|doubtful")
_NO, _YES = {"0", "n", "no", "f", "false"}, {"1", "y", "yes", "t", "true"}
_CENSORED = re.compile(
    r".*(censor(ed|ing)?|cens?|nondetects?|nd|bdl|below(lod|dl|detection))(flag)?"
)
_DETECTED = re.compile(r".*detect(ed|s)?(flag|yn)?")
_UNDER = re.compile(
    r"<=?|≤|lt|uj?|n\.?d\.?|bdl|<? ?(lod|loq|m?dl|rl)|(not|non)[- ]?detect.*"
    r"|(present )?below .*limit|left"
)
_OVER = re.compile(r">=?|≥|gt|(present )?above .*limit|right")


def _entries(table: Table, column: str) -> tuple[Array, list[str]] | None:
    """Each row's entry as a number, and the entries in lower case; None if they are too many."""
    first = table.frame[column][:2000]
    if first.dtype.name == "geometry" or first.astype(str).nunique() > MOST_CODES:
        return None
    codes, entries = table.codes(column)
    if len(entries) > MOST_CODES + 1:
        return None
    return codes, [each.removesuffix(".0").casefold() for each in entries]


def is_about(name: str, value: str, table: Table) -> bool:
    """Whether it may be about the value, and is not named for another column as temp_flag is."""
    owners = [stem(each) for each in table.frame if each != name and len(stem(each)) > 1]
    owners = [each for each in owners if plain(name).startswith(each) or plain(name).endswith(each)]
    return not owners or max(owners, key=len) == stem(value)


def _flag_like(name: str) -> bool:
    """Whether it is named as a flag. A short ending must be a word, and Cd alone is cadmium."""
    parts, short = words(name), ("cd", "qa", "qc", "qaqc")
    by_chance = plain(name).endswith(short) and parts[-1] not in short
    return bool(_FLAG.fullmatch(plain(name))) and not by_chance and parts != ["cd"]


def censoring(table: Table, column: str, named: bool = False) -> Array | None:
    """-1 where the column says that the reading is an upper limit and 1 where a lower one, if it
    is that kind of column. One that was `named` as such may hold plain yes and no."""
    if (found := _entries(table, column)) is None:
        return None
    (codes, entries), name = found, plain(column)
    signs = [bool(_OVER.fullmatch(each)) - bool(_UNDER.fullmatch(each)) for each in entries]
    if set(entries) <= _YES | _NO | {""}:
        if _CENSORED.fullmatch(name) and (
            len(name) < 4 or not name.endswith(("nd", "cen")) or words(column)[-1] in ("nd", "cen")
        ):
            signs = [-(each in _YES) for each in entries]
        elif _DETECTED.fullmatch(name):
            signs = [-(each in _NO) for each in entries]
        elif named:
            signs = [-(each in _YES) for each in entries]
    elif not (named or _flag_like(column) or "detect" in name or _CENSORED.fullmatch(name)):
        signs = signs if set(entries) <= {"<", ">", "<=", ">=", "=", ""} else []
    return np.array(signs)[codes] if any(signs) else None


def find_censoring(table: Table, value: str, free: Collection[str]) -> tuple[str, Array] | None:
    for name in free:
        if (signs := censoring(table, name)) is not None and is_about(name, value, table):
            return name, signs
    return None


def check_detected(table: Table, value: str, free: Collection[str]) -> None:
    """Before readings are averaged, since a limit that is taken for one can become a discovery."""
    remedy = "Leave --every out, and limits are modelled as censored."
    if not pd.api.types.is_numeric_dtype(table.frame[value]):
        codes, texts = table.codes(value)
        limits = [
            bool(LIMIT.match(text)) and text not in table.dialect.missing_words for text in texts
        ]
        problem = "a detection limit or an estimate under one, which cannot be averaged"
        table.refuse(value, np.array(limits)[codes], problem, remedy)
    if found := find_censoring(table, value, free):
        table.refuse(
            found[0],
            found[1] != 0,
            f"so {value!r} is a detection limit there, which cannot be averaged",
            remedy,
        )


def warn_of_flags(table: Table, value: str, rows: Array, free: Collection[str]) -> None:
    """Only the user can know what a code means, so flagged rows stay in."""
    for name in free:
        simple = plain(name)
        told = _VALIDITY.fullmatch(simple) or _REJECTION.fullmatch(simple)
        coded = (_flag_like(name) and words(name)[-1] != "cd") or _QUALITY.fullmatch(simple)
        if not (told or coded or "status" in simple) or not is_about(name, value, table):
            continue
        if (found := _entries(table, name)) is None:
            continue
        codes, entries = found
        counts = pd.Series(np.array(entries, dtype=object)[codes[rows]]).value_counts()
        bad = [each for each in counts.index if _is_bad(each, simple)]
        known = bool(bad)
        if not bad and coded:
            plain_codes = [
                each
                for each in counts.index
                if not _UNDER.fullmatch(each) and not _OVER.fullmatch(each)
            ]
            usual = "" if "" in plain_codes else next(iter(plain_codes), "")
            bad = [each for each in plain_codes if each != usual]
        if bad:
            shown = table.text(name)[rows][np.isin(np.array(entries)[codes[rows]], bad)]
            spelled = ",".join(dict.fromkeys(shown.tolist()))
            verdict = "as not valid" if known else "with a code that may mean not valid"
            table.remarks.warn(
                f"Column {name!r} marks {counts[bad].sum():,} of the readings {verdict} "
                f"({listing(spelled.split(','))}). [It was|They were] used; leave [it|them] out "
                f"with {flag_for(name, spelled, '!=')}.",
                counts[bad].sum(),
            )


def _is_bad(entry: str, column: str) -> bool:
    if _VALIDITY.fullmatch(column) and (entry in _NO or entry.startswith("-")):
        return True
    if _REJECTION.fullmatch(column):
        return entry in _YES
    return bool(_BAD.fullmatch(entry)) or (entry == "r" and "qual" in column)
