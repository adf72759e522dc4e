"""New readings against what a fit predicted for them, before it saw any of them."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data import subsets
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.likelihood.readings import Readings
from fieldfdr.predictive.between import predictive_at
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.simulation import new_readings

CELLS, SIMULATIONS = 1000, 400
"""The most new readings that are checked, and how many times each is simulated."""


def split(readings: Readings, new: Array) -> tuple[Readings, Array, Layout]:
    """The readings of the cells that are not `new`; and some of the others, with their layout as
    targets of those."""
    layout, old, cells = readings.layout, np.flatnonzero(~new), np.flatnonzero(new)
    cells = cells[subsets.scattered(layout.take(cells), CELLS)]

    def renumbered(axis: Axis, index: Array) -> Axis:
        unread = np.bincount(index[old], minlength=len(axis)) == 0
        return replace(axis, ids=np.argsort(np.argsort(unread, kind="stable")))

    sites, times = renumbered(layout.sites, layout.site), renumbered(layout.times, layout.time)
    readings = replace(readings, layout=replace(layout, sites=sites, times=times))
    return readings.take(old), cells, readings.layout.take(cells)


def extremeness(
    before: Predictive, after: Predictive, cells: Array, targets: Layout, seed: int
) -> Array:
    """For each of these cells of `after`, the share of the readings that `before` would expect
    there which lie to one side of the real one, on the side that has more."""
    readings, rng = after.readings, np.random.default_rng(seed)
    [predicted] = predictive_at([before], targets, readings.design[cells])
    which = np.tile(np.arange(len(cells)), SIMULATIONS)
    simulated = new_readings(after, predicted.take(which).draw(rng), rng, cells[which]).face_values
    simulated, real = simulated.reshape(SIMULATIONS, -1), readings.face_values[cells]
    return np.maximum(np.mean(simulated < real, axis=0), np.mean(simulated > real, axis=0))
