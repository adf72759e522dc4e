"""Readings that are only a limit: in wide sheets, in messages and in pictures."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from fields import SPATIAL, field

import fieldfdr as ff

SHEET = """date;A;B;C;D
2020-01-01;1,234;<0,5;<0,25;ND
2020-01-02;2,5;0,75;<0,25;ND
2020-01-03;>24,5;;ND;ND
2020-01-04;3;1,5 U;<0,25;ND
"""
LONG = ["1.234", "<0.5", "<0.25", "ND", "2.5", "0.75", "<0.25", "ND"]
LONG += [">24.5", None, "ND", "ND", "3", "<1.5", "<0.25", "ND"]
FIX = {"mean": 1.0, "noise_var": 0.25, "signal_var": 9.0, "range": 2.0}


def test_limits_in_a_wide_sheet_are_read_as_in_a_long_one(tmp_path):
    (path := tmp_path / "wide.csv").write_text(SHEET)
    dates = pd.date_range("2020-01-01", periods=4).repeat(4)
    long = pd.DataFrame({"date": dates, "site": list("ABCD") * 4, "v": LONG})
    options = {"above": 1, "model": "temporal", "fix": FIX, "detection_limit": 0.1}
    wide, expected = ff.detect(path, "v", wide=True, **options), ff.detect(long, "v", **options)
    assert wide.summary["data"]["censored"] == 11
    assert "10 under a limit and 1 over a limit" in " ".join(wide.summary["notes"])
    np.testing.assert_allclose(wide.table["estimate"], expected.table["estimate"])
    for data in (path, long):
        with pytest.raises(ff.InputError, match=r"cannot be averaged.*Leave every= out"):
            ff.fit(data, "v", wide=data is path, every="month")


def test_a_limit_in_another_column_is_refused():
    frame = field(12, 1).assign(lead=["<1", *"23456789123"])
    with pytest.raises(ff.InputError, match="Only the value can be a detection limit"):
        ff.fit(frame, "v", covariate="lead")


def marked(figure):
    """How many hollow marks it has."""
    drawn = [each for axes in figure.axes for each in axes.collections if each.get_zorder() == 4]
    return sum(len(each.get_offsets()) for each in drawn)


@pytest.mark.parametrize("kind", ["series", "points", "pixels", "polygons"])
def test_limits_are_marked_in_every_picture(tmp_path, kind):
    frame = field(64, 1)
    frame["v"] = ["<9", ">11", "<9", *frame["v"][3:].astype(str)]
    if kind != "points":
        frame["x"], frame["y"] = np.divmod(np.arange(64), 8)
    if kind == "series":
        frame = frame[["v"]].assign(time=np.arange(64))
    elif kind == "polygons":
        boxes = shapely.box(frame["x"], frame["y"], frame["x"] + 1, frame["y"] + 1)
        frame = gpd.GeoDataFrame(frame[["v"]], geometry=np.asarray(boxes), crs=32631)
    model = "temporal" if kind == "series" else "spatial"
    result = ff.detect(frame, "v", above=10, model=model, fix=SPATIAL)
    assert marked(result.plot(tmp_path / "picture.png")) == 3


def test_a_reading_at_the_floor_is_not_marked_as_a_limit(tmp_path):
    frame = field(20, 1).assign(v=lambda own: own["v"].clip(10))
    result = ff.detect(frame, "v", above=11, floor=10, model="spatial", fix=SPATIAL)
    assert "at the floor" in " ".join(result.summary["notes"])
    assert marked(result.plot(tmp_path / "picture.png")) == 0


@pytest.mark.parametrize("narrow", ["x", "y"])
def test_a_narrow_strip_is_widened_and_says_so(tmp_path, narrow):
    frame = field(20, 1).eval(f"{narrow} = {narrow} / 50")
    figure = ff.detect(frame, "v", above=10, model="spatial", fix=SPATIAL).plot(tmp_path / "a.png")
    assert 0.3 < np.divide(*figure.axes[0].bbox.size) < 3.3
    assert f"Distances in {narrow}" in figure.subfigs[0].legends[0].get_title().get_text()
