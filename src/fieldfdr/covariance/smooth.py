"""A course in time that is smooth, and that repeats each day or year where the dates allow."""

from dataclasses import replace

from fieldfdr.arrays import Values
from fieldfdr.covariance.model import Model
from fieldfdr.covariance.priors import Parameter, Priors, Uniform
from fieldfdr.covariance.space_time import Effects, fading
from fieldfdr.covariance.structure import Blend, Covariance, Cycle, Factor, Stationary
from fieldfdr.data.layout import Layout

PERSISTENCE = 10.0
"""A cycle's height and phase drift over so many periods: slowly, so that it is not one more name
for the smooth part."""


class Smooth(Model):
    """`effects`, or for a series `temporal`, with the exponential in time as one part of a blend.

    The cycle that all sites share is in the mean. One in the covariance lets each site, and each
    day or year, depart from it.
    """

    name = "smooth"
    about = "nearby cells are alike, with a smooth course in time and any daily or yearly cycle"
    needs_time = cyclic = True
    mirror = ("time_corr", "smooth_range", "smooth_share")

    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]:
        base = [priors.signal(), priors.time_corr()]
        if layout.has_space:
            base = Effects(self.kernel, self.stretched).parameters(priors, layout)
        shares = ["smooth_share", *(f"{name}_share" for name, _ in layout.times.cycles)]
        return [
            *base,
            replace(priors.time_range(), name="smooth_range", starts=(1.5, 3.0)),
            *(Parameter(name, "correlation", Uniform(0, 1), (-0.5,)) for name in shares),
        ]

    def covariance(self, values: Values, layout: Layout) -> Covariance:
        smooth = values["smooth_share"]
        parts: list[tuple[float, Stationary | Cycle]] = [
            (1 - smooth, fading(values["time_corr"])),
            (smooth, Stationary("matern32", values["smooth_range"])),
        ]
        for name, period in layout.times.cycles:
            share = values[f"{name}_share"]
            parts = [(rest * (1 - share), shape) for rest, shape in parts]
            parts.append((share, Cycle(period, PERSISTENCE * period)))
        time = Factor(Blend(tuple(parts)), shared=values.get("lasting_weight", 0.0))
        if "range" not in values:
            return Covariance(values["signal_var"], time=time)
        return replace(Effects(self.kernel, self.stretched).covariance(values, layout), time=time)
