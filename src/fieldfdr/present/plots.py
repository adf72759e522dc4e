"""A picture that suits the layout: maps by time, one map, or a series with its band."""

import math
import textwrap
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from fieldfdr.decision.chunk import Chunk
from fieldfdr.present.canvas import MARKS, Mark
from fieldfdr.present.paint import LIMIT, MANY, paint_values, paint_verdicts, scatter
from fieldfdr.present.scene import Scene, peaks
from fieldfdr.present.text import INTERVAL_NAME

MOST_MAPS, MOST_SERIES, MOST_ACROSS = 24, 6, 6
"""The most panels that stay legible: of maps, of series, and of maps in one row."""
FOOTER_INCHES = 2.6
LETTERS_PER_INCH = 10.5
"""About how many letters of the title fit in an inch, for wrapping it."""

Size = tuple[float, float]
"""A picture's width and height in inches. The other bare sizes here were chosen by eye."""


def draw(
    figure: Figure,
    scene: Scene,
    title: str,
    marks: Sequence[Mark] = MARKS,
    footer: Callable[[SubFigure], None] | None = None,
) -> None:
    """Draw the scene. Each cell's verdict is an index into `marks`."""
    grid = figure.add_gridspec(2 if footer else 1)
    body = figure.add_subfigure(grid[0])
    if scene.depth and scene.clock and not scene.axes:
        width, height = _section(body, scene, marks)
    elif len(scene.axes) < 2:
        width, height = _series(body, scene, marks)
    elif scene.depth:
        width, height = _maps_by_layer(body, scene, marks)
    elif scene.clock is not None and scene.frame["time"].nunique() > 1:
        width, height = _maps_by_time(body, scene, marks)
    else:
        width, height = _one_map(body, scene, marks)
    if footer:
        footer(figure.add_subfigure(grid[1]))
        grid.set_height_ratios([height, FOOTER_INCHES])
    figure.set_size_inches(width, height + (FOOTER_INCHES if footer else 0))
    figure.suptitle(
        textwrap.fill(title, int(width * LETTERS_PER_INCH)), fontsize=11, fontweight="bold"
    )
    counts = np.bincount(scene.frame["verdict"].astype(int), minlength=len(marks))
    handles = [
        Line2D(
            [],
            [],
            linestyle="",
            marker="s" if scene.filled else mark.marker,
            color=mark.fill if scene.filled else mark.colour,
            markeredgecolor=mark.colour if mark.edge == "none" else mark.edge,
            markersize=7,
            label=f"{mark.label} ({number:,})",
        )
        for mark, number in zip(marks, counts, strict=True)
    ]
    if "limit" in scene.frame:
        handles.insert(
            0,
            Line2D(
                [],
                [],
                linestyle="",
                marker="v",
                color=LIMIT["edgecolors"],
                fillstyle="none",
                label="only a limit",
            ),
        )
    body.legend(
        handles=handles[::-1],
        loc="outside lower center",
        ncols=len(handles),
        title=scene.caveats or None,
    )


def draw_ranking(figure: Figure, chunk: Chunk, title: str) -> None:
    """Draw the cells in the order of their null probabilities."""
    frame = pd.DataFrame({"null_prob": chunk.decision.null_prob, "verdict": chunk.verdicts})
    frame = frame.dropna()
    frame["rank"] = frame["null_prob"].rank(method="first")
    figure.set_size_inches(9, 4.5)
    figure.suptitle(textwrap.fill(title, 95), fontsize=11, fontweight="bold")
    axes = figure.subplots()
    scatter(axes, frame, "rank", "null_prob", float(np.clip(7000 / len(frame), 2, 30)), MARKS)
    axes.set(xlabel="cells, in order", ylabel="null probability")
    axes.legend([mark.label for mark in MARKS])


def _frame_map(axes: Axes, scene: Scene) -> None:
    west, south, east, north = scene.bounds
    across = 0.04 * max(east - west, (north - south) * scene.exaggeration)
    up = across / scene.exaggeration
    axes.set(xlim=(west - across, east + across), ylim=(south - up, north + up))
    axes.set_aspect(scene.aspect)
    layer = 2 if scene.pixels is not None else 0
    axes.add_collection(
        LineCollection(scene.borders, colors="#b4bcc6", linewidths=0.5, zorder=layer), autolim=False
    )
    axes.locator_params(nbins=4)


def _height_over_width(scene: Scene) -> float:
    west, south, east, north = scene.bounds
    return float(np.clip((north - south) * scene.aspect / max(east - west, 1e-300), 0.35, 1.5))


def _one_map(figure: SubFigure, scene: Scene, marks: Sequence[Mark]) -> Size:
    frame, ratio = scene.frame, _height_over_width(scene)
    area = min(45.0, 45_000 * ratio / len(frame) + 0.3)
    verdicts, estimates = figure.subplots(1, 2, sharex=True, sharey=True)
    paint_verdicts(verdicts, scene, frame, area, marks)
    dots = paint_values(estimates, scene, frame, "estimate", area, cmap="cividis")
    figure.colorbar(dots, ax=estimates, shrink=0.8, label=scene.value)
    verdicts.set(title="Verdict", ylabel=scene.axes[1])
    estimates.set_title(f"Estimated true {scene.value}")
    for axes in (verdicts, estimates):
        axes.set_xlabel(scene.axes[0])
        _frame_map(axes, scene)
    return 11, 4.7 * ratio + 1.7


def _section(figure: SubFigure, scene: Scene, marks: Sequence[Mark]) -> Size:
    """Draw one place, with time across and depth down."""
    frame, area = scene.frame, float(np.clip(30_000 / len(scene.frame), 2, 45))
    verdicts, estimates = figure.subplots(2, sharex=True, sharey=True)
    scatter(verdicts, frame, "time", "depth", area, marks)
    dots = estimates.scatter(
        frame["time"], frame["depth"], c=frame["estimate"], s=area, cmap="cividis", rasterized=True
    )
    figure.colorbar(dots, ax=estimates, label=scene.value)
    verdicts.set(title="Verdict", ylabel=scene.depth)
    estimates.set(title=f"Estimated true {scene.value}", xlabel=scene.clock, ylabel=scene.depth)
    verdicts.yaxis.set_inverted(bool(frame["depth"].max() > 0))
    return 11, 7


def _maps_by_layer(figure: SubFigure, scene: Scene, marks: Sequence[Mark]) -> Size:
    """A map for each layer; with times too, a row of them."""
    frame, ratio = scene.frame, _height_over_width(scene)
    moment, labels, across = np.zeros(len(frame), dtype=int), [""], min(len(scene.layers), 3)
    if timed := scene.clock not in (None, scene.depth):
        times, moment = np.unique(frame["time"].to_numpy(), return_inverse=True)
        labels = scene.time_labels(times)
    shown = peaks(np.bincount(moment, frame["verdict"] == len(marks) - 1), MOST_ACROSS)
    if len(shown) < len(labels):
        figure.suptitle(f"{len(shown)} of {len(labels):,} times, each a stretch's peak.", size=9)
    across = len(shown) if timed and len(shown) > 1 else across
    maps = [(layer, index) for layer in range(len(scene.layers)) for index in shown]
    down, side = math.ceil(len(maps) / across), min(12 / across, 4.5)
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    area = min(30.0, 700 * side**2 * ratio / frame.groupby(["layer", moment]).size().max() + 0.3)
    for axes, (layer, index) in zip(panels, maps, strict=False):
        if len(part := frame[(frame["layer"] == layer) & (moment == index)]):
            paint_verdicts(axes, scene, part, area, marks)
        axes.set_title(f"{labels[index]}\n{scene.depth} {scene.layers[layer]}".strip())
        axes.tick_params(labelsize=7)
        _frame_map(axes, scene)
    for axes in panels[len(maps) :]:
        axes.set(aspect=scene.aspect, visible=False)
    return max(side * across, 8), down * (side * ratio * 0.93 + 0.45) + 1.4


def _maps_by_time(figure: SubFigure, scene: Scene, marks: Sequence[Mark]) -> Size:
    frame, ratio = scene.frame, _height_over_width(scene)
    times, moment = np.unique(frame["time"].to_numpy(), return_inverse=True)
    found = np.bincount(moment, frame["verdict"] == len(marks) - 1)
    shown = peaks(found, 12 if len(times) > MOST_MAPS else len(times))
    across = min(len(shown), 6 if len(shown) > 12 else 4)
    down = math.ceil(len(shown) / across)
    side = min(12 / across, 4.5)
    strip = 1.8 if len(shown) < len(times) else 0.0
    height = down * (side * ratio * 0.93 + 0.3) + 0.3
    maps = figure
    if strip:
        grid = figure.add_gridspec(2, height_ratios=[strip, height])
        top, maps = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        axes = top.subplots()
        axes.fill_between(times, found, step="mid", color=marks[-1].colour, linewidth=0.4)
        axes.plot(times[shown], found[shown], "o", color="black", markersize=4, clip_on=False)
        axes.set(ylabel=f"{marks[-1].label}: cells", ylim=(0, None))
        axes.set_title(
            f"All {len(times):,} times. The dots, each a stretch's peak, are mapped below."
        )

    panels = maps.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    area = min(30.0, 700 * side**2 * ratio / np.bincount(moment).max() + 0.3)
    labels = scene.time_labels(times)
    for axes, index in zip(panels, shown, strict=False):
        paint_verdicts(axes, scene, frame[moment == index], area, marks)
        axes.set_title(labels[index])
        axes.tick_params(labelsize=7)
        _frame_map(axes, scene)
    for position, axes in enumerate(panels):
        axes.set(aspect=scene.aspect, visible=position < len(shown))
    return side * across, height + 0.9 + strip


def _series(figure: SubFigure, scene: Scene, marks: Sequence[Mark]) -> Size:
    """Readings along time, along a transect, or else in the order of their estimates."""
    frame = scene.frame
    along, name = ("time", scene.clock) if scene.clock else ("east", "".join(scene.axes))
    if along not in frame:
        along, name = "rank", "cells, in the order of their estimates"
        frame = frame.assign(rank=frame["estimate"].rank(method="first"))
    split = next((key for key in ("east", "site") if key in frame and along == "time"), None)
    if "depth" in frame:
        place = frame["east"].astype(str) + ", " if "east" in frame else ""
        split = "site"
        frame = frame.assign(site=place + f"{scene.depth} " + frame["depth"].astype(str))
    groups = list(frame.groupby(split)) if split else [("", frame)]
    total = len(groups)
    groups.sort(key=lambda group: -np.sum(group[1]["verdict"] == len(marks) - 1))
    groups = groups[:MOST_SERIES]
    panels = figure.subplots(len(groups), sharex=True, squeeze=False).ravel()
    for axes, (site, part) in zip(panels, groups, strict=True):
        _one_series(axes, part.sort_values(along), along, marks)
        axes.set(ylabel=scene.value, title=str(site) if total > 1 else "")
    hidden = f" (the {len(groups)} of {total} sites with most discoveries)"
    panels[-1].set_xlabel(f"{name}{hidden if total > len(groups) else ''}")
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.1)
    return 11, 2.4 + 2 * len(groups)


def _one_series(axes: Axes, part: pd.DataFrame, along: str, marks: Sequence[Mark]) -> None:
    known = part.dropna(subset="estimate")
    x, many = known[along], len(known) > MANY
    band = {"color": "#5b8db8", "alpha": 0.35, "label": INTERVAL_NAME, "rasterized": many}
    if along == "rank":
        axes.vlines(x, known["lower"], known["upper"], linewidth=3, **band)  # type: ignore[arg-type]
    else:
        axes.fill_between(x, known["lower"], known["upper"], linewidth=0, **band)  # type: ignore[arg-type]
    axes.plot(x, known["estimate"], color="#1f4e79", linewidth=0.8, label="estimate")
    for index, side in enumerate(name for name in ("below", "above") if name in known):
        axes.plot(x, known[side], "k--", linewidth=0.8, label=None if index else "threshold")
    # A cell with no reading is marked at its estimate, or failing that along the foot.
    foot = known.filter(["lower", "reading"]).min().min()
    height = part.get("reading", part["estimate"]).fillna(part["estimate"]).fillna(foot)
    area = float(np.clip(7000 / len(part), 2, 30))
    scatter(axes, part.assign(height=height), along, "height", area, marks)
