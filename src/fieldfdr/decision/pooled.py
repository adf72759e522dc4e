"""One error rate over J variables, each of which was fitted alone.

At any cut-off, the expected number of false discoveries is the sum of their null probabilities,
whatever the joint law of the variables. So for the false discovery rate the step-up rule takes all
the probabilities as one list. The other rates do depend on that law. But if
V_j of the R_j discoveries of variable j are false, then ΣV_j > g ΣR_j needs V_j > g R_j for some j.
So each variable is tested at the level alpha / J, which is Bonferroni's bound. Here g is the
tolerance, or 0 for "fwer".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.chunk import Chunk
from fieldfdr.decision.findings import Rows
from fieldfdr.decision.guarded import Ranking, largest
from fieldfdr.decision.overall import with_overall
from fieldfdr.decision.rules import Rule, q_values


@dataclass(frozen=True, eq=False)
class PooledRanking(Ranking):
    """The step-up rule on one variable's probabilities together with those of the others."""

    others: Sequence[Array]
    """Each other variable's largest null probabilities over its plausible models."""

    def levels(self, model: str | None, null_prob: Array) -> Array:
        return q_values(np.concatenate([null_prob, *self.others]))[: len(null_prob)]


@dataclass(frozen=True, eq=False)
class BonferroniRanking(Ranking):
    """One variable's own levels, times the number of variables."""

    single: Ranking
    count: int

    def levels(self, model: str | None, null_prob: Array) -> Array:
        return np.minimum(self.count * self.single.levels(model, null_prob), 1)

    def capped(self, model: str | None, null_prob: Array, levels: Array, rule: Rule) -> Array:
        single = self.single.capped(model, null_prob, self.single.levels(model, null_prob), rule)
        return np.minimum(self.count * single, 1)


def pool_rows(answers: Sequence[Rows]) -> tuple[list[Rows], dict[str, Any]]:
    """Each variable's answer under one error rate and with the overall verdicts, and the counts of
    those."""
    chunks = pool([each.chunk for each in answers])
    return with_overall([replace(each, chunk=at) for each, at in zip(answers, chunks, strict=True)])


def pool(chunks: Sequence[Chunk]) -> list[Chunk]:
    """Each variable's chunk, decided under one error rate with the others."""
    if chunks[0].rule.control != "fdr":
        return [
            replace(each, ranking=BonferroniRanking(each.ranking, len(chunks))) for each in chunks
        ]
    guarded = [largest(each.null_probs) for each in chunks]
    return [
        replace(each, ranking=PooledRanking(guarded[:index] + guarded[index + 1 :]))
        for index, each in enumerate(chunks)
    ]
