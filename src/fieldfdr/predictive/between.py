"""The forecast for cells without a reading."""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.field.prediction import NODES, few_nodes, predict
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictive import LOCAL_NODES, Predictive
from fieldfdr.predictive.spread import Components

SETTLED = 100
"""With more readings, their posteriors differ little from one set of parameters to the next."""


def predictive_at(predictive: Predictive, targets: Layout, design: Array) -> Marginals:
    most = LOCAL_NODES if predictive.spread else NODES
    return refine(predictive, predict(predictive.posterior, targets, design, most), targets)


def refine(predictive: Predictive, gaussian: Mixture, targets: Layout) -> Marginals:
    """From what the Gaussian fit says of the targets."""
    if predictive.spread is None:
        return Marginals(gaussian, predictive.warp)
    mean, sd = gaussian.moments()
    parts = predictive.spread.components(sd**2, 0.0, predictive.features(mean, targets))
    if (alone := _like_new_sites(predictive, sd, targets)).any():
        other = predictive.site_spread.components(
            sd**2, 0.0, predictive.features(mean, targets, True)
        )
        parts = Components(*(np.where(alone, *pair) for pair in zip(other, parts, strict=True)))
    mixture, share = _beside_readings(predictive, parts.around(mean), mean, sd, targets)
    return Marginals(mixture, predictive.warp, reliance=np.array([~alone, alone]) * (1 - share))


def from_other_sites(predictive: Predictive) -> Marginals:
    """What would be said of each cell with a reading if its site had none."""
    held = predictive.holdout
    if predictive.spread is None:
        return Marginals(Mixture.of(np.ones(1), [(held.means, held.variance)]), predictive.warp)
    parts = predictive.site_spread.components(held.variance, 0.0, predictive.site_errors.features)
    reliance = np.broadcast_to([[0.0], [1.0]], (2, len(held.means)))
    return Marginals(parts.around(held.means), predictive.warp, reliance=reliance)


def _like_new_sites(predictive: Predictive, sd: Array, targets: Layout) -> Array:
    """In a network, leaving one reading out tests mostly how a site follows its own past. That
    says little of a new site or a long outage, which lean on the other sites."""
    layout = predictive.readings.layout
    if not (layout.has_time and layout.has_space):
        return np.zeros(len(sd), dtype=bool)
    new = (targets.sites.ids >= len(layout.sites))[targets.site]
    shared = (targets.times.ids < len(layout.times))[targets.time]
    if new.all() or not shared.any():
        return new
    usual = np.nanmedian(predictive.left_out.variance), np.nanmedian(predictive.holdout.variance)
    return new | (shared & (sd**2 > np.sqrt(usual[0] * usual[1])))


def _beside_readings(
    predictive: Predictive, far: Mixture, mean: Array, sd: Array, targets: Layout
) -> tuple[Mixture, Array | float]:
    """Close to a noisy reading, the doubt is that reading's and not the field's roughness. So the
    forecast passes over into the reading's own posterior, as the Gaussian one does, by a share."""
    own = predictive.posterior
    if not predictive.roughness or not own.problem.noise(own.point).any():
        return far, 0.0
    cell = predictive.roughness[0].nearest(targets)
    kept, weights = few_nodes(own, LOCAL_NODES)  # as in the prediction
    centre, least = Mixture(
        weights, *([each[at][cell] for at in kept] for each in (own.field.means, own.field.sds))
    ).moments()
    without = np.nan_to_num(predictive.left_out.variance[cell])
    closeness = 1 - (sd**2 - least**2) / np.maximum(without - least**2, sd**2 / 2)
    share = closeness.clip(0, 1) * np.minimum(least / sd, 1) ** 2 * (cell >= 0)
    near = predictive.at_readings.mixture.take(cell)
    if not own.problem.readings.gaussian:  # theirs is a table, for which the Gaussian fit stands
        near = Mixture(np.ones((1, len(cell))), [centre], [least])
    elif len(own.errors) > SETTLED:
        near = near.merged(len(far.means))
    stretch = sd / np.where(least > 0, least, sd)
    mixture = Mixture(
        np.vstack([(1 - share) * far.weights.reshape(len(far.means), -1), share * near.weights]),
        far.means + [mean + stretch * (each - centre) for each in near.means],
        far.sds + [np.maximum(stretch * each, 1e-6 * sd) for each in near.sds],
    )
    return mixture, share
