"""With no `se`, the default guards over the scatter being error and its being real."""

import numpy as np
import pandas as pd
import pytest
from fields import SPATIAL, covariance, cube, field, krige
from scipy.stats import norm

import fieldfdr as ff
from fieldfdr import plan

FRAME, PLACES = field(70, 1, seed=1), field(60, 1, seed=9)[["x", "y"]]
QUICK = {"inference": "plugin"}


def nugget_field(size=330, seed=0):
    """Half of its variance is real, and finer than any two places are apart."""
    frame = field(size, 1, seed)
    return frame.assign(v=frame["truth"] + np.random.default_rng(seed).normal(0, 0.9, size))


def test_an_exact_model_is_kriging_with_the_noise_as_a_nugget():
    table = ff.detect(FRAME, "v", below=10, at=PLACES, model="spatial+exact", fix=SPATIAL).table
    signal, cross, y = covariance(FRAME), covariance(FRAME, PLACES), FRAME["v"].to_numpy() - 10
    mean, sd = krige(signal, 0.25, y, np.ones((70, 0)), cross, np.full(60, 1.25), np.ones((60, 0)))
    np.testing.assert_allclose(table["null_prob"], norm.cdf(mean / sd), atol=1e-8)
    read = ff.detect(FRAME, "v", below=10, model="spatial+exact").table
    assert read["discovery"].equals(FRAME["v"] < 10)


@pytest.mark.parametrize("at", [None, PLACES])
def test_with_limits_it_equals_the_same_nugget_and_se_0(at):
    frame = FRAME.assign(under=FRAME["v"] < 9.7, v=FRAME["v"].clip(9.7))
    options = {"below": 9.4, "at": at, "censored": "under"}
    exact = ff.detect(frame, "v", model="spatial+exact", fix=SPATIAL, **options).table
    fix = {name.replace("noise", "nugget"): value for name, value in SPATIAL.items()}
    known = ff.detect(frame, "v", model="spatial", se=0, fix=fix, **options).table
    np.testing.assert_allclose(exact["null_prob"], known["null_prob"], atol=0.01)


@pytest.mark.parametrize(
    "question", [{"at": PLACES}, {"at": PLACES, "control": "fdx"}, {"grid": 6, "control": "fwer"}]
)
def test_the_default_is_the_more_cautious_and_says_by_how_much(question):
    both, error = (
        ff.detect(FRAME, "v", below=10.6, se=se, **question, **QUICK) for se in (None, "fit")
    )
    assert (both.summary["scatter"], error.summary["scatter"]) == ("either", "error")
    assert np.all(both.table["null_prob"] >= error.table["null_prob"] - 1e-9)
    more = error.summary["discoveries"] - both.summary["discoveries"]
    assert both.summary["more_if_all_error"] == more > 0
    assert error.summary["more_if_all_error"] is None
    assert "se='fit'" in " ".join(str(both).split())
    pd.testing.assert_series_equal(both.table["estimate"], error.table["estimate"])
    assert np.all(both.table["upper"] >= error.table["upper"])


def test_the_level_holds_where_the_scatter_is_real():
    false = {None: [], "fit": []}
    for seed in range(4):
        frame = nugget_field(seed=seed)
        read, new, limit = frame[:130], frame[130:], frame["v"].quantile(0.3)
        for se, shares in false.items():
            table = ff.detect(read, "v", above=limit, at=new[["x", "y"]], se=se, **QUICK).table
            shares += list(new["v"].to_numpy()[table["discovery"]] <= limit)
    assert np.mean(false[None]) < 0.07 < 0.09 < np.mean(false["fit"])


def test_no_reading_on_the_wrong_side_is_a_discovery():
    frame = nugget_field(120)
    table = ff.detect(frame, "v", below=frame["v"].quantile(0.8), **QUICK).table
    assert table["discovery"].any()
    assert table.loc[table["discovery"], "v"].max() < frame["v"].quantile(0.8)


def test_means_and_shares_are_guarded_too():
    frame = field(12, 8, absent=0.1)
    for share in (None, 0.5):
        table = ff.detect(frame, "v", below=10, period="all", share=share, **QUICK).table
        exact = table.filter(like="+exact")
        assert exact.shape[1]
        assert np.all(table["null_prob"] >= exact.max(axis=1))


def test_a_large_grid_is_guarded_too(monkeypatch):
    monkeypatch.setitem(plan.BLOCKS_FROM, "auto", 0)
    data = cube(16, 16, 4)[["v"]]
    both, error = (ff.detect(data, "v", above=0, se=se) for se in (None, "fit"))
    assert "tiles" in {each["solver"] for each in both.summary["models"]}
    more = error.summary["discoveries"] - both.summary["discoveries"]
    assert both.summary["more_if_all_error"] == more > 0
    assert data["v"].where(both.to_xarray()["discovery"] == 1).min() > 0


@pytest.mark.parametrize(("error", "nugget"), [(0.05, 0.7), (0.7, 0.0)])
def test_replicates_split_the_scatter(error, nugget):
    rng = np.random.default_rng(0)
    frame = FRAME.assign(truth=FRAME["truth"] + rng.normal(0, nugget, 70)).iloc[np.r_[:70, :30]]
    frame = frame.assign(v=frame["truth"] + rng.normal(0, error, 100))
    summary = ff.detect(frame, "v", below=10, **QUICK).summary
    assert summary["scatter"] == "replicates"
    assert summary["noise_sd"] == pytest.approx(error, rel=0.35)
    fitted = summary["models"][0]["parameters"]["nugget_var"]
    assert fitted**0.5 == pytest.approx(nugget, abs=0.3)
    with pytest.raises(ff.InputError, match=r"Leave out \+exact"):
        ff.fit(frame, "v", model="spatial+exact")


def test_a_column_named_fit_wins():
    frame = FRAME.assign(fit=0.3)
    named, number = (ff.detect(frame, "v", below=10, se=se, **QUICK) for se in ("fit", 0.3))
    np.testing.assert_allclose(named.table["null_prob"], number.table["null_prob"])


def test_a_fitted_noise_does_not_excuse_a_map():
    frame = nugget_field(400)
    options = {"above": frame["v"].quantile(0.3), "grid": 4, "model": "spatial", **QUICK}
    fitted, vouched = (ff.detect(frame, "v", se=se, **options).summary for se in (None, "fit"))
    assert fitted["other_sites"]["not_past"] == vouched["other_sites"]["not_past"]
    assert fitted["other_sites"]["too_many"]
    assert "may be real variation" in fitted["warnings"][-1]
    assert not vouched["other_sites"]["too_many"]


def test_an_amount_has_no_negative_bound_but_other_readings_may():
    amounts = FRAME.assign(v=(FRAME["v"] - 9.5).clip(0))
    far = PLACES + 300
    for shift, negative in ((0, False), (-0.01, True)):
        frame = amounts.assign(v=amounts["v"] + shift)
        table = ff.detect(frame, "v", above=1, at=far, model="spatial", **QUICK).table
        assert (table["lower"].min() < -0.1) == negative
        assert (table["lower"].min() == 0) != negative


def test_the_dioxin_samples(shared):
    file = shared / "data" / "contamination" / "missouri_dioxin.csv"
    fit = ff.fit(file, "tcdd", transform="log", **QUICK)
    above, below = fit.detect(above=1).table, fit.detect(below=1).table
    over = pd.to_numeric(above["tcdd"], errors="coerce") > 1
    assert not below["discovery"][over].any()
    assert above["discovery"][over].sum() >= 35


def test_nothing_is_shown_to_be_under_every_detection_limit():
    values = np.exp(2 * (FRAME["truth"] - 10) + 2)
    frame = FRAME.assign(v=[f"{each:.1f}" if each > 10 else "ND<10" for each in values])
    fit = ff.fit(frame.assign(plot=frame.index), "v", transform="log", **QUICK)
    result = fit.detect(below=5)
    assert not result.summary["discoveries"]
    assert "nothing can be shown" in result.summary["warnings"][-1]
    assert fit.detect(below=10).summary["discoveries"] > 10
    for mean in ({"zones": "plot"}, {"zones": "plot", "share": 0.5, "control": "fdx"}):
        summary = fit.detect(below=9.9, **mean).summary
        assert not summary["discoveries"]
        assert "nothing can be shown" in " ".join(summary["warnings"])
    assert fit.detect(below=10, zones="plot").summary["discoveries"] > 10
    both = fit.detect(below=9.9, above=20, zones="plot")
    assert both.table.query("estimate > 20")["discovery"].any()
    assert "below it is the model's extrapolation" in " ".join(both.summary["warnings"])
    table = fit.detect(above=20, at=PLACES).table
    assert np.all(table["estimate_sd"] <= 2 * table["upper"])
    named = ff.detect(frame, "v", transform="log", below=8, model="spatial", **QUICK).summary
    assert named["discoveries"]
    assert "only a limit" in named["warnings"][-1]
