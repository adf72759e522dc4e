"""The report's charts of the fit, as data for its script, which spares loading matplotlib."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri

from fieldfdr.arrays import INTERVAL_SCORE, Array
from fieldfdr.observations.observe import Observations
from fieldfdr.predictive.checks.residuals import normal_scores
from fieldfdr.predictive.checks.variogram import Variogram, variogram
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.predictive import Predictive

QUANTILE_DOTS, ERROR_DOTS = 250, 3000
"""The most dots in the quantile plot and in the plot of errors, so that the page stays small."""

Chart = dict[str, Any]
"""A caption, the names of x and y, the dots, and lines that may have a name. `top` ends y."""


def charts(observations: Observations, ensemble: Ensemble) -> Iterator[Chart]:
    layout, roles = observations.cells.layout, observations.roles
    best = ensemble.best.plain
    models = list({each.plain.label: each.plain for each in ensemble.plausible}.values())
    unit = observations.distance_unit
    if roles.depth and observations.mapped:
        unit += f"; one of {roles.depth} counts as {layout.sites.depth_scale:.3g}"
    step = observations.clock.name if observations.clock else ""
    for in_time, present, along, name in (
        (False, layout.has_space, "space", f"distance ({unit})"),
        (True, layout.has_time, "depth" if roles.vertical else "time", f"steps of {step}"),
    ):
        if present and (curves := variogram(best, models, in_time)):
            yield _variogram(curves, name, best.label, along)
    residuals = normal_scores(ensemble.best)
    yield _quantiles(residuals)
    yield _errors(ensemble.best, residuals)


def _points(x: Array | list[float], y: Array | list[float]) -> list[list[float]]:
    pairs = np.column_stack([x, y])
    return [[float(f"{at:.7g}") for at in pair] for pair in pairs[np.isfinite(pairs).all(axis=1)]]


def _variogram(curves: Variogram, name: str, best: str, along: str) -> Chart:
    return {
        "caption": f"Variogram in {along}: how much readings differ as they lie further apart "
        "(dots), and what the plausible covariances expect. The left end matters most.",
        "x": name,
        "y": "semivariance",
        "dots": _points(curves.apart, curves.seen),
        "lines": [
            {"name": label, "points": _points(curves.apart, fitted)}
            for label, fitted in curves.fitted.items()
        ],
        "top": 1.5 * float(np.nanmax([curves.seen, curves.fitted[best]])),
    }


def _quantiles(residuals: Array) -> Chart:
    scores = np.sort(residuals[~np.isnan(residuals)])
    expected = ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    ends = expected[[0, -1]]
    shown = np.unique(np.searchsorted(expected, np.linspace(ends[0], ends[1], QUANTILE_DOTS)))
    return {
        "caption": "Each reading predicted from the others by the best model. If its errors are "
        "as it expects, they follow the line.",
        "x": "expected error (normal score)",
        "y": "actual error (normal score)",
        "dots": _points(expected[shown], scores[shown]),
        "lines": [{"points": _points(ends, ends)}],
    }


def _errors(best: Predictive, residuals: Array) -> Chart:
    some = slice(None, None, len(residuals) // ERROR_DOTS + 1)
    predicted = best.warp.back(best.predicted[some]) if best.warp else best.predicted[some]
    dots = _points(predicted, residuals[some])
    ends = [min(dots)[0], max(dots)[0]] if dots else [0.0, 1.0]
    return {
        "caption": "The same errors against the prediction, on the modelled scale. Nine in ten "
        "should lie between the lines, at every level.",
        "x": "predicted from the others",
        "y": "error (normal score)",
        "dots": dots,
        "lines": [{"points": _points(ends, [at] * 2)} for at in (-INTERVAL_SCORE, INTERVAL_SCORE)],
    }
