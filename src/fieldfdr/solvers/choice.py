"""Pick the solver by estimated time and memory, before anything large is allocated."""

import psutil

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Covariance
from fieldfdr.data.layout import Layout
from fieldfdr.errors import InputError
from fieldfdr.solvers.dense import Dense
from fieldfdr.solvers.diagonal import Diagonal
from fieldfdr.solvers.kronecker import Kronecker
from fieldfdr.solvers.protocol import Cost, Solver

_ALL: tuple[type[Solver], ...] = (Diagonal, Dense, Kronecker)
SOLVERS = {solver.name: solver for solver in _ALL}
CHOICES = ("auto", "dense", "kronecker")


def memory_limit() -> float:
    """The bytes that one solver may plan to use."""
    total = psutil.virtual_memory().total
    if hasattr(psutil, "RLIMIT_AS"):
        cap = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        total = total if cap == psutil.RLIM_INFINITY else min(total, cap)
    return total / 2


def choose_solver(
    name: str, layout: Layout, example: Covariance, pattern: Array
) -> tuple[type[Solver], Cost]:
    """The named solver, or for "auto" the quickest that fits in memory."""
    # Independent cells need no algebra, whichever solver was asked for.
    names = list(SOLVERS) if name == "auto" else ["diagonal", name]
    costs = {each: SOLVERS[each].cost(layout, example, pattern) for each in names}
    able = {each: cost for each, cost in costs.items() if isinstance(cost, Cost)}
    if not able:
        raise InputError(
            f"Solver {name!r} cannot fit this model: {costs[name]}. Use --solver auto."
        )
    limit = memory_limit()
    fitting = [each for each in able if able[each].memory <= limit]
    if not fitting:
        remedy = "Analyse part of the data at a time" if name == "auto" else "Use --solver auto"
        raise InputError(
            f"These {len(layout):,} cells would need about "
            f"{min(cost.memory for cost in able.values()) / 1e9:,.1f} GB of memory, and "
            f"{limit / 1e9:,.1f} GB can be spared here. {remedy}."
        )
    best = min(fitting, key=lambda each: 10 * able[each].likelihood + able[each].posterior)
    return SOLVERS[best], able[best]
