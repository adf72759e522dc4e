"""A mean over cells of a large grid, from sums that each block makes alone.

Tiles give no covariance between cells, so the variance of the mean is bounded. Given the readings,
the covariance of the true values at the read cells is N - N K⁻¹ N, where N is the diagonal
covariance of their noise and K is that of the readings. That is at most N. Nothing is known of how
the unread cells' errors go together, so their sds add, by the triangle inequality. With weights w,

    sd(Σ w f) ≤ sqrt(Σ_read w² v) + Σ_unread w s,    v = s² max(N / σ², 1),

where s is a cell's posterior sd in the data's units, and σ is that on the modelled scale. The ratio
s / σ carries the noise through a transform to first order; with none, v = N. The mean is then taken
as Gaussian, with that sd.

A bound is safe for a test, but it would draw the extent towards one half. The extent therefore uses
an estimate. At one place, errors are taken to have the model's correlation r from step to step, so

    q(cells) = Σ_ij w_i w_j s_i s_j r(i, j),    sd(Σ w f)² ≈ min(Σ_read w² v + q(unread), q(all)).

The readings seldom leave errors more correlated than the field itself, so this errs high too, but
by far less. In a zone whose places have the mean correlation c under the model, their q's give
c (Σ w √q)² + (1 - c) Σ w² q.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.estimates import describe, reported
from fieldfdr.decision.relative import Relative
from fieldfdr.decision.thresholds import AS_GIVEN, Sides, resolve_numbers
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.observations.coverage import enough
from fieldfdr.observations.standardising import Standard
from fieldfdr.predictive.marginals import Marginals

SUMS = ("mean", "read_var", "unread_sd", "cells")
"""What each model adds up: the cells' posterior means, v, s, and 1 for each cell. Each term is
weighted by the length of its step and, in a zone, by the area of its place."""
OF_READINGS = ("reading", "read_weight", "n_readings", "coverage")
"""What is added up over the read cells: the readings, 1 with and without their weight, and the
share of the period that each covers."""
SERIAL = ("unread", "all")
"""The cells of the best model's two q's. Each is summed as serial_var_NAME, and its square root as
serial_sd_NAME."""
_VARIANCES = ("read_var", "serial_var")


def terms(
    marginals: Marginals, transform: Transform, standard: Standard, noise: Array | None
) -> tuple[dict[str, Array], Array]:
    """What some cells add to the `SUMS`, and their s. `noise` is their N, or None if unread."""
    if transform.name:
        mean, sd = marginals.moments(lambda values: transform.back(standard.back(values)))
    else:
        mean, sd = marginals.moments()
        mean, sd = standard.back(mean), standard.scale * sd
    common = {"mean": mean, "cells": np.ones(len(mean))}
    if noise is None:
        return common | {"unread_sd": sd}, sd
    variance = marginals.mixture.moments()[1] ** 2
    return common | {"read_var": sd**2 * np.maximum(noise / variance.clip(1e-300), 1)}, sd


def serial_variance(sds: Array, entry: Array, correlation: Array, entries: int) -> Array:
    """The q of each of so many means, at each place. `sds` has w s, with a row for each step.

    `entry` is each step's mean, and `correlation` is with the step before. That between two others
    is the product over the steps between them, as in a first-order autoregression.
    """
    earlier = np.zeros_like(sds)
    for step in np.flatnonzero(np.diff(entry) == 0) + 1:
        earlier[step] = correlation[step] * (earlier[step - 1] + sds[step - 1])
    starts = np.flatnonzero(np.diff(entry, prepend=-1))
    variance = np.zeros((entries, *sds.shape[1:]))
    variance[entry[starts]] = np.add.reduceat(sds * (sds + 2 * earlier), starts)
    return variance


def weight_power(name: str) -> int:
    """The power of a term's weight in the sum of this name."""
    return 0 if name in ("n_readings", "coverage") else 2 if name.startswith(_VARIANCES) else 1


def means(
    sums: Mapping[str, Array],
    labels: Sequence[str],
    described: Sequence[str],
    sides: Sides,
    least: float | None,
) -> dict[str, Array]:
    """Each model's null probabilities and the estimates of those `described`, with the mean of the
    readings and their number, and the extent's `best_prob`. A mean is not tested if its readings
    cover too little of it. The sums of zones have each one's c, as `correlation`."""
    count, covered = sums["n_readings"].ravel(), sums["coverage"].ravel()
    read = (count > 0) & (sums["read_weight"].ravel() > 0)
    tested = np.where(read & enough(covered), 1.0, np.nan)
    levels, normal = resolve_numbers(sides, len(count)), None
    if "normal" in sums:
        normal = (
            tested * sums["normal"].ravel() / np.where(read, sums[f"cells_{labels[0]}"].ravel(), 1)
        )
        levels = levels.map(normal.__add__)
    band = levels.allowing_rounding(count, 0.0 if normal is None else normal)
    read_weight = np.where(read, sums["read_weight"].ravel(), np.nan)
    columns = {
        "n_readings": count,
        "coverage": covered,
        "reading": sums["reading"].ravel() / read_weight,
    }
    estimates = {}
    for label in labels:
        total, read_var, unread_sd, cells = (sums[f"{name}_{label}"].ravel() for name in SUMS)
        cells = np.where(read, cells, 1)
        sd = (np.sqrt(read_var) + unread_sd) / cells
        posterior = Marginals(Mixture(np.ones(1), [total / cells], [sd]))
        null_prob = band.chance(posterior) * tested
        columns[f"null_prob_{label}"] = null_prob.astype(np.float32)
        if label in described:
            estimates[label] = describe(posterior, AS_GIVEN)
        if label == described[0]:
            alike = sums.get("correlation", 0)
            unread, whole = (
                alike * sums[f"serial_sd_{name}"] ** 2 + (1 - alike) * sums[f"serial_var_{name}"]
                for name in SERIAL
            )
            sd = np.sqrt(np.minimum(read_var + unread.ravel(), whole.ravel())) / cells
            likely = Marginals(Mixture(np.ones(1), [total / cells], [sd]))
            columns["best_prob"] = (1 - band.chance(likely)) * tested
    found = reported([estimates[label] for label in described], least)
    if normal is not None:
        found |= Relative(normal, levels, {}).columns(found["estimate"]) | levels.ends
    return columns | {name: at * tested for name, at in found.items()}
