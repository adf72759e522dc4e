"""Join a table of stations to the readings."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fieldfdr.errors import InputError, listing
from fieldfdr.io.names import plain, usual
from fieldfdr.io.table import Table


def site_key(code: object) -> str:
    """A code as it compares: without case, padding or the zeros that a spreadsheet drops."""
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", str(code).strip().casefold())


def site_keys(table: Table, column: str) -> pd.Series:
    index, codes = pd.factorize(table.frame[column])
    return pd.Series(np.array([*map(site_key, codes), None], dtype=object)[index])


def join_sites(table: Table, stations: Table, site: str | None) -> tuple[Table, str]:
    """The table with the stations' columns added, and the column on which they were joined."""
    own = _own_key(table, stations, site)
    keys = site_keys(table, own)
    wanted = set(keys.dropna())
    # The station table's key is the column that holds the most of these codes.
    likely = [name for name in stations.frame.columns if plain(name) == plain(own)]
    likely += filter(None, [usual(stations.frame.columns, "site")])
    matches = {
        name: len(wanted & set(site_keys(stations, name)))
        for name in likely or stations.frame.columns
    }
    if not any(matches.values()):
        matches = {
            name: len(wanted & set(site_keys(stations, name))) for name in stations.frame.columns
        }
    theirs = max(matches, key=matches.__getitem__)
    if not matches[theirs]:
        raise InputError(
            f"The site table {stations.source} has none of the stations in column {own!r}: "
            f"{listing(table.frame[own].dropna().unique(), 4)}. Name the right column with --site."
        )
    offered = {plain(name) for name in stations.frame.columns}
    empty = [
        name for name in table.frame if plain(name) in offered and table.frame[name].isna().all()
    ]
    table = replace(table, frame=table.frame.drop(columns=empty))
    known = {plain(name) for name in table.frame.columns}
    added = [name for name in stations.frame.columns if name != theirs and plain(name) not in known]
    listed = site_keys(stations, theirs)
    used = listed.isin(wanted).to_numpy()
    distinct = (
        used
        & ~pd.DataFrame(stations.frame[added])
        .assign(**{" key": listed.to_numpy()})
        .duplicated()
        .to_numpy()
    )
    twice = distinct & listed.where(distinct).duplicated().to_numpy()
    stations.refuse(
        theirs, twice, "a station that the site table lists twice, differently", "Keep one row."
    )

    rows = (
        stations.frame[added][distinct]
        .set_axis(listed[distinct].to_numpy())
        .reindex(keys.to_numpy())
    )
    lacking = table.frame[own][(keys.notna() & ~keys.isin(listed)).to_numpy()].unique()
    if len(lacking):
        table.remarks.warn(
            f"The site table lacks {len(lacking):,} of the stations: {listing(lacking, 30)}. Add "
            "them to it to have them tested."
        )
    table.remarks.note(
        f"From {stations.source}, joined on {own!r}: {listing(added) or 'no new column'}."
    )
    frame = pd.concat([table.frame, rows.set_axis(table.frame.index)], axis=1)
    return replace(
        table,
        frame=frame,
        paths=table.paths + stations.paths,
        geo=table.geo or stations.geo,
        joined=frozenset(added),
    ), own


def _own_key(table: Table, stations: Table, site: str | None) -> str:
    if site is not None:
        return table.column(site, "site")
    theirs = {plain(name) for name in stations.frame.columns}
    common = [name for name in table.frame.columns if plain(name) in theirs]
    for found in (usual(common, "site"), usual(table.frame.columns, "site")):
        if found is not None:
            return found
    if len(common) != 1:
        raise InputError("To join the site table, name the column of station codes with --site.")
    return common[0]
