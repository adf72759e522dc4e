"""Give a Gaussian fit its `+local`, `+outliers` or `+hotspots` tails."""

from dataclasses import replace

import numpy as np

from fieldfdr.data import subsets
from fieldfdr.inference.posterior import Posterior
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.scale import Noise, ScaleRegression

PATCH, PATCHES = 600, 4
"""The noise that neighbours pass on is a median, which so many patches of so many cells settle."""

STEP = 0.02
"""The share by which the noise is raised, to see how much of a variance it accounts for."""


def with_tails(predictive: Predictive, tails: str) -> Predictive:
    layout, model = predictive.readings.layout, predictive.model
    if tails == "hotspots":
        noise, model = Noise(0.0, fitted=False), replace(model, scale=None, roughness=None)
    elif isinstance(model.scale, ScaleRegression):  # It has the same noise and roughness.
        noise = model.scale.noise
    else:
        noise, regional = _noise(predictive.posterior), predictive.problem.plan.regional
        if layout.has_space:
            model = replace(model, roughness="regional" if regional else "local")
            # A region's scale is the size of its errors, which cannot tell noise from signal.
            noise = noise._replace(fitted=noise.fitted and not regional)
    without_tails = predictive.changed(model)
    fitted = without_tails.fit_tails(tails, noise)
    return without_tails.changed(
        replace(model, variant=replace(model.variant, tails=tails), scale=fitted)
    )


def _noise(posterior: Posterior) -> Noise:
    """By the envelope theorem, the part of a prediction's variance that is due to noise is how fast
    that variance grows with the log of the noise."""
    problem, point = posterior.problem, posterior.point
    if not problem.noise(point).any():
        return Noise(0.0, fitted=False)
    patches = subsets.patches(problem.readings.layout, PATCH, PATCHES)
    cells = np.sort(np.concatenate(patches))
    problem = replace(problem, subset=None)
    pseudo = problem.readings.as_pseudo(posterior.values, posterior.noise)
    part = replace(problem.like(pseudo, point), guess=point).on_blocks(patches)
    covariance = problem.model.covariance(point, problem.readings.layout)
    noise = posterior.noise[cells]
    # What a limit leaves open is uncertainty about the field, and no noise.
    raised = noise * ~problem.readings.limited[cells]
    before, after = (
        part.condition_on(point, part.readings.values, each, covariance).leave_one_out()[1]
        for each in (noise, noise + STEP * raised)
    )
    passed = float(np.nanmedian((after - before) / STEP - raised))
    free = any(each.name == "noise_var" for each in problem.free)
    return Noise(max(passed, 0.0), free and not problem.replicated and problem.readings.gaussian)
