"""How much is past the threshold, and the weights that it and the zones' means may have."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401  (it writes the raster)
import shapely
import xarray as xr
from fields import SPATIAL, TRUTH, covariance, cube, field
from scipy.special import expit, logit

import fieldfdr as ff
from fieldfdr.decision.recalibration import offset_posterior

KNOWN = {"model": "spatial", "fix": SPATIAL}
QUICK = {"model": "separable", "inference": "plugin"}


def expected(table, weights):
    tested = table["null_prob"].notna()
    return np.average(1 - table["null_prob"][tested], weights=np.asarray(weights)[tested])


def test_the_interval_of_a_known_model_is_that_of_dense_algebra():
    frame = field(140, 1)
    read, at = frame[:40], frame[40:].assign(people=np.arange(100.0))
    fit = ff.fit(read, "v", **KNOWN)
    plain = fit.detect(below=9, above=10.5, at=at, weight="people").summary["extent"]
    assert plain["lower"] is plain["upper"] is None
    result = fit.detect(below=9, above=10.5, at=at, weight="people", extent=True)
    gain = np.linalg.solve(covariance(read) + 0.25 * np.eye(40), covariance(read, at))
    moments = 10 + gain.T @ (read["v"] - 10), covariance(at) - covariance(at, read) @ gain
    draws = np.random.default_rng(0).multivariate_normal(*moments, 20_000)
    shares = ((draws < 9) | (draws > 10.5)) @ at["people"] / 4950
    extent = result.summary["extent"]
    assert extent["share"] == plain["share"] == pytest.approx(shares.mean(), abs=0.003)
    ends = np.quantile(shares, [0.05, 0.95])
    assert [extent["lower"], extent["upper"]] == pytest.approx(ends, abs=0.012)
    assert (extent["total"], extent["unit"]) == (4950, "people")
    assert "90% interval is" in " ".join(str(result).split())
    assert result.summary["command"].endswith("--weight people --extent")


def test_the_offset_of_exact_readings_is_that_of_a_logistic_regression():
    rng = np.random.default_rng(0)
    before = rng.random(20_000)
    past = 1.0 * (rng.random(20_000) < expit(logit(before) + 0.5))
    mean, variance = offset_posterior(before, past, 1.0)
    fitted = expit(logit(before) + mean)
    assert fitted.sum() == pytest.approx(past.sum(), abs=2)
    assert variance == pytest.approx(1 / (fitted @ (1 - fitted)), rel=0.02)
    assert offset_posterior(before, before, 1.0) == pytest.approx((0, 1), abs=0.01)


def test_the_interval_holds_a_share_that_the_model_has_the_wrong_shape_for():
    """Two values only, which no scale regression describes."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 100, (700, 2)), columns=["x", "y"])
    frame["v"] = frame.index % 2 + rng.normal(0, 0.01, 700)
    fit = ff.fit(frame[:200], "v", se=0, model="spatial+local", inference="plugin")
    extent = fit.detect(above=0.9, at=frame[200:], extent=True).summary["extent"]
    truth = np.mean(frame["v"][200:] > 0.9)
    assert extent["share"] < truth - 0.15
    assert extent["lower"] <= extent["share"] < truth < extent["upper"]


def test_exact_readings_leave_the_extent_no_doubt():
    frame = field(40, 1)
    extent = ff.detect(frame, "v", above=10, se=0, extent=True).summary["extent"]
    assert [extent[each] for each in ("lower", "share", "upper")] == pytest.approx(
        [np.mean(frame["v"] > 10)] * 3
    )


@pytest.mark.parametrize("share", [None, 0.5])
def test_the_interval_of_means_is_that_of_the_draws(share):
    frame = field(25, 4)
    fit = ff.fit(frame, "v", model="separable", fix=TRUTH)
    extent = fit.detect(above=10, period="all", share=share, extent=True).summary["extent"]
    draws = np.asarray(fit.draws(4000)).reshape(4000, 25, 4)
    past = draws.mean(axis=2) > 10 if share is None else np.mean(draws > 10, axis=2) > share
    ends = np.quantile(past.mean(axis=1), [0.05, 0.95])
    assert [extent["lower"], extent["upper"]] == pytest.approx(ends, abs=0.041)
    assert extent["share"] == pytest.approx(past.mean(), abs=0.01)


def test_a_globe_counts_by_area(route):
    data = cube(10, 12, 3).drop_vars("truth").rename(x="lon", y="lat")
    data = data.assign_coords(lon=np.arange(12) * 30.0, lat=np.arange(10) * 18.0 - 81)
    for grouping, unit, times in (({}, "km² × times", 3), ({"period": "all"}, "km²", 1)):
        result = ff.detect(data, "v", above=0, **QUICK, **grouping)
        extent, table = result.summary["extent"], result.table
        assert extent["share"] == pytest.approx(expected(table, np.cos(np.radians(table["lat"]))))
        assert extent["total"] == pytest.approx(times * 510.07e6, rel=1e-3)
        assert extent["unit"] == unit


def test_polygons_count_by_area():
    frame = field(30, 1)
    shapes = shapely.buffer(shapely.points(frame[["x", "y"]].to_numpy()), 1 + np.arange(30) % 3)
    regions = geopandas.GeoDataFrame(frame[["v"]], geometry=shapes, crs=3035)
    result = ff.detect(regions, "v", above=10, model="spatial", inference="plugin")
    extent = result.summary["extent"]
    assert extent["share"] == pytest.approx(expected(result.table, regions.area))
    assert (extent["total"], extent["unit"]) == (pytest.approx(regions.area.sum() / 1e6), "km²")


@pytest.mark.parametrize("changing", [False, True])
def test_a_grid_and_its_zones_count_by_a_weight(route, changing):
    data = cube(10, 12, 3).drop_vars("truth")
    data["district"] = (data["x"] // 4000 + 0 * data["y"]).astype(int)
    data["people"] = (data["v"] if changing else data["v"].isel(time=0, drop=True)) ** 2
    data["people"] *= data["district"] < 2
    fit, frame = ff.fit(data, "v", se=0, **QUICK), data.to_dataframe().reset_index()
    extent = fit.detect(above=0, weight="people").summary["extent"]
    assert extent["share"] == pytest.approx(np.average(frame["v"] > 0, weights=frame["people"]))
    assert extent["unit"] == "people × times"
    last = frame[frame["time"] == frame["time"].max()]
    for grouping in ({}, {"period": "month"}, {"zones": "district"}):
        extent = fit.detect(above=0, weight="people", since="latest", **grouping).summary["extent"]
        assert (extent["total"], extent["unit"]) == (pytest.approx(last["people"].sum()), "people")

    places = frame.groupby(["x", "y"])[["v", "people"]].agg(
        lambda each: np.average(each, weights=[31, 28, 31])
    )
    extent = fit.detect(above=0, weight="people", period="all").summary["extent"]
    assert extent["share"] == pytest.approx(np.average(places["v"] > 0, weights=places["people"]))

    result = fit.detect(above=0.1, weight="people", zones="district")
    sums = frame.assign(v=frame["v"] * frame["people"]).groupby(["district", "time"]).sum()
    means = sums["v"] / sums["people"]
    np.testing.assert_allclose(result.table["estimate"], means, atol=1e-6)
    assert result.summary["tested"] == 6
    assert any("first that of zone 2" in each for each in result.summary["warnings"])
    extent = result.summary["extent"]
    assert extent["share"] == pytest.approx(np.average(means > 0.1, weights=sums["people"]))
    assert extent["total"] == pytest.approx(frame["people"].sum())


def test_a_polygon_has_the_weighted_mean_of_the_places_in_it_or_a_weight_of_its_own():
    frame = field(40, 1).assign(people=np.arange(40.0))
    halves = [shapely.box(0, 0, 50, 100), shapely.box(50, 0, 100, 100)]
    zones = geopandas.GeoDataFrame({"voters": [1, 9]}, geometry=halves)
    fit = ff.fit(frame, "v", se=0, model="spatial", inference="plugin")
    table = fit.detect(above=10, zones=zones, weight="people").table
    means = [np.average(at["v"], weights=at["people"]) for _, at in frame.groupby(frame["x"] > 50)]
    assert list(table["estimate"]) == pytest.approx(means)
    result = fit.detect(above=10, zones=zones, weight="voters")
    assert result.table["estimate"].equals(fit.detect(above=10, zones=zones).table["estimate"])
    assert result.summary["extent"]["share"] == pytest.approx(expected(result.table, [1, 9]))


def test_a_weight_takes_the_place_of_the_exposure_in_a_zone():
    frame = field(30, 1).assign(tests=1e7, people=np.arange(30.0), district=np.arange(30) % 2)
    frame["cases"] = (frame["v"] * 1e4).round()
    options = {"exposure": "tests", "zones": "district", "weight": "people", "model": "spatial"}
    table = ff.detect(frame, "cases", above=0.01, inference="plugin", **options).table
    means = [np.average(at["v"], weights=at["people"]) for _, at in frame.groupby("district")]
    assert list(1000 * table["estimate"]) == pytest.approx(means, rel=0.002)


def test_replicates_have_one_weight_and_the_rows_of_counts_or_of_at_their_own():
    frame = field(20, 1).assign(people=10.0, cases=lambda at: at["v"].round())
    twice, fit = pd.concat([frame, frame.assign(v=frame["truth"])]), ff.fit(frame, "v", **KNOWN)
    counts = {"exposure": "people", "model": "spatial", "inference": "plugin"}
    for result, total in (
        (ff.detect(twice, "v", above=10, weight="people", **KNOWN), 200),
        (ff.detect(twice, "cases", above=1, weight="people", **counts), 400),
        (fit.detect(above=10, at=twice, weight="people"), 400),
        (fit.detect(above=10, at=frame[["x", "y"]][:5], weight="people"), 50),
    ):
        assert result.summary["extent"]["total"] == total


def test_a_weight_that_cannot_be_used_is_named_with_the_remedy(command):
    frame = field(20, 1).assign(people=1.0, nobody=0)
    frame.loc[4, "people"] = -3
    frame.to_csv("in.csv", index=False)
    for flags, words in (
        ("people", "has -3.0 in row 5 (line 6), but a weight cannot be negative. Correct it"),
        ("nobody", "leave out --weight"),
        ("persons", "no column 'persons'"),
        ("nobody --grid 5", "Give --at a table"),
    ):
        refusal = command("detect in.csv --value v --above 10 --weight", flags, status=2)
        assert words in " ".join(refusal.output.split())
    frame.loc[4, "people"] = np.nan
    summary = ff.detect(frame, "v", above=10, weight="people", **KNOWN).summary
    assert summary["extent"]["total"] == 19 and summary["tested"] == 20
    assert any("has no weight" in each for each in summary["warnings"])


def test_a_raster_of_population_weighs_a_prevalence(tmp_path):
    frame = field(40, 1).assign(examined=50, positive=lambda at: (at["v"] * 8 - 60).round().clip(0))
    axes = {"y": np.arange(95.0, 0, -10), "x": np.arange(5.0, 100, 10)}
    people = xr.DataArray(np.arange(100.0).reshape(10, 10) ** 2, axes).rio.write_crs(3035)
    people.rio.to_raster(tmp_path / "people.tif")
    fit = ff.fit(frame, "positive", trials="examined", model="spatial", inference="plugin")
    asked = {"above": 0.4, "at": tmp_path / "people.tif", "weight": "population"}
    cells, zone = fit.detect(**asked), fit.detect(zones=[shapely.box(0, 0, 100, 100)], **asked)
    weights = people.to_numpy().ravel()
    assert cells.summary["extent"]["share"] == pytest.approx(expected(cells.table, weights))
    draws = np.asarray(fit.draws(2000, at=asked["at"])) @ weights / weights.sum()
    assert zone.table["estimate"][0] == pytest.approx(draws.mean(), abs=0.005)
    assert zone.summary["extent"]["total"] == weights.sum()


def test_a_threshold_that_only_the_map_has_gets_an_interval():
    frame = field(120, 1)
    at = frame[60:].assign(limit=np.where(frame.index[60:] % 9, 9 + frame["x"][60:] / 50, np.nan))
    fit = ff.fit(frame[:60], "v", model="spatial+local", inference="plugin")
    summary = fit.detect(above="limit", at=at.drop(columns="v"), extent=True).summary
    extent, truth = summary["extent"], at.dropna().eval("truth > limit").mean()
    assert extent["total"] == summary["tested"] == 53
    assert 0 < extent["lower"] < truth < extent["upper"] < 1
