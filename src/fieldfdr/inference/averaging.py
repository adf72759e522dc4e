"""The one way to average a fitted model over its parameters: sample them, and solve at a few nodes.

The sample is by importance sampling, or by MCMC where that is asked for as the reference. It is of
the Gaussian approximation where the plan allows no draws, or the parameters hardly matter.

Let s be the sd of a borderline probability over the parameters. A sample as good as n independent
draws leaves it an error of s / √n, and k nodes one of about s / k. So s is measured first, and n
and k are as large as it calls for, within the plan.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import helmert
from scipy.special import ndtri

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.data import subsets
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.parameters import importance, mcmc
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.importance import Draws
from fieldfdr.inference.parameters.log_posterior import LogPosterior
from fieldfdr.inference.parameters.nodes import representatives
from fieldfdr.inference.parameters.reparameterisation import Reparameterisation
from fieldfdr.inference.posterior import Posterior
from fieldfdr.likelihood.readings import Readings
from fieldfdr.plan import THOROUGH

MCMC_NODES, MCMC_PROPOSAL_DRAWS = 64, 2048
"""The nodes of the reference, and the importance draws that fit its proposal."""

TOLERANCE, QUANTILE = {False: 0.015, True: 0.003}, {False: 0.5, True: 0.99}
"""The error that is aimed at, and the quantile over the cells at which s is taken: for an automatic
candidate, and for a named model. Few cells are borderline at any one threshold."""

EFFECTIVE_DRAWS = {False: (0, 150), True: (200, 4000)}
"""The least and the most n. A named model's least is for the intervals of its parameters. As s is
rarely over 0.2, the most leave errors of 0.016 and 0.003."""

AS_GOOD_AS = 32
"""The Gaussian approximation counts as so many draws. It was within 0.02 of MCMC at that limit."""

FEWEST_NODES = 4
"""Fewer would vary the noise alone, and a map far from the readings depends on the rest."""

NEW_CELLS, INWARD = 100, 0.1
"""So many cells are moved this share of the way to the map's centre, to stand for new sites."""

GAUSSIAN_DRAWS = 1024
"""Draws from the Gaussian approximation cost nothing, so there are plenty."""

UNRELIABLE = 0.02
"""The mean error in a borderline probability past which the user is warned."""

R_HAT, EFFECTIVE = 1.01, 400
"""Chains have converged within these bounds of Vehtari and others (2021)."""

BROKEN = 0.01
"""The share of draws that may break down numerically before the user is warned."""


def averaged(posterior: Posterior, inference: str, seed: int) -> Posterior:
    """Only MCMC uses the seed."""
    problem, plan = posterior.problem, posterior.plan
    count = MCMC_NODES if inference == "mcmc" else plan.nodes
    if inference == "plugin" or not problem.free or count == 1:
        return posterior
    log_posterior = log_posterior_for(problem)
    if not log_posterior.free:  # Only the variances of the times are left.
        points = [np.zeros((2**power, 0)) for power in range(1, count.bit_length())]
        return _over_nodes(posterior, log_posterior, points, {"method": "laplace"})
    measured = inference == "mcmc" or plan.draws > 0
    coordinates = Reparameterisation(log_posterior, posterior.estimate.mode, measured)
    log_posterior.start_from((posterior.values, posterior.noise))
    if inference == "mcmc":
        return _over_sample(posterior, coordinates, count, *_chains(coordinates, seed))
    effective = 0.0
    if measured:
        wanted = _sensitivity(posterior, coordinates) / TOLERANCE[problem.thorough]
        count = min(count, 2 ** math.ceil(math.log2(max(wanted, FEWEST_NODES))))
        effective = float(np.clip(wanted**2, *EFFECTIVE_DRAWS[problem.thorough]))
    over_sample = partial(_over_sample, posterior, coordinates, count)
    result = over_sample(*_sample(coordinates, effective, plan.draws))
    about = result.estimate.diagnostics
    if problem.thorough or about.get("sampling_error", 0) <= UNRELIABLE:
        return result
    # The sample has turned out too small, so it is taken again with a named model's allowance.
    effective = about["ess"] * (2 * about["sampling_error"] / UNRELIABLE) ** 2
    return over_sample(*_sample(coordinates, effective, THOROUGH * plan.draws))


def _sensitivity(posterior: Posterior, coordinates: Reparameterisation) -> float:
    """This is s, for cells that are read, predicted from the others, or at new sites. It is taken
    at the corners of a simplex: the fewest points that have the posterior's covariance."""
    corners = len(coordinates.mode.u) + 1
    points = coordinates.u(math.sqrt(corners) * helmert(corners).T)
    nodes = list(map(coordinates.log_posterior.complete, points, range(corners)))
    new = _new_sites(posterior.problem.readings)
    found = posterior.at_each(
        nodes, lambda each: [each.moments, _predictions(each), *(each.kriged(*at) for at in new)]
    )
    fields = map(Mixture.of, zip(*found, strict=True))
    share = QUANTILE[posterior.problem.thorough]
    return max(float(np.quantile(each.sensitivity(), share)) for each in fields)


def _new_sites(readings: Readings) -> list[tuple[Layout, Array]]:
    """Some cells between the sites of a network, with their design matrix. There a reading that is
    left out is predicted mostly from its own site, which says little of a map."""
    layout = readings.layout
    if not (layout.has_space and layout.has_time) or layout.sites.graph is not None:
        return []
    cells = subsets.scattered(layout, NEW_CELLS)
    some, centre = layout.take(cells), layout.sites.points.mean(axis=0)
    points = some.sites.points + INWARD * (centre - some.sites.points)
    sites = replace(some.sites, points=points, ids=some.sites.ids + len(layout.sites))
    return [(replace(some, sites=sites), readings.design[cells])]


def _chains(coordinates: Reparameterisation, seed: int) -> tuple[Draws, dict[str, Any]]:
    size = len(coordinates.mode.u)
    proposal = importance.sample(coordinates.log_density, size, np.inf, MCMC_PROPOSAL_DRAWS)[1]
    draws, r_hat, ess = mcmc.run_chains(coordinates, proposal, np.random.default_rng(seed))
    about = {"draws": len(draws.points), "ess": ess, "r_hat": r_hat, "fall_back": False}
    return draws, {"method": "mcmc", **about}


def _sample(
    coordinates: Reparameterisation, effective: float, most: int
) -> tuple[Draws, dict[str, Any]]:
    size = len(coordinates.mode.u)
    if effective > AS_GOOD_AS:
        draws = importance.sample(coordinates.log_density, size, effective, most)[0]
        return draws, {"method": "importance", "draws": len(draws.points), "ess": draws.effective}
    points = ndtri(importance.halton(GAUSSIAN_DRAWS, size, np.random.default_rng(0)))
    return Draws(points, np.full(len(points), 1 / len(points))), {"method": "laplace"}


def _over_sample(
    posterior: Posterior,
    coordinates: Reparameterisation,
    count: int,
    draws: Draws,
    about: dict[str, Any],
) -> Posterior:
    """With the sample's intervals for the parameters, and so many nodes that stand for it."""
    log_posterior, intervals = coordinates.log_posterior, dict(posterior.estimate.intervals)
    for parameter, u in zip(
        log_posterior.free, log_posterior.turn @ coordinates.u(draws.points).T, strict=True
    ):
        ends = np.quantile(u, INTERVAL, weights=draws.weights, method="inverted_cdf")
        intervals[parameter.name] = tuple(parameter.prior.value(ends).tolist())
    posterior = replace(posterior, estimate=replace(posterior.estimate, intervals=intervals))
    points = list(map(coordinates.u, representatives(draws, count)))
    return _over_nodes(posterior, log_posterior, points, about)


def _over_nodes(
    posterior: Posterior, log_posterior: LogPosterior, points: list[Array], about: dict[str, Any]
) -> Posterior:
    """`points` are ever larger sets of nodes, as u. `about` describes their sample."""
    estimate = posterior.estimate
    designs = [tuple(map(log_posterior.complete, each, range(len(each)))) for each in points]
    estimate = replace(estimate, designs=(estimate.designs[0], *designs))
    result = posterior.over(estimate)
    about = {**estimate.diagnostics, "draws": len(designs[-1])} | about
    if "ess" in about or not log_posterior.free:
        about |= _errors(result, about.get("ess", np.inf))
    warnings = (*estimate.warnings, *_warnings(about, log_posterior.failures))
    return replace(result, estimate=replace(estimate, diagnostics=about, warnings=warnings))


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
