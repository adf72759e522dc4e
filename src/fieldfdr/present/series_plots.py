"""Pictures without a map: series with their bands, a section by depth, and a ranking.

The bare sizes here are in inches, or in square points for marks, and were chosen by eye.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from fieldfdr.present import paint
from fieldfdr.present.canvas import ACCENT, INK, SOFT, Drawn, Mark
from fieldfdr.present.guides import FEW_PLACES
from fieldfdr.present.scene import Scene
from fieldfdr.present.text import INTERVAL_NAME
from fieldfdr.present.value_scale import ValueScale, number, round_values, threshold_of, value_range

MOST_SERIES = 6
"""The most panels that stay legible."""


def section(figure: SubFigure, scene: Scene, marks: Sequence[Mark]) -> Drawn:
    """Draw one place, with time across and depth down."""
    frame, area = scene.frame, float(np.clip(30_000 / len(scene.frame), 2, 45))
    verdicts, estimates = figure.subplots(2, sharex=True, sharey=True)
    paint.scatter(verdicts, frame, "time", "depth", area, marks)
    scale = ValueScale.of(scene, frame)
    style = {"c": scale.position(scale.values), "s": area, **paint.colouring(scale)}
    estimates.scatter(frame["time"], frame["depth"], rasterized=True, **style)
    paint.add_colour_bar(estimates, scale)
    verdicts.set(title="Verdict", ylabel=scene.depth)
    estimates.set(title="Estimate", xlabel=scene.clock, ylabel=scene.depth)
    paint.time_axis(estimates, frame["time"])
    verdicts.yaxis.set_inverted(bool(frame["depth"].max() > 0))
    return Drawn(11, 6)


def series(figure: SubFigure, scene: Scene, marks: Sequence[Mark]) -> Drawn:
    """Readings along time, along a transect, or else in the order of their estimates."""
    frame = scene.frame
    along, name = ("time", scene.clock) if scene.clock else ("east", "".join(scene.axes))
    if along not in frame:
        along, name = "rank", "in the order of the estimates"
        frame = frame.assign(rank=frame["estimate"].rank(method="first", na_option="top"))
    split = next((key for key in ("east", "site") if key in frame and along == "time"), None)
    if "depth" in frame:
        place = frame["east"].astype(str) + ", " if split == "east" else ""
        split = "site"
        frame = frame.assign(site=place + f"{scene.depth} " + frame["depth"].astype(str))
    groups = list(frame.groupby(split)) if split else [("", frame)]
    total = len(groups)
    groups.sort(key=lambda group: -group[1]["found"].sum())
    groups = groups[:MOST_SERIES]
    panels = figure.subplots(len(groups), sharex=True, squeeze=False).ravel()
    for axes, (site, part) in zip(panels, groups, strict=True):
        _one_series(axes, scene, part.sort_values(along), along, marks)
        axes.set_title(str(site) if total > 1 else scene.dates * (along != "time"))
    figure.supylabel(scene.label + ", log scale" * scene.log, fontsize=9, color=SOFT)
    panels[-1].set_xlabel(str(name))
    if along != "east":
        paint.time_axis(panels[-1], frame[along])
    named = along == "rank" and not split and "site" in frame and len(frame) <= 2 * FEW_PLACES
    if named:
        panels[-1].set_xticks(frame["rank"], frame["site"], rotation=90, fontsize=8, color=INK)
    panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0.1)
    note = f"These are the {len(groups)} of {total:,} sites with most discoveries."
    notes = [note] * (total > len(groups)) + ["The marks are the readings."] * ("reading" in frame)
    return Drawn(11, 1.9 + 1.8 * len(groups) + 0.6 * named, " ".join(notes))


def _one_series(
    axes: Axes, scene: Scene, part: pd.DataFrame, along: str, marks: Sequence[Mark]
) -> None:
    drawn = part.filter(["reading", "estimate", "lower", "upper", "below", "above"])
    foot, top = value_range(drawn.to_numpy(dtype=float).ravel(), scene.log)
    # A log scale has no zero, so an interval that reaches it ends at the foot.
    part = part.assign(**{name: drawn[name].clip(foot, top) for name in drawn})
    known = part.dropna(subset="estimate")
    x, many = known[along], len(known) > paint.MANY
    band: dict[str, Any] = {"color": "#c9d1dc", "label": INTERVAL_NAME, "rasterized": many}
    if along == "rank":
        axes.vlines(x, known["lower"], known["upper"], linewidth=3, **band)
        axes.plot(x, known["estimate"], "_", color=ACCENT, label="estimate")
    else:
        axes.fill_between(x, known["lower"], known["upper"], linewidth=0, **band)
        axes.plot(x, known["estimate"], color=ACCENT, linewidth=0.8, label="estimate")
    levels = {side: threshold_of(known, side) for side in scene.sides}
    line: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.9, "zorder": 3.5}
    for level in dict.fromkeys(at for at in levels.values() if at is not None):
        axes.axhline(level, label=f"threshold, {number(level)}", **line)
    for index, side in enumerate(side for side, level in levels.items() if level is None):
        line |= {"linestyle": "", "marker": "_"} if along == "rank" else {"drawstyle": "steps-mid"}
        axes.plot(x, known[side], label=None if index else "threshold", **line)
    # A cell with no reading is marked at its estimate, or failing that along the foot.
    height = part.get("reading", part["estimate"]).fillna(part["estimate"]).fillna(foot)
    area = paint.chart_mark_area(len(part))
    paint.scatter(axes, part.assign(height=height), along, "height", area, marks)
    axes.spines[["top", "right"]].set_visible(False)
    if scene.log:
        axes.set_yscale("log")
        ticks = round_values(*axes.get_ylim(), log=True)
        axes.set_yticks(ticks, list(map(number, ticks)))
        axes.yaxis.set_minor_formatter("")
