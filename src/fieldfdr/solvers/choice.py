"""Pick the solver by estimated time and memory, before anything large is allocated."""

from contextlib import suppress
from pathlib import Path

import psutil

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout
from fieldfdr.errors import InputError
from fieldfdr.solvers.dense import Dense
from fieldfdr.solvers.diagonal import Diagonal
from fieldfdr.solvers.kalman import Kalman
from fieldfdr.solvers.kronecker import Kronecker
from fieldfdr.solvers.protocol import Cost, Solver
from fieldfdr.solvers.tiles import Tiles
from fieldfdr.solvers.vecchia import Vecchia

_ALL: tuple[type[Solver], ...] = (Diagonal, Dense, Kronecker, Kalman, Vecchia, Tiles)
SOLVERS = {solver.name: solver for solver in _ALL}
CHOICES = ("auto", "dense", "kronecker", "kalman", "vecchia", "tiles")
CONTAINER_LIMITS = (
    Path("/sys/fs/cgroup/memory.max"),
    Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
)
SMALL = 1e7
"""Bytes that any machine can spare, so that it need not be asked."""
TILES_WORTH = 3
SLOW = 15.0
"""The estimated seconds for one model beyond which an approximation may be used."""


def memory_limit() -> float:
    """The bytes that one solver may plan to use."""
    total = psutil.virtual_memory().total
    if hasattr(psutil, "RLIMIT_AS"):
        cap = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        total = total if cap == psutil.RLIM_INFINITY else min(total, cap)
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # no container, or "max"
            total = min(total, int(path.read_text()))
    return total / 2


def choose_solver(
    name: str, layout: Layout, example: Covariance, pattern: Array, searching: bool
) -> tuple[type[Solver], Cost]:
    """The named solver or, for "auto", the quickest exact one that fits in memory, unless that
    is slow. `searching` says that parameters are to be estimated."""
    # Independent cells need no algebra, whichever solver was asked for.
    names = list(SOLVERS) if name == "auto" else ["diagonal", name]
    costs = {each: SOLVERS[each].cost(layout, example, pattern) for each in names}
    able = {each: cost for each, cost in costs.items() if isinstance(cost, Cost)}
    if not able:
        raise InputError(
            f"Solver {name!r} cannot fit this model: {costs[name]}. Use --solver auto."
        )
    limit = memory_limit() if any(cost.memory > SMALL for cost in able.values()) else SMALL
    fitting = [each for each in able if able[each].memory <= limit]
    if not fitting:
        remedy = "Analyse part of the data at a time" if name == "auto" else "Use --solver auto"
        raise InputError(
            f"These {len(layout):,} cells would need about "
            f"{min(cost.memory for cost in able.values()) / 1e9:,.1f} GB of memory, and "
            f"{limit / 1e9:,.1f} GB can be spared here. {remedy}."
        )

    def seconds(each: str) -> float:
        cost = able[each]
        return cost.start + (
            400 * cost.likelihood + 50 * cost.posterior if searching else cost.posterior
        )

    # Station data can have their parameters found on blocks, and be solved only a few times.
    stations = layout.has_time and len(layout) > 3 * len(layout.sites)
    best = min([each for each in fitting if each != "tiles"] or fitting, key=seconds)
    exact = min((each for each in fitting if SOLVERS[each].exact), key=seconds, default=None)
    if exact and (
        seconds(exact) < max(SLOW, 3 * seconds(best)) or (stations and able[exact].posterior < SLOW)
    ):
        best = exact
    # A separable field screens badly, so tiles are the better approximation unless far slower.
    slow = not SOLVERS[best].exact or able[best].posterior > SLOW
    if slow and stations and "tiles" in fitting:
        handicap = 1 if SOLVERS[best].exact else TILES_WORTH
        best = "tiles" if able["tiles"].posterior < handicap * able[best].posterior else best
    return SOLVERS[best], able[best]


def quickest_exact(
    layout: Layout, example: Covariance, pattern: Array
) -> tuple[type[Solver], Cost]:
    costs = [(kind, kind.cost(layout, example, pattern)) for kind in _ALL if kind.exact]
    able = [(kind, cost) for kind, cost in costs if isinstance(cost, Cost)]
    return min(able, key=lambda pair: pair[1].likelihood)
