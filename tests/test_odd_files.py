"""Layouts and types that are less usual, but that people have."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from fields import SPATIAL, field
from test_geo import KNOWN, cube, points
from test_reading import column, read, saved, warnings

import fieldfdr as ff

DAYS = [f"2020-01-0{day}" for day in range(1, 7)]


def csv(tmp_path, header, rows, **options):
    lines = [header, *(",".join(map(str, row)) for row in rows), ""]
    return read(saved(tmp_path, "\n".join(lines)), **options)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("t;v\n1;1,234\n2;2,345\n3,0;3,456\n", "t;v\n4;1,25\n5;<0,5\n6;0,75\n"),
        ("t,v\n1,1.234\n2,2.345\n3,3.456\n", "t;v\n4;1,25\n5;<0,5\n6;0,75\n"),
        ("t;v\n1;1,234\n2;2,345\n3,0;3,456\n", "t,v\n4,1.25\n5,<0.5\n6,0.75\n"),
        ("t,v\n1,1.234\n2,2.345\n3,3.456\n7,<0.200\n", "t;v\n4;1,25\n5;<0,5\n6;0,75\n"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_limit_in_one_file_makes_no_thousands_of_another(tmp_path, first, second, order):
    files = [saved(tmp_path, first, "a.csv"), saved(tmp_path, second, "b.csv")][::order]
    assert read(files).readings.values[[0, 1, 2, 3, 5]].tolist() == [
        1.234,
        2.345,
        3.456,
        1.25,
        0.75,
    ]


def test_thousands_against_the_known_decimal_mark_are_warned_of(tmp_path):
    rows = pd.DataFrame({"t": range(6), "v": [1.234, 2.345, 3, "<0,5", 4.567, 2]})
    assert "1.234 was read as 1234" in warnings(read(rows))
    cells = ["1.234", "2.345", "0,5", "3.456", "2"]
    assert "1.234 was read as 1234" in warnings(column(tmp_path, cells, decimal="."))
    assert not warnings(column(tmp_path, cells, decimal=","))


def test_an_unknown_date_is_blank_however_dates_are_written(tmp_path):
    days = [*(f"{day}/01/2020" for day in range(1, 7)), "unknown"]
    found = column(tmp_path, days, "date", missing="unknown", date_format="%d/%m/%Y")
    assert np.isnat(found.cells.times).tolist() == [False] * 6 + [True]
    rows = [(2020, day, day % 7) for day in [*range(99, 105), -9999]]
    found = csv(tmp_path, "year,doy,v", rows)
    assert np.isnat(found.cells.times).tolist() == [False] * 6 + [True]


@pytest.mark.parametrize("code", ["2147483647", "9999999", "-9999.999"])
def test_a_code_is_named_with_all_its_digits(tmp_path, code):
    cells = [1.5, 2.5, 2, 3, 1, code]
    assert f"--missing={code}." in warnings(column(tmp_path, cells, missing=-1))
    assert column(tmp_path, cells, missing=code).readings.values.max() == 3


def test_the_variables_of_a_grid_may_be_stored_as_characters(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 4, 4))
    axes = {"species": np.array([b"NO2", b"O3"]), "y": np.arange(4.0), "x": np.arange(4.0)}
    xr.Dataset({"v": (list(axes), values)}, axes).to_netcdf(tmp_path / "a.nc")
    result = ff.detect(
        tmp_path / "a.nc", "v", by="species", above=1, model="spatial", inference="plugin"
    )
    assert result.table["variable"].unique().tolist() == ["NO2", "O3"]


def test_dates_are_found_under_any_name(tmp_path):
    rows = [(n, n, day, n + i) for n in range(3) for i, day in enumerate(DAYS)]
    assert csv(tmp_path, "lon,lat,observed,v", rows).clock.name == "1 day"


@pytest.mark.parametrize("options", [{}, {"every": "day"}])
def test_pooling_what_a_column_tells_apart_is_warned_of(tmp_path, options):
    rows = [
        (county, day, i + (i + len(county) // 2) % 2)
        for county in ("Ada", "Boone")
        for i, day in enumerate(DAYS)
    ]
    assert "'county' tells them apart" in warnings(csv(tmp_path, "county,date,v", rows, **options))


@pytest.mark.parametrize(
    "clock", [("0000", "0630"), (0, 6.5), ("0.00.00", "06.30.00"), ("0:00", "6:30")]
)
def test_a_clock_beside_the_date(tmp_path, clock):
    own = csv(tmp_path, "date,time,v", [(day, at, i) for i, day in enumerate(DAYS) for at in clock])
    assert own.cells.times[3] == np.datetime64("2020-01-02T06:30")


def test_quarters(tmp_path):
    own = csv(
        tmp_path,
        "year,quarter,v",
        [(year, f"Q{n}", n) for year in (2020, 2021) for n in range(1, 5)],
    )
    assert own.clock.name == "3 months"


def test_weather_is_not_time(tmp_path):
    rows = [(day, 40 + 12 * i, 3 * i % 11, i) for i, day in enumerate(DAYS)]
    assert csv(tmp_path, "fecha,HR,T,v", rows).roles.time == "fecha"
    assert (
        csv(tmp_path, "x,y,T,v", [(n // 2, n // 2, [3, 17, 9][n % 3], n) for n in range(12)]).clock
        is None
    )


def test_a_site_tables_dates_are_not_the_time():
    stations = pd.DataFrame({"site": ["a", "b"], "x": [0, 1], "y": [0, 1], "date": DAYS[:2]})
    readings = pd.DataFrame(
        [(site, 2020, n, None, n) for site in "ab" for n in range(1, 5)],
        columns=["site", "year", "month", "x", "v"],
    )
    assert len(read(readings, site_table=stations).readings.values) == 8


@pytest.mark.parametrize(
    "cells",
    [
        [f"21/03/{day}" for day in range(13, 19)],
        [f"21-Mar-{day}" for day in range(13, 19)],
        [f"Jan {day}" for day in range(13, 19)],
    ],
)
def test_days_do_not_become_years(tmp_path, cells):
    with pytest.raises(ff.InputError, match="date_format="):
        column(tmp_path, cells, "date")


@pytest.mark.parametrize(
    "codes", [[-9999999], [-999.999], [32767], [-999999.9, -9999], [-9998, -9999], [-123456, -999]]
)
def test_more_codes(tmp_path, codes):
    assert np.isnan(column(tmp_path, [*np.arange(0.5, 80, 4), *codes]).likelihood.values[-1])


def test_rows_are_not_mistaken_for_comments_or_units(tmp_path):
    own = csv(
        tmp_path, "site,x,y,v", [(f"#{n}", n, n % 3, n) for n in range(8)] + [("Mean", 1, 1, 3.5)]
    )
    assert own.likelihood.values.tolist() == list(range(8))
    with pytest.raises(ff.InputError, match="'ND' in row 1"):
        csv(tmp_path, "site,v", [("a", "ND"), *zip("bcdefg", range(6), strict=True)], se=1)


def test_unused_columns_are_left_as_they_are(tmp_path):
    own = csv(
        tmp_path, "t,sample_id,flag,v", [(n, f"{n + 1}E5", "M-?"[n % 3], n) for n in range(6)]
    )
    assert own.cells.table.frame.loc[0, ["sample_id", "flag"]].tolist() == ["1E5", "M"]


def test_degrees_keep_their_point_among_decimal_commas(tmp_path):
    text = "lon;lat;v\n" + "".join(f"8.02{n};50.07{n};{n},5\n" for n in range(6))
    assert read(saved(tmp_path, text)).cells.places[1].tolist() == [8.021, 50.071]


@pytest.mark.parametrize(
    ("leading", "across", "sites", "step"),
    [
        ({"Country": ["A", "B"]}, range(2001, 2007), 2, "1 time"),
        ({"year": 2021, "month": [1, 2]}, range(1, 29), 1, "1 day"),
        ({"date": DAYS[:2]}, [f"{hour}:00" for hour in range(24)], 1, "1 hour"),
        ({"year": [2020, 2021]}, [f"m{n}" for n in range(1, 13)], 1, "1 month"),
        ({"date": DAYS[:2]}, ["A", "B", "C", "Mean"], 3, "1 day"),
    ],
)
def test_wide_sheets(leading, across, sites, step):
    frame = pd.DataFrame(leading | {str(name): [n, n + 0.5] for n, name in enumerate(across)})
    own = read(frame, wide=True)
    assert (len(own.cells.layout.sites), own.clock.name, own.readings.count.max()) == (
        sites,
        step,
        1,
    )


@pytest.mark.parametrize("form", ["numbered", "weighted", "matrix"])
def test_edge_lists(tmp_path, form):
    names = list("abcdef")
    linked = np.abs(np.subtract.outer(range(6), range(6))) == 1
    matrix = pd.DataFrame(linked.astype(int), names, names)
    long = matrix.stack().rename_axis(["from", "to"]).reset_index(name="w")
    text = {
        "numbered": long.query("w == 1").reset_index()[["from", "to"]].to_csv(),
        "weighted": long.to_csv(index=False),
        "matrix": matrix.to_csv(),
    }
    own = read(
        pd.DataFrame({"site": names, "v": range(6)}), se=1, neighbours=saved(tmp_path, text[form])
    )
    assert own.cells.layout.sites.graph.pairs.tolist() == [[n, n + 1] for n in range(5)]
    assert str(tmp_path / "in.csv") in own.cells.table.paths


def test_draws_are_matched_by_their_labels(tmp_path):
    draws = np.random.default_rng(0).normal([-5, 0, 5], 1, (500, 3))
    labelled = xr.DataArray(draws, {"site": list("abc")}, ("draw", "site"))
    assert ff.select(pd.DataFrame({"site": list("cba")}), draws=labelled, above=2).table[
        "discovery"
    ].tolist() == [True, False, False]
    np.savetxt(tmp_path / "draws.txt", draws)
    np.testing.assert_allclose(
        ff.select(draws=tmp_path / "draws.txt", above=2).table["estimate"], draws.mean(0)
    )


def test_netcdf_conventions(tmp_path):
    values = cube().isel(level=0).to_numpy().copy()
    values[0, 3, 3] = -5000
    lon, lat = np.meshgrid(np.arange(8.0), np.arange(9.0))
    xr.Dataset(
        {
            "v": (("nt", "j", "i"), values, {"valid_range": [-50.0, 50.0]}),
            "name": ("j", list("abcdefghi")),
        },
        {
            "time": ("nt", [0.5, 1.5, 2.5], {"units": "months since 1960-01-01"}),
            "XLONG": (("j", "i"), lon, {"units": "degree_east"}),
            "XLAT": (("j", "i"), lat, {"units": "degree_north"}),
        },
    ).to_netcdf(tmp_path / "in.nc")
    own = read(tmp_path / "in.nc")
    assert (own.roles.place, own.clock.name, len(own.readings.values)) == (
        ["XLONG", "XLAT"],
        "1 month",
        3 * 69 - 1,
    )


def test_a_polygon_cut_at_the_date_line():
    cut = shapely.MultiPolygon([shapely.box(178, 0, 180, 3), shapely.box(-180, 0, -178, 3)])
    shapes = [cut, *(shapely.box(170 + n, 0, 171 + n, 3) for n in range(5))]
    assert read(gpd.GeoDataFrame({"v": range(6)}, geometry=shapes, crs=4326)).cells.places[
        0
    ].tolist() == [180, 1.5]


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "gpkg", "nc"])
def test_awkward_columns_can_be_saved(tmp_path, ending):
    awkward = {
        "% sand": 1.0,
        "fid": "a",
        "Estimate": 2,
        "seen": pd.Timestamp("2020", tz="UTC"),
        "tags": [["a"]] * 25,
    }
    frame = points().assign(**awkward, band=pd.cut(range(25), 3))
    ff.detect(frame, "v", time=False, **KNOWN).save(path := tmp_path / f"out.{ending}")
    back = {
        "csv": pd.read_csv,
        "xlsx": pd.read_excel,
        "parquet": gpd.read_parquet,
        "gpkg": gpd.read_file,
        "nc": xr.load_dataset,
    }
    assert len(back[ending](path)["null_prob"]) == 25
    if ending == "parquet":
        assert read(path, time=False).crs.to_epsg() == 32633


def test_places_in_degrees_for_projected_data(tmp_path):
    degrees = points().to_crs(4326).geometry
    result = ff.detect(
        points(), "v", at=pd.DataFrame({"lon": degrees.x, "lat": degrees.y}), **KNOWN
    )
    np.testing.assert_allclose(
        result.table["estimate"],
        ff.detect(field(25, 1), "v", below=10, model="spatial", fix=SPATIAL).table["estimate"],
        atol=1e-4,
    )
    result.save(tmp_path / "out.gpkg")
    assert gpd.read_file(tmp_path / "out.gpkg").to_crs(4326).geom_equals_exact(degrees, 1e-7).all()
