"""Depth as a coordinate: the second axis of the cells or, if time is that, part of the site."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal

from fieldfdr.io.meaning.pooling import is_depth
from fieldfdr.io.names import stem
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles, find_roles
from fieldfdr.io.table import Table


def with_depth(
    table: Table, given: Roles, depth: str | Literal[False] | None, others: Collection[str]
) -> tuple[Table, Roles]:
    """`others` are the columns that have another use."""
    used = {*map(table.find, [*given.named.values(), *others]), *table.pooled}
    described = table.geo.described if table.geo else {}
    names = [
        name for name in table.frame if is_depth(name, described.get(name, {})) and name not in used
    ]
    if depth is False:
        return replace(table, pooled=table.pooled | set(names)), given
    names = [table.column(depth, "depth")] if depth else list(filter(table.is_numeric, names))
    if not names:
        return table, given
    # A sample's middle says more than its top or its bottom.
    column = min(names, key=lambda name: (stem(name) != "depth", "mid" not in stem(name)))
    roles = find_roles(replace(table, remarks=Remarks()), given)
    keys = roles.place or ([roles.site] if roles.site else [])
    places = table.frame.groupby(keys or (lambda _: 0))
    if not depth and places[column].nunique().max() < 2:
        return table, given
    layered = replace(table, pooled=table.pooled | set(names))
    times = list(roles.time_parts.values())
    if times and (given.time or places[times].nunique().max(axis=None) > 1):
        if not depth and table.frame.groupby([*keys, *times])[column].nunique().max() < 2:
            table.remarks.warn(
                f"{column!r} changes between a place's visits, and is not modelled. Add it as a "
                "--covariate if it matters."
            )
            return table, given
        table.remarks.note(
            f"{column!r} is a third coordinate, with a range of its own and a trend."
        )
        return layered, replace(given, depth=column)
    table.remarks.note(
        f"{column!r} is a third coordinate, with a correlation of its own (time_corr) and a trend."
    )
    dialect = replace(table.dialect, date_format="number")
    return replace(layered, dialect=dialect), replace(given, time=column, vertical=True)
