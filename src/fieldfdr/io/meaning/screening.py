"""What must hold of a table before its rows are taken as readings of one quantity."""

import re
from collections.abc import Collection
from dataclasses import replace

from fieldfdr.io.meaning.angles import check_column
from fieldfdr.io.meaning.flags import warn_of_flags
from fieldfdr.io.meaning.placeholders import COPIES, without_totals
from fieldfdr.io.meaning.pooling import ANALYTE, analyte_of, check_one_analyte
from fieldfdr.io.meaning.units import in_one_unit, unit_column
from fieldfdr.io.names import plain, usual
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles, find_place
from fieldfdr.io.table import Table
from fieldfdr.io.times.timing import PARTS

_FRACTION = re.compile(r".*(fraction|basis|phase|statistic|method|type).*")
"""Where "Total" or "Mean" says what was measured."""


def screened(
    table: Table,
    given: Roles,
    others: Collection[str],
    *,
    se: str | None,
    counts: bool,
    unit: str | None,
    pool: Collection[str],
    chosen: Collection[str],
) -> Table:
    """`others` are the columns that have another use, and `chosen` those that `where` has
    seen to."""
    value = table.column(given.value, "value")
    pooled = {name if name == COPIES else table.column(name, "pool") for name in pool}
    if given.time is False:
        pooled |= {usual(table.frame.columns, part) for part in PARTS} - {None}
    table = replace(table, pooled=frozenset(pooled))
    named = {role: table.column(name, role) for role, name in given.named.items()}
    used = {*named.values(), *pooled, *filter(None, map(table.find, others))}
    free = [name for name in table.frame if name not in used]
    if table.dialect.placeholders and not (table.geo and table.geo.axes):
        table = without_totals(table, *_labels(table, named, free, counts, chosen))

    rows = table.frame[value].notna().to_numpy()
    check_one_analyte(table, rows, free)
    table = replace(table, analyte=analyte_of(table, value, rows, free))
    scaled = [value, *filter(None, [se and table.find(se)])]
    units = None if counts else unit_column(table, value, free)
    table = in_one_unit(table, units, rows, scaled, unit)
    if not counts:
        check_column(table, value, units)
    warn_of_flags(table, value, rows, [name for name in free if name not in chosen])
    return table


def _labels(
    table: Table, named: dict[str, str], free: list[str], counts: bool, chosen: Collection[str]
) -> tuple[list[str], list[str]]:
    """The columns that may call a row a total, and those of the place. Counts may be totalled over
    anything, such as sex or age."""
    place = list(find_place(replace(table, remarks=Remarks()), named, free).values())
    labels = [table.frame.columns[0], named.get("site"), named.get("time")]
    labels += [usual(free, role) for role in ("site", *PARTS)] + free * counts
    return [
        name
        for name in dict.fromkeys(labels)
        if name is not None
        and name not in chosen
        and not (ANALYTE.fullmatch(plain(name)) or _FRACTION.fullmatch(plain(name)))
    ], place
