"""The range in depth, for sites that are places at a depth. Every kernel in space takes it."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.priors import Parameter, Priors
from fieldfdr.covariance.structure import Stationary
from fieldfdr.data.layout import Layout


def depth_range(priors: Priors, layout: Layout) -> list[Parameter]:
    """A lone profile needs none: its `range` is in depth."""
    sites = layout.sites
    if not sites.depth_scale or not sites.horizontal.shape[1]:
        return []
    extent = float(np.ptp(sites.points[:, -1])) / sites.depth_scale or 1.0
    return [replace(replace(priors, extent=extent).range(), name="depth_range")]


def depth_stretch(values: Values, layout: Layout) -> Array | None:
    """The map under which `depth_range` downwards is as far as `range` across."""
    if "depth_range" not in values:
        return None
    down = values["range"] / (values["depth_range"] * layout.sites.depth_scale)
    return np.diag([*np.ones(layout.sites.horizontal.shape[1]), down])


def in_space(kernel: str, values: Values, layout: Layout) -> Stationary:
    return Stationary(kernel, values["range"], stretch=depth_stretch(values, layout))
