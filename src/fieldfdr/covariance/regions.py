"""A model for regions, which are tied to those that they border on."""

from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.model import Model
from fieldfdr.covariance.priors import Parameter, Priors, Uniform
from fieldfdr.covariance.space_time import fading
from fieldfdr.covariance.structure import WHITE, Covariance, Factor
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.errors import InputError


@dataclass(frozen=True)
class Leroux:
    """The inverse of rho (D - W) + (1 - rho) I. An island has variance 1 / (1 - rho)."""

    rho: float

    def _root(self, axis: Axis) -> Array:
        assert axis.graph is not None
        values, vectors = axis.graph.spectrum
        return vectors[axis.region] / np.sqrt(self.rho * values + 1 - self.rho)

    def matrix(self, left: Axis, right: Axis) -> Array:
        root = self._root(left)
        return root @ (root if right is left else self._root(right)).T

    def diagonal(self, axis: Axis) -> Array:
        return np.sum(self._root(axis) ** 2, axis=1)


class ConditionalAutoregression(Model):
    name = "car"
    about = "regions that border on each other are alike (Leroux)"
    takes_kernel = False
    takes_nugget = False  # 1 - rho plays that part

    def parameters(self, priors: Priors, layout: Layout) -> list[Parameter]:
        rho = Parameter("rho", "correlation", Uniform(0, 1), (1.0, -1.0, 3.0))
        return [priors.signal(), rho, *([priors.time_corr()] if layout.has_time else [])]

    def covariance(self, values: Values, layout: Layout) -> Covariance:
        time = Factor(fading(values["time_corr"])) if "time_corr" in values else WHITE
        return Covariance(values["signal_var"], Factor(Leroux(values["rho"])), time)

    def cannot_reach(self, targets: Layout) -> str | None:
        elsewhere = targets.sites.region is None or targets.sites.region.min() < 0
        return "has values for its own regions only" if elsewhere else None

    def check(self, layout: Layout) -> None:
        if layout.sites.graph is None:
            raise InputError(
                "Model 'car' needs to know which regions are neighbours. Give a file of polygons, "
                "or a list with --neighbours."
            )
