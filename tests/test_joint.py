"""The stronger guarantees, and the draws behind them."""

import numpy as np
import pandas as pd
import pytest
from fields import SPATIAL, TRUTH, covariance, field, without
from scipy.stats import multivariate_normal

import fieldfdr as ff
from fieldfdr import plan
from fieldfdr.api.preparation import prepare
from fieldfdr.covariance.space_time import fading
from fieldfdr.covariance.structure import Covariance, Factor, Stationary
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.inference.field.prediction import joint_draws
from fieldfdr.observations.targets import Where
from fieldfdr.solvers import sampling


@pytest.mark.parametrize(
    ("shape", "model", "solver", "limits"),
    [
        ((4, 4), "separable", "dense", {}),
        ((4, 4), "separable", "kronecker", {}),
        ((4, 4), "separable", "kalman", {"LONG": 0}),
        ((1, 16), "temporal", "kalman", {"LONG": 0}),
        ((16, 1), "spatial", "vecchia", {"EXACT_PRIOR_DRAWS": 0}),
    ],
)
def test_draws_have_the_posterior_mean_and_covariance(shape, model, solver, limits, monkeypatch):
    for name, limit in limits.items():
        monkeypatch.setattr(sampling if name == "LONG" else plan, name, limit)
    frame = field(*shape)
    known = frame.index % 4 != 1
    fix = without(
        TRUTH, "mean", "noise_var", {"temporal": "range", "spatial": "time_corr"}.get(model)
    )
    blanked = frame.assign(v=frame["v"].where(known))
    fit = ff.fit(blanked, "v", se=0.5, model=model, solver=solver, fix=fix | {"nugget_var": 0.3})
    cells = Where(test_missing=True).cells(prepare(blanked, "v")[0])
    batches = joint_draws(
        fit._ensemble.best.posterior, cells.layout, cells.design, np.random.default_rng(0)
    )
    draws = np.vstack(list(batches))[:, cells.cell]

    prior = covariance(frame) + 0.3 * np.eye(16) + 1e6  # a mean that is all but flat
    gain = prior[:, known] @ np.linalg.inv(prior[known][:, known] + 0.25 * np.eye(12))
    spread = prior - gain @ prior[known]
    sd, error = np.sqrt(np.diag(spread)), 1 / np.sqrt(len(draws))
    assert np.abs((draws.mean(0) - gain @ frame["v"][known]) / sd).max() < 4 * error
    assert np.abs((np.cov(draws.T) - spread) / np.outer(sd, sd)).max() < 5 * error


def test_an_excursion_sets_risk_is_the_gaussian_integral():
    frame = field(8, 1, seed=4)
    table = ff.detect(
        frame, "v", below=11, model="spatial", fix=SPATIAL, control="fwer", max_null=1
    ).table
    gain = covariance(frame) @ np.linalg.inv(covariance(frame) + 0.25 * np.eye(8))
    for level in table["q_value"]:
        chosen = (table["q_value"] <= level).to_numpy()
        law = multivariate_normal(table["estimate"][chosen], 0.25 * gain[chosen][:, chosen], seed=0)
        assert level == pytest.approx(1 - law.cdf(np.full(chosen.sum(), 11)), abs=0.025)


def test_both_hold_their_level_and_fwer_beats_bonferroni():
    failed, found = {"fdx": [], "fwer": []}, np.zeros(2)
    for seed in range(200):
        frame = field(10, 6, seed)
        fit = ff.fit(frame, "v", model="separable", fix=TRUTH)
        for control, tolerated in (("fdx", 0.1), ("fwer", 0)):
            table = fit.detect(below=10.5, alpha=0.2, control=control, max_null=1).table
            failed[control].append((table["truth"][table["discovery"]] >= 10.5).mean() > tolerated)
        found += table["discovery"].sum(), (table["null_prob"] <= 0.2 / len(table)).sum()
    for outcomes in failed.values():
        assert 0.08 < np.mean(outcomes) < 0.2 + 2 * np.sqrt(0.2 * 0.8 / 200)
    assert found[0] > 1.2 * found[1]


def test_the_guarantee_holds_under_every_model():
    """The chance of any false discovery, by the Gaussian integral under each model in turn."""
    frame, kernels = field(40, 1, seed=2), ["exponential", "gaussian"]
    places = field(40, 1, seed=3)[["x", "y"]]
    options = {"below": 11, "control": "fwer", "fix": SPATIAL, "at": places}

    def risk(kernel, chosen):
        cross = covariance(places[chosen], frame, kernel)
        gain = cross @ np.linalg.inv(covariance(frame, kernel=kernel) + 0.25 * np.eye(40))
        spread = covariance(places[chosen], kernel=kernel) - gain @ cross.T
        law = multivariate_normal(10 + gain @ (frame["v"] - 10), spread, True, seed=0)
        return 1 - np.mean(np.all(law.rvs(100_000) < 11, axis=1))

    models = [f"spatial:{kernel}" for kernel in kernels]
    both = ff.detect(frame, "v", model=models, **options)
    risks = [risk(kernel, both.table["discovery"]) for kernel in kernels]
    assert 0.02 < max(risks) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 4000)
    smooth = ff.detect(frame, "v", model=models[1], **options).table["discovery"]
    assert risk("exponential", smooth) > 0.1
    assert "chance that any is false" in " ".join(str(both).split())
    nested = ff.detect(frame, "v", model=models, **options | {"control": "fdx", "tolerance": 0})
    pd.testing.assert_frame_equal(nested.table, both.table)


@pytest.mark.parametrize(("time_corr", "lasting"), [(0.75, 0), (0.97, 0), (0.75, 1)])
def test_vecchias_prior_gives_means_over_time_their_true_spread(time_corr, lasting, monkeypatch):
    """At 16 places that five moving sensors never visit, against dense algebra."""
    monkeypatch.setattr(plan, "EXACT_PRIOR_DRAWS", 0)
    rng, times = np.random.default_rng(0), 30
    towns = np.mgrid[0.75:6:1.5, 0.75:6:1.5].reshape(2, -1).T
    sites = Axis.of(np.vstack([towns, rng.uniform(0, 6, (5 * times, 2))]))
    site = np.ravel([[*range(16), *range(16 + 5 * at, 21 + 5 * at)] for at in range(times)])
    layout = Layout(sites, Axis.of(np.arange(times)[:, None]), site, np.arange(times).repeat(21))
    in_time = Factor(fading(time_corr), shared=lasting)
    prior = Covariance(1.0, Factor(Stationary("matern52", 3.0), identity=0.3 * lasting), in_time)
    matrix, read = prior.matrix(layout, layout), site >= 16
    errors = np.equal.outer(site, np.arange(16)) / times
    errors[read] -= np.linalg.solve(matrix[read][:, read], matrix[read] @ errors)
    assert sampling.is_approximate(layout, prior)
    drawn = errors.T @ sampling.prior_sampler(layout, prior)(2000, rng)
    exact = np.sqrt(np.diag(errors.T @ matrix @ errors))
    ratios = drawn.std(axis=1) / exact
    assert ratios.min() > 0.9 and ratios.max() < (1.3 if time_corr > 0.9 else 1.1)
