"""The comparison of models as a picture: where they differ, and the best one rescaled."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure, SubFigure

from fieldfdr.arrays import Array
from fieldfdr.present.canvas import ACCENT, NOT_FOUND, PAST, UNDECIDED, UNTESTED, Mark
from fieldfdr.present.comparison import TITLES, covariance
from fieldfdr.present.plots import draw
from fieldfdr.present.staging import stage
from fieldfdr.present.text import Summary
from fieldfdr.sensitivity.contrast import Contrast


def draw_contrast(
    figure: Figure, contrast: Contrast, title: str, summary: Summary | None = None
) -> None:
    """With the `summary`, the sweeps of the best model's scale are drawn underneath."""
    votes = np.array([contrast.analysis.chunk.alone[name] for name in contrast.rivals])
    if len(votes) == 2:
        first, second = (f"{name} only" for name in contrast.rivals)
        split = [replace(UNDECIDED, label=first), Mark(second, "s", "#0072b2", 1.0, edge="black")]
        verdict = 1 + votes[0] + 2 * votes[1]
    else:
        split = [replace(UNDECIDED, label="some models")]
        verdict = 1 + votes.any(axis=0) + votes.all(axis=0)
    marks = [
        UNTESTED,
        replace(NOT_FOUND, label="no model"),
        *split,
        replace(PAST, label="every model"),
    ]
    scene = stage(contrast.analysis.rows, summary=summary)
    tested = scene.frame["verdict"] > 0
    frame = scene.frame.assign(verdict=np.where(tested, verdict[scene.frame["cell"]], 0))
    footer = (lambda panel: draw_sweeps(panel, summary)) if summary else None
    draw(figure, replace(scene, frame=frame), title, marks, footer)


def draw_sweeps(panel: SubFigure, summary: Summary) -> None:
    panel.suptitle(
        f"If {covariance(summary['best_model'])} is true, but used rescaled", fontsize=10
    )
    pairs = panel.subplots(1, 2 * len(summary["scaling"])).reshape(-1, 2)
    for pair, what in zip(pairs, summary["scaling"], strict=True):
        _sweep(pair, summary, what)


def draw_sweep(summary: Summary, what: str, figure: Figure) -> None:
    figure.set_size_inches(4.4, 4.2)
    _sweep(figure.subplots(2, sharex=True), summary, what)
    figure.axes[0].set_xlabel("")


def _sweep(pair: Array, summary: Summary, what: str) -> None:
    sweep = summary["scaling"][what]
    factors = [step["factor"] for step in sweep]
    labels = {"discoveries": "discoveries", "cross_fdr": "cross FDR"}
    for axes, (key, name) in zip(pair, labels.items(), strict=True):
        axes.semilogx(factors, [step[key] for step in sweep], "o-", color=ACCENT, markersize=4)
        axes.axvline(1, color="grey", linewidth=0.6)
        axes.set(xlabel=TITLES[what], ylabel=name)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    pair[0].locator_params("y", integer=True, min_n_ticks=1)
    pair[1].axhline(summary["alpha"], color="black", linestyle="--", linewidth=0.8)
    pair[1].set_ylim(bottom=0)
