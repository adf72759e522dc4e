"""Polygons on a globe, where longitude wraps round and a ring may circle a pole.

An edge is straight in the coordinates that it was drawn in (RFC 7946, 3.1.1). The packages
antimeridian and regionmask each cover a part of this: neither follows a ring across 0° on
longitudes from 0 to 360, or takes the inside of a ring from another CRS.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.io.geo.crs import unit_of
from fieldfdr.io.geo.reference import library

DECIMALS = 9
"""A longitude that was moved by 360° is rounded to these, a tenth of a millimetre, so that it
equals the same longitude counted the other way."""
NEARLY = 1e-6
"""Degrees that differ by less, which is 11 cm, are taken as equal."""
WIDE = 90
"""An edge that crosses 180° and is longer than this, in degrees, may be meant the other way."""
SLIVER = 0.25
"""So may a box that would be narrower than this share of its height, as from -179° to 179°."""
SEGMENT_METRES, SEGMENT_DEGREES = 2000, 0.02
"""Edges are cut this short before they change CRS. At 45° a piece then strays by 10 cm."""
POLAR_PIECES = 1000
"""A shape that passes so near a pole that such a piece spans a degree has at least so many."""


def converter(source: Any, target: Any, **options: Any) -> Callable[[Array], Array]:
    """A function from rows of coordinates in one CRS to those in another."""
    convert = library("pyproj").Transformer.from_crs(source, target, always_xy=True, **options)
    return lambda places: np.column_stack(convert.transform(*places.T))


def wrapped(places: Array) -> Array:
    """The places with longitudes from -180 to 180."""
    lon = places[:, 0]
    moved = ((lon + 180) % 360 - 180).round(DECIMALS)
    return np.column_stack([np.where(np.abs(lon) > 180, moved, lon), places[:, 1]])


def moved_east(shapes: Any, degrees: float) -> Any:
    return library("shapely").transform(
        shapes, lambda at: np.column_stack([(at[:, 0] + degrees).round(DECIMALS), at[:, 1]])
    )


def _parts(shape: Any, dimensions: int = 2) -> Array:
    """Its single polygons, without the stray lines and points that a repair or a cut can leave."""
    shapely = library("shapely")
    parts = shapely.get_parts(shapely.get_parts(shape))
    return parts[(shapely.get_dimensions(parts) == dimensions) & ~shapely.is_empty(parts)]


def _union(shapes: Any, dimensions: int = 2) -> Any:
    shapely = library("shapely")
    return shapely.union_all(_parts(shapely.make_valid(shapes), dimensions))


def repaired(shape: Any) -> Any:
    """A valid shape. Parts that overlap are united, where `make_valid` would leave a hole."""
    dimensions = int(library("shapely").get_dimensions(shape))
    return _union(_parts(shape, dimensions), dimensions)


def cut_at_180(shapes: Array) -> Array:
    """Valid shapes on longitudes from -180 to 180, cut where they cross that line."""
    shapely, shapes = library("shapely"), shapes.copy()
    west, _, east, _ = shapely.bounds(shapes).T
    for row in np.flatnonzero((east > 180) | (west < -180)):
        first, last = ((each[row] + 180) // 360 for each in (west, east))
        moved = [moved_east(shapes[row], -360 * turn) for turn in np.arange(first, last + 1)]
        parts = shapely.intersection(shapely.make_valid(moved), shapely.box(-180, -91, 180, 91))
        shapes[row] = _union(parts, shapely.get_dimensions(shapes[row]))
    return shapes


def in_one_piece(shapes: Array) -> Array:
    """Shapes whose parts lie either side of 180°, or of 360°, with the parts side by side."""
    shapely, shapes = library("shapely"), shapes.copy()
    for row in np.flatnonzero(_widths(shapes) > 180):
        parts = shapely.get_parts(shapes[row])
        parts = parts[np.argsort(shapely.bounds(parts)[:, 0])]
        west, east = shapely.bounds(parts)[:, 0], np.maximum.accumulate(shapely.bounds(parts)[:, 2])
        gaps = np.append(west[0] + 360 - east[-1], west[1:] - east[:-1])
        if (widest := gaps.argmax()) and gaps[widest] > 0:
            back = 360 * (east[-1] > 180 + NEARLY)  # No longitude may pass 360.
            moved = moved_east(parts[:widest], 360 - back), moved_east(parts[widest:], -back)
            shapes[row] = _union(np.concatenate(moved), shapely.get_dimensions(shapes[row]))
    return shapes


def _widths(shapes: Array) -> Array:
    west, _, east, _ = library("shapely").bounds(shapes).T
    with np.errstate(invalid="ignore"):
        return east - west


def joined_up(shapes: Array) -> tuple[Array, Array, Array]:
    """The shapes, with any ring that jumps across 180° or circles a pole drawn as it lies on the
    globe. Also which shapes had such a ring, and which could have been meant another way."""
    shapely, shapes = library("shapely"), shapes.copy()
    changed, in_doubt = np.zeros((2, len(shapes)), dtype=bool)
    for row in np.flatnonzero((_widths(shapes) > 180) & (shapely.get_dimensions(shapes) == 2)):
        polygons = []
        for rings in map(_rings, _parts(shapes[row])):
            read = [_as_meant(ring, hole=number > 0) for number, ring in enumerate(rings)]
            polygons.append((rings, [turns for turns, _ in read]))
            changed[row] |= any(turns.any() for turns, _ in read)
            in_doubt[row] |= any(doubt for _, doubt in read)
        if changed[row]:
            shapes[row] = _union([_region(*each) for each in polygons])
    return shapes, changed, in_doubt


def _rings(polygon: Any) -> list[Array]:
    """The vertices of its shell and then of its holes, without any that is repeated or infinite."""
    shapely, rings = library("shapely"), []
    for ring in map(shapely.get_coordinates, shapely.get_rings(polygon)):
        ring = ring[np.isfinite(ring).all(axis=1)]
        ring = ring[(ring != np.roll(ring, -1, axis=0)).any(axis=1)]
        rings += [np.vstack([ring, ring[:1]])] * (len(ring) > 2)
    return rings


def _turns(ring: Array, whole: Array | bool = False) -> Array:
    """How many times 360° must be added along each edge for it to go the short way round. The
    edges marked as `whole` go right round."""
    step = np.diff(ring[:, 0])
    turns = np.where((np.abs(step) <= 180 + NEARLY) | whole, 0, -np.rint(step / 360))
    at_pole = np.abs(ring[:, 1]) > 90 - NEARLY
    # An edge along a pole has no length, so it goes whichever way closes the ring.
    if (along := np.flatnonzero(at_pole[1:] & at_pole[:-1])).size:
        turns[along[np.abs(step[along]).argmax()]] -= turns.sum()
    return turns


def _as_meant(ring: Array, hole: bool) -> tuple[Array, bool]:
    """The `_turns` of a ring that was drawn in degrees, and whether they are in doubt.

    An edge of 360° between two meridians is the side of a band. Any other goes the short way,
    unless that is in doubt and the ring, as it is written, is simple and obeys RFC 7946's
    right-hand rule or would otherwise circle a pole.
    """
    shapely, step = library("shapely"), np.abs(np.diff(ring[:, 0]))
    meridian = step < NEARLY
    turns = _turns(ring, (step > 360 - NEARLY) & np.roll(meridian, 1) & np.roll(meridian, -1))
    if not turns.any():
        return turns, False
    longest, line = (360 - step[turns != 0]).max(), shapely.LinearRing(ring)
    sliver = len(set(ring[:, 0])) == 2 and longest < SLIVER * np.ptp(ring[:, 1])
    in_doubt = bool((longest > WIDE or sliver) and line.is_simple)
    as_written = in_doubt and (turns.sum() != 0 or line.is_ccw != hole)
    return turns * (not as_written), in_doubt


def _region(rings: list[Array], turns: list[Array]) -> Any:
    """What lies inside a shell and outside its holes, cut at 180°. A ring that goes right round
    encloses the pole on whose side of the equator the first such ring mostly lies."""
    shapely, insides, pole = library("shapely"), [], 0.0
    for ring, ring_turns in zip(rings, turns, strict=True):
        lon, lat = ring[:, 0] + 360 * np.append(0, ring_turns.cumsum()), ring[:, 1]
        path = np.column_stack([lon, lat])
        if winding := ring_turns.sum():
            pole = pole or np.copysign(90, winding * np.trapezoid(lat, lon))
            start = np.argmax(lat * pole)  # From here the way to the pole crosses no edge.
            path = np.vstack([path[start:], np.add(path[1 : start + 1], [360 * winding, 0])])
            path = np.vstack([path, [path[-1, 0], pole], [path[0, 0], pole]])
        insides.append(_union(shapely.Polygon(path.round(DECIMALS))))
    shell, *holes = cut_at_180(np.array(insides or [shapely.Polygon()]))
    return _union(shapely.symmetric_difference(shell, _union(holes))) if holes else shell


def segment_length(crs: Any) -> float:
    """The longest piece of an edge that may change CRS, in the units of this one."""
    return SEGMENT_DEGREES if crs.is_geographic else SEGMENT_METRES / unit_of(crs)


def to_globe(shapes: Array, source: Any, target: Any) -> tuple[Array, Array]:
    """Valid shapes of any CRS in the degrees of a geographic one, cut at 180°; and which of them
    have vertices that are nowhere on the globe, and were left out."""
    shapely, move, length = library("shapely"), converter(source, target), segment_length(source)
    moved = shapely.transform(shapely.segmentize(shapes, length), move)
    vertices, owner = shapely.get_coordinates(moved, return_index=True)
    lost = np.bincount(owner[~np.isfinite(vertices).all(axis=1)], minlength=len(shapes)) > 0
    for row in np.flatnonzero(lost | (_widths(moved) > 1)):
        step = min(length, shapes[row].length / POLAR_PIECES)
        parts = _parts(shapely.segmentize(shapes[row], step or length))
        moved[row] = _union([_on_globe(part, move) for part in parts])
    for row in np.flatnonzero(~shapely.is_valid(moved) & shapely.is_geometry(moved)):
        moved[row] = repaired(moved[row])
    return cut_at_180(moved), lost


def _on_globe(polygon: Any, move: Callable[[Array], Array]) -> Any:
    shapely = library("shapely")
    rings = _rings(shapely.transform(polygon, move))
    region = _region(rings, [_turns(ring) for ring in rings])
    if not rings or np.ptp(rings[0][:, 0]) < WIDE:
        return region
    # A ring has two sides on a globe. The inside is the one that holds a point of the original.
    inner = move(shapely.get_coordinates(polygon.representative_point()))
    if not np.isfinite(inner).all() or shapely.intersects_xy(region, *wrapped(inner)[0]):
        return region
    return shapely.box(-180, -90, 180, 90).difference(region)
