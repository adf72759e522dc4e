"""Messages read as sentences whatever the counts are, and name things as a reader would."""

import re

import numpy as np
import pandas as pd
import pytest

import fieldfdr as ff
from fieldfdr.errors import agreeing

QUICK = {"model": "spatial", "inference": "plugin"}
GARBLED = re.compile(r"\[\w*\||\b1 (\w+s\b(?<!has)(?<!is)|of the \w+ (are|were|have))|\b0\.0\b")


def survey():
    x, y = np.mgrid[:6, :6].reshape(2, -1) * 10.0
    values = x / 10 + np.random.default_rng(0).normal(0, 0.1, 36)
    return pd.DataFrame({"x": x, "y": y, "v": values, "n": 20, "k": np.rint(x / 5)})


def said(result):
    return " ".join(result.describe().split())


def test_words_agree_with_their_count():
    text = "[It is|They are] [|first ]in row [3]."
    assert agreeing(np.int64(1), text) == "It is in row [3]."
    assert agreeing(0, text) == agreeing(2, text) == "They are first in row [3]."


@pytest.mark.parametrize(
    ("rows", "copies", "blanks"),
    [
        (1, "1 of the rows is an exact copy", "It is kept but not tested"),
        (2, "2 of the rows are exact copies", "They are kept but not tested"),
    ],
)
def test_a_single_faulty_row_is_spoken_of_in_the_singular(rows, copies, blanks):
    frame = pd.concat([survey(), survey().tail(rows)], ignore_index=True)
    frame.loc[: rows - 1, "x"] = np.nan
    text = said(ff.detect(frame, "v", above=2.5, **QUICK))
    assert copies in text
    assert blanks in text
    assert not GARBLED.search(text)


@pytest.mark.parametrize(
    ("limit", "words"),
    [(-9, "in the one year, at"), (9, "in the one year we cannot say that")],
)
def test_the_headline_of_a_single_hypothesis(limit, words):
    days = pd.date_range("2020-01-01", periods=12, freq="MS")
    series = pd.DataFrame({"date": days, "v": np.sin(np.arange(12.0))})
    text = said(ff.detect(series, "v", above=limit, period="year", se=0.1, model="temporal"))
    assert words in text
    assert not GARBLED.search(text)


def test_a_tiny_expected_count_is_not_called_zero(tmp_path):
    result = ff.detect(survey(), "v", above=2.5, se=0.1, **QUICK)
    assert "expected to be false: less than 0.1." in said(result)
    result.report(tmp_path / "report.html")
    assert "Expected to be false: less than 0.1." in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("keyword", "column", "quantity"),
    [
        ("exposure", "expected", "relative risk (k / expected)"),
        ("exposure", "people", "rate (k / people)"),
        ("trials", "examined", "share (k / examined)"),
    ],
)
def test_counts_are_named_for_what_their_ratio_is(keyword, column, quantity):
    frame = survey().rename(columns={"n": column})
    result = ff.detect(frame, "k", above=0.1, **{keyword: column}, **QUICK)
    assert said(result).startswith(f"The true {quantity} is above 0.1 in")


@pytest.mark.parametrize(
    ("names", "unit"),
    [
        (("easting_m", "northing_m"), "m²"),
        (("x (ft)", "y (ft)"), "ft²"),
        (("x", "y"), "square units of the coordinates"),
    ],
)
def test_areas_have_the_unit_that_the_coordinates_state(names, unit):
    frame = survey().rename(columns=dict(zip("xy", names, strict=True)))
    result = ff.detect(frame, "v", above=2.5, **QUICK)
    assert (result.summary["extent"]["total"], result.summary["extent"]["unit"]) == (3600, unit)
    pytest.importorskip("geopandas")
    assert set(result.outlines()["unit"]) == {unit}


def test_the_first_day_of_a_year_is_not_called_the_year(tmp_path):
    days = pd.DataFrame({"date": pd.date_range(end="2025-01-01", periods=4)})
    frame = survey().merge(days, how="cross")
    frame["v"] += np.random.default_rng(0).normal(size=len(frame))
    result = ff.detect(frame, "v", above=2.5, since="latest", **QUICK)
    titles = [axes.get_title("left") for axes in result.plot(tmp_path / "map.png").axes]
    assert "Verdict, 2025-01-01" in titles


def test_the_places_named_first_are_those_furthest_past_the_threshold():
    frame = survey().assign(site=[f"S{number}" for number in range(36)])
    frame["v"] = [6, 7, 8, *np.linspace(20, 23, 33)]
    result = ff.detect(frame, "v", above=5, se=0, **QUICK)
    assert "Where, above all: S35; S34; S33; S32; S31." in said(result)


def test_a_tiny_extent_is_given_in_words():
    text = said(ff.detect(survey(), "v", above=5.6, se=0.1, **QUICK))
    assert "an expected share of under 0.1% is past the threshold, or almost none of 3,600" in text


def test_several_variables_when_one_test_or_every_test_is_a_discovery():
    x, y = np.mgrid[:15, :15].reshape(2, -1)
    frame = pd.DataFrame({"x": x, "y": y, "a": x + y, "b": x - y})
    fit = ff.fit(frame, ["a", "b"], se=0, **QUICK)
    one = said(fit.detect(above=27.5))
    assert "1 of 450 tests finds" in one
    assert "a above 27.5 1 224 0 less than 0.1 0.4%" in one
    assert "Of the rest" not in str(fit.detect(above=-20))


def test_the_report_of_a_profile_speaks_of_depth(tmp_path):
    profile = pd.DataFrame({"depth": range(36), "v": survey()["v"]})
    result = ff.detect(profile, "v", above=2.5, model="temporal", inference="plugin")
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Variogram in depth" in page
    assert "times together" not in page


def test_select_asks_for_probabilities_when_there_is_no_threshold(command):
    pd.DataFrame({"p": [0.01, 0.5]}).to_csv("p.csv", index=False)
    assert "(--prob)" in command("select p.csv", status=2).output
