"""Changes to the data that must not change the answer."""

import numpy as np
import pandas as pd
import pytest
from fields import TRUTH, field, without

import fieldfdr as ff

FRAME = field(14, 5, absent=0.1)


@pytest.fixture(scope="module")
def original():
    return ff.detect(FRAME, "v", below=10).table


def same(table, expected):
    assert table["discovery"].any()
    assert table["discovery"].tolist() == expected["discovery"].tolist()
    np.testing.assert_allclose(table["null_prob"], expected["null_prob"], atol=2e-3)


def test_shuffled_rows(original):
    shuffled = FRAME.sample(frac=1, random_state=1)
    table = ff.detect(shuffled, "v", below=10).table
    assert table.index.tolist() == shuffled.index.tolist()
    pd.testing.assert_frame_equal(table.sort_index(), original)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1.8e4, 3.2e7)])
def test_other_units(original, scale, shift):
    frame = FRAME.assign(v=FRAME["v"] * scale + shift)
    same(ff.detect(frame, "v", below=10 * scale + shift).table, original)


def test_metres_with_an_offset(original):
    frame = FRAME.eval("x = 1000 * x + 5e5 \n y = 1000 * y + 6e6 \n t = 24 * t + 1e5")
    same(ff.detect(frame, "v", below=10).table, original)


def test_above_on_negated_data(original):
    same(ff.detect(FRAME.eval("v = -v"), "v", above=-10).table, original)


@pytest.mark.parametrize("wrap", [lambda lon: lon % 360, lambda lon: (lon + 180) % 360 - 180])
def test_either_side_of_the_date_line(wrap):
    frame = FRAME.eval("lon = x / 10 - 5 \n lat = y / 10 + 40").drop(columns=["x", "y"])
    moved = frame.assign(lon=wrap(frame["lon"] + 180))
    same(*(ff.detect(each, "v", below=10, model="separable").table for each in (moved, frame)))


@pytest.mark.parametrize(
    ("start", "frequency", "step"),
    [
        ("2020-01-01", "MS", "1 month"),
        ("2020-01-31", "ME", "1 month"),
        ("2019-01-01", "QS", "3 months"),
        ("1999-01-01", "YS", "1 year"),
        ("2020-02-27", "D", "1 day"),
        ("2020-01-01", "28D", "4 weeks"),
        ("2020-01-01", "15min", "15 minutes"),
    ],
)
def test_elapsed_time_counts_when_a_step_is_absent_everywhere(start, frequency, step):
    frame = FRAME.query("t != 2").sample(frac=1, random_state=0)
    dates = pd.date_range(start, periods=5, freq=frequency)
    options = {"below": 10, "model": "separable", "fix": TRUTH}
    result = ff.detect(frame.assign(t=dates[frame["t"]].astype(str)), "v", **options)
    assert result.summary["data"]["time_step"] == step
    numbered = ff.detect(frame, "v", **options).table["null_prob"]
    closed_up = ff.detect(frame.assign(t=frame["t"].rank(method="dense")), "v", **options)
    np.testing.assert_allclose(result.table["null_prob"], numbered, atol=1e-12)
    assert not np.allclose(closed_up.table["null_prob"], numbered, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "back"),
    [("log", np.exp), ("sqrt", np.square), ("logit", lambda z: 100 / (1 + np.exp(-z)))],
)
def test_a_transform_equals_transforming_by_hand(name, back):
    frame = FRAME.eval("v = v - 6")
    options = {"model": "separable", "fix": without(TRUTH, "mean")}
    by_hand = ff.detect(frame, "v", above=4, **options).table
    table = ff.detect(
        frame.assign(v=back(frame["v"])), "v", above=back(4), transform=name, **options
    ).table
    np.testing.assert_allclose(table["null_prob"], by_hand["null_prob"], atol=1e-9)
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(table[column], back(by_hand[column]))
    draws = np.random.default_rng(0).normal(
        by_hand["estimate"][0], by_hand["estimate_sd"][0], 100_000
    )
    assert table["estimate_sd"][0] == pytest.approx(back(draws).std(), rel=0.02)


def test_the_seed_does_not_matter(original):
    other = ff.detect(FRAME, "v", below=10, seed=1).table
    pd.testing.assert_frame_equal(other, original)
