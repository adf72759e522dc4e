"""The routes for large data, on data small enough to check exactly."""

import numpy as np
import pandas as pd
import pytest
from fields import SPATIAL, TRUTH, covariance, field, without

import fieldfdr as ff
from fieldfdr import plan


@pytest.fixture(scope="module")
def points():
    return field(2500, 1)


def model_of(result):
    return result.summary["models"][0]


@pytest.mark.parametrize(
    ("shape", "model", "options"),
    [
        ((1500, 1), "spatial", {"fix": without(SPATIAL, "mean"), "covariate": "x"}),
        (
            (1500, 1),
            "spatial:matern32",
            {"fix": without(SPATIAL, "noise_var") | {"nugget_var": 0.1}, "se": "se"},
        ),
        ((150, 10), "separable", {"fix": TRUTH}),
    ],
)
def test_vecchia_is_close_to_exact(shape, model, options):
    frame = field(*shape, absent=0.2).eval("se = 0.2 + x / 200")
    exact, quick = (
        ff.detect(
            frame, "v", below=frame["v"].median(), max_null=1, model=model, solver=solver, **options
        )
        for solver in ("dense", "vecchia")
    )
    found = quick.table["discovery"]
    assert (found != exact.table["discovery"]).sum() <= (
        0.03 if "t" in frame else 0.015
    ) * found.sum()
    assert exact.table["null_prob"][found].mean() == pytest.approx(0.05, abs=0.002)
    assert (quick.table["null_prob"] - exact.table["null_prob"]).abs().mean() < (
        0.01 if "t" in frame else 0.003
    )
    assert "Vecchia approximation" in str(quick)


@pytest.mark.parametrize("kernel", ["exponential", "matern32", "matern52", "gaussian"])
def test_vecchia_is_exact_when_every_cell_is_a_neighbour(kernel):
    fix = {
        "range": 30,
        "time_corr": 0.6,
        "site_weight": 0.2,
        "shared_weight": 0.5,
        "lasting_weight": 0.3,
    }
    exact, quick = (
        ff.detect(
            field(5, 4), "v", below=10, model=f"effects:{kernel}", solver=solver, fix=SPATIAL | fix
        )
        for solver in ("dense", "vecchia")
    )
    pd.testing.assert_frame_equal(quick.table, exact.table, atol=1e-7)


def test_a_rough_approximation_is_warned_of(points):
    fix = SPATIAL | {"noise_var": 25}
    result = ff.detect(points, "v", below=10, model="spatial:matern52", fix=fix, solver="vecchia")
    assert "approximation is rough" in result.summary["warnings"][0]


def test_parameters_from_a_subset_are_corrected_on_all_cells(points, monkeypatch):
    options = {"below": 10, "model": "spatial", "inference": "plugin"}
    monkeypatch.setattr(plan, "SUBSET_WORK", 2e5)
    result = ff.detect(points, "v", **options)
    assert model_of(result)["solver"] == "vecchia"
    assert "4 independent blocks" in model_of(result)["inference"]["pilot"]
    assert "then corrected" in model_of(result)["inference"]["pilot"]
    monkeypatch.setattr(plan, "SMALL", 5000)
    direct = ff.detect(points, "v", **options)
    assert "pilot" not in model_of(direct)["inference"]
    np.testing.assert_allclose(result.table["null_prob"], direct.table["null_prob"], atol=0.03)


def test_parameters_from_blocks_of_a_network(monkeypatch):
    frame = field(40, 30, absent=0.1)
    direct = ff.detect(frame, "v", below=10, model="separable")
    monkeypatch.setattr(plan, "SMALL", 0)
    monkeypatch.setattr(plan, "BLOCK_STATIONS", 20)
    result = ff.detect(frame, "v", below=10, model="separable")
    assert "2 independent blocks" in model_of(result)["inference"]["pilot"]
    np.testing.assert_allclose(result.table["null_prob"], direct.table["null_prob"], atol=0.02)


def test_a_long_series_takes_the_kalman_solver_and_recovers_its_parameters():
    from scipy.signal import lfilter

    rng = np.random.default_rng(0)
    values = lfilter([0.6], [1, -0.8], rng.normal(size=60_000)) + rng.normal(0, 0.5, 60_000)
    result = ff.detect(
        pd.DataFrame({"t": range(60_000), "v": values}), "v", below=0, model="temporal"
    )
    assert model_of(result)["solver"] == "kalman"
    fitted = [
        model_of(result)["parameters"][name] for name in ("time_corr", "noise_var", "signal_var")
    ]
    np.testing.assert_allclose(fitted, [0.8, 0.25, 1], rtol=0.05)


def test_moving_sensors_get_a_guarded_decision():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.uniform(0, [100, 100, 8], (1500, 3)), columns=["x", "y", "t"])
    truth = np.linalg.cholesky(covariance(frame)) @ rng.normal(size=1500)
    result = ff.detect(
        frame.assign(v=truth + rng.normal(0, 0.5, 1500)), "v", below=0, time="t", inference="plugin"
    )
    assert model_of(result)["solver"] == "vecchia"
    assert model_of(result)["plausible"]
    assert (truth[result.table["discovery"]] > 0).mean() < 0.08 < result.table["discovery"].mean()


@pytest.mark.parametrize(
    ("shape", "model", "solver"),
    [
        ((30, 1), "spatial", "kalman"),
        ((1, 30), "temporal:gaussian", "kalman"),
        ((1, 30), "ar2", "vecchia"),
    ],
)
def test_a_solver_that_cannot_take_the_model_says_so(shape, model, solver):
    with pytest.raises(ff.InputError, match="solver='auto'"):
        ff.fit(field(*shape), "v", model=model, solver=solver)


@pytest.mark.parametrize("se", [None, 0])
def test_a_subset_gives_the_overall_variance_of_a_record_that_changes(se, monkeypatch):
    frame = field(30, 40, seed=2)
    frame["v"] = (frame["v"] - 10) * np.where(frame["t"] < 10, 4, 1)

    def variance():
        fit = ff.fit(frame, "v", se=se, model="separable+local", inference="plugin")
        posterior = fit._ensemble.best.posterior
        return posterior.estimate.mode.subset, np.mean(posterior.error_sds**2)

    _, direct = variance()
    for name, value in {"SMALL": 0, "BLOCK_ORDER": 100, "SUBSET_WORK": 3e5}.items():
        monkeypatch.setattr(plan, name, value)
    subset, found = variance()
    assert "blocks" in subset
    assert found == pytest.approx(direct, rel=0.25)


@pytest.mark.parametrize("places", [975, 2000])
def test_counts_at_many_scattered_places(places):
    frame, rng = field(places, 1), np.random.default_rng(0)
    risk = np.exp((frame["truth"] - frame["truth"].median()) / 2)
    frame = frame.assign(v=rng.poisson(10 * risk), expected=10)
    result = ff.detect(frame, "v", exposure="expected", above=1)
    found = result.table["discovery"]
    assert (risk[found] <= 1).mean() < 0.08
    assert found[risk > 1].mean() > 0.5
