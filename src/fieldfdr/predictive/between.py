"""The predictive distribution of cells without a reading."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.field.prediction import predict
from fieldfdr.inference.posterior import Posterior
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictive import ROUNDING, Predictive
from fieldfdr.predictive.scale import Components


def predictive_at(group: Sequence[Predictive], targets: Layout, design: Array) -> list[Marginals]:
    """For models that share their solves. They differ before their tails only in the nugget."""
    first, found = group[0].posterior, []
    gaussian = predict(first, targets, design)

    def nuggets(posterior: Posterior) -> Array:
        return np.array([node.get("nugget_var", 0.0) for node in posterior.estimate.nodes()])

    for each in group:
        more = nuggets(each.posterior) - nuggets(first)
        sds = [
            np.sqrt((sd**2 + add).clip(0)) if add else sd
            for sd, add in zip(gaussian.sds, more, strict=True)
        ]
        found.append(refine(each, replace(gaussian, sds=sds), targets))
    return found


def refine(predictive: Predictive, gaussian: Mixture, targets: Layout) -> Marginals:
    """Give the model's additions to what its Gaussian fit says of the targets."""
    if predictive.scale is None:
        return Marginals(gaussian, predictive.warp)
    mean, sd = gaussian.moments()
    local = sd**2 - (regional := _regional_variance(predictive, sd**2, targets))
    parts = predictive.scale.components(local, 0.0, predictive.features(mean, targets))
    if np.any(regional):
        usual = np.exp(np.sum(parts.weights * np.log(parts.signal / local), axis=0))
        parts = parts._replace(signal=parts.signal + regional * np.fmax(usual, 1))
    if (by_site := _like_new_sites(predictive, sd, targets)).any():
        features = predictive.features(mean, targets, across_sites=True)
        other = predictive.site_scale.components(sd**2, 0.0, features)
        parts = Components(*(np.where(by_site, *pair) for pair in zip(other, parts, strict=True)))
    return Marginals(parts.around(mean), predictive.warp, by_site=by_site)


def _regional_variance(predictive: Predictive, variance: Array, targets: Layout) -> Array | float:
    """At a time without readings, as in a forecast, what a variance has beyond a leave-one-out one.

    That part is weather which moves all the sites together. The scale regression never saw such
    errors, and would narrow them to those of a site among its neighbours. So they stay Gaussian,
    and follow it only where its usual component is wider than the Gaussian fit.
    """
    posterior = predictive.posterior
    unread = ~np.isin(targets.times.ids, predictive.readings.layout.times.ids)[targets.time]
    if predictive.model.roughness is None or not unread.any():
        return 0.0
    usual = np.nanmedian(posterior.error_sds**2 - posterior.noise)
    return unread * (variance - usual).clip(0, (1 - ROUNDING) * variance)


def from_other_readings(predictive: Predictive) -> Marginals:
    """What would be said of each cell with a reading if it had none."""
    mixture = predictive.given_others(predictive.predicted, predictive.left_out.variance)
    return Marginals(mixture, predictive.warp)


def from_other_sites(predictive: Predictive) -> Marginals:
    """What would be said of each cell with a reading if its site had none."""
    held = predictive.holdout
    if predictive.scale is None:
        return Marginals(Mixture.of([(held.means, held.variance)]), predictive.warp)
    parts = predictive.site_scale.components(held.variance, 0.0, predictive.site_errors.features)
    by_site = np.ones(len(held.means), dtype=bool)
    return Marginals(parts.around(held.means), predictive.warp, by_site=by_site)


def _like_new_sites(predictive: Predictive, sd: Array, targets: Layout) -> Array:
    """In a network, leaving one reading out tests mostly how a site follows its own past. That
    says little of a new site or a long outage, which lean on the other sites.

    A cell is like a new site if its variance is nearer, on a log scale, to that with a whole site
    withheld. A block of a grid has no such regression, as it is of one part alone.
    """
    layout = predictive.readings.layout
    if not (layout.has_time and layout.has_space) or predictive.problem.blocks:
        return np.zeros(len(sd), dtype=bool)
    new = (targets.sites.ids >= len(layout.sites))[targets.site]
    shared = (targets.times.ids < len(layout.times))[targets.time]
    if new.all() or not shared.any():
        return new
    usual = np.nanmedian(predictive.left_out.variance), np.nanmedian(predictive.holdout.variance)
    return new | (shared & (sd**2 > np.sqrt(usual[0] * usual[1])))
