"""The plan is a pure function of the data's shape, and larger data never get a costlier method."""

import ast
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from fields import field
from hypothesis import given
from hypothesis import strategies as st

import fieldfdr as ff
from fieldfdr import plan
from fieldfdr.plan import Shape, plan_for
from fieldfdr.solvers import choice
from fieldfdr.solvers.dense import Dense

SIZES = np.unique(np.geomspace(4, 3e6, 400).astype(int)).tolist()


def scattered(cells):
    return Shape(cells, cells, 1, 0, across_times=False)


def network(sites, times, absent=0.0):
    cells = round(sites * times * (1 - absent))
    return Shape(cells, sites, times, sites * times - cells)


GROWING = {
    "scattered": scattered,
    "a series": lambda size: Shape(size, 1, size, 0, across_sites=False),
    "more times": lambda size: network(40, size, absent=0.1),
    "more stations": lambda size: network(size, 12),
    "more stations with gaps": lambda size: network(size, 50, absent=0.3),
    "moving sensors": lambda size: Shape(size, size, size, size**2 - size),
}


def test_it_imports_nothing_that_could_tell_it_the_time_or_the_machine():
    nodes = list(ast.walk(ast.parse(Path(plan.__file__).read_text(encoding="utf-8"))))
    imported = {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert imported <= {"collections.abc", "dataclasses", "itertools", "math", "typing"}


def test_a_solvers_estimate_of_its_cost_changes_the_solver_but_not_the_answer(monkeypatch):
    def run():
        return ff.detect(field(8, 6, absent=0.1), "v", above=10, model="separable+local")

    usual, cost = run(), Dense.cost
    slow = classmethod(lambda _, *shape: replace(cost(*shape), likelihood=1e3, posterior=1e3))
    monkeypatch.setattr(choice.SOLVERS["dense"], "cost", slow)
    other = run()
    assert [each.summary["models"][0]["solver"] for each in (usual, other)] == [
        "dense",
        "kronecker",
    ]
    assert other.summary["plan"] == usual.summary["plan"]
    np.testing.assert_allclose(other.table["null_prob"], usual.table["null_prob"], atol=1e-3)


def test_the_order_is_that_of_the_cheapest_exact_solver():
    assert scattered(700).order == pytest.approx(700)
    assert network(300, 200).order == pytest.approx((15 * (300**3 + 200**3)) ** (1 / 3))
    assert network(3, 10**5).order == pytest.approx((3e5 * (2000 + 12 * 3**2)) ** (1 / 3))
    apart = replace(network(100, 30, absent=0.5), across_times=False, states=None)
    assert apart.order == pytest.approx((30 * 50**3) ** (1 / 3))


@pytest.mark.parametrize("layout", GROWING)
@pytest.mark.parametrize("thorough", [False, True])
@pytest.mark.parametrize("solves", [1, 8])
def test_effort_never_rises_with_size(layout, thorough, solves):
    shapes = [replace(GROWING[layout](size), solves=solves) for size in SIZES]
    plans = [plan_for(shape, thorough=thorough, searching=True) for shape in shapes]
    assert all(less.order <= more.order for less, more in pairwise(shapes))
    assert plans[0].draws > 0 == plans[-1].draws
    for less, more in pairwise(plans):
        for name in ("draws", "nodes", "folds", "search_all", "warp_noise"):
            assert getattr(less, name) >= getattr(more, name), (name, less, more)
        for name in ("approximations", "search_subset", "additions", "regional"):
            assert bool(getattr(less, name)) <= bool(getattr(more, name)), (name, less, more)


def test_each_choice_changes_at_its_threshold():
    def at(shape, **given):
        return plan_for(shape, **{"thorough": False, "searching": True} | given)

    under, over = at(scattered(plan.SMALL)), at(scattered(plan.SMALL + 1))
    assert (under.approximations, under.search_all, under.draws > 0) == ((), True, True)
    assert (over.approximations, over.search_subset, over.draws) == (("vecchia",), True, 0)
    for step in (0, 1):
        quick = at(scattered(plan.QUICK + step))
        assert quick.search_subset == (quick.for_a_sharp_noise().draws == 0) == step
        assert bool(at(scattered(plan.LARGE + step), searching=False).approximations) == step
        assert at(scattered(plan.ADDITIONS_FROM - 1 + step)).additions == step
        assert at(scattered(plan.REGIONAL_FROM + step)).regional == step
        assert plan.draws_exactly(scattered(plan.EXACT_PRIOR_DRAWS + step)) != step
        assert plan.takes_blocks(plan.BLOCKS_FROM["auto"] - 1 + step, "auto", named=False) == step
        assert plan.suits_a_variance_for_each_time(100, 24 + step) != step
    stations = round(plan.LARGE / 15 ** (1 / 3))
    assert at(network(stations - 2, 100)).approximations == ()
    assert at(network(stations + 2, 100)).approximations[0] == "tiles"


SHAPES = st.builds(network, st.integers(2, 10**5), st.integers(2, 10**4), st.floats(0, 0.6))


@given(SHAPES | st.builds(scattered, st.integers(2, 10**7)), st.booleans(), st.booleans())
def test_every_plan_can_be_carried_out(shape, thorough, blocks):
    found = plan_for(shape, thorough=thorough, searching=True, blocks=blocks)
    assert found.search_all or found.search_subset
    assert found.nodes.bit_count() == 1
    if "tiles" in found.approximations:  # Tiles have no derivatives.
        assert (found.search_all, found.nodes) == (False, 1)
    sites, times, count = plan.subset_for(shape)
    assert shape.part(sites, times).order <= plan.BLOCK_ORDER
    assert count >= 1
    assert plan_for(shape, thorough=thorough, searching=True, solver="dense").approximations == ()


def test_more_cells_get_no_more_work_for_their_means():
    draws = [plan.draws_for_means(size) for size in SIZES]
    nodes = [plan.nodes_for_means(50, size, 100) for size in SIZES]
    assert draws == sorted(draws, reverse=True)
    assert (draws[-1], draws[0]) == plan.MEAN_DRAWS
    assert nodes == sorted(nodes, reverse=True)
    assert nodes[0] > 0 == nodes[-1]


def test_counts_that_come_from_numpy_give_a_plan_of_plain_values():
    shape = Shape(1900, 200, 10, np.int64(100))
    for thorough in (False, True):
        made = plan_for(shape, thorough=thorough, searching=True)
        assert not [at for at in vars(made).values() if isinstance(at, np.generic)]
        assert made.in_words()["search"].startswith("on ")
