"""Places and times without readings, against textbook kriging."""

import numpy as np
import pandas as pd
import pytest
from fields import SPATIAL, TRUTH, covariance, field, krige, without

import fieldfdr as ff
from fieldfdr.predictive import predictions

FIX = without(TRUTH, "mean")


def design(frame):
    return np.column_stack([np.ones(len(frame)), frame["h"]])


def check(table, signal, known, wanted, noise=0.25, tolerance=1e-7):
    cross, prior = signal(known, wanted), np.diag(signal(wanted, wanted))
    mean, sd = krige(
        signal(known, known), noise, known["v"], design(known), cross, prior, design(wanted)
    )
    np.testing.assert_allclose(table["estimate"], mean, atol=tolerance)
    np.testing.assert_allclose(table["estimate_sd"], sd, atol=tolerance)


@pytest.mark.parametrize("solver", ["dense", "kronecker", "kalman", "vecchia"])
@pytest.mark.parametrize("model", ["separable", "effects", "spatial", "temporal"])
def test_old_and_new_places_at_old_and_new_times(solver, model, monkeypatch):
    monkeypatch.setattr(predictions, "chunk_size", lambda posterior: 7)
    known = field(5, 4, absent=0.2).eval("h = x / 50 + t")
    wanted = pd.concat([field(5, 4), field(3, 2, seed=9), field(5, 4).eval("t = 2.5 * t - 1")])
    wanted = wanted[["x", "y", "t"]].eval("h = x / 50 + t").sample(frac=1, random_state=0)

    def signal(left, right):
        space, time = (covariance(left[names], right[names]) for names in (["x", "y"], ["t"]))
        return {
            "separable": space * time,
            "effects": (space + 0.2 * (space == 1) + 0.5) * (time + 0.3),
            "spatial": space * (time == 1),
            "temporal": time * (space == 1),
        }[model]

    fix = {
        "effects": FIX | {"site_weight": 0.2, "shared_weight": 0.5, "lasting_weight": 0.3},
        "spatial": without(FIX, "time_corr"),
        "temporal": without(FIX, "range"),
    }.get(model, FIX)
    table = ff.detect(
        known, "v", below=10, at=wanted, covariate="h", model=model, fix=fix, solver=solver
    ).table
    assert table.index.equals(wanted.index)
    check(table, signal, known, wanted, tolerance=1e-3 if solver == "vecchia" else 1e-7)


@pytest.mark.parametrize("solver", ["dense", "kalman"])
def test_rows_without_a_value_in_a_series_with_exact_readings(solver):
    frame = field(1, 40).eval("h = sin(t)")
    blanked = frame.assign(v=frame["v"].mask(frame["t"] % 3 == 0))
    fix = {"signal_var": 1, "time_corr": 0.6, "nugget_var": 0.2}
    result = ff.detect(
        blanked,
        "v",
        below=10,
        se=0,
        covariate="h",
        model="temporal",
        fix=fix,
        solver=solver,
        test_missing=True,
    )

    def signal(left, right):
        return covariance(left, right) + 0.2 * (covariance(left, right) == 1)

    check(result.table, signal, blanked.dropna(), frame, noise=0, tolerance=1e-6)
    assert result.summary["tested"] == 40


def test_vecchia_away_from_the_readings():
    frame = field(2000, 1)
    exact, quick = (
        ff.detect(
            frame[:1500],
            "v",
            below=10,
            at=frame[1500:],
            model="spatial",
            fix=SPATIAL,
            solver=solver,
        ).table
        for solver in ("dense", "vecchia")
    )
    assert (quick["null_prob"] - exact["null_prob"]).abs().mean() < 0.004


def test_a_whisker_from_a_reading_is_like_the_reading():
    frame = field(30, 1)
    fit = ff.fit(frame, "v", model=["spatial", "nested+warp"])
    own, beside = (
        fit.detect(below=10).table,
        fit.detect(below=10, at=frame.eval("x = x + 1e-6")).table,
    )
    pd.testing.assert_frame_equal(fit.detect(below=10, at=frame).table, own)
    np.testing.assert_allclose(
        beside.filter(like="null_prob"), own.filter(like="null_prob"), atol=0.001
    )


def test_a_grid_stays_near_the_readings_and_covers_every_time():
    frame = field(60, 3).query("x + y < 100")
    table = ff.detect(frame, "v", below=10, grid=20, model="separable", fix=TRUTH).table
    assert max(table["x"].nunique(), table["y"].nunique()) == 20
    assert table.groupby("t").size().tolist() == [len(table) / 3] * 3
    assert (table["x"] + table["y"]).max() < 135


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"at": field(5, 1), "covariate": "h"}, "covariate 'h' is missing"),
        ({"grid": 9, "covariate": "h"}, "covariate 'h' is missing from the grid"),
        ({"at": pd.DataFrame({"lon": [1.0], "lat": [2.0]})}, "not in the same CRS"),
        ({"at": field(5, 1) * 1e4}, "CRS or units"),
        ({"at": field(5, 1), "grid": 5}, "only one"),
        ({"boundary": "area.geojson"}, "grid=100"),
    ],
)
def test_messages(options, words):
    with pytest.raises(ff.InputError, match=words):
        ff.detect(field(20, 1).eval("h = x * y"), "v", below=10, **options)


def test_a_band_stands_for_a_covariate_only_if_that_is_missing():
    frame = field(12, 1).assign(h=lambda rows: rows["x"] * rows["y"])
    fit = ff.fit(frame, "v", covariate="h", model="spatial", inference="plugin")
    places = frame[["x", "y", "h"]] + 0.1
    tables = (places, places.assign(band_1=0.0), places.rename(columns={"h": "band_1"}))
    expected, *others = (fit.detect(above=10, at=each).table["estimate"] for each in tables)
    np.testing.assert_allclose(others, [expected] * 2)
