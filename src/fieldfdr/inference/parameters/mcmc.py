"""Metropolis sampling of the parameters, with the field and the mean integrated out."""

from dataclasses import replace

import numpy as np

from fieldfdr.inference.parameters.importance import Draws, StudentT
from fieldfdr.inference.parameters.reparameterisation import Reparameterisation
from fieldfdr.progress import track

CHAINS, WARM_UP, KEPT = 4, 200, 2500
"""The warm-up is short, since the chains start from a proposal that already fits."""

DEGREES_OF_FREEDOM = 3
"""A chain sticks wherever the posterior has a heavier tail than its proposal, so the proposal's
tails are made heavier than those of importance sampling."""


def run_chains(
    coordinates: Reparameterisation, proposal: StudentT, rng: np.random.Generator
) -> tuple[Draws, float, float]:
    """The draws, their largest R-hat and their smallest effective sample size.

    Steps alternate between a fresh draw from the proposal, which mixes at once where that fits,
    and a random walk, which does not depend on it.
    """
    from arviz_stats.base import array_stats

    size, proposal = len(proposal.centre), replace(proposal, degrees=DEGREES_OF_FREEDOM)
    # The scale of the walk is that of Roberts, Gelman and Gilks (1997).
    walk = 2.38 / np.sqrt(size) * proposal.lower.T
    now = proposal.from_uniform(rng.random((CHAINS, size + 1)))
    log_p = coordinates.log_density(now)
    path = np.empty((CHAINS, WARM_UP + KEPT, size))
    label = f"MCMC for {coordinates.log_posterior.problem.model.label}"
    for step in track(range(WARM_UP + KEPT), label, WARM_UP + KEPT):
        if step % 3:
            trial = proposal.from_uniform(rng.random((CHAINS, size + 1)))
            correction = proposal.log_density(now) - proposal.log_density(trial)
        else:
            trial, correction = now + rng.normal(size=now.shape) @ walk, np.zeros(CHAINS)
        trial_log_p = coordinates.log_density(trial)
        accept = trial_log_p + correction > log_p - rng.exponential(size=CHAINS)
        now[accept], log_p[accept] = trial[accept], trial_log_p[accept]
        path[:, step] = now

    path = path[:, WARM_UP:]
    r_hat = array_stats.rhat(path, chain_axis=0, draw_axis=1).max()
    effective = array_stats.ess(path, chain_axis=0, draw_axis=1).min()
    total = CHAINS * KEPT
    draws = Draws(path.reshape(total, size), np.full(total, 1 / total))
    return draws, float(r_hat), float(effective)
