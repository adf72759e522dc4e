"""A saved fit gives the answers that it gave before, and its file is what the manual says."""

import dataclasses
import io
import json
import shutil
import sys
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from fields import SPATIAL, TRUTH, cube, field
from hypothesis import given
from hypothesis import strategies as st

import fieldfdr as ff
from fieldfdr.gridded import sample
from fieldfdr.saved import archive, columns, models

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

from sweep_data import simulate

KNOWN = {"model": "separable", "fix": TRUTH}
ON_CUBE = {"model": "separable", "fix": TRUTH | {"mean": 0, "range": 3000}}


def reloaded(fit, folder):
    fit.save(folder / "it.fit")
    return ff.load_fit(folder / "it.fit")


def assert_close(found, expected, tolerance=1e-7):
    """Plain data, in which numbers may differ by rounding."""
    if isinstance(expected, dict):
        assert list(found) == list(expected)
        for key in expected.keys() - {"command"}:
            assert_close(found[key], expected[key], tolerance)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_close(*pair, tolerance)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=tolerance, abs=tolerance)
    else:
        assert found == expected


def assert_same(found, expected, tolerance=1e-7):
    assert type(found.table) is type(expected.table)
    pd.testing.assert_frame_equal(found.table, expected.table, atol=tolerance, rtol=tolerance)
    assert_close(found.summary, expected.summary, tolerance)


@pytest.mark.parametrize(
    ("layout", "kind", "model"),
    [
        ("scattered", "no se", "auto"),
        ("scattered", "se column", "spatial+stretch+warp+local"),
        ("scattered", "non-detects", "spatial+warp+local"),
        ("series", "shares", "ar2+hotspots"),
        ("series", "floor", "temporal"),
        ("network", "replicates", "smooth+warp+outliers"),
        ("moving", "se=0", "separable"),
        ("regions", "counts", "car+hotspots"),
        ("regions by time", "suppressed", "car"),
        ("depths", "no se", "separable+warp+additive"),
        ("grid", "se number", "per-time"),
    ],
)
def test_every_kind_of_reading_and_layout(layout, kind, model, tmp_path):
    case = simulate(layout, kind, size=72)
    inference = "auto" if model in ("auto", "per-time") else "plugin"
    fit = ff.fit(case.data, "v", model=model, inference=inference, **case.options)
    loaded = reloaded(fit, tmp_path)
    assert_close(loaded.summary, fit.summary)
    for question in ({"test_missing": True}, case.grouping):
        assert_same(*(each.detect(above=case.threshold, **question) for each in (loaded, fit)))
    for pair in zip(*(each._conditioned.frozen.ranks for each in (loaded, fit)), strict=True):
        assert_same_numbers(*pair)


@pytest.mark.parametrize("model", ["separable", "separable+warp+local+exact"])
def test_an_approximate_solver_keeps_its_neighbours(model, tmp_path):
    fit = ff.fit(field(15, 8), "v", model=model, solver="vecchia", inference="plugin")
    assert_same(*(each.detect(above=10, grid=3) for each in (reloaded(fit, tmp_path), fit)))


def assert_same_numbers(found, expected):
    """Every field of a fitted model, so that a new one cannot be left out of the file."""
    if not dataclasses.is_dataclass(expected):
        return np.testing.assert_equal(found, expected)
    for each in dataclasses.fields(expected):
        if each.name not in ("mode", "stretch", "frame"):  # These are the state of the search.
            assert_same_numbers(getattr(found, each.name), getattr(expected, each.name))


def test_a_coefficient_that_an_older_file_lacks_is_zero():
    fit = ff.fit(field(40, 1), "v", model="spatial+local", inference="plugin")
    scale = fit._ensemble.best.scale
    written = models._write_tails(scale, rough=True)
    del written["coefficients"]["scale_constant"]
    written["covariance"] = written["covariance"][1:, 1:]
    read = models._read_tails(written, "local", rough=True)
    np.testing.assert_array_equal(read.coefficients, [0, *scale.coefficients[1:]])
    np.testing.assert_array_equal(read.covariance, np.pad(scale.covariance[1:, 1:], (1, 0)))


def test_it_needs_none_of_its_inputs(command, tmp_path):
    frame = field().assign(station=lambda each: each.index // 6, unit="ppb", kind="o3")
    frame["soil"] = np.where(frame["x"] > 50, "clay", "sand")
    frame["date"] = (pd.Timestamp("2020-01-10") + pd.to_timedelta(frame["t"], "D")).dt.strftime(
        "%d/%m/%Y"
    )
    frame.loc[::5, "v"], frame.loc[::5, "unit"] = frame["v"][::5] / 1000, "ppm"
    rows = pd.concat([frame, frame.assign(kind="no2")])[["station", "date", "kind", "v", "unit"]]
    rows.to_csv("rows.csv", sep=";", decimal=",", index=False)
    frame[["station", "x", "y", "soil"]].drop_duplicates().to_csv("sites.csv", index=False)
    flags = "--value v --site-table sites.csv --where kind=o3 --unit ppb --covariate soil"
    flags += " --transform log --model separable --inference plugin"
    command(f"fit rows.csv {flags} --out it.fit")
    asked = "--above 10 --zones soil --json --out"
    before = json.loads(command(f"detect rows.csv {flags} {asked} before.csv").stdout)
    Path("rows.csv").unlink(), Path("sites.csv").unlink()
    after = json.loads(command(f"detect it.fit {asked} after.csv").stdout)
    assert after["command"] == "fieldfdr detect it.fit --above 10 --zones soil"
    assert_close(after, before)
    pd.testing.assert_frame_equal(pd.read_csv("after.csv"), pd.read_csv("before.csv"))


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_grid_keeps_its_crs_its_calendar_and_its_units(calendar, route, tmp_path):
    days = xr.date_range("2001-02-26", periods=6, calendar=calendar)
    data = cube(8, 9, 6).assign_coords(time=days).rio.write_crs(32633)
    data["v"].attrs["units"] = "K"
    (folder := tmp_path / "here").mkdir()
    data.to_netcdf(folder / "in.nc")
    fit = ff.fit(folder / "in.nc", "v", **ON_CUBE)
    fit.save(folder / "it.fit")
    for question in ({}, {"period": "all"}):
        before = fit.detect(above=0, **question)
        after = ff.load_fit(folder / "it.fit").detect(above=0, **question)
        assert_same(after, before)
        xr.testing.assert_identical(after.to_xarray().load(), before.to_xarray().load())
    moved = shutil.move(folder, tmp_path / "there")
    assert ff.load_fit(moved / "it.fit").summary["warnings"] == fit.summary["warnings"]


@pytest.mark.parametrize("route", ["blocks"], indirect=True)
def test_a_large_grid_is_held_by_its_paths(route, tmp_path):
    data = cube(8, 9, 4)
    with pytest.raises(ff.InputError, match="only the paths of its files"):
        ff.fit(data, "v", **ON_CUBE).save(tmp_path / "it.fit")
    data.to_netcdf(tmp_path / "in.nc")
    ff.fit(tmp_path / "in.nc", "v", **ON_CUBE).save(tmp_path / "it.fit")
    assert zipfile.ZipFile(tmp_path / "it.fit").namelist() == ["fit.json"]
    (tmp_path / "in.nc").unlink()
    with pytest.raises(ff.InputError, match=r"in\.nc is gone"):
        ff.load_fit(tmp_path / "it.fit")
    (data + 1).to_netcdf(tmp_path / "in.nc")
    assert "files have changed" in ff.load_fit(tmp_path / "it.fit").summary["warnings"][0]


@pytest.mark.parametrize("route", ["blocks"], indirect=True)
@pytest.mark.parametrize("asked", ["compare", "calibrate --replications 2"])
def test_a_saved_large_grid_is_compared_and_calibrated_whole(asked, route, command, monkeypatch):
    for constant, value in {"CELLS": 100, "WINDOWS": 2, "SIDE": 3}.items():
        monkeypatch.setattr(sample, constant, value)
    cube(8, 9, 4).to_netcdf("in.nc")
    fit = ff.fit("in.nc", "v", **ON_CUBE)
    assert fit.summary["data"]["sampled_cells"] < 8 * 9 * 4
    fit.save("it.fit")
    assert json.loads(command(asked, "it.fit --above 0 --json").stdout)["tested"] == 8 * 9 * 4


def test_a_keyword_is_the_saved_fits_own_or_is_refused(command):
    frame = field(8, 12).assign(w=lambda rows: -rows["v"])
    ff.fit(frame, ["v", "w"], se={"v": 0.5}, model="spatial", inference="plugin").save("it.fit")
    command("detect it.fit --above 10 --se v=0.5 --priors default --model spatial")
    for flag in ("--inference auto", "--model auto", "--se 0.5", "--se w=0.5", "--by site"):
        refusal = command("detect it.fit --above 10", flag, status=2).output
        assert f"{flag.split()[0]} cannot be changed" in refusal


def test_every_file_may_be_written_to_the_home_folder(monkeypatch, tmp_path):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    field(8, 1).to_csv(tmp_path / "in.csv")
    result = ff.detect("~/in.csv", "v", above=10, grid=4, model="spatial", inference="plugin")
    for method, ending in {"save": "csv", "outlines": "gpkg", "plot": "png"}.items():
        getattr(result, method)(f"~/out.{ending}")
        assert (tmp_path / f"out.{ending}").exists()
    with pytest.raises(ff.InputError, match="input"):
        result.save("~/in.csv")


def test_the_command_keeps_a_column_of_zones_that_looks_like_a_path():
    frame = field(8, 1).assign(**{"east/west": lambda rows: rows["x"] > rows["x"].median()})
    result = ff.detect(frame, "v", above=10, zones="east/west", model="spatial", inference="plugin")
    assert result.summary["command"].endswith("--zones east/west")


def test_every_command_takes_one(command):
    frame = field(8, 12)
    fit = ff.fit(frame, "v", **KNOWN)
    fit.save("it.fit")
    for name, flags, expected in [
        ("compare", "--above 10", fit.compare(above=10)),
        ("calibrate", "--above 10 --replications 2", fit.calibrate(above=10, replications=2)),
        ("trend", "", ff.trend(frame, "v")),
        ("fit", "--value v --model separable", fit),
    ]:
        assert_close(json.loads(command(f"{name} it.fit {flags} --json").stdout), expected.summary)
    np.testing.assert_allclose(ff.load_fit("it.fit").draws(3), fit.draws(3))
    for flags, message in [
        ("it.fit --se 1", "--se cannot be changed"),
        ("it.fit --where x>3", "--where cannot be changed"),
        ("it.fit --value truth", "is of v"),
        ("it.fit it.fit", "can only be the first"),
        ("it.csv", "Missing option '--value'"),
    ]:
        assert message in command(f"detect {flags} --above 10", status=2).stderr


def test_models_that_a_subset_ruled_out_are_still_listed_and_compared(monkeypatch, tmp_path):
    for name, value in {"SMALL": 0, "FULL_EFFORT": 0, "ADDITIONS_FROM": 1e9}.items():
        monkeypatch.setattr(ff.plan, name, value)
    frame = field(15, 10)
    frame["v"] += 3 * np.sin(frame["x"] * 50) + 5 * np.sin(frame["t"] * 2)
    fit = ff.fit(frame, "v", se="fit")
    loaded = reloaded(fit, tmp_path)
    assert fit.summary["screened"]
    assert_same(loaded.detect(above=10), fit.detect(above=10))
    pd.testing.assert_frame_equal(loaded.compare(above=10).table, fit.compare(above=10).table)


def test_it_is_never_written_over_an_input(command):
    field().to_csv("in.csv", index=False)
    ff.fit("in.csv", "v", **KNOWN).save("it.fit")
    before = Path("it.fit").read_bytes()
    assert "next.fit" in command("fit it.fit in.csv --out it.fit", status=2).stderr
    assert "End its name in .fit" in command("fit it.fit --out in.csv", status=2).stderr
    with pytest.raises(ff.InputError, match="is an input"):
        ff.load_fit("it.fit").update("in.csv").save("it.fit")
    ff.load_fit("it.fit").save("again.fit")
    assert Path("it.fit").read_bytes() == Path("again.fit").read_bytes() == before


def rewritten(path, change):
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    change(document := json.loads(members["fit.json"]), members)
    with zipfile.ZipFile(path, "w") as new:
        for name, content in (members | {"fit.json": json.dumps(document)}).items():
            new.writestr(name, content)


def with_objects(document, members):
    np.save(buffer := io.BytesIO(), np.array([{}]), allow_pickle=True)
    members["arrays/0.npy"] = buffer.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda document, _: document.update(format_version=2), "newer format.*Upgrade"),
        (lambda document, _: document["fits"][0]["keywords"].update(later=1), "newer release"),
        (lambda document, _: document["fits"][0]["ensemble"].pop("models"), "damaged"),
        (lambda _, members: members.pop("arrays/1.npy"), "damaged"),
        (with_objects, "damaged"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(change, message, tmp_path):
    ff.fit(field(), "v", **KNOWN).save(path := tmp_path / "it.fit")
    rewritten(path, change)
    with pytest.raises(ff.InputError, match=message):
        ff.load_fit(path)


def test_damage_never_changes_an_answer(tmp_path):
    fit = ff.fit(field(12, 1), "v", model="spatial", fix=SPATIAL)
    fit.save(path := tmp_path / "it.fit")
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for at in rng.integers(0, len(whole), 60):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 85]) + whole[at + 1 :]):
            path.write_bytes(content)
            try:
                assert_same(ff.load_fit(path).detect(above=10), fit.detect(above=10))
            except ff.InputError:
                refused += 1
    assert refused > 90
    for name, message in (("absent.fit", "Check the path"), (__file__, "not a saved fit")):
        with pytest.raises(ff.InputError, match=message):
            ff.load_fit(tmp_path / name)


DAYS = pd.date_range("2020-03-28", periods=3)
COLUMNS = [
    pd.Series([1.5, np.nan, np.inf], dtype="float32"),
    pd.Series([2**60 + 1, 2, 3]),
    pd.Series([True, False, True]),
    pd.Series([1, None, 3], dtype="Int32"),
    pd.Series([True, None, False], dtype="boolean"),
    pd.Series(["é", None, "<0.5"]).fillna(np.nan),
    pd.Series(["a", 1.5, np.nan], dtype=object),
    pd.Series(pd.Categorical(["b", None, "a"], ["b", "a", "c"], ordered=True)),
    pd.Series(DAYS),
    pd.Series(DAYS - DAYS[0]),
    pd.Series(DAYS.tz_localize("Europe/Oslo")),
    pd.Series(DAYS.to_period("D")),
    geopandas.GeoSeries.from_wkt(["POINT (1 2)", None, "POLYGON ((0 0, 1 0, 1 1, 0 0))"], crs=4326),
]


@given(
    st.lists(st.sampled_from(range(len(COLUMNS))), min_size=1, unique=True),
    st.sampled_from([None, [7, 3, 9], ["a", "b", "c"], [[1, 1, 2], ["a", "b", "a"]]]),
)
def test_any_frame_comes_back_as_it_was(tmp_path_factory, picked, index):
    frame = pd.DataFrame({at if at % 2 else f"c{at}": COLUMNS[at] for at in picked})
    frame = frame if index is None else frame.set_axis(index)
    archive.write(path := tmp_path_factory.getbasetemp() / "frame.fit", columns.write_frame(frame))
    with archive.reading(path) as document:
        pd.testing.assert_frame_equal(columns.read_frame(document), frame)


def test_the_analyte_that_names_the_readings_is_kept(tmp_path):
    frame = field().rename(columns={"v": "result"}).assign(analyte="Lead")
    fit = reloaded(ff.fit(frame, "result", **KNOWN), tmp_path)
    assert fit.summary["data"]["quantity"] == "Lead"
