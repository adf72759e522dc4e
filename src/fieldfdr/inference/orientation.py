"""Where the search for a strong anisotropy starts, and whether the readings show one."""

import math
from dataclasses import replace

import numpy as np

from fieldfdr.covariance.geometry import (
    STRONG_RATIO,
    anisotropy,
    elongation,
    on_a_map,
    on_plane,
    stretch_in,
)
from fieldfdr.data.layout import Layout
from fieldfdr.inference.parameters.collapsed import log_posterior_for
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.problem import Problem
from fieldfdr.parallel import threaded

DIRECTIONS, TRIAL_RATIO = 10, 6.0
"""So many directions are tried at this ratio of ranges, which blurs each over about 10 degrees."""

LEAST_GAIN = 4.0
"""A stretch must gain so much log posterior. In an isotropic field that has a chance under 2%."""

THINNEST = 300.0
"""Sites that lie in a strip so many times as long as it is wide are as good as on a line."""

_ANGLES = np.pi * np.arange(32) / 32
"""The directions along which the extent of stretched sites is measured."""


def has_width(layout: Layout) -> bool:
    """Whether the sites could show that the range differs by direction."""
    return on_a_map(layout) and elongation(layout.sites)[0] < THINNEST


def starting_at(problem: Problem, stretch: tuple[float, float], layout: Layout) -> Problem:
    """The problem whose search starts at this stretch. The priors of its ranges are those that the
    sites of `layout` would have once stretched, so squeezing a field changes none of them."""
    x, y = on_plane(layout.sites, stretch).T.copy()
    priors = problem.priors
    extent = max(float(np.ptp(x * math.cos(angle) + y * math.sin(angle))) for angle in _ANGLES)
    spacing = priors.spacing * extent / priors.extent
    return replace(problem, priors=replace(priors, stretch=stretch, extent=extent, spacing=spacing))


def oriented(problem: Problem, layout: Layout) -> Problem:
    """The problem that starts at the likeliest of a few stretches: none, that which makes the sites
    of `layout` round, and one in each direction. They turn with the sites, so a rotation of the
    coordinates changes nothing."""
    ratio, first = elongation(layout.sites)
    polar = [(1.0, 0.0), (min(ratio, THINNEST), first)]
    polar += [(TRIAL_RATIO, first + 2 * np.pi * step / DIRECTIONS) for step in range(DIRECTIONS)]
    stretches = [
        (math.log(by) / 2 * math.cos(at), math.log(by) / 2 * math.sin(at)) for by, at in polar
    ]
    trials = [starting_at(problem, each, layout) for each in stretches]
    log_posterior = log_posterior_for(problem.thinned)
    # The range starts at a fifth of the extent, and a field that looks like noise needs less.
    shorter = [1] if "range" in problem.fixed else [1, 1 / 4]
    starts = [each.start | {"range": each.start["range"] * by} for each in trials for by in shorter]
    heights = threaded(log_posterior.guarded, starts, problem.thinned.step * len(starts))
    return trials[int(np.argmax(heights)) // len(shorter)]


def is_strong(stretched: Posterior, isotropic: Posterior) -> bool:
    gain = stretched.estimate.mode.log_density - isotropic.estimate.mode.log_density
    return gain > LEAST_GAIN and anisotropy(stretch_in(stretched.point))[0] > STRONG_RATIO
