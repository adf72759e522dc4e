"""Depth as a coordinate with a range of its own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import KERNELS, TRUTH, covariance, field, krige, without
from scipy.spatial.distance import cdist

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


FIX = without(TRUTH, "mean") | {"depth_range": 8.0}
QUICK = {"model": "separable", "inference": "plugin"}


def soundings(places=6, times=4, depths=(2, 5, 14), seed=0, spherical=False):
    frame = field(places, times, seed).merge(pd.DataFrame({"depth": depths}), how="cross")
    frame["v"] += 0.1 * frame["depth"] + np.random.default_rng(seed).normal(0, 0.5, len(frame))
    if spherical:
        frame = frame.eval("lon = x / 100 \n lat = 50 + y / 100").drop(columns=["x", "y"])
    return frame.drop(columns="truth").rename(columns={"t": "time"})


def between(left, right, fix=FIX):
    def scaled(frame):
        place = frame.filter(["x", "y"]).to_numpy()
        if "lon" in frame:
            lon, lat = np.radians(frame[["lon", "lat"]].to_numpy().T)
            place = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
            place *= 6371.0088
        return np.c_[place / fix["range"], frame["depth"] / fix.get("depth_range", fix["range"])]

    in_time = fix["time_corr"] ** cdist(left[["time"]], right[["time"]])
    return KERNELS["exponential"](cdist(scaled(left), scaled(right))) * in_time


def kriged(frame, new, fix=FIX):
    old_design, new_design = (np.c_[np.ones(len(each)), each["depth"]] for each in (frame, new))
    signal, cross = between(frame, frame, fix), between(frame, new, fix)
    return np.c_[krige(signal, 0.25, frame["v"], old_design, cross, np.ones(len(new)), new_design)]


@pytest.mark.parametrize("solver", ["dense", "kronecker", "kalman"])
@pytest.mark.parametrize(("places", "spherical"), [(6, False), (6, True), (1, False)])
def test_depth_and_time_together_are_kriged(places, spherical, solver):
    frame = soundings(places, spherical=spherical).drop(index=[1, 7])
    fix = FIX if places > 1 else without(FIX, "depth_range")
    fit = ff.fit(frame, "v", model="separable", fix=fix, solver=solver)
    new = (
        soundings(min(places, 3), 2, (5, 9), 1, spherical)
        .drop(columns="v")
        .eval("time = time + 0.5")
    )
    ats = [{}, {"at": new}, {"at": new.drop(columns="depth")}, {"at": new.drop(columns="time")}]
    for where in ats + [{"grid": 3}] * (places > 1):
        table = fit.detect(above=11, **where).table
        assert (table["depth"].nunique(), table["time"].nunique()) >= (2, 2)
        np.testing.assert_allclose(
            table[["estimate", "estimate_sd"]], kriged(frame, table, fix), atol=1e-5
        )


def test_vecchia_takes_planar_depths_and_says_that_it_cannot_take_others():
    options = {"above": 11, "model": "separable", "fix": FIX, "solver": "vecchia"}
    table = ff.detect(frame := soundings(), "v", **options).table
    np.testing.assert_allclose(table[["estimate", "estimate_sd"]], kriged(frame, frame), atol=0.02)
    with pytest.raises(ff.InputError, match="planar coordinates"):
        ff.detect(soundings(spherical=True), "v", **options)


@pytest.mark.parametrize("model", ["effects", "nested", "per-time", "separable+local"])
def test_the_unit_of_depth_does_not_matter(model):
    frame = soundings(8, spherical=True)
    metres, centimetres = (
        ff.detect(each, "v", above=11, model=model, inference="plugin")
        for each in (frame, frame.eval("depth = 100 * depth"))
    )
    np.testing.assert_allclose(metres.table["null_prob"], centimetres.table["null_prob"], atol=2e-3)
    ranges = [
        each.summary["models"][0]["parameters"]["depth_range"] for each in (metres, centimetres)
    ]
    assert ranges[1] == pytest.approx(100 * ranges[0], rel=0.02)
    assert "8 places, 3 depths and 4 times" in str(metres)


def test_a_grid_is_written_and_drawn_by_layer_and_time(tmp_path):
    result = ff.detect(soundings(), "v", above=11, model="separable", fix=FIX, grid=9)
    result.save(tmp_path / "map.nc")
    with xr.open_dataset(tmp_path / "map.nc") as written:
        assert written["estimate"].dims == ("time", "depth", "y", "x")
        back = result.table.merge(written["estimate"].to_dataframe("back").reset_index())
    assert len(back) == len(result.table)
    np.testing.assert_allclose(back["back"], back["estimate"])
    titles = [axes.get_title("left") for axes in result.plot(tmp_path / "map.png").axes]
    assert titles == [f"{time}\ndepth {depth}" for depth in (2, 5, 14) for time in range(4)]


@pytest.mark.parametrize(
    ("name", "attributes", "options"),
    [("depth", {}, {}), ("lev", {"standard_name": "depth"}, {}), ("k", {}, {"depth": "k"})],
)
@pytest.mark.parametrize("without_dims", [(), ("time",), ("x", "y")])
def test_a_dimension_of_depth_is_read_and_kept(tmp_path, name, attributes, options, without_dims):
    axes = {"time": [0, 1, 2], name: [1.0, 4, 9], "y": [0.0, 20], "x": [0.0, 20, 40]}
    axes = without(axes, *without_dims)
    values = np.random.default_rng(0).normal(10, 1, [len(each) for each in axes.values()])
    cube = xr.DataArray(values, axes, name="v")
    cube[name].attrs = attributes
    long = cube.to_dataframe().reset_index().rename(columns={name: "depth"})
    result = ff.detect(cube, "v", above=10, **QUICK, **options)
    expected = ff.detect(long, "v", above=10, **QUICK).table["null_prob"]
    result.save(tmp_path / "cube.nc")
    with xr.open_dataset(tmp_path / "cube.nc") as written:
        assert written["null_prob"].dims == cube.dims
        np.testing.assert_allclose(written["null_prob"].to_numpy().ravel(), expected, atol=1e-6)


def test_averages_keep_their_depths():
    frame = soundings().assign(
        time=lambda own: pd.Timestamp(2020, 1, 1) + own["time"] * pd.Timedelta(hours=12)
    )
    table = ff.detect(frame, "v", above=11, every="day", model="separable", fix=FIX).table
    expected = frame.groupby(["x", "depth", frame["time"].dt.day])["v"].mean()
    np.testing.assert_allclose(np.sort(table["v"]), np.sort(expected))


def test_sites_without_coordinates_cannot_have_depth_and_time():
    frame = soundings().assign(site=lambda own: pd.factorize(own["x"])[0]).drop(columns=["x", "y"])
    with pytest.raises(ff.InputError, match=r"need coordinates.*site_table="):
        ff.fit(frame, "v")


def test_a_layer_of_several_depths_says_so(tmp_path):
    ragged = FRAME.assign(depth=np.random.default_rng(0).integers(0, 40, 48))
    figure = ff.detect(ragged, "v", above=11, **QUICK).plot(tmp_path / "map.png")
    assert figure.axes[0].get_title("left").startswith("depth 0 to ")
    assert "several depths" in figure.subfigs[0].legends[0].get_title().get_text()


def test_joint_draws_too_large_to_be_exact_are_refused(monkeypatch):
    fit = ff.fit(soundings(spherical=True), "v", model="separable", fix=FIX)
    monkeypatch.setattr("fieldfdr.solvers.sampling.memory_limit", lambda: 1000)
    with pytest.raises(ff.InputError, match="too much memory"):
        fit.detect(above=11, control="fwer", grid=4)


def test_an_event_names_its_depth():
    well = field(1, 12).assign(well="W1")
    frame = pd.concat([well.assign(depth=2), well.assign(depth=7, v=well["v"][::-1].values + 9)])
    result = ff.detect(
        frame,
        "v",
        above=15,
        spell=2,
        site="well",
        depth="depth",
        time="t",
        se=0,
        model="separable",
        inference="plugin",
    )
    assert [each["place"] for each in result.summary["events"]["longest"]] == ["W1, depth 7"]
