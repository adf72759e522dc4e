"""Each quicker way to do a standard job, against the standard way."""

import decimal

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from fieldfdr.covariance.kernels import KERNELS
from fieldfdr.covariance.structure import Covariance, Factor, Stationary
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.io.output import delimited
from fieldfdr.solvers import kronecker
from fieldfdr.solvers.dense import DenseFactored
from fieldfdr.solvers.protocol import Change
from fieldfdr.solvers.spectra import decompose
from fieldfdr.solvers.vecchia import Vecchia


@pytest.mark.parametrize("size", [40, 41])
@pytest.mark.parametrize("even", [True, False])
def test_a_folded_matrix_has_the_same_eigenvalues_and_vectors(size, even):
    times = np.arange(size) + 0.3 * (np.arange(size) == 7) * (not even)
    matrix = KERNELS["matern32"](np.abs(times[:, None] - times), 5.0)
    values, vectors = decompose(matrix)
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), atol=1e-12)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(size), atol=1e-12)
    np.testing.assert_allclose(vectors * values @ vectors.T, matrix, atol=1e-12)


@pytest.mark.parametrize("apart", [0.1, 5.0])
@pytest.mark.parametrize("score", [-1.645, 0.4, 3.6])
def test_a_quantile_of_a_mixture_has_its_share_below_it(apart, score):
    rng = np.random.default_rng(0)
    weights, means = rng.dirichlet([0.3] * 4, 20_000).T, rng.normal(0, apart, (4, 20_000))
    sds = np.exp(rng.normal(0, 0.3 * apart, means.shape))
    found = Mixture(weights, [*means], [*sds]).at(score)
    below = np.sum(weights * norm.cdf(found, means, sds), axis=0)
    np.testing.assert_allclose(norm.ppf(below), score, atol=5e-4)


def test_vecchia_shares_a_field_only_between_factors_of_one_covariance():
    rng, size = np.random.default_rng(0), 200
    sites, once = Axis.of(rng.random((size, 2))), Axis.of(np.zeros((1, 1)))
    layout = Layout(sites, once, np.arange(size), np.zeros(size, np.intp))
    short, long = (Covariance(1.0, Factor(Stationary("exponential", at))) for at in (0.1, 0.5))
    solver, columns = Vecchia(layout, short, np.ones(size)), rng.normal(size=(size, 1))
    first = solver.factor(short, np.ones(size)).field
    for covariance in (short, long):
        factored = solver.factor(covariance, noise := rng.uniform(0.1, 2, size))
        assert (factored.field is first) == (covariance is short)
        exact = np.linalg.solve(covariance.matrix(layout, layout) + np.diag(noise), columns)
        np.testing.assert_allclose(factored.solve(columns), exact, atol=0.02)


def awkward_table(size):
    rng = np.random.default_rng(0)

    def mixed(*values):
        return [values[at] for at in rng.integers(len(values), size=size)]

    edges = 10.0 ** np.arange(-12, 24)
    days = pd.to_datetime(mixed("2020-01-01", "1999-12-31", None))
    return pd.DataFrame(
        {
            "any": rng.normal(size=size) * 10.0 ** rng.integers(-320, 300, size),
            "usual": rng.normal(size=size) * 10.0 ** rng.integers(-12, 18, size),
            "edge": mixed(*edges, *np.nextafter(edges, 0), 0.0, -0.0, np.nan, np.inf, -np.inf),
            "single": np.array(mixed(0.1, 0.0, -0.0, np.nan), np.float32),
            "a, b": mixed("x,y", 'say "no"', "", None, "Zürich", "\tz", '""', "a\rb"),
            "whole": pd.array(mixed(1, -5, None), "Int64"),
            "flag": mixed(True, False),
            "kind": pd.Categorical(mixed("past", "clear", None)),
            "day": days,
            "zoned": days.tz_localize("Europe/Paris"),
            "money": mixed(decimal.Decimal("1.0"), decimal.Decimal("1.00"), None),
        }
    )


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("change", ["none", "lines", "one column", "empty", "no Arrow"])
def test_a_csv_is_byte_for_byte_that_of_pandas(separator, change, monkeypatch):
    monkeypatch.setattr(delimited, "ROWS", 700)
    frame = awkward_table(2000)
    if change == "no Arrow":
        monkeypatch.setattr(delimited, "find_spec", lambda name: None)
    frame = {
        "lines": frame.assign(note="two\nlines"),
        "one column": frame[["edge"]],
        "empty": frame.iloc[:0],
    }.get(change, frame)
    expected = frame.to_csv(sep=separator, index=False, lineterminator="\n").encode()
    written = b"".join(delimited.as_delimited(frame, separator))
    assert written.split(b"\n") == expected.split(b"\n")


@pytest.mark.parametrize("each_time", [-1e12, 1e12], ids=["cell by cell", "by whole grids"])
@pytest.mark.parametrize("uneven", [False, True])
def test_the_kronecker_correction_in_many_batches_is_dense_algebra(each_time, uneven, monkeypatch):
    monkeypatch.setattr(kronecker, "EACH_TIME", each_time)
    monkeypatch.setattr(kronecker, "BATCH", 200)
    rng = np.random.default_rng(0)
    sites, times = Axis.of(rng.random((7, 2))), Axis.of(np.arange(9.0)[:, None])
    read = rng.random((9, 7)) < 0.85
    layout, gaps = (Layout(sites, times, *np.nonzero(each)[::-1]) for each in (read, ~read))

    def field(variance=1.3, reach=0.4, memory=2.0):
        space, time = Stationary("matern32", reach), Stationary("exponential", memory)
        return Covariance(variance, Factor(space), Factor(time, shared=0.3))

    noise = 0.3 + uneven * rng.choice([-0.1, 0, 0, 0, 0.2], len(layout))
    covariance, columns, step = field(), rng.normal(size=(len(layout), 2)), 1e-6
    moved = field(variance=1.3 + step), field(reach=0.4 + step), field(memory=2 + step)
    changes = [Change.of(covariance, each, noise) for each in moved]
    changes += [Change.of(covariance, field(), each) for each in (noise + step, noise * (1 + step))]

    def answers(factored):
        slopes, information = factored.derivatives(changes, columns, columns)
        predicted = factored.predict(columns, gaps)
        return factored.inverse_diagonal(), *predicted, slopes / step, information / step**2

    quick = kronecker.Kronecker(layout, covariance, noise).factor(covariance, noise)
    dense = DenseFactored(layout, covariance, noise)
    for ours, theirs in zip(answers(quick), answers(dense), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)
