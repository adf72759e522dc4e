"""What a user meets: signatures, help, the short summary, notebooks, and advice in their terms."""

import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from fields import cube, field

import fieldfdr as ff
from fieldfdr.advice import at_command_line, worded
from fieldfdr.covariance.catalogue import MODELS
from fieldfdr.data.transforms import TRANSFORMS
from fieldfdr.keywords import taken_by
from fieldfdr.observations.spans import PERIODS
from fieldfdr.solvers.choice import CHOICES

QUICK = {"model": "separable", "inference": "plugin"}


def keywords(function):
    return {
        name: (each.default, each.annotation)
        for name, each in inspect.signature(function).parameters.items()
        if name != "self"
    }


@pytest.mark.parametrize(
    ("command", "functions"),
    [
        ("fit", [ff.fit]),
        ("detect", [ff.detect]),
        ("detect", [ff.fit, ff.Fit.detect]),
        ("compare", [ff.fit, ff.Fit.compare]),
        ("calibrate", [ff.fit, ff.Fit.calibrate]),
        ("trend", [ff.trend]),
        ("select", [ff.select]),
    ],
)
def test_signatures_show_the_declared_keywords(command, functions):
    shown = {name: about[0] for each in functions for name, about in keywords(each).items()}
    declared = {name: each.default for name, each in taken_by(command).items()}
    required = {} if command == "select" else {"value": inspect.Parameter.empty}
    del shown["data"]
    assert shown == declared | required


def test_detect_annotates_its_keywords_as_the_fit_does():
    assert keywords(ff.detect) == keywords(ff.fit) | keywords(ff.Fit.detect)


def test_advice_knows_every_named_choice():
    choices = {"model": MODELS, "solver": CHOICES, "transform": TRANSFORMS, "period": PERIODS}
    for name, values in choices.items():
        for value in values:
            assert worded(f"Give --{name} {value} then.") == f"Give {name}={value!r} then."


@pytest.mark.parametrize(
    "function",
    [
        *(ff.detect, ff.fit, ff.trend, ff.select, ff.step_up, ff.q_values),
        *(ff.Fit.detect, ff.Fit.compare, ff.Fit.calibrate, ff.Fit.draws),
    ],
)
def test_help_explains_every_parameter(function):
    text = inspect.getdoc(function)
    listed = text.split("Parameters\n----------\n")[1].split("\n\nReturns\n")[0].splitlines()
    names = {name for line in listed if not line.startswith(" ") for name in line.split(", ")}
    assert names == set(keywords(function))
    assert "Raises\n" in text
    assert ">>>" in text


@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("Name them with --lon and --lat.", "Name them with lon= and lat=."),
        ("Try --transform log or sqrt.", "Try transform='log' or 'sqrt'."),
        ("Give --se 0.", "Give se=0."),
        ("Give its error with --se, and rest.", "Give its error with se=, and rest."),
        ("Pass --no-time, or --wide.", "Pass time=False, or wide=True."),
        ("Pass --missing=-7777.", "Pass missing=-7777."),
        ("Leave --unit out.", "Leave unit= out."),
        ("Pass --decimal . or --decimal ,", "Pass decimal='.' or decimal=','"),
        ("Use --date-format %d/%m/%Y.", "Use date_format='%d/%m/%Y'."),
        ("Keep --where a=1,2 --where 'b c<3'.", "Keep where=['a=1,2', 'b c<3']."),
        ("Use --model spatial:matern52 or none.", "Use model='spatial:matern52' or none."),
        ("Name a --model without a + here.", "Name a model= without a + here."),
        ("With --se 2nd, --grid or --where must hold.", "With se= 2nd, grid= or where= must hold."),
        ("Pass --pool well, or --unit ug/L.", "Pass pool='well', or unit='ug/L'."),
        ("Keep --where depth=0.5.", "Keep where='depth=0.5'."),
        ("Site --alpine is odd.", "Site --alpine is odd."),
    ],
)
def test_advice_in_python_names_keywords(written, in_python):
    assert worded(written) == in_python


def test_advice_at_the_command_line_names_flags(command):
    frame = field(8, 1).assign(k=["a", "b"] * 4)
    frame.to_csv("in.csv", index=False)
    assert (
        "--max-null must"
        in command("detect in.csv --value v --above 0 --max-null 2", status=2).output
    )
    assert (
        "--grid 100" in command("detect in.csv --value v --above 0 --boundary b", status=2).output
    )
    assert not at_command_line.get()
    with pytest.raises(ff.InputError, match="as in grid=100"):
        ff.detect(frame, "v", above=0, boundary="b")


@pytest.fixture(scope="module")
def planted():
    frame = field(30, 12, seed=1)
    frame["station"] = "S" + (frame.index // 12).astype(str)
    hot = frame["station"].isin(["S3", "S7"]) & frame["t"].between(4, 6)
    frame["v"] += 12 * hot
    return ff.detect(frame.assign(unit="mg/L"), "v", above=16, se=0.5, **QUICK)


def test_the_summary_fits_a_screen_and_says_where_and_when(planted):
    lines = str(planted).splitlines()
    assert len(lines) <= 30
    assert lines[0].startswith("The true v is above 16 mg/L in 6 of 360 cells")
    assert "  When: 4 to 6 (6)." in lines
    assert {each["name"] for each in planted.summary["highlights"]["places"]} == {"S3", "S7"}
    assert "signal_var" not in str(planted)
    assert "signal_var" in planted.describe()


def test_patches_of_a_map():
    data = cube(30, 30, 1, noise=0.1)
    data["v"][2:6, 20:28] += 9
    data["v"][20:22, 3:7] += 9
    result = ff.detect(data, "v", above=5, se=0.1, model="spatial", inference="plugin")
    assert result.summary["highlights"]["patches"] == [
        {"bounds": {"x": [20_000, 27_000], "y": [2000, 5000]}, "share": 0.8},
        {"bounds": {"x": [3000, 6000], "y": [20_000, 21_000]}, "share": 0.2},
    ]


def test_a_warning_is_printed_once_where_both_streams_meet(tmp_path):
    field(8, 1).to_csv(path := tmp_path / "in.csv", index=False)
    words = [
        sys.executable,
        "-m",
        "fieldfdr",
        "detect",
        path,
        "--value=v",
        "--above=9",
        "--model=spatial",
    ]
    run = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert run.stdout.count("With only 8 cells") == 1


def test_a_notebook_shows_the_answer_a_picture_and_the_models(planted):
    page = planted._repr_html_()
    assert page.index("6 of 360") < page.index("data:image/png") < page.index("<td>separable</td>")


def test_the_fit_as_plain_data():
    summary = ff.fit(field(), "v", **QUICK).summary
    assert summary["best_model"] == "separable"
    assert "discoveries" not in summary


def test_to_xarray_and_to_geopandas(planted):
    data = cube(6, 7, 4)
    result = ff.detect(data, "v", above=0, **QUICK)
    grid = result.to_xarray()
    np.testing.assert_array_equal(grid["v"], data["v"])
    np.testing.assert_array_equal(grid["null_prob"].to_numpy().ravel(), result.table["null_prob"])
    points = planted.to_geopandas()
    np.testing.assert_array_equal(points.geometry.x, planted.table["x"])
    pd.testing.assert_series_equal(points["discovery"], planted.table["discovery"])
    with pytest.raises(ff.InputError, match="coordinates"):
        ff.detect(field(1, 30), "v", above=9, model="temporal").to_geopandas()
