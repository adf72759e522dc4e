"""Whether places lie in rows and columns, and where the edges of their cells are."""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.io.geo.globe import DECIMALS

MOSTLY = 0.75
"""The share of a lattice's places that have a neighbour in the next column, and in the next row,
and of an evenly spaced axis's steps that are its usual step. Stations whose coordinates were
rounded would have to fill half of all the cells to pass."""
EVEN = 0.1
"""Steps that differ by less than this share of one are alike, as a Gaussian grid's are."""


def is_lattice(places: Array, spherical: bool) -> bool:
    """Whether they are the cells of a grid, perhaps under a mask. On a plane its steps must be
    even too, since samples are often taken along lines at any spacing."""
    axes = _in_line(places[:, 0], places[:, 1], spherical)
    (x, column), (y, row) = (np.unique(each, return_inverse=True) for each in axes)
    if min(len(x), len(y)) < 2:
        return False
    if not spherical and any(_usual_step(np.diff(each)) is None for each in (x, y)):
        return False
    width = len(x) + 1  # With a spare column, no row runs on into the next.
    cells = np.unique(row * width + column)
    return all(
        np.mean(np.isin(cells + step, cells) | np.isin(cells - step, cells)) >= MOSTLY
        for step in (1, width)
    )


def edges(east: Array, north: Array, spherical: bool) -> tuple[Array, Array]:
    """For each entry of a grid's two axes, in any order, the lower and the upper edge of its cells.

    An edge is halfway to the next centre. At the end of an axis, and beside rows or columns that
    are left out of an evenly spaced one, a cell reaches as far as on its other side.
    """
    axes = _in_line(east, north, spherical)
    centres, index = zip(*(np.unique(each, return_inverse=True) for each in axes), strict=True)
    steps = [_steps(np.diff(each)) for each in centres]
    found = []
    for axis, gaps, other, at in zip(axes, steps, steps[::-1], index, strict=True):
        if not gaps.size:  # A single row or column is of square cells.
            gaps = np.median(other, keepdims=True) if other.size else np.ones(1)
        halves = np.pad(gaps, 1, mode="edge") / 2
        found.append(np.column_stack([axis - halves[at], axis + halves[at + 1]]))
    return found[0], found[1]


def _in_line(east: Array, north: Array, spherical: bool) -> tuple[Array, Array]:
    """Degrees without their rounding error, and with the longitudes increasing from the far side
    of the widest gap between them."""
    if not spherical:
        return east, north
    lon = (east % 360).round(DECIMALS) % 360
    ordered = np.unique(lon)
    start = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()]
    return np.where(lon < start, lon + 360, lon), north.round(DECIMALS)


def _usual_step(steps: Array) -> float | None:
    usual = float(np.median(steps))
    return usual if np.mean(np.abs(steps / usual - 1) < EVEN) >= MOSTLY else None


def _steps(steps: Array) -> Array:
    """The steps of an axis, with the usual one in place of any gap. A gap is a whole number of
    usual steps. Three alike in a row are no gaps, but a coarser part of the grid."""
    if not steps.size or (usual := _usual_step(steps)) is None:
        return steps
    count = steps / usual
    alike = np.abs(np.diff(count)) < EVEN
    threes = np.pad(alike[1:] & alike[:-1], 2)
    coarser = (threes[2:] | threes[1:-1] | threes[:-2])[: len(steps)]
    gap = (count.round() > 1) & (np.abs(count - count.round()) < EVEN) & ~coarser
    return np.where(gap, usual, steps)
