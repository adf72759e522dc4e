"""Models in which only nearness in space, or nothing, ties cells together."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.geometry import in_space, metric
from fieldfdr.covariance.model import Model
from fieldfdr.covariance.priors import LogNormal, Parameter, Priors, Uniform
from fieldfdr.covariance.structure import Covariance, Factor, Stationary
from fieldfdr.data.layout import Layout

TIME_VARIANCE = "signal_var_"
"""With the number of a time after it, the name of that time's own variance."""


class Independent(Model):
    name = "independent"
    about = "no cell says anything about its neighbours"
    takes_kernel = takes_nugget = False
    coherent = False

    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]:
        return [priors.signal()]

    def covariance(self, values: Values, layout: Layout) -> Covariance:
        return Covariance(values["signal_var"])


class Spatial(Model):
    name = "spatial"
    about = "nearby places are alike"
    needs_space = True

    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]:
        return [priors.signal(), priors.range(), *self.geometry(priors, layout)]

    def covariance(self, values: Values, layout: Layout) -> Covariance:
        return Covariance(values["signal_var"], Factor(in_space(self.kernel, values, layout)))


class Nested(Spatial):
    """Two structures, as in a nested variogram, that may both reach further in one direction."""

    name = "nested"
    about = "fine detail on top of a broad pattern, perhaps drawn out in one direction"
    stretch_sd = 0.25

    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]:
        fine = priors.range()
        return [
            priors.signal(),
            replace(fine, prior=LogNormal(priors.spacing * 3, 1.5), starts=(0.0, 1.5)),
            Parameter("broad_share", "correlation", Uniform(0, 1), (0.5,)),
            replace(fine, name="broad_range"),
            *self.geometry(priors, layout),
        ]

    def log_preference(self, values: Mapping[str, Any]) -> Array | float:
        # Without it the two structures can trade places, and no sampler crosses between the modes.
        return -np.log1p((values["range"] / values["broad_range"]) ** 4)

    def covariance(self, values: Values, layout: Layout) -> Covariance:
        stretch = metric(values, layout)
        shape = Stationary(
            self.kernel, values["range"], values["broad_share"], values["broad_range"], stretch
        )
        return Covariance(values["signal_var"], Factor(shape))


class PerTime(Model):
    """The paper's Model 2."""

    name = "per-time"
    about = "nearby places are alike; each time stands alone, with its own variance"
    needs_space = needs_time = True

    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]:
        variances = [priors.signal(name, local=True) for name in _names(layout)]
        return [priors.range(), *self.geometry(priors, layout), *variances]

    def covariance(self, values: Values, layout: Layout) -> Covariance:
        scale = np.array([math.sqrt(values[name]) for name in _names(layout)])
        space = Factor(in_space(self.kernel, values, layout))
        return Covariance(1.0, space, Factor(identity=1.0, scale=scale))

    def translate(self, fix: Values, layout: Layout) -> dict[str, float]:
        restated = dict(fix)
        if "signal_var" in restated:
            return dict.fromkeys(_names(layout), restated.pop("signal_var")) | restated
        return restated


def _names(layout: Layout) -> list[str]:
    return [f"{TIME_VARIANCE}{time}" for time in range(1, len(layout.times) + 1)]
