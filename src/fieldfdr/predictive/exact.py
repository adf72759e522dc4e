"""`+exact`: the same fit, with what it calls noise taken as real variation.

Without `se` or replicates, a noise of variance σ² and a nugget of variance σ² give the readings the
same covariance, so no data can tell them apart. Nothing is therefore solved again. The
leave-one-out errors stay as they are, a reading becomes certain, and any other cell's variance
grows by σ². The pseudo-reading of a limit keeps its value, and its variance falls by σ².
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.problem import Problem
from fieldfdr.likelihood.censored import Censored
from fieldfdr.predictive.predictive import ROUNDING, Predictive

Item = TypeVar("Item")


def _renamed(values: Mapping[str, Item]) -> dict[str, Item]:
    return {"nugget_var" if name == "noise_var" else name: at for name, at in values.items()}


def _without_noise(problem: Problem) -> Problem:
    readings = problem.readings
    readings = replace(readings, known_var=np.zeros(len(readings.values)))
    if isinstance(readings, Censored):
        readings = replace(readings, limit_var=0 * readings.limit_var)
    guess = problem.guess and _renamed(problem.guess)
    return replace(problem, readings=readings, fixed=_renamed(problem.fixed), guess=guess)


def _exact_posterior(noisy: Posterior) -> Posterior:
    problem, estimate, total = _without_noise(noisy.problem), noisy.estimate, noisy.error_sds**2
    readings, values, noise = problem.readings, noisy.values, np.zeros(len(noisy.values))
    moments = values, noise
    if isinstance(readings, Censored):
        left = np.maximum(noisy.noise - noisy.point["noise_var"], ROUNDING * noisy.noise)
        noise = np.where(readings.limited, left, 0)
        values = np.where(readings.limited, values, readings.values)
        pull = np.nan_to_num(noise / total)
        moments = values - pull * np.nan_to_num(noisy.errors), noise * (1 - pull)
    designs = tuple(tuple(map(_renamed, design)) for design in estimate.designs)
    estimate = replace(
        estimate, designs=designs, intervals=_renamed(estimate.intervals), warnings=()
    )
    field = Mixture.of([moments]).repeated(len(estimate.nodes()))
    left_out = noisy.errors, noisy.error_sds, noisy.extra
    return Posterior(problem, _renamed(noisy.point), estimate, values, noise, *left_out, field)


def as_exact(noisy: Predictive) -> Predictive:
    """It has no tails yet, since a scale regression treats noise and nugget differently."""
    posterior, model = _exact_posterior(noisy.posterior), noisy.model
    model = replace(model, variant=replace(model.variant, exact=True, tails=None), scale=None)
    return Predictive(model, _without_noise(noisy.problem), posterior, noisy)
