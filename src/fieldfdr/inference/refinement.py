"""A second look at each cell, for fields that no one Gaussian covariance describes.

A cell's posterior is exactly what the other cells predict for it, times its own reading's
likelihood. The best model supplies that prediction. Here its bias and its spread are refitted to
the leave-one-out errors, as functions of the predicted level and of how rough the cell's site and
time are, and its tails are let grow. Readings cannot tell whether a wild one is real or an error,
so there is one fit for each explanation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fieldfdr.arrays import Array
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.posterior import Posterior

FEWEST, MOST = 100, 20_000
WORTH = 8.0
"""The gain in log score that is more than its parameters would find in Gaussian data."""
WIDTHS = np.array([[1.0], [2.0], [6.0]])
KINDS = {
    "local": "the spread varies with level, site and time, and wild readings are real",
    "outliers": "the spread varies with level, site and time, and wild readings are errors",
}


@dataclass(frozen=True, eq=False)
class Refinement:
    base: Posterior
    kind: str
    parameters: dict[str, float]
    gains: Array
    """How much better than the base it predicts each reading."""
    field: Mixture

    @property
    def label(self) -> str:
        return f"{self.base.label}+{self.kind}"


@dataclass(frozen=True, eq=False)
class Forecasts:
    """What the other cells say of each cell."""

    errors: Array
    variance: Array
    """Of the true value."""
    noise: Array
    features: Array
    """Rows: one, the level, its square, and the roughness of the site and of the time."""

    def take(self, cells: slice) -> "Forecasts":
        return Forecasts(*(each[..., cells] for each in vars(self).values()))

    def components(self, kind: str, u: Array) -> tuple[Array, Array, Array, Array]:
        """A row for each of three: its weight, its bias, and its signal and noise variance."""
        sd = np.sqrt(self.variance)
        bias, spread = sd * (u[5:8] @ self.features[:3]), sd * np.exp(u[:5] @ self.features / 2)
        weights = np.exp([[0], [u[8] - 2], [u[9] - 6]])
        weights /= weights.sum()
        if kind == "outliers":
            return weights, bias, spread**2, self.noise + (WIDTHS**2 - 1) * (spread**2 + self.noise)
        lean = u[10] * np.arange(3)[:, None]
        return (
            weights,
            bias + (lean - np.sum(weights * lean)) * spread,
            (WIDTHS * spread) ** 2,
            self.noise,
        )

    def densities(self, kind: str, u: Array) -> tuple[Array, Array]:
        """Each error's log density, and each component's share of it."""
        weights, bias, signal, noise = self.components(kind, u)
        total = signal + noise
        terms = np.log(weights) - (np.log(total) + (self.errors - bias) ** 2 / total) / 2
        top = terms.max(axis=0)
        shares = np.exp(np.maximum(terms - top, -600))
        return top + np.log(shares.sum(axis=0)), shares / shares.sum(axis=0)


def refine(base: Posterior) -> list[Refinement]:
    """Those refinements of the best model that predict the readings clearly better than it."""
    from scipy.optimize import minimize

    problem = base.problem
    noise = problem.noise(base.point)
    # Exact readings and counts have no Gaussian noise to weigh against the prediction.
    if len(noise) < FEWEST or not problem.free or not problem.readings.gaussian or not noise.any():
        return []
    known = ~np.isnan(base.errors)
    errors, total = (
        np.where(known, base.errors, 0),
        np.where(known, base.error_sds**2, 1e6 * problem.priors.sd**2),
    )
    forecasts = Forecasts(
        errors, np.maximum(total - noise, 1e-12 * total), noise, _features(base, errors, total)
    )
    sample = forecasts.take(slice(None, None, len(noise) // MOST + 1))
    prior_sd = np.array([1] * 5 + [0.2] * 3 + [2, 2, 0.7])
    gaussian = -(np.log(total) + errors**2 / total) / 2
    offset = float(np.sum(np.log(sample.variance + sample.noise))) / 2  # frees it of units

    found = []
    for kind in KINDS:
        u = minimize(
            lambda u, kind=kind: (
                np.sum((u / prior_sd) ** 2) / 2 - sample.densities(kind, u)[0].sum() - offset
            ),
            np.zeros(len(prior_sd)),
            method="L-BFGS-B",
            bounds=[(-8, 8)] * len(prior_sd),
            options={"ftol": 1e-8, "eps": 1e-7},
        ).x
        density, shares = forecasts.densities(kind, u)
        gains = np.where(known, density - gaussian, 0)
        if gains.sum() * len(sample.errors) / len(errors) > WORTH:
            weights, bias, signal, own = forecasts.components(kind, u)
            own = np.where(noise > 0, own, 0)
            pull = np.where(known, own / (signal + own), 0)
            means, sds = problem.readings.values - pull * (errors - bias), np.sqrt(own * (1 - pull))
            parameters = {
                "spread_by_level": u[1] / 2,
                "spread_by_site": u[3],
                "spread_by_time": u[4],
                "wide_share": 1 - weights[0, 0],
            }
            field = Mixture(shares, list(means), list(sds))
            found.append(
                Refinement(
                    base, kind, {name: float(at) for name, at in parameters.items()}, gains, field
                )
            )
    return found


def _features(base: Posterior, errors: Array, total: Array) -> Array:
    readings = base.problem.readings
    rank = np.empty(len(errors))
    rank[np.argsort(readings.values - errors)] = np.arange(len(errors))
    level = ndtri((rank + 0.5) / len(errors)).clip(-2.5, 2.5)
    squares = np.minimum(errors**2 / total, 4)  # one wild reading must not excuse itself
    squares /= squares.mean()
    rows = [np.ones(len(errors)), level, (level**2 - 1) / 2]
    for group in (readings.layout.site, readings.layout.time):
        # The group's other cells, and four typical ones to steady a small group.
        rough = (np.bincount(group, squares)[group] - squares + 4) / (np.bincount(group)[group] + 3)
        rows.append(np.log(rough) * (group.max() > 0))
    return np.array(rows)
