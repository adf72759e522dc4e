"""Average a fitted model over its parameters, and watch the error of doing so."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mixture import Mixture, gaps
from fieldfdr.inference.parameters import mcmc
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.design import design
from fieldfdr.inference.parameters.importance import Draws, ImportanceSampler
from fieldfdr.inference.parameters.log_posterior import LogPosterior
from fieldfdr.inference.parameters.mode import Mode
from fieldfdr.inference.parameters.reparameterisation import Reparameterisation
from fieldfdr.inference.parameters.staged import measured
from fieldfdr.inference.parameters.thinning import thin
from fieldfdr.inference.posterior import Posterior

TOLERANCE = 0.007
"""Sampling stops when all but one null probability in a thousand are this accurate."""
UNRELIABLE = 0.015
"""The mean error past which the quick route gives way to MCMC, or the user is warned."""
PATIENCE = 6.0
"""The estimated seconds that one round of refining a model's integration may take."""
BRIEF = 3e-4
"""The estimated seconds for one likelihood past which one of several models is not sampled."""
FEW, VAGUE = 4, 0.35
"""In space and time, with more parameters and a larger sd of the log of the noise, the posterior
bends too much for a design. Sampling is then worth ten times as much."""
SETTLED = 0.1
"""The sd of the log of the noise under which one of several costly models is left at its mode."""
PLENTY = 50_000
"""With more cells than this, the parameters are left at their mode."""


def _around_mode(posterior: Posterior, log_posterior: LogPosterior, patience: float) -> Posterior:
    """Where even the likelihood is costly: a few points that match a Gaussian at the mode."""
    problem, mode = posterior.problem, posterior.mode
    intervals = _intervals(posterior, log_posterior, mode.u, np.sqrt(mode.spread.diagonal()))
    posterior = replace(posterior, intervals=intervals)
    if len(problem.readings.values) > PLENTY:
        return posterior
    if problem.rough and (_certain(posterior) or mode.spread[0, 0] < SETTLED**2):
        return posterior
    # The first axis moves the noise, which matters most, and the others as they follow it.
    axes = np.linalg.cholesky(mode.spread).T
    if len(axes) * problem.cost.posterior > (patience / 4 if problem.rough else patience):
        axes = axes[:1]
    moves = np.sqrt(len(axes)) * axes
    moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / 2, 1)  # the Gaussian ends there
    nodes = [log_posterior.named(mode.u + move) for move in (*moves, *-moves)]
    return _over(posterior, nodes)


def _suits_design(log_posterior: LogPosterior, mode: Mode) -> bool:
    timed = log_posterior.problem.readings.layout.has_time
    tangled = timed and len(mode.u) > FEW and mode.spread[0, 0] > VAGUE**2
    return log_posterior.seconds > (10 * BRIEF if tangled else BRIEF)


def _over_design(posterior: Posterior, log_posterior: LogPosterior, seed: int) -> Posterior:
    points = design(log_posterior, posterior.mode)
    # Where a point has two mirrored completions, neighbours take one each.
    sets = [
        log_posterior.complete(u, np.random.default_rng([seed, index // 2]))[-(index % 2)]
        for index, u in enumerate(points)
    ]
    intervals = _intervals(posterior, log_posterior, points.mean(axis=0), points.std(axis=0))
    return _over(replace(posterior, intervals=intervals), sets)


def _over(posterior: Posterior, nodes: Sequence[Values]) -> Posterior:
    """The average over these sets of parameters, with equal weights."""
    known, size = posterior.field, len(nodes)
    if _certain(posterior):
        field = Mixture(np.full(size, 1 / size), known.means * size, known.sds * size)
    else:
        field = Mixture.of(np.ones(size), posterior.at_each(nodes, lambda each: each.moments))
    return replace(
        posterior,
        nodes=list(nodes),
        field=field,
        diagnostics=posterior.diagnostics | {"method": "laplace", "draws": size},
    )


def _certain(posterior: Posterior) -> bool:
    """Readings without noise are certain, whatever the parameters."""
    return posterior.problem.readings.gaussian and not posterior.noise.any()


def _intervals(
    posterior: Posterior, log_posterior: LogPosterior, centre: Array, sd: Array
) -> dict[str, tuple[float, float]]:
    """With those of a Gaussian on the unbounded scale."""
    ends = centre + np.outer([-1.645, 1.645], sd)
    return posterior.intervals | {
        each.name: tuple(each.prior.value(own).tolist())
        for each, own in zip(log_posterior.free, ends.T, strict=True)
    }


def integrate(posterior: Posterior, inference: str, seed: int, slack: float = 1.0) -> Posterior:
    """Average over the parameters, by importance sampling or, if asked or needed, by MCMC.

    `slack` multiplies the error that the quick route allows."""
    if inference == "plugin" or not posterior.problem.free:
        return posterior
    log_posterior, rng = log_posterior_for(posterior.problem), np.random.default_rng(seed)
    plenty = len(posterior.errors) > PLENTY and type(log_posterior) is LogPosterior
    around = inference == "auto" and (posterior.mode.pilot or plenty)
    brief = inference == "auto" and slack > 1 and _suits_design(log_posterior, posterior.mode)
    if brief and log_posterior.free and not around:
        return _over_design(posterior, log_posterior, seed)
    posterior = replace(posterior, mode=measured(log_posterior, posterior.mode))
    if around:
        return _around_mode(posterior, log_posterior, PATIENCE / slack**2)
    coordinates = Reparameterisation(log_posterior, posterior.mode)
    if not log_posterior.free:
        alike = Draws(np.zeros((16, 0)), np.full(16, 1 / 16), np.arange(16) % 2)
        return _average(posterior, coordinates, alike, 16, rng, {"method": "quadrature"})

    sampler = ImportanceSampler(coordinates, rng)
    # A half gets as many nodes as half a second buys.
    nodes = int(np.clip(0.5 / posterior.problem.cost.posterior, 24, 40))
    affordable = int(np.clip(2 * PATIENCE / log_posterior.seconds, 384, 6000))
    if inference == "auto":
        effort = 1 / slack
        while True:
            draws = sampler.sample(150 * effort, min(affordable, int(1000 * max(effort, 0.5))))
            about = {"method": "importance", "draws": len(draws.points), "ess": draws.effective}
            result = _average(posterior, coordinates, draws, int(nodes * effort), rng, about)
            error, typical = (result.diagnostics[name] for name in ("error", "typical_error"))
            reliable = typical <= UNRELIABLE * slack and draws.effective >= 50 / slack
            again = 3 * len(result.nodes) * posterior.problem.cost.posterior
            costly = again + 2 * len(draws.points) * log_posterior.seconds > PATIENCE / slack
            if effort == 9 or (reliable and (error <= TOLERANCE * slack or costly)):
                break
            # The error falls as the root of the effort, so a near miss needs only a little more.
            growth = min(3, 1.5 * (error / TOLERANCE / slack) ** 2) if reliable else 3
            effort = min(effort * growth, 9)
        if reliable or mcmc.EVALUATIONS * log_posterior.seconds > 20 * PATIENCE:
            return _checked(result, log_posterior, reliable, "--inference mcmc is slower and surer")

    sampler.sample(300, affordable)
    draws, r_hat, effective = mcmc.run_chains(coordinates, sampler.proposal, rng)
    about = {"method": "mcmc", "draws": len(draws.points), "ess": effective, "r_hat": r_hat}
    result = _average(
        posterior, coordinates, draws, 8 * nodes, rng, about | {"fall_back": inference == "auto"}
    )
    reliable = (
        r_hat <= 1.01 and effective >= 400 and result.diagnostics["typical_error"] <= UNRELIABLE
    )
    return _checked(result, log_posterior, reliable, "fix a parameter that the data leave open")


def _checked(
    result: Posterior, log_posterior: LogPosterior, reliable: bool, remedy: str
) -> Posterior:
    warnings = list(result.warnings)
    about = result.diagnostics
    if not reliable:
        r_hat = f", R-hat {about['r_hat']:.3f}" if "r_hat" in about else ""
        warnings.append(
            f"averaging over its parameters did not converge (error {about['typical_error']:.3f}, "
            f"{about['ess']:.0f} effective draws{r_hat}); {remedy}"
        )
    if log_posterior.failures > 0.01 * about["draws"]:
        warnings.append(
            f"{log_posterior.failures:,} parameter draws broke down numerically and were left out"
        )
    return replace(result, warnings=tuple(warnings))


def _average(
    posterior: Posterior,
    coordinates: Reparameterisation,
    draws: Draws,
    size: int,
    rng: np.random.Generator,
    about: dict[str, Any],
) -> Posterior:
    """The field's posterior from each half of the draws, their gap, and the two pooled."""
    certain = _certain(posterior)  # then their predictions show the error
    nodes: list[Values] = []
    halves, shares = [], []
    for half in (0, 1):
        own: list[Values] = []
        weights = []
        points, mass = draws.points[draws.half == half], draws.weights[draws.half == half] + 1e-300
        for index, weight in zip(*thin(points, mass, size, rng), strict=True):
            sets = coordinates.log_posterior.complete(coordinates.u(points[index]), rng)
            own += sets
            weights += [weight] * len(sets)
        moments = (
            _predictions(each) if certain else each.moments
            for each in map(posterior.condition, own)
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
        coordinates.log_posterior.free, np.nan_to_num(coordinates.u(draws.points)).T, strict=True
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
