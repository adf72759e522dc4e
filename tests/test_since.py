"""`since`, the part of a long record that it uses, and forecasts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import TRUTH, covariance, cube, field, krige, without
from scipy.spatial.distance import cdist

import fieldfdr as ff
from fieldfdr import plan

KNOWN = {"model": "separable", "fix": TRUTH}
LASTING = without(TRUTH, "mean") | {"site_weight": 0, "shared_weight": 0, "lasting_weight": 2.0}


@pytest.fixture
def short_records(monkeypatch):
    monkeypatch.setattr(plan, "HISTORY_CELLS", 10)


def dated(frame, start="2020-01-01", unit="D"):
    return frame.assign(date=pd.Timestamp(start) + pd.to_timedelta(frame["t"], unit)).drop(
        columns="t"
    )


@pytest.mark.parametrize(("since", "first"), [("latest", 5), (3, 3), ("2.5", 3), (-9, 0)])
def test_earlier_readings_inform_the_cells_that_are_tested(since, first):
    frame = field(absent=0.1)
    frame.loc[[4, 5], "v"] = np.nan
    fit = ff.fit(frame, "v", **KNOWN)
    whole, result = fit.detect(above=10).table, fit.detect(above=10, since=since)
    expected = whole[whole["t"] >= first]
    pd.testing.assert_series_equal(result.table["null_prob"], expected["null_prob"])
    tested = expected["null_prob"].dropna()
    assert result.summary["discoveries"] == np.sum(ff.step_up(tested) & (tested <= 0.5))
    assert fit.draws(3, since=since).shape == (3, len(expected))


@pytest.mark.parametrize("seed", range(3))
def test_a_long_record_is_shortened_and_keeps_its_lasting_offsets(seed, short_records):
    frame, rng = field(sites=8, times=200, seed=seed, absent=0.03), np.random.default_rng(seed)
    places, site = np.unique(frame[["x", "y"]], axis=0, return_inverse=True)
    lasting = 2 * np.exp(-cdist(places, places) / TRUTH["range"])
    frame["v"] += rng.multivariate_normal(np.zeros(8), lasting)[site]
    at = pd.DataFrame(places, columns=["x", "y"]).assign(t=230)  # Only the offsets reach so far.
    fit = ff.fit(frame, "v", model="effects", fix=LASTING)
    result = fit.detect(above=10, at=at, since="latest")
    assert any("as much history" in note for note in result.summary["notes"])
    signal = covariance(frame) + lasting[np.ix_(site, site)]
    cross, ones = covariance(frame, at) + lasting[site], np.ones((len(frame), 1))
    mean, sd = krige(signal, 0.25, frame["v"], ones, cross, np.full(8, 3.0), ones[:8])
    # The sample alone would be off by about 0.15.
    np.testing.assert_allclose(result.table["estimate"], mean, atol=0.06)
    assert np.all((result.table["estimate_sd"] >= sd) & (result.table["estimate_sd"] < 1.03 * sd))


def test_the_history_that_is_used_does_not_grow_with_the_record(short_records):
    def used(times):
        rng = np.random.default_rng(0)
        frame = pd.DataFrame({"x": np.tile(np.arange(6.0), times), "y": 0.0})
        frame = frame.assign(t=np.arange(times).repeat(6), v=rng.normal(10, 1, 6 * times))
        result = ff.detect(frame, "v", above=10, since="latest", model="effects", fix=LASTING)
        assert result.summary["data"]["cells"] == 6 * times
        [note] = [each for each in result.summary["notes"] if "as much history" in each]
        return note.split(" of the ")[0]

    assert used(100) == used(900)


def test_counts_with_lasting_offsets_keep_every_reading(short_records):
    frame = field(sites=5, times=90).assign(people=1.0)
    frame["v"] = np.random.default_rng(0).poisson(np.exp(frame["truth"] - 9))
    fit = ff.fit(frame, "v", exposure="people", model="effects", fix=without(LASTING, "noise_var"))
    whole, latest = fit.detect(above=3).table, fit.detect(above=3, since="latest").table
    np.testing.assert_array_equal(latest["null_prob"], whole["null_prob"][latest.index])


@pytest.mark.parametrize("question", [{"period": "month"}, {"zones": "half"}])
def test_means_are_those_of_the_whole_record(question, short_records):
    frame = dated(field(sites=6, times=182, absent=0.1)).assign(half=lambda each: each["x"] > 50)
    frame = frame.drop(frame.index[frame["date"] == "2020-06-30"][:2])
    fit = ff.fit(frame, "v", **KNOWN)
    whole, result = (fit.detect(above=10, since=at, **question) for at in (None, "latest"))
    assert any("as much history" in note for note in result.summary["notes"])
    last = whole.table.query(
        "period == '2020-06'" if "period" in question else "date >= '20200630'"
    )
    np.testing.assert_allclose(result.table["estimate"], last["estimate"], atol=1e-3)
    np.testing.assert_array_equal(result.table["n_readings"], last["n_readings"])


@pytest.mark.parametrize(
    ("since", "hours"), [("2020-01-02", 2), ("2020-01-01T21:00Z", 3), (pd.Timestamp(2020, 1, 2), 2)]
)
def test_a_date_is_on_the_readings_own_clock(since, hours):
    frame = dated(field(sites=4), "2020-01-01 20:00+02:00", "h")
    assert ff.detect(frame, "v", above=10, since=since, **KNOWN).summary["tested"] == 4 * hours


@pytest.mark.parametrize(
    ("frame", "since", "message"),
    [
        (field(), "soon", "Give 'latest', or a number"),
        (dated(field()), "soon", "Give 'latest', or a date"),
        (dated(field()), "2021", "nothing to test, as the data frame ends at 2020-01-06"),
        (field(times=1), "latest", "needs readings at several times"),
    ],
)
def test_what_cannot_be_since(frame, since, message):
    with pytest.raises(ff.InputError, match=message):
        ff.detect(frame, "v", above=10, since=since)


def test_a_grid_is_written_with_only_those_times(route, command):
    cube(12, 12, 9).to_netcdf("in.nc")
    fix = "--fix mean=0 --fix noise_var=0.1 --fix signal_var=1 --fix range=3000 --fix time_corr=0.5"
    asked = f"detect in.nc --value v --above 0 --model separable {fix}"
    command(f"{asked} --out all.nc")
    said = command(f"{asked} --since 2001-08 --out end.nc --plot end.png").stdout
    assert "of 288 cells since 2001-08," in said
    whole, end = xr.load_dataset("all.nc").isel(time=[7, 8]), xr.load_dataset("end.nc")
    xr.testing.assert_allclose(end[["v", "null_prob"]], whole[["v", "null_prob"]], atol=0.01)


def test_later_times_are_called_a_forecast_and_readings_in_at_are_pointed_out():
    frame = dated(field())
    old, new = frame.query("date < '20200106'"), frame.query("date >= '20200106'")
    fit = ff.fit(old, "v", **KNOWN)
    result = fit.detect(above=10, at=new)
    assert result.summary["forecasts"] == len(new)
    assert "(a forecast)" in " ".join(str(result).split())
    [warning] = set(result.summary["warnings"]) - set(fit.summary["warnings"])
    assert "15 readings that were not used" in warning and "update" in warning
    for at in (old, new.drop(columns="v")):
        assert fit.detect(above=10, at=at).summary["warnings"] == fit.summary["warnings"]
    assert fit.detect(above=10, at=old).summary["forecasts"] == 0
