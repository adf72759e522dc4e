"""Integration over the parameters, against brute force and against long MCMC runs."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fields import SPATIAL, covariance, field, without
from scipy.spatial.distance import cdist
from scipy.stats import norm

import fieldfdr as ff
from fieldfdr.inference.field.mixture import gaps
from fieldfdr.inference.parameters import integration
from fieldfdr.inference.parameters.integration import integrate
from fieldfdr.inference.parameters.thinning import thin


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


def test_mcmc_takes_over_when_the_quick_route_is_unreliable(monkeypatch):
    monkeypatch.setattr(integration, "UNRELIABLE", 0.0)
    result = ff.detect(field(20, 1), "v", below=10, model="spatial", fix=without(SPATIAL, "range"))
    assert "MCMC, as the quick route was unreliable" in result.describe()
    assert any("did not converge" in warning for warning in result.summary["warnings"])


def test_plugin_equals_fixing_the_printed_parameters():
    frame = field()
    first = ff.detect(frame, "v", below=10, model="effects", inference="plugin")
    fix = without(first.summary["models"][0]["parameters"], "mean")
    second = ff.detect(frame, "v", below=10, model="effects", fix=fix)
    np.testing.assert_allclose(first.table["null_prob"], second.table["null_prob"], atol=1e-10)


def test_thinning_keeps_the_means_and_spreads_along_the_first_parameter():
    rng = np.random.default_rng(0)
    points, weights = rng.gamma(2, size=(500, 3)), rng.dirichlet(np.ones(500))
    kept, mass = thin(points, weights, 30, rng)
    assert len(kept) <= 34
    np.testing.assert_allclose(mass @ points[kept], weights @ points, atol=1e-7)
    for cut in (1, 2, 3):
        assert mass @ (points[kept, 0] < cut) == pytest.approx(
            weights @ (points[:, 0] < cut), abs=0.05
        )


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


def test_halves_that_agree_by_luck_do_not_end_the_sampling(monkeypatch):
    monkeypatch.setattr(integration, "gaps", lambda first, second: np.zeros(len(first.means[0])))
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
    fit = ff.fit(field(40, 6, seed=1), "v", model="effects", inference="plugin")
    point = fit._ensemble.best.posterior
    noises = [each["noise_var"] for each in integrate(point, "auto", 0, slack=4).nodes]
    assert len(noises) > 8
    assert 0.1 < np.median(noises) < 0.25


@pytest.mark.parametrize(("model", "seed"), [("separable", 2), ("effects", 4), ("per-time", 2)])
def test_a_design_of_eight_points_is_close_to_sampling_and_closer_than_the_mode(model, seed):
    fit = ff.fit(field(40, 6, seed=seed), "v", model=model, inference="plugin")
    point = fit._ensemble.best.posterior
    sampled, designed = (integrate(point, "auto", 0, slack) for slack in (1, 2))
    assert len(designed.nodes) == 8 < len(sampled.nodes)
    error, at_mode = (gaps(each.field, sampled.field).mean() for each in (designed, point))
    assert error < min(0.025, at_mode * 0.7)
