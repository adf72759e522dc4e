"""Which regions border on which."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Graph
from fieldfdr.errors import InputError, agreeing, listing
from fieldfdr.io.geo.neighbours import Links, read_links
from fieldfdr.io.geo.reference import library
from fieldfdr.io.names import positions, site_key
from fieldfdr.io.reshape.stations import site_keys
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table
from fieldfdr.plan import MOST_REGIONS

SLIVER = 1e-4
"""The widest gap that is put down to rounding, as a share of a typical polygon's width."""


def polygons_of(table: Table) -> Array | None:
    """Each row's shape, if the shapes are polygons."""
    if table.geo is None or table.geo.geometry not in table.frame:
        return None
    shapes = table.frame[table.geo.geometry].to_numpy()
    return shapes if library("shapely").get_dimensions(shapes).max() == 2 else None


def find_regions(table: Table, roles: Roles, site: Array, neighbours: Any) -> Graph | None:
    """The graph over the sites, where `site` numbers each row's site, or is -1."""
    size, shapes = int(site.max()) + 1, polygons_of(table)
    if neighbours is None and (shapes is None or size > MOST_REGIONS):
        if shapes is not None:
            table.remarks.note(
                f"With over {MOST_REGIONS:,} regions, only their distances are used."
            )
        return None
    if size > MOST_REGIONS:
        raise InputError(
            f"Neighbours can be used for up to {MOST_REGIONS:,} regions. Leave --neighbours out."
        )
    if neighbours is None and shapes is not None:
        of_site, rows = np.empty(size, dtype=object), site >= 0
        of_site[site[rows]] = shapes[rows]
        pairs, how = _touching(table, of_site), "polygons that touch"
    else:
        pairs, how = _listed_pairs(table, roles, site, read_links(neighbours))
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
    islands = size - len(np.unique(pairs))
    table.remarks.note(
        agreeing(len(pairs), f"Neighbours are {how}: {len(pairs):,} [pair|pairs] among {size:,} ")
        + agreeing(islands, f"regions, {islands:,} of them [an island|islands].")
    )
    return Graph(size, pairs)


def _touching(table: Table, shapes: Array) -> Array:
    shapely = library("shapely")
    tree, sliver = shapely.STRtree(shapes), SLIVER * np.sqrt(np.median(shapely.area(shapes)))
    touching, near = tree.query(shapes, "intersects"), tree.query(shapes, "dwithin", sliver)
    if bridged := (near.shape[1] - touching.shape[1]) // 2:
        table.remarks.note(
            f"{bridged:,} [pair|pairs] of polygons [is|are] apart only by slivers, under "
            f"{sliver:.2g} wide, and [was|were] taken to touch.",
            bridged,
        )
    return near.T


def _ids(table: Table, roles: Roles, site: Array, links: Links) -> tuple[str, pd.Series]:
    """The column, or row numbering, that best matches the links' ids: its name and its values."""
    keys = {
        f"column {name!r}": site_keys(labels)
        for name, labels in table.labels().items()
        if name != roles.value
    }
    if len(table.frame) == site.max() + 1:
        for start in (1, 0):
            keys[f"row numbers from {start}"] = pd.Series(np.arange(len(site)) + start).astype(str)
    found = {name: np.array(positions(links.regions, ids)) for name, ids in keys.items()}
    said = [
        f"column {name!r}" for name in (roles.site, links.key and table.find(links.key)) if name
    ]
    # Where several fit and none is named, one that is called an id is likeliest, then row numbers.
    source = max(
        keys,
        key=lambda name: (
            np.sum(found[name] >= 0),
            [name == each for each in said[::-1]],
            bool(re.search(r"id\b|code|fips", name, re.I)),
            name.startswith("row"),
        ),
    )
    rivals = [
        name
        for name, rows in found.items()
        if np.sum(rows >= 0) == np.sum(found[source] >= 0)
        and not np.array_equal(site[rows], site[found[source]])
        and name.startswith("column")
    ]
    if source not in said and (rivals or links.key):
        reason = (
            f"{listing(rivals)} would fit too"
            if rivals
            else f"the file's own {links.key!r} is not in the data"
        )
        table.remarks.warn(
            f"The neighbours were matched by {source}, but {reason}. Name the column of ids with "
            "--site."
        )
    return source, keys[source]


def _listed_pairs(table: Table, roles: Roles, site: Array, links: Links) -> tuple[Array, str]:
    source, keys = _ids(table, roles, site, links)
    region = dict(zip(keys[site >= 0], site[site >= 0], strict=True))
    spellings = list(region)
    spelled = {
        name: spellings[at] if at >= 0 else site_key(name)
        for name, at in zip(links.regions, positions(links.regions, spellings), strict=True)
    }
    listed = set(spelled.values())
    pairs = [(spelled[one], spelled[other]) for one, other in links.pairs]
    if pairs and not any(key in region or key.isdigit() for key in pairs[0]):
        listed, pairs = listed - set(pairs[0]), pairs[1:]  # a header
    if unknown := sorted(listed - region.keys()):
        raise InputError(
            f"The neighbours name regions that are not in the data (matched by {source}): "
            f"{listing(unknown)}. Name the column of ids with --site, add those regions with a "
            "blank value, or remove them from the list."
        )
    if len(set(region.values())) < len(region) or len(region) <= site.max():
        raise InputError(
            f"The ids in {source} do not match the places one to one. Name others with --site."
        )
    if unlisted := sorted(region.keys() - listed):
        table.remarks.warn(
            f"[This region is|These regions are] not among the neighbours, so [is an island|are "
            f"islands]: {listing(unlisted)}.",
            len(unlisted),
        )
    numbered = np.array([[region[one], region[other]] for one, other in pairs], dtype=np.intp)
    return numbered.reshape(-1, 2), f"as listed, matched by {source}"
