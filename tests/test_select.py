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
        ({"draws": DRAWS}, "below="),
        ({"draws": DRAWS, "below": 0, "sheet": "second"}, "none was given"),
    ],
)
def test_messages(options, words):
    with pytest.raises(ff.InputError, match=words):
        ff.select(**options)


COUNTIES = pd.DataFrame(
    {"county": ["Adams", "Brown", "St. Clair", "De Witt"], "fips": [17007, 17005, 17003, 17001]}
)
BACKWARDS = COUNTIES["county"].tolist()[::-1]
DRAWN = np.random.default_rng(0).normal([40, 30, 20, 10], 0.1, (400, 4))


@pytest.mark.parametrize(
    "draws",
    [
        pd.DataFrame(DRAWN, columns=["De.Witt", "St..Clair", "Brown", "Adams"]),
        pd.DataFrame(DRAWN, columns=[f"rate_{name}" for name in BACKWARDS]),
        pd.DataFrame(DRAWN, columns=[f"r_county[{name},Intercept]" for name in BACKWARDS]),
        pd.DataFrame(DRAWN, columns=["X17001", "X17003", "X17005", "X17007"]),
        pd.DataFrame(DRAWN.T, index=BACKWARDS),
        pd.DataFrame(DRAWN.T).add_prefix("V").assign(name=BACKWARDS),
        pd.DataFrame({".draw": np.repeat(range(400), 4), "c": BACKWARDS * 400, "v": DRAWN.ravel()}),
        xr.DataArray(DRAWN, dims=("draw", "k"), coords={"name": ("k", BACKWARDS)}),
    ],
)
def test_labels_of_draws_are_found_however_they_are_dressed(draws):
    assert ff.select(COUNTIES, draws=draws, above=25).table["estimate"].round().tolist() == [
        10,
        20,
        30,
        40,
    ]


def test_numbered_draws_beside_ids_in_another_order():
    result = ff.select(COUNTIES.assign(area_id=[4, 3, 2, 1]), draws=DRAWN, above=25)
    assert "If they follow 'area_id'" in result.summary["warnings"][0]


def test_chains_of_one_run_are_one_model(tmp_path):
    paths = [tmp_path / f"output_{chain}.csv" for chain in (1, 2)]
    for chain, path in enumerate(paths, 1):
        rows = pd.DataFrame(DRAWN + 2 * chain, columns=[f"theta.{n}" for n in range(1, 5)])
        head = f"# stan_version_major = 2\n# model = rates\n# id = {chain}\n"
        path.write_text(head + rows.to_csv(index=False))
    assert ff.select(draws=paths, above=25).table["estimate"].round().tolist() == [43, 33, 23, 13]


def test_labels_of_draws():
    cells = pd.DataFrame({"county": ["b", "a"] * 2, "year": [2021, 2021, 2020, 2020]})
    names = [f"rate[{county},{year}]" for county in "ab" for year in (2020, 2021)]
    draws = pd.DataFrame(
        np.random.default_rng(0).normal([0, 10, 20, 30], 1, (500, 4)), columns=names
    )
    assert ff.select(cells, draws=draws, above=5).table["estimate"].round().tolist() == [
        30,
        10,
        20,
        0,
    ]
    with pytest.raises(ff.InputError, match="only in part: c, b"):
        ff.select(cells.replace("b", "c"), draws=draws, above=5)
    other = pd.DataFrame({"name": list("wxyz")})
    assert "by position" in ff.select(other, draws=draws, above=5).summary["warnings"][0]
    assert "by position" in ff.select(other, draws=draws.to_numpy(), above=5).summary["notes"][0]


def test_stans_warm_up_is_left_out(tmp_path):
    lines = [
        "# stan_version_major = 2",
        "#  num_warmup = 199",
        "#  save_warmup = true",
        "#  thin = 2",
    ]
    lines += [
        "lp__,theta.1",
        *["-9,100"] * 100,
        "# Adaptation terminated",
        "# 0.5",
        *["-1,1.5"] * 400,
    ]
    (tmp_path / "out.csv").write_text("\n".join(lines) + "\n")
    assert ff.select(draws=tmp_path / "out.csv", below=2).table["estimate"].tolist() == [1.5]
