"""Overlapping tiles, against the exact solvers."""

import numpy as np
import pandas as pd
import pytest
from fields import TRUTH, cube, field

import fieldfdr as ff
from fieldfdr import plan
from fieldfdr.solvers import tiles, tiling

FIX = {"mean": 0.0, "noise_var": 0.09, "signal_var": 1.0, "range": 3000.0, "time_corr": 0.7}


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(plan, "TILE_SIDES", (6,))
    monkeypatch.setattr(plan, "TILE_LENGTHS", (6,))


def both(data, exact, **options):
    results = [ff.detect(data, "v", solver=each, **options) for each in ("tiles", exact)]
    assert results[0].summary["models"][0]["solver"] == "tiles"
    return results


def gap(results, column="null_prob"):
    return (results[0].table[column] - results[1].table[column]).abs().max()


@pytest.mark.parametrize("kernel", ["exponential", "matern52"])
def test_a_masked_cube_with_gaps(kernel):
    data = cube(22, 24, 14)
    read = np.random.default_rng(0).random(data["v"].shape) > 0.02
    data["v"] = data["v"].where(read).where(data["x"] + data["y"] > 8000)
    results = both(data, "kronecker", above=0.5, model=f"separable:{kernel}", fix=FIX)
    assert gap(results) < 0.03
    assert 0 < results[0].summary["models"][0]["inference"]["approximation_error"] < 0.01
    assert "twice the overlap" in " ".join(results[0].describe().split())


def test_a_raster_and_its_mean():
    fix = {name: FIX[name] for name in ("noise_var", "signal_var", "range")}
    results = both(cube(30, 30, 1) + 1e6, "dense", above=1e6 + 0.5, model="spatial", fix=fix)
    assert gap(results) < 0.01


def test_stations_and_places_between_them():
    frame, rng = field(150, 14, absent=0.05), np.random.default_rng(1)
    places = pd.DataFrame(rng.uniform(0, 100, (200, 2)), columns=["x", "y"])
    at = places.assign(t=rng.integers(-2, 17, 200))
    results = both(frame, "kronecker", above=10, model="separable", fix=TRUTH, at=at)
    assert gap(results) < 0.02
    assert gap(results, "estimate_sd") < 0.005


def test_the_date_line_is_no_seam():
    data, fix = cube(12, 40, 6, globe=True).isel(lat=slice(1, -1)), FIX | {"range": 2500.0}
    assert gap(both(data, "kronecker", above=0.5, model="separable", fix=fix)) < 0.02


def test_the_overlap_follows_the_noise(monkeypatch):
    seen, parts = [], tiling.Overlap.of
    monkeypatch.setattr(tiling.Overlap, "of", lambda *own: seen.append(parts(*own)) or seen[-1])
    for noise in (0.01, 2.0):
        fix = FIX | {"noise_var": noise}
        ff.fit(cube(20, 20, 12), "v", model="separable", fix=fix, solver="tiles")
    assert seen[0].neighbours < seen[-1].neighbours
    assert seen[0].times < seen[-1].times


def test_the_default_takes_tiles_where_exact_is_slow(monkeypatch):
    monkeypatch.setattr(plan, "LARGE", 2000)
    monkeypatch.setattr(plan, "TILE_SIDES", (18,))
    monkeypatch.setattr(plan, "TILE_LENGTHS", (160,))
    fit = ff.fit(cube(70, 70, 12), "v", model="separable", fix=FIX)
    assert "Overlapping tiles" in str(fit)


def test_what_tiles_cannot_take_is_said():
    with pytest.raises(ff.InputError, match="one variance for all times"):
        ff.fit(field(), "v", model="per-time", solver="tiles")


@pytest.mark.parametrize("kind", ["counts", "limits", "fwer"])
def test_other_readings_and_joint_draws(kind):
    frame, fix = field(90, 3, seed=2), {name: TRUTH[name] for name in ("range", "time_corr")}
    options = {"above": 10, "model": "separable", "fix": TRUTH}
    if kind == "counts":
        frame["v"] = np.random.default_rng(0).poisson(5 * np.exp(frame["truth"] - 10))
        frame["people"], fix = 5, fix | {"mean": 0, "signal_var": 1, "nugget_var": 0}
        options |= {"above": 1, "exposure": "people", "fix": fix}
    options |= {"limits": {"floor": 9.5}, "fwer": {"control": "fwer"}}.get(kind, {})
    results = both(frame, "dense", **options)
    assert gap(results) < 0.02
    assert abs(results[0].summary["discoveries"] - results[1].summary["discoveries"]) <= 3


def test_noise_that_differs_in_every_cell_gives_exact_means_and_safe_variances(monkeypatch):
    core = tiles._core
    iterated = {"side": 18, "length": 160, "iterated": True}
    monkeypatch.setattr(tiles, "_core", lambda *given: core(*given)._replace(**iterated))
    data, rng = cube(12, 12, 8), np.random.default_rng(0)
    data["error"] = data["v"].dims, rng.uniform(0.1, 0.6, data["v"].shape)
    data["v"][3, 4, 5:8] = np.nan
    fix = {"mean": 0, "signal_var": 1, "range": 3500, "time_corr": 0.7, "nugget_var": 0}
    asked = {"above": 0.3, "se": "error", "model": "separable:matern52", "fix": fix}
    near, exact = (
        ff.detect(data, "v", solver=solver, test_missing=True, **asked).table
        for solver in ("tiles", "dense")
    )
    np.testing.assert_allclose(near["estimate"], exact["estimate"], atol=0.001)
    assert (near["estimate_sd"] / exact["estimate_sd"]).between(0.9999, 1.1).all()
