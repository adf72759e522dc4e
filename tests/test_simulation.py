"""New data from a fitted model, against the law that they should have."""

from dataclasses import replace

import numpy as np
import pandas as pd
from fields import SPATIAL, TRUTH, covariance, field, krige, without
from fitting import as_frame, fitted, mixture_cdf, targets
from scipy.stats import norm

from fieldfdr.predictive.simulation import simulate


def test_a_plain_model_gives_the_joint_law_of_readings_and_true_values():
    frame = field(4, 3, absent=0.2)
    observations, ensemble = fitted(frame, "separable", fix=TRUTH)
    layout, design = targets(observations, pd.concat([frame[:3], frame[:3].assign(x=40.0)]))
    rng, draws = np.random.default_rng(0), []
    for _ in range(2000):
        readings, truth = simulate(ensemble.best, layout, design, rng)
        draws.append(np.append(readings.values, truth))
    cells = pd.concat([as_frame(readings.layout), as_frame(layout)])
    noise = np.where(np.arange(len(cells)) < len(frame), TRUTH["noise_var"], 0)
    np.testing.assert_allclose(np.mean(draws, axis=0), TRUTH["mean"], atol=0.1)
    np.testing.assert_allclose(
        np.cov(draws, rowvar=False), covariance(cells) + np.diag(noise), atol=0.14
    )


def test_a_warped_model_gives_a_gaussian_field_and_noise_on_its_scale():
    frame = field(30, 1).assign(v=lambda each: np.exp(each["v"] - 10))
    best, rng = fitted(frame, "spatial+warp", inference="plugin")[1].best, np.random.default_rng(0)
    layout, design, point = best.readings.layout, best.readings.design, best.posterior.point
    runs = [simulate(best, layout, design, rng) for _ in range(600)]
    read, truth = best.warp.forward(np.array([(each.values, at) for each, at in runs])).swapaxes(
        0, 1
    )
    scores = (truth - point["mean"]) / np.sqrt(point["signal_var"])
    levels = np.array([0.05, 0.5, 0.95])
    np.testing.assert_allclose(np.quantile(scores, levels), norm.ppf(levels), atol=0.12)
    np.testing.assert_allclose(np.var(read - truth), point["noise_var"], rtol=0.05)


def test_a_scale_regression_moves_each_cell_to_the_same_quantile_of_its_distribution():
    """With exact readings and one seed, the plain model shows the Gaussian field f beneath."""
    frame, fix = field(50, 1), without(SPATIAL, "mean", "noise_var") | {"nugget_var": 0.0}
    frame["v"] = np.exp(frame["truth"] - 10)
    observations, ensemble = fitted(frame[:40], "spatial+local", se=0, fix=fix)
    local, observed = ensemble.best, observations.readings.layout
    plain = replace(local, model=replace(local.model, scale=None))
    layout, design = targets(observations, frame)
    (gaussian, f), (readings, moved) = (
        simulate(each, layout, design, np.random.default_rng(3)) for each in (plain, local)
    )
    source, known = observed.find(layout), as_frame(observed)
    np.testing.assert_allclose(readings.values[source[source >= 0]], moved[source >= 0])
    assert np.abs(moved - f).max() > 0.1

    def from_the_others(values):
        found = []
        for cell, itself in enumerate(source):
            others = np.arange(len(known)) != itself
            cross, ones = covariance(known[others], as_frame(layout)[cell:][:1]), np.ones((40, 1))
            signal = covariance(known[others])
            found.append(krige(signal, 0, values[others], ones[others], cross, 1.0, ones[:1]))
        return np.hstack(found)

    mean, sd = from_the_others(gaussian.values)
    # Between the readings, the distribution is centred on what the moved readings predict.
    centre = np.where(source >= 0, mean, from_the_others(readings.values)[0])
    law = local.scale.components(sd**2, 0.0, local.features(centre, layout)).around(centre)
    np.testing.assert_allclose(mixture_cdf(law, moved), norm.cdf(f, mean, sd), atol=1e-3)
