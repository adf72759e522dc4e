"""The slopes of the log posterior, and the search that uses them, against differences and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from fields import KERNELS, covariance, field
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit

from fieldfdr.api.preparation import prepare
from fieldfdr.data import subsets
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.inference import propagation
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.parameters.mode import find_mode
from fieldfdr.inference.setup import problems_for

KINDS = {
    "fitted noise": {"value": "v"},
    "known noise": {"value": "v", "se": "error"},
    "counts": {"value": "cases", "exposure": "people"},
    "shares": {"value": "ill", "trials": "people"},
    "censored": {"value": "clipped", "censored": "under"},
}


def problem_of(model, kind, solver="auto", shape=(8, 5)):
    frame, rng = field(*shape, seed=2, absent=0.15), np.random.default_rng(0)
    truth = frame["truth"] - 10
    frame = frame.assign(
        error=rng.choice([0.2, 0.5, 0.8], len(frame)),
        height=rng.normal(size=len(frame)),
        people=12,
        cases=rng.poisson(3 * np.exp(truth)),
        ill=rng.binomial(12, expit(truth)),
        clipped=frame["v"].clip(9.5),
        under=frame["v"] < 9.5,
    )
    if kind == "fitted noise":  # Some cells get replicates.
        frame = frame.iloc[np.r_[: len(frame), :6]].assign(v=lambda f: f["v"] + rng.random(len(f)))
    options = {"model": model, "solver": solver, "covariate": "height", **KINDS[kind]}
    observations, variants, settings = prepare(frame, **options)
    return problems_for(observations.readings, [variants[0].model], settings)[0]


def check_slopes(problem):
    log_posterior, step = log_posterior_for(problem), 1e-3
    u = log_posterior.start + 0.3
    log_p, (slopes, information) = log_posterior.derivatives(u)
    up, down = (log_posterior.at(u + sign * step * np.eye(len(u))) for sign in (1, -1))
    assert log_p == pytest.approx(log_posterior.at(u[None])[0])
    np.testing.assert_allclose(slopes, (up - down) / (2 * step), atol=3e-3, rtol=1e-3)
    assert np.linalg.eigvalsh(information).min() > 0


@pytest.mark.parametrize("solver", ["dense", "kronecker", "kalman", "vecchia", "blocks"])
@pytest.mark.parametrize("kind", KINDS)
def test_slopes_are_those_of_the_density(solver, kind, monkeypatch):
    monkeypatch.setattr(propagation, "TOLERANCE", 1e-4)
    # With so few cells, every one is a neighbour, and Vecchia's approximation is exact.
    problem = problem_of("effects", kind, solver.replace("blocks", "auto"), (6, 4))
    if solver == "blocks":
        problem = problem.on_blocks(subsets.patches(problem.readings.layout, 12, 2))
    check_slopes(problem)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        ("nested:matern32", (300, 1)),
        ("spatial:gaussian", (9, 4)),
        ("per-time", (9, 4)),
        ("smooth", (1, 40)),
        ("ar2", (1, 40)),
        ("independent", (30, 1)),
    ],
)
def test_slopes_of_other_models(model, shape):
    check_slopes(problem_of(model, "known noise", shape=shape))


def test_the_information_is_the_average_information():
    problem = problem_of("separable", "known noise", "dense")
    log_posterior, layout = log_posterior_for(problem), problem.readings.layout

    def total(u):
        values = log_posterior.named(u)
        matrix = problem.model.covariance(values, layout).matrix(layout, layout)
        return matrix + np.diag(problem.noise(values) + values["nugget_var"])

    u, design = log_posterior.start, problem.readings.design
    inverse = np.linalg.inv(total(u))
    solved = inverse @ design
    weights = (
        inverse - solved @ np.linalg.solve(design.T @ solved, solved.T)
    ) @ problem.readings.values
    moved = np.array([(total(u + 1e-6 * each) - total(u)) @ weights for each in np.eye(4)]) / 1e-6
    for solver in ("dense", "kronecker"):
        found = log_posterior_for(replace(problem, solver_name=solver)).likelihood_derivatives(u)
        np.testing.assert_allclose(found[1].information, moved @ inverse @ moved.T / 2, atol=1e-3)


@pytest.mark.parametrize(
    ("model", "kind", "shape"),
    [
        ("effects", "fitted noise", (15, 6)),
        ("nested:matern32", "known noise", (60, 1)),
        ("temporal", "counts", (1, 50)),
        ("spatial", "censored", (50, 1)),
    ],
)
def test_the_search_finds_the_mode_that_another_optimiser_does(model, kind, shape):
    problem = problem_of(model, kind, shape=shape)
    log_posterior, mode = log_posterior_for(problem), find_mode(problem)
    best = minimize(lambda u: -log_posterior.at(u[None])[0], mode.u + 0.2, method="Powell")
    assert mode.converged
    assert log_posterior.at(mode.u[None])[0] > -best.fun - 0.02


@given(st.integers(1, 300), st.integers(1, 30), st.integers(1, 12), st.booleans())
def test_blocks_share_no_cell_and_do_not_depend_on_the_axes(sites, times, count, coarse):
    rng = np.random.default_rng(sites)
    points = rng.random((sites, 2)) * [3, 1]
    time, site = np.divmod(np.arange(sites * times), sites)
    layouts = [
        Layout(Axis.of(each), Axis.of(np.arange(times)[:, None]), site, time)
        for each in (points, 5e3 + points @ np.array([[0.6, 0.8], [-0.8, 0.6]]))
    ]
    first, turned = (subsets.blocks(each, 20, 8, count, coarse) for each in layouts)
    cells = np.concatenate(first)
    assert len(np.unique(cells)) == len(cells)
    assert 1 <= len(first) <= count
    assert max(len(np.unique(site[each])) for each in first) <= 21
    assert [each.tolist() for each in first] == [each.tolist() for each in turned]


def test_a_subset_always_holds_some_of_the_cells_that_are_needed():
    points = np.random.default_rng(0).random((4000, 2))
    layout = Layout(
        Axis.of(points), Axis.of(np.zeros((1, 1))), np.arange(4000), np.zeros(4000, int)
    )
    needed = points.sum(axis=1) < 0.08
    assert needed[np.concatenate(subsets.patches(layout, 100, 2))].sum() < 5 < needed.sum()
    assert needed[np.concatenate(subsets.patches(layout, 100, 2, needed))].sum() == needed.sum()


def test_the_search_finds_the_mode_in_which_the_smooth_part_is_the_brief_one():
    """A slow, rough drift lies beneath a brief swing. The usual start is the reverse."""
    frame, rng = field(25, 24), np.random.default_rng(3)
    lags = np.abs(np.subtract.outer(*2 * [np.arange(24)]))
    in_time = 0.5 * 0.97**lags + 0.5 * KERNELS["matern32"](lags / 0.8)
    in_space = covariance(frame[::24][["x", "y"]])
    frame["v"] = np.linalg.cholesky(np.kron(in_space, in_time)) @ rng.normal(size=len(frame))
    observations, [variant], settings = prepare(frame, value="v", se=0, model="smooth")
    [problem] = problems_for(observations.readings, [variant.model], settings)
    log_posterior, mode = log_posterior_for(problem), find_mode(problem)
    found = log_posterior.named(mode.u)
    assert found["smooth_range"] == pytest.approx(0.8, rel=0.3)
    assert found["time_corr"] > 0.75
    image = log_posterior.mirrored(mode.u)
    assert log_posterior.named(image)["smooth_range"] == pytest.approx(
        -1 / np.log(found["time_corr"])
    )


def test_a_start_on_a_few_blocks_ends_at_the_mode_of_them_all():
    problem = problem_of("spatial", "known noise", shape=(400, 1))
    problem = problem.on_blocks(subsets.blocks(problem.readings.layout, 45, 1, 8, False))
    assert len(problem.thinned.subset.blocks) == 2
    log_posterior, mode = log_posterior_for(problem), find_mode(problem)
    best = minimize(lambda u: -log_posterior.at(u[None])[0], mode.u + 0.2, method="Powell")
    assert log_posterior.at(mode.u[None])[0] > -best.fun - 0.02
