"""A fitted model is plain numbers, which can be conditioned on its readings or on others."""

import pickle

import numpy as np
import pytest
from fields import field, krige
from fitting import as_frame, fitted, targets
from scipy.spatial.distance import cdist

from fieldfdr.api.preparation import prepare
from fieldfdr.predictive.between import predictive_at
from fieldfdr.predictive.conditioning import condition


def readings_of(kind, frame):
    """The frame's readings as this kind, and the keywords that say so."""
    rng, level = np.random.default_rng(0), frame["v"] - 10
    skewed, counts = np.exp(level / 1.5), rng.poisson(12 * np.exp(level / 2))
    columns, options = {
        "measured": (skewed, {}),
        "known noise": (skewed, {"se": 0.1}),
        "exact": (skewed, {"se": 0}),
        "censored": (np.where(skewed < 0.7, "<0.7", skewed.round(3).astype(str)), {}),
        "counts": (counts, {"exposure": "n"}),
        "suppressed": (np.where(counts < 9, "<9", counts.astype(str)), {"exposure": "n"}),
        "shares": (counts.clip(0, 60), {"trials": 60}),
    }[kind]
    return frame.assign(v=columns, n=12), options


@pytest.mark.parametrize(
    ("kind", "model", "inference"),
    [
        ("measured", "spatial", "plugin"),
        ("measured", "spatial+warp", "plugin"),
        ("measured", "spatial+warp+additive", "plugin"),
        ("measured", "spatial+warp+local", "auto"),
        ("measured", "spatial+outliers", "auto"),
        ("measured", "separable+local", "plugin"),
        ("measured", "per-time", "plugin"),
        ("known noise", "spatial+warp+local", "auto"),
        ("exact", "spatial+warp+local", "plugin"),
        ("censored", "spatial", "plugin"),
        ("censored", "spatial+warp+local", "plugin"),
        ("counts", "spatial", "auto"),
        ("counts", "spatial+hotspots", "plugin"),
        ("measured", "spatial+stretch", "plugin"),
        ("measured", "spatial+warp+local+exact", "plugin"),
        ("censored", "spatial+exact", "plugin"),
        ("suppressed", "spatial+local", "plugin"),
        ("shares", "spatial+local", "plugin"),
    ],
)
def test_a_model_conditioned_on_its_readings_gives_the_answer_of_its_fit(kind, model, inference):
    cells = field(45, 1) if model.startswith("spatial") else field(9, 5)
    frame, options = readings_of(kind, cells)
    observations, ensemble = fitted(frame[:-5], model, inference=inference, **options)
    stored = pickle.loads(pickle.dumps(ensemble.best.model))
    [again] = condition([stored], observations.readings, ensemble.settings)
    layout, design = targets(observations, frame[-5:])
    for ask in (
        lambda each: each.at_readings,
        lambda each: predictive_at([each], layout, design)[0],
    ):
        for share in (0.05, 0.5, 0.95):
            first, second = (ask(each).quantile(share) for each in (ensemble.best, again))
            np.testing.assert_allclose(second, first, atol=1e-6)
    np.testing.assert_allclose(again.scores, ensemble.best.scores, atol=1e-6)


def test_models_that_share_a_solve_keep_their_answers():
    frame, _ = readings_of("measured", field(40, 1))
    names = ["spatial", "spatial+local", "spatial+warp+local", "spatial+warp+outliers"]
    observations, ensemble = fitted(frame, names, inference="plugin")
    models = [each.model for each in ensemble.plausible]
    found = condition(models, observations.readings, ensemble.settings)
    assert [each.label for each in found] == names
    for first, again in zip(ensemble.plausible, found, strict=True):
        np.testing.assert_allclose(again.at_readings.quantile(0.9), first.at_readings.quantile(0.9))


def test_on_other_readings_it_is_kriging_with_the_same_parameters_and_a_new_mean():
    ensemble = fitted(field(40, 1), "spatial", inference="plugin")[1]
    other = prepare(field(25, 1, seed=1).eval("v = v + 3"), "v")[0].readings
    [found] = condition([ensemble.best.model], other, ensemble.settings)
    point, places = ensemble.best.posterior.point, as_frame(other.layout)
    signal = point["signal_var"] * np.exp(-cdist(places, places) / point["range"])
    expected = krige(signal, point["noise_var"], other.values, np.ones((25, 1)))
    np.testing.assert_allclose(found.at_readings.moments(), expected)
