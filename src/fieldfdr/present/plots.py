"""A picture that suits the layout, with its title and its key."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from fieldfdr.decision.chunk import Chunk
from fieldfdr.present import maps, series_plots
from fieldfdr.present.canvas import INK, NOT_FOUND, PAST, SOFT, VERDICTS, Drawn, Mark
from fieldfdr.present.paint import chart_mark_area, scatter
from fieldfdr.present.scene import Scene

FOOTER_INCHES, LINE_INCHES = 2.6, 0.18
TITLE_LETTERS, TEXT_LETTERS, KEY_INCHES = 8.5, 13, 1.8
"""About how many letters of the title and of the other text fit in an inch, for wrapping them, and
the width of an entry of the key."""


def draw(
    figure: Figure,
    scene: Scene,
    title: str,
    marks: Sequence[Mark] = VERDICTS,
    footer: Callable[[SubFigure], None] | None = None,
    statement: str = "",
) -> None:
    """Draw the scene. Each cell's verdict is an index into `marks`, and the `statement` stands
    under the title."""
    grid = figure.add_gridspec(2 if footer else 1)
    body = figure.add_subfigure(grid[0])
    drawn = _layout(scene)(body, scene, marks)
    drawn = drawn._replace(note=f"{drawn.note} {scene.caveats}")
    height = label(figure, body, drawn, _key(scene, marks, drawn), title, statement)
    if footer:
        footer(figure.add_subfigure(grid[1]))
        grid.set_height_ratios([height, FOOTER_INCHES])
    figure.set_size_inches(drawn.width, height + (FOOTER_INCHES if footer else 0))


def label(
    figure: Figure, body: SubFigure, drawn: Drawn, key: list[Line2D], title: str, statement: str
) -> float:
    """Add the title, the statement and the key, and give the height that the whole then needs."""
    title = textwrap.fill(title, int(drawn.width * TITLE_LETTERS))
    statement, caveats = (
        textwrap.fill(text.strip(), int(drawn.width * TEXT_LETTERS))
        for text in (statement, drawn.note)
    )
    figure.suptitle(title, x=0.01, ha="left", fontsize=13, fontweight="bold")
    if statement:
        body.suptitle(statement, x=0.01, ha="left", fontsize=9.5, color=SOFT)
    rows = math.ceil(len(key) / int(drawn.width / KEY_INCHES))
    columns = math.ceil(len(key) / rows)
    body.legend(handles=key, loc="outside lower center", ncols=columns, title=caveats or None)
    lines = rows + sum(len(text.splitlines()) for text in (title, statement, caveats))
    return drawn.height + 0.4 + LINE_INCHES * lines


def _layout(scene: Scene) -> Callable[[SubFigure, Scene, Sequence[Mark]], Drawn]:
    if scene.depth and scene.clock and not scene.axes:
        return series_plots.section
    if len(scene.axes) < 2:
        return series_plots.series
    if scene.depth:
        return maps.maps_by_layer
    if scene.clock is not None and scene.frame["time"].nunique() > 1:
        return maps.maps_by_time
    return maps.one_map


def _key(scene: Scene, marks: Sequence[Mark], drawn: Drawn) -> list[Line2D]:
    """The counts of an overview are not the answer's, so it has none."""
    counts = np.bincount(scene.frame["verdict"].astype(int), minlength=len(marks))
    key = [
        key_entry(mark, mark.label + f" ({count:,})" * (not scene.note), scene.filled)
        for mark, count in zip(marks, counts, strict=True)
        if count or mark is not marks[0]
    ][::-1]
    dot: dict[str, Any] = {"linestyle": "", "color": INK, "markeredgewidth": 0.5}
    if drawn.contour:
        key.append(Line2D([], [], color=INK, linewidth=1, label="estimate = threshold"))
    if scene.samples is not None:
        key.append(Line2D([], [], marker="o", markersize=3.5, label="sample", **dot))
    if scene.has_limits:
        dot |= {"marker": "v", "fillstyle": "none", "markersize": 8}
        key.append(Line2D([], [], label="reading is only a limit", **dot))
    return key


def key_entry(mark: Mark, label: str, filled: bool) -> Line2D:
    style: dict[str, Any] = {"marker": "s", "color": mark.fill, "markeredgecolor": SOFT}
    if not filled:
        edge = mark.colour if mark.edge == "none" else mark.edge
        style = {"marker": mark.marker, "color": mark.colour, "markeredgecolor": edge}
    size = 9 if filled else 8 * mark.size**0.5
    return Line2D([], [], linestyle="", markersize=size, markeredgewidth=0.5, label=label, **style)


def draw_ranking(figure: Figure, chunk: Chunk, title: str) -> None:
    """Draw the cells in the order of their null probabilities."""
    decision, marks = chunk.decision, (NOT_FOUND, PAST)
    frame = pd.DataFrame({"null_prob": decision.null_prob, "verdict": decision.discovery}).dropna()
    frame["rank"] = frame["null_prob"].rank(method="first")
    figure.set_size_inches(9, 4.5)
    figure.suptitle(textwrap.fill(title, 85), x=0.01, ha="left", fontsize=11, fontweight="bold")
    axes = figure.subplots()
    scatter(axes, frame, "rank", "null_prob", chart_mark_area(len(frame)), marks)
    axes.set(xlabel="cells, in order", ylabel="null probability")
    axes.legend(handles=[key_entry(mark, mark.label, False) for mark in marks[::-1]])
