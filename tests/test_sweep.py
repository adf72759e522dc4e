"""Part of benchmarks/sweep.py: every layout, kind of reading and choice by size, at least once."""

import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "benchmarks"))

import sweep  # noqa: E402
from sweep_choices import CHOICES, REAL_SIZES, SMALL, SUBSET  # noqa: E402
from sweep_data import KINDS, LAYOUTS, simulate  # noqa: E402

COVERING = {
    ("scattered", "counts"): ["Averaging: the mode"],
    ("series", "shares"): ["Averaging: the mode"],
    ("series", "no se"): ["Additions", "Means: exact"],
    ("network", "replicates"): [
        "Candidates: a long record",
        "Candidates: work",
        "History behind `since`",
    ],
    ("moving", "se=0"): ["Averaging: the mode"],
    ("regions", "se column"): [
        "Solver: Vecchia",
        "Search",
        "Averaging: Gaussian",
        "Additions: a warp of a known noise",
        "Means: Vecchia",
        "Means: the draws",
        "Divergences",
        "Joint draws: the prior",
        "Joint draws: the prior, in means",
        "Joint draws: Vecchia",
    ],
    ("regions by time", "suppressed"): ["Solver: tiles"],
    ("depths", "non-detects"): ["Roughness"],
    ("series", "floor"): ["Averaging: the mode"],
    ("series", "se number"): ["Averaging: a sharp noise"],
    ("grid", "se number"): ["A grid", "Candidates: per-time", "Joint draws: tiles", "Means: tiles"],
    ("grid", "counts"): ["A grid: readings that need a table"],
}


@pytest.mark.parametrize(("layout", "kind"), COVERING)
def test_both_sides_take_their_routes_and_are_right(layout, kind):
    assert sweep.lowered(layout, kind, names=COVERING[layout, kind])["failures"] == []


def test_nothing_is_left_out():
    names = {choice.name for choice in CHOICES}
    assert {layout for layout, _ in COVERING} == set(LAYOUTS)
    assert {kind for _, kind in COVERING} == set(KINDS)
    assert {name for some in COVERING.values() for name in some} == names
    assert {job[0] for job in REAL_SIZES} <= names
    manual = (ROOT / "docs" / "method.md").read_text(encoding="utf-8")
    table = manual.partition("## The plan")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| ([^|]+) \|", table, re.MULTILINE)[1:]
    assert len(rows) <= 10
    parts = {name.partition(":")[0] for name in names}
    assert [row for row in rows if not row.startswith(tuple(parts))] == []


@pytest.fixture(scope="module")
def sound():
    answer = sweep.answers(simulate("scattered", "se number"))
    return answer(SMALL), answer(SUBSET)


def shifted(table):
    """Each answer is that of the next cell, as an index that is off by one would make it."""
    answers = ["estimate", "lower", "upper", "null_prob", "best", "discovery"]
    return table.assign(**{name: np.roll(table[name], 1) for name in answers})


def too_sure(table):
    ends = {
        end: table["estimate"] + (table[end] - table["estimate"]) / 3 for end in ("lower", "upper")
    }
    return table.assign(best=ndtr(3 * ndtri(table["best"])), **ends)


@pytest.mark.parametrize(
    ("spoil", "faults"),
    [
        (lambda table: table, []),
        (shifted, ["fdp", "coverage", "brier_score", "power", "skill"]),
        (too_sure, ["coverage", "brier_score"]),
        (
            lambda table: table.assign(null_prob=table["null_prob"].where(table["read"])),
            ["untested"],
        ),
    ],
)
def test_a_broken_answer_is_caught(sound, spoil, faults):
    assert sweep.faults(sweep.figures(spoil(sound[0].table))) == faults


def test_a_side_that_keeps_its_route_or_disagrees_is_caught(sound):
    [search], (small, large) = [each for each in CHOICES if each.name == "Search"], sound
    assert sweep.disagreements(search, small, large) == []
    assert sweep.disagreements(search, small, small) == ["the large side did not take its route"]
    assert len(sweep.disagreements(search, small, replace(large, table=shifted(large.table)))) == 2


@pytest.mark.parametrize(
    ("fdp", "coverage", "failures"), [(0.1, 0.9, 0), (0.14, 0.9, 3), (0.1, 0.8, 3)]
)
def test_an_excess_that_no_one_answer_shows_is_caught_over_them_all(fdp, coverage, failures):
    """It fails once by side, once by layout and once by kind."""
    records = [
        {"name": str(number), "layout": "a", "kind": "b", "failures": [], "too_sure": []}
        | {"sides": {"c": {"fdp": fdp + error, "power": 1, "coverage": coverage + error}}}
        | {"gaps": {"d": 0}}
        for number, error in enumerate(np.random.default_rng(0).normal(0, 0.03, 30))
    ]
    assert sweep.report(records) == failures


def test_a_second_run_carries_on_from_the_first(tmp_path, capsys):
    path, first, both = tmp_path / "sweep.jsonl", "Additions.*/ se=0", "Additions.*/ se(=0| number)"
    list(sweep.run(path, True, first, 0))
    written = path.read_text()
    path.write_text(written + '{"name": "cut short')
    records = list(sweep.run(path, True, both, 0))
    assert path.read_text().startswith(written)
    assert [json.loads(line)["kind"] for line in path.read_text().splitlines()] == [
        "se=0",
        "se number",
    ]
    assert capsys.readouterr().err.count("se=0") == 1
    assert sweep.report(records) == 0
