"""Each tested cell is past the threshold, clear of it or undecided."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from fields import SPATIAL, TRUTH, covariance, cube, field, krige, without
from scipy.stats import norm

import fieldfdr as ff

QUICK = {"model": "spatial", "inference": "plugin"}


def assert_consistent(result):
    table, summary = result.table, result.summary
    assert list(table.columns[-2:]) == ["clear", "verdict"]
    assert (table["verdict"].isna() == table["null_prob"].isna()).all()
    assert ((table["verdict"] == "past") == table["discovery"]).all()
    assert ((table["verdict"] == "clear") == table["clear"]).all()
    counts = [np.sum(table["verdict"] == each) for each in ("past", "clear", "undecided")]
    assert counts == [summary["discoveries"], summary["clear"], summary["undecided"]]
    assert sum(counts) == summary["tested"]


@pytest.mark.parametrize("question", [{"above": 10.5}, {"below": 9.5}, {"below": 8, "above": 11.5}])
@pytest.mark.parametrize("control", ["fdr", "fdx", "fwer"])
def test_a_cell_is_clear_if_textbook_kriging_gives_it_little_chance(question, control):
    frame, fix = field(60, 1), without(SPATIAL, "mean")
    frame.loc[3, "v"] = np.nan
    result = ff.detect(frame, "v", model="spatial", fix=fix, alpha=0.1, control=control, **question)
    read = frame.dropna()
    mean, sd = krige(covariance(read), 0.25, read["v"].to_numpy(), np.ones((len(read), 1)))
    past = norm.sf(question.get("above", np.inf), mean, sd)
    past += norm.cdf(question.get("below", -np.inf), mean, sd)
    assert 5 < np.sum(past <= 0.1) < 55
    assert list(result.table["clear"].drop(3)) == list(past <= 0.1)
    assert result.summary["extent"]["share"] == pytest.approx(past.mean(), abs=1e-3)
    assert_consistent(result)
    counts = f"{result.summary['clear']} are clear and {result.summary['undecided']} undecided"
    assert counts in " ".join(str(result).split()[:45])


def test_a_discovery_is_never_clear():
    frame = field(200, 1)
    result = ff.detect(frame, "v", above=9, max_null=1, alpha=0.3, **QUICK)
    assert (result.table["discovery"] & (result.table["null_prob"] > 0.7)).any()
    assert_consistent(result)


def test_a_clear_cell_gets_the_care_of_the_opposite_question():
    """With no se, and a field that is flat but for a plateau, whose edge surprises the models."""
    rng = np.random.default_rng(3)
    places = pd.DataFrame(rng.uniform(0, 100, (500, 2)), columns=["x", "y"])
    places["v"] = 1.0 * (rng.random(500) < places["x"] / 150) + rng.normal(0, 0.05, 500)
    fit, at = ff.fit(places[:120], "v", inference="plugin"), places[120:]
    assert any(each["name"].endswith("+exact") for each in fit.summary["models"])
    for where in (None, at):
        ours = fit.detect(above=0.5, at=where, alpha=0.3)
        opposite = fit.detect(below=0.5, at=where, alpha=0.3)
        assert ours.table["clear"].any()
        for one, other in ((ours.table, opposite.table), (opposite.table, ours.table)):
            by_each_model = one.filter(like="null_prob_").min(axis=1) >= 0.7
            assert one["clear"].equals(by_each_model & (other["null_prob"] <= 0.3))
    assert any("of a clear cell" in note for note in ours.summary["notes"])


def test_the_check_of_a_map_counts_the_cleared_readings_that_are_past():
    frame = field(150, 1)
    frame.loc[:7, "v"] = 30
    frame = frame.assign(v=frame["v"].where(frame["v"] == 30, frame["truth"]))
    fix = SPATIAL | {"mean": 10, "noise_var": 1.0, "range": 1.0}
    summary = ff.detect(frame, "v", above=15, model="spatial", fix=fix, grid=10).summary
    check = summary["other_sites"]
    assert check["clear"] > 130 and check["clear_past"] == 8 and check["too_many_clear"]
    assert any(each.startswith("Clear cells may be past") for each in summary["warnings"])


@pytest.mark.parametrize("grouping", [{}, {"period": "all"}, {"period": "all", "share": 0.5}])
def test_a_non_detect_clears_only_a_threshold_that_its_limit_is_within(grouping):
    frame = field(20, 4, seed=1)
    true = np.exp(frame["x"] / 6 + frame["truth"] - 14)
    frame = frame[["x", "y", "t"]].assign(v=true.clip(10), under=true < 10)
    options = {"censored": "under", "transform": "log", "se": 0, "inference": "plugin"}
    fit = ff.fit(frame, "v", model="separable", **options)
    result = fit.detect(above=5, **grouping)
    assert not result.table["clear"].any()
    assert any("too coarse" in note for note in result.summary["notes"])
    assert fit.detect(above=10, **grouping).table["clear"].any()
    assert not fit.detect(above=5, grid=6, **grouping).table["clear"].any()


def test_a_finer_method_at_some_places_clears_those_alone():
    frame = field(60, 1, seed=1)
    true = np.exp(3 * (frame["truth"] - frame["truth"].median()))
    limit = np.where(frame.index % 2, 10, 0.1)
    frame = frame[["x", "y"]].assign(v=true.clip(limit), under=true < limit)
    table = ff.detect(frame, "v", above=5, censored="under", transform="log", se=0, **QUICK).table
    assert table["clear"].equals(table["v"] < 5)


def test_a_threshold_that_no_reading_could_show_leaves_the_non_detects_undecided():
    frame = field(50, 1).assign(under=lambda at: at["v"] < 10, v=lambda at: at["v"].clip(10))
    table = ff.detect(frame, "v", below=9, censored="under", se=0, inference="plugin").table
    assert list(table["verdict"]) == list(np.where(frame["under"], "undecided", "clear"))


@pytest.mark.parametrize("grouping", [{"period": "all"}, {"period": "all", "share": 0.5}])
def test_means_and_shares_have_verdicts(grouping):
    result = ff.detect(field(20, 6), "v", above=10, model="separable", fix=TRUTH, **grouping)
    assert result.table["clear"].equals(result.table["null_prob"] >= 0.95)
    assert result.summary["clear"] > 0 and result.summary["extent"]["unit"] == "places"
    assert_consistent(result)


def test_rasters_code_the_verdicts(route, tmp_path):
    data = cube(12, 14, 1).drop_vars("truth")
    data["v"][0, 0] = np.nan
    result = ff.detect(data, "v", above=0, **QUICK)
    assert_consistent(result)
    codes = result.table["verdict"].map({"past": 1, "clear": -1, "undecided": 0})
    codes = codes.to_numpy(float).reshape(12, 14)
    assert set(codes[1:].ravel()) == {-1, 0, 1}
    for name in ("out.nc", "out.zarr"):
        result.save(tmp_path / name)
        saved = xr.load_dataset(tmp_path / name)["verdict"]
        np.testing.assert_array_equal(saved, codes)
        meanings = saved.attrs["flag_meanings"].split()
        assert dict(zip(meanings, saved.attrs["flag_values"], strict=True))["clear"] == -1
    result.save(tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as raster:
        assert raster.descriptions[-2:] == ("clear", "verdict")
        np.testing.assert_array_equal(raster.read(raster.count)[::-1], codes)
