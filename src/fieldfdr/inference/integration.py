"""Average a fitted model over its parameters, and watch the error of doing so."""

from dataclasses import replace
from typing import Any

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.inference import mcmc
from fieldfdr.inference.chart import Chart
from fieldfdr.inference.collapsed import target_for
from fieldfdr.inference.conditional import Conditional
from fieldfdr.inference.importance import Draws, ImportanceSampler
from fieldfdr.inference.mixture import Mixture, gaps
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.target import Target
from fieldfdr.inference.thinning import thin

TOLERANCE = 0.007
"""Sampling stops when all but one null probability in a thousand are this accurate."""
UNRELIABLE = 0.015
"""The mean error past which the quick route gives way to MCMC, or the user is warned."""
PATIENCE = 6.0
"""The estimated seconds that one round of refining a model's integration may take."""
PLENTY = 50_000
"""With more cells than this, the parameters are left at their mode."""


def _around_mode(posterior: Posterior, target: Target) -> Posterior:
    """Where sampling is too costly: a few points that match a Gaussian at the mode."""
    problem, mode = posterior.problem, posterior.mode
    intervals = dict(posterior.intervals)
    for parameter, at, sd in zip(target.free, mode.u, np.sqrt(mode.spread.diagonal()), strict=True):
        intervals[parameter.name] = tuple(
            parameter.prior.value(at + np.array([-1.645, 1.645]) * sd).tolist()
        )
    # The first axis moves the noise, which matters most, and the others as they follow it.
    axes = np.linalg.cholesky(mode.spread).T
    if 2 * len(axes) * problem.cost.posterior > 2 * PATIENCE:
        axes = axes[:1]
    if len(problem.readings.values) > PLENTY:
        return replace(posterior, intervals=intervals)
    moves = np.sqrt(len(axes)) * axes
    moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / 2, 1)  # the Gaussian ends there
    nodes: list[Values] = [target.named(mode.u + move) for move in (*moves, *-moves)]
    field = Mixture.of(np.ones(len(nodes)), (problem.condition(values).moments for values in nodes))
    about = posterior.diagnostics | {"method": "laplace", "draws": len(nodes)}
    return replace(posterior, nodes=nodes, field=field, intervals=intervals, diagnostics=about)


def integrate(posterior: Posterior, inference: str, seed: int) -> Posterior:
    """Average over the parameters, by importance sampling or, if asked or needed, by MCMC."""
    if inference == "plugin" or not posterior.problem.free:
        return posterior
    target, rng = target_for(posterior.problem), np.random.default_rng(seed)
    plenty = len(posterior.errors) > PLENTY and type(target) is Target
    if inference == "auto" and (posterior.mode.pilot or plenty):
        return _around_mode(posterior, target)
    chart = Chart(target, posterior.mode)
    if not target.free:
        alike = Draws(np.zeros((16, 0)), np.full(16, 1 / 16), np.arange(16) % 2)
        return _average(posterior, chart, alike, 16, rng, {"method": "quadrature"})

    sampler = ImportanceSampler(chart, rng)
    # A half gets as many nodes as half a second buys.
    nodes = int(np.clip(0.5 / posterior.problem.cost.posterior, 24, 40))
    affordable = int(np.clip(2 * PATIENCE / target.seconds, 384, 6000))
    if inference == "auto":
        effort = 1.0
        while True:
            draws = sampler.sample(150 * effort, min(affordable, int(1000 * effort)))
            about = {"method": "importance", "draws": len(draws.points), "ess": draws.effective}
            result = _average(posterior, chart, draws, int(nodes * effort), rng, about)
            error, typical = (result.diagnostics[name] for name in ("error", "typical_error"))
            reliable = typical <= UNRELIABLE and draws.effective >= 50
            again = 3 * len(result.nodes) * posterior.problem.cost.posterior
            costly = again + 2 * len(draws.points) * target.seconds > PATIENCE
            if effort == 9 or (reliable and (error <= TOLERANCE or costly)):
                break
            # The error falls as the root of the effort, so a near miss needs only a little more.
            growth = min(3, 1.5 * (error / TOLERANCE) ** 2) if reliable else 3
            effort = min(effort * growth, 9)
        if reliable or mcmc.EVALUATIONS * target.seconds > 20 * PATIENCE:
            return _checked(result, target, reliable, "--inference mcmc is slower and surer")

    sampler.sample(300, affordable)
    draws, r_hat, effective = mcmc.run_chains(chart, sampler.proposal, rng)
    about = {"method": "mcmc", "draws": len(draws.points), "ess": effective, "r_hat": r_hat}
    result = _average(
        posterior, chart, draws, 8 * nodes, rng, about | {"fall_back": inference == "auto"}
    )
    reliable = (
        r_hat <= 1.01 and effective >= 400 and result.diagnostics["typical_error"] <= UNRELIABLE
    )
    return _checked(result, target, reliable, "fix a parameter that the data leave open")


def _checked(result: Posterior, target: Target, reliable: bool, remedy: str) -> Posterior:
    warnings = list(result.warnings)
    about = result.diagnostics
    if not reliable:
        r_hat = f", R-hat {about['r_hat']:.3f}" if "r_hat" in about else ""
        warnings.append(
            f"averaging over its parameters did not converge (error {about['typical_error']:.3f}, "
            f"{about['ess']:.0f} effective draws{r_hat}); {remedy}"
        )
    if target.failures > 0.01 * about["draws"]:
        warnings.append(
            f"{target.failures:,} parameter draws broke down numerically and were left out"
        )
    return replace(result, warnings=tuple(warnings))


def _average(
    posterior: Posterior,
    chart: Chart,
    draws: Draws,
    size: int,
    rng: np.random.Generator,
    about: dict[str, Any],
) -> Posterior:
    """The field's posterior from each half of the draws, their gap, and the two pooled."""
    problem = posterior.problem
    # Readings without noise are certain under every draw. Their predictions show the error.
    certain = not problem.noise(posterior.point).any()
    nodes: list[Values] = []
    halves, shares = [], []
    for half in (0, 1):
        own: list[Values] = []
        weights = []
        points, mass = draws.points[draws.half == half], draws.weights[draws.half == half] + 1e-300
        for index, weight in zip(*thin(points, mass, size, rng), strict=True):
            sets = chart.target.complete(chart.u(points[index]), rng)
            own += sets
            weights += [weight] * len(sets)
        moments = (
            _predictions(each) if certain else each.moments for each in map(problem.condition, own)
        )
        halves.append(Mixture.of(np.array(weights), moments))
        shares.append(mass.sum() * halves[-1].weights)
        nodes += own

    first, second = halves
    pooled = Mixture(np.concatenate(shares), first.means + second.means, first.sds + second.sds)
    errors = gaps(first, second) / 2
    # Halves can agree by luck. So claim no less than half the error of independent draws.
    least = pooled.sensitivity() / np.sqrt(about.get("ess", np.inf)) / 2
    if certain:
        known = posterior.field
        pooled = Mixture(pooled.weights, known.means * len(nodes), known.sds * len(nodes))
    intervals = dict(posterior.intervals)
    for parameter, column in zip(
        chart.target.free, np.nan_to_num(chart.u(draws.points)).T, strict=True
    ):
        ends = np.quantile(column, [0.05, 0.95], weights=draws.weights, method="inverted_cdf")
        intervals[parameter.name] = tuple(parameter.prior.value(ends).tolist())
    diagnostics = (
        posterior.diagnostics
        | about
        | {
            "error": float(np.quantile(np.maximum(errors, least), 0.999)),
            "typical_error": float(errors.mean()),
        }
    )
    return replace(
        posterior, nodes=nodes, field=pooled, intervals=intervals, diagnostics=diagnostics
    )


def _predictions(conditional: Conditional) -> tuple[Array, Array]:
    errors, variances = np.nan_to_num(conditional.leave_one_out())
    return conditional.values - errors, variances
