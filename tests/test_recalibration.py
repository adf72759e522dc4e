"""The offset at cells that were read, and the kinds of field that call for it."""

import numpy as np
import pytest
from fields import field
from scipy.special import expit, logit, softmax

import fieldfdr as ff
from fieldfdr.decision.recalibration import LOWEST
from fieldfdr.predictive.between import from_other_readings


def surveyed(seed=0):
    """A prevalence that lies on a plateau at half of the places."""
    frame = field(120, 1, seed)
    share = expit(np.maximum(frame["truth"] - frame["truth"].median(), 0) - 1)
    return frame.assign(n=30, v=np.random.default_rng(seed).binomial(30, share))


def test_the_offset_of_read_cells_is_that_of_their_reweighted_predictions():
    fit = ff.fit(surveyed(), "v", trials="n", model="spatial+local", inference="plugin")
    best, threshold = fit._ensemble.best, np.full(120, logit(0.28))
    before = from_other_readings(best).between(None, threshold)
    after = best.at_readings.between(None, threshold)
    # The likelihood of a reading on each side of the threshold, over its predictive density.
    null, past, offsets = after / before, (1 - after) / (1 - before), np.linspace(-5, 5, 2001)
    prior = expit(logit(before) + offsets[:, None])
    mass = softmax(np.log(prior * null + (1 - prior) * past).sum(axis=1) - offsets**2 / 2)
    moved = mass @ offsets + (mass @ offsets**2 - (mass @ offsets) ** 2) / 2
    assert moved > max(LOWEST, 0.2)
    found = fit.detect(above=0.28).table["null_prob"]
    expected = expit(logit(after) + moved)[fit._observations.cells.cell]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_measurements_on_their_own_scale_are_not_moved():
    fit = ff.fit(field(60, 1), "v", se=0.5, model="spatial+local", inference="plugin")
    expected = fit._ensemble.best.at_readings.between(None, np.full(60, 10.0))
    found = fit.detect(above=10).table["null_prob"]
    np.testing.assert_allclose(found, expected[fit._observations.cells.cell])


def test_an_even_noise_on_a_skewed_field_is_guarded_against():
    frame = field(50, 12, seed=1)
    noise = np.random.default_rng(0).normal(0, 0.4, len(frame))
    frame["v"] = np.exp(0.7 * (frame["truth"] - 10)) + noise
    summary = ff.detect(frame, "v", below=0.5, inference="plugin").summary
    plausible = {each["name"]: each for each in summary["models"] if each["plausible"]}
    [additive] = [name for name in plausible if "+additive" in name]
    assert plausible[additive]["loo_deficit"] < 0 == plausible[summary["best_model"]]["loo_deficit"]
    assert any(name.endswith("+exact") for name in plausible)


@pytest.mark.parametrize(("threshold", "judged"), [(9.99, False), (10, True)])
def test_a_known_noise_shows_nothing_under_the_lowest_limit(threshold, judged):
    frame = field(60, 1).eval("under = v < 10")
    frame["v"] = frame["v"].clip(10)
    result = ff.detect(frame, "v", censored="under", se=0.05, below=threshold, inference="plugin")
    assert result.table["discovery"].any() == judged
