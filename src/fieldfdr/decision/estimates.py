"""The estimate, its sd and its interval, in the data's units."""

from collections.abc import Mapping, Sequence

import numpy as np

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.chunk import ESTIMATES
from fieldfdr.observations.standardising import Standard
from fieldfdr.predictive.marginals import Marginals

Estimates = Mapping[str, Array]
AS_MODELLED = Standard.none()
"""For values that are no departures."""


def describe(
    marginals: Marginals, transform: Transform, standard: Standard = AS_MODELLED
) -> dict[str, Array]:
    """The `ESTIMATES` of one model. On a skewed scale the estimate is the median."""

    def back(values: Array) -> Array:
        return transform.back(standard.back(values))

    lower, upper = (back(marginals.quantile(share)) for share in INTERVAL)
    if transform.name is None and transform.floor is None:
        estimate, sd = marginals.moments()
        estimate, sd = standard.back(estimate), standard.scale * sd
    else:
        estimate = back(marginals.quantile(0.5))
        with np.errstate(over="ignore", invalid="ignore"):
            sd = marginals.moments(back)[1]
    if transform.name == "log":
        # A long tail on this scale gives an sd that is all due to absurd values, or is infinite.
        sd = np.fmin(sd, upper - lower)
    return dict(zip(ESTIMATES, (estimate, sd, lower, upper), strict=True))


def reported(models: Sequence[Estimates], least: float | None) -> dict[str, Array]:
    """The first model's estimate, with an sd and an interval that cover those of all the models.
    Nothing is under the `least` possible value."""
    estimate, sds, lowers, uppers = ([each[name] for each in models] for name in ESTIMATES)
    found = [estimate[0], np.max(sds, axis=0), np.min(lowers, axis=0), np.max(uppers, axis=0)]
    if least is not None:
        found = [np.maximum(each, least) for each in found]
    return dict(zip(ESTIMATES, found, strict=True))
