"""Several variables: each fitted alone, under one error rate, with one verdict over them all."""

import json
import logging
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from scipy.special import ndtr

import fieldfdr as ff
from fieldfdr import plan
from fieldfdr.decision.chunk import Chunk
from fieldfdr.decision.guarded import Ranking, most_past
from fieldfdr.decision.joint import joint_ranking
from fieldfdr.decision.overall import Evidence, find_cut_off
from fieldfdr.decision.pooled import pool
from fieldfdr.decision.rules import Rule
from fieldfdr.gridded import blocks

QUICK = {"model": "spatial", "inference": "plugin"}
LIMITS = {"Cd": 1.2, "Ni": 23.0, "Zn": 85.0}
CODES = {"past": 1, "undecided": 0, "clear": -1}


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 10, (2, 70))
    noise = rng.normal(0, 0.3, (3, 70))
    columns = {
        "Cd": np.exp(np.sin(x / 2) + noise[0]),
        "Ni": 20 + 4 * (np.cos(y / 2) + noise[1]),
        "Zn": 70 + 10 * (np.sin((x + y) / 4) + noise[2]),
    }
    return pd.DataFrame({"site": [f"S{at}" for at in range(70)], "x": x, "y": y, **columns})


@pytest.fixture(scope="module")
def long(wide):
    frame = wide.melt(["site", "x", "y"], var_name="metal", value_name="result")
    frame["unit"] = frame["metal"].map({"Cd": "ug/kg", "Ni": "mg/kg", "Zn": "mg/kg"})
    return frame.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def fitted(wide):
    return ff.fit(wide, list(LIMITS), transform={"Cd": "log"}, **QUICK)


def overall_by_hand(table, keys, count, alpha=0.05):
    """From a table of one model, whose chance of being past is 1 - null_prob."""
    cells = table.dropna(subset="null_prob").groupby(keys)
    least, found = cells["null_prob"].min(), table["null_prob"][table["discovery"]]
    allowed = [at for at in found if found[found <= at].sum() <= alpha * np.sum(least <= at)]
    clear = (cells.size() == count) & (count - cells["null_prob"].sum() <= alpha)
    expected = np.select([least <= max(allowed, default=-1), clear], ["past", "clear"], "undecided")
    assert (cells["overall"].nunique() == 1).all()
    return cells["overall"].first().tolist(), expected.tolist()


def overall_of(chunks):
    alpha = chunks[0].rule.alpha
    evidence = Evidence.of(((each, ...) for each in chunks), alpha, chunks[0].clear.shape)
    return evidence.decide(find_cut_off(evidence.tally, alpha)[0])


def test_each_is_fitted_alone_and_one_rule_takes_them_all(wide, fitted):
    result = fitted.detect(above=LIMITS)
    table, summary = result.table, json.loads(json.dumps(result.summary, allow_nan=False))
    assert table["variable"].tolist() == np.repeat(list(LIMITS), len(wide)).tolist()
    separately = 0
    for name, limit in LIMITS.items():
        transform = "log" if name == "Cd" else None
        alone = ff.detect(wide, name, above=limit, transform=transform, **QUICK)
        own = table[table["variable"] == name]
        np.testing.assert_allclose(own["null_prob"], alone.table["null_prob"])
        np.testing.assert_allclose(own["estimate"], alone.table["estimate"])
        assert summary["variables"][name]["discoveries"] == own["discovery"].sum()
        assert summary["variables"][name].keys() >= alone.summary.keys()
        assert result.variables[name].table["discovery"].tolist() == own["discovery"].tolist()
        separately += not np.allclose(own["q_value"], alone.table["q_value"])
    assert separately
    null_prob = table["null_prob"].to_numpy()
    assert table["discovery"].tolist() == (ff.step_up(null_prob) & (null_prob <= 0.5)).tolist()
    assert summary.keys() >= alone.summary.keys()
    assert (summary["tested"], summary["above"]) == (len(table), LIMITS)
    assert summary["discoveries"] == table["discovery"].sum()
    assert summary["expected_false"] == pytest.approx(null_prob[table["discovery"]].sum())
    assert summary["extent"]["share"] == pytest.approx(1 - null_prob.mean(), abs=1e-6)
    assert "over all 3 variables" in " ".join(str(result.variables["Ni"]).split())


def test_each_has_the_extent_that_it_has_alone(fitted):
    asked = {"extent": True, "weight": "x"}
    summary = fitted.detect(above=LIMITS, **asked).summary
    alone = fitted.variables["Ni"].detect(above=LIMITS["Ni"], **asked).summary["extent"]
    assert summary["variables"]["Ni"]["extent"] == alone and alone["lower"] < alone["upper"]


def test_the_overall_verdict_keeps_to_its_two_bounds(fitted):
    result = fitted.detect(above=LIMITS)
    ours, expected = overall_by_hand(result.table, "site", 3)
    assert ours == expected
    assert {name: ours.count(name) for name in CODES}.items() <= result.summary["overall"].items()
    assert set(ours) == set(CODES)


def test_groups_of_a_column_are_like_columns_and_keep_their_rows_and_units(long, fitted):
    result = ff.detect(long, "result", by="metal", above=LIMITS, transform={"cd": "log"}, **QUICK)
    table, columns = result.table, ["null_prob", "q_value", "verdict", "overall"]
    pd.testing.assert_frame_equal(table[list(long)], long)
    assert table["variable"].tolist() == long["metal"].tolist()
    pd.testing.assert_frame_equal(
        table[columns].sort_index(), fitted.detect(above=LIMITS).table[columns], atol=1e-5
    )
    assert "above 1.2 ug/kg" in str(result) and "above 23 mg/kg" in str(result)
    shapes = result.to_geopandas()
    assert shapes.geometry.x.tolist() == long["x"].tolist()


def test_one_limit_for_unlike_units_is_warned_of(long):
    warnings = ff.detect(long, "result", by="metal", above=20, **QUICK).summary["warnings"]
    assert any("different units" in each and "ug/kg" in each for each in warnings)


def test_a_cell_that_lacks_a_variable_is_never_all_clear(wide):
    limits = {"Ni": 40, "Zn": 150}
    gaps = wide.assign(Zn=wide["Zn"].where(wide.index >= 5))
    result = ff.detect(gaps, list(limits), above=limits, **QUICK)
    table = result.table
    assert result.summary["overall"]["incomplete"] == 5
    assert table.query("variable == 'Ni'")["overall"].tolist() == ["undecided"] * 5 + ["clear"] * 65


@pytest.mark.parametrize("control", ["fdr", "fdx", "fwer"])
@pytest.mark.parametrize("sign", [1, -1, 0])
def test_the_rates_hold_however_the_variables_go_together(control, sign):
    """The truths are equal, opposed or unrelated, and each posterior is exact for its own data."""
    rng, rule = np.random.default_rng(1), Rule(0.2, control=control)
    shape, errors = (4, 25), []
    for _ in range(150):
        truth = rng.normal(size=shape)
        truth = truth[0] * sign ** np.arange(4)[:, None] if sign else truth
        mean, sd = 0.8 * (truth + rng.normal(0, 0.5, shape)), 0.2**0.5
        chunks = []
        for null_prob in ndtr((0.8 - mean) / sd):
            own, nulls = {"m": null_prob}, {"m": [rng.random((200, 25)) < null_prob]}
            ranking = Ranking() if control == "fdr" else joint_ranking(own, nulls, rule)
            chunks.append(Chunk(own, {}, rule, ranking, past_prob=most_past(own)))
        chunks, past = pool(chunks), truth > 0.8
        found = np.array([each.decision.discovery for each in chunks])
        share = np.sum(found & ~past) / max(found.sum(), 1)
        codes, _ = overall_of(chunks)
        errors.append(
            [
                {"fdr": share, "fdx": share > rule.tolerance, "fwer": share > 0}[control],
                np.sum((codes == 1) & ~past.any(axis=0)) / max(np.sum(codes == 1), 1),
                np.sum((codes == -1) & past.any(axis=0)) / max(np.sum(codes == -1), 1),
                found.sum(),
            ]
        )
    rates, margin = np.mean(errors, axis=0), 2 * np.std(errors, axis=0) / len(errors) ** 0.5
    assert np.all((rates - margin)[:3] <= rule.alpha)
    assert rates[3] > 4


def test_many_sure_discoveries_at_one_place_do_not_pay_for_weak_ones_elsewhere():
    probabilities = np.ones((10, 2))
    probabilities[:, 0], probabilities[0, 1] = 0, 0.4
    chunks = pool([Chunk({"m": each}, {}, Rule(), past_prob=1 - each) for each in probabilities])
    assert chunks[0].decision.discovery.all()
    codes, counts = overall_of(chunks)
    assert codes.tolist() == [1, 0] and counts["held_back"] == 1


@pytest.mark.parametrize("control", ["fdx", "fwer"])
def test_joint_rates_divide_the_level(fitted, control):
    result = fitted.detect(above=LIMITS, control=control, alpha=0.3)
    for name, fit in fitted.variables.items():
        alone = fit.detect(above=LIMITS[name], control=control, alpha=0.1).table
        np.testing.assert_allclose(
            result.variables[name].table["q_value"], (3 * alone["q_value"]).clip(upper=1)
        )


@pytest.mark.parametrize(
    ("entries", "why"),
    [("<0.5", "only a limit"), ("ND", "only a limit"), (3.0, "constant"), (np.nan, "Too few")],
)
def test_one_that_cannot_be_fitted_does_not_stop_the_rest(wide, entries, why, caplog):
    with caplog.at_level(logging.WARNING, "fieldfdr"):
        result = ff.detect(wide.assign(Hg=entries), ["Hg", "Ni"], above={"Ni": 23}, **QUICK)
    assert why in result.summary["untested"]["Hg"]
    assert set(result.table["variable"]) == {"Ni"}
    assert sum("Hg could not be tested" in each for each in caplog.messages) == 1
    assert "says nothing of Hg" in " ".join(str(result).split())


def test_counts_that_are_all_zero_are_left_out(wide):
    counts = wide.assign(a=(5 * wide["Cd"]).round(), b=0, people=100)
    result = ff.detect(counts, ["a", "b"], exposure="people", above=0.05, **QUICK)
    assert list(result.summary["untested"]) == ["b"] and result.summary["discoveries"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("detect --by metal --above Cd=1 --above Ni=20", "--above Zn=NUMBER.*--where 'metal!=Zn'"),
        ("detect --by metal --above Cdd=1", "not one of the variables. Did you mean 'Cd'"),
        ("detect --by metal --above 3 --above Cd=1", "name the variable each time"),
        ("detect --by metal --above Cd=1 --below Cd=2", "Cd: Discoveries lie outside"),
        ("detect --by metal --above -1 --transform Ni=log", "Ni: .*log transform"),
        ("detect --by metal --value x --above 1", "either one --value with --by"),
        ("detect --by kind --above 1", "no column 'kind'"),
        ("detect --above 1", "--by analyte"),
        ("compare --by metal --above 1", "one variable at a time"),
        ("calibrate --value x --above 1", "one variable at a time"),
        ("trend --value x", "one variable at a time"),
        ("trend --above result=1", "one variable at a time"),
    ],
)
def test_bad_input_names_the_remedy(long, command, flags, message):
    long.assign(analyte=long["metal"]).to_csv("in.csv", index=False)
    assert re.search(message, command(flags, "in.csv --value result", status=2).output)


def test_a_fit_of_several_points_to_one_for_the_other_questions(fitted):
    for ask in (fitted.compare, fitted.calibrate, lambda above: fitted.draws(5)):
        with pytest.raises(ff.InputError, match=r"fit.variables\['Cd'\]"):
            ask(above=1)
    with pytest.raises(ff.InputError, match=r"no limit for 'Zn'.*'Zn': None"):
        fitted.detect(above={"Cd": 1, "Ni": 20})
    result = fitted.detect(above={"Cd": 1, "Zn": None}, below={"Ni": 18})
    assert list(result.variables) == ["Cd", "Ni"] and list(result.summary["untested"]) == ["Zn"]
    assert fitted.variables["Ni"].draws(5).shape == (5, 70)


def test_the_command_reads_a_stream_once_and_repeats_itself(long, command):
    flags = "--value result --by metal --above Cd=1.2 --above Ni=23 --above Zn=none --se Ni=1"
    flags += " --model spatial --inference plugin --json"
    long.to_csv("in.csv", index=False)
    first = json.loads(command("detect -", flags, stdin=long.to_csv(index=False)).stdout)
    words = first["command"].replace("detect -", "detect in.csv").removeprefix("fieldfdr")
    again = json.loads(command(words, "--json").stdout)
    assert (first["discoveries"], first["overall"]) == (again["discoveries"], again["overall"])
    assert [each["data"]["se"] for each in first["variables"].values()] == [
        1.0 if name == "Ni" else None for name in first["variables"]
    ]


def test_a_variable_that_is_alone_may_be_named(wide, command):
    wide.assign(**{"n=1": 23}).to_csv("in.csv", index=False)
    flags = "detect in.csv --value Ni --model spatial --inference plugin --json --above"
    found = [json.loads(command(flags, each).stdout) for each in ("23", "Ni=23", "n=1")]
    assert len({each["discoveries"] for each in found}) == 1 and "variables" not in found[1]


def test_variables_read_at_different_places_share_one_grid(wide, tmp_path):
    gaps = wide.assign(Zn=wide["Zn"].where(wide["x"] > 3))
    limits = {"Ni": 22, "Zn": 85}
    result = ff.detect(gaps, list(limits), above=limits, grid=12, **QUICK)
    table, data = result.table, result.to_xarray()
    assert data["estimate"].dims == ("variable", "y", "x") and data.sizes["x"] == 12
    ours, expected = overall_by_hand(table, ["x", "y"], 2)
    assert ours == expected and "clear" in ours
    picked = data.sel({name: xr.DataArray(table[name].to_numpy()) for name in data["verdict"].dims})
    assert picked["overall"].values.tolist() == table["overall"].map(CODES).tolist()
    for ending in ("nc", "zarr", "tif", "gpkg", "xlsx", "parquet"):
        result.save(tmp_path / f"map.{ending}")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "map.nc")["verdict"], data["verdict"])
    with rasterio.open(tmp_path / "map.tif") as raster:
        band = raster.read(1 + raster.descriptions.index("estimate Zn"))
    np.testing.assert_allclose(band, data["estimate"].sel(variable="Zn").sortby("y", False))
    areas = result.outlines(tmp_path / "outlines.gpkg").set_index(["variable", "verdict"])["area"]
    counts = table.groupby(["variable", "verdict"]).size()
    np.testing.assert_allclose(areas[counts.index], counts * np.diff(data["x"])[0] ** 2)
    assert gpd.read_file(tmp_path / "map.gpkg")["overall"].tolist() == table["overall"].tolist()


@pytest.mark.parametrize("asked", [{}, {"share": 0.5}])
def test_zones_are_matched_by_name(wide, asked):
    """Their centres differ, as the variables were read at different places."""
    gaps = wide.assign(Zn=wide["Zn"].where(wide.index % 3 > 0), part=wide["x"] // 2.5)
    limits = {"Ni": 30, "Zn": 100}
    frame = gaps.melt(["x", "y", "part"], list(limits)).dropna()
    result = ff.detect(frame, "value", by="variable", above=limits, zones="part", **asked, **QUICK)
    assert result.table["overall"].tolist() == ["clear"] * 8
    assert [each["name"] for each in result.summary["matrix"]] == ["0.0", "1.0", "2.0", "3.0"]


@pytest.fixture(scope="module")
def wells():
    """At each of three times and five wells, `a` is the well's number and `b` is ten times the
    time's. The last well's `b` is missing at the last time."""
    time, well = np.divmod(np.arange(15), 5)
    frame = pd.DataFrame({"site": [f"<W{at}>" for at in well], "x": well, "y": well % 2, "t": time})
    return frame.assign(
        a=well + 0.01 * time, b=np.where(frame.index < 14, 10 * time + well, np.nan)
    )


def test_the_matrix_has_each_latest_verdict_in_words_picture_and_page(wells, tmp_path):
    exact = {"se": 0, "model": "separable", "inference": "plugin"}
    result = ff.detect(wells, ["a", "b"], time="t", above={"a": 2.5, "b": 21.5}, **exact)
    rows = {row["name"]: row for row in result.summary["matrix"]}
    assert [(name, row["overall"]) for name, row in rows.items()] == [
        *((f"<W{at}>", "past") for at in (3, 4, 2)),
        *((f"<W{at}>", "clear") for at in (0, 1)),
    ]
    assert rows["<W4>"]["variables"] == {
        "a": {"verdict": "past", "earlier": False, "discoveries": 3, "tested": 3},
        "b": {"verdict": "clear", "earlier": True, "discoveries": 0, "tested": 2},
    }
    assert re.search(r"<W4> +2 +past +past 3/3 +clear\* 0/2", str(result))
    panels = result.plot(tmp_path / "a.png").axes
    marks = {
        axes.get_title("left"): [len(each.get_offsets()) for each in axes.collections[:4]]
        for axes in panels
    }
    # The marks are of what is not tested, clear, undecided and past.
    assert (marks["a above 2.5"], marks["b above 21.5"]) == ([0, 3, 0, 2], [0, 3, 0, 2])
    images = [each for axes in panels for each in axes.images]
    assert images[0].get_array().tolist() == [[1, 1, 1], [1, 1, -1], [1, -1, 1], *[[-1] * 3] * 2]
    result.report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "&lt;W4&gt;" in page and "<W4>" not in page and "clear* 0/2" in page
    assert page.count("<img") == 3 and "over all 2 variables together" in page


def test_finding_nothing_is_an_ordinary_result(wells, tmp_path):
    result = ff.detect(wells, ["a", "b"], time="t", above=100, se=0, **QUICK)
    result.report(tmp_path / "a.html")
    assert result.summary["overall"]["clear"] == 14 and "none of 29 tests" in str(result)


def test_no_depth_hides_another_in_the_matrix(wells):
    cores = wells.rename(columns={"t": "depth"}).assign(b=lambda frame: 30 - frame["b"])
    result = ff.detect(cores, ["a", "b"], above={"a": 9, "b": 25}, se=0, **QUICK)
    past = [row["name"] for row in result.summary["matrix"] if row["overall"] == "past"]
    assert past == [f"<W{at}>, depth 0" for at in range(5)]


@pytest.fixture(scope="module")
def gases():
    rng, (time, y, x) = np.random.default_rng(2), np.ogrid[:6, :14, :15]
    values = [np.sin(x / 3 + time / 4) + 0 * y, 50 + 10 * np.cos(y / 3 + time / 5) + 0 * x]
    values = np.array(values) + rng.normal(size=(2, 6, 14, 15)) * [[[[0.3]]], [[[3]]]]
    values[1, 1] = values[1, :, :2, :2] = np.nan
    axes = {"gas": ["no2", "o3"], "time": pd.date_range("2020-01-01", periods=6, freq="4MS")}
    axes |= {"y": np.arange(14.0), "x": np.arange(15.0)}
    data = xr.DataArray(values, axes, list(axes), "v").to_dataset()
    return data.assign(half=(data["x"] > 7) * 1 + 0 * data["y"])


@pytest.mark.parametrize(
    ("by", "asked"),
    [("gas", {}), (None, {"period": "year"}), (None, {"zones": "half"})],
)
def test_blocks_take_one_cut_off_as_a_table_does(gases, by, asked, monkeypatch, tmp_path):
    monkeypatch.setattr(blocks, "CELLS", 250)
    monkeypatch.setattr(blocks, "MULTIPLE", 3)
    data = gases if by else gases["v"].to_dataset("gas").assign(half=gases["half"])
    keywords = {"value": "v" if by else ["no2", "o3"], "above": {"no2": 0.5, "o3": 55}, "by": by}
    results = []
    for least in (0, 1e9):
        monkeypatch.setattr(plan, "BLOCKS_FROM", dict.fromkeys(plan.BLOCKS_FROM, least))
        results.append(ff.detect(data, **keywords, **asked, model="separable", inference="plugin"))
        if "zones" in asked:
            break
    result, table = results[0], results[0].table
    assert {each["solver"] for each in result.summary["models"]} == {"tiles"}
    null_prob = table["null_prob"].to_numpy()
    assert table["discovery"].tolist() == (ff.step_up(null_prob) & (null_prob <= 0.5)).tolist()
    assert result.summary["discoveries"] == table["discovery"].sum() > 0
    keys = [name for name in ("period", "time", "zone", "y", "x") if name in table]
    keys = keys[:2] if "zones" in asked else keys
    ours, expected = overall_by_hand(table, keys, 2)
    assert ours == expected
    assert result.summary["overall"]["past"] == ours.count("past")
    if "zones" in asked:
        return
    theirs = results[1].to_xarray()["estimate"].reset_coords(drop=True)
    for ending in ("nc", "zarr"):
        result.save(tmp_path / f"out.{ending}")
        saved = xr.load_dataset(tmp_path / f"out.{ending}")
        assert saved["variable"].values.tolist() == ["no2", "o3"]
        assert abs(saved["estimate"] - theirs).max() < 0.5
        assert saved["discovery"].sum() == table["discovery"].sum()
    result.save(tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as raster:
        bands = [at for at, name in enumerate(raster.descriptions, 1) if "estimate o3 " in name]
        pixels = raster.read(bands)[:, ::-1]
    np.testing.assert_allclose(pixels, saved["estimate"].sel(variable="o3"), rtol=1e-6)
