"""Each warning fires on data with its fault and seldom on clean data."""

import json

import numpy as np
import pytest
from fields import SPATIAL, TRUTH, field

import fieldfdr as ff


def summary_of(frame, model="separable", **options):
    return ff.detect(frame, "v", below=10, model=model, inference="plugin", **options).summary


def test_clean_data_seldom_warn():
    cases = [((30, 10), "separable"), ((120, 1), "spatial"), ((1, 200), "temporal")]
    faults = [
        summary_of(field(*shape, seed), model)["checks"]["faults"]
        for shape, model in cases
        for seed in range(20)
    ]
    assert sum(map(bool, faults)) <= 3


def test_a_wrong_se_shows_in_the_coverage():
    summary = summary_of(field(30, 10), se=2)
    assert "coverage" in summary["checks"]["faults"]
    assert "Check any se=" in summary["warnings"][0]


def test_skew_suggests_a_transform_that_cures_it():
    frame = field(30, 10).eval("v = exp(v - 10)")
    assert "transform='log'" in " ".join(summary_of(frame)["warnings"])
    assert not summary_of(frame, transform="log")["warnings"]


def test_outliers_are_named_by_row():
    frame = field(30, 10)
    frame.loc[76, "v"] += 8
    summary = summary_of(frame)
    assert summary["checks"]["outlier_rows"] == [77]
    assert "row 77" in summary["warnings"][-1]


def test_a_season_is_left_over_until_it_is_a_covariate():
    frame = field(1, 240).eval("month = t % 12")
    frame["v"] += np.random.default_rng(0).normal(0, 1.5, 12)[frame["month"]]
    assert "dependence" in summary_of(frame, "temporal")["checks"]["faults"]
    cured = summary_of(frame.astype({"month": "category"}), "temporal", covariate="month")
    assert not cured["checks"]["faults"]


def test_ignoring_space_leaves_dependence():
    assert "dependence is left between near" in " ".join(
        summary_of(field(40, 10), "temporal")["warnings"]
    )


@pytest.fixture(scope="module")
def spoilt():
    frame = field(25, 10)
    wild = frame.query("truth < 10").sample(5, random_state=0).index
    frame.loc[wild, "v"] += 7
    return frame, wild, ff.fit(frame, "v", se=0.5, inference="plugin")


@pytest.mark.parametrize("control", ["fdr", "fwer"])
def test_gross_errors_are_fragile_and_not_discoveries(spoilt, control):
    _, wild, fit = spoilt
    table = fit.detect(above=11, control=control).table
    assert not table["discovery"][wild].any()
    assert table["fragile"][wild].all()
    assert table["null_prob"].equals(table.filter(like="null_prob_").max(axis=1))


def test_doubting_models_keep_the_invariances(spoilt):
    frame, _, fit = spoilt
    turned = frame.eval("v = 3 - 100 * v").sample(frac=1, random_state=0)
    table = ff.detect(turned, "v", se=50, below=3 - 1100, inference="plugin").table.sort_index()
    assert table.filter(like="+outliers").shape[1] >= 1
    np.testing.assert_allclose(
        table.filter(like="null_prob"),
        fit.detect(above=11).table.filter(like="null_prob"),
        atol=2e-3,
    )


def test_every_model_is_compared(spoilt):
    comparison = spoilt[2].compare(above=11)
    summary = comparison.summary
    names = [model["name"] for model in summary["models"]]
    assert "+" in summary["best_model"]
    assert list(summary["cross_fdr"]) == list(summary["kl_per_observation"]) == names
    for name in names:
        own = comparison.table.query(f"`discovery_{name}`")[f"null_prob_{summary['best_model']}"]
        assert summary["cross_fdr"][summary["best_model"]][name] == pytest.approx(
            own.sum() / max(len(own), 1)
        )
    assert max(map(len, str(comparison).partition("Disagreements")[0].splitlines())) <= 130


def test_calibration_of_the_oracle_is_at_the_level():
    fit = ff.fit(field(20, 6), "v", model="separable", fix=TRUTH)
    rates = fit.calibrate(below=10, max_null=1, replications=150).table.set_index("procedure")
    assert rates.loc["guarded", "fdr"] == pytest.approx(
        0.048, abs=3 * rates.loc["guarded", "fdr_se"]
    )
    assert rates.loc["Benjamini-Hochberg", "power"] < rates.loc["guarded", "power"]
    # For a threshold at the mean, a reading and its truth disagree with this chance.
    assert rates.loc["readings", "fdr"] == pytest.approx(np.arctan(0.5) / np.pi, abs=0.03)


def test_calibrate_refits_under_each_truth_wherever_it_runs(command):
    field(30, 1).to_csv("in.csv", index=False)
    flags = "--value v --below 10 --model spatial --model spatial:matern52"
    flags += " --inference plugin --replications 4 --json"
    summary = json.loads(command("calibrate in.csv --out rates.csv --plot rates.png", flags).stdout)
    assert {record["truth"] for record in summary["rates"]} == {"spatial", "spatial:matern52"}
    assert len(summary["rates"]) == 2 * 5
    assert json.loads(command("calibrate in.csv --jobs 2", flags).stdout) == summary


def test_calibrating_counts_under_a_joint_rate():
    frame = field(25, 1).eval("births = 1000")
    frame["deaths"] = np.random.default_rng(0).poisson(5 * np.exp(frame["truth"] - 10))
    fit = ff.fit(
        frame,
        "deaths",
        exposure="births",
        model="spatial",
        fix={"range": SPATIAL["range"], "signal_var": 1, "nugget_var": 0},
        inference="plugin",
    )
    rates = fit.calibrate(above=0.005, control="fwer", replications=250).table.set_index(
        "procedure"
    )
    assert rates.loc["guarded", "fwer"] <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 250)
    assert rates.loc["guarded", "power"] > 0.1
    assert rates.loc["readings", "fwer"] > 0.5
