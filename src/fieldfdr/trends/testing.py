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
from fieldfdr.decision.chunk import ESTIMATES, Chunk
from fieldfdr.decision.rules import Rule
from fieldfdr.trends.mixture import LARGEST, null_probabilities
from fieldfdr.trends.neighbourhood import Neighbourhood, independent_places, residual_paths
from fieldfdr.trends.responses import Response
from fieldfdr.trends.series import Series
from fieldfdr.trends.slopes import fit_slopes

EVEN_AT = 10.0
"""At so many evident trends the mixture counts for half. Its prior has some 30 weights to learn."""
SUREST = 10.0
"""A larger z-score leaves no more doubt, even among millions of places."""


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
    correlation: Array
    independent: float
    """The effective number of independent places."""

    def chunk(self, rule: Rule) -> Chunk:
        extra = {"p_value": self.p_value, "bh_discovery": self.bh_level <= rule.alpha}
        null_probs = {"mixture": self.null_prob}
        return Chunk(null_probs, self.estimates, rule, sign=self.sign, extra=extra)


def assess(
    series: Series,
    response: Response,
    nulls: Mapping[int, Array],
    neighbours: csr_array,
    year: float | None = None,
) -> Tests:
    """`nulls` has the trends to be over, under the key 1, and those to be under, under -1."""
    measured, paths = measure(series, response, nulls, neighbours, np.unique(series.time), year)
    return weigh(measured, list(nulls), paths.T @ paths)


def measure(
    series: Series,
    response: Response,
    nulls: Mapping[int, Array],
    neighbours: csr_array,
    times: Array,
    year: float | None,
) -> tuple[dict[str, Array], Array]:
    """What each place's record and its neighbours' say, and the path of its residuals.

    For each sign in `nulls` there is a one-sided p-value (`tail`), a z-score (`z`) and the mean of
    the neighbours' z-scores (`around`). Two signs with the same null trend share one fit.
    """
    values, weights = response.working(series, None)
    residuals = series.residuals(values, weights, None) * np.sqrt(weights)
    paths = residual_paths(series, residuals, times)
    fit = partial(
        fit_slopes,
        series,
        least_variance=response.least_variance,
        year=year,
        independent=independent_places(paths.T @ paths, len(paths)),
    )
    fitted, known = fit(values, weights), response.known_share(series)
    margin = fitted.margin / known
    ends = fitted.estimate - margin, fitted.estimate + margin
    measured = dict(zip(ESTIMATES, (fitted.estimate, fitted.sd / known, *ends), strict=True))
    measured |= {"correlation": fitted.correlation, **Neighbourhood.of(paths, neighbours)._asdict()}
    last = None
    for sign, null in nulls.items():
        if last is None or not np.array_equal(null, last):
            # Only the working response of limits and of counts depends on the null trend.
            slopes = fitted if type(response) is Response else fit(*response.working(series, null))
            tail, leaning, last = slopes.tail(null), np.where(slopes.estimate > null, 1, -1), null
        z = (-leaning * ndtri(tail)).clip(-SUREST, SUREST)
        measured[f"tail {sign}"] = np.where(leaning == sign, tail, 1 - tail)
        measured |= {f"z {sign}": z, f"around {sign}": neighbours @ z.clip(-LARGEST, LARGEST)}
    return measured, paths


def weigh(measured: Mapping[str, Array], signs: list[int], products: Array) -> Tests:
    """Judge all the places together. `products` is PᵀP, for the matrix P of residual paths."""
    near = Neighbourhood(*(measured[name] for name in Neighbourhood._fields))
    independent, chances, last = independent_places(products, len(near.df)), [], None
    for sign in signs:
        if last is None or not np.array_equal(measured[f"z {sign}"], last):
            last, around = measured[f"z {sign}"], measured[f"around {sign}"]
            not_over, not_under = null_probabilities(last, around, near, independent)
        chances.append(not_over if sign > 0 else not_under)
    tails = [measured[f"tail {sign}"] for sign in signs]
    side = np.argmin(tails, axis=0)
    p_value = np.minimum(len(signs) * np.choose(side, tails), 1)
    bh_level = false_discovery_control(p_value)
    null_prob = pooled(np.choose(side, chances), p_value, bh_level.min(), independent)
    estimates = {name: measured[name] for name in ESTIMATES}
    sides, correlation = np.array(signs)[side], measured["correlation"]
    return Tests(estimates, sides, p_value, bh_level, null_prob, correlation, independent)


def pooled(mixture: Array, p_value: Array, simes: float, independent: float) -> Array:
    """The null probabilities that the step-up rule is given, as a geometric mean of two estimates.

    The mixture's, m, uses the neighbours, but its prior takes several trends to learn. The other is
    the local FDR of the p-values alone, π g. There 1 / g is their Grenander density (Strimmer
    2008), and the step-up rule on g is nearly Benjamini-Hochberg. π is the null share of Storey
    (2002), with one independent place added to those whose p-value is over 1/2. With k the number
    of evident trends beyond the first, Σ max(1 - 2g, 0) - 1,

        null_prob = max(m^w (π g)^(1 - w), simes),    w = k² / (k² + EVEN_AT²).

    `simes` is the p-value of Simes (1986) for no trend anywhere. As a floor, it keeps the level
    where that is the truth.
    """
    order, local = np.argsort(p_value), np.empty(len(p_value))
    local[order] = isotonic_regression(len(order) * np.diff(p_value[order], prepend=0)).x
    null_share = min(2 * (np.mean(p_value > 0.5) + 1 / independent), 1)
    evident = max(np.sum((1 - 2 * local).clip(0)) - 1, 0)
    weight = evident**2 / (evident**2 + EVEN_AT**2)
    return np.maximum(mixture**weight * (null_share * local).clip(0, 1) ** (1 - weight), simes)
