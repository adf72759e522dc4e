import json

import numpy as np
import pytest
from fields import SPATIAL, TRUTH, covariance, field, krige
from scipy.stats import multivariate_normal

import fieldfdr as ff
from fieldfdr import theory
from fieldfdr.present.comparison import disagreement_rows
from fieldfdr.sensitivity import contrast, divergence

MODELS = ["spatial", "spatial:matern52"]


def test_kl_with_known_parameters_is_the_papers():
    frame = field(30, 1)
    summary = ff.fit(frame, "v", model=MODELS, fix=SPATIAL).compare(below=10.5).summary
    rough, smooth = covariance(frame), covariance(frame, kernel="matern52")
    kl = summary["kl_per_observation"]
    for own, pair in (
        (kl[MODELS[0]][MODELS[1]], (rough, smooth)),
        (kl[MODELS[1]][MODELS[0]], (smooth, rough)),
    ):
        assert 30 * own == pytest.approx(theory.kl_divergence(*pair, 0.25, mean=10, threshold=10.5))
    assert summary["kl_exact"]


def test_kl_of_fitted_models_against_monte_carlo():
    frame = field(12, 1, seed=2)
    summary = ff.fit(frame, "v", model=MODELS, inference="plugin").compare(below=11).summary
    laws, fits = [], [model["parameters"] for model in summary["models"][:2]]
    signals = [
        fit["signal_var"] * covariance(frame[["x", "y"]] * 30 / fit["range"], kernel=kernel)
        for fit, kernel in zip(fits, ("exponential", "matern52"), strict=True)
    ]
    readings = signals[0] + fits[0]["noise_var"] * np.eye(12)
    for signal, fit in zip(signals, fits, strict=True):
        weights, sd = krige(signal, fit["noise_var"], np.eye(12), np.ones((12, 1)))
        weights /= sd[:, None]
        laws.append(
            multivariate_normal(
                weights.sum(1) * fits[0]["mean"] - 11 / sd, weights @ readings @ weights.T
            )
        )
    z = laws[0].rvs(100_000, random_state=0)
    terms = (laws[0].logpdf(z) - laws[1].logpdf(z)) / 12
    own = summary["kl_per_observation"][MODELS[0]][MODELS[1]]
    assert own == pytest.approx(terms.mean(), abs=4 * terms.std() / np.sqrt(len(z)))


def test_a_costly_kl_is_estimated_and_labelled(monkeypatch):
    fit = ff.fit(field(50, 12), "v", model=["separable", "spatial"], fix=TRUTH)
    exact = fit.compare(below=10).summary["kl_per_observation"]["separable"]["spatial"]
    monkeypatch.setattr(divergence, "EXACT_DIVERGENCE", 300)
    monkeypatch.setattr(contrast, "PATCH", 300)
    comparison = fit.compare(below=10)
    assert comparison.summary["kl_per_observation"]["separable"]["spatial"] == pytest.approx(
        exact, rel=0.25
    )
    assert not comparison.summary["kl_exact"]
    assert "an estimate" in str(comparison)


def test_cross_fdr_overlap_and_disagreements_follow_from_the_table(command):
    field(25, 6).to_csv("in.csv", index=False)
    flags = (
        "--value v --below 10 --max-null 1 --inference plugin --model separable --model per-time"
    )
    summary = json.loads(command("compare in.csv --json --plot map.png", flags).stdout)
    fit = ff.fit("in.csv", "v", model=["separable", "per-time"], inference="plugin")
    table = fit.compare(below=10, max_null=1).table
    assert list(summary["cross_fdr"]) == ["separable", "per-time", "independent"]
    for true, row in summary["cross_fdr"].items():
        for used, rate in row.items():
            found = ff.step_up(table[f"null_prob_{used}"])
            assert rate == pytest.approx(table[f"null_prob_{true}"][found].mean())
            assert summary["overlap"][true][used] == table[f"discovery_{true}"][found].sum()
    differ = table["discovery_separable"] != table["discovery_per-time"]
    assert summary["disagreements"] == differ.sum() > 0
    assert ((table["upper_separable"] < 10) == (table["null_prob_separable"] < 0.05)).all()


def test_scaling_is_the_papers_g():
    frame = field(60, 1)
    sweeps = (
        ff.fit(frame, "v", model="spatial", fix=SPATIAL)
        .compare(below=10, max_null=1)
        .summary["scaling"]
    )
    truth = theory.null_prob(frame["v"], covariance(frame), 0.25, mean=10)
    for what, sweep in sweeps.items():
        for step in sweep:
            factor = step["factor"]
            cov = factor * covariance(frame) if what == "g" else covariance(frame) ** (1 / factor)
            found = ff.step_up(theory.null_prob(frame["v"], cov, 0.25, mean=10))
            assert (step["discoveries"], step["cross_fdr"]) == (
                found.sum(),
                pytest.approx(truth[found].mean()),
            )


def test_kl_without_noise_gets_a_message():
    with pytest.raises(ff.InputError, match="se=0"):
        ff.fit(field(20, 1), "v", se=0, inference="plugin").compare(below=10)


def test_disagreements_show_the_users_own_columns_dates_and_limits():
    frame = field(12, 2).rename(columns={"x": "easting", "y": "northing"})
    frame["date"] = np.datetime64("2019-12-31") + frame.pop("t").to_numpy()
    frame["v"] = ["9.5", "<10.5", *frame["v"][2:].astype(str)]
    found = ff.fit(frame, "v", model="separable", fix=TRUTH).compare(below=10)._contrast
    found.analysis.chunk.extra["disagreement"][:] = False
    found.analysis.chunk.extra["disagreement"][found.analysis.rows.cells.cell[1]] = True
    header, row = disagreement_rows(found, 5)
    assert header[:4] == ["time", "easting", "northing", "reading"]
    assert row[:4] == ["2020-01-01", "63.696169", "26.978671", "<10.5"]


def test_a_tiny_cross_fdr_is_written_without_an_exponent():
    comparison = ff.fit(field(20, 1), "v", model=MODELS, fix=SPATIAL).compare(above=6)
    assert 0 < comparison.summary["cross_fdr"]["spatial"]["spatial"] < 1e-7
    assert "at worst 0% (" in " ".join(str(comparison).split())
