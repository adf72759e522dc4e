"""Half the squared difference between readings, by how far apart they are: seen, and as fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.inference.posterior import PointFit

CELLS, TIMES, BINS = 1500, 400, 14
"""At most so many cells, within so many times, give about a million pairs for so many bins."""


@dataclass(frozen=True, eq=False)
class Variogram:
    apart: Array
    seen: Array
    fitted: dict[str, Array]
    """What each model expects of the same pairs, which holds for any model."""


def variogram(best: PointFit, models: Sequence[PointFit], in_time: bool) -> Variogram | None:
    """Across sites at one time, or across times at one site. None if pairs are too few."""
    readings = best.problem.readings.with_cycles(False)
    layout, rng = readings.layout, np.random.default_rng(0)
    if in_time:
        start = max(len(layout.times) - TIMES, 0) // 2
        window = np.flatnonzero((layout.time >= start) & (layout.time < start + TIMES))
        cells = window[
            np.argsort(rng.permutation(len(layout.sites))[layout.site[window]], kind="stable")
        ]
    else:
        cells = np.lexsort(
            (rng.random(len(layout)), rng.permutation(len(layout.times))[layout.time])
        )
    cells = np.sort(cells[:CELLS])
    part = layout.take(cells)
    along, index, same = (
        (part.times, part.time, part.site) if in_time else (part.sites, part.site, part.time)
    )
    first, second = np.nonzero(np.triu(np.equal.outer(same, same), 1))
    distance = along.distances(along)[index[first], index[second]]
    if len(first) < 30:
        return None
    reach = (
        min(distance.max() / 2, 40 * np.quantile(distance, 0.002))
        if in_time
        else distance.max() / 2
    )
    near = distance <= max(reach, np.quantile(distance, 0.02))
    first, second, distance = first[near], second[near], distance[near]
    group = np.unique(np.ceil(BINS * np.sqrt(distance / distance.max())), return_inverse=True)[1]
    count = np.bincount(group)

    def average(values: Array) -> Array:
        return (np.bincount(group, values) / count)[count >= min(10, count.max())]

    def expected(model: PointFit) -> Array:
        problem = model.problem
        matrix = problem.model.covariance(model.point, layout).matrix(part, part)
        total = matrix.diagonal() + problem.noise(model.point)[cells] + problem.nugget(model.point)
        with_cycles = problem.readings
        cycle = with_cycles.design[cells] @ [
            model.point[term] * (term not in readings.terms) for term in with_cycles.terms
        ]
        shared = (cycle[first] - cycle[second]) ** 2 / 2
        return average((total[first] + total[second]) / 2 - matrix[first, second] + shared)

    residual = readings.values[cells] - readings.design[cells] @ [
        best.point[term] for term in readings.terms
    ]
    seen = average((residual[first] - residual[second]) ** 2 / 2)
    return Variogram(average(distance), seen, {model.label: expected(model) for model in models})
