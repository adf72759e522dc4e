"""How far an approximate solver is from the exact answer, on a patch small enough for both."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Values
from fieldfdr.inference.field.mixture import Mixture, gaps
from fieldfdr.inference.problem import Problem

PATCH = 1200
LARGE = 0.02
"""The mean error in a null probability past which the user is warned."""


def approximation_error(problem: Problem, values: Values) -> float:
    """The mean error in a null probability, for a threshold that is close to the cell's value."""
    layout = problem.readings.layout
    patch = problem.readings.take(layout.patch(len(layout) // 2, PATCH))
    # The mean is held still, because a patch may not have every category in it.
    fields = (
        Mixture.of(
            np.ones(1),
            [
                replace(problem, readings=patch, fixed=values, solver_name=name)
                .condition(values)
                .moments
            ],
        )
        for name in (problem.solver_kind.name, "dense")
    )
    return float(gaps(*fields).mean())
