"""A grid gives the same answers, warnings, refusals and files, whether as a table or in blocks.

Each keyword is drawn in turn, with a grid and with others that blocks honour. ROUNDS in the
environment repeats that with other seeds.
"""

import os
import re
import tempfile
from random import Random

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from drawn import FIX, WAYS, Case, draw_grid

import fieldfdr as ff
from fieldfdr import plan
from fieldfdr.api import grid_input
from fieldfdr.gridded import blocks, sample
from fieldfdr.keywords import KEYWORDS, taken_by

COMMANDS = ("detect", "trend")
FILLED = ("height", "cover", "people")
MEANS, RUNS = {"period", "zones"}, {"window", "spell"}
OF_A_GLOBE, OF_A_PLANE = {"lon", "lat"}, {"x", "y"}
EXAMPLES = [
    (command, name, number)
    for number in range(int(os.environ.get("ROUNDS", "1")))
    for command in COMMANDS
    for name, keyword in taken_by(command).items()
    if keyword.blocks
]
ESTIMATED = re.compile(r"(estimate|estimate_sd|lower|upper|null_prob.*|q_value|p_value)$")
OF_THE_SAMPLE = re.compile("fits badly|^Outliers|marks .* of the readings")
DECIDED = ("discovery", "fragile", "direction", "bh_discovery", "clear", "verdict", "overall")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr(blocks, "CELLS", 250)
    monkeypatch.setattr(blocks, "MULTIPLE", 3)
    monkeypatch.setattr(blocks, "TILE_LENGTHS", (13,))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def draw(command, name, number):
    case = Case(Random(f"{command} {name} {number}"), command)
    spherical = name in OF_A_GLOBE or (name not in OF_A_PLANE and case.pick(True, False))
    draw_grid(case, spherical)
    unsuited = OF_A_PLANE if spherical else OF_A_GLOBE
    others = [at for at, each in taken_by(command).items() if each.blocks and at not in unsuited]
    names = {name, *case.random.sample(others, 2)}
    if command == "detect":
        names |= {case.pick("above", "above", "below"), case.pick(name, name, "period", "zones")}
        names -= set(MEANS if name in RUNS else RUNS if names & MEANS else ())
    for each in sorted(names):
        case.keywords[each] = WAYS[each](case)
    known = {"value": "v"}
    if command == "detect":
        timed = len(case.data["time"]) > 1 and case.keywords.get("time") is not False
        known |= {"model": "separable" if timed else "spatial", "inference": "plugin"}
        if not names & {"transform", "model", "se", "priors"}:
            known["fix"] = {at: each for at, each in FIX.items() if timed or at != "time_corr"}
    case.keywords = known | case.keywords
    return case


def needs_a_table(case):
    """Whether it asks for something that the manual says blocks cannot give."""
    given = case.keywords
    of_means = case.command == "trend" or given.keys() & {"period", "zones"}
    return (
        any(KEYWORDS[name].beyond_blocks(value) for name, value in given.items())
        or (of_means and any(isinstance(given.get(side), str) for side in ("above", "below")))
        or given.get("time") is False
        or given.get("model") == "per-time"
    )


def answer(case, source, in_blocks):
    """The result, or the refusal."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "BLOCKS_FROM", dict.fromkeys(plan.BLOCKS_FROM, 0 if in_blocks else 1e9))
        patch.setattr("fieldfdr.decision.running.draws_runs", lambda cells: False)  # as if large
        try:
            return getattr(ff, case.command)(source, **case.keywords)
        except ff.InputError as refusal:
            return refusal


def gist(message):
    """Without what may differ: the block or the cell that it was first seen in, and the figures."""
    for pattern in (
        r"^(wet|dry): ",
        r"^In (the sample|[\d,]+ of the [\d,]+ blocks(, as in the first)?): ",
        r"the cell at (\w+ \S*\d( \d\d:[\d:]+)?(, )?)+( of \S+nc)?(, )?",
        r" \([\d,]+ rows in all\)",
        r"Choose from: .*",
        r"[-+]?\d[\d.,:]*",
    ):
        message = re.sub(pattern, "", message)
    return message


def assert_same_frames(ours, theirs, case):
    """`ours` is from the blocks. The sd of their mean is a bound, so it may only be less sure."""
    assert set(ours) <= set(theirs) <= {*ours, *inputs_of(case)}
    theirs = theirs[list(ours)]
    if "n_readings" in ours:  # blocks leave a mean over no reading untested
        read = ours["n_readings"] > 0
        assert (read == (theirs["n_readings"] > 0)).all()
        ours, theirs = ours[read], theirs[read]
    exact = [at for at in theirs if not ESTIMATED.match(at) and at not in DECIDED]
    pd.testing.assert_frame_equal(ours[exact], theirs[exact], check_dtype=False)
    pd.testing.assert_frame_equal(ours.isna(), theirs.isna())
    ours, theirs = (each.dropna(subset="null_prob") for each in (ours, theirs))
    leeway = 5 if "+" in case.keywords.get("model", "") else 1  # each region has its own scale
    sd = theirs["estimate_sd"]
    assert np.all(abs(ours["estimate"] - theirs["estimate"]) <= 0.2 * leeway * sd + 1e-5)
    if case.keywords.keys() & {"period", "zones"}:
        assert np.all(ours["estimate_sd"] >= (1 - 0.1 * leeway) * sd - 1e-5)
    elif case.command == "detect":
        gaps = abs(ours["null_prob"] - theirs["null_prob"])
        assert gaps.max() < 0.03 or (leeway > 1 and gaps.mean() < 0.03)
        # Those near the cut-off may differ. Under other scales they are a share of all the cells.
        assert np.sum(ours["discovery"] != theirs["discovery"]) <= 2 + 0.02 * len(ours) * (
            leeway > 1
        )
    else:  # each block has its own prior for the serial correlation
        assert np.mean(abs(ours["null_prob"] - theirs["null_prob"])) < 0.05


def inputs_of(case):
    """The names that the grid's variables have in a result."""
    names = {case.names.get(at, at) for at in case.data.variables}
    names.add("elapsed_days")  # a table counts a model's calendar in this
    return {f"{at}_input" if ESTIMATED.match(at) or at in DECIDED else at for at in names}


def in_order(table):
    """Blocks put the times in order, where a table leaves them as they came."""
    keys = {
        "zone",
        "period",
        "time",
        "when",
        "row",
        "column",
        "x",
        "y",
        "lon",
        "lat",
        "up",
        "across",
    }
    return table.sort_values(sorted(keys & set(table)), ignore_index=True)


def read_back(path):
    """What a file says of itself, and its contents as a table."""
    if path.suffix == ".csv":
        return {}, in_order(pd.read_csv(path))
    if path.suffix == ".tif":
        with rasterio.open(path) as raster:
            bands, columns = dict(zip(raster.descriptions, raster.read(), strict=True)), {}
            about = {"crs": raster.crs, "transform": raster.transform}
        for label in sorted(bands):
            name, _, time = re.fullmatch(r"(\D+?)( (\d.*|wet.*|dry.*))?", label).groups()
            about.setdefault(name, []).append(time)
            columns[name] = np.append(columns.get(name, []), bands[label])
        return about, pd.DataFrame(columns)
    data = xr.load_dataset(path)
    if "when" in data.dims:  # the periods of a table lie along "time", whatever its clock
        data = data.rename(when="time")
    about = {name: each.attrs.get("units") for name, each in data.variables.items()}
    table = data.to_dataframe(sorted(data.dims)).sort_index().reset_index()
    return about, table


def saved(result, path):
    try:
        result.save(path)
    except ff.InputError as refusal:
        return {"refusal": str(refusal).replace(str(path), "")}, None
    return read_back(path)


def test_every_keyword_has_a_way_to_be_drawn():
    assert WAYS.keys() == {name for command in COMMANDS for name in taken_by(command)}


@pytest.mark.parametrize(("command", "name", "number"), EXAMPLES)
def test_the_table_and_the_blocks_agree(command, name, number, monkeypatch, tmp_path):
    case = draw(command, name, number)
    source = case.finished(tmp_path)
    single = len(case.data["time"]) == 1
    # A small sample changes nothing if no parameter is to be found on it.
    fixed = command == "trend" or ("mean" in case.keywords.get("fix", ()))
    if sampled := fixed and "covariate" not in case.keywords and case.pick(True, False):
        for constant, value in {"CELLS": 300, "WINDOWS": 2, "SIDE": 3}.items():
            monkeypatch.setattr(sample, constant, value)
    print(case.story, case.keywords)
    table, result = (answer(case, source, in_blocks) for in_blocks in (False, True))
    if isinstance(table, Exception) or isinstance(result, Exception):
        assert gist(str(result)) == gist(str(table))
        return
    assert "sampled_cells" not in table.summary["data"]
    assert "sampled_cells" in result.summary["data"] or needs_a_table(case)
    said = [set(map(gist, each.summary["warnings"])) for each in (result, table)]
    # Blocks read a covariate, a weight or a threshold in the gaps too.
    filled = {text for text in said[1] if "was filled in" in text}
    running = case.keywords.keys() & RUNS
    if running or any(case.data[at].ndim == 3 for at in FILLED if at in case.data):
        said[1] -= filled - said[0]
    assert not [text for text in said[0] ^ said[1] if not (sampled and OF_THE_SAMPLE.search(text))]
    assert result.summary.keys() == table.summary.keys()
    if not case.keywords.keys() & MEANS and not (running and filled):
        assert result.summary["tested"] == table.summary["tested"]
    if any(running or "'people'" in text for text in filled):
        return  # The table has said that it guessed some values, which blocks may have read.
    if command == "detect" and result.summary["tested"] == table.summary["tested"]:
        ours, theirs = result.summary["extent"], table.summary["extent"]
        assert (ours["total"], ours["unit"]) == (pytest.approx(theirs["total"]), theirs["unit"])
        # An unknown mean's error lasts through a forecast. It matters only on so small a grid.
        forecast = table.summary["forecasts"] and not fixed
        assert ours["share"] == pytest.approx(theirs["share"], abs=0.15 if forecast else 0.04)
    for key in table.summary["data"].keys() - {"columns"} if single else table.summary["data"]:
        assert result.summary["data"][key] == table.summary["data"][key], key
    assert_same_frames(in_order(result.table), in_order(table.table), case)
    # Where there are two clocks, either may label a GeoTIFF's bands.
    ending = case.pick("nc", "zarr", "csv", "nc" if "valid" in case.data else "tif")
    (about, ours), (expected, theirs) = (
        saved(each, tmp_path / f"{at}.{ending}") for at, each in enumerate((result, table))
    )
    assert about.keys() <= {*expected, *inputs_of(case), "n_readings"}
    for key in about.keys() & expected:
        assert about[key] == expected[key], key
    if theirs is not None:
        if ending == "tif":  # only that of blocks has a band for the readings, or their number
            theirs = theirs.join(ours.drop(columns=list(theirs)))
        for name in inputs_of(case).intersection(ours):  # blocks write what they used
            theirs[name] = theirs[name].mask(ours[name].isna() & theirs["null_prob"].isna())
        assert_same_frames(ours, theirs, case)


@pytest.mark.parametrize(
    ("command", "name"),
    [(at, name) for at in COMMANDS for name, each in taken_by(at).items() if not each.blocks],
)
def test_a_keyword_that_blocks_cannot_honour_is_refused_past_the_limit_of_a_table(
    command, name, monkeypatch, tmp_path
):
    case = Case(Random(name), command, keywords={"value": "v", "above": 10})
    draw_grid(case, spherical=False)
    case.keywords[name] = WAYS[name](case)
    monkeypatch.setattr(grid_input, "MOST_ROWS", 10)
    refusal = str(answer(case, case.finished(tmp_path), in_blocks=True))
    assert re.match(f"({'|'.join(case.keywords)})=.* is for grids of up to 10 cells", refusal)
