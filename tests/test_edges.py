"""Combinations of options in which a wrong answer would look like a right one."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from fields import SPATIAL, field

import fieldfdr as ff
from fieldfdr import theory

POINTS = field(50, 1)


def fit(frame, **options):
    return ff.fit(frame, "v", **{"inference": "plugin"} | options)


def warned(result):
    return " ".join(result.summary["warnings"])


def test_se_is_carried_to_the_log_scale():
    frame = POINTS.eval("v = exp(v - 7)")
    by_hand = fit(frame.eval("v = log(v) \n s = 0.2 / exp(v)"), se="s", model="spatial").detect(
        above=3
    )
    own = fit(frame, se=0.2, transform="log", model="spatial").detect(above=np.exp(3))
    np.testing.assert_allclose(own.table["null_prob"], by_hand.table["null_prob"], atol=1e-5)


def test_a_reading_within_its_error_of_zero_is_not_ignored_on_the_log_scale():
    frame = POINTS.eval("v = 20 * exp(0.3 * (v - 10))")
    frame.loc[7, "v"] = 0.05
    result = fit(frame, se=0.5, transform="log").detect(above=10)
    assert result.table["null_prob"][7] > 0.99
    assert "row 8" in warned(result)


def test_ar2_is_left_out_between_its_steps():
    frame = field(1, 60).eval("v = 2 * sin(0.9 * t) + (v - 10) / 5")
    between = pd.DataFrame({"t": [10.5]})
    with pytest.raises(ff.InputError, match="whole steps only"):
        fit(frame, model="ar2").detect(above=0, at=between)
    result = fit(field(1, 60)).detect(above=10, at=between)
    assert "'ar2' has values at whole steps only" in " ".join(str(result).split())
    assert "null_prob_ar2" not in result.table


def test_copied_rows_do_not_make_the_noise_vanish():
    doubled = pd.concat([POINTS, POINTS], ignore_index=True)
    doubled.loc[0, "v"] += 0.01
    result = fit(doubled, model="spatial").detect(above=10)
    assert result.summary["noise_sd"] > 0.2
    assert "copied rows" in warned(result)


def test_replicates_that_contradict_se():
    frame = pd.concat([POINTS, POINTS[:1].eval("v = v + 3")])
    assert "more than se allows" in warned(fit(frame, se=0.01, model="spatial").detect(above=10))


def test_at_takes_its_own_covariates_at_a_sampled_place():
    frame = POINTS.eval("h = sin(x * y)").eval("v = v + 3 * h")
    fitted = fit(frame, covariate="h", model="spatial", fix=SPATIAL | {"coef_h": 3})
    own, moved = (
        fitted.detect(above=10).table,
        fitted.detect(above=10, at=frame.eval("h = h + 2")).table,
    )
    np.testing.assert_allclose(moved["estimate"], own["estimate"] + 6)


def test_one_exact_reading_leaves_the_local_models_on():
    frame = field(130, 1, seed=4).eval("v = exp(v - 10) \n s = 0.2")
    frame.loc[0, "s"] = 0
    fitted = fit(frame, se="s")
    table = fitted.detect(above=1.2, control="fwer").table
    assert table.filter(like="+outliers").shape[1] == 1
    assert table["null_prob"][0] == (frame["v"][0] <= 1.2)
    assert (
        len(fitted.compare(above=1.2).summary["cross_fdr_refined"])
        == table.filter(like="+").shape[1]
    )


def test_a_few_runs_do_not_show_that_the_level_holds():
    printed = str(
        fit(POINTS, model="spatial", fix=SPATIAL).calibrate(
            above=10, control="fwer", replications=3
        )
    )
    assert "The level holds" not in printed


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (field(), {"model": "per-time", "fix": {"signal_var": 0}}, "leaves no field"),
        (
            POINTS.assign(v=[0] * 5 + [2, 3, 1] * 15, e=9, k=["a"] * 5 + ["b"] * 45),
            {"exposure": "e", "covariate": "k"},
            "'a' of 'k' has no events",
        ),
        (
            POINTS.assign(v=[9] * 5 + [2, 3, 1] * 15, k=["a"] * 5 + ["b"] * 45),
            {"trials": 9, "covariate": "k", "above": 0.5},
            "'a' of 'k' has nothing but events",
        ),
        (POINTS.assign(limit=np.nan), {"above": "limit"}, "blank in every row"),
        (POINTS.assign(v=3, e=9), {"model": "spatial+warp", "exposure": "e"}, "not for counts"),
    ],
)
def test_messages(frame, options, words):
    with pytest.raises(ff.InputError, match=words):
        ff.detect(frame, "v", **{"above": 1} | options)


def test_python_types():
    assert ff.step_up(np.ma.array([0, 0.9, 0], mask=[0, 0, 1])).tolist() == [True, False, False]
    with ThreadPoolExecutor(1) as pool:
        fitted = pickle.loads(pickle.dumps(fit(POINTS, model="spatial", executor=pool)))
    assert (
        json.loads(json.dumps(fitted.detect(above=np.int64(10), alpha=np.float32(0.25)).summary))[
            "alpha"
        ]
        == 0.25
    )
    with pytest.raises(TypeError, match="covariates"):
        fit(POINTS, covariates="x")


def test_a_badly_scaled_covariance():
    own = theory.null_prob([1, -1], np.diag([1e12, 1e-2]), noise_var=0.25)[1]
    assert own == pytest.approx(theory.null_prob([-1], [[1e-2]], noise_var=0.25)[0])


def test_a_variance_for_every_three_readings_is_no_candidate():
    names = [model["name"] for model in fit(field(3, 60)).detect(above=10).summary["models"]]
    assert "effects" in names
    assert "per-time" not in names
