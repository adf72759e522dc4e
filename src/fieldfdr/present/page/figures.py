"""The report's fixed figures, each small enough to stand alone on a phone."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from scipy.special import ndtri

from fieldfdr.arrays import INTERVAL_SCORE
from fieldfdr.observations.observe import Observations
from fieldfdr.predictive.checks.variogram import Variogram, variogram
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.present.canvas import data_uri
from fieldfdr.present.comparison import by_covariance
from fieldfdr.present.text import Summary, percent

STYLE = {
    "figure.figsize": (4.4, 3.2),
    "font.size": 10,
    "savefig.dpi": 160,
    "svg.hashsalt": "fieldfdr",
}
LINES = [("#0072b2", "-"), ("#d55e00", "--"), ("#009e73", "-."), ("#7b4f9e", ":"), ("#555555", "-")]
QUANTILE_DOTS, ERROR_DOTS = 250, 5000
"""The most dots in the quantile plot and in the plot of errors, so that the page stays small."""


class Picture(NamedTuple):
    source: str
    caption: str


def embed(draw: Callable[[Figure], None], caption: str) -> Picture:
    return Picture(data_uri(draw, "svg", STYLE), caption)


def fit_figures(observations: Observations, ensemble: Ensemble) -> Iterator[Picture]:
    layout, roles = observations.cells.layout, observations.roles
    best = ensemble.best.plain
    models = list(
        {each.predictive.plain.label: each.predictive.plain for each in ensemble.members}.values()
    )
    unit = observations.distance_unit
    if roles.depth and observations.mapped:
        unit += f"; one of {roles.depth} counts as {layout.sites.depth_scale:.3g}"
    step = observations.clock.name if observations.clock else ""
    for in_time, present, name in (
        (False, layout.has_space, f"distance ({unit})"),
        (True, layout.has_time, f"steps of {step}"),
    ):
        if present and (curves := variogram(best, models, in_time)):
            yield embed(
                partial(_variogram, curves, name, best.label),
                f"Variogram in {'time' if in_time else 'space'}: how much readings differ as they "
                "lie further apart. The left end matters most; the right end is noisy.",
            )
    yield embed(
        partial(_quantiles, ensemble.best),
        "Each reading predicted from the others by the best model. If its errors are as it "
        "expects, they follow the line.",
    )
    yield embed(
        partial(_errors, ensemble.best),
        "The same errors against the prediction, on the modelled scale. Nine in ten should lie "
        "between the lines, at every level.",
    )


def matrices(summary: Summary) -> Iterator[Picture]:
    """Cross FDR and KL, each with the sentence that says what it shows."""
    cross, alpha = summary["cross_fdr"], summary["alpha"]
    plausible = [model["name"] for model in summary["models"] if model["plausible"]]
    worst = max(cross[true][used] for true in plausible for used in plausible)
    yield embed(
        partial(_matrix, cross, TwoSlopeNorm(alpha, 0, 3 * alpha), "RdBu_r", "cross FDR"),
        f"The false share of one model's discoveries if another is true: red is over the level of "
        f"{percent(alpha)}, and among the plausible models it is at most {percent(worst)}.",
    )
    kl = by_covariance(summary["kl_per_observation"])
    yield embed(
        partial(_matrix, kl, LogNorm(0.01, 10, clip=True), "Purples", "KL per observation"),
        "How far one covariance's probabilities are from another's: darker is more different, "
        "which need not be more harmful.",
    )


def _matrix(
    pairs: dict[str, dict[str, float]], norm: Normalize, colours: str, name: str, figure: Figure
) -> None:
    axes, numbers = figure.subplots(), range(1, len(pairs) + 1)
    values = np.array([list(row.values()) for row in pairs.values()]).clip(1e-9)
    image = axes.pcolormesh(numbers, numbers, values, norm=norm, cmap=colours, ec="white", lw=0.5)
    axes.set_yticks(numbers, [f"{each} {at}" for at, each in enumerate(pairs, 1)], fontsize=7)
    axes.set_xticks(numbers, list(map(str, numbers)), fontsize=7)
    axes.set(xlabel="used", ylabel="taken as true", ylim=(len(pairs) + 0.5, 0.5))
    figure.colorbar(image, location="top", label=name, extend="max").ax.tick_params(labelsize=7)


def _variogram(curves: Variogram, name: str, best: str, figure: Figure) -> None:
    axes = figure.subplots()
    axes.plot(
        curves.apart, curves.seen, "o", color="black", markersize=4, label="readings", zorder=3
    )
    for index, (label, fitted) in enumerate(curves.fitted.items()):
        colour, dash = LINES[index % len(LINES)]
        axes.plot(
            curves.apart,
            fitted,
            color=colour,
            linestyle=dash,
            linewidth=2.2 if label == best else 1.2,
            label=label,
        )
    top = 1.5 * max(curves.seen.max(), curves.fitted[best].max())
    axes.set(xlabel=name, ylabel="semivariance", xlim=(0, None), ylim=(0, top))
    axes.legend(fontsize=8, loc="upper left")


def _quantiles(best: Predictive, figure: Figure) -> None:
    scores = np.sort(best.residuals())
    scores = scores[~np.isnan(scores)]
    expected = ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    shown = np.unique(
        np.searchsorted(expected, np.linspace(expected[0], expected[-1], QUANTILE_DOTS))
    )
    axes = figure.subplots()
    axes.axline((0, 0), slope=1, color="grey", linewidth=1)
    axes.plot(expected[shown], scores[shown], "o", color="#1f4e79", markersize=2.5)
    axes.set(xlabel="expected error (normal score)", ylabel="actual error (normal score)")


def _errors(best: Predictive, figure: Figure) -> None:
    some = slice(None, None, len(best.scores) // ERROR_DOTS + 1)
    predicted = best.predicted[some]
    predicted, scores = (
        best.warp.back(predicted) if best.warp else predicted,
        best.residuals()[some],
    )
    axes = figure.subplots()
    axes.plot(
        predicted,
        scores,
        "o",
        color="#1f4e79",
        markersize=2.5,
        alpha=0.5,
        markeredgewidth=0,
        rasterized=True,
    )
    for edge in (-INTERVAL_SCORE, INTERVAL_SCORE):
        axes.axhline(edge, color="black", linestyle="--", linewidth=0.8)
    axes.set(xlabel="predicted from the others", ylabel="error (normal score)")
