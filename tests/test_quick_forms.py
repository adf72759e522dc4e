"""Each quicker way to do a standard job, against the standard way."""

import decimal

import numpy as np
import pandas as pd
import pytest

from fieldfdr.covariance.kernels import KERNELS
from fieldfdr.io.output import delimited
from fieldfdr.solvers.spectra import decompose


@pytest.mark.parametrize("size", [40, 41])
@pytest.mark.parametrize("even", [True, False])
def test_a_folded_matrix_has_the_same_eigenvalues_and_vectors(size, even):
    times = np.arange(size) + 0.3 * (np.arange(size) == 7) * (not even)
    matrix = KERNELS["matern32"](np.abs(times[:, None] - times), 5.0)
    values, vectors = decompose(matrix)
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), atol=1e-12)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(size), atol=1e-12)
    np.testing.assert_allclose(vectors * values @ vectors.T, matrix, atol=1e-12)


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
