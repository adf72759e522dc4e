"""New readings against what a fit predicted for them, before it saw any of them."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data import subsets
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.predictive.between import refine
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.simulation import new_readings

CELLS, SIMULATIONS = 1000, 400
"""The most new readings that are checked, and how many times each is simulated."""


def _as_unread(layout: Layout, new: Array) -> Layout:
    """The sites and the times that only `new` cells have get the ids of ones without readings."""

    def renumbered(axis: Axis, index: Array) -> Axis:
        unread = np.bincount(index[~new], minlength=len(axis)) == 0
        return replace(axis, ids=np.where(unread, axis.ids.max() + np.cumsum(unread), axis.ids))

    sites, times = renumbered(layout.sites, layout.site), renumbered(layout.times, layout.time)
    return replace(layout, sites=sites, times=times)


def _from_the_old(after: Predictive, new: Array, cells: Array) -> Mixture:
    """The Gaussian prediction of some new cells from the others alone, at the point estimate."""
    posterior, old = after.posterior, np.flatnonzero(~new)
    problem, point, layout = posterior.problem, posterior.point, after.readings.layout
    readings = problem.readings.as_pseudo(posterior.values, posterior.noise)
    # The old cells may lack a category, so the covariates' coefficients are held still.
    fixed = {name: at for name, at in point.items() if name != "mean"} | dict(problem.fixed)
    part, covariance = (
        problem.like(readings.take(old), fixed),
        problem.model.covariance(point, layout),
    )
    conditional = part.condition_on(point, part.readings.values, posterior.noise[old], covariance)
    return Mixture.of([conditional.kriged(layout.take(cells), readings.design[cells])])


def extremeness(after: Predictive, new: Array, seed: int) -> Array:
    """For some of the `new` cells of `after`, the share of the readings that the old ones predict
    there which lie to one side of the real one, on the side that has more. It is empty if the model
    could not have predicted them."""
    readings, cells, rng = after.readings, np.flatnonzero(new), np.random.default_rng(seed)
    cells = cells[subsets.scattered(readings.layout.take(cells), CELLS)]
    targets = _as_unread(readings.layout, new).take(cells)
    if after.model.by_time and targets.times.ids.max() > readings.layout.times.ids.max():
        return np.zeros(0)
    predicted = refine(after, _from_the_old(after, new, cells), targets)
    which = np.tile(np.arange(len(cells)), SIMULATIONS)
    simulated = new_readings(after, predicted.take(which).draw(rng), rng, cells[which]).face_values
    simulated, real = simulated.reshape(SIMULATIONS, -1), readings.face_values[cells]
    return np.maximum(np.mean(simulated < real, axis=0), np.mean(simulated > real, axis=0))
