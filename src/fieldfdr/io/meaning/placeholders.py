"""Rows that are not readings of their own: totals, and copies."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import listing
from fieldfdr.io.names import plain
from fieldfdr.io.table import Table

COPIES = "copies"
FEW_VALUES = 10
"""Readings with so few distinct values, such as scores or yes and no, are often equal by chance."""
_TOTAL = re.compile(
    r"(grand|sub)?[- ]?totals?|(zwischen|gesamt)?summe|(ins)?gesamt|sum|mean|average|overall|annual"
    r"|both( sexes)?|all (sites|stations|regions|areas|counties|districts|states|ages|years|races)"
    r"|(?-i:[Aa]ll)",
    re.IGNORECASE,
)
_PART_TOTAL = re.compile(r".*\b(sub-? ?)?totals?\b.*", re.IGNORECASE)
_BOTH_SEXES = re.compile(r"t|btsx|(all )?persons|all.*", re.IGNORECASE)
_ROW_NUMBERS = ("row", "column1", "unnamed0", "index", "objectid", "fid", "ogcfid", "rowid")


def without_totals(table: Table, labels: Collection[str], place: Collection[str]) -> Table:
    """Without the rows that one of the `labels` calls a total. "North total" is one too, unless it
    has coordinates of its own."""
    placed = table.frame[list(place)].notna().all(axis=1).to_numpy() & bool(place)
    totals, seen = np.zeros(len(table.frame), dtype=bool), []
    for name in labels:
        if table.frame[name].dtype.kind not in "OUT" or table.frame[name].dtype.name == "geometry":
            continue
        codes, entries = table.codes(name)
        texts = [each.rstrip(":") for each in entries]
        whole, part, both = (
            np.array([bool(pattern.fullmatch(text)) for text in texts])[codes]
            for pattern in (_TOTAL, _PART_TOTAL, _BOTH_SEXES)
        )
        whole |= both & (plain(name) == "sex")
        whole &= ~(placed & (np.array(texts) == "SUM")[codes])  # the code of a station
        is_total = whole | (part & (~placed | (name in place)))
        if is_total.any() and not is_total[codes >= 0].all():
            totals |= is_total
            seen += [f"{texts[code]!r} in {name!r}" for code in np.unique(codes[is_total])]
    if not totals.any():
        return table
    table.remarks.warn(
        f"{totals.sum():,} of the rows [is a total|are totals] ({listing(seen, 3)}), "
        f"[|first ]{table.where(int(totals.argmax()))}, and [was|were] left out. To keep "
        "[it|them], pass --missing none.",
        totals.sum(),
    )
    return table.take(np.flatnonzero(~totals))


def find_copies(
    table: Table, rows: Array, group: Array, values: Array, exposure: Array | None
) -> Array:
    """Those of `rows` that repeat an earlier one in every column, unless replicates could do so.

    `group` numbers their places and times.
    """
    copies, indices = np.zeros(len(rows), dtype=bool), np.flatnonzero(rows)
    shared = np.bincount(group)[group] > 1
    if not shared.any() or not table.dialect.placeholders or COPIES in table.pooled:
        return copies
    indices, group = indices[shared], group[shared]
    frame = table.frame.iloc[indices]
    kept = [
        name
        for name in frame
        if frame[name].dtype.name != "geometry" and plain(name) not in _ROW_NUMBERS
    ]
    again = (
        pd.DataFrame(frame[kept]).astype(str).assign(**{" group": group}).duplicated().to_numpy()
    )
    if not again.any():
        return copies
    if exposure is None:
        # Rounded replicates that are often one step apart are as often equal.
        distinct = np.unique(values[rows])
        order = np.lexsort((values[indices], group))
        gaps = np.diff(values[indices][order])[np.diff(group[order]) == 0]
        step = np.diff(distinct).min() if len(distinct) > 1 else np.inf
        close = np.count_nonzero((gaps > 0) & (gaps < 2.5 * step))
        few = len(distinct) <= min(FEW_VALUES, rows.sum() / 4) and gaps.any()
        by_chance = few or 2 * close >= again.sum()
    else:  # small groups, down to one person a row
        by_chance = np.median(exposure[indices]) <= 1 or (
            len(np.unique(group[~again])) < 0.5 * np.sum(~again)
            and len(np.unique(values[rows])) <= FEW_VALUES
        )
    if by_chance:
        table.remarks.note(
            f"Rows that equal another in every column, as replicates can: {again.sum():,}."
        )
        return copies
    copies[indices[again]] = True
    table.remarks.warn(
        f"{again.sum():,} of the rows [is an exact copy|are exact copies] of another, "
        f"[|first ]{table.where(indices[again][0])}, and [counts|count] once. If they are "
        f"separate readings, pass --pool {COPIES}.",
        again.sum(),
    )
    return copies
