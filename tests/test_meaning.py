"""Columns and rows that change what a reading means."""

import numpy as np
import pandas as pd
import pytest
from fields import SPATIAL, field
from hypothesis import given
from hypothesis import strategies as st

import fieldfdr as ff
from fieldfdr.api.preparation import prepare
from fieldfdr.io.meaning.measures import Unit

POINTS = field(40, 1).drop(columns="truth")


def read(frame, value="v", **options):
    return prepare(frame, value, **options)[0]


def said(own):
    return " ".join(own.cells.table.remarks.warnings)


def twice(name, first, second, shift=0.0, **more):
    """Two rows at each place, with fresh noise in the second."""
    again = POINTS["v"] + shift + np.random.default_rng(1).normal(0, 0.3, 40)
    both = [POINTS.assign(**{name: first}), POINTS.assign(**{name: second}, v=again)]
    return pd.concat(both, ignore_index=True).assign(**more)


TABLE = POINTS.assign(
    kind=["a", "B", "1,1-x", None] * 10,
    n=range(40),
    seen=pd.date_range("2019-12-20", periods=40).astype(str),
)


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("kind=b", "kind == 'B'"),
        ("Kind = a,B", "kind in ['a', 'B']"),
        ("kind=1,1-x", "kind == '1,1-x'"),
        ("kind=", "kind.isna()"),
        ("kind!=a", "kind != 'a'"),
        (["n>=5", "n<30", "n!=7,8.0"], "5 <= n < 30 and n not in [7, 8]"),
        ("seen<=2020-01-05", "n <= 16"),
        ("seen=2020", "n >= 12"),
        ({"kind": ["a", "B"]}, "kind in ['a', 'B']"),
    ],
)
def test_where_keeps_the_matching_rows(where, query):
    result = ff.detect(TABLE, "v", above=10, where=where, time=False, model="spatial", fix=SPATIAL)
    assert result.table.index.equals(TABLE.query(query).index)
    assert "--where" in result.summary["command"]


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("kind=z", "which holds 'a', 'B'"),
        ("kind<b", "For text use"),
        ("knd=a", "Did you mean 'kind'"),
        ("kind", "Write a column"),
        (["n<3", "n>9"], "Every where= must hold"),
        ("n=__import__('os')", "No row"),
    ],
)
def test_where_says_what_is_wrong(where, words):
    with pytest.raises(ff.InputError, match=words):
        read(TABLE, where=where)


@pytest.mark.parametrize(
    ("one", "other", "factor"),
    [
        ("mg/L", "µg/l", 1000),
        ("ug L-1", "ng/mL", 1),
        ("μg/m³", "mg m-3", 0.001),
        ("ugm-3", "Micrograms per cubic meter", 1),
        ("mg/kg", "ug/g", 1),
        ("%", "mg/kg", 10_000),
        ("ppb", "Parts per million", 0.001),
        ("ppm", "ug/L", 1000),
        ("pCi/L", "Bq/m3", 37),
        ("mg/L as N", "ug/l as N", 1000),
    ],
)
def test_units_are_converted(one, other, factor):
    mixed = POINTS.assign(Units=[one, other] * 20, error=0.5)
    mixed.loc[::2, ["v", "error"]] /= factor
    own = read(mixed, unit=other, se="error")
    np.testing.assert_allclose(own.likelihood.values, POINTS["v"])
    np.testing.assert_allclose(own.readings.known_var, 0.25)
    assert own.cells.table.frame["v"].equals(mixed["v"])
    assert (Unit.of(one) == Unit.of(other)) == (factor == 1)


@pytest.mark.parametrize(
    "units", [("ppm", "ug/m3"), ("mg/kg", "mg/L"), ("degC", "degF"), ("mg/L as N", "mg/L as NO3")]
)
def test_other_units_stop(units):
    mixed = POINTS.assign(unit=units * 20)
    with pytest.raises(ff.InputError, match=r"cannot be converted.*where='unit="):
        read(mixed, unit=units[0])
    assert len(read(mixed, pool="unit").readings.values) == 40


def test_a_unit_of_land_is_no_unit_of_measure():
    assert not said(read(POINTS.assign(unit=["North", "South"] * 20)))


def test_groups_that_differ_stop_whatever_they_are_called():
    frame = twice("fraction", "Total", "Dissolved", shift=-2)
    with pytest.raises(ff.InputError, match=r"'fraction'.*where='fraction=Total'.*pool='fraction'"):
        read(frame)
    assert read(frame, pool="fraction").readings.count.tolist() == [2] * 40
    np.testing.assert_array_equal(
        read(frame, where="fraction=Total").likelihood.values, POINTS["v"]
    )


def test_replicates_are_still_pooled():
    graded = twice("lab", "A", "B")
    graded["grade"] = np.where(graded["v"] > 10, "poor", "good")
    for frame in (graded, twice("POC", 1, 2, shift=1.0), twice("site", "A", "B", shift=1.0)):
        assert read(frame).readings.count.tolist() == [2] * 40


def test_analytes_stop_even_at_different_places():
    with pytest.raises(ff.InputError, match="where='CharacteristicName=Copper'"):
        read(POINTS.assign(CharacteristicName=["Copper", "Nickel"] * 20))


@pytest.mark.parametrize(
    ("column", "entries", "advice"),
    [
        ("Validity", [1, 1, 1, -1], "Validity!=-1"),
        ("is_valid", [True, True, True, False], "is_valid!=False"),
        ("status", ["ok", "ok", "Ratified", "Rejected"], "status!=Rejected"),
        ("v_qc", [0, 0, 0, 4], "v_qc!=4"),
        ("QFLAG", [None, None, None, "X"], "QFLAG!=X"),
    ],
)
def test_flags_are_named_with_the_where_that_drops_them(column, entries, advice):
    frame = POINTS.assign(**{column: entries * 10})
    assert "marks 10 of the readings" in said(read(frame))
    assert advice in said(read(frame))
    kept = read(frame, where=advice)
    assert (len(kept.readings.values), said(kept)) == (30, "")


def test_another_columns_flag_is_not_the_values():
    assert not said(read(POINTS.assign(wind=1.5, wind_flag=["", "bad"] * 20, Cd=[1, 2] * 20)))


@pytest.mark.parametrize(
    ("column", "entries"),
    [
        ("remark", ["", "<"]),
        ("Lab Qualifier", ["J", "U"]),
        ("detected", ["Y", "N"]),
        ("v_cens", [False, True]),
    ],
)
def test_limits_do_not_pass_as_readings(column, entries):
    frame = POINTS.assign(**{column: entries * 20})
    assert read(frame).likelihood.side.tolist() == [0, -1] * 20
    assert not read(frame, pool=column).likelihood.side.any()
    with pytest.raises(ff.InputError, match="detection limit"):
        read(frame.assign(date="2020-01-01"), every="month")


@given(
    st.integers(3, 7),
    st.integers(0, 4),
    st.sampled_from([1, -1]),
    st.sampled_from([np.float32, float]),
)
def test_a_run_of_nines_is_missing_wherever_its_point_is(nines, decimals, sign, kind):
    code = sign * (10**nines - 1) / 10 ** min(decimals, nines - 1)
    frame = POINTS.assign(v=(POINTS["v"] / 10).mask(POINTS.index < 3, code).astype(kind))
    assert len(read(frame).readings.values) == 37
    assert len(read(frame, missing="none").readings.values) == 40


def test_99_is_a_reading_among_others_like_it():
    humid = POINTS.assign(v=np.r_[[99] * 5, np.arange(60, 95)])
    assert len(read(humid).readings.values) == 40


def test_codes_apply_only_where_they_make_sense():
    frame = POINTS.assign(limit=99.9, urban=[0, 1] * 20, v=POINTS["v"].mask(POINTS.index < 2, 0))
    options = {"model": "spatial", "fix": SPATIAL, "covariate": "urban", "missing": 0}
    assert ff.detect(frame, "v", below="limit", **options).summary["discoveries"] == 38


def test_the_origin_is_real_among_its_neighbours():
    near = POINTS.assign(
        x=POINTS["x"].mask(POINTS.index == 0, 0), y=POINTS["y"].mask(POINTS.index == 0, 0)
    )
    assert len(read(near).readings.values) == 40
    far = near.assign(y=near["y"] + 5e6 * (near.index > 0))
    assert len(read(far).readings.values) == 39
    assert len(read(far, missing="none").readings.values) == 40


def test_totals_are_left_out():
    areas = pd.DataFrame({"area": [*"ABCDEF", "North total", *"GHI", "Subtotal"], "v": range(11)})
    own = read(areas, se=1)
    assert own.readings.values.tolist() == [0, 1, 2, 3, 4, 5, 7, 8, 9]
    assert "2 of the rows are totals" in said(own)
    counts = pd.concat(
        POINTS.assign(sex=sex, v=n, people=100 * n) for sex, n in (("F", 1), ("M", 2), ("Total", 3))
    )
    assert set(read(counts, exposure="people").readings.exposure) == {300}
    assert set(read(counts, exposure="people", where="sex=Total").readings.exposure) == {300}


def test_copies_count_once_unless_they_could_be_real():
    copied = pd.concat([POINTS, POINTS[:5]])
    assert read(copied, se=1).readings.known_var.min() == 1
    assert read(copied, se=1, pool="copies").readings.known_var.min() == 0.5
    people = pd.concat([POINTS] * 5).assign(v=np.random.default_rng(0).integers(0, 2, 200), one=1)
    assert set(read(people, exposure="one").readings.exposure) == {5}
    assert set(read(people).readings.count) == {5}


def test_nobody_at_risk_is_not_called_missing():
    own = read(POINTS.assign(v=[0] + [3] * 39, people=[0] + [50] * 39), exposure="people")
    assert "nobody at risk" in said(own)
    assert "missing" not in said(own)


def test_names_that_differ_in_case_are_two_sites():
    frame = pd.DataFrame({"site": ["Aa", "AA"] * 6, "t": np.repeat(range(6), 2), "v": range(12)})
    stations = pd.DataFrame({"site": ["AA", "Aa"], "height": [1, 2]})
    own = read(frame, site_table=stations)
    assert len(own.cells.layout.sites) == 2
    assert own.cells.table.frame["height"].tolist() == [2, 1] * 6


def test_an_index_of_ids_is_kept(tmp_path):
    frame = POINTS.set_axis(pd.Index(range(500, 540), name="bore")).assign(
        height=POINTS["x"].to_numpy() ** 2
    )
    frame.to_parquet(tmp_path / "in.parquet")
    for data in (frame, tmp_path / "in.parquet"):
        result = ff.detect(
            data, "v", above=10, model="spatial", fix=SPATIAL, covariate=frame.columns[-1:]
        )
        result.save(tmp_path / "out.csv")
        assert pd.read_csv(tmp_path / "out.csv")["bore"].tolist() == list(range(500, 540))
        assert "--covariate height" in result.summary["command"]


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("33°51'54.5\"S", -33.865139),
        ("S 33 51.9", -33.865),
        ("-0° 30′", -0.5),
        ("33:51:54", 33.865),
        ("33,865 N", 33.865),
        ("33d51m54sN", 33.865),
    ],
)
def test_degrees_and_minutes(text, degrees):
    frame = POINTS.drop(columns="y").rename(columns={"x": "lon"}).assign(lat=text)
    np.testing.assert_allclose(read(frame).cells.places[:, 1], degrees, atol=1e-6)


def test_places_in_one_cell():
    lon, lat = POINTS["x"] / 100 - 88, POINTS["y"] / 100 + 41
    forms = ["({1:.6f}, {0:.6f})", "SRID=4326;POINT Z({:.6f} {:.6f} 3)"]
    boxes = [
        f"POLYGON (({x - 0.001} {y}, {x} {y + 0.001}, {x + 0.001} {y}, {x} {y - 0.001}, "
        f"{x - 0.001} {y}))"
        for x, y in zip(lon, lat, strict=True)
    ]
    for cells in (*(list(map(form.format, lon, lat)) for form in forms), boxes):
        own = read(pd.DataFrame({"Location 1": cells, "v": POINTS["v"]}))
        np.testing.assert_allclose(own.cells.places, np.c_[lon, lat], atol=1e-6)


def test_a_place_or_time_that_was_missed_is_pointed_out():
    assert "'gps_north'" in said(
        read(POINTS.rename(columns={"x": "gps_east", "y": "gps_north"}), se=1)
    )
    assert "'survey_year'" in said(read(POINTS.assign(survey_year=[2019, 2020] * 20)))
    assert not said(read(POINTS.assign(survey_year=[2019, 2020] * 20), time=False))


@pytest.mark.parametrize(
    ("name", "units", "unit"),
    [
        ("UNITS_DESC", ["ug/l", "mg/l"], "ug/l"),
        ("determinand.unit.label", ["µg N/L", "mg/L as N"], "ug/l"),
        ("Maßeinheit", ["ug/kg dw", "mg/kg dry wt"], "ug/kg"),
        ("unit", ["Bq", "kBq"], "Bq"),
    ],
)
def test_more_spellings_of_units(name, units, unit):
    table = read(POINTS.assign(**{name: units * 20}), unit=unit).cells.table
    assert np.allclose(table.numbers("v"), POINTS["v"] * ([1, 1000] * 20))


@pytest.mark.parametrize("units", ["A B C D", "CL ML CL ML", "Sand/Clay Till Peat Fill"])
def test_units_of_land_are_not_measures(units):
    assert not said(read(POINTS.assign(unit=units.split() * 10)))


def test_codes_of_analytes_stop_only_if_the_readings_differ():
    coded = POINTS.assign(parm_cd=[88101, 88502] * 20)
    assert not said(read(coded))
    with pytest.raises(ff.InputError, match="where='parm_cd=88101'"):
        read(coded.assign(v=coded["v"] + [0, 50] * 20))


def test_either_of_two_names_with_commas():
    frame = POINTS.assign(kind=["1,2-DCA", "TCE", "1", "2-DCA x"] * 10)
    assert set(read(frame, where="kind=1,2-DCA,TCE").cells.table.frame["kind"]) == {
        "1,2-DCA",
        "TCE",
    }


def test_both_sexes_are_a_total_and_summit_is_not():
    rows = [POINTS.assign(sex=sex, v=v, n=100 * v) for sex, v in zip("MFT", (2, 3, 5), strict=True)]
    assert read(pd.concat(rows), exposure="n").cells.table.frame["v"].sum() == 200
    assert not said(read(POINTS.assign(site=["SUM", *map(str, range(39))])))


def test_an_indicator_of_0_and_1_is_no_analyte():
    assert not said(read(POINTS.assign(indicator=[0, 1] * 20)))
