"""The guarded decision: judge each cell by its largest null probability over several models."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.rules import Rule, q_values


@dataclass(frozen=True, eq=False)
class Decision:
    """Arrays with an entry for each cell."""

    rule: Rule
    by_model: Mapping[str, Array]
    """Each plausible model's null probabilities."""
    alone: Mapping[str, Array]
    """What each would discover by itself."""
    null_prob: Array
    q_value: Array
    held_back: int
    """How many more discoveries there would be without `max_null`."""

    @property
    def discovery(self) -> Array:
        return self.q_value <= self.rule.alpha

    @property
    def fragile(self) -> Array:
        return reduce(np.logical_or, self.alone.values()) & ~self.discovery

    def counts(self) -> dict[str, Any]:
        found = self.discovery
        reachable = self.q_value[self.null_prob <= self.rule.max_null]
        return {
            **vars(self.rule),
            "tested": int(np.count_nonzero(~np.isnan(self.null_prob))),
            "discoveries": int(found.sum()),
            "expected_false": float(self.null_prob[found].sum()),
            "fragile": int(self.fragile.sum()),
            "held_back": self.held_back,
            "smallest_level": float(reachable.min()) if reachable.size else None,
        }


def guard(by_model: Mapping[str, Array], rule: Rule) -> Decision:
    """The selected set has posterior FDR at most alpha under each of the models."""
    worst = reduce(np.maximum, by_model.values())
    uncapped = q_values(worst)
    levels = rule.cap(uncapped, worst)
    found = levels <= rule.alpha
    several = len(by_model) > 1
    alone = {name: rule.selects(own) if several else found for name, own in by_model.items()}
    held_back = np.count_nonzero(uncapped <= rule.alpha) - np.count_nonzero(found)
    return Decision(rule, by_model, alone, worst, levels, int(held_back))
