"""The picture of several variables: the overall map, the matrix, and a small map of each.

The bare sizes here are in inches, and were chosen by eye.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from fieldfdr.present import answer_text, guides, maps, paint, plots, variables_text
from fieldfdr.present.canvas import INK, PAST, VERDICTS, Drawn
from fieldfdr.present.matrix import Matrix
from fieldfdr.present.text import Summary

BESIDE = 8
"""A matrix of more variables goes under the map, and not beside it."""
ACROSS, MOST_MAPS = 4, 12
"""The most small maps in a row, and in all."""
MOST_ROWS = 1000
"""A longer matrix is thinned evenly, as its rows would be finer than a pixel."""
MARK = 2
"""Added to a verdict's code, it gives the position of its mark."""
SLANTED: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}


def draw(figure: Figure, matrix: Matrix, summary: Summary, titled: bool = True) -> None:
    parts = summary["variables"]
    most = sorted(parts, key=lambda name: -parts[name]["discoveries"])[:MOST_MAPS]
    titles = {name: answer_text.limit(each) for name, each in parts.items() if name in most}
    body = figure.add_subfigure(figure.add_gridspec(1)[0])
    mapped, rows = len(matrix.pooled.axes) == 2, len(matrix.rows)
    tall = 1.3 + 0.22 * (rows if rows <= guides.FEW_PLACES else 14)
    if not mapped:
        _matrix(body.subplots(), matrix)
        width, heights = float(np.clip(3 + 0.9 * len(matrix.names), 8, maps.WIDTH)), [tall]
    else:
        width, ratio = maps.WIDTH, maps.height_over_width(matrix.pooled)
        side, small = min(4.8, 5.4 / ratio), min(2.5, 2.9 / ratio)
        beside = len(matrix.names) <= BESIDE
        heights = [max(side * ratio + 1, tall)] if beside else [side * ratio + 1, tall]
        heights += [math.ceil(len(titles) / ACROSS) * (small * ratio + 0.5)]
        grid = body.add_gridspec(len(heights), 2, height_ratios=heights)
        cells = (grid[0, 0], grid[0, 1]) if beside else (grid[0, :], grid[1, :])
        _overall_map(body.add_subfigure(cells[0]).subplots(), matrix, side, ratio)
        _matrix(body.add_subfigure(cells[1]).subplots(), matrix)
        _small_maps(body.add_subfigure(grid[-1, :]), matrix, titles, small, ratio)
    filled = matrix.pooled.filled or not mapped
    key = [plots.key_entry(mark, mark.label, filled) for mark in VERDICTS[:0:-1]]
    if mapped and matrix.pooled.samples is not None:
        key.append(Line2D([], [], linestyle="", marker=".", color=INK, label="sample"))
    note = "Overall, past needs one sure discovery, and clear needs all to be clear at one time."
    note += " On a map, the worst depth is on top." * (mapped and "depth" in matrix.cells)
    if mapped and len(parts) > MOST_MAPS:
        note += f" The small maps are of the {MOST_MAPS} variables with most discoveries."
    drawn = Drawn(width, sum(heights), f"{note} {matrix.scenes[0].caveats}")
    title = variables_text.title(summary)
    statement = f"{variables_text.headline(summary)} {variables_text.example(summary)}"
    figure.set_size_inches(
        width, plots.label(figure, body, drawn, key, title * titled, statement * titled)
    )


def _paint(axes: Axes, matrix: Matrix, part: pd.DataFrame, codes: str, area: float) -> None:
    marked = part.assign(verdict=part[codes].astype(int) + MARK)
    paint.paint_verdicts(axes, matrix.pooled, marked, area, VERDICTS)


def _overall_map(axes: Axes, matrix: Matrix, side: float, ratio: float) -> None:
    scene, rows = matrix.pooled, matrix.rows
    _paint(axes, matrix, rows, "overall", maps.mark_area(len(rows), side, side * ratio))
    paint.paint_samples(axes, scene, side / 2)
    paint.frame_map(axes, scene, side)
    axes.set_title(f"Overall{_when(matrix, rows)}")
    if not scene.spherical:
        axes.set(xlabel=scene.axes[0], ylabel=scene.axes[1])


def _when(matrix: Matrix, rows: pd.DataFrame) -> str:
    last = matrix.times(rows.nlargest(1, "moment"))[0]
    if last is None or matrix.along == "moment":
        return ""
    return f", {'each place at its latest to ' * (rows['moment'].nunique() > 1)}{last}"


def _small_maps(
    figure: SubFigure, matrix: Matrix, titles: Mapping[str, str], side: float, ratio: float
) -> None:
    panels = figure.subplots(math.ceil(len(titles) / ACROSS), ACROSS, squeeze=False).ravel()
    area = maps.mark_area(len(matrix.rows), side, side * ratio)
    for axes, (name, limit) in zip(panels, titles.items(), strict=False):
        part = matrix.entries[matrix.entries["variable"] == matrix.names.index(name)]
        _paint(axes, matrix, part, "code", area)
        paint.frame_map(axes, matrix.pooled, None)
        axes.set_title(f"{name}\n{limit}" if len(name + limit) > 12 * side else f"{name} {limit}")
    for axes in panels[len(titles) :]:
        axes.set(aspect=matrix.pooled.aspect, visible=False)


def _matrix(axes: Axes, matrix: Matrix) -> None:
    rows = matrix.rows.iloc[:: math.ceil(len(matrix.rows) / MOST_ROWS)]
    codes = np.column_stack([rows["overall"], matrix.grid("code", rows)])
    colours = ListedColormap([mark.fill for mark in VERDICTS[1:]])
    axes.imshow(codes, colours, vmin=-1.5, vmax=1.5, aspect="auto", interpolation="nearest")
    names = ["overall", *matrix.names]
    fits = len(names) * max(map(len, names)) < (64 if len(names) <= BESIDE + 1 else 120)
    axes.set_xticks(range(len(names)), names, color=INK, fontsize=8, **({} if fits else SLANTED))
    for edge in range(1, len(names)):
        axes.axvline(edge - 0.5, color="white", linewidth=7 if edge == 1 else 1.5)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    what = matrix.noun.capitalize() + "s"
    axes.set_title(f"{what} by variables{_when(matrix, matrix.entries)}")
    if len(rows) <= guides.FEW_PLACES:
        axes.set_yticks(range(len(rows)), matrix.labels(rows), color=INK, fontsize=8)
        axes.hlines(np.arange(1, len(rows)) - 0.5, -0.5, len(names) - 0.5, "white", linewidth=1.5)
        _records(axes, matrix, rows, codes[:, 1:])
    elif matrix.along == "moment":
        some = np.linspace(0, len(rows) - 1, 8).astype(int)
        axes.set_yticks(some, matrix.labels(rows.iloc[some]), color=INK, fontsize=8)
    else:
        axes.set(yticks=[], ylabel=f"{len(matrix.rows):,} places, the worst first")


def _records(axes: Axes, matrix: Matrix, rows: pd.DataFrame, codes: np.ndarray) -> None:
    """Write in each entry at how many of its times it was past, if there are several."""
    past, tested = (matrix.grid(name, rows) for name in ("past", "tested"))
    if np.nanmax(tested) == 1 or matrix.pooled.note:
        return
    for row, column in np.argwhere(tested > 0):
        colour = "white" if VERDICTS[int(codes[row, column]) + MARK] is PAST else INK
        text = f"{past[row, column]:.0f}/{tested[row, column]:.0f}"
        axes.text(column + 1, row, text, ha="center", va="center", fontsize=7, color=colour)
    axes.set_xlabel("3/14: past at 3 of its 14 times", fontsize=8)
