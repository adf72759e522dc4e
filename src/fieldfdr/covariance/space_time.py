"""Models that tie cells together in both space and time."""

import math

from fieldfdr.arrays import Values
from fieldfdr.covariance.geometry import in_space
from fieldfdr.covariance.model import Model
from fieldfdr.covariance.priors import Parameter, Priors
from fieldfdr.covariance.structure import Covariance, Factor, Stationary
from fieldfdr.data.layout import Layout


def fading(time_corr: float) -> Stationary:
    """The shape in time whose correlation is this to the power of the steps apart."""
    return Stationary("exponential", -1 / math.log(min(max(time_corr, 1e-300), 1 - 1e-15)))


class Separable(Model):
    """The paper's Model 1. The kernel is that in space; in time, correlation decays evenly."""

    name = "separable"
    about = "nearby places and nearby times are alike"
    needs_space = needs_time = True

    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]:
        return [priors.signal(), priors.range(), *self.geometry(priors, layout), priors.time_corr()]

    def covariance(self, values: Values, layout: Layout) -> Covariance:
        space = Factor(
            in_space(self.kernel, values, layout),
            identity=values.get("site_weight", 0.0),
            shared=values.get("shared_weight", 0.0),
        )
        time = Factor(fading(values["time_corr"]), shared=values.get("lasting_weight", 0.0))
        return Covariance(values["signal_var"], space, time)


class Effects(Separable):
    """(spatial + site_weight I + shared_weight 11') x (temporal + lasting_weight 11')."""

    name = "effects"
    about = "as separable, with lasting offsets by site and a swing that all sites share"

    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]:
        return [
            *super().parameters(priors, layout),
            priors.weight("site_weight", 0.5),
            priors.weight("shared_weight", 1.0),
            priors.weight("lasting_weight", 1.0),
        ]
