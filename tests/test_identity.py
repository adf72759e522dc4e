"""One name is one place though its coordinates jitter, and two names are two records."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fieldfdr as ff
from fieldfdr.api.preparation import prepare

MOVED = Path(__file__).parent / "cases" / "trend-station-moved"
TWIN = pd.read_csv(MOVED / "twin.csv")


def network(rng, sites=9, times=8):
    """Sites 1,000 m apart, read each year."""
    site, year = np.divmod(np.arange(sites * times), times)
    place = {"x": 1000.0 * (site % 3), "y": 1000.0 * (site // 3)}
    names = [f"S{each}" for each in site]
    return pd.DataFrame(
        {"site": names, **place, "year": 2001 + year, "v": rng.normal(9, 1, len(site))}
    )


def jittered(frame, rng, size, names=("x", "y")):
    return frame.assign(**{n: frame[n] + rng.uniform(-size, size, len(frame)) for n in names})


def read(frame, value="v", **options):
    own = prepare(frame, value, **options)[0]
    remarks = own.cells.table.remarks
    return len(own.cells.layout.sites), " ".join(remarks.notes), " ".join(remarks.warnings)


@pytest.mark.parametrize("file", ["moved.csv", "gps.csv"])
@pytest.mark.parametrize("flags", ["", "--site station"])
def test_a_station_that_was_surveyed_again_has_one_record(command, file, flags):
    summary = json.loads(command("trend", MOVED / file, "--value tmean --json", flags).stdout)
    assert (summary["tested"], summary["discoveries"], summary["warnings"]) == (20, 20, [])
    assert "one place" in " ".join(summary["notes"])


def test_detect_answers_as_without_the_jitter():
    options = {"above": 10, "model": "separable", "inference": "plugin", "where": "year<1997"}
    own, twin = (ff.detect(MOVED / f, "tmean", **options).table for f in ("gps.csv", "twin.csv"))
    np.testing.assert_allclose(own["null_prob"], twin["null_prob"], atol=0.005)
    assert own["lon"].nunique() > 20  # The input's columns stay as they are.


@given(st.integers(0, 999), st.floats(1e-6, 50), st.floats(0, 7), st.sampled_from([1e-3, 1, 1e3]))
def test_jitter_is_joined_in_any_unit_order_and_orientation(seed, size, angle, scale):
    rng = np.random.default_rng(seed)
    frame = jittered(network(rng), rng, size).sample(frac=1, random_state=seed)
    turned = scale * np.exp(1j * angle) * (frame["x"] + 1j * frame["y"]).to_numpy() + 5e6
    own = prepare(frame.assign(x=turned.real, y=turned.imag), "v")[0]
    site = own.cells.layout.site[own.cells.cell]
    assert np.array_equal(pd.factorize(site)[0], pd.factorize(frame["site"])[0])


def test_jitter_across_the_date_line():
    rng = np.random.default_rng(0)
    frame = jittered(TWIN.assign(lon=TWIN["lon"] - TWIN["lon"][0] + 180), rng, 1e-3, ["lon"])
    assert read(frame.assign(lon=(frame["lon"] + 180) % 360 - 180), "tmean")[::2] == (20, "")


def test_a_site_that_moves_far_is_two_places_and_is_named():
    rng = np.random.default_rng(1)
    frame = jittered(network(rng), rng, 5)
    frame.loc[(frame["site"] == "S4") & (frame["year"] > 2004), "x"] += 600
    sites, _, warnings = read(frame)
    assert sites == 10
    assert "1 of the 9 names moves too far" in warnings
    assert "S4" in warnings
    assert read(frame, pool="site", time="year")[::2] == (72, "")


def test_a_move_past_a_close_neighbour_is_pointed_out():
    frame = network(np.random.default_rng(1))
    frame.loc[frame["site"] == "S1", "x"] = 40
    frame.loc[0, "x"] = 60
    sites, _, warnings = read(frame)
    assert (sites, "site close by" in warnings) == (9, True)


def test_a_track_is_not_cut_into_places():
    frame = network(np.random.default_rng(2), times=30)
    frame["x"] += 20.0 * (frame["year"] - 2001) + 0.1 * frame.index
    sites, _, warnings = read(frame, time="year")
    assert (sites, "move too far" in warnings) == (270, True)


def test_a_lone_station_is_judged_in_kilometres():
    one = pd.read_csv(MOVED / "moved.csv").query("station == 'S01'")
    assert read(one, "tmean")[::2] == (1, "")
    assert read(one.assign(lat=one["lat"] * 100 % 90), "tmean")[0] == 3


@pytest.mark.parametrize("clock", [None, "minutes", "years"])
def test_the_points_of_a_farm_stay_apart(clock):
    rng = np.random.default_rng(3)
    cores = jittered(network(rng), rng, 30).drop(columns="year")
    if clock == "minutes":
        cores["datetime"] = pd.date_range("2020-05-01", periods=72, freq="40min")
    if clock == "years":
        cores = pd.concat(cores.assign(year=year, v=rng.normal(size=72)) for year in (2001, 2002))
    assert read(cores)[0] == 72
    assert "move" not in read(cores)[2]
    assert read(cores, site="site")[0] == 9


def test_jitter_does_not_keep_readings_from_being_averaged():
    rng = np.random.default_rng(4)
    frame = network(rng, times=59)
    frame = frame.assign(date=pd.Timestamp("2021") + pd.to_timedelta(frame.pop("year") - 2001, "D"))
    own, twin = (prepare(f, "v", every="month")[0] for f in (jittered(frame, rng, 5), frame))
    assert own.cells.table.frame["v"].equals(twin.cells.table.frame["v"])
    assert len(own.cells.layout.sites) == 9


def nests(step=0.0, column="well", rng=None):
    """Each place has a shallow well that rises by `step` a year, and a deep one that falls."""
    rng = rng or np.random.default_rng(5)
    wells = []
    for suffix, sign in (("a", 1), ("b", -1)):
        frame = network(rng, times=12)
        frame[column] = frame.pop("site") + suffix
        wells.append(frame.assign(v=frame["v"] + 20 + sign * step * (frame["year"] - 2001)))
    return pd.concat(wells, ignore_index=True)


@pytest.mark.parametrize(("column", "site"), [("site", None), ("Well ID", None), ("tube", "tube")])
@pytest.mark.parametrize("jitter", [0, 5])
def test_nested_wells_have_a_trend_each(column, site, jitter):
    frame = jittered(nests(1, column), np.random.default_rng(0), jitter)
    result = ff.trend(frame, "v", site=site)
    found = result.table.set_index(column)["direction"]
    assert found.to_dict() == {name: 1 if name[-1] == "a" else -1 for name in frame[column]}
    assert set(result.table["n_readings"]) == {12}
    assert not result.summary["warnings"]


def test_nested_wells_can_be_pooled_or_stand_alone():
    assert len(ff.trend(nests(1), "v", pool="well").table) == 9
    assert ff.trend(nests(1).query("x + y == 0"), "v").table["direction"].tolist() == [1, -1]


def test_names_of_samples_and_spellings_make_no_records():
    frame = network(np.random.default_rng(6), times=12)
    samples = frame.assign(site=frame["site"] + "-" + frame["year"].astype(str))
    spelled = frame.assign(
        site=frame["site"].mask(frame["year"] > 2006, "s-" + frame["site"].str[1])
    )
    assert len(ff.trend(samples, "v").table) == len(ff.trend(spelled, "v").table) == 9
    renamed = frame.assign(site=frame["site"].mask(frame["year"] > 2006, frame["site"] + "R"))
    assert "only renamed" in " ".join(ff.trend(renamed, "v").summary["warnings"])


@pytest.mark.parametrize("same_day", [True, False])
def test_detect_pools_nested_wells_and_warns_where_they_differ(same_day):
    frame = nests()
    if not same_day:
        frame["year"] += 0.25 * frame["well"].str.endswith("b")
    assert read(frame)[::2] == (9, "")
    frame["v"] += 5 * (frame["well"] == "S2b")
    sites, _, warnings = read(frame)
    assert (sites, "clearly differ: S2a/S2b. " in warnings) == (9, True)
    assert not read(frame, pool="well")[2]


def test_counts_at_one_place_are_compared_as_rates():
    frame = nests().assign(people=lambda own: np.where(own["well"].str.endswith("a"), 1e3, 1e4))
    frame["v"] = np.random.default_rng(0).poisson(frame["people"] / 20)
    assert not read(frame, exposure="people")[2]
    assert "clearly differ" in read(frame.assign(people=1e4), exposure="people")[2]


def test_wells_that_agree_seldom_get_the_warning():
    rng = np.random.default_rng(7)
    assert sum("clearly differ" in read(nests(rng=rng))[2] for _ in range(30)) <= 1


def test_exact_readings_of_named_wells_are_averaged():
    assert "Their mean was taken" in read(nests(column="tube"), site="tube", se=0)[2]


def test_each_well_of_a_real_site_has_a_row(shared):
    data, wells = (shared / f"data/contamination/gwsdat_site_{n}.csv" for n in ("data", "wells"))
    options = {"where": "Constituent=Toluene", "unit": "mg/l", "transform": "log"}
    table = ff.trend(data, "Result", site_table=wells, **options).table
    rows = pd.read_csv(data).query("Constituent.str.strip() == 'Toluene'")
    assert sorted(table["WellName"].str.strip()) == sorted(
        set(rows["WellName"].str.strip()) - {"SGS3P2"}
    )  # It has no coordinates.
