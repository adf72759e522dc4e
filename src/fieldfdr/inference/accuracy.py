"""How far an approximate solver is from the exact answer, on a patch small enough for both."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.data import subsets
from fieldfdr.inference.field.conditional import Conditional
from fieldfdr.inference.field.mixture import Mixture, gaps
from fieldfdr.inference.problem import Problem
from fieldfdr.solvers.tiles import TiledFactored

PATCH = 1200
"""The cells that are solved both ways, which takes about a tenth of a second."""
LARGE = 0.02
"""The mean error in a null probability past which the user is warned."""


def approximation_error(problem: Problem, values: Values, conditional: Conditional) -> float:
    """The mean error in a null probability, for a threshold that is close to the cell's value."""
    layout = problem.readings.layout
    if isinstance(conditional.factored, TiledFactored):
        residuals = conditional.values - problem.readings.design @ conditional.coefficients()[0]
        return tiling_error(conditional.factored, residuals, conditional.noise)
    [cells] = subsets.patches(layout, PATCH, 1)
    # The mean is held still, because a patch may not have every category in it.
    terms = zip(problem.readings.terms, conditional.coefficients()[0].tolist(), strict=True)
    patch = replace(problem, readings=problem.readings.take(cells), fixed={**dict(terms), **values})
    fields = [
        Mixture.of([replace(patch, solver_name=name).condition(values).moments])
        for name in (problem.solver_kind.name, "dense")
    ]
    return float(gaps(*fields).mean())


def tiling_error(factored: TiledFactored, residuals: Array, noise: Array) -> float:
    """The same error for one tile's core, against an exact solve with twice the overlap. Exact
    readings are judged by their predictions from the others."""
    fields = []
    for tile in factored.probe():
        errors, total = factored.leave_one_out(tile, residuals)
        core_noise = noise[tile.cells[tile.core]]
        pull = np.where(core_noise > 0, core_noise / total, 1.0)
        fields.append(Mixture.of([(-pull * errors, pull * (total - core_noise).clip(0))]))
    return float(gaps(*fields).mean())
