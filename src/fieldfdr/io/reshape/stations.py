"""Join a table of stations to the readings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fieldfdr.errors import InputError, listing
from fieldfdr.io.names import plain, positions, site_key, usual
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table, with_index


def site_keys(column: pd.Series) -> pd.Series:
    index, codes = pd.factorize(column)
    return pd.Series(np.array([*map(site_key, codes), None], dtype=object)[index])


def join_sites(table: Table, stations: Table, site: str | None) -> tuple[Table, str]:
    """The table with the stations' columns added, and the column on which they were joined."""
    joined_on = _key_of_readings(table, stations, site)
    stations = replace(stations, frame=with_index(stations.frame))
    keys = site_keys(table.frame[joined_on])
    codes = keys.dropna().unique()

    def matches(name: str) -> int:
        return sum(at >= 0 for at in positions(codes, stations.frame[name].dropna()))

    # The station table's key is the column that holds the most of these codes.
    likely = [name for name in stations.frame.columns if plain(name) == plain(joined_on)]
    likely += filter(None, [usual(stations.frame.columns, "site")])
    theirs = max(likely if any(map(matches, likely)) else stations.labels(), key=matches)
    if not matches(theirs):
        raise InputError(
            f"The site table {stations.source} has none of the stations in column {joined_on!r}: "
            f"{listing(table.frame[joined_on].dropna().unique(), 4)}. Name the right column with "
            "--site."
        )
    listed = site_keys(stations.frame[theirs])
    spellings = listed.dropna().tolist()
    found = zip(codes, positions(codes, spellings), strict=True)
    keys = keys.map({code: spellings[at] if at >= 0 else code for code, at in found})
    wanted = set(keys.dropna())
    offered = {plain(name) for name in stations.frame.columns}
    empty = [
        name for name in table.frame if plain(name) in offered and table.frame[name].isna().all()
    ]
    table = replace(table, frame=table.frame.drop(columns=empty))
    known = {plain(name) for name in table.frame.columns}
    added = [name for name in stations.frame.columns if name != theirs and plain(name) not in known]
    described = pd.DataFrame(stations.frame[added]).assign(**{" key": listed.to_numpy()})
    distinct = listed.isin(wanted).to_numpy() & ~described.duplicated().to_numpy()
    twice = distinct & listed.where(distinct).duplicated().to_numpy()
    stations.refuse(
        theirs, twice, "a station that the site table lists twice, differently", "Keep one row."
    )

    rows = (
        stations.frame[added][distinct]
        .set_axis(listed[distinct].to_numpy())
        .reindex(keys.to_numpy())
    )
    lacking = table.frame[joined_on][(keys.notna() & ~keys.isin(listed)).to_numpy()].unique()
    if len(lacking):
        table.remarks.warn(
            f"The site table lacks {len(lacking):,} of the stations: {listing(lacking, 30)}. Add "
            "[that station|those stations] to have [it|them] tested.",
            len(lacking),
        )
    table.remarks.note(
        f"From {stations.source}, joined on {joined_on!r}: {listing(added) or 'no new column'}."
    )
    frame = pd.concat([table.frame, rows.set_axis(table.frame.index)], axis=1)
    return replace(
        table,
        frame=frame,
        paths=table.paths + stations.paths,
        geo=table.geo or stations.geo,
        joined=frozenset(added),
        stations=replace(stations, remarks=Remarks()),
    ), joined_on


def _key_of_readings(table: Table, stations: Table, site: str | None) -> str:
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
