"""Rows that share a place and a time are pooled. That is right only if they are replicates."""

import re
import shlex
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, listing
from fieldfdr.io.meaning.conditions import flag_for
from fieldfdr.io.names import plain, stem
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table

_REPLICATE = re.compile(
    r"(rep(licate|eat)?|sampler?|run)(no|id|num(ber)?)?|poc|(field|lab)?dup.*"
    r"|(sensor|monitor|instrument)(?!.*(type|height|depth|param)).*"
)
ANALYTE = re.compile(
    r"(result|air|lab)?(analyte|constituent|pollutant|contaminant|parameter|param|characteristic|"
    r"determinand|chemical|compound|substance|variable|element|indicator|komponente|schadstoff|"
    r"polluant|contaminante|param[èeá]tr[eo]|parámetro)(name|label|id)?"
)
_MAYBE_ANALYTE = re.compile(
    rf"(aqs)?({ANALYTE.pattern}|parm|component|test|datatype)(code|cd|nm|name|desc(ription)?|notation)?"
    r"|cas(rn|no|number)?|pcode"
)
"""Two codes may stand for one thing, as the EPA's for PM2.5 do, so the readings must differ too."""
DEPTH = re.compile(
    r"(sample|sampling|soil|upper|lower|top|bottom|start|end|mid|from|activity)?(depth|tiefe)"
    r"(top|base|bottom|from|to|upper|lower|start|end|mid|min|max)?(c?m|mm|ft|in|bgs|mbgl)?"
    r"|(top|bottom)(cm|m)?|hzn?(dept|top)|horizon"
)
MOST_GROUPS = 60
SURPRISE, EXPLAINED, MATERIAL = 1e-4, 0.5, 0.25
"""Groups differ clearly if chance explains it so seldom, they account for this share of the spread
within cells, and their sd is this share of the sd between cells."""


def is_depth(name: object, attributes: Mapping[str, object]) -> bool:
    return bool(DEPTH.fullmatch(stem(name))) or attributes.get("standard_name") == "depth"


def _stop(table: Table, name: str, rows: Array, problem: str, more: str = "") -> InputError:
    counts = table.frame[name][rows].value_counts(sort=False)
    counts = counts[counts > 0]
    first = counts.index.min() if table.frame[name].dtype.kind in "fiu" else counts.idxmax()
    return InputError(
        f"Column {name!r} {problem}: {listing(counts.index, 6)}. Keep one, as with "
        f"{flag_for(name, first)}{more}; or, to pool them on purpose, pass --pool "
        f"{shlex.quote(str(name))}."
    )


def _is_binary(column: pd.Series) -> bool:
    """An indicator of 0 and 1 names no analyte."""
    return column.dtype.kind in "biuf" and bool(column.dropna().astype(float).isin([0, 1]).all())


def check_one_analyte(table: Table, rows: Array, free: Collection[str]) -> None:
    for name in free:
        if not ANALYTE.fullmatch(plain(name)) or table.frame[name].dtype.kind == "f":
            continue
        kinds = len(set(map(plain, set(table.text(name)[rows].tolist()))) - {""})
        numbered = table.frame[name].dtype.kind in "iu" and kinds > MOST_GROUPS  # as in a mesh
        if kinds > 1 and not numbered and not _is_binary(table.frame[name]):
            raise _stop(table, name, rows, "says that the rows measure different things")


def _check_coded_analytes(table: Table, rows: Array, values: Array, used: Collection[str]) -> None:
    """Analytes that are read on different days share no cell, yet are not one field."""
    for name in table.frame:
        if (
            name not in used
            and _MAYBE_ANALYTE.fullmatch(plain(name))
            and not _is_binary(table.frame[name])
        ):
            code = table.codes(name)[0][rows]
            several = 1 < len(np.unique(code)) <= MOST_GROUPS
            if several and _differ(values[rows], np.zeros(len(code), dtype=int), code):
                raise _stop(table, name, rows, "says that the rows measure different things")


def check_pooling(
    table: Table,
    roles: Roles,
    rows: Array,
    group: Array,
    values: Array | None,
    others: Collection[str],
) -> None:
    """Stop if an unused column sorts the pooled rows into groups that differ, and warn if it only
    tells them apart. `group` numbers the rows' places and times. Counts have no `values`: they add
    up, whatever sorts them."""
    used = {*roles.named.values(), *roles.time_parts.values(), *table.pooled} - {roles.site}
    if values is not None:
        _check_coded_analytes(table, rows, values, {*used, *others})
    pooled = len(group) - (int(group.max()) + 1)
    if not pooled:
        return
    shared, apart = np.bincount(group)[group] > 1, []
    for name in table.frame:
        column = table.frame[name]
        if name in used or _REPLICATE.fullmatch(plain(name)) or column.dtype.name == "geometry":
            continue
        code = (
            pd.factorize(column[rows].astype(str) if column.dtype == object else column[rows])[0]
            + 1
        )
        kinds = np.bincount(np.unique(group * (code.max() + 1) + code) // (code.max() + 1))
        if name not in others and name != roles.site and kinds.max() > 1:
            if DEPTH.fullmatch(stem(name)):
                raise _stop(
                    table, name, rows, "gives several depths at one place, which are not replicates"
                )
            crossed = np.mean(kinds[group[shared]] > 1) > 0.8 and code.max() <= MOST_GROUPS
            if (
                crossed
                and values is not None
                and _differ(values[rows][shared], group[shared], code[shared])
            ):
                more = ", or name it with --time or --site if it is one"
                problem = "sorts the rows of one place and time into groups that clearly differ"
                raise _stop(table, name, rows, problem, more)
        if column.dtype.kind not in "fb" and _tells_apart(group, code, strata=values is None):
            apart.append(f"column {name!r}")
    if table.files is not None and _tells_apart(group, table.files.codes[rows].astype(int), False):
        apart.append("their file")
    if apart and values is None and apart[0] != "their file":
        table.remarks.warn(
            "Counts of one place and time were added up into a crude rate, though "
            f"{listing(apart)} tell them apart. To standardise over age or the like, name it with "
            "--strata."
        )
    elif apart and pooled >= len(group) / 4:
        table.remarks.warn(
            f"{pooled:,} rows were pooled with others of the same place and time, though "
            f"{apart[0]} tells them apart. If that is a time or a site, name its column with "
            "--time or --site; to keep one kind of row, use --where."
        )


def _tells_apart(group: Array, code: Array, strata: bool) -> bool:
    """Every row, or for strata of counts at least some in most cells."""
    pairs = len(np.unique(group * (code.max() + 1) + code))
    enough = min(0.95 * len(code), 1.8 * (group.max() + 1)) if strata else 0.95 * len(code)
    return bool(code.max() <= len(code) / 2 and pairs > enough)


def _differ(values: Array, group: Array, code: Array) -> bool:
    """Analysis of variance of the ranks, with the cells as blocks."""
    ranks, group = pd.Series(values).rank().to_numpy(), pd.factorize(group)[0]
    code, count = pd.factorize(code)[0], np.bincount(group)
    means = np.bincount(group, ranks) / count
    within, effects = ranks - means[group], np.zeros(code.max() + 1)
    for _ in range(20):  # backfitting, as not every cell need have every group
        rest = within - effects[code]
        rest -= (np.bincount(group, rest) / count)[group]
        effects += np.bincount(code, rest) / np.bincount(code)
    left, total = rest @ rest, within @ within
    freedom = len(ranks) - len(count) - code.max()
    if freedom < 3 or total - left <= EXPLAINED * total:
        return False
    chance = fdtrc(code.max(), freedom, (total - left) / code.max() / max(left / freedom, 1e-12))
    return bool(chance < SURPRISE and effects[code].std() > MATERIAL * means.std())
