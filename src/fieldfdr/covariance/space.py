"""Models in which only nearness in space, or nothing, ties cells together."""

import math

import numpy as np

from fieldfdr.arrays import Values
from fieldfdr.covariance.model import Model
from fieldfdr.covariance.priors import Parameter, Priors
from fieldfdr.covariance.structure import Covariance, Factor, Stationary
from fieldfdr.data.layout import Layout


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
        return [priors.signal(), priors.range()]

    def covariance(self, values: Values, layout: Layout) -> Covariance:
        return Covariance(values["signal_var"], Factor(Stationary(self.kernel, values["range"])))


class PerTime(Model):
    """The paper's Model 2."""

    name = "per-time"
    about = "nearby places are alike; each time stands alone, with its own variance"
    needs_space = needs_time = True

    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]:
        return [priors.range(), *(priors.signal(name, local=True) for name in _names(layout))]

    def covariance(self, values: Values, layout: Layout) -> Covariance:
        scale = np.array([math.sqrt(values[name]) for name in _names(layout)])
        space = Factor(Stationary(self.kernel, values["range"]))
        return Covariance(1.0, space, Factor(own=1.0, scale=scale))

    def translate(self, fix: Values, layout: Layout) -> dict[str, float]:
        own = dict(fix)
        if "signal_var" in own:
            return dict.fromkeys(_names(layout), own.pop("signal_var")) | own
        return own


def _names(layout: Layout) -> list[str]:
    return [f"signal_var_{time}" for time in range(1, len(layout.times) + 1)]
