"""The routes for large data, on data small enough to check exactly."""

import numpy as np
import pandas as pd
import pytest
from fields import SPATIAL, TRUTH, covariance, field, without

import fieldfdr as ff
from fieldfdr.inference import screening
from fieldfdr.inference.parameters import staged
from fieldfdr.solvers import pilots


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


def test_parameters_from_a_sample_are_corrected_on_all_cells(points, monkeypatch):
    direct = ff.detect(points, "v", below=10, model="spatial", inference="plugin")
    assert model_of(direct)["solver"] == "vecchia"
    monkeypatch.setattr(staged, "QUICK", 0)
    monkeypatch.setattr(pilots, "THOROUGH", pilots.THOROUGH._replace(terms=900))
    monkeypatch.setattr(pilots, "COARSE", 300)
    result = ff.detect(points, "v", below=10, model="spatial")
    assert "sample of 900 cells, then corrected" in model_of(result)["inference"]["pilot"]
    np.testing.assert_allclose(result.table["null_prob"], direct.table["null_prob"], atol=0.03)


def test_parameters_from_blocks(monkeypatch):
    frame = field(40, 30, absent=0.1)
    direct = ff.detect(frame, "v", below=10, model="separable")
    monkeypatch.setattr(staged, "QUICK", 0)
    monkeypatch.setattr(pilots, "THOROUGH", pilots.THOROUGH._replace(tile_sites=20))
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


def test_hopeless_candidates_are_dropped_on_a_sample(monkeypatch):
    frame = field(40, 40, seed=1)
    whole = ff.detect(frame, "v", below=10, inference="plugin")
    monkeypatch.setattr(screening, "COSTLY", 0)
    monkeypatch.setattr(screening, "PATCH", 120)
    monkeypatch.setattr(screening, "PATCHES", 6)
    result = ff.detect(frame, "v", below=10, inference="plugin")
    kept = {each["name"] for each in result.summary["models"]}
    dropped = [each for each in whole.summary["models"] if each["name"] not in kept]
    assert dropped
    for each in dropped:
        assert not each["plausible"]
        assert f"Model '{each['name']}' was ruled out on a sample" in " ".join(
            result.summary["notes"]
        )
    np.testing.assert_allclose(result.table["null_prob"], whole.table["null_prob"], atol=0.03)


@pytest.mark.parametrize("se", [None, 0])
def test_the_overall_variance_is_from_all_the_readings(se, monkeypatch):
    frame = field(30, 40, seed=2)
    frame["v"] = (frame["v"] - 10) * np.where(frame["t"] < 10, 4, 1)
    monkeypatch.setattr(staged, "ROUGH_PATIENCE", 0)
    monkeypatch.setattr(staged, "ROUGH", pilots.Effort(0, 8, 0.0, 0.0))
    monkeypatch.setattr(pilots, "ROUGH", pilots.Effort(0, 8, 0.001, 0.0))
    fitted = ff.fit(frame, "v", se=se, inference="plugin")._ensemble.members[0].predictive.plain
    assert "blocks" in fitted.mode.pilot
    problem, point = fitted.problem, fitted.nodes[0]
    errors, variances = problem.condition(point).leave_one_out()
    np.testing.assert_allclose([fitted.errors, fitted.error_sds**2], [errors, variances], atol=1e-7)
    heights = [
        problem.log_likelihood({k: at * (by if "_var" in k else 1) for k, at in point.items()})
        for by in (0.99, 1, 1.01)
    ]
    assert np.argmax(heights) == 1
