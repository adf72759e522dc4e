import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from fields import field
from matplotlib.image import imread

import fieldfdr as ff

QUICK = "--value v --below 10 --inference plugin"


def test_demo(command):
    summary = json.loads(command("demo --json --out out.csv").stdout)
    table = pd.read_csv("out.csv")
    assert 100_000 < Path("fieldfdr-demo.html").stat().st_size < 3_000_000
    assert summary["tested"] == len(table) == len(ff.load_example())
    assert summary["warnings"] == []
    assert summary["discoveries"] == table["discovery"].sum()
    assert table["discovery"][table["rh"] < 40].mean() > 0.99
    assert not table["discovery"][table["rh"] > 65].any()


def test_flags_are_the_keywords(command):
    field().to_csv("in.csv", index=False)
    flags = "--model separable --model spatial --fix range=20 --fix mean=9 --max-null 1 --se 0.4"
    result = command("detect in.csv --out -", QUICK, flags)
    expected = ff.detect(
        "in.csv",
        "v",
        below=10,
        inference="plugin",
        model=["separable", "spatial"],
        fix={"range": 20, "mean": 9},
        max_null=1,
        se=0.4,
    )
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(result.stdout)), expected.table)
    assert str(expected).splitlines()[0] in result.stderr


@pytest.mark.parametrize("shape", [(12, 4), (6, 30), (40, 1), (1, 50)])
def test_pictures(command, shape):
    field(*shape).rename(columns={"truth": r"$\oops$"}).to_csv("in.csv", index=False)
    command(r"detect in.csv --value $\oops$ --below 10 --inference plugin --plot map.png")
    pixels = (imread("map.png")[..., :3] * 255).round()
    assert (pixels == [0x8C, 0x1D, 0x18]).all(axis=-1).sum() > 150  # more than the legend's mark


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    result = ff.detect(field(), "v", below=10, model="spatial", inference="plugin")
    (tmp_path / "out.csv").write_text("earlier")

    def interrupted(frame, separator):
        yield b"half"
        raise KeyboardInterrupt

    monkeypatch.setattr("fieldfdr.io.output.formats.as_delimited", interrupted)
    with pytest.raises(KeyboardInterrupt):
        result.save(tmp_path / "out.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_help_imports_nothing_heavy():
    code = "import sys, fieldfdr.cli.main; print(sorted({'numpy', 'pandas'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
