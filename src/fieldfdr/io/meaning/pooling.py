"""Rows that share a place and a time are pooled. That is right only if they are replicates."""

import re
import shlex
from collections.abc import Collection, Mapping
from itertools import islice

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
_NAMELESS = re.compile(
    r"(report(ed)?|final|lab|sample|obs|arithmetic)?"
    r"(result|value|conc(entration)?|measure(ment)?|reading|amount|level|mean|wert|valor|valeur)+"
    r"(num(eric)?)?"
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
"""A column with more distinct entries holds ids, and does not sort the rows into groups."""
SURPRISE, EXPLAINED, MATERIAL = 1e-4, 0.5, 0.25
"""Groups differ clearly if chance explains it so seldom, they account for this share of the spread
within cells, and their sd is this share of the sd between cells."""
AT_A_PLACE, MOST_PLACES = 0.01, 300
"""The first is the chance of a false alarm that named sites differ, over all places. For speed,
only the second number of places are looked at."""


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


def _several_analytes(table: Table, name: str, rows: Array) -> InputError:
    more = f"; have detect test them all with --by {shlex.quote(str(name))}"
    return _stop(table, name, rows, "says that the rows measure different things", more)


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
            raise _several_analytes(table, name, rows)


def analyte_of(table: Table, value: str, rows: Array, free: Collection[str]) -> str | None:
    """The one analyte of these rows, if the name of their `value` column does not say it."""
    for name in free if _NAMELESS.fullmatch(stem(value)) else ():
        if ANALYTE.fullmatch(plain(name)):
            kinds = [str(each).strip() for each in table.frame[name][rows].dropna().unique()]
            kind = max(kinds, default="")
            if len(set(map(plain, kinds)) - {""}) == 1 and re.search(r"[^\W\d]", kind):
                # Laboratories write BENZENE in capitals, but a short word is a symbol, as is MTBE.
                return kind.lower() if re.fullmatch("[A-Z]{6,}", kind) else kind
    return None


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
                raise _several_analytes(table, name, rows)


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
    used = {*roles.named.values(), *roles.time_parts.values(), *table.pooled}
    if values is not None:
        _check_coded_analytes(table, rows, values, {*used, *others})
    else:
        # What only repeats the strata, as a population or a label does, tells nothing more apart.
        strata = [table.codes(name)[0][rows] for name in table.frame if name in table.pooled]
        group = pd.MultiIndex.from_arrays([group, *strata]).factorize()[0] if strata else group
        used |= set(others)
    pooled = len(group) - (int(group.max()) + 1)
    if not pooled:
        return
    shared, apart = np.bincount(group)[group] > 1, []
    for name in table.frame:
        column = table.frame[name]
        if name in used or _REPLICATE.fullmatch(plain(name)) or column.dtype.name == "geometry":
            continue
        entries = column[rows].astype(str) if column.dtype == object else column[rows]
        code = pd.factorize(entries)[0] + 1
        kinds = np.bincount(np.unique(group * (code.max() + 1) + code) // (code.max() + 1))
        if name not in others and kinds.max() > 1:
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
            f"{listing(apart)} [tells|tell] them apart. To standardise over age or the like, name "
            "it with --strata.",
            len(apart),
        )
    elif apart and pooled >= len(group) / 4:
        table.remarks.warn(
            f"{pooled:,} [row was|rows were] pooled with others of the same place and time, "
            f"though {apart[0]} tells them apart. If that is a time or a site, name its column "
            "with --time or --site; to keep one kind of row, use --where.",
            pooled,
        )


def compare_named_sites(
    table: Table, roles: Roles, rows: Array, site: Array, time: Array, values: Array
) -> None:
    """Named sites with the same coordinates are replicates. Warn where they clearly differ.

    The last three arrays have an entry for each of the `rows` that are marked.
    """
    if not (roles.site and roles.place) or roles.site in table.pooled:
        return
    code, names = pd.factorize(table.frame[roles.site][rows])
    example = np.full(site.max() + 1, -1)
    example[site[code >= 0]] = code[code >= 0]
    shared = np.isin(site, site[(code >= 0) & (code != example[site])]) & (code >= 0)
    if not shared.any():
        return
    # Concentrations differ by factors, and one place has too few readings for their ranks to tell.
    scores = np.log(values) if values.min() > 0 else values
    frame = pd.DataFrame({"site": site, "time": time, "code": code, "score": scores})[shared]
    places = frame.sort_values("time").groupby("site")
    differing = [
        "/".join(map(str, names[np.unique(at_place["code"])]))
        for _, at_place in islice(places, MOST_PLACES)
        if _effects_differ(
            at_place["score"].to_numpy(),
            _visits(at_place),
            at_place["code"].to_numpy(),
            AT_A_PLACE / len(places),
        )
    ]
    # The same few names, such as deep and shallow, may recur at every place.
    cell = frame.groupby(["site", "time"]).ngroup().to_numpy()
    if not differing and len(names) <= MOST_GROUPS and _differ(values[shared], cell, code[shared]):
        differing = ["/".join(map(str, names[np.unique(code[shared])]))]
    if differing:
        table.remarks.warn(
            f"Sites with the same coordinates were taken as replicates of one place, though their "
            f"readings clearly differ: {listing(differing, 4)}. Keep one of each with --where, or "
            f"tell them apart with --depth; to pool them on purpose, pass --pool "
            f"{shlex.quote(str(roles.site))}."
        )
    else:
        table.remarks.note(
            f"At {len(places):,} of the places, several names in {roles.site!r} have the same "
            "coordinates, and were taken as replicates."
        )


def _visits(place: pd.DataFrame) -> Array:
    """Blocks of a place's rows, which are in order of time: each time or, if its sites are read on
    different days, runs of rows that hold each site about twice."""
    if place["time"].duplicated(keep=False).mean() > 0.5:
        return place["time"].to_numpy()
    return np.arange(len(place)) // (2 * place["code"].nunique())


def _tells_apart(group: Array, code: Array, strata: bool) -> bool:
    """Every row, or for strata of counts at least some in most cells."""
    pairs = len(np.unique(group * (code.max() + 1) + code))
    enough = min(0.95 * len(code), 1.8 * (group.max() + 1)) if strata else 0.95 * len(code)
    return bool(code.max() <= len(code) / 2 and pairs > enough)


def _differ(values: Array, group: Array, code: Array) -> bool:
    """Analysis of variance of the ranks, with the cells as blocks."""
    return _effects_differ(pd.Series(values).rank().to_numpy(), group, code, SURPRISE)


def _effects_differ(scores: Array, group: Array, code: Array, surprise: float) -> bool:
    """Two-way analysis of variance: whether the `code` clearly matters within each `group`."""
    group = pd.factorize(group)[0]
    code, count = pd.factorize(code)[0], np.bincount(group)
    means = np.bincount(group, scores) / count
    within, effects = scores - means[group], np.zeros(code.max() + 1)
    for _ in range(20):  # backfitting, as not every cell need have every group
        rest = within - effects[code]
        rest -= (np.bincount(group, rest) / count)[group]
        effects += np.bincount(code, rest) / np.bincount(code)
    left, total = rest @ rest, within @ within
    freedom = len(scores) - len(count) - code.max()
    if freedom < 3 or total - left <= EXPLAINED * total:
        return False
    chance = fdtrc(code.max(), freedom, (total - left) / code.max() / max(left / freedom, 1e-12))
    return bool(chance < surprise and effects[code].std() > MATERIAL * means.std())
