"""The guarded decision: judge each cell by its largest null probability over several models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision import joint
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

    @property
    def verdicts(self) -> Array:
        """0 for untested, 1 for not a discovery, 2 for fragile and 3 for a discovery."""
        return np.select([np.isnan(self.null_prob), self.discovery, self.fragile], [0, 3, 2], 1)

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


def guard(
    by_model: Mapping[str, Array], rule: Rule, risks: Mapping[str, Sequence[Array]] | None = None
) -> Decision:
    """The selected set keeps to the rule under each of the models.

    Rules on joint draws need each model's `risks`: along its own ranking, then the guarded one.
    """
    worst = reduce(np.maximum, by_model.values())
    if risks is None:
        uncapped = q_values(worst)
        levels = rule.cap(uncapped, worst)
    else:
        risk = reduce(np.maximum, (risks[name][1] for name in by_model))
        uncapped, levels = (joint.levels(worst, risk, cap) for cap in (1, rule.max_null))
    found = levels <= rule.alpha
    own = {
        name: levels if len(by_model) == 1 else own_levels(each, rule, risks and risks[name][0])
        for name, each in by_model.items()
    }
    alone = {name: each <= rule.alpha for name, each in own.items()}
    held_back = np.count_nonzero(uncapped <= rule.alpha) - np.count_nonzero(found)
    return Decision(
        rule, by_model, alone, worst, levels, reduce(np.minimum, own.values()), int(held_back)
    )


def own_levels(null_prob: Array, rule: Rule, risk: Any) -> Array:
    """The q-values of one model by itself."""
    if risk is None:
        return rule.cap(q_values(null_prob), null_prob)
    return joint.levels(null_prob, risk, rule.max_null)
