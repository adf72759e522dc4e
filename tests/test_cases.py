"""Files in the shapes that real downloads have. Most must give what their clean twin gives."""

import json
import shlex
import shutil
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def run(command, tmp_path):
    """Runs `detect` in a copy of a case's folder. Gives the summary with its table, or the
    error."""

    def go(folder, flags, status=0, verb="detect"):
        shutil.copytree(CASES / folder, tmp_path, dirs_exist_ok=True)
        words = shlex.split(flags) + ["--inference", "plugin"] * (verb == "detect")
        words += ["--json"] + ["--out", "table.csv"] * ("--out" not in words)
        done = command(verb, *map(Word, words), status=status)
        if status:
            return done.output
        summary = json.loads(done.stdout)
        summary["said"] = " ".join(summary["notes"] + summary["warnings"])
        return summary | {"table": None if "--out" in flags else pd.read_csv("table.csv")}

    return go


class Word:
    """An argument that is not split at its spaces."""

    def __init__(self, text):
        self.text = text

    def __str__(self):
        return self.text


def alike(one, other, tolerance=2e-3):
    assert (one["tested"], one["discoveries"]) == (other["tested"], other["discoveries"])
    own, twin = (np.unique(each["table"]["null_prob"].dropna()) for each in (one, other))
    steps = np.linspace(0, 1, 41)
    np.testing.assert_allclose(np.quantile(own, steps), np.quantile(twin, steps), atol=tolerance)


SPATIAL, SERIES, BOTH = "--model spatial", "--model temporal", "--model separable"
WEEKLY = f"--value cases --exposure population --above 0.0005 {BOTH}"
REGIONS = "--value v --above 22 --se 1.5 --model car"
# The folder; the flags that both share; the file's own; the twin's; and what must be said.
TWINS = [
    (
        "lab-qualifier",
        f"--value benzene --above 5 --transform log {SPATIAL}",
        "input.csv",
        "inline.csv",
        "censored",
    ),
    ("xlsx-merged", f"--value Nitrate --above 50 {BOTH}", "input.xls", "clean.csv", "Merged"),
    ("xlsx-merged", f"--value Nitrate --above 50 {BOTH}", "plain.ods", "clean.csv", ""),
    (
        "lab-mixed-units",
        f"--value result --above 10 --transform log {SPATIAL}",
        "input.csv --unit ug/L",
        "clean.csv",
        "converted to ug/L",
    ),
    (
        "openaq-parameters",
        f"--value value --above 15 {BOTH}",
        "input.csv --where parameter=pm25",
        "clean.csv",
        "Kept: the",
    ),
    (
        "borehole-depths",
        f"--value lead --above 450 --transform log {SPATIAL}",
        "input.csv --where depth_top=0",
        "clean.csv",
        "Kept: the",
    ),
    (
        "copied-rows",
        f"--value pm10 --above 50 {SPATIAL}",
        "input.csv",
        "clean.csv",
        "30 of the rows are exact copies",
    ),
    (
        "ndbc-99",
        f"--value WVHT --above 3 {SERIES}",
        "input.txt",
        "clean.csv",
        "read as missing: 99",
    ),
    (
        "null-island",
        f"--value pm25 --above 12 --grid 40 {SPATIAL}",
        "input.csv",
        "clean.csv",
        "at 0, 0",
    ),
    ("ndbc-minutes", f"--value WSPD --above 10 {SERIES}", "input.txt", "clean.csv", ""),
    (
        "hour-ending-daily",
        f"--value 'Nitrogen dioxide' --above 30 --every day {SERIES}",
        "input.csv",
        "clean.csv",
        "24:00",
    ),
    ("week-iso", WEEKLY, "input.csv --time year_week", "clean.csv", "ISO weeks"),
    (
        "week-iso",
        WEEKLY,
        "input.csv --time year_week --date-format %G-W%V",
        "clean.csv",
        "ISO weeks",
    ),
    ("week-yyyyww", WEEKLY, "input.csv --time epiweek", "clean.csv", "MMWR"),
    (
        "nc-noleap-two-files",
        f"--value tas --above 15 {BOTH}",
        "tas_2001.nc tas_2002.nc",
        "twin_tas_2001.nc twin_tas_2002.nc",
        "noleap",
    ),
    ("wrf-time", f"--value T2 --above 280 {BOTH}", "input.nc", "clean.csv", ""),
    ("gal-id-variable", f"regions.csv {REGIONS} --neighbours w.gal", "", "--site NEIG", "'NEIG'"),
    (
        "feature-id-dropped",
        f"{REGIONS} --neighbours w.gal",
        "int_ids.geojson",
        "twin_text_ids.geojson",
        "'id'",
    ),
    ("wkt-points", f"--value lead --above 300 --se 20 {SPATIAL}", "input.csv", "clean.csv", "WKT"),
    (
        "dms-coordinates",
        f"--value nitrate --above 5 {SPATIAL}",
        "input.csv",
        "clean.csv",
        "49.602778",
    ),
    ("xlsx-merged", f"--value Nitrate --above 50 {BOTH}", "input.xlsx", "clean.csv", "Merged"),
    *(
        (
            "nc-ragged-stations",
            f"--value pm --above 35 {BOTH}",
            f"{form}.nc",
            "twin_orthogonal.nc",
            "",
        )
        for form in ("contiguous", "indexed", "incomplete")
    ),
    ("nc-km-axes", f"--value tmax --above 22 --se .4 {SPATIAL}", "km.nc", "twin_m.nc", ""),
    *(
        ("tif-valid-range-tag", f"--value lst --above 303 --se .4 {SPATIAL}", file, "twin.tif", "")
        for file in ("modis.tif", "from_netcdf.tif")
    ),
    ("era5-expver", f"--value t2m --above 280 {BOTH}", "input.nc", "clean.nc", "merged"),
    ("esri-asc", f"--value ndvi --below 0.5 {SPATIAL}", "input.asc", "clean.tif", ""),
    ("gslib", f"--value Cd --above 0.8 {SPATIAL}", "input.dat", "clean.csv", ""),
    (
        "geoda-gwt",
        "regions.csv --value cases --exposure expected --above 1 --neighbours",
        "input.gwt",
        "clean.gal",
        "POLY_ID",
    ),
    (
        "eurostat-tsv",
        f"--value rate --above 12 {SERIES}",
        "input.tsv --wide",
        "clean.csv",
        "provisional",
    ),
    ("xlsx-strict", f"--value v --above 22 --se .4 {SERIES}", "strict.xlsx", "twin.xlsx", ""),
]


@pytest.mark.parametrize(
    ("folder", "flags", "own", "twin", "said"),
    TWINS,
    ids=[f"{each[0]} {each[2]}" for each in TWINS],
)
def test_a_file_gives_what_its_twin_gives(run, folder, flags, own, twin, said):
    result = run(folder, f"{flags} {own}")
    alike(result, run(folder, f"{flags} {twin}"))
    assert said in result["said"]
    assert "b'" not in result["table"].to_csv()


@pytest.mark.parametrize(
    ("folder", "flags", "words"),
    [
        ("lab-mixed-units", "input.csv --value result --above 10", ["'unit'", "--unit ug/L"]),
        (
            "openaq-parameters",
            "input.csv --value value --above 15",
            ["'parameter'", "--where parameter=pm25"],
        ),
        (
            "usgs-two-sites",
            "input.txt --value 11111_00060_00003 --below 200",
            ["second table", "line 71"],
        ),
        ("fixed-model-refused", "constant.csv --value v --above 0 --model spatial", ["constant"]),
    ],
)
def test_a_refusal_names_the_cause_and_the_way_out(run, folder, flags, words):
    message = run(folder, flags, status=2)
    assert [each for each in words if each not in message] == []


def test_boreholes_have_depths(run):
    data = run("borehole-depths", f"input.csv --value lead --above 450 --transform log {BOTH}")[
        "data"
    ]
    assert (data["columns"]["depth"], data["cells"]) == ("depth_top", data["rows"])


def test_a_week_that_could_be_a_month_goes_by_its_name(run):
    assert run("week-yyyyww", f"early.csv {WEEKLY}")["data"]["time_step"] == "1 week"


def test_a_models_calendar_runs_on_across_files_and_has_months(run):
    flags = "--value tas --above 15"
    assert (
        run("nc-noleap-two-files", f"point_2001.nc point_2002.nc {flags} {SERIES}")["data"]["times"]
        == 20
    )
    table = run("nc-noleap-two-files", f"every.nc {flags} --every month {BOTH}")["table"]
    assert table.groupby("month")["n_readings"].max().tolist() == [31, 28, 31, 30]
    run("nc-noleap-two-files", f"tas_2001.nc tas_2002.nc {flags} {BOTH} --out o.nc")
    with xr.open_dataset("o.nc") as written:
        assert (written["time"].dt.calendar, int(written["discovery"].sum())) == ("noleap", 60)


@pytest.mark.parametrize(
    ("table", "draws"),
    [
        *(
            ("regions.csv", each)
            for each in ("draws_named.csv", "draws_bracket.csv", "trace_County.nc")
        ),
        ("regions_fips.csv", "trace_fips.nc"),
    ],
)
def test_draws_are_matched_by_label(run, table, draws):
    result = run("draws-labels-ignored", f"{table} --draws {draws} --above 20", verb="select")
    assert result["table"].query("discovery").iloc[:, 0].tolist() in (
        ["Essex", "Davis"],
        [1009, 1007],
    )


@pytest.mark.parametrize("file", ["output.csv", "output_few_parameters.csv"])
def test_stans_comments_are_not_draws(run, file):
    own = run("cmdstan-mass-matrix", f"{file} --value theta --below 50", verb="select")
    draws = pd.read_csv(file, comment="#").filter(like="theta")
    np.testing.assert_allclose(own["table"]["null_prob"], (draws >= 50).mean())


def test_feature_ids_are_kept(run):
    for out in ("o.geojson", "o.gpkg"):
        run("feature-id-dropped", f"int_ids.geojson {REGIONS} --out {out}")
    given, written = (
        json.loads(Path(each).read_text())["features"] for each in ("int_ids.geojson", "o.geojson")
    )
    ids = [each["id"] for each in given]
    assert [each["id"] for each in written] == geopandas.read_file("o.gpkg")["id"].tolist() == ids


def test_slivers_do_not_cut_the_map(run):
    assert "72 pairs among" in run("slivers", f"gaps.shp {REGIONS}")["said"]


@pytest.mark.parametrize(
    ("file", "twin", "value"),
    [("lcc.nc", "twin_no_latlon.nc", "tmax"), ("cordex.nc", "twin_cordex_no_latlon.nc", "tas")],
)
def test_a_projected_grid_lies_where_its_longitudes_say(run, file, twin, value):
    flags = f"--value {value} --above 22 {SPATIAL}"
    for own in (file, twin):
        for more in ("", "--grid 12"):
            run("nc-projected-with-latlon", f"{own} {flags} {more} --out o.geojson")
            with xr.open_dataset(file) as given:
                bounds = [
                    float(f(given[name])) for f in (np.min, np.max) for name in ("lon", "lat")
                ]
            np.testing.assert_allclose(
                geopandas.read_file("o.geojson").total_bounds, bounds, atol=0.5 if more else 0.01
            )


@pytest.mark.parametrize("file", ["lcc.nc", "twin_no_latlon.nc"])
def test_towns_and_boundaries_are_found_on_a_projected_grid(run, file):
    flags = f"{file} --value tmax --above 22 {SPATIAL}"
    towns = run("nc-projected-with-latlon", f"{flags} --at towns.geojson")
    assert "far outside" not in towns["said"]
    run("nc-projected-with-latlon", f"{flags} --grid 8 --boundary area.geojson --out o.geojson")
    area = geopandas.read_file("area.geojson").union_all()
    assert geopandas.read_file("o.geojson").within(area.buffer(0.01)).all()


def test_kilometres_are_written_as_such(run):
    bounds = []
    for file in ("km.nc", "twin_m.nc"):
        run("nc-km-axes", f"{file} --value tmax --above 22 --se .4 {SPATIAL} --out o.tif")
        with rasterio.open("o.tif") as written:
            bounds.append((*written.bounds, written.crs.linear_units_factor[1]))
    np.testing.assert_allclose(*bounds)


def test_a_gap_in_an_axis_is_blank_pixels(run):
    run("tif-out-gap-in-axis", f"atlantic.nc --value sst --above 30 --se .4 {SPATIAL} --out o.tif")
    with rasterio.open("o.tif") as written, xr.open_dataset("atlantic.nc") as given:
        assert written.res == (10, 10)
        at = [each[0] for each in written.sample([(300, 10), (150, 10)])]
        assert at == pytest.approx(
            [float(given["sst"].sel(lon=300, lat=10)), np.nan], abs=1, nan_ok=True
        )


def test_points_are_written_along_their_own_dimension(run):
    run("nc-point-feature-out", f"points.nc --value pm --above 35 {BOTH} --out o.nc")
    with xr.open_dataset("o.nc") as written:
        assert dict(written["discovery"].sizes) == {"obs": 72}
        assert written["discovery"].sum() == 36


def test_names_in_characters_are_text(run):
    flags = "--value pm --above 35 --se 1 --site station_name --site-table sites.csv"
    table = run("nc-char-station-ids", f"stations.nc {flags} {BOTH}")["table"]
    assert table.groupby("station_name")["elev"].first()[["S0", "S1"]].tolist() == [100, 300]


@pytest.mark.parametrize("value", ["v", "PRODUCT/v"])
def test_a_variable_is_found_in_its_group(run, value):
    columns = run("nc-group", f"grouped.nc --value {value} --above 22 {SPATIAL}")["data"]["columns"]
    assert columns == {"value": value, "lon": "lon", "lat": "lat"}


def test_geojson_is_within_180_or_says_that_it_is_projected(run, caplog):
    run("geojson-out-not-rfc7946", f"era5.nc --value t2m --above 286 {BOTH} --out o.geojson")
    assert geopandas.read_file("o.geojson").total_bounds[0] == -100
    run(
        "geojson-out-not-rfc7946",
        f"utm.tif --value v --above 303 --se .4 {SPATIAL} --out o.geojson",
    )
    assert geopandas.read_file("o.geojson").crs.to_epsg() == 32633
    assert "WGS 84" in caplog.text


def test_formulas_that_were_never_calculated_are_named(run):
    flags = f"--value v --above 22 --se .4 {SERIES}"
    assert "never calculated" in run("xlsx-uncached-formulas", f"formulas.xlsx {flags}")["said"]
    assert (
        "never calculated" not in run("xlsx-uncached-formulas", f"twin_1904.xlsx {flags}")["said"]
    )


@pytest.mark.parametrize("file", ["one.csv", "constant.csv"])
def test_a_model_with_nothing_to_estimate_takes_any_readings(run, file):
    fix = "--fix mean=0 --fix signal_var=3 --fix noise_var=1 --fix range=1e-6"
    table = run("fixed-model-refused", f"{file} --value v --above 0 {SPATIAL} {fix}")["table"]
    np.testing.assert_allclose(table["estimate"], 0.75 * table["v"])
    Path("at.csv").write_text("x,y\n5,5\n")
    far = run("fixed-model-refused", f"{file} --value v --above 0 {SPATIAL} {fix} --at at.csv")
    assert far["table"]["null_prob"][0] == pytest.approx(0.5)
