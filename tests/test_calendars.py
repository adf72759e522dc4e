"""The CF calendars in periods, splits, new times, files and summaries, against xarray."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from timed import EXACT, ZONES, bounded, cube, network, on_grid

import fieldfdr as ff

CALENDARS = ["noleap", "360_day", "all_leap", "julian", "standard", "proleptic_gregorian"]


def dates(start, count, step, calendar):
    return xr.date_range(start, periods=count, freq=step, calendar=calendar, use_cftime=True)


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_days_have_their_own_dates_in_every_output(calendar, route, tmp_path):
    data = cube(dates("2000-02-27", 24, "6h", calendar))
    data["v"][8:12] += 5
    result, means = on_grid(data, route, period="day"), data["v"].resample(time="D").mean()
    names = [each.strftime("%Y-%m-%d") for each in means["time"].to_numpy()]
    assert sorted(set(result.table["period"])) == names
    assert result.summary["data"]["time_step"] == "6 hours"
    result.save(tmp_path / "out.nc")
    written = xr.load_dataset(tmp_path / "out.nc")
    assert written["time"].to_index().equals(means["time"].to_index())
    np.testing.assert_allclose(written["estimate"], means, atol=1e-9)
    for asked, hour in (({"period": "day"}, ""), ({}, " 00:00")):
        [spell] = ff.detect(data, "v", above=12.9, **EXACT, **asked).summary["highlights"][
            "spells"
        ][:1]
        assert spell["from"] == names[2] + hour
    data["zone"] = data["x"] > 1
    zoned = on_grid(data, route, zones="zone")
    assert zoned.table["time"][:24].tolist() == list(map(str, data["time"].to_numpy()))


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize(
    ("step", "period", "rule"), [("MS", "year", "YS"), ("D", "season", "QS-DEC")]
)
def test_periods_have_the_calendars_own_lengths(calendar, step, period, rule, route):
    start, end = ("0003-01-01", "0005-01-01") if step == "MS" else ("0003-12-01", "0004-06-01")
    times = xr.date_range(start, end, freq=step, calendar=calendar, use_cftime=True)[:-1]
    data = cube(times)
    weights = data["time"].dt.days_in_month ** (step == "MS")
    means = (data["v"] * weights).resample(time=rule).sum() / weights.resample(time=rule).sum()
    result = on_grid(data, route, period=period)
    found = result.to_xarray()
    np.testing.assert_allclose(found["estimate"], means, atol=1e-9)
    assert found["time"].to_index().equals(means["time"].to_index())
    assert result.table["period"][0] == {"year": "0003", "season": "0004-DJF"}[period]
    assert result.summary["highlights"]["spells"][0]["from"][:3] == "000"


def test_bounds_and_a_named_time_in_a_models_calendar(route):
    edges = dates("2001-02-01", 61, "D", "360_day")
    data = bounded(edges.to_numpy(), edges[1:])
    result = on_grid(data, route, period="month", time="time")
    means = data["v"].coarsen(time=30).mean()
    np.testing.assert_allclose(result.to_xarray()["estimate"], means, atol=1e-9)


def test_averages_stay_in_their_calendar():
    data = cube(dates("2001-01-01", 720, "12h", "360_day"))
    for every in ("day", "month"):
        table = ff.detect(data, "v", above=10, every=every, period="year", **EXACT).table
        means = data["v"].mean("time").to_numpy().ravel()
        np.testing.assert_allclose(table.sort_values(["y", "x"])["estimate"], means)


def test_new_times_are_counted_from_the_datas_start():
    data = cube(dates("2001-02-25", 10, "D", "360_day"))
    fit, later = ff.fit(data, "v", **EXACT), data.isel(time=[5, 6])
    rows = later.to_dataframe().reset_index()
    for at in (later, later.isel(time=[0]), rows.astype({"time": str})):
        table = fit.detect(above=10, at=at).table
        np.testing.assert_allclose(table["estimate"], rows["v"][: len(table)], atol=1e-6)
    mapped = fit.detect(above=10, grid=3)
    assert mapped.to_xarray()["time"].to_index().equals(data["time"].to_index())
    assert "2001-02-30 00:00:00" in set(mapped.table["time"])
    with pytest.raises(ff.InputError, match="no date of the data's 360_day calendar"):
        fit.detect(above=10, at=rows.assign(time="2001-03-31"))


@pytest.mark.parametrize(
    ("calendar", "year", "split"),
    [
        ("noleap", 1990, 1990),
        ("noleap", 1990, "1990-01-01"),
        ("360_day", 1990, "1990-02-30"),
        ("julian", 50, "50"),
        ("all_leap", 50, "0050-01"),
    ],
)
def test_a_split_is_a_date_of_the_calendar(calendar, year, split, route):
    times = dates(f"{year - 6:04}-01-01", 360, "12D", calendar)
    data = cube(times)
    later = times.astype(str) >= ("1990-02-30" if calendar == "360_day" else f"{year:04}")
    data["v"] = data["v"] / 1000 + 2 * xr.DataArray(later, dims="time")
    table = ff.trend(data, "v", split=split).table
    np.testing.assert_allclose(table["estimate"], 2, atol=1e-3)


def test_a_split_that_the_calendar_lacks_or_that_is_outside_is_refused():
    data = cube(dates("2000-01-01", 90, "D", "noleap"))
    with pytest.raises(ff.InputError, match="of the noleap calendar"):
        ff.trend(data, "v", split="2000-02-29")
    with pytest.raises(ff.InputError, match="from 2000-01-01 to 2000-03-31"):
        ff.trend(data, "v", split=45)


def test_a_split_is_on_each_stations_own_clock():
    hours = {zone: pd.date_range("2020-12-30", periods=96, freq="h", tz=zone) for zone in ZONES}
    frame = network({zone: each.astype(str) for zone, each in hours.items()})
    frame["v"] = frame["v"] / 1000 + 2 * (frame["date"] > "2021")
    np.testing.assert_allclose(ff.trend(frame, "v", split=2021).table["estimate"], 2, atol=1e-3)
