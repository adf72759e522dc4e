"""Predictions for any cells, in parts that fit in memory. Those of the last small map are kept,
since people ask several questions of one map."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Layout
from fieldfdr.inference.field.prediction import chunk_size, joint_draws, joint_scores
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.problem import step_of
from fieldfdr.parallel import Workers
from fieldfdr.predictive.between import predictive_at
from fieldfdr.predictive.conditioning import by_solve
from fieldfdr.predictive.draws import Copula, ValueDraws
from fieldfdr.predictive.marginals import Marginals
from fieldfdr.predictive.predictive import Predictive

KEPT, KEPT_DRAWS, KEPT_VALUES = 25_000, 4_000_000, 20_000_000
"""The most cells of a map that is kept, and the most numbers in each kind of one model's draws."""
AT_ONCE = 400_000
"""The most cells, over all models, that are predicted before any is handed on."""

Part = tuple[Predictive, Array | slice, Marginals]
"""A model, some of the cells, and what it says of them."""


@dataclass(eq=False)
class _Kept:
    parts: list[Part] = field(default_factory=list)
    draws: list[Array] = field(default_factory=list)


@dataclass(eq=False)
class Predictions:
    workers: Workers = field(default_factory=Workers)
    _map: bytes = b""
    _kept: dict[Predictive, _Kept] = field(default_factory=dict)
    _copulas: dict[int, dict[Posterior, Copula]] = field(default_factory=dict)
    _values: dict[tuple[Predictive, int], ValueDraws] = field(default_factory=dict)
    """These two are by the number of draws."""

    def only(self, predictive: Predictive) -> "Predictions":
        """What is kept of one model, to go with it to a worker."""
        return Predictions(Workers(), self._map, {predictive: self._of(predictive)})

    def _of(self, predictive: Predictive) -> _Kept:
        return self._kept.setdefault(predictive, _Kept())

    def _turn_to(self, targets: Layout, design: Array) -> None:
        if (name := _fingerprint(targets, design)) != self._map:
            self._map, self._kept, self._copulas, self._values = name, {}, {}, {}

    def parts(
        self, predictives: Sequence[Predictive], targets: Layout, design: Array
    ) -> Iterator[Part]:
        readings = predictives[0].readings
        source = readings.layout.find(targets)
        if len(targets) <= KEPT:
            self._turn_to(targets, design)
        if np.array_equal(source, np.arange(len(readings.values))) and np.array_equal(
            design, readings.design
        ):
            yield from ((each, slice(None), each.at_readings) for each in predictives)
            return
        seen, new = np.flatnonzero(source >= 0), np.flatnonzero(source < 0)
        for each in predictives if seen.size else ():
            # Other covariates may be given for a cell that has a reading.
            coefficients = [each.posterior.point[term] for term in readings.terms]
            shift = (design[seen] - readings.design[source[seen]]) @ coefficients
            yield each, seen, each.at_readings.take(source[seen]).shifted(shift)
        if len(targets) > KEPT:
            yield from self._predicted(predictives, targets, design, new)
            return
        lacking = [each for each in predictives if not self._of(each).parts]
        for part in list(self._predicted(lacking, targets, design, new)):
            self._of(part[0]).parts.append(part)
        yield from (part for each in predictives for part in self._of(each).parts)

    def draws(
        self, predictive: Predictive, targets: Layout, design: Array, seed: int, count: int
    ) -> Iterable[Array]:
        """Batches of joint draws: of the true values for a plain model, and otherwise of their
        normal scores, whose dependence is that of the Gaussian fit."""
        draw = joint_draws if predictive.gaussian else joint_scores
        batches = draw(predictive.posterior, targets, design, np.random.default_rng(seed), count)
        if len(targets) * count > KEPT_DRAWS:
            return batches
        self._turn_to(targets, design)
        kept = self._of(predictive)
        kept.draws = kept.draws or list(batches)
        return kept.draws

    def values(
        self, predictive: Predictive, targets: Layout, design: Array, seed: int, count: int
    ) -> ValueDraws:
        """Joint draws of the true values, under any model."""
        draws = ValueDraws(predictive, targets, design, seed, count)
        if len(targets) * count > KEPT_VALUES:
            return draws
        self._turn_to(targets, design)
        draws = replace(draws, copulas=self._copulas.setdefault(count, {}))
        return self._values.setdefault((predictive, count), draws)

    def _predicted(
        self, predictives: Sequence[Predictive], targets: Layout, design: Array, new: Array
    ) -> Iterator[Part]:
        # A model that is ruled out stays at its mode, so it shares no solves with the others.
        groups = [
            list(alike)
            for group in by_solve(predictives)
            for _, alike in groupby(sorted(group, key=_node_count), _node_count)
        ]
        chunks = [
            (group, new[start : start + size])
            for group in groups
            for size in [chunk_size(group[0].posterior)]
            for start in range(0, len(new), size)
        ]
        step = step_of(each.posterior.problem for each in predictives)
        rounds = np.cumsum([len(group) * len(some) for group, some in chunks]) // AT_ONCE
        for number in np.unique(rounds):
            batch = [chunk for chunk, at in zip(chunks, rounds, strict=True) if at == number]
            tasks = [(group, targets.take(some), design[some]) for group, some in batch]
            results = self.workers.map(_predict, tasks, "Predicting", step)
            for (group, some), result in zip(batch, results, strict=True):
                yield from ((each, some, found) for each, found in zip(group, result, strict=True))


def _node_count(predictive: Predictive) -> int:
    return len(predictive.posterior.estimate.nodes())


def _predict(task: tuple[list[Predictive], Layout, Array]) -> list[Marginals]:
    return predictive_at(*task)


def _fingerprint(targets: Layout, design: Array) -> bytes:
    digest = hashlib.blake2b()
    axes = [each for axis in (targets.sites, targets.times) for each in (axis.points, axis.ids)]
    for each in (
        *axes,
        np.asarray(targets.sites.region is not None and targets.sites.region),
        targets.site,
        targets.time,
        design,
    ):
        digest.update(str(each.shape).encode() + each.tobytes())
    return digest.digest()
