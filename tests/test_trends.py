"""`trend`: against textbook algebra, under changes that must not matter, and at its level."""

import json
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist

import fieldfdr as ff
from fieldfdr.api.preparation import prepare
from fieldfdr.data.layout import Axis
from fieldfdr.decision.shared_errors import shared_errors
from fieldfdr.trends.neighbourhood import neighbour_weights
from fieldfdr.trends.responses import Events, Limited, Response, Successes
from fieldfdr.trends.serial import COEFFICIENTS, PRIOR, SLOW, SLOW_SHARE
from fieldfdr.trends.series import Series
from fieldfdr.trends.slopes import fit_slopes
from fieldfdr.trends.testing import assess

POINTS = np.array([(x, y) for x in range(10) for y in range(10)], dtype=float)
WEST, YEARS = 1.0 * (POINTS[:, 0] < 5), np.arange(1981, 2021)


def weather(rng, times=40, reach=3.0, carried=0.0):
    """Times by places."""
    root = np.linalg.cholesky(np.exp(-cdist(POINTS, POINTS) / reach))
    noise = rng.normal(size=(times, len(POINTS))) @ root.T
    for at in range(1, times):
        noise[at] = carried * noise[at - 1] + np.sqrt(1 - carried**2) * noise[at]
    return noise


def table(values, times=YEARS, name="year"):
    x, y = np.tile(POINTS[: values.shape[1]], (len(times), 1)).T
    return pd.DataFrame(
        {"x": x, "y": y, name: np.repeat(times, values.shape[1]), "v": values.ravel()}
    )


def series_of(places, times):
    time = np.tile(np.asarray(times, dtype=float), places)
    return Series(np.repeat(np.arange(places), len(times)), time, time)


@pytest.fixture(scope="module")
def warming():
    slopes = 0.05 * WEST - 0.06 * (POINTS[:, 0] > 7)
    return table(weather(np.random.default_rng(0), reach=1) + np.outer(YEARS - 2000, slopes))


@pytest.mark.parametrize(("slope", "powers"), [(0, []), (0.2, [2, 3])])
def test_slopes_are_dense_algebra_over_gaps(slope, powers):
    rng, time = np.random.default_rng(0), np.delete(np.arange(36.0), [3, 4, 11, 20, 21, 22])
    other, y, weights = rng.normal(size=30), rng.normal(size=30), rng.uniform(1, 3, 30)
    y, df = y + slope * time, 27 - len(powers)
    slopes = fit_slopes(Series(np.zeros(30, int), time, time, [other]), y, weights)
    design, logs = np.column_stack([time, np.ones(30), other]), []
    contrast = np.linalg.solve(design.T * weights @ design, design.T * weights)[0]
    assert slopes.estimate[0] == pytest.approx(contrast @ y)
    design = np.column_stack([design, *((time / 36) ** power for power in powers)])
    lags = np.abs(time[:, None] - time)
    slow = SLOW_SHARE * SLOW**lags + (1 - SLOW_SHARE) * np.eye(30)
    for at, correlation in enumerate([*(rho**lags for rho in COEFFICIENTS), slow]):
        covariance = correlation / np.sqrt(np.outer(weights, weights))
        inverse = np.linalg.inv(covariance)
        unscaled = np.linalg.inv(design.T @ inverse @ design)
        beta = unscaled @ design.T @ inverse @ y
        rss = (y - design @ beta) @ inverse @ (y - design @ beta)
        assert slopes.se[at, 0] ** 2 == pytest.approx(rss / df * contrast @ covariance @ contrast)
        logs.append(np.log(np.linalg.det(unscaled) / np.linalg.det(covariance) / rss**df) / 2)
    assert slopes.posterior[:, 0] == pytest.approx(special.softmax(logs + np.log(PRIOR)))


def test_a_record_is_fitted_alike_beside_longer_ones():
    rng, place = np.random.default_rng(1), np.repeat([0, 1, 2], [30, 24, 50])
    time, y = np.cumsum(rng.choice([1.0, 1, 1, 3], len(place))), rng.normal(size=len(place))
    series, own = Series(place, time, time), place == 1
    together, alone = (
        fit_slopes(series.readings(kept), y[kept], np.ones(kept.sum()))
        for kept in (place >= 0, own)
    )
    assert together.se[:, 1] == pytest.approx(alone.se[:, 0])


def test_independent_years_give_nearly_the_t_tests(warming):
    found = ff.trend(warming, "v").table
    fits = [stats.linregress(own["year"], own["v"]) for _, own in warming.groupby(["x", "y"])]
    assert found["estimate"].to_numpy() == pytest.approx([fit.slope for fit in fits])
    assert found["estimate_sd"].to_numpy() == pytest.approx([fit.stderr for fit in fits], rel=0.2)
    assert found["bh_discovery"].eq(stats.false_discovery_control(found["p_value"]) <= 0.05).all()
    assert found["direction"].eq(np.sign(found["estimate"]) * found["discovery"]).all()
    assert found["direction"][WEST > 0].mean() > 0.9 > -0.9 > found["direction"][80:].mean()


@pytest.mark.parametrize("kind", [Events, Successes])
def test_counts_give_the_maximum_likelihood_slope(kind):
    time, size = np.arange(12.0), np.linspace(2000, 4000, 12).round()
    events = np.random.default_rng(0).binomial(size.astype(int), special.expit(0.1 * time - 1))

    def cost(beta):
        linear = beta[0] + beta[1] * time
        if kind is Events:
            return -stats.poisson.logpmf(events, size * np.exp(linear)).sum()
        return -stats.binom.logpmf(events, size, special.expit(linear)).sum()

    series = series_of(1, time)
    slope = series.regress(*kind(events, size).working(series, None))[0]
    assert slope[0] == pytest.approx(optimize.fmin(cost, [-1, 0.1], disp=0, xtol=1e-7)[1], abs=1e-4)


def test_a_limit_stands_for_the_kaplan_meier_mean_under_it():
    values, side = np.array([1.0, 2, 3, 4, 6, 7, 9]), np.array([0, 0, -1, 0, 0, -1, 0])
    filled = Limited(values, side).working(series_of(1, range(7)), np.zeros(1))[0] + values[0]
    law = stats.ecdf(stats.CensoredData.right_censored(-values, side < 0)).cdf
    mass, points = np.diff(law.probabilities, prepend=0), -law.quantiles
    for at in (2, 5):
        mean = np.average(points, weights=mass * (points < values[at]))
        assert filled[at] == pytest.approx(mean, abs=1e-4)


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_falling_detection_limit_makes_no_trend(transform):
    slopes = 0.08 * (POINTS[:40, 0] == 0)
    noise = np.random.default_rng(1).normal(size=(40, 40))
    data = table(np.exp(noise + np.outer(YEARS - 1990, slopes)))
    limit = np.where(data["year"] < 2000, 3, 0.3)
    data["v"] = np.where(data["v"] < limit, np.char.add("<", limit.astype(str)), data["v"])
    found = ff.trend(data, "v", transform=transform).table
    assert found["direction"][:10].mean() >= (0.8 if transform else 0.5)
    assert (found["p_value"][10:] < 0.05).sum() <= 4
    if transform:
        assert found["estimate"][:10].mean() == pytest.approx(0.08, abs=0.015)


@pytest.mark.parametrize("carried", [0.0, 0.5])
def test_the_level_holds_under_shared_errors_with_more_power_than_bh(carried):
    """Taking these errors as independent, in space or in time, breaks the bounds."""
    rng, series = np.random.default_rng(2), series_of(100, YEARS)
    neighbours, nulls = neighbour_weights(Axis.of(POINTS)), {1: np.zeros(100), -1: np.zeros(100)}
    size, rates = 0.03 * np.sqrt((1 + carried) / (1 - carried)), []
    for truth in [0 * WEST, WEST] * 150:
        values = weather(rng, carried=carried) + np.outer(YEARS, size * truth)
        tests = assess(series, Response(values.T.ravel()), nulls, neighbours)
        found, right = ff.step_up(tests.null_prob), tests.sign == truth
        false = np.sum(found & ~right) / max(found.sum(), 1)
        rates.append([false, np.sum(found & right), np.sum((tests.bh_level <= 0.05) & right)])
    none, half = np.reshape(rates, (-1, 2, 3)).mean(axis=0)
    assert max(none[0], half[0]) <= 0.07  # the level, and two standard errors
    assert half[1] >= 1.3 * half[2]


@pytest.mark.parametrize(
    ("change", "sign"),
    [
        (lambda data: data.sample(frac=1, random_state=0), 1),
        (lambda data: data.assign(v=data["v"] / 1000 + 5e6, x=data["x"] * 7, y=data["y"] * 7), 1),
        (lambda data: data.assign(v=-data["v"]), -1),
        (lambda data: data.assign(year=pd.to_datetime(data["year"].astype(str), format="%Y")), 1),
        (lambda data: pd.concat([data.assign(v=data["v"] + each) for each in (-1, 1)]), 1),
    ],
)
def test_what_must_not_matter(warming, change, sign):
    before, after = (ff.trend(each, "v").table for each in (warming, change(warming)))
    assert after["direction"].tolist() == (sign * before["direction"]).tolist()
    assert after["null_prob"].to_numpy() == pytest.approx(before["null_prob"].to_numpy(), abs=1e-4)


def test_the_date_line_does_not_matter(warming):
    data = warming.rename(columns={"x": "lon", "y": "lat"}).assign(east=warming["x"])
    moved = data.assign(lon=(data["lon"] + 355) % 360 - 180)
    here, there = (ff.trend(each, "v").table.sort_values(["east", "lat"]) for each in (data, moved))
    assert there["q_value"].to_numpy() == pytest.approx(here["q_value"].to_numpy(), abs=1e-6)


@given(st.integers(0, 99), st.integers(1, 12), st.integers(5, 7), st.floats(-2, 2))
def test_a_threshold_is_a_tilt_and_simes_is_the_floor(seed, places, times, tilt):
    """The records are too short to bend, which only those with a slope do."""
    rng, series = np.random.default_rng(seed), series_of(places, range(times))
    values = rng.normal(size=places * times) + series.each(rng.normal(0, 0.2, places)) * series.time
    near = neighbour_weights(Axis.of(rng.random((places, 2))))
    flat, tilted = (
        assess(series, Response(values + at * series.time), {1: np.full(places, at)}, near)
        for at in (0.0, tilt)
    )
    assert tilted.null_prob == pytest.approx(flat.null_prob, abs=1e-6)
    assert np.all((flat.null_prob >= flat.bh_level.min()) & (flat.null_prob <= 1))


@pytest.mark.parametrize("step", ["QS", "MS", "9D"])
def test_seasons_and_gaps_make_no_trend(step):
    dates = pd.date_range("2000", "2012", freq=step)
    years, rng = np.asarray((dates - dates[0]).days / 365.25), np.random.default_rng(3)
    values = rng.normal(size=(len(dates), 20)) + 10 * np.cos(2 * np.pi * years)[:, None]
    values[:, :10] += 0.3 * years[:, None]
    values[(years < 5) & (dates.month.isin([6, 7, 8]))] = np.nan  # the cold season was missed
    found = ff.trend(table(values, dates, "date"), "v").table
    assert found["direction"][:10].sum() == 10
    assert found["discovery"][10:].sum() <= 1
    assert found["estimate"].to_numpy() == pytest.approx(np.repeat([0.3, 0], 10), abs=0.15)


def test_split_thresholds_and_steps(warming):
    change = ff.trend(warming, "v", split="2000", below=0)
    means = warming.groupby([warming["year"] >= 2000, "x", "y"])["v"].mean()
    assert change.table["estimate"].to_numpy() == pytest.approx(means[True] - means[False])
    assert change.summary["falling"] >= 15 > change.summary["rising"] == 0
    assert ff.trend(warming, "v", above=0.1).summary["discoveries"] == 0
    by_column = ff.trend(
        warming.assign(limit=np.where(warming["x"] < 9, 0, np.nan)), "v", above="limit"
    )
    assert (by_column.summary["tested"], by_column.summary["falling"]) == (90, 0)
    steps = warming.assign(t=2 * (warming["year"] - 1981)).drop(columns="year")
    assert ff.trend(steps, "v", time="t").summary["per"] == "step of 2 t"


def test_a_split_of_a_steady_rise_is_the_change_of_means_and_not_the_jump():
    rise = YEARS + np.random.default_rng(0).normal(size=40)
    found = ff.trend(pd.DataFrame({"year": YEARS, "v": rise}), "v", split=2001).table.iloc[0]
    assert found["estimate"] == pytest.approx(rise[20:].mean() - rise[:20].mean())
    assert found["lower"] < 20 < found["upper"] < 21.5


def test_a_covariate_takes_its_trend_with_it():
    rng = np.random.default_rng(4)
    flow = rng.normal(size=(40, 10)) + 0.1 * (YEARS - 2000)[:, None]
    data = table(2 * flow + rng.normal(size=flow.shape)).assign(flow=flow.ravel())
    assert ff.trend(data, "v").summary["rising"] == 10
    assert ff.trend(data, "v", covariate="flow").summary["discoveries"] == 0


def test_short_and_constant_places_are_left_untested(warming):
    data = warming[(warming["x"] > 0) | (warming["year"] < 1985)].copy()
    data.loc[data["x"] == 1, "v"] = 3.0
    result = ff.trend(data, "v")
    assert result.table["null_prob"].isna().tolist() == [True] * 20 + [False] * 80
    assert "10 of the 100 places, first in row 1 (index 0), have a record too short" in " ".join(
        result.summary["warnings"]
    )
    assert "no variation" in str(result)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--where year<1985", "too short for a trend"),
        ("--where year=1985", "several times"),
        ("--split 1970", "from 1981 to 2020"),
        ("--split soon", "split cannot be"),
        ("--covariate x", "does not change with time"),
        ("--above year", "changes with time"),
        ("--se 1", "No such option"),
    ],
)
def test_bad_input(command, warming, flags, words):
    warming.to_csv("in.csv", index=False)
    assert words in command("trend in.csv --value v", flags, status=2).output


def test_the_command_writes_grids_maps_pictures_and_reports(command, warming, tmp_path):
    data = warming.rename(columns={"x": "lon", "y": "lat"})
    data["time"] = pd.to_datetime(data.pop("year").astype(str), format="%Y")
    data.set_index(["time", "lat", "lon"]).to_xarray().to_netcdf("in.nc")
    run = command("trend in.nc --value v --json --out o.nc --plot o.png --report o.html")
    summary, grid = json.loads(run.stdout), xr.load_dataset("o.nc")
    assert summary["command"] == "fieldfdr trend in.nc --value v"
    assert grid["direction"].dims == ("lat", "lon")
    assert int((grid["direction"] == 1).sum()) == summary["rising"] > 40
    assert summary["discoveries"] >= summary["benjamini_hochberg"]["discoveries"] > 40
    assert "Benjamini-Hochberg" in (tmp_path / "o.html").read_text(encoding="utf-8")
    command("trend in.nc --value v --out o.gpkg")
    assert gpd.read_file("o.gpkg")["discovery"].sum() == summary["discoveries"]


def test_regions_with_only_a_graph():
    rng, names = np.random.default_rng(5), [f"r{at:02}" for at in range(30)]
    rates = 40 * np.exp(np.outer(np.arange(10), 0.08 * (np.arange(30) < 15)))
    data = pd.DataFrame({"site": names * 10, "year": np.repeat(YEARS[:10], 30), "people": 1000})
    graph = {name: [after] for name, after in pairwise(names)}
    data["cases"] = rng.poisson(rates).ravel()
    found = ff.trend(data, "cases", exposure="people", neighbours=graph).table
    assert found["direction"][:15].sum() == 15
    assert found["discovery"][15:].sum() <= 1
    assert found["estimate"][:15].mean() == pytest.approx(0.08, abs=0.01)


def test_detect_warns_of_shared_errors_only():
    rng = np.random.default_rng(6)
    shared = table(weather(rng, times=1), [0]).drop(columns="year").assign(se=1.0)
    result = ff.detect(shared, "v", above=0, se="se", model="spatial", inference="plugin")
    assert any("fieldfdr trend" in warning for warning in result.summary["warnings"])
    for _ in range(20):
        assert not shared_errors(prepare(shared.assign(v=rng.normal(size=100)), "v", se="se")[0])
