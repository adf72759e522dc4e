"""How distance in space is measured: geometric anisotropy on the map, and a range in depth.

On the map, distances are stretched by exp([[a, b], [b, -a]]), where a is `stretch_axes` (east
against north) and b is `stretch_diagonal`. That keeps areas, and favours no direction. The longest
range is exp(2 √(a² + b²)) times the shortest.
"""

import math
from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array, Values
from fieldfdr.covariance.priors import Normal, Parameter, Priors
from fieldfdr.covariance.structure import Stationary
from fieldfdr.data.layout import Axis, Layout

STRETCHES = ("stretch_axes", "stretch_diagonal")

STRONG = 1.0
"""The prior sd of a and b under `+stretch`. A ratio of 30 to 1 is then 1.7 sds from isotropy."""

STRONG_RATIO = 2.5
"""Anisotropy is strong from this ratio of ranges, which is past the reach of `nested`."""


def on_a_map(layout: Layout) -> bool:
    return layout.has_space and layout.sites.horizontal.shape[1] > 1


def geometry(priors: Priors, layout: Layout, stretch_sd: float | None) -> list[Parameter]:
    """The range in depth, if there is depth; and the stretches, if they have a prior sd."""
    sites, found = layout.sites, []
    if sites.depth_scale and sites.horizontal.shape[1]:  # A lone profile's `range` is in depth.
        extent = float(np.ptp(sites.points[:, -1])) / sites.depth_scale or 1.0
        found.append(replace(replace(priors, extent=extent).range(), name="depth_range"))
    if stretch_sd and sites.horizontal.shape[1] > 1:
        for name, start in zip(STRETCHES, priors.stretch, strict=True):
            found.append(Parameter(name, "real", Normal(stretch_sd), (start,)))
    return found


def stretch_in(values: Values) -> tuple[float, float]:
    return values.get(STRETCHES[0], 0.0), values.get(STRETCHES[1], 0.0)


def anisotropy(stretch: tuple[float, float]) -> tuple[float, float]:
    """The longest range over the shortest, and the longest one's bearing in degrees from north."""
    a, b = stretch
    return math.exp(2 * math.hypot(a, b)), -math.degrees(math.atan2(b, a)) / 2 % 180


def stretching(stretch: tuple[float, float], sites: Axis) -> Array:
    """The linear map of these sites' coordinates."""
    (a, b), plane = stretch, sites.plane
    size, shear = math.hypot(a, b), np.array([[a, b], [b, -a]])
    change = (math.cosh(size) - 1) * np.eye(2) + math.sinh(size) / (size or 1) * shear
    return np.eye(len(plane)) + plane @ change @ plane.T


def on_plane(sites: Axis, stretch: tuple[float, float] = (0.0, 0.0)) -> Array:
    """The sites' coordinates east and north, once stretched."""
    return (sites.points - sites.points[0]) @ stretching(stretch, sites) @ sites.plane


def elongation(sites: Axis) -> tuple[float, float]:
    """How many times as long as it is wide the cloud of sites is, and the angle of the (a, b) that
    would make it round. A round cloud has no direction of its own, and gets 0."""
    sizes, axes = np.linalg.eigh(np.cov(on_plane(sites).T))
    ratio = math.sqrt(sizes[1] / max(sizes[0], 1e-12 * sizes[1])) if sizes[1] > 0 else math.inf
    return ratio, 2 * math.atan2(axes[1, 0], axes[0, 0]) * (ratio > 1 + 1e-6)


def metric(values: Values, layout: Layout) -> Array | None:
    """The map after which correlation falls alike in every direction, if one is needed."""
    sites = layout.sites
    matrix = stretching(stretch_in(values), sites) if STRETCHES[0] in values else None
    if "depth_range" in values:
        matrix = np.eye(sites.points.shape[1]) if matrix is None else matrix
        matrix[-1, -1] = values["range"] / (values["depth_range"] * sites.depth_scale)
    return matrix


def in_space(kernel: str, values: Values, layout: Layout) -> Stationary:
    return Stationary(kernel, values["range"], stretch=metric(values, layout))
