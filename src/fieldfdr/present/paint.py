"""Put cells on a map as what they are, points, pixels or polygons, and frame the map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.dates import AutoDateFormatter, AutoDateLocator
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from fieldfdr.arrays import Array
from fieldfdr.present import guides
from fieldfdr.present.canvas import INK, SOFT, Mark
from fieldfdr.present.scene import Scene, rings
from fieldfdr.present.value_scale import ValueScale, number

LIMIT: dict[str, Any] = {"marker": "v", "facecolors": "none", "edgecolors": INK, "linewidths": 0.4}
"""The mark of a reading that is only a limit."""
MANY = 5000
"""More marks than this are drawn as pixels, so that an SVG or a PDF stays small."""
OUTLINED_FROM = 6
"""The area of a mark, in square points, up to which an outline would hide its colour."""
HALO = [withStroke(linewidth=2.2, foreground="white")]
"""It keeps a line or a name legible on any colour."""
NARROWEST = 0.4
"""The least width of a map, as a share of its height."""
MARGIN, FOOT = 0.05, 0.06
"""The room round a map, and the further room under it for its scale bar, as shares of its size."""


def chart_mark_area(count: int) -> float:
    """The area of each of so many marks along a chart, in square points, as chosen by eye."""
    return float(np.clip(7000 / max(count, 1), 2, 30))


def scatter(
    axes: Axes, part: pd.DataFrame, x: str, y: str, area: float, marks: Sequence[Mark]
) -> None:
    outlined = area > OUTLINED_FROM
    for verdict, mark in enumerate(marks):
        some = part[part["verdict"] == verdict]
        style = {"edgecolors": mark.edge if outlined else "none"} if mark.marker != "x" else {}
        axes.scatter(
            some[x],
            some[y],
            s=area * mark.size,
            marker=mark.marker,
            color=mark.colour if outlined else mark.speck,
            linewidths=0.5 if outlined else 0.2,
            rasterized=len(part) > MANY,
            zorder=3,
            **style,  # type: ignore[arg-type]
        )
    mark_limits(axes, part, x, y, 3.2 * area)


def mark_limits(axes: Axes, part: pd.DataFrame, x: str, y: str, area: float) -> None:
    if "limit" in part:
        limits = part[part["limit"] != 0]
        axes.scatter(limits[x], limits[y], s=area, rasterized=len(part) > MANY, zorder=4, **LIMIT)


def paint_verdicts(
    axes: Axes, scene: Scene, part: pd.DataFrame, area: float, marks: Sequence[Mark]
) -> None:
    if not scene.filled:
        scatter(axes, part, "east", "north", area, marks)
        return
    if "layer" in part:
        part = part.sort_values("verdict", kind="stable")
    colours = ListedColormap([mark.fill for mark in marks])
    _paint(axes, scene, part, part["verdict"], area, cmap=colours, clim=(-0.5, len(marks) - 0.5))
    mark_limits(axes, part, "east", "north", area)


def colouring(scale: ValueScale) -> dict[str, Any]:
    """The style that colours positions on this scale."""
    return {"cmap": LinearSegmentedColormap.from_list("", scale.colours), "clim": (0, 1)}


def paint_estimates(
    axes: Axes, scene: Scene, part: pd.DataFrame, area: float, scale: ValueScale
) -> None:
    """The darkest are drawn last, on top."""
    at = scale.position(scale.values)
    darkness = np.abs(at - 0.5) if scene.signed else -at if scene.sides == ["below"] else at
    order = np.argsort(darkness)[: np.count_nonzero(~np.isnan(at))]
    _paint(axes, scene, part.iloc[order], at[order], area, **colouring(scale))


def _paint(
    axes: Axes, scene: Scene, part: pd.DataFrame, values: Any, area: float, **style: Any
) -> None:
    if "shape" in part:
        paths = [
            Path.make_compound_path(*(Path(ring, closed=True) for ring in rings(shape)))
            for shape in part["shape"]
        ]
        width = min(0.6, 60 / max(len(part), 1))
        axes.add_collection(
            PathCollection(paths, array=values, edgecolors=SOFT, linewidths=width, **style)
        )
    elif scene.pixels is not None:
        extent, image = tuple(scene.cell_bounds[[0, 2, 1, 3]]), guides.raster(scene, part, values)
        axes.imshow(image, origin="lower", extent=extent, interpolation="nearest", **style)
    else:
        style |= {"edgecolors": SOFT, "linewidths": 0.4 * (area > OUTLINED_FROM)}
        many = len(part) > MANY
        axes.scatter(part["east"], part["north"], c=values, s=area, rasterized=many, **style)


def paint_contours(axes: Axes, lines: list[Array], halo: bool) -> None:
    """A halo would hide the undecided cells, which may be only a thin band along the line."""
    drawn = LineCollection(lines, colors=INK, linewidths=0.7, zorder=2.5, path_effects=HALO * halo)
    axes.add_collection(drawn, autolim=False)


def paint_samples(axes: Axes, scene: Scene, side: float, scale: ValueScale | None = None) -> None:
    """The places that were read, on a map of this side in inches. With a scale, any readings are
    coloured on it."""
    if (samples := scene.samples) is None:
        return
    area = min(3.0 * side, 450 * side / len(samples))
    style: dict[str, Any] = {"color": INK, "edgecolors": "white"}
    if scale is not None and "reading" in samples and not scale.relative:
        area *= 1.8
        style = {"c": scale.position(samples["reading"]), "edgecolors": INK, **colouring(scale)}
    mark_limits(axes, samples, "east", "north", 4 * area)
    axes.scatter(samples["east"], samples["north"], s=area, linewidths=0.4, zorder=3.5, **style)


def add_colour_bar(axes: Axes, scale: ValueScale) -> None:
    """Beside the axes and as tall as they are, with a line across it at each threshold."""
    style, ticks = colouring(scale), scale.ticks()
    inset = axes.inset_axes((1.025, 0, 0.03, 1))
    bar = axes.figure.colorbar(ScalarMappable(cmap=style["cmap"]), cax=inset)
    bar.set_label(scale.name + ", log scale" * scale.log, fontsize=8, color=SOFT)
    texts = [text + "\nthreshold" * marked for _, text, marked in ticks]
    bar.set_ticks([at for at, *_ in ticks], labels=texts, fontsize=8)
    for text, (at, _, marked) in zip(inset.get_yticklabels(), ticks, strict=True):
        if marked:
            text.set(color=INK, fontweight="bold")
            inset.axhline(at, color=INK, linewidth=1.2, path_effects=HALO, clip_on=False)


def time_axis(axes: Axes, times: pd.Series) -> None:
    """Few enough ticks that whole dates fit, and none between whole years or steps."""
    if times.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=8)
        axes.xaxis.set(major_locator=locator, major_formatter=AutoDateFormatter(locator))
    else:
        whole = bool((times % 1 == 0).all())
        axes.xaxis.set_major_locator(
            MaxNLocator(8, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1)
        )


def map_limits(scene: Scene) -> tuple[Array, Array]:
    """From west to east, and from south to north."""
    west, south, east, north = scene.bounds
    across = MARGIN * max(east - west, (north - south) * scene.aspect) or 1.0
    up = across / scene.aspect
    foot = up * FOOT / MARGIN
    # Places on a line from north to south would otherwise get a map with no width.
    across = max(across, (NARROWEST * (north - south) * scene.aspect - (east - west)) / 2)
    return np.array([west - across, east + across]), np.array([south - foot - up / 2, north + up])


def frame_map(axes: Axes, scene: Scene, inches: float | None) -> None:
    """Set the map's limits and draw its borders. One that is so many `inches` wide also gets
    coordinates, a scale bar and names, and a thumbnail, which has None, does not."""
    across, up = map_limits(scene)
    axes.set(xlim=across, ylim=up, aspect=scene.aspect)
    layer = 2 if scene.pixels is not None else 0
    borders = LineCollection(scene.borders, colors="#9aa4b0", linewidths=0.45, zorder=layer)
    axes.add_collection(borders, autolim=False)
    if inches is None:
        axes.set(xticks=[], yticks=[])
        return
    tall = inches * np.ptp(up) * scene.aspect / np.ptp(across)
    letters = max(len(f"{at:,.0f}") for at in across) + 5
    # Steps of 30 or 60 degrees fall on round longitudes on both sides of the date line.
    steps = [1, 3, 6, 10] if scene.spherical and np.ptp(across) > 100 else [1, 2, 5, 10]
    for axis, room in ((axes.xaxis, 11 * inches / letters), (axes.yaxis, 2.5 * tall)):
        bins = int(np.clip(room, 1, 7))
        axis.set_major_locator(MaxNLocator(bins, min_n_ticks=1 + (bins > 2), steps=steps))
    axes.tick_params(labelsize=7.5, length=2)
    if scene.spherical:
        axes.xaxis.set_major_formatter(lambda at, _: _degrees((at + 180) % 360 - 180, "EW"))
        axes.yaxis.set_major_formatter(lambda at, _: _degrees(at, "NS") * int(abs(at) <= 90))
    if bar := guides.scale_bar(scene):
        start, height = scene.bounds[0], up[0] + 0.4 * (scene.bounds[1] - up[0])
        ends = [start, start + bar[0]]
        axes.plot(ends, [height] * 2, "|-", color=INK, linewidth=1.1, markersize=5, zorder=5)
        _write(axes, guides.Label(bar[1], ends[1], height, 1, 0))
    for label in guides.labels(scene):
        _write(axes, label)


def _degrees(angle: float, signs: str) -> str:
    return f"{number(round(abs(angle), 7))}°{signs[int(angle < 0)] * int(0 < abs(angle) < 180)}"


def _write(axes: Axes, label: guides.Label) -> None:
    axes.annotate(
        label.text,
        (label.east, label.north),
        (6 * label.right, 6 * label.up),
        textcoords="offset points",
        ha=("center", "left", "right")[label.right],
        va=("center", "bottom", "top")[label.up],
        fontsize=7,
        color=INK,
        path_effects=HALO,
        zorder=6,
        in_layout=False,
    )
