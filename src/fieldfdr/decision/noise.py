"""When the fitted noise is what stands between a reading and its discovery."""

import math

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.decision.question import Band
from fieldfdr.likelihood.readings import Readings
from fieldfdr.observations.observe import Observations
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.predictive import Predictive

WELL_PAST = 2.0
"""A reading is well past a threshold by so many sds of the noise, or by one sd of all readings."""
FAR_OVER = 2.0
"""How many times the standard error of an average its fitted noise may be."""


def well_past_margin(best: Predictive, readings: Readings) -> float | None:
    """By how much a reading must pass a threshold to be well past it, if the noise is fitted."""
    if not best.noise_var:
        return None
    return min(WELL_PAST * math.sqrt(best.noise_var), math.sqrt(readings.variance))


def well_past(best: Predictive, readings: Readings, cells: Layout, band: Band) -> Array | None:
    """Which of the cells have a reading that is well past their threshold."""
    if (margin := well_past_margin(best, readings)) is None:
        return None
    source = readings.layout.find(cells)
    past = ~band.widened(margin).holds(readings.written[source])
    return past & (source >= 0) & ~readings.limited[source]


def noisy_averages(observations: Observations, ensemble: Ensemble) -> list[str]:
    """A warning, if `every` has made averages whose real differences are taken for noise."""
    noise, error = ensemble.best.noise_var, observations.cells.table.average_error
    if not noise or not error:
        return []
    middle = np.array([np.nanmedian(observations.likelihood.values)])
    allowed = float(observations.transform.carry(middle, np.array([error]))[1][0])
    if math.sqrt(noise) <= FAR_OVER * allowed:
        return []
    return [
        f"The fitted noise of an average is {math.sqrt(noise):.3g}, but the readings within one "
        f"allow only about {allowed:.2g}. Real differences between places are being taken for "
        "noise. Use --period in place of --every: it tests the same means from the readings "
        "themselves."
    ]
