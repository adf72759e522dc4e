"""Depth as a coordinate with a range of its own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import TRUTH, covariance, field, krige, without

import fieldfdr as ff

PROFILES = field(12, 4).eval("depth = 10 * t + 5 \n v = v + 0.5 * t")
FRAME = PROFILES.drop(columns="t")


def test_depth_is_kriged_with_its_own_range_and_a_trend():
    new = field(5, 4, seed=1).eval("t = t + 0.3")
    at = new.eval("depth = 10 * t + 5")[["x", "y", "depth"]]
    result = ff.detect(FRAME, "v", above=11, model="separable", fix=without(TRUTH, "mean"), at=at)
    old_design, new_design = (np.c_[np.ones(len(each)), each["t"]] for each in (PROFILES, new))
    mean, sd = krige(
        covariance(PROFILES),
        0.25,
        FRAME["v"],
        old_design,
        covariance(PROFILES, new),
        np.ones(20),
        new_design,
    )
    np.testing.assert_allclose(
        result.table[["estimate", "estimate_sd"]], np.c_[mean, sd], atol=1e-6
    )
    assert result.summary["data"]["columns"]["depth"] == "depth"
    assert "12 places and 4 depths" in str(result)


def test_a_grid_has_layers(tmp_path):
    ragged = FRAME.assign(depth=FRAME["depth"] + np.random.default_rng(0).integers(0, 9, 48))
    fit = ff.fit(ragged, "v", model="separable", inference="plugin")
    result = fit.detect(above=11, grid=6)
    result.save(tmp_path / "map.nc")
    with xr.open_dataset(tmp_path / "map.nc") as written:
        assert written["estimate"].dims[0] == "depth"
        assert written.sizes["depth"] <= 6
    fit.detect(above=11).plot(tmp_path / "map.png")


def test_depth_can_be_ignored_and_is_no_coordinate_with_one_to_a_place():
    options = {"above": 11, "model": "spatial", "inference": "plugin"}
    assert ff.detect(FRAME, "v", depth=False, **options).summary["data"]["cells"] == 12
    single = FRAME.iloc[np.arange(12) * 4 + np.arange(12) % 4]
    assert "depth" not in ff.detect(single, "v", **options).summary["data"]["columns"]


def test_depth_and_time_together_are_refused_with_a_way_out():
    both = pd.concat(
        [FRAME.assign(date="2020-01-01"), FRAME.assign(date="2021-01-01", v=1 + FRAME["v"])]
    )
    with pytest.raises(ff.InputError, match=r"both depth and time.*--where"):
        ff.fit(both, "v")
