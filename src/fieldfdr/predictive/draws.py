"""Joint draws of the true values, under any model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.field.prediction import departures, joint_draws
from fieldfdr.predictive.between import refine
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.persistence import Persistence
from fieldfdr.predictive.predictive import ROUNDING, Predictive
from fieldfdr.predictive.scale import COMPONENTS

KNOTS = np.linspace(-4, 4, 21)
"""The normal scores at which each cell's quantiles are found. Draws go straight between them."""


def value_draws(
    predictive: Predictive, targets: Layout, design: Array, rng: np.random.Generator, count: int
) -> Iterator[Array]:
    """Batches with a row for each draw, on the modelled scale. Unless the model is Gaussian, they
    are from its Gaussian copula at the point estimate, in mirrored pairs."""
    posterior, readings = predictive.posterior, predictive.readings
    source = readings.layout.find(targets)
    seen, new = np.flatnonzero(source >= 0), np.flatnonzero(source < 0)
    shift = (design[seen] - readings.design[source[seen]]) @ [
        posterior.point[term] for term in readings.terms
    ]
    exact, certain = (
        np.full(len(targets), np.nan),
        (posterior.noise[source[seen]] == 0) & (shift == 0),
    )
    exact[seen[certain]] = readings.values[source[seen[certain]]]
    open_ = np.flatnonzero(np.isnan(exact))
    if not open_.size:
        yield from (exact[None] for _ in range(count))
        return
    if predictive.gaussian:
        yield from (
            np.where(np.isnan(exact), each, exact)
            for each in joint_draws(posterior, targets, design, rng, count)
        )
        return

    conditional, full = (
        posterior.condition(posterior.point),
        posterior.problem.readings.design_at(targets, design),
    )
    batches = departures(conditional, targets.take(open_), full[open_], rng, max(-(-count // 2), 3))
    table, sd = np.empty((len(KNOTS), len(targets))), np.zeros(len(targets))
    if (doubted := np.isnan(exact[seen])).any():
        cells = source[seen[doubted]]
        noise = posterior.noise[cells]
        pull = np.nan_to_num(noise / posterior.error_sds[cells] ** 2)
        sd[seen[doubted]] = np.sqrt(noise * (1 - pull).clip(ROUNDING))
        table[:, seen[doubted]] = _quantiles(
            predictive.at_readings.take(cells).shifted(shift[doubted]), merge=True
        )
    if new.size:
        places = targets.take(new)
        mean, variance = conditional.kriged(places, full[new])
        sd[new] = np.sqrt(variance)
        table[:, new] = _quantiles(refine(predictive, Mixture.of([(mean, variance)]), places))
    table, sd = np.ascontiguousarray(table[:, open_].T), np.where(sd > 0, sd, np.inf)[open_]
    unread, lasting = (
        np.flatnonzero(source[open_] < 0),
        Persistence.of(predictive) if new.size else None,
    )
    for batch in batches:
        scores = batch / sd
        if lasting is not None:
            scores[:, unread] = lasting.lengthen(scores[:, unread], places, sd[unread])
        scores = np.vstack([scores, -scores])[:count]
        draws, count = np.tile(exact, (len(scores), 1)), count - len(scores)
        draws[:, open_] = _between_knots(table, scores)
        yield draws


def _quantiles(marginals: Marginals, merge: bool = False) -> Array:
    mixture = marginals.mixture
    if merge and len(mixture.means) > COMPONENTS:  # The nodes differ little beside the tails.
        marginals = replace(marginals, mixture=mixture.merged(COMPONENTS))
    return np.array([marginals.at(np.full(len(mixture.means[0]), score)) for score in KNOTS])


def _between_knots(table: Array, scores: Array) -> Array:
    position = (scores.clip(KNOTS[0], KNOTS[-1]) - KNOTS[0]) / (KNOTS[1] - KNOTS[0])
    knot = position.astype(np.intp).clip(0, len(KNOTS) - 2)
    position -= knot
    knot += len(KNOTS) * np.arange(len(table))
    low = table.take(knot)
    return low + position * (table.take(knot + 1) - low)
