"""What the releases ea66260 and b178543 offered is still offered, and their named models without a
+ answer as they did.

Additions are allowed. Run as a script, this file records the figures anew from whichever fieldfdr
it imports: do that only at a release.
"""

import inspect
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit

import fieldfdr as ff

NAMES = Path(__file__).parent / "data" / "released.json"
ANSWERS = NAMES.with_name("released_null_prob.csv.gz")
# Room for another route to the same posterior, but not for another posterior.
TOLERANCE = 0.015
SIDE = 6  # of the lattice of regions
NEIGHBOURS = {
    f"r{a}": [
        f"r{b}"
        for b in range(SIDE**2)
        if abs(a // SIDE - b // SIDE) + abs(a % SIDE - b % SIDE) == 1
    ]
    for a in range(SIDE**2)
}
# `fit` and `detect` take these as **options, so no signature shows them.
FIT_DEFAULTS = {
    **dict.fromkeys(["lon", "lat", "x", "y", "time", "site", "se", "covariate", "transform"]),
    **dict.fromkeys(["exposure", "neighbours", "fix", "jobs", "executor", "sheet", "site_table"]),
    **dict.fromkeys(["every", "missing", "date_format", "decimal"]),
    **dict.fromkeys(["model", "inference", "solver"], "auto"),
    "priors": "default",
    "seed": 0,
    "wide": False,
}


def simulate(sites, times, seed):
    """One field, as plain readings `v` and as skewed, bounded, counted and uneven ones."""
    rng = np.random.default_rng(seed)
    site, time = np.repeat(np.arange(sites), times), np.tile(np.arange(times), sites)
    points = rng.random((sites, 2))[site]
    signal = np.exp(-cdist(points, points) / 0.3) * 0.7 ** np.abs(np.subtract.outer(time, time))
    truth = np.linalg.cholesky(signal) @ rng.normal(size=len(site))
    noise, height = rng.normal(0, 0.3, len(site)), rng.normal(size=len(site))
    columns = {"x": points[:, 0], "y": points[:, 1]} if sites > 1 else {}
    columns |= {"t": time} if times > 1 else {}
    columns |= {
        "v": truth + noise,
        "error": rng.uniform(0.2, 0.4, len(site)),
        "height": height,
        "sloped": truth + noise + height,
        "skewed": np.exp(truth + noise),
        "share": expit(truth + noise),
        "cases": rng.poisson(20 * np.exp(truth / 2)),
        "people": 1000,
    }
    columns["ill"] = rng.binomial(30, expit(truth))
    columns["reported"] = [f"{each:.3f}" if each > 0.6 else "<0.6" for each in columns["skewed"]]
    return pd.DataFrame(columns)


PLACES, SERIES, NETWORK = simulate(50, 1, 1), simulate(1, 60, 2), simulate(16, 5, 3)
REGIONS = simulate(1, SIDE**2, 4).drop(columns="t").assign(site=list(NEIGHBOURS))
NEW_PLACES = simulate(20, 1, 5)[["x", "y", "height"]]
DATED = NETWORK.assign(t=pd.Timestamp("2020-01-30") + pd.to_timedelta(NETWORK["t"], "D")).rename(
    columns={"t": "date"}
)
ZONED = PLACES.assign(zone=np.where(PLACES["x"] > 0.5, "east", "west"))
PROFILES, RECORDS = NETWORK.rename(columns={"t": "depth"}), simulate(8, 14, 7)
NEW_TIMES = pd.DataFrame({"t": [60, 61, 63]})

# The data, their column, and the keywords of `detect`.
CASES = {
    "spatial": (PLACES, "v", {"model": "spatial"}),
    "spatial, se": (PLACES, "v", {"model": "spatial:matern52", "se": 0.3}),
    "spatial, se by row": (PLACES, "v", {"model": "spatial:gaussian", "se": "error"}),
    "spatial, exact, at": (PLACES, "v", {"model": "spatial:matern32", "se": 0, "at": NEW_PLACES}),
    "spatial, covariate, at": (
        PLACES,
        "sloped",
        {"model": "spatial", "covariate": "height", "at": NEW_PLACES},
    ),
    "spatial, log": (PLACES, "skewed", {"model": "spatial", "transform": "log", "above": 1}),
    "spatial, sqrt, se": (
        PLACES,
        "skewed",
        {"model": "spatial", "transform": "sqrt", "se": 0.1, "above": 1},
    ),
    "spatial, logit": (PLACES, "share", {"model": "spatial", "transform": "logit", "below": 0.5}),
    "spatial, counts": (PLACES, "cases", {"model": "spatial", "exposure": "people", "above": 0.02}),
    "spatial, band": (
        PLACES,
        "v",
        {"model": "spatial", "inference": "plugin", "below": -0.5, "above": 0.5},
    ),
    "two models": (PLACES, "v", {"model": ["spatial", "independent"], "se": 0.3}),
    "nested": (PLACES, "v", {"model": "nested:matern32", "se": 0.3}),
    "independent": (PLACES, "v", {"model": "independent", "se": 0.3}),
    "temporal": (SERIES, "v", {"model": "temporal"}),
    "temporal, exact, at": (SERIES, "v", {"model": "temporal:matern32", "se": 0, "at": NEW_TIMES}),
    "ar2": (SERIES, "v", {"model": "ar2", "se": 0.3}),
    "separable": (NETWORK, "v", {"model": "separable"}),
    "separable, paper": (NETWORK, "v", {"model": "separable", "priors": "paper", "se": 0.3}),
    "separable, exact, at": (
        NETWORK,
        "v",
        {"model": "separable:matern52", "se": 0, "at": NEW_PLACES[:6]},
    ),
    "per-time": (NETWORK, "v", {"model": "per-time", "se": 0.3}),
    "effects": (NETWORK, "v", {"model": "effects", "se": 0.3}),
    "car": (REGIONS, "v", {"model": "car", "neighbours": NEIGHBOURS, "se": 0.3}),
    "car, counts": (
        REGIONS,
        "cases",
        {"model": "car", "neighbours": NEIGHBOURS, "exposure": "people", "above": 0.02},
    ),
    "spatial, non-detects": (
        PLACES,
        "reported",
        {"model": "spatial", "transform": "log", "se": 0.05, "above": 1},
    ),
    "spatial, shares": (PLACES, "ill", {"model": "spatial", "trials": 30, "above": 0.5}),
    "smooth": (SERIES, "v", {"model": "smooth", "se": 0.3}),
    "separable, depth": (PROFILES, "v", {"model": "separable", "se": 0.3}),
    "separable, months": (DATED, "v", {"model": "separable", "se": 0.3, "period": "month"}),
    "spatial, zones": (ZONED, "v", {"model": "spatial", "se": 0.3, "zones": "zone"}),
}


@cache
def answer(case):
    data, value, options = CASES[case]
    threshold = {} if options.keys() & {"below", "above"} else {"above": 0}
    return ff.detect(data, value, **threshold, **options)


@cache
def named_fit():
    models = ["spatial", "spatial:matern52"]
    return ff.fit(PLACES, "v", se=0.3, model=models, inference="plugin")


@cache
def automatic_fit():
    """Of a field skewed enough that a refined model joins the guard."""
    return ff.fit(simulate(100, 1, 6), "skewed", se=0.1, inference="plugin")


def draws():
    return np.random.default_rng(7).normal(np.linspace(-3, 3, 8), size=(2000, 8))


OUTCOMES = {
    **{f"detect: {case}": lambda case=case: answer(case) for case in CASES},
    "detect: grid": lambda: named_fit().detect(above=0, grid=5),
    "detect: fdx": lambda: named_fit().detect(above=0, control="fdx"),
    "detect: fwer": lambda: named_fit().detect(above=0, control="fwer"),
    "detect: mcmc": lambda: ff.detect(
        PLACES[:30], "v", above=0, se=0.3, model="independent", inference="mcmc"
    ),
    "compare": lambda: named_fit().compare(below=-0.5, above=0.5),
    "calibrate": lambda: named_fit().calibrate(above=0, replications=2),
    "select: prob": lambda: ff.select(
        pd.DataFrame({"a": [0.0, 0.02, 0.9], "b": [0.01, 0.3, 0.8]}), prob=["a", "b"]
    ),
    "select: draws": lambda: ff.select(draws=draws(), above=0, control="fwer"),
    "detect: share": lambda: ff.detect(
        DATED, "v", above=0, model="separable", inference="plugin", period="all", share=0.5
    ),
    "trend": lambda: ff.trend(RECORDS, "v"),
    "trend: split": lambda: ff.trend(RECORDS, "v", split=7, above=0),
    "auto: detect": lambda: automatic_fit().detect(above=1),
    "auto: compare": lambda: automatic_fit().compare(above=1),
}


def keys_in(data, path=""):
    """Every key at any depth. Entries of a list are told apart by their names, if they have any."""
    if isinstance(data, dict):
        for key, inner in data.items():
            yield f"{path}/{key}"
            yield from keys_in(inner, f"{path}/{key}")
    elif isinstance(data, list):
        for inner in data:
            name = inner.get("name", "") if isinstance(inner, dict) else ""
            yield from keys_in(inner, f"{path}[{name}]")


def names_in(outcome):
    """Its columns and JSON keys. Those of `auto` may not lean on which models it tries."""
    result = OUTCOMES[outcome]()
    summary = json.loads(json.dumps(result.summary, allow_nan=False))
    columns = list(result.table.columns)
    if not outcome.startswith("auto"):
        return {"columns": sorted(columns), "keys": sorted(set(keys_in(summary)))}

    models = {model["name"]: model for model in summary["models"]}
    best = summary["best_model"]
    kept = [models[best] | {"name": "BEST"}]
    kept += [
        model | {"name": "+local"} for name, model in models.items() if name.endswith("+local")
    ]
    free = {key: {} for key in ("parameters", "units", "intervals")}
    summary["models"] = [{key: free.get(key, at) for key, at in each.items()} for each in kept]
    keys = {key for key in keys_in(summary) if models.keys().isdisjoint(key.split("/"))}
    others = tuple(f"_{name}" for name in models if name != best)
    columns = [name.replace(best, "BEST") for name in columns if not name.endswith(others)]
    return {"columns": sorted(columns), "keys": sorted(keys)}


def signature_of(function):
    """For each parameter: where it may stand without its name, and its default."""
    return {
        name: {
            "position": place if each.kind is each.POSITIONAL_OR_KEYWORD else None,
            "default": "required" if each.default is each.empty else repr(each.default),
        }
        for place, (name, each) in enumerate(inspect.signature(function).parameters.items())
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    }


def interface():
    found = {}
    for prefix, module in (("", ff), ("theory.", ff.theory)):
        for name in module.__all__:
            item = getattr(module, name)
            # Results come from functions, so how they are constructed is not public.
            called = inspect.isfunction(item) or module is ff.theory
            found[prefix + name] = signature_of(item) if called else {}
            if inspect.isclass(item) and not issubclass(item, Exception):
                for part, member in inspect.getmembers(item):
                    if not part.startswith("_"):
                        own = signature_of(member) if inspect.isfunction(member) else {}
                        found[f"{prefix}{name}.{part}"] = own
    return found


def flags():
    from fieldfdr.cli.main import main

    return {
        name: sorted(
            flag
            for each in command.params
            for flag in each.opts + each.secondary_opts
            if flag.startswith("-")
        )
        for name, command in {"": main, **main.commands}.items()
    }


@pytest.fixture(scope="module")
def released():
    return json.loads(NAMES.read_text(encoding="utf-8"))


def test_functions_classes_and_methods_keep_their_parameters(released):
    now = interface()
    assert released["interface"].keys() - now.keys() == set()
    for name, parameters in released["interface"].items():
        for key, was in parameters.items():
            assert key in now[name], (name, key)
            for what in ("position", "default"):
                assert was[what] in (None, "required", now[name][key][what]), (name, key, what)
        needed = {key for key, each in now[name].items() if each["default"] == "required"}
        assert all(parameters.get(key, {}).get("default") == "required" for key in needed), name
    assert issubclass(ff.InputError, ValueError)


def test_fit_and_detect_take_every_keyword_with_the_same_default():
    data = PLACES[:20][["v"]].assign(se=0.3)
    plain = ff.detect(data, "v", above=0, se="se").table
    options = FIT_DEFAULTS | {"se": "se"}
    pd.testing.assert_frame_equal(ff.detect(data, "v", above=0, **options).table, plain)
    pd.testing.assert_frame_equal(ff.fit(data, "v", **options).detect(above=0).table, plain)


def test_commands_keep_their_flags(released):
    now = flags()
    for name, was in released["flags"].items():
        assert set(was) - set(now[name]) == set(), name


def test_the_command_prints_the_same_summary(released, command):
    PLACES.to_csv("places.csv", index=False)
    printed = command("detect places.csv --value v --above 0 --model spatial --json").stdout
    keys = set(keys_in(json.loads(printed)))
    assert set(released["outcomes"]["detect: spatial"]["keys"]) - keys == set()


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_results_keep_their_columns_and_keys(released, outcome):
    now = names_in(outcome)
    for kind, was in released["outcomes"][outcome].items():
        lost = set(was) - set(now[kind])
        if not any("[+local]" in key for key in now["keys"]):  # `auto` need not offer one
            lost = {key for key in lost if "[+local]" not in key}
        assert lost == set()


def test_the_best_automatic_model_can_be_asked_for_by_name():
    best = automatic_fit().detect(above=1).summary["best_model"]
    data = simulate(100, 1, 6)
    again = ff.detect(data, "skewed", above=1, se=0.1, inference="plugin", model=best)
    assert again.summary["best_model"] == best


@pytest.mark.parametrize("case", CASES)
def test_named_models_answer_as_they_did(case):
    was = pd.read_csv(ANSWERS).query("case == @case")["null_prob"]
    np.testing.assert_allclose(answer(case).table["null_prob"], was, rtol=0, atol=TOLERANCE)


def with_own_kernel():
    """The example of docs/architecture.md, as it was released."""
    from fieldfdr.covariance.kernels import KERNELS, Kernel

    KERNELS["blend"] = Kernel(rate=1.0, linear=0.5)
    try:
        noon = ff.load_example().query("time == '1995-03-18T12:00'")
        fit = ff.fit(noon, "rh", model="spatial:blend", inference="plugin")
        assert "spatial:blend" in str(fit)
        return fit.detect(above=80)
    finally:
        del KERNELS["blend"]


def test_a_kernel_can_be_added_from_outside():
    was = pd.read_csv(ANSWERS).query("case == 'own kernel'")["null_prob"]
    np.testing.assert_allclose(with_own_kernel().table["null_prob"], was, rtol=0, atol=TOLERANCE)


def record():
    outcomes = {outcome: names_in(outcome) for outcome in OUTCOMES}
    names = {"interface": interface(), "flags": flags(), "outcomes": outcomes}
    # A line for each item keeps the file short and its differences readable.
    parts = [
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(item)}" for key, item in items.items())
        + "\n}"
        for part, items in names.items()
    ]
    NAMES.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")
    # The quick route of b178543 is 0.017 from its own long chains here, so those are pinned.
    CASES["spatial, counts"][2]["inference"] = "mcmc"
    results = {case: answer(case) for case in CASES} | {"own kernel": with_own_kernel()}
    table = pd.concat(each.table[["null_prob"]].assign(case=case) for case, each in results.items())
    table.round(4).to_csv(ANSWERS, index=False, compression={"method": "gzip", "mtime": 0})


if __name__ == "__main__":
    record()
