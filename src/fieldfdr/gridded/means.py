"""A mean over cells of a large grid, from sums that each block makes alone.

Tiles give no covariance between cells, so the variance of the mean is bounded. Given the readings,
the covariance of the true values at the read cells is N - N K⁻¹ N, where N is the diagonal
covariance of their noise and K is that of the readings. That is at most N. Nothing is known of how
the unread cells' errors go together, so their sds add, by the triangle inequality. With weights w,

    sd(Σ w f) ≤ sqrt(Σ_read w² v) + Σ_unread w s,    v = s² max(N / σ², 1),

where s is a cell's posterior sd in the data's units, and σ is that on the modelled scale. The ratio
s / σ carries the noise through a transform to first order; with none, v = N. The mean is then taken
as Gaussian, with that sd. The lift of `decision.fine_variation` is added to it, and widens it.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import gammaincinv, ndtri

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.fine_variation import FineVariation
from fieldfdr.decision.hypothesis import describe
from fieldfdr.decision.thresholds import AS_GIVEN, Sides, resolve_numbers
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.observations.coverage import enough
from fieldfdr.predictive.marginals import Marginals

UPPER = INTERVAL[1]
SUMS = ("mean", "read_var", "unread_sd", "cells")
"""What each model adds up: the cells' posterior means, v, s, and 1 for each cell. Each term is
weighted by the length of its step and, in a zone, by the area of its place."""
OF_READINGS = ("reading", "read_weight", "n_readings", "coverage")
"""What is added up over the read cells: the readings, 1 with and without their weight, and the
share of the period that each covers."""
FINE_SUMS = ("lift", "part", "part_squared")
"""What a model with `FineVariation` adds up too: the cells' mean L, and the readings' u and u²."""


def terms(
    marginals: Marginals,
    transform: Transform,
    noise: Array | None,
    fine: FineVariation | None = None,
) -> dict[str, Array]:
    """What some cells add to the sums. `noise` is their N, or None if they were not read."""
    mean, sd = marginals.moments(transform.back if transform.name else None)
    common = {"mean": mean, "cells": np.ones(len(mean))}
    if fine is not None:
        lifted, sd = marginals.moments(lambda values: transform.back(values) + fine.lift(values))
        common["lift"] = lifted - mean
    if noise is None:
        return common | {"unread_sd": sd}
    variance = marginals.mixture.moments()[1] ** 2
    return common | {"read_var": sd**2 * np.maximum(noise / variance.clip(1e-300), 1)}


def weight_power(name: str) -> int:
    """The power of a term's weight in the sum of this name."""
    unweighted = name.startswith(("n_readings", "coverage", "part"))
    return 0 if unweighted else 2 if name.startswith("read_var") else 1


def means(
    sums: Mapping[str, Array],
    labels: Sequence[str],
    best: str,
    sides: Sides,
    fine: Mapping[str, FineVariation] | None = None,
) -> dict[str, Array]:
    """Each model's null probabilities and the best one's estimates, with the mean of the readings
    and their number. A mean is not tested if its readings cover too little of its period."""
    count, covered = sums["n_readings"].ravel(), sums["coverage"].ravel()
    tested = np.where((count > 0) & enough(covered), 1.0, np.nan)
    band = resolve_numbers(sides, len(count)).allowing_rounding(count)
    read_weight = np.where(count > 0, sums["read_weight"].ravel(), np.nan)
    columns = {
        "n_readings": count,
        "coverage": covered,
        "reading": sums["reading"].ravel() / read_weight,
    }
    for label in labels:
        total, read_var, unread_sd, cells = (sums[f"{name}_{label}"].ravel() for name in SUMS)
        cells = np.where(count > 0, cells, 1)
        sd = (np.sqrt(read_var) + unread_sd) / cells
        if fine and label in fine:
            lift, *parts = (sums[f"{name}_{label}"].ravel() for name in FINE_SUMS)
            shape, scale = fine[label].ratio(count, *parts)
            # The factor is skewed, so it is given the sd that reaches its upper bound.
            usual, high = map(
                fine[label].factor, (shape * scale, gammaincinv(shape, UPPER) * scale)
            )
            total = total + usual * lift
            sd = np.hypot(sd, (high - usual) / ndtri(UPPER) * lift / cells)
        posterior = Marginals(Mixture(np.ones(1), [total / cells], [sd]))
        null_prob = posterior.between(band.low, band.high) * tested
        columns[f"null_prob_{label}"] = null_prob.astype(np.float32)
        if label == best:
            columns |= {name: at * tested for name, at in describe(posterior, AS_GIVEN).items()}
    return columns
