"""What guides the eye on a map: the threshold's contour, a scale bar, and the places' names."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.places import DEGREE_KM
from fieldfdr.io.geo.reference import library
from fieldfdr.present.scene import Scene
from fieldfdr.present.value_scale import number, round_below

TANGLED, FEW_POINTS = 0.2, 1000
"""A contour with more points than this share of the pixels would hide them, unless it has few."""
BAR_SHARE = 0.3
"""The longest scale bar, as a share of the map's width."""
WIDEST_DEGREES = 60
"""Over more latitude than this, the scale changes too much for one bar."""
FEW_PLACES = 30
"""The most places whose names fit on a map, or down the side of a chart."""
LETTER, LINE, GAP = 0.014, 0.032, 0.018
"""A label's letter width, its height and its distance from the place, as shares of the map."""
SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))


class Label(NamedTuple):
    text: str
    east: float
    north: float
    right: int
    up: int
    """With `right`, the side of the place that it stands on: each is -1, 0 or 1."""


def raster(scene: Scene, part: pd.DataFrame, values: Array | pd.Series) -> Array:
    """The values of these pixels as an image, from the south-west, with NaN elsewhere."""
    assert scene.pixels is not None
    image = np.full((len(scene.pixels[1]), len(scene.pixels[0])), np.nan)
    image[part["pixel_row"], part["pixel_column"]] = values
    return image


def contours(scene: Scene, part: pd.DataFrame) -> list[Array]:
    """The lines along which a raster's estimate equals its threshold, be that the same or not."""
    if scene.pixels is None or scene.signed:
        return []
    from contourpy import contour_generator

    lines: list[Array] = []
    for side in scene.sides:
        with np.errstate(all="ignore"):
            estimate, threshold = part["estimate"].to_numpy(), part[side].to_numpy()
            margin = np.log(estimate / threshold) if scene.log else estimate - threshold
        image = np.ma.masked_invalid(raster(scene, part, margin))
        lines += map(np.asarray, contour_generator(*scene.pixels, image).lines(0))
    return lines if sum(map(len, lines)) <= max(TANGLED * len(part), FEW_POINTS) else []


def scale_bar(scene: Scene) -> tuple[float, str] | None:
    """Its length in the map's coordinates, and its text. It is true from west to east, across the
    middle of the map."""
    west, south, east, north = scene.bounds
    middle, longest = (south + north) / 2, BAR_SHARE * (east - west)
    if not longest or (scene.spherical and north - south > WIDEST_DEGREES):
        return None
    if (size := _km_per_unit(scene, (west + east) / 2, middle, longest / 100)) is None:
        length = round_below(longest)
        unit = scene.length_unit or f"unit{'s' * (length != 1)} of {scene.axes[0]}"
        return length, f"{number(length)} {unit}"
    km = round_below(longest * size)
    return km / size, f"{number(km)} km" if km >= 1 else f"{number(1000 * km)} m"


def _km_per_unit(scene: Scene, east: float, north: float, step: float) -> float | None:
    """On the ground at this point, where a projection's own metres may be far from true."""
    if scene.spherical:
        return DEGREE_KM * float(np.cos(np.radians(north)))
    pyproj = None if scene.crs is None else library("pyproj")
    if pyproj is None or not (crs := pyproj.CRS(scene.crs)).is_projected:
        return None
    convert = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
    metres = crs.get_geod().line_length(*convert([east, east + step], [north, north]))
    return metres / step / 1000 if 0 < metres < np.inf else None


def named_places(scene: Scene) -> pd.DataFrame | None:
    """The tested places, or else the sampled ones, if they have names and are few."""
    for frame in (scene.frame, scene.samples):
        if frame is not None and "site" in frame:
            places = frame.drop_duplicates(["east", "north", "site"])
            if len(places) <= FEW_PLACES:  # Nested wells share a place, and so a label.
                names = places.groupby(["east", "north"], dropna=False)["site"].transform(", ".join)
                return places.assign(site=names).drop_duplicates(["east", "north"])
    return None


def labels(scene: Scene) -> list[Label]:
    """Each name on the first side of its place where it covers least. One that would cover another
    name on every side is left out."""
    if (places := named_places(scene)) is None:
        return []
    size = (scene.bounds[2:] - scene.bounds[:2]) * [1, scene.aspect]
    points = (places[["east", "north"]].to_numpy() - scene.bounds[:2]) * [1, scene.aspect]
    points, size = points / size.max(), size / size.max()
    sides = np.array([(0, 0), *SIDES] if "shape" in places else SIDES)
    centres, halves, found = np.empty((0, 2)), np.empty((0, 2)), []
    for index, (text, east, north) in enumerate(places[["site", "east", "north"]].to_numpy()):
        half = np.array([LETTER * len(text), LINE]) / 2
        tried = points[index] + sides * (half + GAP)
        on_names = np.all(np.abs(tried[:, None] - centres) < half + halves, axis=2).any(axis=1)
        others = np.delete(points, index, axis=0)
        on_marks = np.all(np.abs(tried[:, None] - others) < half + GAP, axis=2).sum(axis=1)
        outside = np.any((tried - half < -2 * GAP) | (tried + half > size + 2 * GAP), axis=1)
        best = np.argmin(np.where(on_names, np.inf, on_marks + 1.5 * outside))
        if not on_names[best]:
            centres, halves = np.vstack([centres, tried[best]]), np.vstack([halves, half])
            found.append(Label(text, east, north, *sides[best].tolist()))
    return found
