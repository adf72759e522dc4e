"""Maps: of one time, of the latest time with the earlier ones under it, or of each layer.

The bare sizes here are in inches, or in square points for marks, and were chosen by eye.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from fieldfdr.arrays import Array
from fieldfdr.present import guides, paint
from fieldfdr.present.canvas import INK, SOFT, Drawn, Mark
from fieldfdr.present.scene import Scene, peaks
from fieldfdr.present.value_scale import ValueScale

WIDTH = 11.0
ACROSS = 6
"""The most small maps in a row."""
STACKED_UNDER = 0.45
"""A pair of maps whose height is under this share of their width are put one over the other."""


def height_over_width(scene: Scene) -> float:
    across, up = paint.map_limits(scene)
    return float(np.ptp(up) * scene.aspect / np.ptp(across))


def mark_area(cells: int, width: float, height: float) -> float:
    return min(9 * width, 1300 * width * height / cells + 0.3, 45)


def one_map(figure: SubFigure, scene: Scene, marks: Sequence[Mark]) -> Drawn:
    return _pair(figure, scene, scene.frame, marks, scene.dates, may_stack=True)


def _pair(
    figure: SubFigure,
    scene: Scene,
    part: pd.DataFrame,
    marks: Sequence[Mark],
    when: str,
    may_stack: bool = False,
) -> Drawn:
    """The verdicts of these cells, and their estimates."""
    ratio = height_over_width(scene)
    down = 2 if may_stack and ratio < STACKED_UNDER else 1
    width = min(8.8 if down == 2 else 4.45, 5.4 / ratio)
    verdicts, estimates = figure.subplots(down, 2 // down, sharex=True, sharey=True)
    area, scale = mark_area(len(part), width, width * ratio), ValueScale.of(scene, part)
    lines = guides.contours(scene, part)
    paint.paint_verdicts(verdicts, scene, part, area, marks)
    paint.paint_samples(verdicts, scene, min(width, 4.5))
    paint.paint_estimates(estimates, scene, part, area, scale)
    paint.paint_samples(estimates, scene, min(width, 4.5), scale)
    paint.add_colour_bar(estimates, scale)
    for axes, name in ((verdicts, "Verdict"), (estimates, "Estimate")):
        axes.set_title(", ".join(filter(None, [name, when])))
        paint.paint_contours(axes, lines, halo=axes is estimates)
        paint.frame_map(axes, scene, width)
        if not scene.spherical:
            axes.set(xlabel=scene.axes[0], ylabel=scene.axes[1])
        axes.label_outer()
    whole = WIDTH if down == 2 else max(2 * width + 2.1, 8)
    return Drawn(whole, down * (width * ratio + 0.35) + 0.45, contour=bool(lines))


def maps_by_time(figure: SubFigure, scene: Scene, marks: Sequence[Mark]) -> Drawn:
    """The latest time, and under it each place's record, or else the counts and some small maps."""
    frame, ratio = scene.frame, height_over_width(scene)
    times, moment = np.unique(frame["time"].to_numpy(), return_inverse=True)
    labels, grid = scene.time_labels(times), figure.add_gridspec(2)
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    when = "each place's latest to " * scene.ragged + labels[scene.latest]
    drawn = _pair(top, scene, scene.at_time(times[scene.latest]), marks, when)
    if "site" in frame and (places := frame["site"].nunique()) <= guides.FEW_PLACES:
        height = 0.9 + 0.2 * places
        _records(bottom.subplots(), scene, marks, len(times))
    else:
        found = np.bincount(moment, frame["verdict"] == len(marks) - 1)
        shown = peaks(found[: scene.latest + 1], ACROSS)
        across = max(len(shown), ACROSS - 1)
        side = min(drawn.width / across - 0.2, 2.2 / ratio)
        rows = bottom.add_gridspec(2, height_ratios=[1.6, side * ratio + 0.4])
        height = 2.1 + side * ratio
        _counts(bottom.add_subfigure(rows[0]).subplots(), scene, marks, times[shown])
        panels = bottom.add_subfigure(rows[1]).subplots(1, across)
        for axes, index in zip(panels, shown, strict=False):
            part = scene.at_time(times[index])
            paint.paint_verdicts(axes, scene, part, mark_area(len(part), side, side * ratio), marks)
            paint.frame_map(axes, scene, None)
            axes.set_title(labels[index], fontsize=8, fontweight="normal")
        for axes in panels[len(shown) :]:
            axes.set_visible(False)
    grid.set_height_ratios([drawn.height, height])
    note = f"The counts are of all {len(times):,} times." * (not scene.note)
    return drawn._replace(height=drawn.height + height, note=note)


def _records(axes: Axes, scene: Scene, marks: Sequence[Mark], times: int) -> None:
    """A row of verdicts for each place."""
    row, names = pd.factorize(scene.frame["site"], sort=True)
    area = float(np.clip((550 / times) ** 2, 4, 36))
    paint.scatter(axes, scene.frame.assign(row=row), "time", "row", area, marks)
    axes.set_yticks(range(len(names)), names, fontsize=8, color=INK)
    axes.set(ylim=(len(names) - 0.4, -0.6), title="Verdict at each place and time")
    axes.grid(axis="y", color="#e9ecf0", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    paint.time_axis(axes, scene.frame["time"])


def _counts(axes: Axes, scene: Scene, marks: Sequence[Mark], mapped: Array) -> None:
    """How many cells have each verdict at each time. Of an overview, only the discoveries."""
    if scene.by_time is not None and scene.note:
        times, layers = scene.by_time[0], [(marks[-1], scene.by_time[1])]
    else:
        times, moment = np.unique(scene.frame["time"].to_numpy(), return_inverse=True)
        counts = (np.bincount(moment, scene.frame["verdict"] == at) for at in range(len(marks)))
        layers = list(zip(marks, counts, strict=True))[:0:-1]
    halves = np.diff(times) / 2
    edges = np.concatenate([times[:1] - halves[:1], times[:-1] + halves, times[-1:] + halves[-1:]])
    foot = np.zeros(len(edges))
    for mark, count in layers:
        top, many = foot + np.append(count, count[-1]), len(times) > paint.MANY
        axes.fill_between(edges, foot, top, step="post", fc=mark.fill, lw=0, rasterized=many)
        foot = top
    style = {"color": INK, "markersize": 4, "clip_on": False}
    axes.plot(mapped, np.ones(len(mapped)), "v", transform=axes.get_xaxis_transform(), **style)  # type: ignore[arg-type]
    name = "cells" if len(layers) > 1 else "discoveries"
    axes.set(xlim=edges[[0, -1]], ylim=(0, 1.06 * max(foot.max(), 1)), ylabel=name)
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes.set_title(f"All {len(times):,} times")
    peak = "peaks, " * (len(mapped) < len(times))
    axes.set_title(f"▼ {peak}mapped below", loc="right", size=8, weight="normal", color=SOFT)
    axes.spines[["top", "right"]].set_visible(False)
    paint.time_axis(axes, scene.frame["time"])


def maps_by_layer(figure: SubFigure, scene: Scene, marks: Sequence[Mark]) -> Drawn:
    """A map for each layer. With times too there is a row of them, which ends with the latest."""
    frame, ratio = scene.frame, height_over_width(scene)
    moment, labels, note = np.zeros(len(frame), dtype=int), [scene.dates], ""
    if scene.timed:
        times, moment = np.unique(frame["time"].to_numpy(), return_inverse=True)
        labels = scene.time_labels(times)
    found = np.bincount(moment, frame["verdict"] == len(marks) - 1)
    shown = peaks(found, ACROSS, with_last=True)
    if len(shown) < len(labels):
        note = f"Of {len(labels):,} times, these are the latest and the peaks before it."
    across = len(shown) if len(shown) > 1 else min(len(scene.layers), 3)
    maps = [(layer, index) for layer in range(len(scene.layers)) for index in shown]
    down, side = math.ceil(len(maps) / across), min(10.4 / across - 0.15, 4.4, 4.4 / ratio)
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    area = mark_area(frame.groupby(["layer", moment]).size().max(), side, side * ratio)
    for axes, (layer, index) in zip(panels, maps, strict=False):
        if len(part := frame[(frame["layer"] == layer) & (moment == index)]):
            paint.paint_verdicts(axes, scene, part, area, marks)
        paint.paint_samples(axes, scene, side)
        axes.set_title(f"{labels[index]}\n{scene.depth} {scene.layers[layer]}".strip())
        paint.frame_map(axes, scene, side)
    for axes in panels[len(maps) :]:
        axes.set(aspect=scene.aspect, visible=False)
    height = down * (side * ratio + 0.3 + 0.15 * bool(labels[0])) + 0.3
    return Drawn(max((side + 0.15) * across + 0.6, 8), height, note)
