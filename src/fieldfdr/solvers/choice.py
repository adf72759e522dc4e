"""Pick the solver, before anything large is allocated. Only the plan says whether to approximate;
estimated time chooses among the exact solvers, which all give the same answer."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout
from fieldfdr.errors import InputError
from fieldfdr.plan import Shape
from fieldfdr.solvers.dense import Dense
from fieldfdr.solvers.diagonal import Diagonal
from fieldfdr.solvers.kalman import Kalman
from fieldfdr.solvers.kronecker import Kronecker, odd_cells
from fieldfdr.solvers.protocol import Cost, Solver
from fieldfdr.solvers.state_space import state_size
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
LIKELIHOODS, POSTERIORS = 400, 50
"""About how many likelihoods, and how many posteriors, a whole fit computes."""


def memory_limit() -> float:
    """The bytes that one solver may plan to use: half of what the process can have."""
    total = psutil.virtual_memory().total
    if hasattr(psutil, "RLIMIT_AS"):
        cap = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        total = total if cap == psutil.RLIM_INFINITY else min(total, cap)
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # no container, or "max"
            total = min(total, int(path.read_text()))
    return total / 2


def choose_solver(
    name: str,
    approximations: Sequence[str],
    layout: Layout,
    example: Covariance,
    pattern: Array,
    searching: bool,
) -> tuple[type[Solver], Cost]:
    """The named solver or, for "auto", the first of the approximations that can take the model,
    or else the quickest exact solver that fits in memory. `searching` says that parameters are to
    be estimated."""
    # Independent cells need no algebra, whichever solver was asked for.
    names = list(SOLVERS) if name == "auto" else ["diagonal", name]
    costs = {each: SOLVERS[each].cost(layout, example, pattern) for each in names}
    able = {each: cost for each, cost in costs.items() if isinstance(cost, Cost)}
    if not able:
        raise InputError(
            f"Solver {name!r} cannot fit this model: {costs[name]}. Use --solver auto."
        )

    def seconds(each: str) -> float:
        cost = able[each]
        fit = LIKELIHOODS * cost.likelihood + POSTERIORS * cost.posterior
        return cost.start + (fit if searching else cost.posterior)

    exact = sorted((each for each in able if SOLVERS[each].exact), key=seconds)
    for each in ("diagonal", *approximations, *exact, "tiles", "vecchia"):
        if each in able and (able[each].memory <= SMALL or able[each].memory <= memory_limit()):
            return SOLVERS[each], able[each]
    remedy = "Analyse part of the data at a time" if name == "auto" else "Use --solver auto"
    raise InputError(
        f"These {len(layout):,} cells would need about "
        f"{min(cost.memory for cost in able.values()) / 1e9:,.1f} GB of memory, and "
        f"{memory_limit() / 1e9:,.1f} GB can be spared here. {remedy}."
    )


def shape_of(layout: Layout, covariance: Covariance, pattern: Array | None = None) -> Shape:
    """`pattern` is equal for cells whose noise is equal. Without it, all are."""
    return Shape(
        len(layout),
        len(layout.sites),
        len(layout.times),
        odd_cells(layout, np.zeros(1) if pattern is None else pattern),
        across_sites=not covariance.space.white,
        across_times=not covariance.time.white,
        states=state_size(covariance.time),
    )
