"""The guarded decision over all of a grid's blocks, in three quick passes over their results."""

from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.guarded import Decision
from fieldfdr.decision.rules import Rule
from fieldfdr.gridded import levels
from fieldfdr.gridded.blocks import batches
from fieldfdr.gridded.levels import Levels
from fieldfdr.gridded.store import Store
from fieldfdr.parallel import Workers

_STEP = 0.01
"""The estimated seconds for one block in one pass."""


@dataclass(frozen=True, eq=False)
class Stored:
    """Each model's null probabilities."""

    store: Store
    labels: list[str]

    def series(self, number: int) -> list[Array]:
        """In one block: each model's and, if there are several, their largest."""
        own = list(self.store.read(number, [f"null_prob_{each}" for each in self.labels]).values())
        return own + [reduce(np.maximum, own)] * (len(own) > 1)


@dataclass(frozen=True, eq=False)
class Cutoffs:
    stored: Stored
    rule: Rule
    levels: list[Levels]

    @classmethod
    def of(cls, stored: Stored, count: int, rule: Rule, workers: Workers) -> "Cutoffs":
        some = batches(count)
        histograms = reduce(np.add, workers.map(partial(_coarse, stored), some, "Ranking", _STEP))
        bins = [levels.crossing(each, rule.alpha) for each in histograms]
        counts = workers.map(partial(_fine, stored, bins), some, "Finding the cut-off", _STEP)
        found = zip(histograms, bins, np.sum(counts, axis=0), strict=True)
        return cls(stored, rule, [Levels.of(*each) for each in found])

    def decision(self, number: int) -> Decision:
        """In one block."""
        rule, labels, series = self.rule, self.stored.labels, self.stored.series(number)
        uncapped = [own.q_values(each) for own, each in zip(self.levels, series, strict=True)]
        capped = [rule.cap(*pair) for pair in zip(uncapped, series, strict=True)]
        held_back = np.sum((uncapped[-1] <= rule.alpha) & (capped[-1] > rule.alpha))
        return Decision(
            rule,
            dict(zip(labels, series, strict=False)),
            {label: own <= rule.alpha for label, own in zip(labels, capped, strict=False)},
            series[-1].astype(float),
            capped[-1],
            reduce(np.minimum, capped[: len(labels)]),
            int(held_back),
        )

    def counts(self, count: int, margin: float | None, workers: Workers) -> list[dict[str, Any]]:
        """For each block. A reading is well past the threshold by `margin`."""
        found = workers.map(partial(_counts, self, margin), batches(count), "Counting", _STEP)
        return [each for some in found for each in some]


def _coarse(stored: Stored, numbers: range) -> Array:
    each = (np.array(list(map(levels.coarse, stored.series(number)))) for number in numbers)
    return reduce(np.add, each)


def _fine(stored: Stored, bins: list[int], numbers: range) -> Array:
    each = (np.array(list(map(levels.fine, stored.series(number), bins))) for number in numbers)
    return reduce(np.add, each)


def _counts(cutoffs: Cutoffs, margin: float | None, numbers: range) -> list[dict[str, Any]]:
    found = []
    for number in numbers:
        decision, read = cutoffs.decision(number), cutoffs.stored.store.read
        past = False if margin is None else read(number, ["margin"])["margin"] > margin
        found.append(
            decision.counts()
            | {
                "alone": np.array([each.sum() for each in decision.alone.values()]),
                "readings": read(number, ["readings"])["readings"],
                "by_time": decision.discovery.sum(axis=(1, 2)),
                "doubted_readings": int(np.sum(past & ~decision.discovery)),
            }
        )
    return found
