"""Each reading predicted from the other sites alone, as a place without readings would be."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data import subsets
from fieldfdr.data.layout import Layout
from fieldfdr.inference.posterior import Posterior
from fieldfdr.parallel import threaded
from fieldfdr.solvers.kalman import Kalman


@dataclass(frozen=True, eq=False)
class Holdout:
    """On the scale of the fit. NaN where the other sites do not determine the mean."""

    means: Array
    variance: Array
    """Of the true value."""
    errors: Array
    noise: Array

    def within_sites(self, layout: Layout) -> float:
        """The correlation between a site's standardised errors, or their sizes if larger."""
        scores = np.nan_to_num(self.errors / np.sqrt(self.variance + self.noise))
        count = np.bincount(layout.site)
        largest = 0.0
        for each in (scores, np.abs(scores)):
            each = each - each.mean()
            pairs = np.sum(np.bincount(layout.site, each) ** 2) - each @ each
            largest = max(largest, pairs / max(count @ (count - 1) * each.var(), 1e-300))
        return min(largest, 1.0)


_FOUND: WeakKeyDictionary[Posterior, Holdout] = WeakKeyDictionary()
"""Models that differ only in their tails have the same posterior, and share these."""


def hold_out_sites(posterior: Posterior) -> Holdout:
    if posterior not in _FOUND:
        _FOUND[posterior] = _held_out(posterior)
    return _FOUND[posterior]


def _held_out(posterior: Posterior) -> Holdout:
    """At the point estimate of the parameters, which all the sites helped to find."""
    problem, point = posterior.problem, posterior.point
    layout = problem.readings.layout
    if problem.readings.gaussian:
        readings, noise = problem.readings, problem.noise(point)
    else:
        noise = posterior.noise
        readings = problem.readings.as_pseudo(posterior.values, noise)
    errors, total = posterior.errors, posterior.error_sds**2
    means, variance = readings.values - errors, np.maximum(total - noise, 1e-12 * total)
    if layout.has_time:
        # By distance from the middle, so that the folds follow neither the rows nor the axes.
        # A place goes with all its depths, unless it is the only one.
        points = layout.sites.horizontal if layout.sites.horizontal.size else layout.sites.points
        points, place = np.unique(points, axis=0, return_inverse=True)
        fold = subsets.outward(points)[place][layout.site] % problem.plan.folds
        # A part may lack a category, so the covariates' coefficients are held still.
        fixed = {name: at for name, at in point.items() if name != "mean"} | dict(problem.fixed)
        covariance = problem.model.covariance(point, layout)

        def withhold(number: int) -> None:
            kept, out = np.flatnonzero(fold != number), np.flatnonzero(fold == number)
            part = problem.like(readings.take(kept), fixed)
            if problem.solver_kind is Kalman and part.readings.layout.has_time:
                part = replace(part, solver_name=Kalman.name)  # Its compiled loops are loaded.
            conditional = part.condition_on(point, part.readings.values, noise[kept], covariance)
            means[out], variance[out] = conditional.kriged(layout.take(out), readings.design[out])

        folds = np.unique(fold).tolist()
        threaded(withhold, folds, problem.step * len(folds))
    return Holdout(means, variance, readings.values - means, noise)
