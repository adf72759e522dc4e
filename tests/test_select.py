import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fieldfdr as ff

# One shock moves every cell, so the risk of any error is that of the worst cell alone.
DRAWS = np.random.default_rng(0).normal(size=(2000, 1)) + np.array(
    [-4, -2.2, -2.1, -2, -1.9, -1, 2]
)
NULL_PROB = (DRAWS >= 0).mean(axis=0)


def test_probabilities(command):
    pd.DataFrame({"a": [0.0, 0.04, 0.02, None, 0.9], "b": [0.01, 0.05, 0.4, 0.0, 0.8]}).to_csv(
        "in.csv"
    )
    summary = json.loads(
        command("select in.csv --prob a --prob b --out out.csv --plot p.png --json").stdout
    )
    table = pd.read_csv("out.csv")
    assert table["discovery"].tolist() == [True, True, False, False, False]
    assert table["fragile"].tolist() == [False, False, True, False, False]
    assert (summary["tested"], summary["expected_false"]) == (4, pytest.approx(0.06))


@pytest.mark.parametrize(("control", "count"), [("fdr", 6), ("fdx", 5), ("fwer", 5)])
def test_draws(control, count):
    table = ff.select(draws=DRAWS, below=0, control=control).table
    np.testing.assert_array_equal(table["null_prob"], NULL_PROB)
    assert table["discovery"].tolist() == [True] * count + [False] * (7 - count)


def test_the_forms_that_draws_come_in(command):
    chains = DRAWS.reshape(4, 500, 7)
    posterior = xr.Dataset(
        {"theta": (("chain", "draw", "site"), chains), "sd": (("chain", "draw"), chains[..., 0])}
    )
    tree = xr.DataTree.from_dict({"posterior": posterior})
    tree.to_netcdf("trace.nc")
    np.save("draws.npy", DRAWS)
    stan = pd.DataFrame(DRAWS, columns=[f"theta.{n}" for n in range(1, 8)]).assign(lp__=1.0, sd=2.0)
    with open("stan.csv", "w") as file:
        file.write("# model = m\n# seed = 1\n" + stan.to_csv(index=False) + "# Elapsed Time: 1 s\n")
    inla = pd.DataFrame(DRAWS.T, columns=[f"sample:{n}" for n in range(1, 2001)])
    for options in (
        {"draws": chains},
        {"draws": inla},
        {"draws": "draws.npy"},
        {"draws": tree, "value": "theta"},
        {"draws": posterior["theta"]},
        {"draws": "trace.nc", "value": "theta"},
        {"draws": DRAWS.T, "data": pd.DataFrame({"name": list("abcdefg")})},
    ):
        np.testing.assert_array_equal(ff.select(below=0, **options).table["null_prob"], NULL_PROB)
    command("select stan.csv --value theta --below 0 --out out.csv")
    np.testing.assert_array_equal(pd.read_csv("out.csv")["null_prob"], NULL_PROB)


def test_several_models_draws_are_guarded():
    table = ff.select(draws={"a": DRAWS, "b": DRAWS + 0.45}, below=0, control="fwer").table
    assert table["discovery"].sum() < 5 == (table["discovery"] | table["fragile"]).sum()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either"),
        ({"data": pd.DataFrame({"p": [0.1, 30]}), "prob": "p"}, "'p' has 30.0 in row 2"),
        ({"data": pd.DataFrame({"p": [0.1]}), "prob": "p", "control": "fwer"}, "needs joint draws"),
        ({"draws": DRAWS.T, "below": 0}, "too few"),
        ({"draws": DRAWS}, "--below"),
    ],
)
def test_messages(options, words):
    with pytest.raises(ff.InputError, match=words):
        ff.select(**options)
