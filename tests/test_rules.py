from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fieldfdr as ff


@given(st.lists(st.integers(0, 30), max_size=25), st.integers(1, 25))
def test_step_up_is_rule_four_in_exact_arithmetic(percents, level):
    cuts = [
        cut
        for cut in percents
        if Fraction(sum(p for p in percents if p <= cut), sum(p <= cut for p in percents)) <= level
    ]
    expected = [p <= max(cuts, default=-1) for p in percents]
    assert ff.step_up(np.array(percents) / 100, level / 100).tolist() == expected


def test_a_tied_group_is_left_whole():
    assert ff.step_up([0.08, 0, 0.08, 0.08]).tolist() == [False, True, False, False]


def test_nan_is_untested_and_leaves_the_rest_alone():
    q = ff.q_values([[0.09, np.nan], [0.01, 0.5]])
    np.testing.assert_allclose(q, [[0.05, np.nan], [0.01, 0.2]])
    assert ff.step_up([np.nan, np.nan]).tolist() == [False, False]


@pytest.mark.parametrize(
    ("given", "alpha", "words"),
    [
        ([0.1, 1.2], 0.05, "entry 1"),
        ([-np.inf], 0.05, "entry 0"),
        (["a"], 0.05, "numbers"),
        ([0.1], 5, "0.05"),
    ],
)
def test_bad_input(given, alpha, words):
    with pytest.raises(ff.InputError, match=words):
        ff.step_up(given, alpha)
