"""The manual's examples run, its links lead somewhere, and its account of the imports is true."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import fieldfdr as ff
from fieldfdr.cli.main import main
from fieldfdr.covariance.kernels import KERNELS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = (
    "keywords "
    "advice errors arrays plan heap progress parallel example io data likelihood observations "
    "covariance solvers inference predictive decision trends gridded saved theory "
    "sensitivity present api paper cli"
)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, command, monkeypatch):
    monkeypatch.setitem(KERNELS, "blend", None)  # so that the example's kernel is removed again
    readings = ff.load_example()  # a third of the stations show as well that the examples run
    few = readings[readings["station"].isin(readings["station"].unique()[::3])]
    monkeypatch.setattr(ff, "load_example", lambda: few, raising=False)
    text, names = page.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
        elif re.match("fieldfdr (?!paper)", block):  # that one has its own test
            for line in block.splitlines():
                command(line.removeprefix("fieldfdr"))


def test_every_keyword_is_a_flag_and_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    commands = {
        "detect": (ff.fit, ff.Fit.detect),
        "compare": (ff.fit, ff.Fit.compare),
        "calibrate": (ff.fit, ff.Fit.calibrate),
        "select": (ff.select,),
        "trend": (ff.trend,),
    }
    for name, functions in commands.items():
        keywords = {key for each in functions for key in inspect.signature(each).parameters} - {
            "self",
            "data",
            "executor",  # the flag is --scheduler
        }
        assert keywords <= {flag.name for flag in main.commands[name].params}
        assert [key for key in keywords if f"`{key}`" not in reference] == []


def test_imports_run_one_way():
    order, source = LAYERS.split(), ROOT / "src" / "fieldfdr"
    for path in source.rglob("*.py"):
        layer = path.relative_to(source).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if layer in order else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fieldfdr."):
                assert order.index(node.module.split(".")[1]) <= order.index(layer), (
                    path,
                    node.module,
                )
