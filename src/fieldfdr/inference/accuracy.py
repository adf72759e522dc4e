"""How far an approximate solver is from the exact answer, on a patch small enough for both."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mixture import Mixture, gaps
from fieldfdr.inference.problem import Problem
from fieldfdr.solvers.tiles import TiledFactored

PATCH = 1200
LARGE = 0.02
"""The mean error in a null probability past which the user is warned."""


def approximation_error(problem: Problem, values: Values, conditional: Conditional) -> float:
    """The mean error in a null probability, for a threshold that is close to the cell's value."""
    layout = problem.readings.layout
    if isinstance(conditional.factored, TiledFactored):
        residuals = conditional.values - problem.readings.design @ conditional.coefficients()[0]
        return tiling_error(conditional.factored, residuals, conditional.noise)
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


def tiling_error(factored: TiledFactored, residuals: Array, noise: Array) -> float:
    """Likewise for one tile's core, against an exact solve with twice the overlap. Exact readings
    are judged by their forecasts from the others."""
    fields = []
    for tile in factored.probe():
        errors, total = factored.leave_one_out(tile, residuals)
        own = noise[tile.cells[tile.core]]
        pull = np.where(own > 0, own / total, 1.0)
        fields.append(Mixture.of(np.ones(1), [(-pull * errors, pull * (total - own).clip(0))]))
    return float(gaps(*fields).mean())
