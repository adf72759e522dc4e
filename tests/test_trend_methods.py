"""The methods that weigh trends together, each against a direct computation of its equation."""

import numpy as np
import pandas as pd
import pytest
from fields import cube, wells
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal, norm

import fieldfdr as ff
from fieldfdr import plan
from fieldfdr.api.preparation import prepare
from fieldfdr.data.layout import Axis
from fieldfdr.decision.shared_errors import shared_errors
from fieldfdr.gridded import blocks
from fieldfdr.trends import mixture
from fieldfdr.trends.neighbourhood import Neighbourhood, independent_places, neighbour_weights
from fieldfdr.trends.responses import Response
from fieldfdr.trends.series import Series
from fieldfdr.trends.testing import assess, pooled


def test_the_mixture_is_bayes_rule_on_a_bivariate_normal():
    rng, size, independent = np.random.default_rng(0), 25, 6.0
    z, nearby = rng.normal(1, 2, size).clip(-5, 5), rng.normal(0.5, 1, size)
    near = Neighbourhood(rng.uniform(0, 0.7, size), rng.uniform(0.05, 0.3, size), np.full(size, 20))
    grid = [(0, 0), *((0, sign * at) for sign in (1, -1) for at in mixture.AROUND_NONE)]
    quiet = [mixture.QUIET_SHARE] + [(1 - mixture.QUIET_SHARE) / (len(grid) - 1)] * (len(grid) - 1)
    trends = [sign * at for sign in (1, -1) for at in mixture.SIZES]
    grid = np.array(grid + [(at, at * share) for at in trends for share in mixture.AROUND_TREND])
    quiet, likelihood = np.pad(quiet, (0, len(grid) - len(quiet))), []
    for *seen, shared, variance, df in zip(z, nearby, *near, strict=True):
        of_nearby = shared**2 + variance * (1 + seen[0] ** 2 / df) + mixture.BETWEEN
        joint = multivariate_normal(seen, [[1, shared], [shared, of_nearby]]).pdf(grid)
        x, error = (2 * grid[:, 0] ** 2 / df).clip(1e-9), seen[0] - grid[:, 0]
        narrow = np.sqrt((1 - np.exp(-x)) / x)
        split = 2 / (1 + narrow) * norm.pdf(error / np.where(error * grid[:, 0] < 0, narrow, 1))
        likelihood.append(joint / norm.pdf(error) * split)

    def posterior(prior):
        return prior * likelihood / np.sum(prior * likelihood, axis=1, keepdims=True)

    prior = (quiet + 1 / len(grid)) / 2
    for _ in range(mixture.EM_STEPS):
        counts = independent * posterior(prior).mean(axis=0) + mixture.NULL_WEIGHT * quiet
        prior = counts / counts.sum()
    final = posterior(prior * np.where(grid[:, 0] == 0, mixture.CAUTION, 1))
    not_over, not_under = mixture.null_probabilities(z, nearby, near, independent)
    assert not_over == pytest.approx(final[:, grid[:, 0] <= 0].sum(axis=1))
    assert not_under == pytest.approx(final[:, grid[:, 0] >= 0].sum(axis=1))


def test_shared_error_is_that_of_the_correlation_matrix():
    rng, size, times = np.random.default_rng(1), 40, 30
    residuals = rng.normal(size=(size, times)) + rng.normal(size=times)
    residuals -= residuals.mean(axis=1, keepdims=True)
    paths = residuals / np.linalg.norm(residuals, axis=1, keepdims=True)
    correlation, sparse = np.corrcoef(residuals), neighbour_weights(Axis.of(rng.random((size, 2))))
    weights, near = sparse.toarray(), Neighbourhood.of(paths, sparse)
    covariance = np.diag(weights @ correlation)
    left = np.diag(weights @ correlation @ weights.T) - covariance**2
    assert near.covariance == pytest.approx(covariance)
    assert near.variance == pytest.approx(left * (times - 2) / (times - 3))
    chance = 1 / (times - 2)
    expected = (1 - chance) / (np.mean(correlation**2) - chance)
    assert independent_places(paths.T @ paths, size) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_discoveries_are_the_step_up_rule_on_the_null_probabilities(seed):
    rng = np.random.default_rng(seed)
    slopes = 0.1 * (np.arange(60) < 3 + 9 * seed)
    result = ff.trend(wells(rng.normal(size=(60, 25)) + np.outer(slopes, range(25))), "v")
    null_prob, found = result.table["null_prob"], result.table["discovery"]
    assert found.tolist() == (ff.step_up(null_prob) & (null_prob <= 0.5)).tolist()
    assert 0 < result.summary["expected_false"] <= 0.05 * found.sum()


def test_one_place_is_judged_by_its_p_value():
    place = ff.trend(wells(np.random.default_rng(0).normal(size=(1, 20)) + np.arange(20) / 9), "v")
    assert place.table["null_prob"][0] == pytest.approx(place.table["p_value"][0])


def test_a_lone_trend_is_found_among_many_places_and_against_many_trends():
    rng, size = np.random.default_rng(1), 20_000
    z = np.append(-8, rng.normal(size=size - 1))
    near = Neighbourhood(np.zeros(size), np.full(size, 0.05), np.full(size, 40))
    for rise in (0, 3):
        z[size // 2 :] += rise
        nearby, p_value = rise * (np.arange(size) >= size // 2), 2 * norm.sf(abs(z))
        not_under = mixture.null_probabilities(z, nearby, near, 100)[1]
        assert pooled(not_under, p_value, 0, 100)[0] < 0.001


@pytest.mark.parametrize(("carried", "power"), [(0, 0.8), (0.3, 0.45), (0.6, 0.25)])
def test_a_bend_is_not_taken_for_serial_correlation(carried, power):
    rng, years, rates = np.random.default_rng(2), np.arange(14) / 4, []
    time, falling = np.tile(years, 12), np.arange(12) < 6
    series = Series(np.repeat(np.arange(12), 14), time, time)
    for size in [2.6, 0] * 60:
        noise = rng.multivariate_normal(np.zeros(14), toeplitz(carried ** np.arange(14)) / 4, 12)
        values = noise + np.outer(falling, size * np.exp(-years / 0.9))
        near = neighbour_weights(Axis.of(rng.random((12, 2))))
        tests = assess(series, Response(values.ravel()), {1: np.zeros(12), -1: np.zeros(12)}, near)
        found, right = ff.step_up(tests.null_prob), falling & (tests.sign < 0) & (size > 0)
        rates.append([np.sum(found & ~right) / max(found.sum(), 1), np.sum(found & right) / 6])
    curved, none = np.reshape(rates, (-1, 2, 2)).mean(axis=0)
    assert max(curved[0], none[0]) <= 0.06
    assert curved[1] >= power


def test_a_few_rising_wells_are_found_among_many_falling_ones():
    rng, time = np.random.default_rng(3), np.tile(np.arange(14) / 4, 100)
    series, truth = (
        Series(np.repeat(range(100), 14), time, time),
        np.repeat([-1, 1, 0], [60, 10, 30]),
    )
    near, rates = neighbour_weights(Axis.of(rng.random((100, 2)))), []
    for _ in range(30):
        values = Response(rng.normal(size=len(time)) + series.each(truth) * time)
        tests = assess(series, values, {1: np.zeros(100), -1: np.zeros(100)}, near)
        found = ff.step_up(tests.null_prob) & (tests.null_prob <= 0.5)
        wrong = np.sum(found & (tests.sign != truth))
        rates.append([wrong / max(found.sum(), 1), found[truth > 0].mean()])
    false, rising = np.mean(rates, axis=0)
    assert false <= 0.06 and rising >= 0.8


def test_the_warning_of_shared_errors_gives_its_statistic():
    rng = np.random.default_rng(3)
    pairs, errors = rng.normal(0, 0.5, (100, 2)), rng.uniform(0.8, 1.2, (100, 2))
    east = np.add.outer(10 * np.arange(100), [0, 1])
    frame = pd.DataFrame({"x": east.ravel(), "v": pairs.ravel(), "error": errors.ravel()})
    statistic = np.mean(np.diff(pairs)[:, 0] ** 2 / np.sum(errors**2, axis=1))
    [warning] = shared_errors(prepare(frame.assign(y=0.0), "v", se="error")[0])
    assert f"by only {statistic:.0%} of" in warning


def test_blocks_leave_untested_and_refuse_what_a_table_does(monkeypatch):
    made = cube(6, 16, 30, globe=True).drop_vars("truth").isel(lat=slice(1, -1))
    made["v"][3:, 1, 2], made["v"][:, 2, 9:11] = np.nan, 1.0
    made["flow"] = made["v"].copy(data=np.random.default_rng(0).random(made["v"].shape))
    made["flow"][:, :, :12], made["height"] = 0.5, made["flow"][0].drop_vars("time")
    whole = ff.trend(made, "v", covariate="flow")
    monkeypatch.setitem(plan.BLOCKS_FROM, "auto", 0)
    monkeypatch.setattr(blocks, "CELLS", 100)
    result = ff.trend(made, "v", covariate="flow")
    assert "sampled_cells" in result.summary["data"]
    same = ["lon", "lat", "n_readings", "estimate"]
    pd.testing.assert_frame_equal(result.table[same], whole.table[same])
    for each in (result, whole):
        warnings = " ".join(each.summary["warnings"])
        assert "1 of the 64 places, first in the cell at lon 45, lat 18" in warnings
        assert "have no variation" in warnings
    with pytest.raises(ff.InputError, match="'height' does not change with time"):
        ff.trend(made, "v", covariate="height")
    with pytest.raises(ff.InputError, match="No place can be tested: 64 of the 64 places"):
        ff.trend(made.isel(time=slice(4)), "v")
    poles = ff.trend(cube(6, 16, 30, globe=True), "v")
    assert poles.summary["tested"] == 4 * 16 + 2
