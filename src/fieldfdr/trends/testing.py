"""From the records to a verdict for each place, on arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.sparse import csr_array
from scipy.special import ndtri
from scipy.stats import false_discovery_control

from fieldfdr.arrays import Array
from fieldfdr.decision.rules import q_values
from fieldfdr.trends.mixture import null_probabilities
from fieldfdr.trends.neighbourhood import Neighbourhood
from fieldfdr.trends.responses import Response
from fieldfdr.trends.series import Series
from fieldfdr.trends.slopes import fit_slopes

COVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Tests:
    """An entry for each place."""

    estimates: Mapping[str, Array]
    sign: Array
    """The side, 1 or -1, on which a discovery would be claimed."""
    p_value: Array
    bh_level: Array
    """The smallest level at which Benjamini-Hochberg on those p-values selects the place."""
    null_prob: Array
    level: Array
    correlation: Array
    independent: float


def assess(
    series: Series,
    response: Response,
    nulls: Mapping[int, Array],
    neighbours: csr_array,
    year: float | None = None,
) -> Tests:
    """`nulls` has the trends to be over, under the key 1, and those to be under, under -1."""
    values, weights = response.working(series, None)
    residuals = series.residuals(values, weights, None) * np.sqrt(weights)
    near = Neighbourhood.of(series, residuals, neighbours)
    fit = partial(
        fit_slopes,
        series,
        least_variance=response.least_variance,
        year=year,
        independent=near.independent,
    )
    fitted, known = fit(values, weights), response.known_share(series)
    margin = fitted.margin(COVERAGE) / known
    estimates = {"estimate": fitted.estimate, "estimate_sd": fitted.sd / known}
    estimates |= {"lower": fitted.estimate - margin, "upper": fitted.estimate + margin}

    tails, chances, last = [], [], None
    for sign, null in nulls.items():
        if last is None or not np.array_equal(null, last):
            slopes = fitted if type(response) is Response else fit(*response.working(series, null))
            tail, leaning, last = slopes.tail(null), np.where(slopes.estimate > null, 1, -1), null
            not_over, not_under = null_probabilities(-leaning * ndtri(tail), near)
        tails.append(np.where(leaning == sign, tail, 1 - tail))
        chances.append(not_over if sign > 0 else not_under)
    side = np.argmin(tails, axis=0)
    p_value = np.minimum(len(nulls) * np.choose(side, tails), 1)
    bh_level = false_discovery_control(p_value)
    null_prob, level = _combined(np.choose(side, chances), p_value, bh_level)
    signs = np.array(list(nulls))[side]
    return Tests(
        estimates, signs, p_value, bh_level, null_prob, level, fitted.correlation, near.independent
    )


def _combined(null_prob: Array, p_value: Array, bh_level: Array) -> tuple[Array, Array]:
    """A place is found by either rule, but none unless Benjamini-Hochberg finds some. That is the
    test of Simes (1986), which keeps the level where nothing has a trend."""
    level, order = q_values(null_prob), np.argsort(p_value)
    # The local FDR that Benjamini-Hochberg implies, by the Grenander estimate of the density.
    local = np.empty(len(order))
    local[order] = isotonic_regression(len(order) * np.diff(p_value[order], prepend=0)).x
    null_prob = np.where(bh_level < level, np.minimum(null_prob, local), null_prob)
    simes = bh_level.min()
    return null_prob.clip(simes), np.minimum(level, bh_level).clip(simes)
