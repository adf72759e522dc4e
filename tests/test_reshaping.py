"""Site tables, wide sheets, averaging, the shapes that networks export, and writing."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from fields import SPATIAL, field
from test_reading import read, saved, warnings

import fieldfdr as ff

STATIONS = "stid,name,nlat,elon\n" + "".join(f"S{n},Town {n},3{n}.5,-9{n}.25\n" for n in range(7))


def test_a_mesonet_snapshot_with_its_site_table(tmp_path):
    rows = [
        f" S{n}   {n + 10}  1065   {value}\n"
        for n, value in enumerate([43, 58, -999, 40, 61, 55, 47, 50])
    ]
    text = "  101 ! (c) A network - all rights reserved\n  21 2018 08 30 00 00 00\n"
    text += " STID  STNM  TIME   RELH\n"
    own = read(
        saved(tmp_path, text + "".join(rows), "a.mdf"), "relh", site_table=saved(tmp_path, STATIONS)
    )
    assert own.cells.places[1].tolist() == [-91.25, 31.5]
    assert own.cells.times[0] == np.datetime64("2018-08-30T17:45")
    assert (own.cells.cell >= 0).tolist() == [True, True, False, True, True, True, True, False]
    assert "lacks 1 of the stations: S7" in warnings(own)


def test_codes_join_with_or_without_their_zeros():
    stations = pd.DataFrame({"code": [f"00{n}" for n in range(6)], "x": range(6), "y": [0, 1] * 3})
    readings = pd.DataFrame({"site": range(5, -1, -1), "v": range(6)})
    assert read(readings, site_table=stations).cells.places[:, 0].tolist() == [5, 4, 3, 2, 1, 0]
    with pytest.raises(ff.InputError, match="lists twice"):
        read(readings, site_table=pd.concat([stations, stations[:1].assign(x=9)]))


def test_a_dwd_file(tmp_path):
    rows = [f"        429;198610{day:02};-999;   {day}.5;eor\r\n" for day in range(1, 8)]
    own = read(saved(tmp_path, "STATIONS_ID;MESS_DATUM;  FX; TMK;eor\r\n" + "".join(rows)), "tmk")
    assert (own.likelihood.values[2], own.cells.times[2]) == (3.5, np.datetime64("1986-10-03"))


def test_colocated_monitors_are_replicates(tmp_path):
    header = '"Date","Site ID","POC","Daily Mean PM2.5","SITE_LATITUDE","SITE_LONGITUDE"\n'
    rows = [
        f'"01/{day}/2019","0{site}","{poc}","{day + poc}","39.{site}","-76.6"\n'
        for site, poc in [(1, 1), (1, 3), (2, 1)]
        for day in (11, 12, 13)
    ]
    own = read(saved(tmp_path, header + "".join(rows)), "daily mean pm2.5")
    assert own.readings.values.tolist() == [13, 12, 14, 13, 15, 14]


@pytest.mark.parametrize("across", ["date", "stid"])
def test_wide_by_time_or_by_site(tmp_path, across):
    days = ["2020-01-01", "2020-01-02", "2020-01-04"]
    long = pd.DataFrame(
        [(f"S{n}", day) for n in range(4) for day in days], columns=["stid", "date"]
    )
    long["v"] = [*range(11), -999]
    wide = long.pivot(index={"date": "stid", "stid": "date"}[across], columns=across, values="v")
    stations = saved(tmp_path, STATIONS, "stations.csv")
    own = read(saved(tmp_path, "Rain\n" + wide.to_csv()), wide=True, site_table=stations).readings
    expected = read(long, site_table=stations).readings
    np.testing.assert_array_equal(own.values, expected.values)
    np.testing.assert_array_equal(own.layout.times.points, expected.layout.times.points)
    np.testing.assert_array_equal(own.layout.sites.points, expected.layout.sites.points)


@pytest.mark.parametrize(
    "months", [pd.date_range("2020", periods=12, freq="MS").strftime("%b"), range(1, 13)]
)
def test_years_down_and_months_across(tmp_path, months):
    wide = pd.DataFrame(np.arange(24).reshape(2, 12), pd.Index([1950, 1951], name="YEAR"), months)
    own = read(saved(tmp_path, wide.assign(Annual=99).to_csv()), "sst", wide=True)
    assert own.readings.values.tolist() == list(range(24))
    assert own.clock.name == "1 month"


@pytest.mark.parametrize(("every", "frequency"), [("month", "MS"), ("year", "YS"), ("day", "D")])
def test_averaging(every, frequency):
    when = pd.date_range("2019-01-01", "2021-01-03", freq="12h")
    daily = pd.DataFrame(
        [(f"S{n}", each) for n in range(2) for each in when], columns=["stid", "when"]
    )
    daily["v"] = np.random.default_rng(0).normal(10, 1, len(daily))
    daily.loc[5, "v"] = np.nan
    expected = daily.groupby(["stid", pd.Grouper(key="when", freq=frequency)])["v"].mean()
    parts = {
        name.upper(): getattr(daily["when"].dt, name) for name in ("year", "month", "day", "hour")
    }
    own = read(daily.assign(**parts).drop(columns="when").fillna(-996), every=every)
    np.testing.assert_allclose(own.likelihood.values, expected)
    np.testing.assert_array_equal(own.cells.times, expected.index.get_level_values("when"))
    assert "thinly covered" in warnings(own)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
def test_text_stays_text_and_numbers_stay_numbers(tmp_path, ending):
    names = ["=1+1", "+SUM(A1)", "-2+3", "@home", "007", "-5"]
    frame = field(6, 1).assign(name=names, depth=-2.5).rename(columns={"truth": "=truth"})
    result = ff.detect(frame, "v", below=10, model="spatial", fix=SPATIAL)
    result.save(path := tmp_path / f"out.{ending}")
    if ending == "parquet":
        pd.testing.assert_frame_equal(pd.read_parquet(path), result.table)
    elif ending == "csv":
        back = pd.read_csv(path)
        assert back["name"].tolist() == [f"'{name}" for name in names[:4]] + names[4:]
        assert back["depth"][0] == -2.5
        assert "'=truth" in back
    else:
        sheet = openpyxl.load_workbook(path).active
        assert {cell.data_type for row in sheet for cell in row} == {"s", "n", "b"}
        assert [cell.value for cell in sheet["E"]] == ["name", *names]
        assert sheet["F2"].value == -2.5


@pytest.mark.parametrize(
    ("file", "value", "flags", "tested"),
    [
        ("exports/201808301745.mdf", "RELH", "--site-table", 116),
        ("exports/current_conditions_2019-04-15.csv", "RELH", "", 117),
        ("exports/three_stations_2013_2015.csv", "ATOT", "--every month --site-table", 106),
        ("exports/epa_pm25_baltimore_2019.csv", "DailyMeanPM2.5Concentration", "", 1470),
        ("exports/noaa_cdo_normals_california.csv.gz", "MLY-PRCP-NORMAL", "", 4968),
        ("exports/dwd_produkt_klima_tag_19861001_19870131_00429.txt", "TMK", "", 123),
        ("exports/hydrosense_kona_15_jul_2019.csv", "Moisture", "", 267),
        ("series/elnino.csv", "sst", "--wide", 732),
    ],
)
def test_real_exports(command, shared, file, value, flags, tested):
    stations = [shared / "data/exports/geoinfo.csv"] * flags.endswith("--site-table")
    quick = f"--value {value} --below 50 --json --model independent --se 0.1 {flags}"
    assert (
        json.loads(command("detect", shared / "data" / file, quick, *stations).stdout)["tested"]
        == tested
    )
