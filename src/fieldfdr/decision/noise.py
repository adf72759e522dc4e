"""When the fitted noise is what stands between a reading and its discovery."""

import math

import numpy as np

from fieldfdr.decision.findings import Findings
from fieldfdr.likelihood.readings import Readings
from fieldfdr.observations.observe import Observations
from fieldfdr.predictive.ensemble import Ensemble
from fieldfdr.predictive.predictive import Predictive

WELL_PAST = 2.0
"""A reading is well past a threshold by so many sds of the noise, or by one sd of all readings."""
FAR_OVER = 2.0
"""How many times the standard error of an average its fitted noise may be."""


def well_past(best: Predictive, readings: Readings) -> float | None:
    """By how much, if the noise is fitted."""
    if not best.noise_var:
        return None
    return min(WELL_PAST * math.sqrt(best.noise_var), math.sqrt(readings.variance))


def doubted_readings(findings: Findings) -> int:
    """How many readings are well past the threshold, and are not discoveries."""
    readings = findings.observations.readings
    if (
        margin := well_past(findings.ensemble.best, readings)
    ) is None or findings.aggregates is not None:
        return 0
    source = readings.layout.find(findings.cells.layout)
    past = findings.band.widened(margin).holds(readings.written[source])
    return int(
        np.sum(~past & (source >= 0) & ~readings.limited[source] & ~findings.decision.discovery)
    )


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
