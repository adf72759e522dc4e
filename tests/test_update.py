"""New readings for a fit. With known parameters, the answer must be that of a fit of them all."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from fields import SPATIAL, TRUTH, covariance, cube, field, krige, without
from hypothesis import given, settings
from hypothesis import strategies as st

import fieldfdr as ff
from fieldfdr import plan

KNOWN = {"model": "separable", "fix": TRUTH}
ON_CUBE = {"model": "separable", "fix": TRUTH | {"mean": 0, "range": 3000}}


def network(sites=12, times=8, seed=0):
    frame = field(sites, times, seed).drop(columns="truth")
    days = pd.Timestamp("2020-01-08") + pd.to_timedelta(frame.pop("t"), "D")
    return frame.assign(date=days, station=[f"S{at // times}" for at in frame.index])


def halves(frame, column="date"):
    last = frame[column] == frame[column].max()
    return frame[~last], frame[last]


def said(fit, kind="notes"):
    return " ".join(fit.summary[kind])


def assert_as_whole(updated, whole, above=10, atol=1e-4, **question):
    found, expected = (each.detect(above=above, **question).table for each in (updated, whole))
    np.testing.assert_allclose(
        *(np.sort(each["estimate"].dropna()) for each in (found, expected)), atol=atol
    )


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_new_stations_gaps_earlier_times_and_corrections_against_kriging(seed):
    frame, rng = field(9, 8, seed, absent=0.2), np.random.default_rng(seed)
    old = frame["t"].between(2, 5) & (frame["x"] > frame["x"].min())
    wrong = old & (rng.random(len(frame)) < 0.2)
    before = frame.assign(v=frame["v"] + 5 * wrong)[old]
    fit = ff.fit(before, "v", model="separable", fix=without(TRUTH, "mean"))
    updated = fit.update(frame[~old | wrong].sample(frac=1, random_state=seed))
    table = updated.detect(above=10).table.sort_values(["x", "t"])
    frame = frame.sort_values(["x", "t"])
    mean, sd = krige(covariance(frame), 0.25, frame["v"], np.ones((len(frame), 1)))
    np.testing.assert_allclose(table[["estimate", "estimate_sd"]], np.c_[mean, sd], atol=1e-6)
    latest = updated.summary["update"]["latest"]
    assert (latest["replaced"], latest["sites"]) == (wrong.sum(), 9 - before["x"].nunique())
    assert ("Corrections" in said(updated)) == wrong.any()
    assert fit.summary["data"]["rows"] == old.sum()


def test_the_parameters_and_the_clock_stay(tmp_path):
    frame = field(10, 12)
    fit = ff.fit(frame.query("t % 2 == 0 and t > 0"), "v", model="separable+warp+local")
    updated = fit.update(frame.query("t % 2 == 1"))
    assert updated.summary["models"][0]["parameters"] == fit.summary["models"][0]["parameters"]
    assert updated.summary["data"]["time_step"] == "2 t"
    assert "lie between its steps of 2 t" in said(updated, "warnings")
    updated.save(tmp_path / "next.fit")
    loaded = ff.load_fit(tmp_path / "next.fit")
    assert loaded.summary == updated.summary
    pd.testing.assert_frame_equal(*(each.detect(above=10).table for each in (loaded, updated)))
    again = loaded.update(refit=True)
    assert (again.summary["data"]["time_step"], again.summary["update"]) == ("1 t", None)
    assert_as_whole(again, ff.fit(frame.query("t > 0"), "v", model="separable+warp+local"))


def test_rows_that_come_again_count_once_and_a_blank_withdraws():
    frame = network()
    fit = ff.fit(halves(frame)[0], "v", **KNOWN)
    updated = fit.update(frame)
    assert "in the fit already, and count once: 84" in said(updated)
    assert updated.summary["update"]["latest"]["cells"] == 12
    assert_as_whole(updated, ff.fit(frame, "v", **KNOWN))
    blanked = updated.update(frame[:1].assign(v=np.nan))
    assert "withdrew the earlier readings" in said(blanked, "warnings")
    assert_as_whole(blanked, ff.fit(frame[1:], "v", **KNOWN))


def written(frame, name, layout="%Y-%m-%d", **options):
    frame.assign(date=frame["date"].dt.strftime(layout)).to_csv(name, index=False, **options)
    return name


@pytest.mark.parametrize(
    "as_given",
    [
        lambda new: written(new, "new.csv", "%d/%m/%Y"),
        lambda new: written(new, "new.csv", sep=";", decimal=","),
        lambda new: new,
        lambda new: new.rename(columns=str.upper),
        lambda new: new.drop(columns=["x", "y"]),
        lambda new: new.drop(columns="station"),
        lambda new: new.astype({"x": "float32", "y": "float32"}),
        lambda new: new.assign(v=new["v"] / 1000, unit="ppm"),
        lambda new: new.assign(hour=12, lon=3.0, lat=4.0),
        lambda new: pd.concat([new, new.assign(kind="no2", v=0.0)]),
    ],
)
def test_they_are_read_with_the_fits_own_columns_and_units(as_given, command):
    frame = network(times=8).assign(unit="ppb", kind="o3")
    frame["date"] += pd.Timedelta(days=18)  # The last is 2 February, and the one before 1/2.
    old, new = halves(frame)
    fit = ff.fit(written(old, "old.csv", "%d/%m/%Y"), "v", where="kind=o3", **KNOWN)
    assert_as_whole(fit.update(as_given(new)), ff.fit(frame, "v", **KNOWN), since="latest")


def test_the_site_table_is_kept_and_may_be_extended():
    frame = network()
    sites, rows = frame[["station", "x", "y"]].drop_duplicates(), frame.drop(columns=["x", "y"])
    late = rows["station"].isin(["S10", "S11"])
    fit = ff.fit(rows[~late], "v", site_table=sites[:11], **KNOWN)
    assert "lacks 1 of the stations: S11" in said(fit.update(rows[late]), "warnings")
    assert fit.update(rows[late]).summary["data"]["sites"] == 11
    assert_as_whole(fit.update(rows[late], site_table=sites), ff.fit(frame, "v", **KNOWN))


def test_hours_complete_a_days_average():
    frame = network(6, 40)
    frame["date"] = frame["date"].min() + (frame["date"] - frame["date"].min()) / 8
    old, new = halves(frame)
    fit = ff.fit(old, "v", every="day", **KNOWN)
    assert_as_whole(fit.update(new), ff.fit(frame, "v", every="day", **KNOWN))


def test_a_date_stands_for_its_month():
    frame = field(6, 8)
    frame["date"] = pd.to_datetime([f"2020-{month + 1}-01" for month in frame.pop("t")])
    old, new = halves(frame)
    fit = ff.fit(old, "v", **KNOWN)
    late = new.assign(date=new["date"] + pd.to_timedelta(4 * np.arange(6), "D"))
    assert_as_whole(fit.update(late), ff.fit(frame, "v", **KNOWN))
    assert "several dates of one month" in said(fit.update(pd.concat([new, late[1:]])), "warnings")


def test_a_wide_sheet_takes_wide_or_long_readings():
    frame = network()
    sites, (old, new) = frame[["station", "x", "y"]].drop_duplicates(), halves(frame)
    wide = [each.pivot(index="date", columns="station", values="v") for each in (old, new)]
    fit = ff.fit(wide[0], "v", wide=True, site="station", site_table=sites, **KNOWN)
    for each in (wide[1], new):
        assert_as_whole(fit.update(each), ff.fit(frame, "v", **KNOWN))


def test_regions_take_readings_by_name_or_in_another_crs():
    y, x = 1e4 * np.array(np.divmod(np.arange(48) % 16, 4))
    frame = geopandas.GeoDataFrame(
        {"name": [f"R{at % 16}" for at in range(48)], "year": 2000 + np.arange(48) // 16},
        geometry=shapely.box(x + 4e5, y + 5e6, x + 4.1e5, y + 5.01e6),
        crs=32633,
    ).assign(v=np.random.default_rng(0).poisson(20, 48), people=1000)
    old, new = halves(frame, "year")
    options = {"exposure": "people", "model": "car", "inference": "plugin"}
    fit = ff.fit(old, "v", **options)
    whole = fit.update(new)
    assert whole.summary["data"]["sites"] == 16
    for each in (pd.DataFrame(new[["name", "year", "v"]]), new.to_crs(4326)):
        assert_as_whole(fit.update(each), whole, above=0.02)
        assert fit.update(each).detect(above=0.02).to_geopandas().area.round().eq(1e8).all()


def test_non_detects_may_first_come_in_an_update():
    old, new = halves(network())
    new = new.assign(v=new["v"].astype(str).mask(new["v"] < 10, "<10"))
    whole = ff.fit(pd.concat([old, new]), "v", **KNOWN)
    assert_as_whole(ff.fit(old, "v", **KNOWN).update(new), whole)
    with pytest.raises(ff.InputError, match=r"cannot take the new readings.*refit"):
        ff.fit(old, "v", model="separable+outliers", inference="plugin").update(new)


def test_replicates_end_the_guard_over_exact_readings():
    old, new = halves(network(6, 3))
    fit = ff.fit(old, "v", inference="plugin")
    updated = fit.update(pd.concat([new, new.assign(v=new["v"] + np.linspace(0.1, 0.9, 6))]))
    assert (fit.summary["scatter"], updated.summary["scatter"]) == ("either", "error")
    assert "no longer guarded against" in said(updated, "warnings")


def test_a_correction_needs_only_the_name_and_the_value():
    frame = field(12, 1).assign(name=list("abcdefghijkl"), code=range(100, 112))
    links = {code: [code + 1] for code in range(100, 111)}
    fit = ff.fit(frame, "v", neighbours=links, model="car", inference="plugin")
    updated = fit.update(pd.DataFrame({"name": ["c"], "v": [12.0]}))
    assert_as_whole(updated, fit.update(frame[2:3].assign(v=12.0)))
    assert updated.detect(above=10).table.set_index("code")["v"][102] == 12


def test_a_new_time_gets_a_variance_of_its_own():
    frame = field(25, 4)
    frame["v"] = frame["v"].where(frame["t"] != 0, 10 + 4 * (frame["v"] - 10))
    known = {"model": "per-time", "fix": without(SPATIAL, "signal_var"), "inference": "plugin"}
    updated = ff.fit(frame.query("t > 0"), "v", **known).update(frame.query("t == 0"))
    assert_as_whole(updated, ff.fit(frame, "v", **known), atol=0.05)  # Their priors differ.


def test_a_normal_keeps_its_base_years():
    frame = field(6, 14).rename(columns={"t": "year"}).eval("year = year + 2000")
    old, new = halves(frame, "year")
    updated = ff.fit(old, "v", normal="all", **KNOWN).update(new)
    whole = ff.fit(frame, "v", normal="2000:2012", **KNOWN)
    assert_as_whole(updated, whole, above="p80", window=2, since="latest")


@pytest.mark.parametrize("by", [True, False])
def test_several_variables(by, tmp_path):
    frame = network().assign(w=network(seed=1)["v"])
    long = frame.melt(["x", "y", "date", "station"], var_name="kind", value_name="c")
    data, value, options = (long, "c", {"by": "kind"}) if by else (frame, ["v", "w"], {})
    old, new = halves(data)
    ff.fit(old, value, **options, **KNOWN).save(tmp_path / "it.fit")
    fit = ff.load_fit(tmp_path / "it.fit")
    assert list(fit.variables) == ["v", "w"]
    assert_as_whole(fit.update(new), ff.fit(data, value, **options, **KNOWN), since="latest")
    partly = fit.update(new.replace({"kind": {"w": "z"}}) if by else new.drop(columns="w"))
    assert "has no readings of w" in said(partly, "warnings")
    assert ("no variable z" in said(partly, "warnings")) == by
    assert [each.summary["data"]["times"] for each in partly.variables.values()] == [8, 7]
    result = partly.detect(above=10, since="latest")
    assert "w at 2020-01-14" in said(result, "warnings")
    assert "No reading was added from the new data" in said(result, "warnings")
    assert result.summary["data"]["source"] == partly.variables["v"].summary["data"]["source"]


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_grid_takes_new_times_and_corrected_ones(calendar, route, command):
    days = xr.date_range("2004-02-25", periods=7, calendar=calendar)
    data = cube(8, 9, 7).assign_coords(time=days).rio.write_crs(32633)
    data.to_netcdf("all.nc")
    data.where(data["time"] != days[4], 3).isel(time=slice(5)).to_netcdf("old.nc")
    data.isel(time=slice(4, 6)).to_netcdf("new.nc")
    data.isel(time=6).to_netcdf("last.nc")
    ff.fit("old.nc", "v", **ON_CUBE).save("it.fit")
    assert "Corrections" in command("fit it.fit new.nc --out next.fit").stdout
    result = command("detect next.fit last.nc --above 0 --since latest --out end.nc --json")
    assert json.loads(result.stdout)["update"]["latest"]["predicted"] == 72
    expected = ff.detect("all.nc", "v", above=0, since="latest", **ON_CUBE).to_xarray()
    xr.testing.assert_allclose(xr.load_dataset("end.nc")["null_prob"], expected["null_prob"])


def test_a_grids_new_times_are_checked_as_departures_from_its_old_normals(route, command):
    data = cube(5, 6, 50)[["v"]]
    data["v"] += 20 * np.cos(data["time"].dt.month)
    data.isel(time=slice(48)).to_netcdf("old.nc")
    data.isel(time=slice(48, None)).to_netcdf("new.nc")
    fit = ff.fit("old.nc", "v", normal="all", model="separable", inference="plugin")
    fit = fit.update("new.nc")
    assert fit.summary["update"]["latest"]["predicted_coverage"] > 0.5
    windows = fit.detect(above=1, window=1, since="latest").table
    february = data["v"][1:48:12].mean("time").to_numpy().ravel()
    np.testing.assert_allclose(np.sort(windows["normal"]), np.sort(february), atol=1e-4)


def test_rasters_are_dated_by_their_names(route, command):
    data = cube(8, 9, 4).rio.write_crs(32633)
    names = [f"v_{each:%Y-%m}.tif" for each in data["time"].to_index()]
    for name, layer in zip(names, data["v"], strict=True):
        layer.rio.to_raster(name)
    updated = ff.fit(names[:3], "v", **ON_CUBE).update(names[3])
    assert_as_whole(updated, ff.fit(names, "v", **ON_CUBE), above=0)


def test_a_fit_that_ended_at_a_date_goes_on_past_it(command):
    written(frame := network(), "all.csv")
    ff.fit("all.csv", "v", where="date<2020-01-14", **KNOWN).save("it.fit")
    result = command(
        "detect it.fit all.csv --where date=2020-01-14 --above 10 --since latest --json"
    )
    summary = json.loads(result.stdout)
    assert (summary["since"], summary["data"]["cells"]) == ("2020-01-14", len(frame) - 12)
    assert ff.load_fit("it.fit").update("all.csv").summary["data"]["cells"] == len(frame)


def test_new_readings_are_checked_against_the_prediction():
    frame, inside = field(20, 30), []
    fit = ff.fit(frame.query("t < 18"), "v", **KNOWN)
    for day in range(18, 30):
        old, new = frame.query(f"t < {day}"), frame.query(f"t == {day}")
        fit = fit.update(new)
        kriged = covariance(old, new), np.ones(20), np.zeros((20, 0))
        mean, sd = krige(covariance(old), 0.25, old["v"] - 10, np.zeros((len(old), 0)), *kriged)
        exact = np.mean(np.abs(new["v"] - 10 - mean) < 1.645 * np.hypot(sd, 0.5))
        inside.append((fit.summary["update"]["latest"]["predicted_coverage"], exact))
        assert not fit.summary["warnings"] and "no need yet to fit again" in said(fit)
    np.testing.assert_allclose(*np.transpose(inside), atol=0.11)
    np.testing.assert_allclose(*np.mean(inside, axis=0), atol=0.02)


@pytest.mark.parametrize(
    ("times", "change", "warning"),
    [
        (1, lambda v: v + 20, "far from what the fit predicted"),
        (1, lambda v: v * np.nan, "No reading was added"),
        (1, lambda v: v.mask(v == v.max(), 25), "the furthest in row 201"),
        (6, lambda v: 10 + 2.5 * (v - 10), "time to fit again: its 90% intervals hold"),
        (10, lambda v: v, "time to fit again: the readings have doubled"),
    ],
)
def test_the_summary_says_what_is_amiss(times, change, warning):
    frame = field(20, 10 + times)
    fit, new = ff.fit(frame.query("t < 10"), "v", **KNOWN), frame.query("t >= 10")
    updated = fit.update(new.assign(v=change(new["v"])))
    assert warning in said(updated, "warnings")
    assert "no need yet" not in said(updated)


def test_a_numbered_station_keeps_its_name_when_a_named_one_joins(command):
    old, new = halves(network().assign(station=lambda rows: rows["station"].str[1:]))
    old.to_csv("old.csv", index=False)
    pd.concat([new, new[:1].assign(station="N1", x=-5.0)]).to_csv("new.csv", index=False)
    updated = ff.fit("old.csv", "v", **KNOWN).update("new.csv")
    for fit in (updated, ff.fit(["old.csv", "new.csv"], "v", **KNOWN)):
        assert fit.detect(above=10).table["station"].nunique() == 13
        assert "several names" not in said(fit)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda new: new.drop(columns="date"), "lacks 'date'"),
        (lambda new: new.drop(columns="v"), "lacks 'v'.* under the same names"),
        (lambda new: new.assign(date=3), "dates in both"),
        (lambda new: new.assign(date=new["date"].dt.tz_localize("UTC")), "time zone in only one"),
        (lambda new: new.assign(soil="peat"), "'peat' in row 85 .line 1 of the data frame"),
        (lambda new: new.assign(unit="kg"), "cannot be converted to ppb"),
        (lambda new: new.assign(parameter="no2"), "measure different things"),
        (lambda new: None, "no new readings"),
    ],
)
def test_what_cannot_be_added(change, message):
    frame = network().assign(unit="ppb", parameter="o3")
    old, new = halves(frame.assign(soil=np.where(frame["x"] > 50, "clay", "sand")))
    with pytest.raises(ff.InputError, match=message):
        ff.fit(old, "v", covariate="soil", **KNOWN).update(change(new))


def test_a_map_takes_more_places_but_no_other_time():
    frame = network(30, 2)
    first, second = halves(frame)
    fit = ff.fit(first[:20], "v", model="spatial", fix=SPATIAL)
    assert_as_whole(fit.update(first[20:]), ff.fit(first, "v", model="spatial", fix=SPATIAL))
    with pytest.raises(ff.InputError, match="The fit is of one time"):
        fit.update(second)
    assert fit.update(second, refit=True).summary["data"]["times"] == 2


def test_a_forecast_keeps_the_variance_of_the_weather_that_moves_all_the_sites():
    """A site differs from its neighbours by little but for spikes, and days differ by much."""
    rng, frame = np.random.default_rng(0), network(30, 41)
    weather = rng.normal(0, 3, 41)[frame.index % 41]
    old, new = halves(frame.assign(v=weather + 0.3 * rng.standard_t(2.5, len(frame))))
    plain, local = (
        ff.fit(old, "v", se=0, model=model, inference="plugin")
        .detect(above=0, at=new.drop(columns="v"))
        .table
        for model in ("separable", "separable+local")
    )
    for end in ("lower", "upper"):
        np.testing.assert_allclose(local[end], plain[end], atol=0.3)


def test_an_update_is_averaged_no_more_than_a_new_fit_would_be(monkeypatch, tmp_path):
    old, new = halves(network())
    fit = ff.fit(old, "v", model="separable")
    assert fit.update(new).summary["models"][0]["inference"]["method"] == "importance"
    monkeypatch.setattr(plan, "FULL_EFFORT", 1)
    fit.update(new).save(tmp_path / "large.fit")
    large, mode = ff.load_fit(tmp_path / "large.fit"), fit.summary["models"][0]["parameters"]
    assert large.summary["models"][0]["inference"] == {"method": "plugin"}
    fix = {name: at for name, at in mode.items() if name != "mean"}
    assert_as_whole(large, ff.fit(pd.concat([old, new]), "v", model="separable", fix=fix))
