"""The predictive distribution of cells without a reading, against dense kriging."""

import numpy as np
import pandas as pd
import pytest
from fields import TRUTH, covariance, field, krige, without
from fitting import as_frame, fitted, mixture_cdf, targets
from scipy.spatial.distance import cdist
from scipy.stats import norm

from fieldfdr.predictive.between import from_other_sites, predictive_at

FIX = without(TRUTH, "mean") | {"noise_var": 0.05, "time_corr": 0.9}


def kriged(known, values, wanted):
    """The mean and the sd at the wanted rows, under FIX."""

    def between(left, right):
        in_space = covariance(left[["x", "y"]], right[["x", "y"]])
        return in_space * FIX["time_corr"] ** cdist(left[["t"]], right[["t"]])

    ones = np.ones((len(known), 1)), np.ones((len(wanted), 1))
    signal, cross = between(known, known), between(known, wanted)
    return krige(signal, FIX["noise_var"], values, ones[0], cross, 1.0, ones[1])


def from_the_others(cells, values, group):
    """Each cell's mean and sd when its group is withheld."""
    found = np.empty((2, len(cells)))
    for out in (group == each for each in np.unique(group)):
        found[:, out] = kriged(cells[~out], values[~out], cells[out])
    return found


@pytest.fixture(scope="module")
def network():
    """Readings, and what is wanted: a short gap, a long outage, the next step and a new site."""
    frame = field(8, 14)
    site = np.arange(len(frame)) // 14
    gaps = ((site == 0) & (frame["t"] == 5)) | ((site == 1) & (frame["t"] > 3))
    ahead, new = frame[frame["t"] == 13].assign(t=14), frame[site == 2].assign(x=50.0, y=50.0)
    return frame[~gaps], pd.concat([frame[gaps], ahead, new])


def test_a_plain_model_is_kriging_and_so_is_each_site_from_the_others(network):
    observations, ensemble = fitted(network[0], "separable", fix=FIX)
    (layout, design), readings = targets(observations, network[1]), observations.readings
    cells = as_frame(readings.layout)
    expected = kriged(cells, readings.values, as_frame(layout))
    np.testing.assert_allclose(
        predictive_at([ensemble.best], layout, design)[0].moments(), expected
    )
    expected = from_the_others(cells, readings.values, readings.layout.site)
    np.testing.assert_allclose(from_other_sites(ensemble.best).moments(), expected)


def test_a_warped_model_is_kriging_on_its_scale():
    frame = field(40, 1).assign(v=lambda each: np.exp(each["v"] - 10))
    observations, ensemble = fitted(frame[:30], "spatial+warp", inference="plugin")
    best, (layout, design) = ensemble.best, targets(observations, frame[30:])
    point, known = best.posterior.point, observations.readings.layout.sites.points
    signal, cross = (
        point["signal_var"] * np.exp(-cdist(known, each) / point["range"])
        for each in (known, as_frame(layout))
    )
    warped, ones = best.warp.forward(observations.readings.values), np.ones((30, 1))
    mean, sd = krige(signal, point["noise_var"], warped, ones, cross, point["signal_var"], design)
    found = predictive_at([best], layout, design)[0].between(None, np.full(10, 1.5))
    np.testing.assert_allclose(found, norm.cdf(best.warp.forward(np.array(1.5)), mean, sd))


def test_each_cell_takes_the_regression_of_the_errors_that_it_is_most_like(network):
    observations, ensemble = fitted(network[0], "separable+local", fix=FIX)
    (layout, design), readings = targets(observations, network[1]), observations.readings
    best, cells, wanted = ensemble.best, as_frame(readings.layout), as_frame(layout)
    mean, sd = kriged(cells, readings.values, wanted)
    one_out, site_out = (
        np.median(from_the_others(cells, readings.values, group)[1] ** 2)
        for group in (np.arange(len(cells)), readings.layout.site)
    )
    nearer = np.abs(np.log(sd**2 / site_out)) < np.abs(np.log(sd**2 / one_out))
    like_a_site = ((wanted["x"] == 50) | (nearer & (wanted["t"] < 14))).to_numpy()
    found = predictive_at([best], layout, design)[0]
    assert found.by_site.tolist() == like_a_site.tolist()
    assert set(like_a_site[(wanted["x"] != 50) & (wanted["t"] < 14)]) == {True, False}

    limit = mean + sd
    by_reading, by_site = (
        mixture_cdf(
            scale.components(sd**2, 0.0, best.features(mean, layout, across)).around(mean), limit
        )
        for scale, across in ((best.scale, False), (best.site_scale, True))
    )
    assert np.abs(by_reading - by_site).max() > 0.01
    expected = np.where(like_a_site, by_site, by_reading)
    ahead, chances = (wanted["t"] == 14).to_numpy(), found.between(None, limit)
    np.testing.assert_allclose(chances[~ahead], expected[~ahead], atol=1e-6)
    assert (found.moments()[1][ahead] > sd[ahead]).all()
