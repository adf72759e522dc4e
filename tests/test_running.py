"""Windows and spells, against dense algebra and pandas."""

import numpy as np
import pandas as pd
import pytest
from fields import TRUTH, covariance, cube, field
from scipy.special import ndtr
from test_normals import EXACT, FIXED, NAMED, by_month, monthly, type_8

import fieldfdr as ff
from fieldfdr.decision import running

KNOWN = NAMED | {"fix": TRUTH}


@pytest.fixture(scope="module")
def gappy():
    """Every cell, with no value in some; and the mean and the covariance of their posterior."""
    frame = field(sites=5, times=12, seed=3)
    read = np.random.default_rng(0).random(len(frame)) > 0.25
    read[frame["t"] == 6], read[0] = False, True
    prior = covariance(frame)
    gain = np.linalg.solve(prior[read][:, read] + 0.25 * np.eye(read.sum()), prior[read]).T
    mean = 10 + gain @ (frame["v"][read] - 10)
    frame = frame.assign(v=frame["v"].where(read)).drop(columns="truth")
    return frame, mean, prior - gain @ prior[read]


def last(frame, steps):
    """A matrix whose rows pick each cell's last steps."""
    back = np.subtract.outer(*2 * [frame["t"].to_numpy()])
    return np.equal.outer(*2 * [frame["x"].to_numpy()]) & (back >= 0) & (back < steps)


@pytest.mark.parametrize("test_missing", [False, True])
def test_a_window_fills_its_gaps_with_their_uncertainty(gappy, test_missing):
    frame, mean, posterior = gappy
    table = ff.detect(frame, "v", above=10, window=3, test_missing=test_missing, **KNOWN).table
    weights, tested = last(frame, 3) / 3, (frame["t"] >= 2) & (frame["v"].notna() | test_missing)
    mean, sd = weights @ mean, np.sqrt(np.diag(weights @ posterior @ weights.T))
    assert table["null_prob"].notna().equals(tested)
    expected = np.c_[mean, sd, ndtr((10 - mean) / sd)][tested]
    np.testing.assert_allclose(
        table[["estimate", "estimate_sd", "null_prob"]][tested], expected, atol=1e-7
    )


@pytest.mark.parametrize("window", [1, 2])
def test_a_spell_has_the_joint_chance_of_its_steps(gappy, window):
    frame, mean, posterior = gappy
    draws = np.random.default_rng(1).multivariate_normal(mean, posterior, 40_000)
    past = draws @ last(frame, window).T / window < 10.4
    chance, alone = (past @ (1.0 * last(frame, 3).T) == 3).mean(axis=0), past.mean(axis=0)
    table = ff.detect(
        frame, "v", below=10.4, spell=3, window=window, test_missing=True, **KNOWN
    ).table
    tested = frame["t"] > window
    assert table["null_prob"].notna().equals(tested)
    np.testing.assert_allclose(1 - table["null_prob"][tested], chance[tested], atol=0.03)
    independent = np.prod(np.where(last(frame, 3), alone, 1), axis=1)
    assert np.abs(independent - chance)[tested].max() > 0.06


def test_a_forecast_and_a_new_place_have_windows_too(gappy):
    frame = gappy[0].dropna()
    cells = pd.DataFrame({"x": [frame["x"][0]] * 3 + [50] * 3, "y": [frame["y"][0]] * 3 + [50] * 3})
    cells["t"] = [11, 12, 13, 4, 5, 6]
    fit = ff.fit(frame, "v", **KNOWN)
    each = fit.detect(above=10, at=cells).table["estimate"].to_numpy()
    windows = fit.detect(above=10, at=cells.iloc[[2, 5]], window=3).table
    np.testing.assert_allclose(windows["estimate"], each.reshape(2, 3).mean(axis=1))


def test_earlier_steps_keep_their_own_covariates():
    frame = field(sites=4, times=8)
    frame["heat"] = np.random.default_rng(0).normal(size=len(frame))
    fit = ff.fit(frame.assign(v=frame["v"] + 3 * frame["heat"]), "v", covariate="heat", **NAMED)
    today = frame.query("t == 7")
    whole = fit.detect(above=10, window=3).table.loc[today.index]
    alone = fit.detect(above=10, window=3, at=today[["x", "y", "t", "heat"]]).table
    np.testing.assert_allclose(alone["estimate"], whole["estimate"])


def test_a_windows_percentile_is_that_of_the_same_windows_in_the_base_years():
    frame = monthly().round({"v": 0})
    means = frame.groupby("station")["v"].transform(lambda each: each.rolling(3).mean())
    low = by_month(frame, means, type_8(0.2), 1992, 2001)
    fit = ff.fit(frame, "v", normal="1992:2001", **EXACT)
    table = fit.detect(below="p20", window=3).table
    np.testing.assert_allclose(table[["estimate", "threshold"]], np.c_[means, low + 0 * means])
    dry = means < low - 1e-9
    assert np.isclose(means, low).any() and table["discovery"].equals(dry)
    twice = dry & dry.groupby(frame["station"]).shift(fill_value=False)
    assert fit.detect(below="p20", window=3, spell=2).table["discovery"].equals(twice)


def test_the_latest_window_is_that_of_the_whole_record():
    fit = ff.fit(monthly(absent=0.1), "v", normal="all", **FIXED)
    whole, latest = (fit.detect(above="p40", window=3, since=at).table for at in (None, "latest"))
    names = ["estimate", "null_prob", "normal", "threshold"]
    assert 0 < len(latest) <= 6
    np.testing.assert_allclose(latest[names], whole[names][whole["date"] > "2002-11-30"], atol=0.03)


def test_stations_that_are_read_at_different_hours_keep_their_own_days():
    frame = field(sites=4, times=9)
    hours = 24 * frame.pop("t") + 3 * frame.groupby("x").ngroup()
    frame["date"] = pd.Timestamp("2020-03-01 07:00") + pd.to_timedelta(hours, "h")
    result = ff.detect(frame, "v", above=10, window=2, **EXACT)
    means = frame.groupby("x")["v"].transform(lambda each: each.rolling(2).mean())
    np.testing.assert_allclose(result.table["estimate"], means)
    assert "mean v of the last 2 days" in str(result)


def test_a_column_of_thresholds_is_averaged_over_the_window():
    frame = field(sites=3, times=8).assign(limit=lambda at: 9 + at["t"] / 4)
    table = ff.detect(frame, "v", above="limit", window=3, **EXACT).table
    over = (
        (frame["v"] - frame["limit"]).groupby(frame["x"]).transform(lambda at: at.rolling(3).mean())
    )
    assert table["discovery"].equals(over > 0)


def test_a_window_of_rates_counts_by_exposure():
    frame = field(sites=4, times=8).assign(people=lambda at: 1e4 * (1 + 9 * (at["t"] % 2)))
    frame["cases"] = np.random.default_rng(0).poisson(frame["people"] * np.exp(frame["v"] / 2 - 6))
    table = ff.detect(frame, "cases", exposure="people", above=0.4, window=2, **NAMED).table
    sums = frame.groupby("x")[["cases", "people"]].transform(lambda at: at.rolling(2).sum())
    np.testing.assert_allclose(table["estimate"], sums["cases"] / sums["people"], rtol=0.01)


def test_a_window_of_coarse_non_detects_is_not_cleared():
    frame = field(sites=5, times=8).assign(under=lambda at: at.index < 4)
    frame.loc[frame["under"], "v"] = 30
    table = ff.detect(frame, "v", censored="under", above=20, window=2, **KNOWN).table
    assert list(table["verdict"][1:6]) == ["undecided"] * 3 + ["clear"] * 2


def test_the_summary_lists_the_longest_and_the_widest_events(tmp_path):
    frame = monthly(years=2)
    frame["v"] %= 1
    station, date = frame["station"], frame["date"]
    long = (station == "S2") & date.between("1991-03", "1991-09")
    wide = (date == "1992-05") & (station != "S0") | (date == "1992-06") & (station > "S2")
    frame.loc[long | wide, "v"] += 5
    fit = ff.fit(frame, "v", **EXACT)
    events = fit.detect(above=3, spell=1).summary["events"]
    longest = {"place": "S2", "from": "1991-03", "to": "1991-09", "steps": 7}
    widest = {"time": "1992-05", "from": "1992-05", "to": "1992-06", "places": 5, "tested": 6}
    assert (events["longest"][0], events["widest"][0]) == (longest, widest)
    result = fit.detect(above=3, spell=3)
    assert result.summary["events"]["longest"] == [longest] and result.summary["discoveries"] == 5
    assert "for 3 months running" in str(result) and "--spell 3" in result.summary["command"]
    assert fit.detect(above=9, spell=3).summary["events"] == {"longest": [], "widest": []}
    result.plot(tmp_path / "spells.png")
    result.report(tmp_path / "spells.html")
    latest = ff.detect(frame[date <= "1991-09"], "v", above=3, spell=2, since="latest", **EXACT)
    assert latest.summary["discoveries"] == 1 and "Longest" not in str(latest)
    both = ff.detect(frame.assign(w=frame["v"] % 1), ["w", "v"], above=3, spell=3, **EXACT)
    assert "Longest, for v: S2, 1991-03 to 1991-09" in str(both)
    tested = int(both.table.query("station == 'S2'")["null_prob"].count())
    assert both.summary["highlights"]["places"] == [
        {"name": "S2", "discoveries": 5, "tested": tested}
    ]


@pytest.mark.parametrize("control", ["fdr", "fwer"])
def test_spells_keep_their_level_on_data_from_the_model(control):
    fit = ff.fit(field(sites=8, times=12, absent=0.2), "v", **KNOWN)
    rates = fit.calibrate(above=9.8, spell=3, control=control, alpha=0.1, replications=12).table
    guarded = rates.set_index("procedure").loc["guarded"]
    assert guarded[control] <= 0.1 + 2 * guarded[f"{control}_se"] and guarded["power"] > 0.15


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"window": 0}, "window must be a whole number"),
        ({"spell": 2.5}, "spell must be a whole number"),
        ({"window": 4, "spell": 4}, "needs 7 steps of 1 t, .* has 6"),
        ({"window": 2, "period": "all"}, "cannot go with period"),
        ({"spell": 2, "where": "t=1"}, "needs readings at several times"),
    ],
)
def test_what_has_no_window_is_refused(keywords, message):
    with pytest.raises(ff.InputError, match=message):
        ff.detect(field(), "v", above=10, **keywords)


@pytest.fixture
def bounded(monkeypatch):
    monkeypatch.setattr(running, "draws_runs", lambda cells: False)


def test_a_large_tables_window_has_its_mean_and_the_lesser_bound_on_its_sd(gappy, bounded):
    frame, mean, posterior = gappy
    table = ff.detect(frame, "v", above=10, window=6, test_missing=True, **KNOWN).table
    weights, sds, read = last(frame, 6) / 6, np.sqrt(posterior.diagonal()), frame["v"].notna()
    by_noise = np.sqrt(weights**2 @ (0.25 * read)) + weights @ (sds * ~read)
    sd, tested = np.minimum(by_noise, weights @ sds), frame["t"] >= 5
    assert (by_noise < weights @ sds)[tested].any()
    assert (sd >= np.sqrt(np.diag(weights @ posterior @ weights.T)))[tested].all()
    mean = weights @ mean
    expected = np.c_[mean, sd, mean - 1.644854 * sd, ndtr((10 - mean) / sd)]
    ours = table[["estimate", "estimate_sd", "lower", "null_prob"]]
    np.testing.assert_allclose(ours[tested], expected[tested], atol=1e-6)


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_large_grids_spell_adds_up_the_chances_of_its_steps(route, transform, bounded, tmp_path):
    data = cube(8, 9, 30)[["v"]] + 5
    fit = ff.fit(data, "v", transform=transform, **NAMED)
    cells, result = fit.detect(above=4.8).to_xarray()["null_prob"], fit.detect(above=4.8, spell=3)
    assert ("sampled_cells" in result.summary["data"]) == (route == "blocks")
    ours, steps = result.to_xarray(), cells.rolling(time=3)
    np.testing.assert_allclose(ours["null_prob"], steps.sum().clip(max=1), atol=0.005)
    assert ((ours["clear"] == 1) != (steps.max() >= 0.95)).mean() < 0.005
    found = (ours["discovery"] == 1).transpose("time", ...).to_numpy()
    lengths = np.zeros(found.shape, dtype=int)
    for time, now in enumerate(found):
        lengths[time] = now * (lengths[time - 1] + 1)
    events = result.summary["events"]
    assert events["longest"][0]["steps"] == lengths.max() + 2
    assert events["widest"][0]["places"] == found.sum(axis=(1, 2)).max()
    assert events["widest"][0]["tested"] == 72
    result.report(tmp_path / "report.html")
    assert "Boole" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_grids_window_has_the_percentile_of_its_own_base_windows(route, bounded):
    data = cube(6, 7, 84)[["v"]]
    data["v"] += 20 + 5 * np.cos(data["time"].dt.month)
    data["v"][20, 2, 3] = data["v"][40] = np.nan
    means = data["v"].rolling(time=3).mean()
    low = means.groupby("time.month").quantile(0.3, method="median_unbiased")
    given = data.drop_isel(time=40)
    ours = ff.detect(given, "v", normal="all", below="p30", window=3, se=0, **NAMED).to_xarray()
    expected = low.sel(month=given["time"].dt.month) + 0 * given["v"]
    np.testing.assert_allclose(ours["threshold"][2:], expected[2:], rtol=1e-6)
    whole, under = means.drop_isel(time=40).notnull(), means.drop_isel(time=40) < expected - 1e-5
    assert ((ours["null_prob"] < 0.5) == under).where(whole, True).all()
    assert (ours["estimate_sd"] > 1e-6).sum() == 2 * 42 + 2  # the windows with a gap


def test_the_earlier_steps_of_the_latest_window_keep_their_own_thresholds():
    frame = field(sites=4, times=8).assign(limit=lambda rows: 8 + rows["t"] / 2)
    frame.loc[(frame["t"] == 6) & (frame["x"] == frame["x"][0]), "limit"] = np.nan
    fit = ff.fit(frame, "v", **KNOWN)
    ours = fit.detect(above="limit", window=3, since="latest").table
    theirs = fit.detect(above=11, window=3, since="latest").table
    expected = theirs["null_prob"].mask(theirs["x"] == frame["x"][0])
    np.testing.assert_allclose(ours["null_prob"], expected, atol=1e-9)


def test_draws_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr(running, "memory_limit", lambda: 1e5)
    with pytest.raises(ff.InputError, match="GB of memory"):
        ff.detect(field(), "v", above=10, window=2)


def test_a_window_of_one_step_is_as_careful_as_its_cell():
    """Between stations, with `+exact` and an offset, which sheltered stations call for."""
    rng = np.random.default_rng(3)
    places = pd.DataFrame(rng.uniform(0, 100, (60, 2)), columns=["x", "y"])
    frame = places.merge(pd.DataFrame({"time": range(12)}), how="cross")
    exposed = np.repeat(np.arange(60) % 6 > 0, 12)
    frame["v"] = 3.0 * exposed * (frame["time"] % 3 > 0) + rng.normal(0, 0.4, len(frame))
    models = ["separable+local", "separable+local+exact"]
    fit = ff.fit(frame[:540], "v", model=models, inference="plugin")
    at = frame[540:].drop(columns="v")
    cells, windows = (fit.detect(above=1.5, at=at, **more) for more in ({}, {"window": 1}))
    raised = [note for note in cells.summary["notes"] if "a false discovery were raised" in note]
    assert raised and raised[0] in windows.summary["notes"]
    low = cells.table["null_prob"] < 0.3
    ratio = windows.table["null_prob"][low].mean() / cells.table["null_prob"][low].mean()
    assert ratio == pytest.approx(1, abs=0.05)
    assert (windows.table["lower"] - cells.table["lower"]).mean() == pytest.approx(0, abs=0.05)
