"""A smooth course in time, and the cycles of the day and the year."""

import numpy as np
import pandas as pd
import pytest
from fields import KERNELS, field, krige
from scipy.spatial.distance import cdist

import fieldfdr as ff
from fieldfdr.predictive.checks.variogram import variogram

FIX = {
    "noise_var": 0.2,
    "signal_var": 1.5,
    "time_corr": 0.7,
    "smooth_range": 4,
    "smooth_share": 0.6,
}
NETWORK = {"range": 30, "site_weight": 0.2, "shared_weight": 0.4, "lasting_weight": 0.3}


@pytest.mark.parametrize("solver", ["dense", "kronecker", "kalman"])
@pytest.mark.parametrize(
    ("sites", "unit", "cycle", "period"), [(1, "h", "day", 24), (4, "MS", "year", 12)]
)
def test_smooth_is_textbook_kriging_at_new_times(solver, sites, unit, cycle, period):
    frame = field(sites, 34)
    step, known = frame["t"].to_numpy(), (frame["t"] < 30) & (frame.index % 7 != 3)
    frame["t"] = pd.date_range("2020-01-01", periods=34, freq=unit)[step]
    fix = FIX | {f"{cycle}_share": 0.25} | (NETWORK if sites > 1 else {})
    options = {"model": "smooth", "fix": fix, "solver": solver, "above": 10}
    table = ff.detect(frame[known], "v", **options, at=frame[~known]).table

    lag = np.abs(np.subtract.outer(step, step))
    turn = np.cos(2 * np.pi * lag / period) * np.exp(-lag / (10 * period))
    total = 0.75 * (0.4 * 0.7**lag + 0.6 * KERNELS["matern32"](lag / 4)) + 0.25 * turn
    if sites > 1:
        apart = cdist(frame[["x", "y"]], frame[["x", "y"]])
        total = (total + 0.3) * (np.exp(-apart / 30) + 0.2 * (apart == 0) + 0.4)
    total, angle = 1.5 * total, 2 * np.pi * step / period
    design = np.column_stack(
        [step * 0 + 1, *(f(k * angle) for k in (1, 2) for f in (np.cos, np.sin))]
    )
    own = total[known][:, known], 0.2, frame["v"][known], design[known]
    mean, sd = krige(*own, total[known][:, ~known], total.diagonal()[~known], design[~known])
    np.testing.assert_allclose(table["estimate"], mean, atol=1e-6)
    np.testing.assert_allclose(table["estimate_sd"], sd, atol=1e-6)


def test_a_month_covariate_takes_the_place_of_the_harmonics():
    frame = field(1, 60).assign(t=pd.date_range("2000-01", periods=60, freq="MS"))
    frame["month"] = frame["t"].dt.month_name()
    result = ff.detect(frame, "v", above=10, model="smooth", covariate="month", inference="plugin")
    assert not [name for name in result.summary["models"][0]["parameters"] if "cycle" in name]


def test_a_season_is_carried_into_next_year():
    dates = pd.date_range("2000-01", periods=132, freq="MS")
    frame = field(1, 132).assign(t=dates, season=4 * np.cos(2 * np.pi * dates.month / 12))
    frame["v"] += frame["season"]
    result = ff.detect(frame[:120], "v", above=10, at=frame[120:], inference="plugin")
    assert result.summary["best_model"].startswith("smooth")
    assert np.corrcoef(result.table["estimate"], frame["season"][120:])[0, 1] > 0.95


def test_the_demos_variogram_in_time_is_followed():
    fit = ff.fit(ff.load_example(), "rh", model="smooth", inference="plugin")
    best = fit._ensemble.best.plain
    curves = variogram(best, [best], in_time=True)
    np.testing.assert_allclose(curves.fitted[best.label], curves.seen, rtol=0.2)
