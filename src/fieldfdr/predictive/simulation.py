"""New data from a fitted model: true values anywhere, and readings of them."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.likelihood.readings import Readings
from fieldfdr.predictive.between import refine
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.solvers.sampling import prior_sampler


def simulate(
    predictive: Predictive, targets: Layout, design: Array, rng: np.random.Generator
) -> tuple[Readings, Array]:
    """Readings in the same cells as the real ones, and the true values at the targets.

    A scale regression describes each cell given the others, and is no joint distribution. So a
    Gaussian field f is drawn, and each cell is moved to F⁻¹(Φ((f - m) / √v)). Here m and v are the
    mean and the variance of its Gaussian prediction, and F is the regression's distribution.
    At a new place, F is that given the readings as they were moved.
    """
    problem, point = predictive.posterior.problem, predictive.posterior.point
    observed, terms = problem.readings.layout, [point[term] for term in problem.readings.terms]
    union = observed.union(targets)
    field = prior_sampler(union, problem.model.covariance(point, observed))(1, rng)[:, 0]
    field += rng.normal(0, np.sqrt(problem.nugget(point)), len(field))
    beneath = field[union.find(observed)] + problem.readings.design @ terms
    truth, source = (
        field[union.find(targets)] + problem.readings.design_at(targets, design) @ terms,
        observed.find(targets),
    )
    seen, new, moved, faults = source >= 0, np.flatnonzero(source < 0), beneath, 0 * beneath
    if predictive.scale is not None:
        noise = predictive.posterior.noise
        given = problem.condition_on(point, rng.normal(beneath, np.sqrt(noise)), noise)
        errors, left_out = np.nan_to_num(given.leave_one_out()[0]), predictive.left_out
        mean, variance = given.values - errors, np.nan_to_num(left_out.variance, nan=1.0)
        parts = predictive.scale.components(variance, noise, predictive.features(mean, observed))
        moved = parts.around(mean).at(((beneath - mean) / np.sqrt(variance)).clip(-6, 6))
        which = rng.choice(len(parts.weights), len(mean), p=parts.weights[:, 0])
        faults = rng.normal(0, np.sqrt((parts.noise - noise).clip(0)[which, np.arange(len(mean))]))
        truth[seen] += (moved - beneath)[source[seen]]
    back = predictive.warp.back if predictive.warp else np.asarray
    truth, gaussian = back(truth), truth
    if predictive.scale is not None and new.size:
        places = targets.take(new)
        mean, variance = given.kriged(places, design[new])
        after = problem.condition_on(point, given.values + moved - beneath, noise)
        local_at = refine(predictive, Mixture.of([after.kriged(places, design[new])]), places)
        truth[new] = local_at.at(((gaussian[new] - mean) / np.sqrt(variance)).clip(-6, 6))
    return new_readings(predictive, back(moved + faults), rng), truth


def new_readings(
    predictive: Predictive, truth: Array, rng: np.random.Generator, cells: Array | None = None
) -> Readings:
    """New readings of these true values, in some cells or in all, with the model's noise."""
    readings, noise = (
        predictive.readings,
        predictive.problem.noise({"noise_var": predictive.noise_var or 0.0}),
    )
    if cells is not None:
        readings, noise = readings.take(cells), noise[cells]
    if predictive.warp is None or readings.known_var is not None or predictive.variant.additive:
        return readings.simulate(truth, noise, rng)
    if not readings.gaussian:  # Its limits are on the data's scale.
        noisy = rng.normal(predictive.warp.forward(truth), np.sqrt(noise))
        return readings.simulate(predictive.warp.back(noisy), 0 * noise, rng)
    warped = readings.simulate(predictive.warp.forward(truth), noise, rng)
    values = predictive.warp.back(warped.values)
    return replace(
        warped, values=values, scatter=warped.scatter / predictive.warp.slope(values) ** 2
    )
