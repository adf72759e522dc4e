"""The one way to average a fitted model over its parameters: sample them, and solve at a few nodes.

The sample is by importance sampling, or by MCMC where that is asked for as the reference. Where the
plan allows no draws, it is of the Gaussian approximation at the mode.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.parameters import importance, mcmc
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.importance import Draws
from fieldfdr.inference.parameters.nodes import representatives
from fieldfdr.inference.parameters.reparameterisation import Reparameterisation
from fieldfdr.inference.posterior import Posterior
from fieldfdr.plan import THOROUGH, Plan

MCMC_NODES, MCMC_PROPOSAL_DRAWS = 64, 2048
"""The nodes of the reference, and the importance draws that fit its proposal."""

EFFECTIVE_DRAWS = {False: 150, True: 4000}
"""Sampling ends when the draws are as good as so many independent ones: for an automatic candidate,
and for a named model. A probability's sd over the parameters is rarely over 0.2, so its error is
then at most 0.016 and 0.003."""

GAUSSIAN_DRAWS = 1024
"""Draws from the Gaussian approximation cost nothing, so there are plenty."""

UNRELIABLE = 0.02
"""The mean error in a borderline probability past which the user is warned."""

R_HAT, EFFECTIVE = 1.01, 400
"""Chains have converged within these bounds of Vehtari and others (2021)."""

BROKEN = 0.01
"""The share of draws that may break down numerically before the user is warned."""


def averaged(posterior: Posterior, inference: str, seed: int) -> Posterior:
    """Only MCMC uses the seed. An automatic candidate whose sample is too small for how much its
    parameters matter is sampled again, as thoroughly as a named model."""
    plan, thorough = posterior.plan, posterior.problem.thorough
    result = _averaged(posterior, plan, EFFECTIVE_DRAWS[thorough], inference, seed)
    about = result.estimate.diagnostics
    if about["method"] != "importance" or thorough or about["sampling_error"] <= UNRELIABLE:
        return result
    plan = replace(plan, draws=THOROUGH * plan.draws)
    return _averaged(posterior, plan, EFFECTIVE_DRAWS[True], inference, seed)


def _averaged(
    posterior: Posterior, plan: Plan, effective: float, inference: str, seed: int
) -> Posterior:
    problem, estimate = posterior.problem, posterior.estimate
    count = MCMC_NODES if inference == "mcmc" else plan.nodes
    if inference == "plugin" or not problem.free or count == 1:
        return posterior
    log_posterior = log_posterior_for(problem)
    intervals: dict[str, tuple[float, float]] = {}
    about: dict[str, Any] = {"method": "laplace"}
    points: list[Array] = [np.zeros((2**power, 0)) for power in range(1, count.bit_length())]
    if log_posterior.free:  # Otherwise only the variances of the times are left.
        measured = inference == "mcmc" or plan.draws > 0
        coordinates = Reparameterisation(log_posterior, estimate.mode, measured)
        log_posterior.start_from((posterior.values, posterior.noise))
        draws, about = _sample(coordinates, plan, effective, inference, seed)
        points = list(map(coordinates.u, representatives(draws, count)))
        for parameter, u in zip(
            log_posterior.free, log_posterior.turn @ coordinates.u(draws.points).T, strict=True
        ):
            ends = np.quantile(u, INTERVAL, weights=draws.weights, method="inverted_cdf")
            intervals[parameter.name] = tuple(parameter.prior.value(ends).tolist())
    designs = [tuple(map(log_posterior.complete, each, range(len(each)))) for each in points]
    intervals = {**estimate.intervals, **intervals}
    estimate = replace(estimate, designs=(estimate.designs[0], *designs), intervals=intervals)
    result = posterior.over(estimate)
    about = {**estimate.diagnostics, "draws": count} | about
    if "ess" in about or not log_posterior.free:
        about |= _errors(result, about.get("ess", np.inf))
    warnings = (*estimate.warnings, *_warnings(about, log_posterior.failures))
    return replace(result, estimate=replace(estimate, diagnostics=about, warnings=warnings))


def _sample(
    coordinates: Reparameterisation, plan: Plan, effective: float, inference: str, seed: int
) -> tuple[Draws, dict[str, Any]]:
    size = len(coordinates.mode.u)
    if inference == "mcmc":
        proposal = importance.sample(coordinates.log_density, size, np.inf, MCMC_PROPOSAL_DRAWS)[1]
        draws, r_hat, ess = mcmc.run_chains(coordinates, proposal, np.random.default_rng(seed))
        about = {"draws": len(draws.points), "ess": ess, "r_hat": r_hat, "fall_back": False}
        return draws, {"method": "mcmc", **about}
    if plan.draws:
        draws = importance.sample(coordinates.log_density, size, effective, plan.draws)[0]
        return draws, {"method": "importance", "draws": len(draws.points), "ess": draws.effective}
    points = ndtri(importance.halton(GAUSSIAN_DRAWS, size, np.random.default_rng(0)))
    return Draws(points, np.full(len(points), 1 / len(points))), {"method": "laplace"}


def _errors(posterior: Posterior, ess: float) -> dict[str, float]:
    """The error of a borderline probability is about its sd over the parameters, times
    sqrt(1 / ess + 1 / nodes²): that of the sample, and that of strata in place of a curve."""
    field, nodes = posterior.field, posterior.estimate.nodes()
    if posterior.certain:  # Exact readings have no error, so their predictions are judged.
        field = Mixture.of(posterior.at_each(nodes, _predictions))
    sensitivity = field.sensitivity()
    errors = sensitivity * np.sqrt(1 / ess + 1 / len(nodes) ** 2)
    found = {"error": np.quantile(errors, 0.999), "typical_error": errors.mean()}
    found["sampling_error"] = sensitivity.mean() / np.sqrt(ess)
    return {name: float(value) for name, value in found.items()}


def _predictions(conditional: Conditional) -> tuple[Array, Array]:
    errors, variances = np.nan_to_num(conditional.leave_one_out())
    return conditional.values - errors, variances


def _warnings(about: dict[str, Any], failures: int) -> list[str]:
    warnings, chains = [], "r_hat" in about
    unmixed = chains and (about["r_hat"] > R_HAT or about["ess"] < EFFECTIVE)
    # More nodes would not mend a poor sample, nor MCMC too few nodes, so only the sample is judged.
    if unmixed or about.get("sampling_error", 0) > UNRELIABLE:
        r_hat = f", R-hat {about['r_hat']:.3f}" if chains else ""
        remedy = "try a simpler model" if chains else "--inference mcmc is slower and surer"
        warnings.append(
            f"averaging over its parameters did not converge (error {about['sampling_error']:.3f}, "
            f"{about['ess']:.0f} effective draws{r_hat}); {remedy}"
        )
    if failures > BROKEN * about["draws"]:
        warnings.append(f"{failures:,} parameter draws broke down numerically and were left out")
    return warnings
