"""Put cells on a map as what they are: points, pixels or polygons."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap
from matplotlib.path import Path

from fieldfdr.present.canvas import Mark
from fieldfdr.present.scene import Scene, rings

LIMIT: dict[str, Any] = {
    "marker": "v",
    "facecolors": "none",
    "edgecolors": "#566170",
    "linewidths": 0.35,
}
"""The mark of a reading that is only a limit."""
MANY = 5000
"""More marks than this are drawn as pixels, so that an SVG or a PDF stays small."""
OUTLINED_FROM = 6
"""The area of a mark, in square points, up to which an outline would hide its colour."""


def scatter(
    axes: Axes, part: pd.DataFrame, x: str, y: str, area: float, marks: Sequence[Mark]
) -> None:
    for verdict, mark in enumerate(marks):
        some = part[part["verdict"] == verdict]
        outline: dict[str, Any] = (
            {}
            if mark.marker == "x"
            else {"edgecolors": mark.edge if area > OUTLINED_FROM else "none"}
        )
        axes.scatter(
            some[x],
            some[y],
            s=area * mark.size,
            marker=mark.marker,
            color=mark.colour,
            linewidths=0.7 if area > OUTLINED_FROM else 0.2,
            rasterized=len(part) > MANY,
            zorder=3,
            **outline,
        )
    _mark_limits(axes, part, x, y, area)


def _mark_limits(axes: Axes, part: pd.DataFrame, x: str, y: str, area: float) -> None:
    if "limit" in part:
        limits = part[part["limit"] != 0]
        axes.scatter(
            limits[x], limits[y], s=2 * area, rasterized=len(part) > MANY, zorder=4, **LIMIT
        )


def paint_verdicts(
    axes: Axes, scene: Scene, part: pd.DataFrame, area: float, marks: Sequence[Mark]
) -> None:
    if scene.filled:
        colours = ListedColormap([mark.fill for mark in marks])
        if "layer" in part:
            part = part.sort_values("verdict", kind="stable")
        paint_values(
            axes, scene, part, "verdict", area, cmap=colours, clim=(-0.5, len(marks) - 0.5)
        )
        _mark_limits(axes, part, "east", "north", area / 2)
    else:
        scatter(axes, part, "east", "north", area, marks)


def paint_values(
    axes: Axes, scene: Scene, part: pd.DataFrame, column: str, area: float, **style: Any
) -> Any:
    """Paint a column, and return the artist that a colour bar needs."""
    part = part.dropna(subset=column)
    if "shape" in part:
        paths = [
            Path.make_compound_path(*(Path(ring, closed=True) for ring in rings(shape)))
            for shape in part["shape"]
        ]
        width = min(0.5, 60 / len(part))
        polygons = PathCollection(
            paths, array=part[column], edgecolors="white", linewidths=width, **style
        )
        return axes.add_collection(polygons)
    if scene.pixels is not None:
        east, north = scene.pixels
        image = np.full((len(north), len(east)), np.nan)
        image[part["pixel_row"], part["pixel_column"]] = part[column]
        half = (east[1] - east[0]) / 2, (north[1] - north[0]) / 2
        extent = east[0] - half[0], east[-1] + half[0], north[0] - half[1], north[-1] + half[1]
        return axes.imshow(image, origin="lower", extent=extent, interpolation="nearest", **style)
    many = len(part) > MANY
    return axes.scatter(
        part["east"], part["north"], c=part[column], s=area, linewidths=0, rasterized=many, **style
    )
