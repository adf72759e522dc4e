"""What the table and the summary say."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fields import SPATIAL, TRUTH, field, without

import fieldfdr as ff

KNOWN = {"model": "separable", "fix": TRUTH}


def words(result):
    return " ".join(result.describe().split())


@pytest.fixture(scope="module")
def several():
    return ff.fit(field(20, 6), "v", model=["separable", "spatial:matern52", "independent"])


def test_the_guarded_decision(several):
    result = several.detect(below=10, alpha=0.1)
    table, summary = result.table, result.summary
    own = table.filter(like="null_prob_")
    assert list(own) == [f"null_prob_{model['name']}" for model in summary["models"]]
    assert table["null_prob"].equals(own.max(axis=1))
    assert table["discovery"].equals(table["q_value"] <= 0.1)
    assert (own[table["discovery"]].mean() <= 0.1).all()
    alone = own.apply(lambda column: ff.step_up(column, 0.1) & (column <= 0.5))
    assert table["fragile"].equals(alone.any(axis=1) & ~table["discovery"])
    assert alone.sum().tolist() == [model["discoveries"] for model in summary["models"]]
    assert summary["fragile"] == table["fragile"].sum() > 0
    assert summary["expected_false"] == pytest.approx(table["null_prob"][table["discovery"]].sum())
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary


def test_independence_borrows_the_best_models_noise(several):
    summary = several.detect(below=10).summary
    noise = {model["name"]: model["parameters"]["noise_var"] for model in summary["models"]}
    assert noise["independent"] == noise[summary["best_model"]]
    assert "borrows" in str(several)


def test_max_null_holds_cells_back(several):
    free, capped = (several.detect(below=11, alpha=0.2, max_null=cap) for cap in (1, 0.5))
    hopeless = free.table["discovery"] & (free.table["null_prob"] > 0.5)
    assert capped.summary["held_back"] == hopeless.sum() > 0
    assert (capped.table["q_value"][hopeless] == 1).all()


def test_both_thresholds_and_a_threshold_column():
    fit = ff.fit(field().assign(limit=9.5), "v", model="separable")
    low, high, both = (
        fit.detect(**sides).table["null_prob"]
        for sides in ({"below": 9.5}, {"above": 11}, {"below": "limit", "above": 11})
    )
    np.testing.assert_allclose(1 - both, (1 - low) + (1 - high), atol=1e-12)


def test_the_interval_ends_are_one_sided_bounds():
    frame = field(25, 1)
    table = ff.detect(frame, "v", below=10, model="spatial").table
    fit = ff.fit(frame.assign(a=table["lower"], b=table["upper"]), "v", model="spatial")
    np.testing.assert_allclose(fit.detect(below="b").table["null_prob"], 0.05, atol=1e-4)
    np.testing.assert_allclose(fit.detect(above="a").table["null_prob"], 0.05, atol=1e-4)


def test_auto_rules_out_a_model_that_fits_badly():
    result = ff.detect(Path(__file__).parent / "data" / "sunspots.csv", "sunactivity", above=100)
    models = {model["name"]: model for model in result.summary["models"]}
    assert not models["temporal"]["plausible"]
    assert models["temporal"]["inference"]["method"] == "plugin"
    assert models["ar2"]["loo_score"] > models["temporal"]["loo_score"] + 20
    assert "null_prob_temporal" not in result.table


def test_rows_and_columns_are_kept():
    frame = field().assign(estimate="mine", estimate_input=1).set_axis(range(200, 110, -1))
    frame.loc[200, "v"] = frame.loc[199, "x"] = np.nan
    before = frame.copy()
    result = ff.detect(frame, "v", below=10, **KNOWN)
    kept = result.table.iloc[:, : frame.shape[1]]
    pd.testing.assert_frame_equal(kept.rename(columns={"estimate_input_input": "estimate"}), before)
    pd.testing.assert_frame_equal(frame, before)
    assert result.table["null_prob"].isna().tolist() == [True] * 2 + [False] * 88
    assert not result.table["discovery"].iloc[:2].any()
    assert result.summary["tested"] == 88
    assert "'x' is blank or missing in 1 of the rows, in row 2" in result.summary["warnings"][0]


def test_replicates_are_one_hypothesis():
    frame = field()
    result = ff.detect(pd.concat([frame, frame[:1].eval("v = v + 1")]), "v", below=10, **KNOWN)
    answers = result.table.loc[0, "estimate":]
    assert answers.iloc[0].equals(answers.iloc[1])
    assert result.summary["tested"] == len(frame)


def test_exact_readings():
    frame = field(30, 1).round(0)
    table = ff.detect(frame, "v", below=10, se=0, model="spatial").table
    assert (frame["v"] == 10).any()
    assert table["null_prob"].tolist() == (frame["v"] >= 10).tolist()
    assert table["discovery"].equals(frame["v"] < 10)
    np.testing.assert_allclose(table[["lower", "upper"]], frame[["v", "v"]])


def test_one_place_is_a_series():
    result = ff.detect(field(1, 40).assign(x=3, y=4), "v", below=10, inference="plugin")
    assert result.summary["models"][0]["name"] == "temporal"


def test_a_survey_ignores_its_clock_and_says_so():
    frame = field(40, 1)
    timed = frame.assign(time=pd.date_range("2020-01-01", periods=40, freq="7min"))
    options = {"below": 10, "model": "spatial", "fix": SPATIAL}
    noticed, told = ff.detect(timed, "v", **options), ff.detect(timed, "v", time=False, **options)
    assert noticed.table["null_prob"].equals(ff.detect(frame, "v", **options).table["null_prob"])
    assert "survey" in noticed.summary["warnings"][0]
    assert not told.summary["warnings"]


def test_all_or_none():
    fit = ff.fit(field(), "v", **KNOWN)
    assert fit.detect(below=100).table["discovery"].all()
    assert "No level would give one" in words(fit.detect(below=-100))
    threshold = fit.detect(below=0).table["estimate"].min() + 0.2
    none = fit.detect(below=threshold)
    assert none.summary["discoveries"] == 0
    level = float(words(none).split("would give one is ")[1].split(". ")[0])
    assert fit.detect(below=threshold, alpha=level).summary["discoveries"] > 0
    assert fit.detect(below=threshold, alpha=level * 0.98).summary["discoveries"] == 0


@pytest.mark.parametrize("fix", [{}, without(SPATIAL, "mean") | {"noise_var": 0}])
def test_gaussian_kernel_on_close_sites_without_noise(fix):
    frame = field(40, 1)
    frame = pd.concat([frame, frame[:10].eval("x = x + 1e-7")]).eval(
        "v = 10 + sin(x / 30) + y / 99"
    )
    result = ff.detect(frame, "v", below=11, model="spatial:gaussian", fix=fix, inference="plugin")
    assert np.isfinite(result.table.loc[:, "estimate":"q_value"]).all(axis=None)
    assert any("jitter" in warning for warning in result.summary["warnings"])


def test_range_comes_with_its_unit_and_its_meaning():
    frame = field().rename(columns={"x": "lon", "y": "lat"}).eval("lat = lat / 2")
    assert "range 30 km (fixed) (5% correlation at 89.87)" in words(
        ff.detect(frame, "v", below=9, **KNOWN)
    )


def test_the_public_surface():
    assert all(hasattr(ff, name) for name in ff.__all__)
    assert issubclass(ff.InputError, ValueError)
