"""What each model says of the tested cells, before any rule is applied."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Layout
from fieldfdr.data.transforms import Transform
from fieldfdr.decision import joint
from fieldfdr.decision.question import Band
from fieldfdr.decision.rules import Rule
from fieldfdr.inference.field.mixture import Mixture
from fieldfdr.inference.field.prediction import chunk_size, draw_count, joint_draws, predict
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.refinement import Refinement
from fieldfdr.parallel import Workers
from fieldfdr.solvers.sampling import is_approximate


def marginals_of(
    posteriors: Mapping[str, Posterior],
    best: str,
    cells: Cells,
    band: Band,
    transform: Transform,
    workers: Workers,
) -> dict[str, dict[str, Array]]:
    """Each model's null probabilities, and the best one's estimates."""
    scale = {label: transform if label == best else None for label in posteriors}
    source = posteriors[best].problem.readings.layout.find(cells.layout)
    readings = posteriors[best].problem.readings
    if np.array_equal(source, np.arange(len(readings.values))) and np.array_equal(
        cells.design, readings.design
    ):
        return {
            label: _answer(each.field, band, scale[label]) for label, each in posteriors.items()
        }

    seen, new = np.flatnonzero(source >= 0), np.flatnonzero(source < 0)
    chunks = [
        (label, new[start : start + chunk_size(each)])
        for label, each in posteriors.items()
        for start in range(0, len(new), chunk_size(each))
    ]
    tasks = [
        (
            posteriors[label],
            cells.layout.take(some),
            cells.design[some],
            band.take(some),
            scale[label],
        )
        for label, some in chunks
    ]
    parts = workers.map(_predicted, tasks, "Predicting")
    for label, each in posteriors.items() if seen.size else ():
        chunks.append((label, seen))
        parts.append(
            _answer(
                _at_readings(each.field, each, source[seen], cells.design[seen]),
                band.take(seen),
                scale[label],
            )
        )
    answers: dict[str, dict[str, Array]] = {label: {} for label in posteriors}
    for (label, some), part in zip(chunks, parts, strict=True):
        for name, column in part.items():
            answers[label].setdefault(name, np.empty(len(source)))[some] = column
    return answers


def _at_readings(field: Mixture, posterior: Posterior, source: Array, design: Array) -> Mixture:
    """The field in cells that have readings, moved if other covariates are given for them."""
    readings, field = posterior.problem.readings, field.take(source)
    shift = (design - readings.design[source]) @ [posterior.point[term] for term in readings.terms]
    return replace(field, means=[mean + shift for mean in field.means]) if shift.any() else field


def _answer(field: Mixture, band: Band, transform: Transform | None) -> dict[str, Array]:
    estimates = {} if transform is None else describe(field, transform)
    return {"null_prob": field.between(band.low, band.high), **estimates}


def _predicted(task: tuple[Posterior, Layout, Array, Band, Transform | None]) -> dict[str, Array]:
    return _answer(predict(*task[:3]), *task[3:])


def refined(refinement: Refinement, cells: Cells, band: Band, of_base: Array) -> tuple[Array, Band]:
    """Its null probabilities, and the band at which its base model has those same ones.

    With that band, the base's joint draws serve it too. Away from the readings it is its base.
    """
    source = refinement.base.problem.readings.layout.find(cells.layout)
    seen = np.flatnonzero(source >= 0)
    if len(seen) < len(source):
        cells.table.remarks.note(
            "The models with a + in their name differ from the best only at readings."
        )
    where = refinement.base, source[seen], cells.design[seen]
    field, own = _at_readings(refinement.field, *where), band.take(seen)
    mean, sd = _at_readings(refinement.base.field, *where).moments()
    null_prob = of_base.copy()
    low, high = (None if end is None else end.copy() for end in (band.low, band.high))
    null_prob[seen] = field.between(own.low, own.high)
    noisy = sd > 0
    if low is not None:
        low[seen[noisy]] = mean[noisy] - sd[noisy] * ndtri(field.between(own.low, None)[noisy])
    if high is not None:
        high[seen[noisy]] = mean[noisy] + sd[noisy] * ndtri(field.between(None, own.high)[noisy])
    return null_prob, Band(low, high)


def risks_of(
    targets: Layout,
    design: Array,
    rule: Rule,
    worst: Array,
    seed: int,
    task: tuple[Posterior, Band, Array],
) -> list[Array]:
    posterior, band, own = task
    draws = joint_draws(posterior, targets, design, np.random.default_rng(seed))
    return joint.risks(map(band.holds, draws), own, [own, worst], rule)


def note_draws(best: Posterior, cells: Cells) -> None:
    observed = best.problem.readings.layout
    covariance = best.problem.model.covariance(best.point, observed)
    how = ", under the Vecchia approximation" * is_approximate(
        observed.union(cells.layout), covariance
    )
    cells.table.remarks.note(
        f"The chances come from {draw_count(best):,} joint draws of each model{how}."
    )


def describe(field: Mixture, transform: Transform) -> dict[str, Array]:
    if transform.name is None:
        estimate, sd = field.moments()
    else:
        estimate, sd = transform.back(field.quantile(0.5)), field.moments_of(transform.back)[1]
    lower, upper = (transform.back(field.quantile(share)) for share in (0.05, 0.95))
    return {"estimate": estimate, "estimate_sd": sd, "lower": lower, "upper": upper}
