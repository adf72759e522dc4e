"""With known parameters, every solver and model against textbook kriging on the raw rows."""

import numpy as np
import pandas as pd
import pytest
from fields import KERNELS, SPATIAL, TRUTH, covariance, field, krige, without
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.stats import norm

import fieldfdr as ff
from fieldfdr.api.preparation import prepare
from fieldfdr.inference.setup import problems_for

EXACT = ["dense", "kronecker", "kalman"]


def agree(result, mean, sd, below=10):
    table = result.table
    np.testing.assert_allclose(table["estimate"], mean, atol=1e-8, rtol=0)
    np.testing.assert_allclose(table["estimate_sd"], sd, atol=1e-8, rtol=0)
    np.testing.assert_allclose(table["null_prob"], norm.sf(below, mean, sd), atol=1e-8)
    np.testing.assert_allclose(table["upper"], norm.ppf(0.95, mean, sd), atol=1e-7)


@pytest.mark.parametrize("solver", EXACT)
@given(
    seed=st.integers(0, 999),
    absent=st.sampled_from([0, 0.1, 0.4]),
    covariates=st.booleans(),
    replicates=st.booleans(),
    noise=st.sampled_from(["unknown", "constant", "by site", "by row"]),
    kernel=st.sampled_from(list(KERNELS)),
)
def test_separable(solver, seed, absent, covariates, replicates, noise, kernel):
    rng = np.random.default_rng(seed)
    frame = field(8, 5, seed, absent)
    frame["height"], frame["soil"] = rng.normal(size=len(frame)), np.arange(len(frame)) % 2 == 0
    frame["soil"] = frame["soil"].map({True: "clay", False: "sand"})
    if replicates:
        frame = pd.concat([frame, frame.sample(5, random_state=seed).eval("v = v + 0.3")])
    errors = {"by site": 0.2 + frame["x"] / 100, "by row": rng.uniform(0.1, 1, len(frame))}
    frame["se"] = errors.get(noise, 0.5)
    signal, fix, options = covariance(frame, kernel=kernel), without(TRUTH, "mean"), {}
    if noise != "unknown":
        fix, options = without(fix, "noise_var") | {"nugget_var": 0.1}, {"se": "se"}
        signal = signal + 0.1 * np.equal.outer(*2 * [frame.index.to_numpy()])
    design = np.column_stack([np.ones(len(frame)), frame["height"], frame["soil"] == "sand"])
    result = ff.detect(
        frame,
        "v",
        below=10,
        model=f"separable:{kernel}",
        solver=solver,
        fix=fix,
        covariate=["height", "soil"] if covariates else None,
        **options,
    )
    agree(result, *krige(signal, frame["se"] ** 2, frame["v"], design[:, : 3 if covariates else 1]))
    assert result.summary["models"][0]["solver"] == solver


@pytest.mark.parametrize("solver", EXACT)
@pytest.mark.parametrize("model", ["effects", "per-time", "spatial", "temporal"])
def test_other_models_on_stations(solver, model):
    frame = field(absent=0.2)
    space, time = covariance(frame[["x", "y"]]), covariance(frame[["t"]])
    fix = without(SPATIAL, "mean")
    if model == "effects":
        fix |= {"time_corr": 0.6, "site_weight": 0.2, "shared_weight": 0.5, "lasting_weight": 0.3}
        signal = (space + 0.2 * (space == 1) + 0.5) * (time + 0.3)
    elif model == "per-time":
        fix |= {"signal_var_2": 3.0}
        signal = space * (time == 1) * np.where(frame["t"] == 1, 3, 1)
    elif model == "spatial":
        signal = space * (time == 1)
    else:
        fix, signal = without(TRUTH, "mean", "range"), time * (space == 1)
    result = ff.detect(frame, "v", below=10, model=model, solver=solver, fix=fix)
    agree(result, *krige(signal, 0.25, frame["v"], np.ones((len(frame), 1))))


@pytest.mark.parametrize("solver", EXACT)
@pytest.mark.parametrize("kernel", ["exponential", "matern32", "matern52", "ar2"])
def test_series_with_gaps_and_own_errors(solver, kernel):
    frame = field(1, 60, absent=0.25)
    frame["se"] = np.random.default_rng(1).uniform(0.1, 1, len(frame))
    fix = {"signal_var": 2.0, "nugget_var": 0.0}
    if kernel == "ar2":
        lags = [1, 1.5 / 1.9]
        for _ in range(58):
            lags.append(1.5 * lags[-1] - 0.9 * lags[-2])
        signal = toeplitz(lags)[np.ix_(frame["t"], frame["t"])]
        model, fix = "ar2", fix | {"phi1": 1.5, "phi2": -0.9}
    else:
        frame["t"] = frame["t"] + np.random.default_rng(2).uniform(0, 0.9, len(frame))
        signal = KERNELS[kernel](np.abs(np.subtract.outer(*2 * [frame["t"].to_numpy()])) / 4)
        model, fix = f"temporal:{kernel}", fix | {"range": 4}
    result = ff.detect(frame, "v", below=10, se="se", model=model, solver=solver, fix=fix)
    agree(result, *krige(2 * signal, frame["se"] ** 2, frame["v"], np.ones((len(frame), 1))))


@pytest.mark.parametrize("solver", EXACT)
def test_likelihood_and_leave_one_out(solver):
    frame = field(absent=0.15).sort_values(["t", "x"])
    rows = pd.concat([frame, frame.iloc[[3, 3, 20]].eval("v = v - 0.4")])

    def restricted(noise_var):
        total = covariance(rows) + noise_var * np.eye(len(rows))
        inverse = np.linalg.inv(total)
        centred = rows["v"] - inverse.sum(0) @ rows["v"] / inverse.sum()
        return (
            -(np.linalg.slogdet(total)[1] + np.log(inverse.sum()) + centred @ inverse @ centred) / 2
        )

    def problem(data):
        observations, models, settings = prepare(
            data, "v", model="separable", solver=solver, pool="copies"
        )
        return problems_for(observations.readings, [models[0].model], settings)[0]

    own = [
        problem(rows).condition(TRUTH | {"noise_var": at}).log_likelihood() for at in (0.25, 0.9)
    ]
    assert own[0] - own[1] == pytest.approx(restricted(0.25) - restricted(0.9), abs=1e-8)

    errors, variances = problem(frame).condition(TRUTH).leave_one_out()
    left, rest = frame.iloc[[7]], frame.drop(frame.index[7])
    ones = np.ones((len(rest), 1))
    mean, sd = krige(covariance(rest), 0.25, rest["v"], ones, covariance(rest, left), 1, ones[:1])
    assert errors[7] == pytest.approx(left["v"].item() - mean.item())
    assert variances[7] == pytest.approx(sd.item() ** 2 + 0.25)


@pytest.mark.parametrize("solver", EXACT)
def test_noise_that_dwarfs_the_signal(solver):
    frame = field()
    result = ff.detect(
        frame, "v", below=9, model="separable", solver=solver, fix=TRUTH | {"noise_var": 1e16}
    )
    np.testing.assert_allclose(result.table["estimate_sd"], 1, atol=1e-6)
    np.testing.assert_allclose(result.table["null_prob"], norm.cdf(1), atol=1e-6)


def test_independent_cells_shrink_to_the_mean():
    frame = pd.DataFrame({"v": [1.0, 4, 2, 8, 5, 3], "se": [1, 2, 0.5, 1, 3, 1]})
    result = ff.detect(frame, "v", below=10, se="se", fix={"mean": 3, "signal_var": 2})
    share = 2 / (2 + frame["se"] ** 2)
    agree(result, 3 + share * (frame["v"] - 3), np.sqrt(share) * frame["se"])


def test_lon_lat_distance_is_the_chord():
    frame = field(30, 1).eval("lon = x / 2 \n lat = y / 2").drop(columns=["x", "y"])
    lon, lat = np.radians(frame[["lon", "lat"]].to_numpy().T)
    haversine = np.sin(np.subtract.outer(lat, lat) / 2) ** 2
    haversine += np.outer(np.cos(lat), np.cos(lat)) * np.sin(np.subtract.outer(lon, lon) / 2) ** 2
    signal = np.exp(-2 * 6371.0088 * np.sqrt(haversine) / 900)
    result = ff.detect(
        frame, "v", below=10, model="spatial", fix=without(SPATIAL, "mean") | {"range": 900}
    )
    agree(result, *krige(signal, 0.25, frame["v"], np.ones((30, 1))))


def test_the_oracle_procedure_has_its_level():
    shares = []
    for seed in range(200):
        frame = field(25, 8, seed)
        table = ff.detect(frame, "v", below=10, model="separable", fix=TRUTH, max_null=1).table
        shares.append(
            (table["truth"][table["discovery"]] >= 10).sum() / max(table["discovery"].sum(), 1)
        )
    error = np.std(shares) / np.sqrt(len(shares))
    assert error < 0.003
    assert np.mean(shares) == pytest.approx(0.049, abs=3 * error)
