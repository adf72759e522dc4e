"""A file as its owner saved it gives the same readings as a clean one, or else a message."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fieldfdr as ff
from fieldfdr.api.preparation import prepare
from fieldfdr.io import limits

RNG = np.random.default_rng(0)
DAYS = pd.to_datetime(["2020-02-28", "2020-02-29", "2020-03-01", "2020-03-13"])
SAMPLES = {
    "stations": pd.DataFrame(
        [
            (code, name, lon, lat, day)
            for code, name, lon, lat in [
                ("007", "Zürich, Nord", -99.0, 35.25),
                ("010", "Ada", -97.125, 36.5),
            ]
            for day in DAYS
        ],
        columns=["station", "name", "lon", "lat", "date"],
    ),
    "points": pd.DataFrame(RNG.integers(170_000, 180_000, (8, 2)), columns=["x", "y"]),
    "series": pd.DataFrame({"date": pd.date_range("2019-12-27", periods=8)}),
}
VALUES = [1204.5, 0.25, np.nan, -3.5, 12_345.75, 980.0, 17.125, 2.0]
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%y",
    "%d.%m.%Y",
    "%d %b %Y",
    "%B %d, %Y",
    "%Y%m%d",
    "%Y-%m-%dT%H:%MZ",
    "excel",
    "parts",
]


def read(data, value="v", **options):
    return prepare(data, value, **options)[0]


def saved(tmp_path, text, name="in.csv"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return tmp_path / name


def column(tmp_path, cells, name="v", **options):
    """A file with these cells as its readings, or as its dates."""
    other = "t" if name == "v" else "v"
    rows = [f"{cell};{index}" for index, cell in enumerate(cells)]
    return read(saved(tmp_path, "\n".join([f"{name};{other}", *rows, ""])), **options)


def warnings(observations):
    return " ".join(observations.cells.table.remarks.warnings)


@settings(max_examples=400)
@given(
    sample=st.sampled_from(list(SAMPLES)),
    delimiter=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    thousands=st.sampled_from(["", "mark", "\u00a0"]),
    dates=st.sampled_from(DATES),
    blank=st.sampled_from(["NA", "", "#N/A", "-999", "-9999"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(
        st.sampled_from(["title", "units", "footer", "empty", "upper", "gzip", "xlsx", "quoted"])
    ),
)
def test_any_way_of_saving(
    tmp_path_factory, sample, delimiter, decimal, thousands, dates, blank, encoding, newline, extras
):
    clean = SAMPLES[sample].assign(v=VALUES)
    frame = clean.copy()
    if "date" in frame:
        when = frame.pop("date")
        if dates == "parts":
            frame = frame.assign(year=when.dt.year, month=when.dt.month, day=when.dt.day)
        elif dates == "excel":
            frame["date"] = (when - pd.Timestamp("1899-12-30")).dt.days
        else:
            frame["date"] = when.dt.strftime(dates)
    apart = {"mark": {".": ",", ",": "."}[decimal]}.get(thousands, thousands)

    def spell(cell):
        if not isinstance(cell, float):
            return str(cell)
        if np.isnan(cell):
            return blank or ("NA" if delimiter == " " else "")
        return f"{cell:_}".replace(".", decimal).replace("_", apart)

    width = frame.shape[1]
    rows = [[f" {name.upper()}" if "upper" in extras else name for name in frame]]
    rows += [["[mm]" if name == "v" and "upper" in extras else "-" for name in frame]] * (
        "units" in extras
    )
    rows += [[spell(cell) for cell in row] for row in frame.astype(object).to_numpy()]
    rows = [["Rainfall, by station"], []] * ("title" in extras) + rows
    rows[5:5] = [[]] * ("empty" in extras)
    rows += [[], ["Source: the water board"]] * ("footer" in extras)
    if "xlsx" in extras or (delimiter != " " and "empty" in extras):
        rows = [row + [""] * (width - len(row)) for row in rows]

    path = tmp_path_factory.mktemp("saved") / "in"
    if "xlsx" in extras:
        pd.DataFrame(rows).to_excel(path := path.with_suffix(".xlsx"), header=False, index=False)
    else:
        quoting = csv.QUOTE_ALL if "quoted" in extras else csv.QUOTE_MINIMAL
        csv.writer(
            text := io.StringIO(), delimiter=delimiter, lineterminator=newline, quoting=quoting
        ).writerows(rows)
        content = text.getvalue().encode(encoding)
        path.write_bytes(gzip.compress(content) if "gzip" in extras else content)

    own = read(path)
    np.testing.assert_array_equal(own.likelihood.values, VALUES)
    np.testing.assert_array_equal(own.cells.places, clean.filter(["lon", "lat", "x", "y"]))
    if "date" in clean:
        np.testing.assert_array_equal(own.cells.times, clean["date"])
    if "station" in clean:
        np.testing.assert_array_equal(own.cells.table.frame.iloc[:, :2], clean.iloc[:, :2])


@pytest.mark.parametrize(
    ("cells", "options", "second"),
    [
        ([f"0{d}/02/2020" for d in range(1, 6)], {"date_format": "%d/%m/%Y"}, "2020-02-02"),
        ([f"0{d}/01/2020" for d in range(1, 6)], {"date_format": "%m/%d/%Y"}, "2020-02-01"),
        (
            [f"0{d}/01/2020 06:30" for d in range(1, 6)],
            {"date_format": "%m/%d/%Y"},
            "2020-02-01T06:30",
        ),
        ([f"{month}-95" for month in ("Jan", "Feb", "Mar", "Apr", "May")], {}, "1995-02-01"),
        ([f"{d}. März 2020" for d in range(1, 6)], {}, "2020-03-02"),
        ([f"Mon Mar {d}th 2020 {d + 10}:00" for d in range(4, 9)], {}, "2020-03-05T15:00"),
        ([f"3/14/2020 {hour}:05 AM" for hour in (11, 12, 1, 2, 3)], {}, "2020-03-14T00:05"),
        ([f"2020-01-0{d} 24:00" for d in range(1, 6)], {}, "2020-01-03"),
        ([f"20200{month}" for month in range(1, 6)], {}, "2020-02-01"),
        ([f"202001010{hour}" for hour in range(5)], {}, "2020-01-01T01:00"),
        ([1_600_000_000 + 60 * n for n in range(5)], {}, "2020-09-13T12:27:40"),
        (
            [
                f"2020-10-25T0{h}:30{zone}"
                for h, zone in [(2, "+02:00"), (2, "+01:00"), (3, "+0100"), (3, "Z"), (6, " CET")]
            ],
            {},
            "2020-10-25T01:30",
        ),
        ([f"2020-03-{d}T00:00+0{1 + (d > 29)}:00" for d in range(27, 32)], {}, "2020-03-28"),
    ],
)
def test_dates(tmp_path, cells, options, second):
    assert column(tmp_path, cells, "date", **options).cells.times[1] == np.datetime64(second)


@pytest.mark.parametrize(
    ("cells", "name", "words"),
    [
        (
            [f"0{d}/02/2020" for d in range(1, 6)],
            "date",
            "date_format='%d/%m/%Y' or date_format='%m/%d/%Y'",
        ),
        (
            ["13/01/2020", "01/13/2020", "14/01/2020", "15/01/2020", "16/01/2020"],
            "date",
            "'01/13/2020' in row 2",
        ),
        ([20200101, 20200102, 20200230] + [20200103] * 20, "date", "20200230 in row 3"),
        (["1.234", "2.345", "987", "12.000", "5"], "v", "decimal=','"),
        (["1.5", "2,5", "3.5", "4.5", "5.5"], "v", "'2,5' in row 2"),
        (["1", "2", "3", "4", "5", "ND"], "v", "'ND' in row 6"),
    ],
)
def test_what_is_in_doubt_gets_a_message(tmp_path, cells, name, words):
    with pytest.raises(ff.InputError, match=words):
        column(tmp_path, cells, name)


@pytest.mark.parametrize(
    ("last", "options", "expected", "words"),
    [
        (-996, {}, np.nan, "read as missing: -996"),
        (-99.9, {}, np.nan, "-99.9"),
        (9999, {}, np.nan, "9999"),
        (99.9, {}, 99.9, ""),
        (-7777, {}, 0, "trace"),
        (-7777, {"missing": -7777}, np.nan, "-7777"),
        (-999, {"missing": ["none"]}, -999, "taken as a real value"),
        (-1, {"missing": [-1]}, np.nan, "-1"),
        ("ND", {"missing": "ND"}, np.nan, ""),
        ("1.234", {"decimal": ","}, 1234, "thousands"),
    ],
)
def test_codes(tmp_path, last, options, expected, words):
    own = column(tmp_path, [0, 31, 45, 60, 98, last], **options)
    np.testing.assert_equal(own.likelihood.values[-1], expected)
    assert words in warnings(own) if words else not warnings(own)


def test_a_code_among_the_data_is_a_reading(tmp_path):
    assert column(tmp_path, [-2000, -1500, -999, -400, -20]).likelihood.values[2] == -999


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"t,v\n", "no rows"),
        (bytes(range(256)) * 9, "binary"),
        (gzip.compress(b"t,v\n" + bytes(RNG.integers(48, 58, 9000).tolist()))[:900], "truncated"),
        (b"PK\x03\x04" + bytes(99), "truncated"),
        (b"PAR1" + bytes(99), "truncated"),
        (b"x,y,v\n" + b"1,2,3\n" * 9 + b"1,2", "truncated"),
        (b"x,y,v\n" + b"1,2,3\n" * 9 + b"1,2,3,5\n1,2,3\n", "Line 11.*4 cells"),
        (b"x y v\n" + b"1 2 3\n" * 9 + b"1   3\n1 2 3\n", "Line 11.*2 cells"),
        (b"x,y,v\n" + b"1,2,3\n" * 9 + b'1,"2,3\n1,2,3\n1,2,3\n', "quote"),
        (b"0,1,2\n" + b"1,2,3\n" * 9, "no header"),
        (b"t,v,v\n" + b"1,2,3\n" * 9, "Several columns"),
        (b"t,vv\n" + b"1,2\n" * 9, "Did you mean 'vv'"),
        (b"v," * 20_001 + b"\n1\n", "20,000 columns"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_broken_files(tmp_path, content, words):
    with pytest.raises(ff.InputError, match=words):
        read(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("limit", "words"), [("MOST_ROWS", "rows"), ("MOST_BYTES", "uncompressed")]
)
def test_limits_count_what_is_inside_an_archive(tmp_path, monkeypatch, limit, words):
    monkeypatch.setattr(limits, limit, 5000)
    with pytest.raises(ff.InputError, match=f"over the limit.*{words}"):
        read(saved(tmp_path, gzip.compress(b"t,v\n" + b"1,2\n" * 6000)))


def test_a_total_is_not_a_reading(tmp_path):
    own = read(
        saved(tmp_path, "year,v\n" + "".join(f"200{n},{n}\n" for n in range(6)) + "Total,15\n")
    )
    assert own.likelihood.values.tolist() == list(range(6))
    assert "Total" in warnings(own)


def test_one_column_with_decimal_commas(tmp_path):
    assert read(saved(tmp_path, "v\n1,5\n2,25\n3\n4,5\n5,5\n"), se=1).likelihood.values[1] == 2.25


def test_sheets(tmp_path):
    frame = SAMPLES["series"].assign(v=VALUES)
    with pd.ExcelWriter(path := tmp_path / "in.xlsx") as book:
        frame.to_excel(book, sheet_name="Raw", index=False)
        frame.eval("v = 2 * v").to_excel(book, sheet_name="Checked", index=False)
    with pytest.raises(ff.InputError, match=r"'Raw', 'Checked'.*sheet="):
        read(path)
    own = read(path, sheet="checked")
    np.testing.assert_array_equal(own.likelihood.values, 2 * frame["v"])
    np.testing.assert_array_equal(own.cells.times, frame["date"])


def test_several_files_parquet_and_a_date_index(tmp_path):
    frame = SAMPLES["series"].assign(v=VALUES)
    frame[:3].to_parquet(tmp_path / "a.parquet")
    frame[3:].rename(columns=str.upper).to_csv(
        tmp_path / "b.csv", sep=";", decimal=",", index=False
    )
    for own in (read([tmp_path / "a.parquet", tmp_path / "b.csv"]), read(frame.set_index("date"))):
        np.testing.assert_array_equal(own.likelihood.values, VALUES)
        np.testing.assert_array_equal(own.cells.times, frame["date"])


def test_standard_input(command):
    text = SAMPLES["stations"].assign(v=VALUES).to_csv(index=False)
    result = command(
        "detect - --value V --below 9 --model spatial --inference plugin --out -", stdin=text
    )
    assert result.stdout.splitlines()[1].startswith(
        '007,"Zürich, Nord",-99.0,35.25,2020-02-28,1204.5,'
    )
