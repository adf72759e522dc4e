"""The check of a map on the readings themselves, and `calibrate` between them."""

import json

import numpy as np
import pytest
from fields import SPATIAL, TRUTH, field, without

import fieldfdr as ff

PLACES = field(20, 1, seed=9)[["x", "y"]]


@pytest.mark.parametrize(
    ("shape", "model", "fix"), [((40, 1), "spatial", SPATIAL), ((9, 8), "separable", TRUTH)]
)
def test_the_counts_are_those_of_leaving_each_site_out(shape, model, fix):
    frame, options = (
        field(*shape, seed=1),
        {"below": 10.3, "alpha": 0.2, "model": model, "fix": fix},
    )
    null_prob = np.empty(len(frame))
    for _, site in frame.groupby("x"):
        others = frame.drop(site.index)
        at = site.drop(columns="v")
        null_prob[site.index] = ff.detect(others, "v", **options, at=at).table["null_prob"]
    found = ff.select(frame.assign(p=null_prob), prob="p", alpha=0.2).table["discovery"].to_numpy()
    result = ff.detect(frame, "v", **options, at=PLACES)
    check = result.summary["other_sites"]
    assert 0 < check["discoveries"] == found.sum() < check["readings"] == len(frame)
    assert check["not_past"] == (frame["v"][found] >= 10.3).sum()
    assert check["expected_not_past"] > null_prob[found].sum()  # noise adds to it
    assert f"alone, {found.sum()} of the {len(frame)} readings" in " ".join(str(result).split())
    assert ff.detect(frame, "v", **options).summary["other_sites"] is None


def test_a_model_that_is_too_sure_is_caught_and_a_right_one_is_not(tmp_path):
    def result(seed, **fix):
        options = {"model": "spatial", "fix": SPATIAL | fix, "grid": 5}
        return ff.detect(field(200, 1, seed), "v", below=10, **options)

    assert sum(result(seed).summary["other_sites"]["too_many"] for seed in range(20)) <= 1
    wrong = result(0, signal_var=0.03, noise_var=0.01)
    assert "may not hold between the readings" in wrong.summary["warnings"][-1]
    wrong.report(tmp_path / "report.html")
    assert "from the other sites alone" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_threshold_that_only_the_new_places_have_is_said_to_be_unchecked():
    result = ff.detect(
        field(30, 1), "v", above="limit", at=PLACES.assign(limit=10), inference="plugin"
    )
    assert result.summary["other_sites"] is None
    assert "not checked on the readings" in " ".join(result.summary["notes"])


def test_the_oracle_is_at_the_level_between_the_readings():
    fit = ff.fit(field(40, 1), "v", model="spatial", fix=SPATIAL)
    rates = fit.calibrate(below=10.5, alpha=0.2, max_null=1, replications=100, at=PLACES).table
    assert list(rates["procedure"]) == ["guarded"]
    assert rates["fdr"][0] == pytest.approx(0.17, abs=0.04)


def test_a_local_model_is_a_truth_and_a_procedure_on_a_grid(command):
    field(40, 1).eval("v = exp(truth - 10)").to_csv("in.csv", index=False)
    flags = "--value v --above 1 --se 0 --model spatial --model spatial+warp+local --grid 12"
    printed = command("calibrate in.csv --inference plugin --replications 8 --json", flags).stdout
    rates = {(each["truth"], each["procedure"]): each for each in json.loads(printed)["rates"]}
    own = rates["spatial+warp+local", "spatial+warp+local"]
    assert len(rates) == 6
    assert own["power"] > 0.15
    assert own["fdr"] < 0.05 + 2 * own["fdr_se"]


def test_counts_are_checked_against_their_own_noise():
    frame = field(60, 1).eval("births = 1000")
    frame["deaths"] = np.random.default_rng(0).poisson(5 * np.exp(frame["truth"] - 10))
    fix = without(SPATIAL, "mean", "noise_var")
    result = ff.detect(
        frame, "deaths", exposure="births", above=0.003, model="spatial", fix=fix, grid=4
    )
    check = result.summary["other_sites"]
    assert 0.05 * check["discoveries"] < check["expected_not_past"] < 0.4 * check["discoveries"]
    assert not check["too_many"]
