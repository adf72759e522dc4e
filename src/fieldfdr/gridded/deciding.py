"""One ranking for all of a grid's blocks, found in two quick passes over their stored results."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import cycle
from operator import add
from typing import Any

import numpy as np
from scipy.sparse import csr_array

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
class Source:
    """The stored null probabilities of one variable, under the models with these labels."""

    store: Store
    labels: Sequence[str]

    @property
    def guard(self) -> int:
        """The position, among the `ranked`, of their largest over all the models."""
        return len(self.labels) if len(self.labels) > 1 else 0

    def ranked(self, number: int) -> list[Array]:
        """A block's probabilities under each model and then, if there are several, each guard."""
        each = stored_null_probs(self.store, self.labels, number)
        guarded = guards(self.labels).values() if len(each) > 1 else ()
        return [*each.values(), *(largest(each, some) for some in guarded)]


@dataclass(frozen=True, eq=False)
class GridRanking(Ranking):
    """The step-up rule over all the blocks, for whichever of their cells it is shown."""

    by_model: Mapping[str | None, Levels]

    @classmethod
    def of(
        cls, store: Store, count: int, labels: Sequence[str], alpha: float, workers: Workers
    ) -> "GridRanking":
        """`count` is the number of blocks, and the cut-off is exact at the level `alpha`."""
        return cls.pooled([Source(store, labels)], count, alpha, workers)[0]

    @classmethod
    def pooled(
        cls, sources: Sequence[Source], count: int, alpha: float, workers: Workers
    ) -> list["GridRanking"]:
        """One for each variable, whose probabilities are ranked among the others' guarded ones."""
        some = batches(count)

        def total(work: Callable[[range], Any], title: str) -> Any:
            return reduce(add, workers.map(work, some, title, PASS_SECONDS))

        per_source = [total(partial(_coarse, each), "Ranking") for each in sources]
        everyone = sum(at[each.guard] for at, each in zip(per_source, sources, strict=True))
        rankings = []
        for source, histograms in zip(sources, per_source, strict=True):
            histograms = histograms + (everyone - histograms[source.guard])
            bins = [levels.crossing(each, alpha) for each in histograms]
            others = [each for each in sources if each is not source]
            counts = total(partial(_fine, source, others, bins), "Finding the cut-off").toarray()
            found = [Levels.of(*each) for each in zip(histograms, bins, counts, strict=True)]
            rankings.append(cls(dict(zip([*source.labels, *guards(source.labels)], cycle(found)))))
        return rankings

    def levels(self, model: str | None, null_prob: Array) -> Array:
        return self.by_model[model].q_values(null_prob)


def stored_null_probs(store: Store, labels: Collection[str], number: int) -> dict[str, Array]:
    stored = store.read(number, [f"null_prob_{label}" for label in labels])
    return dict(zip(labels, stored.values(), strict=True))


def _coarse(source: Source, numbers: range) -> Array:
    blocks = map(source.ranked, numbers)
    return reduce(np.add, (np.array(list(map(levels.coarse, each))) for each in blocks))


def _fine(source: Source, others: Sequence[Source], bins: list[int], numbers: range) -> Any:
    counts = np.zeros((len(bins), levels.FINE), dtype=int)
    for number in numbers:
        counts += list(map(levels.fine, source.ranked(number), bins))
        for guarded in (each.ranked(number)[each.guard] for each in others):
            counts += [levels.fine(guarded, which) for which in bins]
    return csr_array(counts)  # Nearly all are nil, and a worker has to send them.
