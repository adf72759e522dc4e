"""What happens to the discoveries when one model's signal or range is taken too small or large."""

from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.question import Band
from fieldfdr.decision.rules import Rule
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.posterior import PointFit
from fieldfdr.progress import track

FACTORS = {"g": (0.2, 0.5, 1, 2, 5, 50, 500), "range": (0.02, 0.1, 0.2, 0.5, 1, 2, 4)}
"""What the signal's variance, the paper's g, and the range are multiplied by in a sweep."""


def cross_fdr(null_prob: Array, found: Array) -> float:
    """The share of these discoveries that is false, if these are the true probabilities."""
    return float(null_prob[found].mean()) if found.any() else 0.0


def scale_sweeps(posterior: PointFit, band: Band, rule: Rule) -> dict[str, list[dict[str, Any]]]:
    """The model at its point estimate is taken as true, and a scaled copy of it is used."""
    problem, point = posterior.problem, posterior.point

    def null_prob(names: list[str], factor: float) -> Array:
        moved = {**point, **{name: factor * point[name] for name in names}}
        field = Mixture.of([problem.condition(moved).moments])
        return field.between(band.low, band.high)

    variances = [each.name for each in problem.parameters if each.kind == "variance"]
    scaled = {"g": [name for name in variances if name != "noise_var"]}
    if "range" in point:
        scaled["range"] = ["range"]
    truth = null_prob([], 1)
    sweeps: dict[str, list[dict[str, Any]]] = {what: [] for what in scaled}
    steps = [(what, factor) for what in scaled for factor in FACTORS[what]]
    for what, factor in track(steps, "Scaling the best model", len(steps)):
        try:
            found = rule.selects(truth if factor == 1 else null_prob(scaled[what], factor))
        except np.linalg.LinAlgError:  # So wrong a model may be singular, and is left out.
            continue
        outcome = {"discoveries": int(found.sum()), "cross_fdr": cross_fdr(truth, found)}
        sweeps[what].append({"factor": factor, **outcome})
    return sweeps
