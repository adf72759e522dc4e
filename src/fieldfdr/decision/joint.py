"""Error rates that depend on how the cells' errors go together, so need joint draws."""

from collections.abc import Iterable, Sequence

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.rules import Rule, last_of_tie


def risks(nulls: Iterable[Array], own: Array, rankings: Sequence[Array], rule: Rule) -> list[Array]:
    """For each ranking and each k, the chance that its first k cells hold too many false ones.

    `nulls` are batches of draws of which cells are null, and `own` is each one's probability.
    """
    orders = [
        np.argsort(each, kind="stable")[: np.count_nonzero(~np.isnan(each))] for each in rankings
    ]
    share = rule.tolerance if rule.control == "fdx" else 0.0
    allowed = np.floor(share * np.arange(1, len(orders[0]) + 1) + 1e-9)
    failures, total = np.zeros((len(orders), len(allowed))), 0
    for batch in nulls:
        total += len(batch)
        for row, order in zip(failures, orders, strict=True):
            row += np.sum(np.cumsum(batch[:, order], axis=1, dtype=np.int32) > allowed, axis=0)
    # Draws cannot show a chance much under 1 / total, but Markov's bound can.
    return [
        np.minimum((row + 1) / (total + 1), np.cumsum(own[order]) / (allowed + 1))
        for row, order in zip(failures, orders, strict=True)
    ]


def levels(null_prob: Array, risk: Array, max_null: float) -> Array:
    """Each cell's least risk over the leading sets that hold it, whole ties up to max_null."""
    order = np.argsort(null_prob, kind="stable")[: len(risk)]
    ranked = null_prob[order]
    whole = np.where(ranked > max_null, 1.0, risk[last_of_tie(ranked)])
    result = np.full(len(null_prob), np.nan)
    result[order] = np.minimum.accumulate(whole[::-1])[::-1]
    return result
