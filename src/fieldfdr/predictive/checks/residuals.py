"""Does a model fit? Each reading is predicted from the others, and the errors are examined."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from fieldfdr.arrays import INTERVAL, INTERVAL_SCORE, Array
from fieldfdr.data import subsets
from fieldfdr.data.layout import Layout
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.propagated import PropagatedProblem
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.solvers.sampling import prior_sampler

SAMPLE = 20_000
"""The most errors that are examined, which gives their coverage to a fifth of a percent."""

PATCH = {False: 1000, True: 3000}
"""The most cells on which dependence is checked: scattered ones, or those of stations."""

DRAWS = 60
"""The simulated fields that show how much dependence the model itself implies."""
LAGS = (1, 2, 3, 4, 5, 6, 7, 8, 12, 24, 52)
"""Dependence in time is checked at these lags: the short ones, and those of the usual seasons."""

OUTLIER_CHANCE, OUTLIER_SCORE = 0.01, 4
"""An outlier is so rare that any at all has this chance, and is past this normal score."""

COVERAGE, SKEW, SCALE_TREND = (0.03, 0.9), (0.3, 7), (0.1, 3)
"""A check fails past the first figure, which is a size that matters in practice, plus the second
over the root of the number of errors, which is three standard errors."""

DEPENDENCE, DEPENDENCE_SDS, FEWEST_PAIRS = 0.12, 4.5, 20
"""An excess of correlation counts from this size, and so many sds, as many lags are tried."""


@dataclass(frozen=True, eq=False)
class Checks:
    coverage: float
    """The share of readings inside their 90% interval."""
    skew: float
    spread_trend: float
    """The correlation of the errors' size with the predicted level."""
    outliers: Array
    """Cells, the wildest first."""
    dependence: float
    """The clearest excess of correlation among the errors, over what the model implies."""
    between: str | None
    """Which cells that is between."""
    faults: tuple[str, ...]
    """Which of coverage, skew, outliers and dependence are beyond chance, and large."""


def normal_scores(predictive: Predictive) -> Array:
    """The leave-one-out errors as normal scores, which are standard if the model is right."""
    problem, left = predictive.posterior.problem, predictive.left_out
    if isinstance(problem, PropagatedProblem):
        # These are randomised (Dunn and Smyth 1996).
        noise = problem.noise(predictive.posterior.point)
        low, high = sum(
            weight * np.array(problem.readings.ranks(mean, sd**2, noise))
            for weight, mean, sd in predictive.given_others(predictive.predicted, left.variance)
        )  # type: ignore[misc]
        ranks = low + np.random.default_rng(0).random(len(low)) * (high - low)
        return ndtri(ranks.clip(1e-16, 1 - 1e-16))
    if predictive.scale is None:
        return left.errors / predictive.posterior.error_sds
    parts = predictive.scale.components(left.variance, left.noise, left.features)
    under, over = (parts.below(left.errors, sign).clip(1e-300) for sign in (1, -1))
    return np.where(under < over, ndtri(under), -ndtri(over))


def check(predictive: Predictive, seed: int) -> Checks:
    posterior, residuals = predictive.posterior, normal_scores(predictive)
    readings, errors = posterior.problem.readings, posterior.errors
    wild = _outliers(residuals)

    some = subsets.scattered(readings.layout, SAMPLE)
    some = some[~np.isnan(errors[some])]
    z, chance = residuals[some].clip(-4, 4), 1 / np.sqrt(len(some))
    coverage = float(np.mean(np.abs(z) < INTERVAL_SCORE))
    skew = float(np.mean((z - z.mean()) ** 3) / max(z.std(), 1e-9) ** 3)
    trend = (
        _correlation(np.abs(z), predictive.predicted[some])
        if posterior.problem.model.coherent
        else 0.0
    )
    excess, between, clear = _dependence(posterior, np.random.default_rng(seed))

    def beyond(figure: float, bound: tuple[float, float]) -> bool:
        return bool(abs(figure) > bound[0] + bound[1] * chance)

    faults = {
        "coverage": (beyond(coverage - np.ptp(INTERVAL), COVERAGE) or z.std() < 0.8 - 2 * chance),
        "skew": (beyond(skew, SKEW) or beyond(trend, SCALE_TREND)),
        "outliers": wild.size > 0,
        "dependence": clear,
    }
    found = tuple(name for name, fault in faults.items() if fault)
    return Checks(coverage, skew, trend, wild, excess, between, found)


def _outliers(residuals: Array) -> Array:
    scores = abs(residuals)
    wild = np.flatnonzero(scores > max(-ndtri(OUTLIER_CHANCE / 2 / len(scores)), OUTLIER_SCORE))
    return wild[np.argsort(-scores[wild])]


def with_outliers_of(predictive: Predictive, checks: Checks, cells: Array | None = None) -> Checks:
    """The checks of a fit, with the outliers among other readings. If those are only some `cells`,
    the outliers are numbered as these are."""
    wild = _outliers(normal_scores(predictive))
    faults = (*(each for each in checks.faults if each != "outliers"), *["outliers"][: wild.size])
    return replace(checks, outliers=wild if cells is None else cells[wild], faults=faults)


def _correlation(first: Array, second: Array) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1))


def _dependence(posterior: Posterior, rng: np.random.Generator) -> tuple[float, str | None, bool]:
    """Neighbours' errors are correlated even under the right model, so simulate how much."""
    problem = replace(posterior.problem, guess=posterior.point)
    if not problem.readings.gaussian:
        pseudo = problem.readings.as_pseudo(posterior.values, posterior.noise)
        problem = problem.like(pseudo, problem.fixed)
    [cells] = subsets.patches(problem.readings.layout, PATCH[problem.shape.stations], 1)
    patch = problem.readings.take(cells)
    coefficients = {name: posterior.point[name] for name in patch.terms}
    solver = (
        problem.solver_kind.name if problem.solver_kind.exact and patch.layout.has_time else "auto"
    )
    fitted = replace(
        problem, readings=patch, fixed={**posterior.point, **coefficients}, solver_name=solver
    )
    conditional = fitted.condition(posterior.point)
    noise = np.sqrt(conditional.noise + conditional.nugget)[:, None]
    draws = prior_sampler(patch.layout, conditional.covariance)(DRAWS, rng)
    draws += noise * rng.standard_normal(draws.shape)
    z = conditional.factored.solve(np.column_stack([conditional.columns, draws]))
    z /= np.sqrt(conditional.factored.inverse_diagonal())[:, None]
    z = ((z - z.mean(axis=0)) / z.std(axis=0).clip(1e-9)).clip(-3, 3)

    clearest: tuple[float, float, str | None] = (0.0, 0.0, None)
    for between, (first, second) in _pairs(patch.layout).items():
        if len(first) >= FEWEST_PAIRS:
            products = np.mean(z[first] * z[second], axis=0)
            excess = float(products[0] - products[1:].mean())
            clearest = max(
                clearest,
                (abs(excess) / products[1:].std(), excess, between),
                key=lambda each: each[0],
            )
    return clearest[1], clearest[2], clearest[0] > DEPENDENCE_SDS and abs(clearest[1]) > DEPENDENCE


def times_apart(lag: int) -> str:
    """The name of such pairs in `Checks.between`."""
    return f"times {lag} apart"


def _pairs(layout: Layout) -> dict[str, tuple[Array, Array]]:
    def partners(site: Array, time: Array) -> tuple[Array, Array]:
        inside = np.flatnonzero(time < len(layout.times))
        other = layout.find(Layout(layout.sites, layout.times, site[inside], time[inside]))
        return inside[other >= 0], other[other >= 0]

    pairs = {
        times_apart(lag): partners(layout.site, layout.time + lag)
        for lag in LAGS
        if lag <= len(layout.times) // 2
    }
    if layout.has_space:
        nearest = np.argsort(layout.sites.distances(layout.sites), axis=1)
        for name, ranks in (("nearest sites", (1, 2)), ("nearby sites", (2, 7))):
            found = [
                partners(column[layout.site], layout.time) for column in nearest[:, slice(*ranks)].T
            ]
            if found:
                pairs[name] = tuple(map(np.concatenate, zip(*found, strict=True)))  # type: ignore[assignment]
    return pairs
