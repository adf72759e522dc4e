"""New rows of a place and time that a table already has replace its old ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.clock import Clock
from fieldfdr.data.identity import anchor_rows
from fieldfdr.data.places import canonical, read_places
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.reshape.stations import site_keys
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table
from fieldfdr.io.times.timing import read_stamps


def corrected(
    table: Table, start: int, roles: Roles, named: bool, clock: Clock | None, remarks: Remarks
) -> tuple[Table, int]:
    """The table without what its rows from `start` on replace, and how many readings that is.

    New rows that only repeat old ones are left out. `named` is whether the user named the sites.
    With a `clock`, times at one of its steps are the same.
    """
    quiet, new = replace(table, remarks=Remarks()), np.arange(len(table.frame)) >= start
    times = read_stamps(quiet, roles.time_parts).instants() if roles.time_parts else None
    if times is None and not (roles.place or roles.site):
        remarks.note("The rows have no place, site or time, so each new one is a cell of its own.")
        return table, 0
    shared = np.ones(len(new), dtype=bool)
    if times is not None:
        when = times if clock is None else clock.steps(times)
        shared = np.isin(when, np.intersect1d(when[new], pd.unique(when[~new])))
    if not shared.any():
        return table, 0
    places = read_places(quiet, roles)
    places = places[anchor_rows(quiet, roles, places, times, named)]
    rows = np.flatnonzero(shared & ~np.isnan(places).any(axis=1))
    frame, new = table.frame.iloc[rows], new[rows]
    labels = [roles.site, roles.depth, *(table.pooled - {roles.value})]
    keys = [
        *canonical(places[rows], roles.lon is not None).T,
        *([] if times is None else [when[rows]]),
        *(site_keys(frame[at]).str.casefold().to_numpy() for at in labels if at in frame),
    ]
    cell = pd.Series(rows).groupby(keys, dropna=False).ngroup().to_numpy()
    both = np.isin(cell, np.intersect1d(cell[new], cell[~new]))
    given = [at for at in frame if at == roles.value or frame[at][new].notna().any()]
    content = _hashes(frame[[at for at in given if at not in roles.place]], table, rows)
    # In a cell whose new rows only repeat its old ones, the hashes cancel.
    change = np.zeros(len(rows), np.uint64)
    np.add.at(change, cell, np.where(new, content, -content))
    same, replaced = both & (change[cell] == 0), both & (change[cell] != 0)
    read = frame[roles.value].notna().to_numpy()
    lost = replaced & ~new & read
    blanked = lost & ~np.isin(cell, cell[new & read])
    _report(table, rows[same & new], rows[lost], rows[blanked], remarks)
    kept = np.delete(np.arange(len(table.frame)), rows[(same & new) | (replaced & ~new)])
    frame = table.frame.iloc[kept].reset_index(drop=True)
    return table.derive(frame, kept), int(lost.sum())


def _hashes(frame: pd.DataFrame, table: Table, rows: Array) -> Array:
    """A number for each of these rows of the table, which is equal where they say the same."""
    columns = [frame[at].astype(str) for at in frame if frame[at].dtype.name != "geometry"]
    columns += [pd.Series(each[rows], frame.index) for each in table.factors.values()]
    return pd.util.hash_pandas_object(pd.concat(columns, axis=1), index=False).to_numpy()


def _report(table: Table, again: Array, replaced: Array, blanked: Array, remarks: Remarks) -> None:
    if again.size:
        remarks.note(f"New rows that were in the fit already, and count once: {again.size:,}.")
    if replaced.size:
        remarks.note(
            "Corrections: new rows replaced the earlier readings of their place and time, "
            f"{replaced.size:,} in all, first that in {table.where(replaced[0])}."
        )
    if blanked.size:
        remarks.warn(
            "New rows without a value withdrew the earlier readings of their place and time, "
            f"{blanked.size:,} in all, first that in {table.where(blanked[0])}."
        )
