"""The filter that takes a whole time at once, against dense algebra."""

import numpy as np
import pytest

from fieldfdr.covariance.structure import AR2, Blend, Covariance, Cycle, Factor, Stationary
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.solvers.dense import DenseFactored
from fieldfdr.solvers.kalman import Kalman
from fieldfdr.solvers.kalman_by_time import KalmanByTime
from fieldfdr.solvers.protocol import Change

PARTS = (0.5, Stationary("exponential", 3)), (0.3, Stationary("matern32", 5)), (0.2, Cycle(7, 70))
IN_TIME = {
    "fading": Factor(Stationary("exponential", 3)),
    "blend": Factor(Blend(PARTS), shared=0.4),
    "ar2": Factor(AR2(0.5, -0.3)),
    "by time": Factor(identity=1.0, scale=np.linspace(0.5, 2, 8)),
}
RNG = np.random.default_rng(0)
SITES, TIMES = Axis.of(RNG.random((12, 2))), np.array([0, 1, 2, 4, 5, 9, 10, 11, 3, 14.0, -2])


def cells(sites, times, share):
    axis = Axis.of(TIMES[:, None]).take(times[np.argsort(TIMES[times])])
    time, site = np.nonzero(np.random.default_rng(1).random((len(axis), len(sites))) < share)
    return Layout(SITES.take(sites), axis, site, time)


@pytest.mark.parametrize("name", IN_TIME)
def test_it_is_the_dense_solver(name):
    layout = cells(np.arange(6), np.arange(8), 0.75)
    space = Factor(Stationary("matern32", 0.4), identity=0.2, shared=0.3)
    covariance, noise = Covariance(1.7, space, IN_TIME[name]), RNG.uniform(0.1, 0.5, len(layout))
    columns = RNG.normal(size=(len(layout), 3))
    quick, dense = (kind(layout, covariance, noise) for kind in (KalmanByTime, DenseFactored))
    for ours, theirs in zip(quick.quadratic(columns), dense.quadratic(columns), strict=True):
        np.testing.assert_allclose(ours, theirs)
    np.testing.assert_allclose(quick.solve(columns), dense.solve(columns), atol=1e-10)
    np.testing.assert_allclose(quick.inverse_diagonal(), dense.inverse_diagonal())
    for targets in (
        cells(np.arange(12), np.arange(11), 0.7),
        cells(np.arange(4), np.arange(2, 6), 1),
    ):
        found = (each.predict(columns, targets) for each in (quick, dense))
        for ours, theirs in zip(*found, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-9)
    changes = [Change(Covariance(1.7 + 1e-6, space, IN_TIME[name]), noise)]
    slopes = (each.derivatives(changes, columns, columns).slopes for each in (quick, dense))
    np.testing.assert_allclose(*slopes, rtol=1e-3)


@pytest.mark.parametrize(("sites", "by_time"), [(3, False), (90, True)])
def test_the_solver_takes_it_for_a_large_state(sites, by_time):
    time, site = np.divmod(np.arange(sites * 50), sites)
    layout = Layout(Axis.of(RNG.random((sites, 2))), Axis.of(np.arange(50.0)[:, None]), site, time)
    covariance = Covariance(1.0, Factor(Stationary("exponential", 0.3)), IN_TIME["blend"])
    assert Kalman(layout, covariance, np.ones(len(layout))).by_time == by_time


def test_the_compiled_filter_solves_many_columns_as_it_does_a_few(monkeypatch):
    layout = cells(np.arange(4), np.arange(8), 0.8)
    covariance = Covariance(1.7, Factor(Stationary("matern32", 0.4)), IN_TIME["blend"])
    noise, columns = np.full(len(layout), 0.2), RNG.normal(size=(len(layout), 5))
    factored = Kalman(layout, covariance, noise).factor(covariance, noise)
    singly = factored.solve(columns)
    monkeypatch.setattr("fieldfdr.solvers.kalman.EACH_TIME", 0)
    np.testing.assert_allclose(factored.solve(columns), singly, atol=1e-10)
