"""What the names of sites add to their coordinates: one name is one place, and two are two records.

A name's anchor is its commonest position, or else its latest. Its positions within `SMALL` of the
way from there to the next site are one place.
"""

import re
import shlex
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Axis
from fieldfdr.data.places import canonical, distinct, embed
from fieldfdr.errors import listing
from fieldfdr.io.names import site_key
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table

SMALL = 0.2
"""Up to this share of the way to the next site, a move changes few of a site's neighbours."""
MOST_KM, LONE_KM = 10.0, 1.0
"""A site moves no further than the first, which covers coordinates rounded to 0.1°, however remote
it is; and no further than the second if there is no other site to judge by."""
MOST_MOVES = 5
"""A name with more places than this, all far apart, is that of a moving platform."""
NEAREST = 16
"""The next site is sought among so many, which leaves room for a nest of wells."""
CAMPAIGN = np.timedelta64(31, "D")
"""Sites that are read one after another within this time are areas that were surveyed."""


def anchor_rows(
    table: Table, roles: Roles, places: Array, times: Array | None, named: bool
) -> Array | slice:
    """For each row, the row whose coordinates it takes. `named` is whether the user named the
    column of sites."""
    if not _has_names(table, roles):
        return slice(None)
    names = _codes(table, str(roles.site), site_key)
    rows = np.flatnonzero((names >= 0) & ~np.isnan(places).any(axis=1))
    name, spherical = pd.factorize(names[rows])[0], roles.lon is not None
    example = np.empty(name.max(initial=0) + 1, dtype=np.intp)
    example[name] = rows
    if (places[rows] == places[example[name]]).all():
        return slice(None)

    position = distinct(np.column_stack([name, canonical(places[rows], spherical)]))[1]
    when = 0 if times is None else times[rows]
    visits = pd.DataFrame({"name": name, "position": position, "time": when, "row": rows})
    positions = (
        visits.groupby("position")
        .agg(name=("name", "max"), size=("row", "size"), time=("time", "max"), row=("row", "min"))
        .sort_values(["name", "size", "time"], ascending=[True, False, False], kind="stable")
    )
    name, row = positions["name"].to_numpy(), positions["row"].to_numpy()
    points, first = embed(places[row], spherical), np.unique(name, return_index=True)[1]
    offset = np.linalg.norm(points - points[first][name], axis=1)
    gap = _to_next_site(points[first], np.median(np.maximum.reduceat(offset, first)))
    # Two sites that happen to be close must not have their records cut up by the jitter of all.
    typical = np.median(gap[gap > 0]) if gap.any() else spherical * LONE_KM / SMALL
    tolerance = np.minimum(SMALL * np.maximum(gap, typical), MOST_KM if spherical else np.inf)
    anchor = _anchors(points, name, first, tolerance)

    # A column that is named to join a table of stations may still be of farms.
    area = (_are_areas(visits) & (not named or bool(table.joined) or not gap.any()))[name]
    report = _Report(table, roles, row, name)
    report.areas(area & (anchor != np.arange(len(name))))
    anchor = np.where(area, np.arange(len(name)), anchor)
    shift = np.linalg.norm(points - points[anchor], axis=1)
    report.joined(shift, (shift > SMALL * gap[name]) & (gap[name] > 0))
    report.moved(np.where(area | (anchor == first[name]), 0, offset))
    taken, of_row = np.arange(len(places)), np.argsort(positions.index)[position]
    taken[rows] = row[anchor][of_row]
    return taken


def _has_names(table: Table, roles: Roles) -> bool:
    return bool(roles.site and roles.place) and roles.site not in table.pooled


def _codes(table: Table, column: str, key: Callable[[str], str]) -> Array:
    """Each row's name as a number, in the order of their keys, or -1 where it is blank."""
    codes, entries = table.codes(column)
    return np.unique([key(each) for each in entries], return_inverse=True)[1][codes] - 1


def _loose_key(name: str) -> str:
    """At one place, MW-1 and mw 1 are the same well."""
    return re.sub(r"(?<=[a-z])[\s_-]+(?=\d)", "", site_key(name).casefold())


def _to_next_site(points: Array, jitter: float) -> Array:
    """Each site's distance to the next, or 0. Those within the usual jitter are at its place."""
    from scipy.spatial import KDTree

    distances = KDTree(points).query(points, NEAREST)[0]
    nearest = np.where(distances > 2 * jitter, distances, np.inf).min(axis=1)
    return np.where(np.isfinite(nearest), nearest, 0)


def _anchors(points: Array, name: Array, first: Array, tolerance: Array) -> Array:
    """Each position's anchor, by leader clustering within its name (Hartigan 1975).

    The positions are sorted by name, and `first` has the best of each. Where a name's clusters are
    not well apart, as along a track, each position is its own anchor.
    """
    indices = np.arange(len(name))
    anchor, free = indices.copy(), np.ones(len(name), dtype=bool)
    for _ in range(MOST_MOVES):
        leader = np.minimum.reduceat(np.where(free, indices, indices[-1]), first)[name]
        near = free & (np.linalg.norm(points - points[leader], axis=1) <= tolerance[name])
        anchor[near], free = leader[near], free & ~near
    width = np.maximum.reduceat(np.linalg.norm(points - points[anchor], axis=1), first)
    moves = np.linalg.norm(points[anchor] - points[first][name], axis=1)
    shortest = np.minimum.reduceat(np.where(anchor == first[name], np.inf, moves), first)
    apart = (width <= SMALL * shortest) & ~np.logical_or.reduceat(free, first)
    return np.where(apart[name], anchor, indices)


def _are_areas(visits: pd.DataFrame) -> Array:
    """Whether each name is that of a farm or the like, with several points read at one visit."""
    at_once = visits.groupby(["name", "time"], dropna=False)["position"].nunique()
    areas = (at_once > 1).groupby("name").mean().to_numpy() > 0.5
    if visits["time"].dtype.kind != "M":
        return areas
    times = visits.groupby("name")["time"]
    spans, whole = times.max() - times.min(), visits["time"].max() - visits["time"].min()
    return areas | (spans.max() < CAMPAIGN and spans.sum() <= whole)


class _Report:
    """It tells the user what was made of the positions, given a row and a name for each."""

    def __init__(self, table: Table, roles: Roles, row: Array, name: Array) -> None:
        self.table, self.row, self.name, self.column = table, row, name, str(roles.site)
        self.unit = " km" * (roles.lon is not None)

    def _count(self, marked: Array) -> int:
        return len(np.unique(self.name[marked]))

    def _subject(self, marked: Array) -> str:
        return f"In {self.column!r}, {self._count(marked):,} of the {self.name[-1] + 1:,} names"

    def _furthest(self, distances: Array) -> str:
        row = int(self.row[distances.argmax()])
        site = self.table.frame[self.column].iloc[row]
        return f"by up to {distances.max():.3g}{self.unit} ({site}, {self.table.where(row)})"

    def areas(self, marked: Array) -> None:
        if marked.any() and self.name[-1]:
            self.table.remarks.note(
                f"{self._subject(marked)} [has|have] several points at one visit, which were kept "
                "apart. To take each name as one place, name the column with --site.",
                self._count(marked),
            )

    def joined(self, shift: Array, doubtful: Array) -> None:
        undo = f"To go by the coordinates alone, pass --pool {shlex.quote(self.column)}."
        if shift.any():
            self.table.remarks.note(
                f"{self._subject(shift > 0)} [has|have] coordinates that vary, "
                f"{self._furthest(shift)}. [It|Each] was taken as one place, at its commonest "
                f"coordinates. {undo}",
                self._count(shift > 0),
            )
        if doubtful.any():
            self.table.remarks.warn(
                f"{self._subject(doubtful)} [moves|move] much of the way to a site close by, "
                f"{self._furthest(shift * doubtful)}. That is little beside the usual spacing, so "
                f"[it|each] was still taken as one place. {undo}",
                self._count(doubtful),
            )

    def moved(self, offset: Array) -> None:
        if offset.any():
            self.table.remarks.warn(
                f"{self._subject(offset > 0)} [moves|move] too far to be one place, "
                f"{self._furthest(offset)}, so each position was taken as a place of its own. If a "
                "site has not moved, give it one pair of coordinates; if it has, --pool "
                f"{shlex.quote(self.column)} says so.",
                self._count(offset > 0),
            )


def named_records(
    table: Table, roles: Roles, rows: Array, axis: Axis, site: Array, times: Array
) -> tuple[Axis, Array, Array]:
    """An axis with an entry for each name at each site, each row's entry, and each entry's site.

    `site` and `times` have an entry for each of the `rows` that are marked.
    """
    same = axis, site, np.arange(len(axis))
    if not _has_names(table, roles):
        return same
    name = _codes(table, str(roles.site), _loose_key)[rows]
    visits = pd.DataFrame({"site": site, "name": name, "time": times})
    spans = visits[name >= 0].groupby(["site", "name"])["time"].agg(["min", "max"])
    places = spans.assign(revisited=spans["min"] < spans["max"]).groupby("site")
    # Names that never recur are those of samples, and not of wells.
    shared = places.size().gt(1) & places["revisited"].any()
    if not shared.any():
        return same
    split = np.isin(site, shared.index[shared])
    first, record = distinct(np.column_stack([site, np.where(split, name, 0)]))
    labels = table.frame[roles.site].to_numpy()[rows][first][split[first]]
    in_turn = (shared & (places["min"].max() > places["max"].min())).sum()
    table.remarks.note(
        f"Sites that share their coordinates each have a record of their own: {listing(labels)}. "
        f"To pool them, pass --pool {shlex.quote(str(roles.site))}."
    )
    if in_turn:
        table.remarks.warn(
            f"At {in_turn:,} of the places, one name in {roles.site!r} ends before another starts, "
            "and each was tested alone. If a site was only renamed, give it one name."
        )
    return replace(axis.take(site[first]), ids=np.arange(len(first))), record, site[first]
