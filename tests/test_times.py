"""Times that are put together from parts, or that need a guess."""

import datetime

import numpy as np
import pandas as pd
import pytest

import fieldfdr as ff
from fieldfdr.api.preparation import prepare


def read(data, **options):
    if isinstance(data, dict):
        data = pd.DataFrame(data)
        data["v"] = np.sin(range(len(data)))
    return prepare(data, "v", **options)[0]


def said(own):
    return " ".join(own.cells.table.remarks.notes + own.cells.table.remarks.warnings)


HOURS = pd.date_range("2021-02-28 20:10", periods=9, freq="50min")


@pytest.mark.parametrize(
    "names", ["YYYY MM DD HH mm", "Año Mes Dia Hora Minuto", "jahr monat tag stunde minute"]
)
def test_parts_in_any_usual_spelling(names):
    parts = HOURS.year, HOURS.month, HOURS.day, HOURS.hour, HOURS.minute
    np.testing.assert_array_equal(
        read(dict(zip(names.split(), parts, strict=True))).cells.times, HOURS
    )


DAYS = np.repeat(np.arange(20210101, 20210107), 24)
ENDS = np.tile(np.arange(1, 25), 6)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"YYYYMMDD": DAYS, "HH": ENDS}, {}),
        ({"date": 100 * DAYS + ENDS}, {}),
        ({"date": DAYS, "time": 100 * ENDS}, {}),
        ({"date": [f"2021-01-0{d % 10} {h:02}:00" for d, h in zip(DAYS, ENDS, strict=True)]}, {}),
        (
            {"date": [f"0{d % 10}/01/2021 {h:02}:00" for d, h in zip(DAYS, ENDS, strict=True)]},
            {"date_format": "%d/%m/%Y %H:%M"},
        ),
    ],
)
def test_the_hour_that_ends_at_midnight_belongs_to_its_day(columns, options):
    assert read(columns, **options).cells.times[23] == np.datetime64("2021-01-02")
    assert (
        read(columns, every="day", **options).cells.table.frame["n_readings"].tolist() == [24] * 6
    )


MONDAYS = pd.date_range("2019-11-04", "2021-02-01", freq="7D")
ISO = MONDAYS.isocalendar().astype(int)


@pytest.mark.parametrize(
    "columns",
    [
        {"year": ISO["year"], "week": ISO["week"]},
        {"period": MONDAYS.strftime("%GW%V")},
        {"YearWeek": 100 * ISO["year"] + ISO["week"]},
        {"time": 100 * ISO["year"] + ISO["week"]},
        {"week": MONDAYS.strftime("%G-%V")},
    ],
)
def test_iso_weeks(columns):
    np.testing.assert_array_equal(
        read({key: list(at) for key, at in columns.items()}).cells.times, MONDAYS
    )


def test_a_week_53_that_only_the_cdc_has():
    own = read({"year": [2014] * 4 + [2015] * 3, "week": [50, 51, 52, 53, 1, 2, 3]})
    np.testing.assert_array_equal(
        own.cells.times, pd.date_range("2014-12-07", periods=7, freq="7D")
    )
    assert "MMWR" in said(own)


@pytest.mark.parametrize("years", [40, 99, 150])
def test_model_years_run_on(years, tmp_path):
    columns = {
        "year": np.repeat(np.arange(1, years + 1), 12),
        "month": np.tile(range(1, 13), years),
    }
    np.testing.assert_array_equal(read(columns).cells.layout.times.points[:, 0], range(12 * years))
    frame = pd.DataFrame(columns).assign(v=np.sin(range(12 * years)))
    if years == 40:
        ff.detect(frame, "v", above=0, model="temporal", inference="plugin").plot(
            tmp_path / "a.png"
        )


def test_two_digit_years_stay_in_a_run_and_say_that_they_lean_on_today():
    first = datetime.date.today().year
    years = np.arange(first, first + 9)
    for columns in (
        {"year": years % 100, "month": 1},
        {"date": [f"25/01/{year % 100}" for year in years]},
    ):
        own = read(columns)
        np.testing.assert_array_equal(own.cells.layout.times.points[:, 0], range(9))
        assert "from today" in said(own)


def test_a_winter_without_a_year():
    days = pd.date_range("2022-11-15", "2023-03-10")
    for columns in ({"month": days.month, "day": days.day}, {"doy": days.dayofyear}):
        own = read(columns)
        assert set(np.diff(own.cells.layout.times.points[own.cells.cell, 0])) == {1}
        assert "over New Year" in said(own)


def test_loggers_with_their_own_zones_and_serial_numbers(tmp_path):
    for name, zone, hour, serial in (("a", "-05:00", 7, 101), ("b", "-04:00", 8, 202)):
        lines = [
            f'"Plot Title: {name}"',
            f'"#","Date Time, GMT{zone}","v, °C (LGR S/N: {serial}, SEN S/N: {serial})"',
        ]
        lines += [
            f"{n + 1},06/25/21 {hour + n % 3:02}:{30 * (n // 3):02}:00 AM,{serial / 10 + n}"
            for n in range(6)
        ]
        (tmp_path / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    assert read(tmp_path / "a.csv").cells.times[0] == np.datetime64("2021-06-25T07:00")
    own = read([tmp_path / "a.csv", tmp_path / "b.csv"])
    assert (len(own.cells.layout.sites), len(own.cells.layout.times)) == (2, 6)
    assert own.cells.times[0] == np.datetime64("2021-06-25T12:00")


LOCAL = pd.date_range("2021-03-01", periods=48, freq="h")
UTC = LOCAL + pd.Timedelta(hours=6)
DAY = {"date": LOCAL.strftime("%Y-%m-%d")}


@pytest.mark.parametrize(
    "columns",
    [
        {
            day: stamps.strftime(layout)
            for stamps, names in ((LOCAL, local), (UTC, other))
            for day, layout in zip(names, ("%Y-%m-%d", "%H:%M"), strict=True)
        }
        for local, other in (
            (("date_local", "time_local"), ("date_utc", "time_utc")),
            (("Date Local", "Time Local"), ("Date GMT", "Time GMT")),
        )
    ]
    + [
        DAY | {"H": LOCAL.hour},
        DAY | {"Hour_Minute": 100 * LOCAL.hour},
        DAY | {"hour": LOCAL.hour, "min": range(48), "max": 50},
        DAY | {"hour": LOCAL.hour, "Mn": np.linspace(0, 400, 48), "SS": range(48)},
        {"Year": 2021, "Month": 3, "Date": LOCAL.day, "Day": LOCAL.day_name(), "Hour": LOCAL.hour},
        {"last_updated": "2024-01-01", "observed": LOCAL.astype(str)},
    ],
)
def test_the_parts_of_one_clock_are_chosen(columns):
    assert np.array_equal(read(columns).cells.times, LOCAL)


def test_marked_weeks_beside_a_year():
    own = read({"year": 2021, "week": [f"W{week:02}" for week in range(1, 9)]})
    assert np.array_equal(own.cells.times, pd.date_range("2021-01-04", periods=8, freq="7D"))


@pytest.mark.parametrize(("where", "days"), [("date>=2021", 12), ("date=2020", 8)])
def test_a_year_picks_among_dates_written_as_numbers(where, days):
    dates = pd.date_range("2020-12-24", periods=20).strftime("%Y%m%d").astype(int)
    assert len(read({"date": dates}, where=where).cells.times) == days


@pytest.mark.parametrize(("layout", "code"), [("%Y-%m-%d", "9999-12-31"), ("%Y%m%d", 99999999)])
def test_codes_for_an_unknown_date(layout, code):
    own = read(
        {"date": [code, *map(type(code), pd.date_range("2020", periods=6).strftime(layout))]}
    )
    assert np.isnat(own.cells.times).tolist() == [True] + [False] * 6


@pytest.mark.parametrize(
    ("names", "last"),
    [
        (["2019-Q1", "2019-Q2"], "2019-04-01"),
        (["2019M01", "2019M02"], "2019-02-01"),
        (["2019-W52", "2020-W01"], "2019-12-30"),
        (["2019 [YR2019]", "2020 [YR2020]"], "2020"),
        (["2019_tmax", "2020_tmax"], "2020"),
    ],
)
def test_wide_columns_named_for_periods(names, last):
    frame = pd.DataFrame(np.sin(range(8)).reshape(4, 2), columns=names).assign(geo=list("abcd"))
    assert str(read(frame, wide=True).cells.times.max()).startswith(last)


def test_wide_columns_named_for_hours():
    frame = pd.DataFrame(np.sin(range(48)).reshape(2, 24)).add_prefix("H")
    own = read(frame.assign(date=["2021-03-01", "2021-03-02"]), wide=True)
    assert np.array_equal(own.cells.times, LOCAL)
