"""Error rates that depend on how the cells' errors go together, and so need joint draws.

Let V(k) be the number of nulls among the first k cells of a ranking, and a(k) the number allowed:
floor(tolerance k) for "fdx", and 0 for "fwer". From S draws, the risk of selecting those k is

    min((1 + #{draws with V(k) > a(k)}) / (1 + S),  E V(k) / (a(k) + 1)).

The second term is Markov's bound, which can show a risk far under 1 / S.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.guarded import Ranking, guards, largest
from fieldfdr.decision.rules import Rule, last_of_tie


def risks(
    nulls: Iterable[Array], null_prob: Array, guarded: Sequence[Array], rule: Rule
) -> list[Array]:
    """One model's risk for each k, ranked by its own `null_prob` and then by each of the guards'.

    `nulls` are batches of that model's draws of which cells are null.
    """
    orders = [
        np.argsort(each, kind="stable")[: np.count_nonzero(~np.isnan(each))]
        for each in (null_prob, *guarded)
    ]
    share = rule.tolerance if rule.control == "fdx" else 0.0
    allowed = np.floor(share * np.arange(1, len(orders[0]) + 1) + 1e-9)
    failures, total = np.zeros((len(orders), len(allowed))), 0
    for batch in nulls:
        total += len(batch)
        for row, order in zip(failures, orders, strict=True):
            row += np.sum(np.cumsum(batch[:, order], axis=1, dtype=np.int32) > allowed, axis=0)
    return [
        np.minimum((row + 1) / (total + 1), np.cumsum(null_prob[order]) / (allowed + 1))
        for row, order in zip(failures, orders, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class JointRanking(Ranking):
    """A cell's level is the least risk of the leading sets that hold it. Ties stay together."""

    risks: Mapping[str, Sequence[Array]]
    """What `risks` gives for each model."""
    plausible: Sequence[str]

    def levels(self, model: str | None, null_prob: Array) -> Array:
        return self._least_risk(model, null_prob, 1.0)

    def capped(self, model: str | None, null_prob: Array, levels: Array, rule: Rule) -> Array:
        return self._least_risk(model, null_prob, rule.max_null)

    def _least_risk(self, model: str | None, null_prob: Array, max_null: float) -> Array:
        if model in (sets := guards(self.plausible)):
            place = 1 + list(sets).index(model)
            risk = reduce(np.maximum, (self.risks[name][place] for name in sets[model]))
        else:
            risk = self.risks[str(model)][0]
        order = np.argsort(null_prob, kind="stable")[: len(risk)]
        ranked = null_prob[order]
        whole = np.where(ranked > max_null, 1.0, risk[last_of_tie(ranked)])
        result = np.full(len(null_prob), np.nan)
        result[order] = np.minimum.accumulate(whole[::-1])[::-1]
        return result


def joint_ranking(
    null_probs: Mapping[str, Array], nulls: Mapping[str, Iterable[Array]], rule: Rule
) -> JointRanking:
    """The ranking from each plausible model's batches of draws of which hypotheses are null."""
    worst = [largest(null_probs, each) for each in guards(null_probs).values()]
    found = {name: risks(nulls[name], each, worst, rule) for name, each in null_probs.items()}
    return JointRanking(found, list(found))
