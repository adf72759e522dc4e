"""The lasting part of a site's errors, against its equation and against errors of known form."""

import numpy as np
import pytest
from fields import TRUTH, field
from fitting import fitted
from scipy.optimize import lsq_linear

import fieldfdr as ff
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.predictive import persistence
from fieldfdr.predictive.persistence import Persistence

SITES, TIMES = 20, 33


def network(offsets=0.0, spells=0.0):
    """TRUTH, plus an offset for each site and another that is drawn anew every 12 steps."""
    frame, rng = field(SITES, TIMES, seed=1), np.random.default_rng(0)
    site = np.arange(len(frame)) // TIMES
    spell = (frame["t"] + rng.integers(0, 12, SITES)[site]) // 12
    frame["v"] += offsets * rng.normal(size=SITES)[site]
    frame["v"] += spells * rng.normal(size=(SITES, 5))[site, spell]
    return fitted(frame[rng.random(len(frame)) > 0.1], "separable+local", fix=TRUTH)[1].best


def test_the_shares_are_the_least_squares_fit_to_the_autocorrelation():
    predictive = network(offsets=0.6, spells=0.8)
    layout, held = predictive.readings.layout, predictive.holdout
    errors = np.full((TIMES, SITES), np.nan)
    errors[layout.time, layout.site] = held.errors / np.sqrt(held.variance + held.noise)
    errors /= np.sqrt(np.nanmean(errors**2))
    lags, seen, weights = [], [], []
    for lag in range(1, TIMES // 2 + 1):
        for products in errors[lag:] * errors[:-lag]:
            lags.append(lag)
            seen.append(np.nanmean(products))
            weights.append(np.sqrt(np.isfinite(products).sum() / lag))
    lags, seen, weights = map(np.array, (lags, seen, weights))
    signal_share = np.mean(held.variance / (held.variance + held.noise))
    implied, fits = signal_share * TRUTH["time_corr"] ** lags, []
    for length in persistence.SPELLS * (TIMES - 1):
        terms = np.column_stack([implied, (1 - lags / length).clip(0), np.ones(len(lags))])
        fit = lsq_linear(terms * weights[:, None], seen * weights, (0, np.inf), "bvls")
        fits.append((fit.cost, length, fit.x[1:]))
    _, length, shares = min(fits)
    found = Persistence.of(predictive)
    assert shares.min() > 0.05
    assert found.spell == length
    np.testing.assert_allclose(found.shares, shares, atol=0.002)


def test_it_finds_offsets_where_there_are_some_and_none_where_the_model_is_right():
    assert Persistence.of(network()).shares[1] < 0.1
    assert Persistence.of(network(offsets=1.5)).shares[1] > 0.5


@pytest.mark.parametrize(
    ("sd", "in_spells", "lasting"), [(1, 0.3, 0.15), (2, 0.075, 0.0375), (0.1, 0.6, 0.3)]
)
def test_draws_keep_their_variance_and_get_the_autocorrelation(sd, in_spells, lasting):
    """The shares are of a withheld site's variance, here 1, and together they are at most 0.9."""
    time, site = np.divmod(np.arange(48), 2)
    cells = Layout(Axis.of(np.eye(2)), Axis.of(np.arange(24.0)[:, None]), site, time)
    scores = np.random.default_rng(0).normal(size=(40_000, 48))
    found = Persistence(4.0, np.array([0.3, 0.15]), np.ones(2))
    draws = found.lengthen(scores, cells, np.full(48, sd))
    lag, one_site = np.abs(time[:, None] - time), site[:, None] == site
    expected = np.where(lag, in_spells * (1 - lag / 4).clip(0) + lasting, 1) * one_site
    np.testing.assert_allclose(draws.T @ draws / len(draws), expected, atol=0.03)


def test_means_can_be_asked_of_sensors_that_never_read_a_place_twice():
    moving = field(60, 1).assign(t=np.arange(60) // 3)
    fit = ff.fit(moving, "v", time="t", model="separable+local", inference="plugin")
    table = fit.detect(above=10, period="all", at=moving[["x", "y"]][:4] + 1).table
    assert table["null_prob"].between(0, 1).sum() == 4
