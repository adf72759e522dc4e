"""The warp, the scale regression and their predictive distribution, against direct computation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from fields import covariance, field, krige
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.spatial.distance import cdist

import fieldfdr as ff
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.decision.recalibration import offset
from fieldfdr.predictive.roughness import Roughness
from fieldfdr.predictive.scale import Errors, Noise, fit_scale
from fieldfdr.predictive.warp import Warp


def skewed(sites, seed=0, se=0.0):
    frame = field(sites, 1, seed).eval("truth = exp(truth - 10)")
    return frame.assign(v=frame["truth"] + np.random.default_rng(seed).normal(0, se, sites))


def fitted(frame, model, **options):
    fit = ff.fit(frame, "v", model=model, inference="plugin", **options)
    return fit, fit._ensemble.best, fit.detect(above=0).summary["models"][0]["parameters"]


def signal(parameters, left, right):
    apart = cdist(left[["x", "y"]], right[["x", "y"]])
    nugget = parameters["nugget_var"] * (apart == 0)
    return parameters["signal_var"] * np.exp(-apart / parameters["range"]) + nugget


@given(st.floats(-9, 9), st.floats(0.1, 50), st.floats(-30, 30))
def test_a_warp_rises_can_be_undone_and_has_its_slope(centre, width, value):
    warp, at = Warp(centre, width, 1.0, -4.0, 7.0), np.array([value, value + 1e-6])
    np.testing.assert_allclose(warp.back(warp.forward(at)), at, atol=1e-9)
    assert np.diff(warp.forward(at))[0] / 1e-6 == pytest.approx(warp.slope(at)[0], rel=1e-4)
    assert warp.forward(np.array([1.0])) == pytest.approx(1)


def test_a_warped_model_is_kriging_on_its_scale():
    frame, places = skewed(60), field(15, 1, seed=9)[["x", "y"]]
    fit, best, parameters = fitted(frame, "spatial+warp", se=0)
    warped, total = best.warp.forward(frame["v"].to_numpy()), signal(parameters, frame, frame)
    prior = np.full(15, total[0, 0])
    ones = np.ones((60, 1))
    mean, sd = krige(total, 0, warped, ones, signal(parameters, frame, places), prior, ones[:15])
    table = fit.detect(above=2, at=places).table
    expected = stats.norm.cdf(best.warp.forward(np.array([2.0])), mean, sd)
    np.testing.assert_allclose(table["null_prob"], expected, atol=1e-6)
    np.testing.assert_allclose(table["upper"], best.warp.back(mean + 1.64485 * sd), rtol=1e-4)
    draws = best.warp.back(np.random.default_rng(0).normal(mean, sd, (200_000, 15)))
    np.testing.assert_allclose(table["estimate"], draws.mean(axis=0), rtol=0.02)

    score = 0
    for cell in range(60):
        others = np.arange(60) != cell
        own = total[others][:, others], 0, warped[others], ones[1:], total[others][:, [cell]]
        score += stats.norm.logpdf(warped[cell], *krige(*own, prior[:1], ones[:1]))[0]
    jacobian = np.log(best.warp.slope(frame["v"].to_numpy())).sum()
    assert best.score == pytest.approx(score + jacobian, abs=1e-4)


def test_known_noise_under_a_warp_agrees_with_sampling():
    """Metropolis chains on the exact posterior, at the same parameters."""
    frame, se = skewed(30, seed=3, se=0.3), 0.3
    fit, best, parameters = fitted(frame, "spatial+warp", se=se)
    assert best.warp.slope(frame["v"].to_numpy()).min() < 0.6
    values, rng = frame["v"].to_numpy(), np.random.default_rng(0)
    prior = signal(parameters, frame, frame) + 1e4  # a mean that is all but flat
    # They move about a Gaussian guess, which the likelihood divides out again.
    guess, noise = best.warp.forward(values), (2 * se * best.warp.slope(values)) ** 2
    gain = prior @ np.linalg.inv(prior + np.diag(noise))
    centre, root = gain @ guess, np.linalg.cholesky(gain * noise)

    def log_ratio(away):
        misfit = (values - best.warp.back(centre + away)) ** 2 / se**2
        return np.sum((centre + away - guess) ** 2 / noise - misfit, axis=-1) / 2

    now = np.zeros((3000, 30))
    height = log_ratio(now)
    for _ in range(400):
        trial = np.sqrt(1 - 0.3**2) * now + 0.3 * rng.normal(size=now.shape) @ root.T
        moved = (new := log_ratio(trial)) > height - rng.exponential(size=len(now))
        now[moved], height[moved] = trial[moved], new[moved]
    for threshold in (0.5, 2):
        exact = np.mean(best.warp.back(centre + now) <= threshold, axis=0)
        np.testing.assert_allclose(fit.detect(above=threshold).table["null_prob"], exact, atol=0.04)


@pytest.mark.parametrize("model", ["spatial+local", "spatial+warp+local", "spatial+outliers"])
def test_the_posterior_is_the_prediction_times_the_likelihood(model):
    frame = skewed(50, seed=1, se=0.2)
    fit, best, _ = fitted(frame, model, se=0.2)
    left, back = best.left_out, best.warp.back if best.warp else np.asarray
    parts = best.scale.components(left.variance, left.noise, left.features)
    predicted = best.posterior.problem.readings.values - left.errors
    table = frame.set_index(fit._observations.cells.cell)
    null_prob = best.at_readings.between(None, np.ones(50))
    grid = np.linspace(-25, 25, 100_001)
    for cell in range(0, 50, 3):
        bias, variance, noise, fault = (each[:, [cell]] for each in parts[1:])
        predictive = parts.weights * stats.norm.pdf(grid, predicted[cell] + bias, np.sqrt(variance))
        sd = np.sqrt(0.04 + noise - left.noise[cell])
        density = np.sum(
            predictive * stats.norm.pdf(table["v"][cell], back(grid) + fault, sd), axis=0
        )
        mass = integrate.trapezoid(density, grid)
        null = density[back(grid) <= 1].sum() / density.sum()
        assert null_prob[cell] == pytest.approx(null, abs=0.003)
        assert best.scores[cell] + best.scale.optimism == pytest.approx(np.log(mass), abs=0.01)


def test_the_scale_regression_finds_the_law_of_its_errors():
    rng, size = np.random.default_rng(0), 6000
    level, rough = rng.normal(size=(2, size))
    features = np.array([np.ones(size), level, (level**2 - 1) / 2, rough])
    scale = 2 * np.exp(0.3 * level + 0.5 * rough)
    errors = Errors(scale * rng.standard_t(5, size), np.full(size, 4.0), np.zeros(size), features)
    scale_regression = fit_scale(errors, "local", Noise(0.0, fitted=False), np.arange(size))
    np.testing.assert_allclose(scale_regression.by_feature[1:], [0.3, 0, 0.5], atol=0.04)
    parts = scale_regression.components(errors.variance, 0.0, features)
    for chance in (0.005, 0.05, 0.5, 0.95):
        below = parts.below(scale * stats.t.ppf(chance, 5)).mean()
        assert below == pytest.approx(chance, abs=0.003 + 0.03 * chance)


def test_roughness_follows_the_field_and_ignores_the_cells_own_reading():
    rng = np.random.default_rng(0)
    points = rng.random((400, 2))
    layout = Layout(Axis.of(points), Axis.of(np.zeros((1, 1))), np.arange(400), np.zeros(400, int))
    values = rng.normal(size=400) * np.where(points[:, 0] > 0.5, 3, 1)
    roughness = Roughness.of(layout, values)
    logs = roughness.around(layout)
    gap = logs[1, points[:, 0] > 0.7].mean() - logs[1, points[:, 0] < 0.3].mean()
    assert gap == pytest.approx(np.log(3), abs=0.25)
    involved = (roughness.partners == 7) | (np.arange(400) == 7)[:, None]
    wild = replace(roughness, differences=np.where(involved, 1e3, roughness.differences))
    np.testing.assert_allclose(wild.around(layout)[:, 7], logs[:, 7], atol=1e-9)
    assert wild.around(layout).max() > logs.max() + 2


@pytest.mark.parametrize(("factor", "expected"), [(3, np.log(3)), (1, 0), (0.3, -0.3)])
def test_odds_are_raised_by_what_the_readings_show_and_lowered_only_a_little(factor, expected):
    rng = np.random.default_rng(0)
    claimed = rng.random(20_000) ** 2
    factor = factor ** np.sqrt((np.log(1 / claimed - 1) / 2.5).clip(0, 2))
    true = factor * claimed / (factor * claimed + 1 - claimed)
    assert offset(claimed, rng.random(20_000) < true) == pytest.approx(expected, abs=0.1)


def test_the_level_holds_between_readings_of_a_skewed_field():
    """The truth is lognormal, so each discovery is counted by its exact chance of being false."""
    rates = {"auto": [], "spatial": []}
    for seed in range(10):
        frame = field(400, 1, seed)
        frame["v"] = np.exp(1.2 * (frame["truth"] - frame["truth"].mean()))
        read, new = frame[:100], frame[100:]
        cross = covariance(read, new)
        gain = np.linalg.solve(covariance(read), cross).T
        mean, sd = 10 + gain @ (read["truth"] - 10), np.sqrt(1 - np.sum(gain * cross.T, axis=1))
        for model, own in rates.items():
            fit = ff.fit(read, "v", se=0, model=model, inference="plugin")
            for side, share in (("above", 0.75), ("below", 0.4)):
                question = {side: frame["v"].quantile(share)}
                found = fit.detect(**question, at=new[["x", "y"]]).table["discovery"].to_numpy()
                under = stats.norm.cdf(frame["truth"].quantile(share), mean, sd)
                null = under if side == "above" else 1 - under
                own.append((null[found].sum() / max(found.sum(), 1), found.sum()))
    auto, plain = (np.reshape(each, (10, 2, 2)).mean(axis=0) for each in rates.values())
    assert auto[:, 0].max() <= 0.055 < 0.08 < plain[0, 0]
    assert auto[1, 1] > 3 * plain[1, 1] + 10


@pytest.fixture(scope="module")
def lognormal():
    frame = skewed(80, seed=2)
    return frame, field(60, 1, seed=9)[["x", "y"]], ff.fit(frame, "v", se=0, inference="plugin")


def test_the_best_model_gives_the_estimates_and_answers_to_its_name(lognormal):
    frame, places, fit = lognormal
    result = fit.detect(above=1, at=places)
    best = result.summary["best_model"]
    assert best.endswith("+warp+local")
    assert "null_prob_spatial" not in result.table
    named = ff.detect(frame, "v", above=1, at=places, se=0, model=best, inference="plugin").table
    np.testing.assert_allclose(named["null_prob"], result.table[f"null_prob_{best}"], atol=0.015)
    columns = ["estimate", "estimate_sd", "lower", "upper"]
    pd.testing.assert_frame_equal(named[columns], result.table[columns], atol=0.01, rtol=0.03)
    again = ff.detect(
        frame, "v", above="lower", at=named, se=0, model=best, inference="plugin"
    ).table
    np.testing.assert_allclose(again["null_prob"][named["lower"] > 0], 0.05, atol=1e-4)


def test_the_map_keeps_the_invariances(lognormal):
    frame, places, fit = lognormal
    turn = "x = 5e5 + 1000 * x \n y = 6e6 + 1000 * y"
    moved = frame.eval(f"{turn} \n v = 2e6 - 40 * v").sample(frac=1, random_state=0)
    table = ff.detect(
        moved, "v", below=2e6 - 40, at=places.eval(turn), se=0, inference="plugin"
    ).table
    expected = fit.detect(above=1, at=places).table
    np.testing.assert_allclose(table["null_prob"], expected["null_prob"], atol=2e-3)
    assert table["discovery"].equals(expected["discovery"])


def test_exact_readings_stay_exact_under_a_warp(lognormal):
    frame, _, fit = lognormal
    for threshold in frame["v"][:10]:
        for side, past in (("above", frame["v"] > threshold), ("below", frame["v"] < threshold)):
            table = fit.detect(**{side: threshold}).table
            assert table["discovery"].equals(past)
    assert table["estimate"].equals(frame["v"])
    assert fit.detect(above=1, control="fwer").table["discovery"].equals(frame["v"] > 1)


@pytest.mark.parametrize("question", [{"above": 1}, {"below": 0.6, "above": 1.5}])
def test_joint_draws_of_far_apart_places_are_as_good_as_independent(lognormal, question):
    frame, places, _ = lognormal
    places = places[::6]
    table = ff.detect(
        frame, "v", **question, at=places, se=0, model="spatial+warp+local", control="fwer"
    ).table.query("null_prob <= 0.5")
    table = table.sort_values("null_prob")
    assert len(table) >= 4
    np.testing.assert_allclose(table["q_value"], 1 - np.cumprod(1 - table["null_prob"]), atol=0.03)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("spatial+wrap", {}, "warp"),
        ("spatial+local+outliers", {}, "a model for each"),
        ("spatial+additive", {}, "without \\+warp"),
        ("spatial+warp+additive", {"se": 0.1}, "additive anyway"),
        ("spatial+outliers", {"se": 0}, "Use \\+local"),
        ("spatial+warp", {"fix": {"signal_var": 1}}, "Leave out \\+warp"),
        ("spatial+local", {"fix": {"wide_share": 0.1}}, "cannot be fixed"),
    ],
)
def test_additions_that_make_no_sense_are_refused(model, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.fit(skewed(30), "v", model=model, inference="plugin", **options)


def test_the_data_tell_which_scale_a_fitted_noise_is_even_on():
    frame = field(30, 12, seed=1)
    noise = frame["v"] - frame["truth"]
    models = ["separable+warp+local", "separable+warp+additive+local"]
    values = np.exp(frame["v"] - 10), np.exp(frame["truth"] - 10) + noise
    for model, own in zip(models, values, strict=True):
        result = ff.detect(frame.assign(v=own), "v", above=2, model=models, inference="plugin")
        assert result.summary["best_model"] == model
    assert result.summary["noise_sd"] == pytest.approx(0.5, rel=0.4)
