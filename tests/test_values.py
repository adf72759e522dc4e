"""Values that are not what they seem: limits, running totals, absent zeros, strata and angles."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fieldfdr as ff
from fieldfdr import plan
from fieldfdr.api.preparation import prepare

CASES = Path(__file__).parent / "cases"
WELLS = pd.read_csv(CASES / "trend-values-at-limit" / "wells.csv")
UNDER = (WELLS["arsenic"] == WELLS["detection_limit"]).to_numpy()
SITES, TIMES = 12, 40


def read(frame, value="v", **options):
    return prepare(frame, value, **options)[0]


def warned(frame, value="v", **options):
    return " ".join(read(frame, value, **options).cells.table.remarks.warnings)


def panel(values, name="v"):
    """A table from an array with a row for each site and a column for each day."""
    site, day = np.indices(values.shape).reshape(2, -1)
    date = pd.Timestamp("2020") + pd.to_timedelta(day, "D")
    return pd.DataFrame({"x": site % 4, "y": 1 + site // 4, "date": date, name: values.ravel()})


@pytest.mark.parametrize("flags", ["--detection-limit detection_limit", ""])
def test_a_falling_limit_makes_no_trend(command, flags):
    path, common = CASES / "trend-values-at-limit" / "wells.csv", "--value arsenic --transform log"
    own = json.loads(command("trend", path, common, flags, "--json").stdout)
    assert (own["discoveries"], own["data"]["censored"]) == (0, UNDER.sum())
    assert bool(own["warnings"]) == (not flags)


@pytest.mark.parametrize(
    "name",
    ["LOD", "MDL (ug/L)", "arsenic_rl", "ReportingLimit", "limit", "Limit of quantification",
     "DetectionQuantitationLimitMeasure/MeasureValue"],
)  # fmt: skip
def test_a_column_of_limits_is_found(name):
    frame = WELLS.rename(columns={"detection_limit": name})
    assert np.array_equal(read(frame, "arsenic").likelihood.side, -1 * UNDER)
    assert not read(frame, "arsenic", pool=name).likelihood.side.any()


@pytest.mark.parametrize(
    ("share", "named"), [(0.5, False), (0.5**0.5, False), (-1, False), (0.5, True), (0, True)]
)
def test_a_substitute_stands_for_its_limit(share, named):
    frame = WELLS.assign(arsenic=WELLS["arsenic"].mask(UNDER, (share * WELLS["arsenic"]).round(2)))
    own = read(frame, "arsenic", detection_limit="detection_limit" if named else None).likelihood
    assert np.array_equal(own.side, -1 * UNDER)
    np.testing.assert_array_equal(own.values, WELLS["arsenic"])


def test_a_limit_as_a_number_in_other_units_and_in_single_precision():
    early = WELLS[WELLS["detection_limit"] == 5].drop(columns="detection_limit")
    side = read(early, "arsenic", detection_limit=5).likelihood.side
    assert np.array_equal(side < 0, early["arsenic"] == 5)
    single = WELLS.assign(arsenic=np.float32(WELLS["arsenic"] / 30), unit="mg/L")
    single["detection_limit"] /= 30
    assert np.array_equal(read(single, "arsenic", unit="ug/L").likelihood.side < 0, UNDER)


def test_readings_that_only_happen_to_equal_a_limit_stay():
    measured = panel(np.random.default_rng(0).gamma(2, 2, (SITES, TIMES)).round(1)).assign(mdl=2.0)
    assert (read(measured).likelihood.side.any(), warned(measured)) == (False, "")
    marked = measured.assign(v=measured["v"].astype(str).mask(measured["v"] < 2, "<2"))
    for limit in (None, "mdl"):
        side = read(marked, detection_limit=limit).likelihood.side
        assert np.array_equal(side < 0, measured["v"] < 2)
    other = WELLS.rename(columns={"detection_limit": "lead_dl"}).assign(lead=1.0)
    assert not read(other, "arsenic").likelihood.side.any()


def test_a_changing_limit_is_noticed_without_its_column():
    assert "detection limit that changes" in warned(
        WELLS.drop(columns="detection_limit"), "arsenic"
    )


def test_readings_at_a_limit_are_not_averaged():
    with pytest.raises(ff.InputError, match="stands for a detection limit"):
        read(WELLS, "arsenic", every="year")


def rain(rng, shape=(SITES, TIMES)):
    return (rng.gamma(0.7, 6, shape) * (rng.random(shape) < 0.4)).round(1)


def with_resets(amounts, every):
    return amounts.reshape(len(amounts), -1, every).cumsum(axis=2).reshape(amounts.shape)


TOTALS = {
    "cases": lambda rng: rng.poisson(5, (SITES, TIMES)).cumsum(axis=1),
    "one series": lambda rng: rng.poisson(5, (1, TIMES)).cumsum(axis=1),
    "corrected": lambda rng: (
        (1 + rng.poisson(9, (SITES, TIMES)) - 20 * (rng.random(TIMES) < 0.01))
        .cumsum(axis=1)
        .clip(0)
    ),
    "a gauge that was never emptied": lambda rng: 5000 + rain(rng).cumsum(axis=1),
    "rain with resets": lambda rng: with_resets(rain(rng, (SITES, 120)), 24),
}
SOUND = {
    "rain": rain,
    "counts": lambda rng: rng.poisson(np.linspace(3, 30, TIMES), (SITES, TIMES)),
    "carbon dioxide": lambda rng: 315 + rng.normal(1.6, 0.5, (1, 60)).clip(0.2).cumsum(axis=1),
    "population": lambda rng: 1e4 * rng.normal(1.01, 0.003, (SITES, TIMES)).cumprod(axis=1),
    "a steep line": lambda rng: 1 + np.arange(TIMES) + rng.normal(0, 0.2, (SITES, TIMES)),
    "a rounded line": lambda rng: np.tile(20 + np.arange(200) // 5, (2, 1)),
    "a random walk": lambda rng: np.abs(rng.normal(size=(SITES, TIMES)).cumsum(axis=1)),
    "seasons": lambda rng: np.tile([1, 2, 3, 4], (SITES, 10)) + rng.random((SITES, TIMES)),
}


@pytest.mark.parametrize("kind", TOTALS)
def test_a_running_total_is_pointed_out(kind):
    for seed in range(3):
        frame = panel(TOTALS[kind](np.random.default_rng(seed))).sample(frac=0.95, random_state=0)
        assert re.search("running total.*--pool v", warned(frame))
    assert not warned(frame, pool="v")


@pytest.mark.parametrize("kind", SOUND)
def test_other_records_are_no_totals(kind):
    for seed in range(3):
        assert not warned(panel(SOUND[kind](np.random.default_rng(seed))))


def test_a_name_or_an_exposure_lowers_the_bar_for_a_total():
    rng = np.random.default_rng(0)
    late = 1000 + rng.poisson(20, (SITES, 8)).cumsum(axis=1)
    assert not warned(panel(late))
    assert "running total" in warned(panel(late, "CumCases"), "CumCases")
    assert "running total" in warned(panel(late).assign(people=1e5), exposure="people")
    often = with_resets(rng.gamma(2, 2, (SITES, TIMES)), 4)
    assert "running total" in warned(panel(often, "precip_accum"), "precip_accum")
    assert not warned(panel(rain(rng), "precip_accum"), "precip_accum")


def test_a_total_is_seen_before_it_is_averaged():
    weekly = with_resets(rain(np.random.default_rng(0), (SITES, 364)), 14)
    assert "running total" in warned(panel(weekly), every="month")


def test_absent_zeros_are_pointed_out(command):
    flags = "--value cases --exposure population --json"
    own, twin = (
        json.loads(command("trend", CASES / "counts-zeros-absent" / name, flags).stdout)["warnings"]
        for name in ("zeros.csv", "twin.csv")
    )
    assert re.search(r"counts are 1 but none is 0, and 31% of the places and times", " ".join(own))
    assert "none is 0" not in " ".join(twin)


@pytest.mark.parametrize("options", [{"exposure": "n"}, {"trials": "n"}, {}])
@pytest.mark.parametrize("shape", [(SITES, TIMES), (200, 1), (1, 200)])
def test_absent_zeros_of_every_shape(options, shape):
    frame = panel(np.random.default_rng(0).poisson(1.5, shape), "cases").assign(n=900)
    assert not warned(frame, "cases", **options)
    blank = frame.assign(cases=frame["cases"].mask(frame["cases"] == 0))
    for lacking in (blank, blank.dropna()):
        assert "none is 0" in warned(lacking, "cases", **options)
    assert not warned(blank, "cases", pool="cases", **options)


def test_small_counts_that_were_left_out_and_large_ones_with_gaps():
    rng = np.random.default_rng(0)
    frame = panel(rng.poisson(11, (SITES, TIMES))).assign(n=900)
    assert "written as <10" in warned(frame.query("v >= 10"), exposure="n")
    for mean in (3, 5, 8, 30, 300):
        frame = panel(rng.poisson(mean, (SITES, TIMES))).assign(n=900).sample(200, random_state=0)
        assert not warned(frame, exposure="n")


AGEING = pd.read_csv(CASES / "strata-false-warning" / "ageing.csv")
STRATA = {"value": "deaths", "exposure": "population", "strata": "age"}


def test_strata_that_are_named_get_no_advice_to_name_them():
    summary = ff.trend(AGEING, **STRATA).summary
    assert (summary["discoveries"], summary["warnings"]) == (4, [])
    assert not warned(AGEING.assign(label=AGEING["age"] + " years"), **STRATA)
    assert "column 'age' tell" in warned(AGEING, "deaths", exposure="population")


def test_a_stratum_with_no_case_anywhere_changes_nothing():
    young = AGEING.query("age == '65+'").assign(age="infants", deaths=0)
    young.loc[young.index[0], "population"] = 0
    frame = pd.concat([AGEING, young], ignore_index=True)
    np.testing.assert_allclose(*(read(f, **STRATA).readings.exposure for f in (frame, AGEING)))
    assert not warned(frame, **STRATA)


def test_a_cell_with_only_such_strata_is_not_tested():
    alone = (AGEING["site"] == "D01") & (AGEING["year"] == 2005)
    frame = AGEING.assign(
        age=AGEING["age"].mask(alone, "infants"), deaths=AGEING["deaths"] * ~alone
    )
    assert np.array_equal(read(frame, **STRATA).cells.cell < 0, alone)
    assert "no events are expected" in warned(frame, **STRATA)
    assert ff.trend(frame, **STRATA).summary["discoveries"] == 4


def test_a_veer_through_north_stops(command):
    path = CASES / "trend-wind-direction" / "winddir.nc"
    for verb in ("trend", "detect --above 180"):
        said = command(verb, path, "--value winddir", status=2).output
        assert re.search("standard_name.*angle.*--pool winddir", " ".join(said.split()))
    command("trend", path, "--value winddir --pool winddir")


NORTHERLY = np.random.default_rng(0).normal(0, 25, (SITES, TIMES)) % 360


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("WDIR", NORTHERLY),
        ("wd", NORTHERLY),
        ("WindDirection", np.radians(NORTHERLY)),
        ("wind_dir_10m", (NORTHERLY + 360) % 360 - 180),
        ("Wind Dir (10s deg)", np.rint(NORTHERLY / 10)),
        ("Windrichtung", NORTHERLY),
        ("aspect", NORTHERLY),
        ("theta (°)", NORTHERLY),
        ("veer_deg", NORTHERLY),
    ],
)
def test_an_angle_is_known_by_its_name_or_unit(name, values):
    for options in ({}, {"every": "month"}):
        with pytest.raises(ff.InputError, match="is an angle"):
            read(panel(values, name), name, **options)
    assert not warned(panel(values, name), name, pool=name)


def test_an_angle_is_known_by_a_column_of_units():
    with pytest.raises(ff.InputError, match="By its unit"):
        read(panel(NORTHERLY).assign(units="Degrees True"))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("wind_direction", (NORTHERLY + 180) % 360),
        ("slope (deg)", NORTHERLY / 4),
        ("dir", 3 * NORTHERLY),
        ("dir (W/m2)", NORTHERLY),
        ("aspect_ratio", NORTHERLY),
        ("temp (deg C)", NORTHERLY),
        ("rad", np.radians(NORTHERLY)),
    ],
)
def test_other_numbers_are_no_angles(name, values):
    assert not warned(panel(values, name), name)


@pytest.fixture
def large(monkeypatch):
    """Makes a grid that is taken in blocks, from an array by time, row and column."""
    monkeypatch.setitem(plan.BLOCKS_FROM, "auto", 0)

    def grid(values, **attributes):
        time, y, x = map(np.arange, values.shape)
        axes = {"time": pd.date_range("2000", periods=len(time)), "y": 1.0 + y, "x": 1.0 * x}
        return xr.DataArray(values, axes, name="v", attrs=attributes).to_dataset()

    return grid


def test_an_angle_on_a_large_grid(large):
    values = np.random.default_rng(0).normal(60, 5, (8, 130, 130))
    westerly = ff.trend(large(values, standard_name="wind_from_direction"), "v").summary
    assert sum("within half a turn" in note for note in westerly["notes"]) == 1
    values[:, -1, -1] = [350, 355, 359, 2, 4, 9, 12, 15]
    with pytest.raises(ff.InputError, match="is an angle"):
        ff.trend(large(values, units="degrees"), "v")
    assert (
        "sampled_cells" in ff.trend(large(values, units="degrees"), "v", pool="v").summary["data"]
    )


def test_a_running_total_on_a_large_grid(large):
    totals = with_resets(rain(np.random.default_rng(0), (1024, 120)), 30).T.reshape(120, 32, 32)
    summary = ff.trend(large(totals), "v").summary
    assert summary["data"]["sampled_cells"] < totals.size
    assert "running total" in " ".join(summary["warnings"])


def test_limits_beside_a_large_grid(large):
    limit = np.repeat([3.0, 1.0], 6)[:, None, None] * np.ones((12, 12))
    values = np.maximum(np.random.default_rng(0).lognormal(0.7, 0.6, limit.shape), limit)
    summary = ff.trend(large(values).assign(lod=large(limit)["v"]), "v").summary
    assert summary["data"]["censored"] == np.sum(values == limit)
