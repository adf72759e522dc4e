"""One ranking for all of a grid's blocks, found in two quick passes over their stored results."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import cycle

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.guarded import Ranking, guards, largest
from fieldfdr.gridded import levels
from fieldfdr.gridded.blocks import batches
from fieldfdr.gridded.levels import Levels
from fieldfdr.gridded.store import Store
from fieldfdr.parallel import Workers

PASS_SECONDS = 0.01
"""About how long one block takes in a pass over the stored results."""


@dataclass(frozen=True, eq=False)
class GridRanking(Ranking):
    """The step-up rule over all the blocks, for whichever of their cells it is shown."""

    by_model: Mapping[str | None, Levels]

    @classmethod
    def of(
        cls, store: Store, count: int, labels: Sequence[str], alpha: float, workers: Workers
    ) -> "GridRanking":
        """`count` is the number of blocks, and the cut-off is exact at the level `alpha`."""
        some, coarse = batches(count), partial(_coarse, store, labels)
        histograms = reduce(np.add, workers.map(coarse, some, "Ranking", PASS_SECONDS))
        bins = [levels.crossing(each, alpha) for each in histograms]
        fine = partial(_fine, store, labels, bins)
        counts = np.sum(workers.map(fine, some, "Finding the cut-off", PASS_SECONDS), axis=0)
        found = [Levels.of(*each) for each in zip(histograms, bins, counts, strict=True)]
        return cls(dict(zip([*labels, *guards(labels)], cycle(found))))

    def levels(self, model: str | None, null_prob: Array) -> Array:
        return self.by_model[model].q_values(null_prob)


def stored_null_probs(store: Store, labels: Collection[str], number: int) -> dict[str, Array]:
    stored = store.read(number, [f"null_prob_{label}" for label in labels])
    return dict(zip(labels, stored.values(), strict=True))


def _ranked(store: Store, labels: Sequence[str], number: int) -> list[Array]:
    """A block's null probabilities under each model and then, if there are several, each guard."""
    each = stored_null_probs(store, labels, number)
    guarded = guards(labels).values() if len(each) > 1 else ()
    return [*each.values(), *(largest(each, some) for some in guarded)]


def _coarse(store: Store, labels: Sequence[str], numbers: range) -> Array:
    blocks = (_ranked(store, labels, number) for number in numbers)
    return reduce(np.add, (np.array(list(map(levels.coarse, each))) for each in blocks))


def _fine(store: Store, labels: Sequence[str], bins: list[int], numbers: range) -> Array:
    blocks = (_ranked(store, labels, number) for number in numbers)
    return reduce(np.add, (np.array(list(map(levels.fine, each, bins))) for each in blocks))
