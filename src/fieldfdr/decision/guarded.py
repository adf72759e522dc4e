"""The guarded decision: judge each cell by its largest null probability over several models."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.rules import Rule, q_values
from fieldfdr.predictive.variant import EXACT

ALL_ERROR = "all error"
"""The name of the guard over only those models that allow for noise. It is used as a model's is."""


def guards(labels: Collection[str]) -> dict[str | None, list[str]]:
    """The models whose largest null probability is ranked: under None, all the plausible ones. If
    only some take the readings as exact, the others are ranked too, to show what that costs."""
    noisy = [each for each in labels if not each.endswith(f"+{EXACT}")]
    return {None: list(labels)} | ({ALL_ERROR: noisy} if 0 < len(noisy) < len(labels) else {})


def largest(null_probs: Mapping[str, Array], labels: Collection[str] = ()) -> Array:
    """The largest null probability over the models with these labels, or else over all."""
    return reduce(np.maximum, (null_probs[each] for each in labels or null_probs))


def most_past(null_probs: Mapping[str, Array]) -> Array:
    """The largest chance of being past the threshold, over these models."""
    return 1 - reduce(np.minimum, null_probs.values())


class Ranking:
    """Gives each hypothesis the smallest level at which it is selected.

    This one is the step-up rule on probabilities that are all at hand. A subclass ranks by joint
    draws, or among more hypotheses than it is shown. In each method `model` names the model that
    the probabilities are of, and is None for their largest over the plausible models; see `guards`.
    """

    def levels(self, model: str | None, null_prob: Array) -> Array:
        return q_values(null_prob)

    def capped(self, model: str | None, null_prob: Array, levels: Array, rule: Rule) -> Array:
        """The same levels, once nothing over `max_null` may be selected."""
        return rule.cap(levels, null_prob)

    def alone(self, model: str, null_prob: Array, rule: Rule) -> Array:
        """The q-values of one model by itself."""
        return self.capped(model, null_prob, self.levels(model, null_prob), rule)


@dataclass(frozen=True, eq=False)
class Decision:
    """Arrays with an entry for each hypothesis."""

    rule: Rule
    alone: Mapping[str, Array]
    """What each plausible model would discover by itself."""
    null_prob: Array
    q_value: Array
    loosest: Array
    """The smallest level at which any one of the models discovers the cell."""
    held_back: int
    """How many more discoveries there would be without `max_null`."""

    @property
    def discovery(self) -> Array:
        return self.q_value <= self.rule.alpha

    @property
    def fragile(self) -> Array:
        return (self.loosest <= self.rule.alpha) & ~self.discovery


def guard(null_probs: Mapping[str, Array], rule: Rule, ranking: Ranking) -> Decision:
    """The selected set keeps to the rule under each of the models."""
    worst = largest(null_probs)
    uncapped = ranking.levels(None, worst)
    levels = ranking.capped(None, worst, uncapped, rule)
    by_model = {
        name: levels if len(null_probs) == 1 else ranking.alone(name, each, rule)
        for name, each in null_probs.items()
    }
    return Decision(
        rule,
        {name: each <= rule.alpha for name, each in by_model.items()},
        np.asarray(worst, dtype=float),
        levels,
        reduce(np.minimum, by_model.values()),
        int(np.sum((uncapped <= rule.alpha) & (levels > rule.alpha))),
    )
