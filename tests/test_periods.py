"""Periods on each place's own clock, steps of unequal length and counts of days, against pandas."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from timed import EXACT, FIX, ZONES, bounded, cube, network, on_grid

import fieldfdr as ff

CASES = Path(__file__).parent / "cases"
SERIES = {"se": 0, "model": "temporal", "inference": "plugin"}


def said(result, kind="warnings"):
    return " ".join(result.summary[kind])


def assert_means(result, frame, periods, weights=1.0):
    """The estimates are certain, and are the weighted means of each site's readings."""
    own = frame.assign(total=frame["v"] * weights, weight=weights, period=periods)
    sums = own.groupby(["site", "period"]).agg(
        total=("total", "sum"), weight=("weight", "sum"), count=("v", "size")
    )
    table = result.table.set_index(["site", "period"]).sort_index()
    assert table.index.equals(sums.index)
    np.testing.assert_allclose(table["estimate"], sums["total"] / sums["weight"], atol=1e-9)
    assert table["estimate_sd"].max() < 1e-6
    assert table["n_readings"].tolist() == sums["count"].tolist()
    assert "cover" not in said(result)


def test_coverage_is_each_stations_own():
    path = CASES / "period-thin-station" / "short.csv"
    fit = ff.fit(path, "o3", se=0, model="separable", inference="plugin")
    result = fit.detect(above=40, period="year")
    table = result.table.set_index(["site", "period"]).sort_index()
    assert table["null_prob"].isna().tolist() == [False] * 13 + [True]
    assert table["n_readings"]["S7"].tolist() == [8, 0]
    assert "only part of the period for S7 in 2021 (15%)." in said(result)
    assert "under 10% of the period: S7 in 2022." in said(result)
    assert result.summary["tested"] == 13
    filled = fit.detect(above=40, period="year", test_missing=True)
    assert filled.summary["tested"] == 14
    assert "S7 in 2022 (0%)" in said(filled)
    assert len(fit.calibrate(above=30, period="year", replications=2).table)


def test_stations_that_start_stop_or_read_less_often():
    days = pd.date_range("2021-01-01", "2021-12-31")
    frame = network(
        {"all": days, "late": days[181:], "brief": days[:20], "weekly": days[::7], "B": days}
    )
    frame["zone"] = frame["site"].map({"all": "a", "B": "a", "weekly": "a", "brief": "b"})
    fit = ff.fit(frame, "v", **EXACT)
    result = fit.detect(above=10, period="year")
    assert "for late in 2021 (50%)." in said(result)
    assert "period: brief in 2021." in said(result)
    assert result.table.set_index("site")["n_readings"]["brief"] == 20
    zoned = fit.detect(above=10, period="all", zones="zone")
    assert zoned.table["null_prob"].isna().tolist() == [False, True]
    assert "b over the whole record" in said(zoned)


def test_each_cell_of_a_grid_has_its_own_coverage(route):
    data = cube(pd.date_range("2001-01", periods=36, freq="MS"))
    data["v"][:7, 0, :2] = data["v"][13:24, 1, 0] = data["v"][24:, 2, 3] = np.nan
    data["v"][:3, 2, 2] = np.nan
    result = on_grid(data, route, period="year")
    assert result.summary["tested"] == 34
    assert "period for 2 of the places in 2001. " in said(result)
    assert "period: 1 of the places in 2002, 1 of the places in 2003." in said(result)
    data["zone"] = data["v"][20].isnull().drop_vars("time").astype(int)
    zoned = on_grid(data, route, period="year", zones="zone")
    assert zoned.table["null_prob"].isna().tolist() == [False] * 4 + [True, False]


@pytest.mark.parametrize(
    ("step", "layout"), [("h", None), ("6h", None), ("D", None), ("h", "%Y-%m-%d %H:%M:%S%z")]
)
def test_each_station_has_its_own_time_zone_and_summer_time(step, layout):
    def stamps(zone):
        if step == "h":  # the day on which the clocks change has 23 hours
            return pd.date_range("2021-03-26", "2021-04-05 23:00", freq=step, tz=zone)
        return pd.date_range("2021-03-26", "2021-04-05 23:00", freq=step).tz_localize(zone)

    frame = network({zone: stamps(zone).astype(str) for zone in ZONES})
    fit = ff.fit(frame, "v", date_format=layout, **EXACT)
    assert_means(fit.detect(above=10, period="day"), frame, frame["date"].str[:10])
    assert_means(fit.detect(above=10, period="all"), frame, "all")


def test_a_gap_is_filled_on_the_stations_own_day():
    hours = {zone: pd.date_range("2021-06-01", periods=72, freq="h", tz=zone) for zone in ZONES}
    frame = network({zone: each.astype(str) for zone, each in hours.items()})
    gaps = frame["date"].str.startswith(("2021-06-02 00", "2021-06-02 23"))
    table = ff.detect(frame[~gaps], "v", above=10, period="day", **EXACT).table
    assert (table["estimate_sd"] > 1e-3).tolist() == [False, True, False] * 4


def test_stations_that_are_read_at_different_hours_keep_their_own_days():
    days = pd.date_range("2021-01-01", "2021-02-28")
    frame = network({str(at): days + pd.Timedelta(hours=at) for at in (0, 7, 17, 23)})
    result = ff.detect(frame, "v", above=10, period="month", **EXACT)
    assert_means(result, frame, frame["date"].dt.strftime("%Y-%m"))


@pytest.mark.parametrize("time", [None, "End"])
def test_columns_for_the_start_and_the_end_say_where_a_step_belongs(time):
    frame = network(dict.fromkeys("AB", pd.date_range("2021-01-01", periods=72, freq="h")))
    frame = frame.rename(columns={"date": "Start"})
    frame["End"] = frame["Start"] + pd.Timedelta(hours=1)
    result = ff.detect(frame, "v", above=10, time=time, period="day", **EXACT)
    assert_means(result, frame, frame["Start"].dt.strftime("%Y-%m-%d"))


@pytest.mark.parametrize("inclusive", [0, 1])
def test_tubes_count_by_the_time_that_they_were_exposed(inclusive):
    days = np.array([28, 35, 28, 28, 35, 28, 35, 28, 28, 35, 28, 28])
    starts = pd.Timestamp("2020-12-30") + pd.to_timedelta(np.cumsum(days) - days, "D")
    frame, days = network(dict.fromkeys("ABC", starts)), np.tile(days, 3)
    frame = frame.rename(columns={"date": "start_date"})
    frame["end_date"] = frame["start_date"] + pd.to_timedelta(days - inclusive, "D")
    assert_means(ff.detect(frame, "v", above=10, period="year", **EXACT), frame, "2021", days)


def test_a_days_mean_that_is_stamped_at_its_end_stays_in_its_month(route):
    folder, options = CASES / "period-daily-end-stamp", EXACT | {"above": 2.5, "period": "month"}
    twin = ff.detect(folder / "twin.nc", "pr", **options).table
    with xr.open_dataset(folder / "dayend.nc") as opened:
        for data in (folder / "dayend.nc", opened):
            table = ff.detect(data, "pr", **options).table
            assert table["period"][table["discovery"]].tolist() == ["2020-01"] * 6
            pd.testing.assert_frame_equal(table, twin)


def test_months_count_by_their_days(route):
    path = CASES / "period-month-lengths" / "monthly.nc"
    result = ff.detect(path, "tas", below=5, period="year", **EXACT)
    assert result.summary["discoveries"] == 5
    tas = xr.load_dataset(path)["tas"].astype(float)
    days = tas["time"].dt.days_in_month
    means = (tas * days).groupby("time.year").sum() / days.groupby("time.year").sum()
    np.testing.assert_allclose(result.to_xarray()["estimate"], means, atol=1e-6)
    averaged = ff.detect(path, "tas", below=5, every="year", **EXACT).table
    np.testing.assert_allclose(np.sort(averaged["tas"]), np.sort(means, axis=None), atol=1e-5)


def test_a_rate_is_weighted_by_exposure_alone():
    frame = network(dict.fromkeys("ABC", pd.date_range("2021-01", periods=12, freq="MS")))
    frame["v"] = np.where(frame["date"].dt.month == 2, 9e6, 1e6) + np.arange(36)
    frame["people"] = 1e8
    table = ff.detect(
        frame, "v", exposure="people", above=0.01, period="year", model="separable"
    ).table
    np.testing.assert_allclose(table["estimate"], frame.groupby("site")["v"].mean() / 1e8, 1e-3)


DEKADS = pd.date_range("2000-01-01", "2002-01-01")
EDGES = {
    "dekads": DEKADS[DEKADS.day.isin([1, 11, 21])],
    "8 days": DEKADS[DEKADS.day_of_year % 8 == 1],
    "days, then months": DEKADS[(DEKADS.day == 1) | (DEKADS < "2000-02-15")],
    "quarters": DEKADS[DEKADS.is_quarter_start],
}


@pytest.mark.parametrize(
    ("steps", "stamp"),
    [
        *[("dekads", None), ("8 days", None), ("quarters", None), ("dekads", 1), ("8 days", 0.5)],
        *[("days, then months", 0), ("quarters", 1)],
    ],
)
def test_unequal_steps_count_by_their_length(steps, stamp, route):
    edges = EDGES[steps]
    lengths = edges[1:] - edges[:-1]
    data = cube(edges[:-1]) if stamp is None else bounded(edges, edges[:-1] + stamp * lengths)
    result = on_grid(data, route, period="year")
    years = [np.asarray(edges[:-1].year == year) for year in (2000, 2001)]
    means = [np.average(data["v"][at], 0, lengths.days[at]) for at in years]
    np.testing.assert_allclose(result.to_xarray()["estimate"], means, atol=1e-9)
    assert "cover" not in said(result)


def test_a_step_belongs_where_its_middle_is_in_every_file(route, tmp_path):
    edges = pd.date_range("2000-12-31 18:00", periods=60)  # days that start in the evening before
    data, paths = bounded(edges, edges[:-1]), [tmp_path / f"{at}.nc" for at in "ab"]
    data["time"].encoding["units"] = "hours since 2000-01-01"
    data.isel(time=slice(20)).to_netcdf(paths[0])
    data.isel(time=slice(20, None)).to_netcdf(paths[1])
    means = [data["v"][:31].mean("time"), data["v"][31:].mean("time")]
    result = on_grid(paths, route, period="month")
    np.testing.assert_allclose(result.to_xarray()["estimate"], means, atol=1e-9)
    cells = on_grid(paths, route)
    assert not [name for name in (*cells.table, *cells.to_xarray().variables) if "__" in name]
    assert cells.to_xarray()["time"].to_index().equals(edges[:-1])


def test_readings_of_single_moments_stay_where_they_are_stamped():
    edges = pd.date_range("2000-12-31", periods=32)
    data = bounded(edges, edges[1:])
    data["v"].attrs["cell_methods"] = "time: point"
    assert set(on_grid(data, "table", period="month").table["period"]) == {"2001-01"}


@pytest.mark.parametrize(
    ("units", "step", "name"),
    [
        ("days since 1850-01-01", "h", "1 hour"),
        ("days since 1900-01-01", "10min", "10 minutes"),
        ("seconds since 1900-01-01", "3h", "3 hours"),
    ],
)
def test_stamps_in_single_precision_keep_their_step(units, step, name, route, tmp_path):
    times = pd.date_range("2020-02-27", "2020-03-01", freq=step, inclusive="left")
    elapsed = (times - pd.Timestamp(units[-10:])) / pd.Timedelta(1, units.split()[0])
    data = cube(times)
    single = data.assign_coords(time=("time", elapsed.astype("f4"), {"units": units}))
    single.to_netcdf(tmp_path / "single.nc")
    result = on_grid(tmp_path / "single.nc", route, period="day")
    assert result.summary["data"]["time_step"] == name
    means = data["v"].resample(time="D").mean()
    np.testing.assert_allclose(result.to_xarray()["estimate"], means, atol=1e-9)
    averaged = ff.detect(tmp_path / "single.nc", "v", above=10, every="day", **EXACT).table
    assert averaged["n_readings"].nunique() == 1


def test_loggers_that_are_seconds_apart_share_their_steps():
    hours, rng = pd.date_range("2021-01-01", periods=48, freq="h"), np.random.default_rng(0)
    clean = network(dict.fromkeys("ABC", hours))
    frame = clean.assign(date=clean["date"] + pd.to_timedelta(rng.integers(-9, 9, 144), "s"))
    fit, twin = (ff.fit(each, "v", **EXACT | {"se": 0.5}) for each in (frame, clean))
    for asked in ({}, {"test_missing": True}, {"period": "day"}):
        result, expected = (each.detect(above=10, **asked) for each in (fit, twin))
        np.testing.assert_allclose(result.table["null_prob"], expected.table["null_prob"])
    assert "a little off their steps of 1 hour" in said(result, "notes")


def test_an_extra_reading_between_the_steps_shares_its_step():
    times = pd.date_range("2021-01-01", periods=48, freq="h")
    frame = network({"A": times.insert(0, pd.Timestamp("2021-01-01 10:17")), "B": times})
    weights = np.where(
        (frame["site"] == "A") & frame["date"].between("2021-01-01 10:00", "2021-01-01 10:30"),
        0.5,
        1,
    )
    result = ff.detect(frame, "v", above=10, period="day", **EXACT)
    assert_means(result, frame, frame["date"].dt.strftime("%Y-%m-%d"), weights)


@pytest.mark.parametrize(
    "written", [lambda years: years.astype("f4"), lambda years: years.round(2)]
)
def test_rounded_years_keep_their_months(written):
    years = 1990 + (np.arange(60) + 0.5) / 12
    frame = pd.DataFrame({"time": years, "v": np.random.default_rng(0).normal(size=60)})
    twin, result = (
        ff.detect(each, "v", above=0, period="all", **SERIES)
        for each in (frame, frame.assign(time=written(years)))
    )
    assert result.summary["data"]["time_step"] == twin.summary["data"]["time_step"]
    assert result.table["estimate"][0] == pytest.approx(frame["v"].mean())


@pytest.mark.parametrize(("months", "name"), [(3, "3 months"), (1, "1 month"), (6, "6 months")])
@pytest.mark.parametrize("together", [True, False])
def test_samples_on_any_day_of_a_quarter_are_quarterly(months, name, together):
    starts = pd.date_range("2015", periods=48 // months, freq=f"{months}MS")
    days = np.random.default_rng(0).integers(0, 27 * months, (6, len(starts)))
    frame = network(
        {f"W{at}": starts + pd.to_timedelta(days[at * (not together)], "D") for at in range(6)}
    )
    result = ff.detect(frame, "v", above=10, period="year", **EXACT)
    assert result.summary["data"]["time_step"] == name
    lengths = np.tile((starts.shift(1) - starts).days, 6)
    assert_means(result, frame, frame["date"].dt.strftime("%Y"), lengths)
    with pytest.raises(ff.InputError, match=f"are {name} apart, so a day has no mean"):
        ff.detect(frame, "v", above=10, period="day", **EXACT)


def test_samples_on_days_at_random_stand_for_every_day():
    rng, days = np.random.default_rng(0), pd.date_range("2021-01-01", "2021-12-31")
    whole = network(dict.fromkeys(range(30), days))
    frame = whole[rng.random(len(whole)) < 0.08]
    options = EXACT | {
        "fix": FIX | {"range": 1e-3, "time_corr": 1e-3, "mean": 10, "nugget_var": 1e-6}
    }
    result = ff.detect(frame, "v", above=10, period="year", **options)
    table = result.table
    assert "cover" not in said(result)
    unread = 365 - table["n_readings"]
    expected = (frame.groupby("site")["v"].sum() + 10 * unread) / 365
    np.testing.assert_allclose(table["estimate"], expected, atol=1e-3)
    np.testing.assert_allclose(table["estimate_sd"], np.sqrt(unread) / 365, rtol=0.01)


def test_a_winter_runs_over_the_new_year():
    frame = network(dict.fromkeys("AB", pd.date_range("2019-12-01", "2020-05-31")))
    seasons = np.where(frame["date"] < "2020-03", "2020-DJF", "2020-MAM")
    assert_means(ff.detect(frame, "v", above=10, period="season", **EXACT), frame, seasons)


def test_days_are_counted_by_their_means(command):
    path = CASES / "share-days-from-hours" / "hourly.csv.gz"
    start = "--value pm10 --above 50 --period year --se 0 --model temporal --inference plugin"
    done = command("detect", path, start, "--json --out days.csv --share", Path("35 days"))
    summary, hours = json.loads(done.stdout), pd.read_csv(path, parse_dates=["date"])
    assert (summary["discoveries"], summary["days"], summary["warnings"].count("share")) == (
        0,
        35,
        0,
    )
    assert "--share '35 days'" in summary["command"]
    days = (hours.resample("D", on="date")["pm10"].mean() > 50).sum()
    assert pd.read_csv("days.csv")["estimate"].tolist() == [days]
    old = json.loads(command("detect", path, start, "--json --share 35/365").stdout)
    assert old["discoveries"] == 1
    assert "--share '35 days'" in " ".join(old["warnings"])


@pytest.mark.parametrize("zones", [None, "zone"])
@pytest.mark.parametrize("transform", [None, "log"])
def test_a_count_of_days_is_on_the_local_clock_and_strict(zones, transform, tmp_path):
    def stamps(zone):
        return pd.date_range("2021-01-01", "2021-02-28 23:00", freq="6h", tz=zone).astype(str)

    frame = network({zone: stamps(zone) for zone in ZONES}).assign(zone=np.repeat([1, 2], 472))
    frame["v"] = frame["v"].round()  # so that some days' means are on the threshold
    unit, day = "zone" if zones else "site", frame["date"].str[:10]
    past = (frame.groupby([unit, day.str[:7], day])["v"].mean() > 10).groupby(level=[0, 1]).sum()
    limit = int(past.iloc[0])
    asked = {"period": "month", "share": f"{limit} days", "zones": zones, "transform": transform}
    result = ff.detect(frame, "v", above=10, **asked, **EXACT)
    table = result.table.sort_values([unit, "period"])
    assert table["estimate"].tolist() == past.tolist()
    assert table["discovery"].tolist() == (past > limit).tolist()
    assert f"daily mean v is above 10 on more than {limit} days" in " ".join(str(result).split())


def test_the_chance_of_a_count_of_days_is_binomial_where_days_are_independent():
    hours = pd.date_range("2021-01-01", "2021-01-31 23:00", freq="6h")
    frame = pd.DataFrame({"date": hours, "v": 10 + 1e-6 * np.arange(len(hours))})
    fix = {"mean": 10, "signal_var": 1, "noise_var": 1}
    asked = {"above": 10.2, "period": "month", "share": "8 days", "model": "independent"}
    table = ff.detect(frame, "v", fix=fix, **asked).table
    chance = stats.norm.sf(0.2, scale=np.sqrt(0.5 / 4))
    assert table["estimate"][0] == pytest.approx(31 * chance, abs=0.15)
    assert table["null_prob"][0] == pytest.approx(stats.binom.cdf(8, 31, chance), abs=0.03)


@pytest.mark.parametrize(
    ("step", "asked", "words"),
    [
        ("D", {"share": "35 days"}, "period='year'"),
        ("D", {"share": "35 days", "period": "month"}, "at most 31 days"),
        ("D", {"share": "18 hours", "period": "year"}, "share='35 days'"),
        ("W", {"share": "35 days", "period": "year"}, "no daily means"),
    ],
)
def test_days_that_cannot_be_counted_are_refused(step, asked, words):
    frame = network(dict.fromkeys("AB", pd.date_range("2021-01-01", periods=60, freq=step)))
    with pytest.raises(ff.InputError, match=words):
        ff.detect(frame, "v", above=10, **asked, **EXACT)
