"""Means and shares over periods and zones, against dense algebra and direct simulation."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from fields import TRUTH, covariance, field, without
from scipy import stats

import fieldfdr as ff

WHOLE = field(8, 59, seed=1).assign(
    date=lambda own: pd.Timestamp("2021-01-01") + pd.to_timedelta(own["t"], "D"),
    station=lambda own: np.repeat(list("ABCDEFGH"), 59),
    district=lambda own: np.repeat(list("nnnsssss"), 59),
)
READ = ~WHOLE.eval("(station == 'A' and t < 25) or t % 7 == 3 or t > 55")
FRAME = WHOLE[READ].drop(columns=["t", "truth"])
OPTIONS = {"model": "separable", "fix": without(TRUTH, "mean")}
ZONES = gpd.GeoDataFrame(
    {"name": ["west", "east"]}, geometry=[shapely.box(0, 0, 40, 100), shapely.box(40, 20, 100, 70)]
)


@pytest.fixture(scope="module")
def fit():
    return ff.fit(FRAME, "v", **OPTIONS)


def posterior(cells, read=WHOLE[READ], values=None):
    """The joint law of the true values, with a mean that is all but flat."""
    total = covariance(read) + 1e5 + 0.25 * np.eye(len(read))
    gain = np.linalg.solve(total, covariance(read, cells) + 1e5).T
    centre = 10 + gain @ ((read["v"] if values is None else values) - 10)
    return centre, covariance(cells) + 1e5 - gain @ (covariance(read, cells) + 1e5)


def averaging(*keys):
    groups = WHOLE.assign(month=WHOLE["date"].dt.month).groupby(list(keys)).ngroup().to_numpy()
    members = np.equal.outer(np.arange(groups.max() + 1), groups)
    return members / members.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("asked", "keys"),
    [
        ({"period": "month"}, ["station", "month"]),
        ({"period": "month", "zones": "district"}, ["district", "month"]),
    ],
)
@pytest.mark.parametrize("solver", ["dense", "kronecker", "kalman"])
def test_means_are_exact_and_cover_the_steps_that_were_not_read(asked, keys, solver):
    table = ff.detect(FRAME, "v", above=10.1, solver=solver, **OPTIONS, **asked).table
    table = table.sort_values(["zone" if "zones" in asked else "station", "period"])
    weights, (mean, spread) = averaging(*keys), posterior(WHOLE)
    mean, sd = weights @ mean, np.sqrt(np.diag(weights @ spread @ weights.T))
    np.testing.assert_allclose(table[["estimate", "estimate_sd"]], np.c_[mean, sd], atol=1e-4)
    np.testing.assert_allclose(table["null_prob"], stats.norm.cdf(10.1, mean, sd), atol=1e-3)
    assert table["n_readings"].tolist() == ((weights > 0) @ READ.to_numpy(int)).tolist()
    assert set(table["period"]) == {"2021-01", "2021-02"}


def test_shares_and_means_of_a_log_scale_agree_with_simulation(fit):
    draws = np.random.default_rng(0).multivariate_normal(*posterior(WHOLE), 20_000, method="eigh")
    weights = averaging("station", "month")
    shares = (draws > 10.5) @ weights.T
    table = fit.detect(above=10.5, period="month", share=0.3).table.sort_values(
        ["station", "period"]
    )
    np.testing.assert_allclose(table["null_prob"], np.mean(shares <= 0.3, axis=0), atol=0.03)
    np.testing.assert_allclose(table["estimate"], shares.mean(axis=0), atol=0.01)

    logged = ff.detect(
        FRAME.eval("v = exp(v)"), "v", transform="log", above=35_000, period="month", **OPTIONS
    )
    table, means = logged.table.sort_values(["station", "period"]), np.exp(draws) @ weights.T
    np.testing.assert_allclose(table["null_prob"], np.mean(means <= 35_000, axis=0), atol=0.03)
    np.testing.assert_allclose(table["estimate"], means.mean(axis=0), rtol=0.02)


def test_a_polygons_mean_is_over_its_area():
    frame, axis = field(40, 1), np.arange(1.25, 100, 2.5)
    options = {"model": "spatial", "fix": without(TRUTH, "mean", "time_corr")}
    table = ff.detect(frame, "v", above=10, zones=ZONES, **options).table
    cells = pd.DataFrame([(x, y) for x in axis for y in axis], columns=["x", "y"])
    inside = np.array(
        [shapely.contains_xy(each, cells["x"], cells["y"]) for each in ZONES.geometry]
    )
    weights, (mean, spread) = inside / inside.sum(axis=1, keepdims=True), posterior(cells, frame)
    np.testing.assert_allclose(table["estimate"], weights @ mean, atol=0.02)
    np.testing.assert_allclose(
        table["estimate_sd"], np.diag(weights @ spread @ weights.T) ** 0.5, rtol=0.08
    )
    assert table["zone"].tolist() == ["west", "east"]
    assert table["n_readings"][0] == (frame["x"] < 40).sum()


@pytest.mark.parametrize("model", ["separable", "separable+warp+local"])
def test_exact_readings_give_their_own_mean_and_count(model):
    frame = WHOLE.drop(columns=["t", "truth"]).eval("v = exp(v - 10)").round({"v": 1})
    fit = ff.fit(frame, "v", se=0, model=model, inference="plugin")
    own = frame[frame["date"].dt.month == 1].groupby("station")["v"]
    mean, days = own.mean(), own.agg(lambda values: (values > 1).sum())
    for asked, truth, edge in (
        ({"above": mean["C"]}, mean, mean["C"]),
        ({"above": 1, "share": days["C"] / 31}, days / 31, days["C"] / 31),
    ):
        result = fit.detect(period="month", **asked)
        table = result.table.query("period == '2021-01'").set_index("station").loc[truth.index]
        np.testing.assert_allclose(table["estimate"], truth)
        assert table["discovery"].tolist() == (truth > edge).tolist()
        assert "it is about the readings" in " ".join(str(result).split())


def test_a_zones_rate_is_weighted_by_exposure():
    frame = field(12, 1).assign(people=[1e7, 1e5] * 6, zone=np.repeat([1, 2, 3], 4))
    frame["v"] = np.rint(frame["people"] * np.exp(frame["truth"] - 13))
    table = ff.detect(
        frame, "v", exposure="people", above=0.05, zones="zone", model="spatial"
    ).table
    sums = frame.groupby("zone")[["v", "people"]].sum()
    np.testing.assert_allclose(table["estimate"], sums["v"] / sums["people"], rtol=1e-3)


@pytest.mark.parametrize("model", ["separable", "separable+warp+local"])
def test_draws_agree_with_the_table_and_go_back_through_select(model):
    frame = FRAME.eval("v = exp(v - 10)").sample(frac=1, random_state=0)
    fit = ff.fit(frame, "v", model=model, inference="plugin")
    for where in ({}, {"at": field(3, 1, seed=5)[["x", "y"]]}):
        table, draws = fit.detect(above=1.5, **where).table, fit.draws(3001, **where)
        assert draws.shape == (3001, len(table))
        np.testing.assert_array_equal(draws["x"], table["x"])
        ends = np.mean(
            [draws < table["lower"].to_numpy(), draws > table["upper"].to_numpy()], axis=1
        )
        stopped = (table["lower"] == 0).to_numpy()  # The bound of an amount stops at zero.
        np.testing.assert_allclose(np.append(ends[0, ~stopped], ends[1]), 0.05, atol=0.02)
        assert np.all(ends[0, stopped] > 0.03)
        again = ff.select(table[["x", "y", "date"]], draws=draws, above=1.5).table
        assert np.abs(again["null_prob"] - table["null_prob"]).mean() < 0.02


def test_joint_rates_and_calibrate_take_them(fit):
    asked = {"above": 9.8, "period": "month"}
    counts = [fit.detect(**asked, control=each).summary["discoveries"] for each in ("fdr", "fwer")]
    assert counts[0] > counts[1] > 0
    rates = fit.calibrate(**asked, replications=60).table.set_index("procedure")
    assert rates["fdr"]["guarded"] < 0.06
    assert rates["power"]["guarded"] > 0.5


@pytest.mark.parametrize(
    ("flags", "out", "words"),
    [
        ("--period month", "gpkg", "monthly mean v is above 10"),
        ("--zones district", "csv", "zone-times"),
        ("--zones zones.geojson --period all --share 1/5", "geojson", "20% of the zone and time"),
        ("--grid 6 --period month", "nc", "place-months"),
    ],
)
def test_commands_write_maps_pictures_and_reports(command, tmp_path, flags, out, words):
    FRAME.to_csv(tmp_path / "data.csv", index=False)
    ZONES.set_crs(32633).to_file(tmp_path / "zones.geojson")
    start = f"detect data.csv --value v --above 10 --model separable --inference plugin {flags}"
    shown = command(f"{start} --out out.{out} --plot map.png --report page.html").stdout
    assert words in " ".join(shown.split())
    summary = json.loads(command(f"{start} --json").stdout)
    assert flags.split()[1] in summary["command"]
    if out == "nc":
        with xr.open_dataset(tmp_path / "out.nc") as written:
            assert written["estimate"].dims == ("time", "y", "x")
            assert written["discovery"].sum() == summary["discoveries"]
    elif out != "csv":
        assert gpd.read_file(tmp_path / f"out.{out}")["discovery"].sum() == summary["discoveries"]


def test_a_cube_keeps_its_grid_and_december_goes_with_the_next_winter(tmp_path):
    months = pd.date_range("2000-03-01", periods=24, freq="MS")
    values = np.random.default_rng(0).normal(size=(24, 4, 5))
    cube = xr.DataArray(
        values, {"time": months, "lat": [1.0, 2, 3, 4], "lon": [5.0, 6, 7, 8, 9]}, name="v"
    )
    result = ff.detect(
        cube, "v", se=0, above=0, period="season", model="separable", inference="plugin"
    )
    assert "2001-DJF" in set(result.table["period"])
    result.save(tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as written:
        days = months.days_in_month.to_numpy().reshape(8, 3, 1, 1)
        means = np.sum(values.reshape(8, 3, 4, 5) * days, axis=1) / days.sum(axis=1)
        np.testing.assert_allclose(written["estimate"], means)


def test_thin_periods_far_zones_and_overlaps_are_named(fit):
    assert "only part of 2021 (1" in " ".join(
        fit.detect(above=10, period="year").summary["warnings"]
    )
    late = pd.concat([FRAME, FRAME[:1].assign(date=pd.Timestamp("2021-03-01"))])
    result = ff.detect(late, "v", above=10, period="month", **OPTIONS)
    assert "under 10% of 2021-03" in " ".join(result.summary["warnings"])
    assert len(result.table) == 16
    shapes = [shapely.box(0, 0, 60, 99), shapely.box(40, 0, 99, 99), shapely.box(400, 0, 420, 20)]
    warnings = " ".join(fit.detect(above=10, zones=shapes, period="all").summary["warnings"])
    assert "overlaps: 1 and 2" in warnings
    assert "No reading is near zone 3." in warnings


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"period": "week"}, "period"),
        ({"share": 0.2}, "period= or zones="),
        ({"period": "year", "share": 35}, "35/365"),
        ({"zones": "distrct"}, "Did you mean 'district'"),
        ({"zones": "date"}, "one zone at all times"),
    ],
)
def test_messages(fit, asked, words):
    with pytest.raises(ff.InputError, match=words):
        fit.detect(above=10, **asked)


def test_averages_whose_differences_are_taken_for_noise_point_to_period():
    rng, frame = np.random.default_rng(0), field(40, 1)
    frame["v"] = frame["truth"] + rng.normal(0, 1, 40) + 5 * (np.arange(40) == 0)
    days = pd.concat(frame.assign(date=day) for day in pd.date_range("2021-01-01", periods=31))
    days["v"] += rng.normal(0, 0.3, len(days))
    fix = {"noise_var": 2, "signal_var": 0.5}
    result = ff.detect(days, "v", above=frame["v"][0] - 2, every="month", model="spatial", fix=fix)
    assert "Use period=" in " ".join(result.summary["warnings"])
    assert result.summary["doubted_readings"] >= 1
    assert "Put down to noise" in str(result)


def test_the_mean_of_a_long_gap_allows_for_a_stations_own_season():
    rng, sites, days = np.random.default_rng(0), 40, 120
    frame = field(sites, 1).loc[np.repeat(np.arange(sites), days), ["x", "y"]]
    site, day = frame.index.to_numpy(), np.tile(np.arange(days), sites)
    season = np.cos(2 * np.pi * (day / days + rng.random(sites)[site]))
    frame = frame.assign(
        t=day, v=3 * rng.normal(size=days)[day] + 0.5 * season + rng.normal(size=len(day))
    )
    read = frame[(day - 3 * site) % days >= 40]
    truth, scores = frame.groupby(["x", "y"])["v"].mean().to_numpy(), []
    for model in ("per-time", "per-time+local"):
        table = ff.detect(
            read, "v", se=0, above=0, period="all", model=model, inference="plugin"
        ).table
        table = table.sort_values(["x", "y"])
        scores.append(np.std((table["estimate"] - truth) / table["estimate_sd"]))
    assert scores[0] > 1.5
    assert 0.65 < scores[1] < 1.2


def test_places_without_a_reading_count_in_a_zone_only_if_asked_and_that_is_said():
    frame = field(20, 1).assign(zone=["a", "b"] * 10)
    frame.loc[:2, "v"] = np.nan
    fit = ff.fit(frame, "v", se=0, model="spatial", inference="plugin")
    read, every = (fit.detect(above=10, zones="zone", test_missing=each) for each in (False, True))
    np.testing.assert_allclose(read.table["estimate"], frame.groupby("zone")["v"].mean())
    assert "3 of the places have no reading" in " ".join(read.summary["notes"])
    assert "have no reading" not in " ".join(every.summary["notes"])
    assert (every.table["estimate_sd"] > 0).all()


@pytest.mark.parametrize("how", ["at", "test_missing"])
def test_a_rate_at_places_without_a_reading_is_weighted_by_the_exposure_given_there(how):
    frame, rng = field(24, 1).assign(zone=["a", "b"] * 12), np.random.default_rng(0)
    frame["n"] = np.where(frame.index < 4, 3000, rng.integers(50, 150, 24))
    frame["v"] = np.where(
        frame.index < 4, np.nan, rng.poisson(frame["n"] * np.exp(frame["truth"] - 12))
    )
    fit = ff.fit(frame, "v", exposure="n", model="spatial", inference="plugin")
    where = {"at": frame.drop(columns="v")} if how == "at" else {"test_missing": True}
    cells = frame.assign(events=frame["n"] * np.asarray(fit.draws(4000, **where)).mean(0))
    sums = cells.groupby("zone")[["events", "n"]].sum()
    found = fit.detect(above=0.1, zones="zone", **where).table["estimate"]
    np.testing.assert_allclose(found, sums["events"] / sums["n"], rtol=0.03)
