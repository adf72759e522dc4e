"""A fitted model as plain numbers. It holds no readings, so it can be conditioned on any."""

from dataclasses import dataclass

from fieldfdr.arrays import Values
from fieldfdr.covariance.priors import Priors
from fieldfdr.covariance.space import PerTime
from fieldfdr.inference.parameters.estimate import Estimate
from fieldfdr.predictive.hot_spots import HotSpots
from fieldfdr.predictive.scale import ScaleRegression
from fieldfdr.predictive.variant import Variant
from fieldfdr.predictive.warp import Warp

Tails = ScaleRegression | HotSpots
"""What gives a Gaussian prediction another shape."""


@dataclass(frozen=True, eq=False)
class FittedModel:
    variant: Variant
    fixed: Values
    """The parameters that the user gave."""
    plain: Values
    """The point estimate of the Gaussian model on the data's own scale, without any addition."""
    estimate: Estimate
    """That of the Gaussian model beneath the additions: on the warped scale, if there is a warp.
    Under `+exact`, its `noise_var` is the nugget."""
    coefficients: Values
    """The terms of the mean on that scale, in the order of the design's columns."""
    level: tuple[float, float]
    """The mean and the sd of the readings on that scale, against which a level is high or low."""
    priors: Priors
    """Those of that Gaussian model."""
    warp: Warp | None = None
    scale: Tails | None = None
    roughness: str | None = None
    """Which measure of roughness the scale regression uses: "local", "regional" or none."""
    guide: Values | None = None
    """The parameters by which an approximate solver chose its neighbours, for it to do so again."""

    @property
    def label(self) -> str:
        return self.variant.label

    @property
    def by_time(self) -> bool:
        """Whether each time has a variance of its own."""
        return isinstance(self.variant.model, PerTime)

    @property
    def flat(self) -> bool:
        """Whether any hot spots stand on a flat background."""
        return not self.variant.model.coherent

    @property
    def shared_error(self) -> float:
        """The sd of an error that is nearly all of the uncertainty in most cells, if it has one."""
        return self.scale.background_sd if self.flat and isinstance(self.scale, HotSpots) else 0.0

    @property
    def noise_var(self) -> float | None:
        """That of one reading, if it is fitted. Under a warp it is that at the median."""
        fitted = (self.plain if self.variant.additive else self.estimate.values).get("noise_var")
        if fitted is None or self.variant.exact:
            return None
        return fitted * (self.scale.noise_scale**2 if self.scale else 1)
