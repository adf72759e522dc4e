"""Bad input gets exit status 2, and a message with the column, the row and the remedy."""

import numpy as np
import pandas as pd
import pytest
from fields import field

import fieldfdr as ff

FRAME = field()


def with_cell(column, value, frame=FRAME):
    frame = frame.astype({column: object})
    frame.loc[4, column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "flags", "expected"),
    [
        (FRAME.assign(v=3), "", ["'v'", "constant", "check --value"]),
        (FRAME[:3], "", ["'v'", "Too few rows", "Add rows"]),
        (with_cell("v", np.inf), "", ["'v'", "row 5 (line 6)", "infinite", "Correct it"]),
        (with_cell("v", "wet"), "", ["'v'", "'wet'", "row 5", "not a number"]),
        (with_cell("t", "soon", FRAME.assign(t="2020-01-01")), "", ["'t'", "'soon'", "row 5"]),
        (with_cell("s", -1, FRAME.assign(s=1)), "--se s", ["'s'", "row 5", "negative"]),
        (FRAME, "--se -1", ["se must be"]),
        (with_cell("v", 0), "--transform log", ["'v'", "row 5", "above 0", "another transform"]),
        (FRAME, "--transform log --below -1", ["below is -1", "data's own units"]),
        (FRAME.eval("a = 2 * x + 1"), "--covariate x --covariate a", ["'a' is collinear with 'x'"]),
        (FRAME.assign(a=1), "--covariate a", ["'a' is constant", "Leave it out"]),
        (FRAME.eval("lon = y / 3 \n lat = x - 190"), "", ["'lat'", "row 1", "swapped"]),
        (FRAME.assign(x=1, y=2).drop(columns="t"), "", ["neither place nor time"]),
        (FRAME[["v"]], "", ["neither place nor time", "--se"]),
        (pd.concat([FRAME, FRAME[:1].eval("v = v + 1")]), "--se 0", ["'v'", "--se 0", "average"]),
        (FRAME, "--value truht", ["no column 'truht'", "'truth'"]),
        (FRAME, "--above 5", ["must be less than above"]),
        (FRAME, "--alpha 5", ["alpha", "0.05"]),
        (FRAME, "--model seperable", ["'separable'"]),
        (FRAME, "--model ar2:gaussian", ["takes no kernel"]),
        (field(1, 30), "--model spatial", ["several places"]),
        (FRAME, "--fix rnge=5", ["'rnge'", "'range'"]),
        (FRAME, "--fix range=-5", ["range", "above 0"]),
        (FRAME, "--fix range", ["NAME=NUMBER"]),
        (FRAME, "--out in.csv", ["never overwritten"]),
        (FRAME, "--out nowhere/out.csv", ["Cannot write", "folder"]),
        (FRAME, "--plot map.gif", [".png"]),
    ],
)
def test_message(command, frame, flags, expected):
    frame.to_csv("in.csv", index=False)
    result = command("detect in.csv --value v --below 10", flags, status=2)
    assert not result.stdout
    for part in expected:
        assert part in result.stderr


def test_a_job_too_large_for_memory_is_refused_before_it_starts():
    frame = pd.DataFrame(np.random.default_rng(0).random((400_000, 3)), columns=["x", "y", "v"])
    with pytest.raises(ff.InputError, match=r"GB of memory.*Use solver='auto'"):
        ff.fit(frame, "v", solver="dense")
