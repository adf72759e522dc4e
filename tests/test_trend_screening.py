"""Wild readings, against deletion by hand; and Mann-Kendall, against pymannkendall."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymannkendall
import pytest
import xarray as xr
from fields import cube, wells
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fieldfdr as ff
from fieldfdr import plan
from fieldfdr.gridded import blocks
from fieldfdr.plan import KENDALL_READINGS
from fieldfdr.trends import outliers, serial
from fieldfdr.trends.kendall import mann_kendall
from fieldfdr.trends.responses import Response
from fieldfdr.trends.series import Series

KENDALL = ["mk_s", "mk_p_value", "sen_slope"]


def noise(places, times, seed=2):
    return np.random.default_rng(seed).normal(size=(places, times))


def by_name(data, **keywords):
    result = ff.trend(data, "v", **keywords)
    return result.table.set_index("site").sort_index(), result


def test_deletions_are_those_of_fitting_again():
    rng = np.random.default_rng(0)
    time, flow, weights = np.sort(rng.random(30)), rng.normal(size=30), rng.uniform(1, 2, 30)
    y = rng.normal(size=30) + 9 * np.isin(range(30), [0, 12, 20])
    steps = outliers._delete_in_turn(Series(np.zeros(30, int), time, time, [flow]), y, weights, 0)
    design, kept = np.column_stack([np.vander(time, 3), flow]), np.ones(30, dtype=bool)
    design, y = design * np.sqrt(weights)[:, None], y * np.sqrt(weights)
    assert sorted(steps.reading[:3, 0]) == [0, 12, 20]
    for turn, at in enumerate(steps.reading[:3, 0]):
        kept[at] = False
        beta, [squares], *_ = np.linalg.lstsq(design[kept], y[kept])
        leverage = design[at] @ np.linalg.solve(design[kept].T @ design[kept], design[at])
        residual = (y[at] - design[at] @ beta) / np.sqrt(1 + leverage)
        assert steps.residual[turn, 0] == pytest.approx(residual)
        assert steps.variance[turn + 1, 0] == pytest.approx(squares / (kept.sum() - 4))


@pytest.mark.parametrize(("transform", "sign"), [(None, 1), ("log", 1), (None, -1)])
def test_slipped_decimals_neither_hide_nor_make_a_trend_and_are_named(transform, sign):
    data = wells(sign * (15 + noise(20, 25) + 0.2 * np.outer(np.arange(20) < 10, range(25))))
    rows = [2, 27, 30, 33, 74, 100, 274, 299, 300, 350, 374]
    slipped = data.assign(v=data["v"] * np.where(data.index.isin(rows), 10, 1))
    slipped.loc[100, "v"] /= 100
    (table, result), (clean, _) = (
        by_name(each, transform=transform) for each in (slipped, data.drop(rows))
    )
    assert table["null_prob"].to_numpy() == pytest.approx(clean["null_prob"].to_numpy())
    assert table["direction"][:10].sum() == 10 * sign
    assert table["n_outliers"].tolist() == np.bincount(np.array(rows) // 25, minlength=20).tolist()
    assert result.summary["outliers"]["readings"] == [f"row {at + 1} (index {at})" for at in rows]
    assert "row 3 (index 2); row 28 (index 27)" in " ".join(result.summary["warnings"])


def test_the_command_names_the_rows_of_a_file(command):
    file = Path(__file__).parent / "cases" / "trend-outlier" / "outlier.csv"
    summary = json.loads(command("trend", file, "--value nitrate --json").stdout)
    assert summary["rising"] == 20
    assert summary["outliers"]["readings"] == [
        f"row {at} (line {at + 1})" for at in range(3, 150, 25)
    ]


def test_the_benzene_wells(shared):
    folder = shared / "data" / "contamination"
    result = ff.trend(
        folder / "gwsdat_basic_data.csv",
        "Result",
        site_table=folder / "gwsdat_basic_wells.csv",
        where="Constituent=BENZENE",
        transform="log",
        date_format="excel",
    )
    direction = result.table.set_index("WellName")["direction"]
    assert direction[["MW-08", "MW-07", "MW-01"]].tolist() == [-1, 1, 0]
    assert result.summary["mann_kendall"]["after_correction"] == 6


def test_a_wild_count_and_a_wild_reading_among_non_detects():
    counts = np.random.default_rng(0).poisson(40, (8, 15))
    counts[2, 14] *= 10
    table, _ = by_name(wells(counts).assign(people=1000), exposure="people")
    assert table["n_outliers"].tolist() == [0, 0, 1, 0, 0, 0, 0, 0]
    values = np.exp(0.3 * noise(8, 20)).round(2)
    values[1, 0] *= 100
    written = np.where(values < 0.8, "<0.8", values.astype(str))
    written[3, 5] = "<500"
    table, _ = by_name(wells(written), transform="log")
    assert table["n_outliers"].tolist() == [0, 1, 0, 0, 0, 0, 0, 0]


@pytest.mark.parametrize(
    "values",
    [
        np.exp(noise(30, 40)),
        np.random.default_rng(1).gamma(0.5, size=(10, 400)) * (noise(10, 400) > 0.4),
        noise(12, 20) + 50 * (np.arange(20) >= 17),
        noise(12, 30) + 50 * np.isin(range(30), [10, 11]),
        np.outer(range(1, 5), range(20)) / 7,
        7.0 + (noise(12, 40) > 1.5),
    ],
    ids=["lognormal", "rain", "late rise", "episode", "exact lines", "coarse"],
)
def test_long_tails_and_runs_are_not_wild(values):
    assert ff.trend(wells(values), "v").summary["outliers"]["count"] == 0


def test_normal_errors_seldom_have_a_wild_reading():
    time = np.tile(np.arange(25.0), 20)
    series = Series(np.repeat(range(20), 25), time, time)
    found = [outliers.find_outliers(series, Response(each), 20).any() for each in noise(200, 500)]
    assert np.mean(found) <= outliers.LEVEL + 0.015  # two standard errors


@given(st.integers(0, 999), st.lists(st.integers(5, 30), min_size=1, max_size=4))
def test_kendall_and_sen_are_those_of_other_libraries(seed, lengths):
    rng, place = np.random.default_rng(seed), np.repeat(range(len(lengths)), lengths)
    time, values = np.cumsum(rng.uniform(0.1, 2, len(place))), rng.integers(0, 8, len(place)) / 4
    for at, found in enumerate(mann_kendall(Series(place, time, time), values).T):
        theirs = pymannkendall.original_test(values[place == at])
        slope = stats.theilslopes(values[place == at], time[place == at]).slope
        assert found == pytest.approx([theirs.s, theirs.p, slope])


@pytest.mark.parametrize(("seasons", "size"), [(4, 3), (12, 3), (4, 0), (12, 0)])
def test_the_test_is_seasonal_where_there_are_seasons(seasons, size):
    years = np.arange(6 * seasons) / seasons
    values = (noise(8, len(years)) + 0.3 * years + size * np.cos(2 * np.pi * years)).round(1)
    values[::2, [5, 9, 10]] = np.nan
    dates = pd.date_range("2010-02-01", periods=len(years), freq=f"{12 // seasons}MS")
    table, result = by_name(wells(values, dates))
    assert result.summary["mann_kendall"]["seasons"] == (seasons if size else 1)
    for found, record in zip(table[KENDALL].to_numpy(), values, strict=True):
        theirs = pymannkendall.seasonal_test(record, seasons if size else 1)
        assert found[:2] == pytest.approx([theirs.s, theirs.p])
        assert found[2] == pytest.approx(theirs.slope * (1 if size else seasons), rel=0.01)


def test_the_seasons_are_the_months_of_a_model_calendar():
    values = noise(1, 60) + 3 * np.cos(np.arange(60) * np.pi / 6) + np.arange(60) / 50
    time = xr.date_range("2000-01-01", periods=60, freq="MS", calendar="360_day", use_cftime=True)
    grid = xr.DataArray(values.reshape(60, 1, 1), {"time": time, "y": [0], "x": [0]}, name="v")
    theirs = pymannkendall.seasonal_test(values[0], 12)
    found = ff.trend(grid, "v").table[KENDALL].iloc[0]
    assert found.tolist() == pytest.approx([theirs.s, theirs.p, theirs.slope])


def test_long_records_are_taken_as_medians():
    days = pd.date_range("2001", "2006-12-31")
    values = noise(1, len(days)) + np.arange(len(days)) / 5000
    months = pd.Series(values[0], days).resample("MS").median().to_numpy()
    theirs, (table, _) = pymannkendall.seasonal_test(months, 12), by_name(wells(values, days))
    assert table[KENDALL].iloc[0].tolist() == pytest.approx(
        [theirs.s, theirs.p, theirs.slope], 0.01
    )
    time, y = np.arange(3.0 * KENDALL_READINGS), values[0, : 3 * KENDALL_READINGS]
    theirs = pymannkendall.original_test(np.median(y.reshape(-1, 3), axis=1))
    found = mann_kendall(Series(np.zeros(len(y), int), time, time), y)[:, 0]
    assert found == pytest.approx([theirs.s, theirs.p, theirs.slope / 3])


def test_non_detects_and_zero_counts_are_ties():
    written = ["<5", "9", "<5", "5", "12", "<1", "3", "7", "<1", "2", ">20", "25", "6"]
    tied = [0, 9, 0, 5, 12, 0, 0, 7, 0, 0, 21, 21, 6]
    theirs, (table, _) = pymannkendall.original_test(tied), by_name(wells(np.array([written])))
    assert table[KENDALL[:2]].iloc[0].tolist() == pytest.approx([theirs.s, theirs.p])
    cases, people = np.array([0, 0, 1, 0, 2, 0, 3, 1, 4]), np.arange(100, 190, 10)
    table, _ = by_name(wells(cases[None]).assign(people=people), exposure="people")
    theirs = pymannkendall.original_test(cases / people)
    assert table[KENDALL[:2]].iloc[0].tolist() == pytest.approx([theirs.s, theirs.p])


def test_a_disagreement_is_explained():
    def said(data, **keywords):
        result = ff.trend(data, "v", **keywords)
        return " ".join(str(result).split())

    assert "It agrees with us" in said(wells(noise(3, 30) + np.arange(30)))
    assert "chance among so many" in said(wells(noise(100, 30)))
    assert "serially correlated" in said(wells(np.cumsum(noise(10, 30), axis=1)))
    flow = noise(5, 30, 1) + np.arange(30) / 5
    data = wells(2 * flow + noise(5, 30)).assign(flow=flow.ravel())
    assert "does not adjust for the covariates" in said(data, covariate="flow")
    assert "not this question" in said(data, above=0.1)
    assert "draw on the others" in said(wells(noise(100, 30) + np.arange(30) / 20))


def test_blocks_screen_as_a_table_does(monkeypatch):
    made = cube(8, 9, 48, noise=1).drop_vars("truth")
    made["v"] = made["v"] + 3 * np.cos(made["time"].dt.month * np.pi / 6)
    made["v"][7, 3, 4], made["v"][40, 6, 1], made["v"][:9, 0, 0] = 90, -70, np.nan
    whole = ff.trend(made, "v")
    monkeypatch.setitem(plan.BLOCKS_FROM, "auto", 0)
    monkeypatch.setattr(blocks, "CELLS", 100)
    result, same = ff.trend(made, "v"), [*KENDALL, "mk_direction", "n_outliers", "estimate"]
    assert "sampled_cells" in result.summary["data"]
    pd.testing.assert_frame_equal(result.table[same], whole.table[same])
    assert result.summary["mann_kendall"]["seasons"] == 12
    names = [sorted(each.summary["outliers"]["readings"]) for each in (result, whole)]
    assert names[0] == names[1]
    assert len(names[0]) == 2


def test_few_places_share_a_coefficient_but_for_exceptions():
    likelihood, prior = np.random.default_rng(0).random((13, 3)) ** 4, serial.PRIOR
    joint = np.zeros((13, 13, 13))
    for exceptions in serial.EXCEPTIONS:
        for common, chance in zip(np.eye(13), prior, strict=True):
            each = ((1 - exceptions) * common + exceptions * prior) * likelihood.T
            joint += chance * np.einsum("i,j,k", *each)
    assert serial._shared(likelihood, 1)[:, 0] == pytest.approx(joint.sum((1, 2)) / joint.sum())
