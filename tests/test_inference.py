"""Integration over the parameters, against brute force and against long MCMC runs."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fields import SPATIAL, covariance, field, without
from scipy.spatial.distance import cdist
from scipy.stats import gamma, norm

import fieldfdr as ff
from fieldfdr.inference import averaging
from fieldfdr.inference.parameters.importance import Draws
from fieldfdr.inference.parameters.nodes import representatives


def on_a_grid(y, cases):
    """The posterior CDF at 10 over cases of (signal covariance, noise variance, log prior)."""
    heights, probabilities = [], []
    for signal, noise, log_prior in cases:
        total = signal + noise * np.eye(len(y))
        inverse = np.linalg.inv(total)
        sums = inverse.sum(0)
        project = inverse - np.outer(sums, sums) / sums.sum()
        heights.append(
            log_prior - (np.linalg.slogdet(total)[1] + np.log(sums.sum()) + y @ project @ y) / 2
        )
        sd = np.sqrt(noise - noise**2 * np.diag(project))
        probabilities.append((y - noise * project @ y - 10) / sd)
    weights = np.exp(heights - np.max(heights))
    return weights @ norm.cdf(probabilities) / weights.sum()


@pytest.mark.parametrize("inference", ["auto", "mcmc"])
def test_default_priors_against_quadrature(inference):
    frame = field(40, 1, seed=3)
    y, distance = frame["v"].to_numpy(), cdist(frame[["x", "y"]], frame[["x", "y"]])
    rate = -np.log(0.05) * distance.max() / 20
    axes = np.arange(0.02, 1.4, 0.04), np.geomspace(0.1, 8, 25), np.geomspace(1, 5000, 25)
    cases = (
        (
            signal**2 * np.exp(-distance / reach),
            noise**2,
            -3 * noise / y.std() - signal / y.std() + np.log(signal / reach) - rate / reach,
        )
        for noise, signal, reach in itertools.product(*axes)
    )
    result = ff.detect(frame, "v", below=10, model="spatial", inference=inference)
    np.testing.assert_allclose(result.table["null_prob"], on_a_grid(y, cases), atol=0.01)
    if inference == "mcmc":
        about = result.summary["models"][0]["inference"]
        assert (about["draws"], about["r_hat"] < 1.01, about["ess"] > 400) == (10_000, True, True)
        assert "R-hat" in result.describe()


def test_per_time_variances_against_quadrature():
    frame = field(25, 2, seed=1, absent=0.1)
    y, space = frame["v"].to_numpy(), covariance(frame[["x", "y"]])
    same = np.equal.outer(*2 * [frame["t"].to_numpy()])
    cases = (
        (space * same * np.where(frame["t"] == 0, a, b), 0.25, -np.log(a * b) - 1 / a - 1 / b)
        for a, b in itertools.product(np.geomspace(0.03, 30, 40), repeat=2)
    )
    fix = {"noise_var": 0.25, "range": 30}
    result = ff.detect(frame, "v", below=10, model="per-time", priors="paper", fix=fix)
    np.testing.assert_allclose(result.table["null_prob"], on_a_grid(y, cases), atol=0.005)


def test_unreliable_averaging_is_warned_of_and_never_falls_back_to_mcmc(monkeypatch):
    monkeypatch.setattr(averaging, "UNRELIABLE", 0.0)
    result = ff.detect(field(20, 1), "v", below=10, model="spatial", fix=without(SPATIAL, "range"))
    assert result.summary["models"][0]["inference"]["method"] == "importance"
    [warning] = [each for each in result.summary["warnings"] if "did not converge" in each]
    assert "mcmc" in warning


def test_plugin_equals_fixing_the_printed_parameters():
    frame = field()
    first = ff.detect(frame, "v", below=10, model="effects", inference="plugin")
    fix = without(first.summary["models"][0]["parameters"], "mean")
    second = ff.detect(frame, "v", below=10, model="effects", fix=fix)
    np.testing.assert_allclose(first.table["null_prob"], second.table["null_prob"], atol=1e-10)


def test_nodes_keep_the_moments_and_follow_the_first_parameter():
    rng = np.random.default_rng(0)
    points, weights = rng.gamma(2, size=(4000, 3)), rng.dirichlet(np.full(4000, 5.0))
    designs = list(representatives(Draws(points, weights), 64))
    assert [len(each) for each in designs] == [2, 4, 8, 16, 32, 64]
    for nodes in designs:
        np.testing.assert_allclose(nodes.mean(axis=0), weights @ points, atol=1e-9)
    np.testing.assert_allclose(nodes.var(axis=0), 2, rtol=0.1)
    for cut in (1, 2, 3):
        assert np.mean(nodes[:, 0] < cut) == pytest.approx(gamma.cdf(cut, 2), abs=0.07)


def gap(result, reference, keys):
    both = result.table.merge(reference, on=keys, validate="one_to_one")
    assert len(both) == len(reference)
    return (both["null_prob_x"] - both["null_prob_y"]).abs().max()


def test_humidity_reference():
    result = ff.detect(ff.load_example(), "rh", below=50, model="separable", priors="paper")
    reference = pd.read_csv(Path(__file__).parent / "data" / "humidity_separable.csv.gz")
    assert gap(result, reference, ["station", "time"]) < 0.005
    assert result.summary["models"][0]["solver"] == "kronecker"


@pytest.mark.parametrize(
    ("name", "file", "value", "below", "keys"),
    [
        ("simulated_separable", "simulated_108x12.csv", "value", 55, ["site", "t"]),
        ("solar_separable", "mesonet_solar_2007.csv", "solar_mj", 15, ["stid", "month"]),
        ("solar_per-time", "mesonet_solar_2007.csv", "solar_mj", 15, ["stid", "month"]),
    ],
)
def test_other_references(shared, name, file, value, below, keys):
    data = shared / "data" / "stations" / file
    result = ff.detect(data, value, below=below, model=name.split("_")[1], priors="paper")
    assert gap(result, pd.read_csv(shared / "reference" / f"{name}.csv"), keys) < 0.015


def test_the_stated_error_covers_the_gap_to_mcmc():
    frame = field(40, 1, seed=3)
    table, about = {}, {}
    for inference in ("auto", "mcmc"):
        result = ff.detect(frame, "v", below=10, model="spatial", inference=inference)
        table[inference], about[inference] = result.table, result.summary["models"][0]["inference"]
    assert about["auto"]["ess"] > 400
    gap = (table["auto"]["null_prob"] - table["mcmc"]["null_prob"]).abs().max()
    assert gap < 3 * about["auto"]["error"]


def test_the_broad_structure_is_the_broader():
    """Rough detail on a smooth pattern is best fitted by the structures in swapped places."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 100, (150, 2))
    apart = cdist(points, points)
    truth = (1 + apart / 15) * np.exp(-apart / 15) + 0.3 * np.exp(-apart / 3)
    frame = pd.DataFrame(points, columns=["x", "y"])
    frame["v"] = np.linalg.cholesky(truth) @ rng.standard_normal(150)
    result = ff.detect(frame, "v", below=0, se=0, model="nested:matern32", inference="plugin")
    fitted = result.summary["models"][0]["parameters"]
    assert fitted["broad_range"] > fitted["range"]


def test_the_error_is_watched_between_exact_readings_too():
    frame, places = field(40, 1, seed=3), field(30, 1, seed=4)[["x", "y"]]
    quick, long = (
        ff.detect(frame, "v", below=10, se=0, at=places, model="spatial", inference=inference)
        for inference in ("auto", "mcmc")
    )
    gap = (quick.table["null_prob"] - long.table["null_prob"]).abs().max()
    assert gap < 3 * quick.summary["models"][0]["inference"]["error"] < 0.03


def test_a_vague_noise_among_many_parameters_is_sampled():
    fit = ff.fit(field(40, 6, seed=1), "v", model="effects+local")
    noises = [each["noise_var"] for each in fit._ensemble.best.model.estimate.nodes()]
    assert len(noises) == 16
    assert 0.1 < np.median(noises) < 0.25


@pytest.mark.parametrize(("model", "seed"), [("separable", 2), ("effects", 4), ("per-time", 2)])
def test_eight_nodes_are_close_to_many_and_closer_than_the_mode(model, seed):
    posterior = ff.fit(field(40, 6, seed=seed), "v", model=model)._ensemble.best.posterior

    def below(most):
        nodes = posterior.estimate.nodes(most)
        assert len(nodes) == most
        moments = posterior.at_each(nodes, lambda each: each.moments)
        # Each cell is judged where its answer is borderline.
        return np.mean([norm.cdf(border, mean, var**0.5) for mean, var in moments], axis=0)

    border = posterior.field.quantile(0.1)
    error, at_mode = (np.abs(below(most) - below(64)).mean() for most in (8, 1))
    assert error < min(0.01, at_mode * 0.7)


def test_a_dozen_readings_are_sampled_for_as_long_as_they_need():
    rng = np.random.default_rng(3)
    frame = field(11, 1, 3).assign(v=np.exp(rng.normal(3, 3, 11)))
    frame = frame.assign(under=frame["v"] < 10, v=frame["v"].clip(10))
    summary = ff.detect(frame, "v", censored="under", transform="log", above=20).summary
    assert not any("converge" in each for each in summary["warnings"])
    assert max(each["inference"].get("draws", 0) for each in summary["models"]) > 500
