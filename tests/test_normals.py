"""Normals and percentiles, against pandas, NumPy and xclim, and on every route."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import TRUTH, cube, field
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import truncnorm

import fieldfdr as ff
from fieldfdr.api.preparation import prepare
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.io.remarks import Remarks
from fieldfdr.likelihood.readings import Readings
from fieldfdr.observations.base_years import percentiles_of
from fieldfdr.observations.standardising import ScaleLine
from fieldfdr.predictive.edges import Edges
from fieldfdr.predictive.marginals import Marginals

NAMED = {"model": "separable", "inference": "plugin"}
FIXED = NAMED | {"fix": TRUTH | {"mean": 0.0}}
SERIES = {"model": "temporal", "fix": {"signal_var": 1, "time_corr": 0.5, "noise_var": 0.1}}
EXACT = NAMED | {
    "se": 0,
    "fix": {"signal_var": 1, "range": 30, "time_corr": 0.6, "nugget_var": 0.2},
}


def record(times, sites=6, seed=0, absent=0.0):
    """Each station has a level and a yearly cycle of its own."""
    rng, frame = np.random.default_rng(seed), pd.DataFrame({"date": np.tile(times, sites)})
    site = np.repeat(np.arange(sites), len(times))
    frame[["x", "y"]], frame["station"] = (
        rng.uniform(0, 100, (sites, 2))[site],
        [f"S{at}" for at in site],
    )
    season = np.cos(frame["date"].dt.day_of_year / 58.1)
    weather = np.tile(rng.normal(size=len(times)), sites) + rng.normal(0, 0.6, len(site))
    frame["v"] = 20 + 3 * site + (4 + site) * season + weather
    return frame[rng.random(len(frame)) >= absent].reset_index(drop=True)


def monthly(years=12, **more):
    return record(pd.date_range("1991", periods=12 * years, freq="MS"), **more)


def by_month(frame, values, statistic, first=0, last=9999):
    """The statistic of each row's station and month, over these years."""
    base = values.where(frame["date"].dt.year.between(first, last))
    return base.groupby([frame["station"], frame["date"].dt.month]).transform(statistic)


def type_8(share):
    return lambda values: np.nanquantile(values, share, method="median_unbiased")


@given(st.integers(0, 99), st.integers(1, 40), st.floats(0.1, 99.9))
def test_a_percentile_is_hyndman_and_fans_eighth(seed, count, percent):
    rng = np.random.default_rng(seed)
    sample = rng.gamma(0.5, size=(count, 5)).round(1)
    sample[1:][rng.random((count - 1, 5)) < 0.3] = np.nan
    expected = np.nanquantile(sample, percent / 100, axis=0, method="median_unbiased")
    np.testing.assert_allclose(percentiles_of(sample, [percent])[0], expected, atol=1e-8)


def test_a_departure_gives_what_anomalies_made_by_hand_do():
    frame = monthly(absent=0.05)
    normal = by_month(frame, frame["v"], "mean", 1991, 2000)
    result = ff.detect(frame, "v", normal="1991:2000", above=1, **NAMED)
    ours, theirs = (
        result.table,
        ff.detect(frame.assign(v=frame["v"] - normal), "v", above=1, **NAMED).table,
    )
    np.testing.assert_allclose(ours[["normal", "threshold"]], np.c_[normal, normal + 1])
    np.testing.assert_allclose(ours["null_prob"], theirs["null_prob"], atol=1e-4)
    for name in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(ours[name] - normal, theirs[name], atol=1e-3)
    assert ours["discovery"].equals(theirs["discovery"]) and ours["discovery"].sum() > 50
    assert list(ours)[-2:] == ["normal", "threshold"]
    assert "above its normal plus 1 in" in str(result)
    assert "--normal 1991:2000" in result.summary["command"]


@pytest.mark.parametrize("transform", [None, "log", "sqrt"])
def test_exact_readings_are_past_a_percentile_just_where_they_are(transform):
    frame = monthly(absent=0.05).round({"v": 0})
    low, high = (by_month(frame, frame["v"], type_8(share)) for share in (0.2, 0.9))
    fit = ff.fit(frame, "v", normal="all", transform=transform, **EXACT)
    table = fit.detect(below="p20").table
    np.testing.assert_allclose(table["threshold"], low)
    np.testing.assert_allclose(table["normal"], by_month(frame, frame["v"], "mean"))
    np.testing.assert_allclose(table["estimate"], frame["v"])
    assert (frame["v"] == low).any() and table["discovery"].equals(frame["v"] < low)
    both = fit.detect(below="p20", above="p90").table
    assert both["discovery"].equals((frame["v"] < low) | (frame["v"] > high))
    np.testing.assert_allclose(both["threshold"][frame["v"] > high], high[frame["v"] > high])
    departed = fit.detect(below=-1.01).table
    assert departed["discovery"].equals(frame["v"] < table["normal"] - 1.01)
    assert not fit.detect(below=-100).table["discovery"].any()
    assert fit.detect(above=-100).table["discovery"].all()


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard"])
def test_daily_normals_and_percentiles_are_those_of_xclim(calendar):
    xclim = pytest.importorskip("xclim.core.calendar")
    times = xr.date_range("1999", "2005", calendar=calendar, inclusive="left")
    values = np.random.default_rng(0).gamma(2, size=len(times)) + np.arange(len(times)) % 365 / 99
    values[::37] = np.nan
    series = xr.DataArray(values, {"time": times}, name="v", attrs={"units": "mm"})
    result = ff.detect(series, "v", normal="2000:2003", above="p90", **SERIES)
    # xclim counts days of the year, where the ETCCDI counts dates, so it is given no leap day.
    common = series.convert_calendar("noleap") if calendar == "standard" else series
    base = common.sel(time=slice("2000", "2003"))
    expected = {
        "threshold": xclim.percentile_doy(base, window=5, per=90).squeeze("percentiles"),
        "normal": xclim.climatological_mean_doy(base, window=5)[0],
    }
    leap = (
        (series.time.dt.month == 2) & (series.time.dt.day == 29) & (calendar == "standard")
    ).values
    for name, by_day in expected.items():
        ours = result.table[name].to_numpy()
        theirs = by_day.sel(dayofyear=common.time.dt.dayofyear) + 0 * common
        np.testing.assert_allclose(ours[~leap], theirs, rtol=1e-9)
        np.testing.assert_array_equal(ours[leap], ours[np.flatnonzero(leap) - 1])
    assert "Zhang" in str(result)


@pytest.mark.parametrize("name", ["year", "t"])
def test_a_yearly_record_has_one_normal_for_each_place(name):
    frame = field(sites=5, times=20)
    frame = frame.assign(**{name: 1950 + frame.pop("t")})
    table = ff.detect(frame, "v", normal="1955:1964", below="p25", **FIXED).table
    base = frame["v"].where(frame[name].between(1955, 1964)).groupby(frame["x"])
    np.testing.assert_allclose(table["normal"], base.transform("mean"))
    np.testing.assert_allclose(table["threshold"], base.transform(type_8(0.25)))


@pytest.mark.parametrize(("step", "days"), [("6h", 2), ("7D", 3)])
def test_other_steps_pool_the_same_hour_of_the_days_around(step, days):
    frame = record(pd.date_range("2001", "2003-12-31", freq=step), sites=1)
    table = ff.detect(frame, "v", normal="all", above=1, **SERIES).table
    day, hour = frame["date"].dt.day_of_year, frame["date"].dt.hour
    for row in len(frame) // 7 * np.array([1, 3, 6]):
        pooled = ((day - day[row]).abs() <= days) & (hour == hour[row])
        assert table["normal"][row] == pytest.approx(frame["v"][pooled].mean())


def test_a_place_with_too_little_base_is_named_and_not_tested():
    frame = monthly()
    year, month = frame["date"].dt.year, frame["date"].dt.month
    late = (frame["station"] == "S1") | ((frame["station"] == "S4") & (month == 7))
    frame.loc[late & (year < 1998), "v"] = np.nan
    fit = ff.fit(frame, "v", normal="1991:2000", **FIXED)
    for asked in ({}, {"test_missing": True}):
        result = fit.detect(above=1, **asked)
        assert result.table["null_prob"].isna().equals(late)
        assert "S1, S4 (in part)" in " ".join(result.summary["warnings"])
    without = ff.detect(frame[~late], "v", normal="1991:2000", above=1, **FIXED).table
    np.testing.assert_allclose(fit.detect(above=1).table["null_prob"][~late], without["null_prob"])
    untested = fit.detect(above=1, window=2).table["null_prob"].isna()
    assert untested.equals(late | late.shift(fill_value=False) | ((year == 1991) & (month == 1)))


@pytest.mark.parametrize("keywords", [{}, {"floor": 0}, {"transform": "sqrt"}])
def test_no_rain_is_below_a_percentile_of_zero(keywords):
    frame = monthly(sites=3)
    frame["v"] = (frame["v"] - 20).clip(0) ** 2
    result = ff.detect(frame, "v", normal="all", below="p20", **NAMED, **keywords)
    table = result.table
    dry = table["threshold"] == 0
    assert 0 < dry.mean() < 1 and (table["null_prob"][dry] == 1).all()
    assert table["lower"].min() == 0 and (table["upper"] < table["normal"]).any()
    assert "percentile is 0" in " ".join(result.summary["notes"])


def rain(shape, noise, seed=0):
    """Times come first. The usual amount runs from 1 to 9 over the year."""
    rng = np.random.default_rng(seed)
    usual = 5 + 4 * np.cos(np.arange(shape[0]) * np.pi / 6)
    truth = (usual * (rng.gamma(1, 0.3, shape[0]) + rng.gamma(1.5, 0.47, shape).T)).T
    return truth, truth + rng.normal(0, noise, shape)


def test_the_size_of_departures_follows_the_normal_only_if_it_does():
    rng, said = np.random.default_rng(0), Remarks()
    centre, ones = rng.uniform(1, 9, 5000), np.ones(5000)

    def scale(sd):
        values = centre + rng.normal(0, np.hypot(sd, 1.5))
        readings = Readings(None, values, ones, 0 * ones, 1.5**2 * ones, ones, ("mean",))
        return (
            ScaleLine.of(readings, centre, centre, ones > 0, said).at(centre, lambda: centre).scale
        )

    assert (scale(2 + centre / 10) == 1).all() and not said.notes
    expected = (10 - centre) / np.sqrt(np.mean((10 - centre) ** 2))
    np.testing.assert_allclose(scale(10 - centre), expected, atol=0.05)


def test_a_dry_months_known_noise_is_not_taken_for_drought():
    truth, read = rain((1200, 1), noise=1)
    frame = pd.DataFrame({"date": pd.date_range("1901", periods=1200, freq="MS"), "v": read[:, 0]})
    fit = ff.fit(frame, "v", normal="all", se=1, inference="plugin")
    table, dry = fit.detect(below="p30", alpha=0.1).table, frame["date"].dt.month.between(6, 8)
    assert (truth[:, 0] >= table["threshold"])[table["discovery"]].mean() < 0.13
    assert table["discovery"].sum() > 100 and table["discovery"][dry].mean() < 0.03
    assert table["estimate_sd"][dry].mean() < 0.7 * table["estimate_sd"][~dry].mean()
    assert np.mean((table["lower"] < truth[:, 0]) & (truth[:, 0] < table["upper"])) > 0.85
    windows = fit.detect(below="p30", window=1).table
    np.testing.assert_allclose(windows["estimate"], table["estimate"], atol=0.1)


def test_a_short_base_does_not_hide_the_noise_of_its_own_readings():
    rng, dates = np.random.default_rng(0), pd.date_range("2001", periods=3 * 365, freq="D")
    weather = np.convolve(rng.normal(size=len(dates) + 1), [1, 1], "valid")
    frame = pd.DataFrame({"date": dates, "v": weather + rng.normal(0, 0.3, len(dates))})
    known = prepare(frame, "v", normal="all", se=0.3)[0]
    others = sum(np.roll(frame["v"], 365 * year + day) for year in (1, 2) for day in range(-2, 3))
    departures = known.readings.values[2:363]
    np.testing.assert_allclose(departures, (frame["v"] - others / 10)[2:363], atol=1e-9)
    exact = prepare(frame, "v", normal="all", se=0)[0]
    np.testing.assert_allclose(exact.readings.values, frame["v"] - exact.normal(exact.cells.layout))


def test_a_truncated_distribution_is_that_of_scipy():
    mean, sd = np.array([-1.0, 0.2, 3.0, 9.0]), np.array([0.7, 1.0, 2.0, 0.5])
    ours = Edges(0.0, 9.5).cut(Marginals(Mixture.of([(mean, sd**2)])))
    theirs = truncnorm(-mean / sd, (9.5 - mean) / sd, mean, sd)
    for level in (-1.0, 0.3, 8.8, 11.0):
        np.testing.assert_allclose(ours.between(level + 0 * sd, None), theirs.sf(level), atol=1e-9)
    np.testing.assert_allclose(ours.quantile(0.05), theirs.ppf(0.05), atol=1e-6)
    np.testing.assert_allclose(ours.moments(), [theirs.mean(), theirs.std()], atol=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_no_true_value_is_put_beyond_the_edge_of_the_readings(route, sign):
    data = cube(5, 5, 120)[["v"]]
    truth, read = rain((120, 5, 5), noise=0.7)
    data["v"][:] = sign * read
    fit = ff.fit(data, "v", normal="all", se=0.7, model="separable+local", inference="plugin")
    side, end = ("below", "lower") if sign > 0 else ("above", "upper")
    result = fit.detect(**{side: -sign * 1.5})
    ours = result.to_xarray()
    assert f"no true value {'under' if sign > 0 else 'over'}" in " ".join(result.summary["notes"])
    assert (sign * ours[end]).min() > -0.3 > read.min() + 1
    found, null = ours["discovery"] == 1, truth >= sign * ours["threshold"]
    assert found.sum() > 300 and null.where(found).mean() < 0.06
    if route != "blocks":
        assert (sign * fit.detect(**{side: -sign}, window=2).table[end]).min() > -0.3


def test_the_correlation_that_a_short_base_makes_is_no_fault():
    summary = ff.fit(monthly(5, sites=12), "v", normal="all", **NAMED).summary
    assert "dependence is left" not in " ".join(summary["warnings"])


def test_a_field_without_an_edge_gets_none():
    result = ff.detect(monthly(30), "v", normal="all", below=-1, model="separable+local")
    assert "no true value" not in " ".join(result.summary["notes"])


def test_a_grid_scales_its_departures_too(route, tmp_path):
    data = cube(4, 4, 96)[["v"]]
    truth, data["v"][:] = rain((96, 4, 4), noise=1)
    data.to_netcdf(tmp_path / "rain.nc")
    ff.fit(tmp_path / "rain.nc", "v", normal="all", se=1, inference="plugin").save(
        tmp_path / "rain.fit"
    )
    fit = ff.load_fit(tmp_path / "rain.fit")
    result, dry = fit.detect(above=1), data["time"].dt.month.isin([6, 7, 8])
    ours = result.to_xarray()
    assert "in proportion to it" in " ".join(result.summary["notes"])
    assert ours["estimate_sd"][dry].mean() < 0.8 * ours["estimate_sd"][~dry].mean()
    assert ((ours["lower"] < truth) & (truth < ours["upper"])).mean() > 0.85
    yearly = fit.detect(above=1, period="year").to_xarray()["estimate"]
    np.testing.assert_allclose(yearly, ours["estimate"].resample(time="YS").mean(), atol=0.15)


def test_a_place_without_a_record_is_mapped_by_its_departure():
    frame = monthly()
    by_hand = frame.assign(v=frame["v"] - by_month(frame, frame["v"], "mean"))
    beside = frame.query("station == 'S2'")
    at = beside[["x", "y", "date"]].assign(x=beside["x"] + 0.01)
    fit = ff.fit(frame, "v", normal="all", **FIXED)
    result, theirs = fit.detect(below=-1, at=at), ff.detect(by_hand, "v", below=-1, at=at, **FIXED)
    ours = result.table
    np.testing.assert_allclose(ours["null_prob"], theirs.table["null_prob"], atol=1e-9)
    np.testing.assert_allclose(ours["estimate"] - ours["normal"], theirs.table["estimate"])
    assert "interpolated" in " ".join(result.summary["notes"])
    own, mapped = fit.detect(below="p20").table.loc[beside.index], fit.detect(below="p20", at=at)
    for name in ("normal", "threshold"):
        np.testing.assert_allclose(mapped.table[name], own[name], atol=1e-3)


def test_means_shares_draws_and_comparisons_are_in_the_datas_units():
    frame = monthly(years=6)
    frame["side"] = frame["station"].isin(["S0", "S1"])
    normal, keys = by_month(frame, frame["v"], "mean"), [frame["station"], frame["date"].dt.year]
    fit = ff.fit(frame, "v", normal="all", **EXACT)
    zones = fit.detect(above=0.5, zones="side").table
    means = (
        pd.DataFrame({"v": frame["v"], "normal": normal})
        .groupby([frame["side"], frame["date"]])
        .mean()
    )
    np.testing.assert_allclose(zones[["estimate", "normal"]], means)
    assert list(zones["discovery"]) == list(means["v"] > means["normal"] + 0.5)
    shares = fit.detect(above="p75", period="year", share=0.3).table.sort_values(
        ["station", "period"]
    )
    past = frame["v"] > by_month(frame, frame["v"], type_8(0.75))
    np.testing.assert_allclose(shares["estimate"], past.groupby(keys).mean(), atol=0.02)
    np.testing.assert_allclose(fit.draws(2)[0], frame["v"])
    noisy = ff.fit(frame, "v", normal="all", **FIXED)
    table = noisy.compare(above=1).table
    np.testing.assert_allclose(table["lower_separable"], table["lower"])
    rates = noisy.calibrate(above="p80", replications=3).table.set_index("procedure")
    assert rates["fdr"]["guarded"] < 0.12 < rates["power"]["guarded"]


def test_regions_without_coordinates_have_normals():
    frame = monthly(years=4).drop(columns=["x", "y"])
    chain = {f"S{at}": [f"S{at + 1}"] for at in range(5)}
    frame = frame[(frame["station"] != "S3") | (frame["date"] > "1993")]
    result = ff.detect(
        frame,
        "v",
        normal="all",
        above=1,
        spell=2,
        neighbours=chain,
        model="car",
        inference="plugin",
    )
    tested = result.table.dropna(subset="null_prob")
    assert set(tested["station"]) == {"S0", "S1", "S2", "S4", "S5"} and tested["discovery"].any()
    np.testing.assert_allclose(tested["normal"], by_month(frame, frame["v"], "mean")[tested.index])


def test_a_column_wins_and_is_the_threshold_itself():
    frame = monthly(years=4).assign(p20=25.0)
    table = ff.detect(frame, "v", normal="all", below="p20", **EXACT).table
    assert table["discovery"].equals(frame["v"] < 25) and (table["threshold"] == 25).all()


def test_order_units_and_sign_change_no_discovery():
    frame = monthly(years=8, absent=0.05)
    found = ff.detect(frame, "v", normal="all", below="p20", **NAMED).table["discovery"]
    other = frame.assign(v=3e6 - 7 * frame["v"]).sample(frac=1, random_state=0)
    again = ff.detect(other, "v", normal="all", above="p80", **NAMED).table["discovery"]
    assert found.any() and again.sort_index().equals(found)


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_grid_has_the_same_normals_in_blocks(route, transform, tmp_path):
    data = cube(8, 9, 60)[["v"]]
    data["v"] += 20 + 5 * np.cos(data["time"].dt.month) + data["x"] / 1000
    data["v"][:36, 2, 3] = np.nan
    fit = ff.fit(data, "v", normal="2001:2004", transform=transform, **NAMED)
    base = data["v"].sel(time=slice("2001", "2004")).groupby("time.month")
    month, thin = data["time"].dt.month, 0 * data["v"][0]
    result = fit.detect(below="p30")
    ours = result.to_xarray()
    low = base.quantile(0.3, method="median_unbiased")
    for name, expected in (("normal", base.mean()), ("threshold", low)):
        np.testing.assert_allclose(ours[name], expected.sel(month=month) + thin, rtol=1e-6)
    assert abs(ours["estimate"] - data["v"]).max() < 1.5
    found = ours["discovery"] == 1
    assert found.mean() > 0.1 and (data["v"] < ours["threshold"]).where(found).mean() > 0.9
    assert ("sampled_cells" in result.summary["data"]) == (route == "blocks")
    assert "Too little base: 24 of the readings" in " ".join(result.summary["warnings"])
    yearly = fit.detect(above=0.2, period="year").table.dropna(subset="estimate")
    np.testing.assert_allclose(yearly["threshold"], yearly["normal"] + 0.2)
    departures = (yearly["estimate"] - yearly["normal"])[yearly["period"] < "2005"]
    assert departures.mean() == pytest.approx(0, abs=0.01)
    assert (yearly["estimate"] > yearly["threshold"])[yearly["discovery"]].all()
    result.plot(tmp_path / "map.png")
    result.report(tmp_path / "report.html")
    assert "Hyndman and Fan" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"normal": None, "above": "p90"}, "give the base years, as in normal='all'"),
        ({"normal": "1990"}, "as in normal='1961:1990'"),
        ({"normal": "1961:1992"}, "needs readings in 16 years, and there are some in 2"),
        ({"above": "p100"}, "between p0 and p100"),
        ({"above": "p20", "below": "p80"}, "Swap them"),
        ({"above": "p90", "period": "year"}, "no threshold for their mean"),
        ({"exposure": "x"}, "not of counts"),
        ({"censored": "under"}, "row 4 .* only a limit"),
        ({"where": "date=1991-01-01"}, "over several years"),
    ],
)
def test_what_has_no_normal_is_refused(keywords, message):
    frame = monthly(years=4)
    frame = frame.assign(under=frame.index == 3) if "censored" in keywords else frame
    with pytest.raises(ff.InputError, match=message):
        ff.detect(frame, "v", **{"normal": "all", "above": 1} | keywords)


def test_the_dust_bowl(shared, command):
    path = shared / "data" / "records" / "colorado_rain_monthly.csv.gz"
    flags = "--value rain --window 3 --below p20 --normal all --se 0 --model spatial"
    said = command("detect", path, flags, "--inference plugin --out dry.csv").output
    table = pd.read_csv("dry.csv")
    by_year = table.groupby(table["month"].str[:4])["discovery"].mean()
    assert {"1934", "1939"} <= set(by_year.nlargest(4).index)
    assert "1936-07 to 1937-05 (11 months)" in said and "Widest: 1939" in said
