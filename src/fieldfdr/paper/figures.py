"""Figures 1 to 4."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldfdr.paper.examples import ALPHA, RANGES

NAMES = {
    "fdr": "FDR",
    "fnr": "FNR",
    "rate_difference": "Rejection rate, correct less misspecified",
    "kl_per_m": "KL divergence / m",
}
STYLES = {"correct": ("o-", "#1f4e79"), "misspecified": ("s--", "#c75b00")}


def draw_marginals(figure: Figure, laws: pd.DataFrame) -> None:
    figure.set_size_inches(10, 4.2)
    figure.suptitle("Figure 1. The marginal law of a null probability h")
    dashes = (":", "-.", "-", "--", (0, (6, 1, 1, 1, 1, 1)))
    for axes, column in zip(figure.subplots(1, 2), ("cdf", "pdf"), strict=True):
        for dash, (ratio, part) in zip(dashes, laws.groupby("ratio"), strict=True):
            axes.plot(part["h"], part[column], linestyle=dash, label=f"a/b = {ratio:g}")
        axes.set(xlabel="h", ylabel=column.upper(), ylim=(0, 1 if column == "cdf" else 3.5))
    figure.axes[0].legend()


def draw_scales(figure: Figure, rows: pd.DataFrame, title: str) -> None:
    figure.set_size_inches(9, 6.5)
    figure.suptitle(f"{title} (bars: two standard errors)")
    for axes, column in zip(figure.subplots(2, 2).ravel(), NAMES, strict=True):
        for name in STYLES if column in ("fdr", "fnr") else ["misspecified"]:
            part = rows[rows["assumed"] == name]
            _curve(axes, part["g"], part, column, name)
        axes.set_xlabel("g")
    figure.axes[0].legend()


def draw_ranges(figure: Figure, rows: pd.DataFrame) -> None:
    figure.set_size_inches(11, 3.6)
    figure.suptitle("Figure 4. Example 3: the true range is 5 (bars: two standard errors)")
    for axes, column in zip(figure.subplots(1, 3), ("fdr", "fnr", "kl_per_m"), strict=True):
        _curve(axes, pd.Series(RANGES), rows, column, "correct")
        axes.axvline(5, color="grey", linestyle="--", linewidth=0.8)
        axes.set_xlabel("assumed range")


def _curve(axes: Axes, x: pd.Series, rows: pd.DataFrame, column: str, name: str) -> None:
    errors = 2 * rows[f"{column}_se"] if f"{column}_se" in rows else None
    line, colour = STYLES[name]
    axes.errorbar(x, rows[column], errors, fmt=line, color=colour, markersize=4, label=name)
    axes.set(xscale="log", title=NAMES[column])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    if column == "fdr":
        axes.axhline(ALPHA, color="black", linestyle=":", linewidth=0.8)
