"""Machines that are locked down, or that are a share of a larger one."""

import numba
from numba.core.caching import CacheImpl

from fieldfdr.solvers import choice
from fieldfdr.solvers.compiling import compiled


def test_loops_run_where_nothing_can_be_cached(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    doubled = compiled(fastmath=True)(lambda value: 2 * value)
    assert isinstance(doubled, numba.core.dispatcher.Dispatcher)
    assert doubled(21) == 42


def test_memory_is_the_containers(tmp_path, monkeypatch):
    (tmp_path / "none").write_text("max\n")
    (tmp_path / "some").write_text("1000000\n")
    monkeypatch.setattr(
        choice, "CONTAINER_LIMITS", [tmp_path / name for name in ("none", "some", "absent")]
    )
    assert choice.memory_limit() == 500_000
