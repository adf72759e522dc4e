"""The answer for some hypotheses: its decision, its columns and its counts.

Every question gives its answer as chunks. A table is one chunk, and a large grid has one for each
block. So a column or a count that is added here reaches every kind of result.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.guarded import ALL_ERROR, Decision, Ranking, guard, guards, largest
from fieldfdr.decision.rules import Rule
from fieldfdr.parallel import cached_property

ESTIMATES = ("estimate", "estimate_sd", "lower", "upper")
DECIDED = ("null_prob", "q_value", "discovery", "fragile")
"""The columns that are attributes of a `Decision`."""
CLEARED = ("clear", "verdict")
"""The columns that only `detect` has, which are attributes of a `Chunk`."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """Arrays of one shape, with an entry for each hypothesis. A NaN probability is not tested."""

    null_probs: Mapping[str, Array]
    """The null probabilities of each plausible model, by its name."""
    estimates: Mapping[str, Array]
    """The best model's `ESTIMATES`, in the data's units."""
    rule: Rule
    ranking: Ranking = field(default_factory=Ranking)
    by_model: bool = False
    """Whether each plausible model gets a column, as it does when several were fitted."""
    ruled_out: Mapping[str, Array] = field(default_factory=dict)
    """The null probabilities of other models. They decide nothing, and are only counted."""
    well_past: Array | None = None
    """Where the reading is so far past the threshold that only the fitted noise can doubt it."""
    sign: Array | None = None
    """For trends, the side on which a discovery would be claimed: 1 or -1."""
    extra: Mapping[str, Array] = field(default_factory=dict)
    """The columns that only one kind of question has."""
    past_prob: Array | None = None
    """For `detect`, the largest chance of being past the threshold over the plausible models, with
    the corrections that the opposite question would get. It is 1 where nothing can be cleared."""
    best_prob: Array | None = None
    """For the extent of a table, the best model's chance of being past, with no correction."""
    added: Mapping[str, Array] = field(default_factory=dict)
    """For a fit with a normal, the columns `normal` and `threshold`."""
    overall: Array | None = None
    """For one of several variables, the verdict on each cell over them all, coded as `verdict`."""

    @cached_property
    def decision(self) -> Decision:
        return guard(self.null_probs, self.rule, self.ranking)

    @cached_property
    def alone(self) -> dict[str, Array]:
        """What each model would discover by itself, plausible or not."""
        return dict(self.decision.alone) | {
            name: self.ranking.alone(name, each, self.rule) <= self.rule.alpha
            for name, each in self.ruled_out.items()
        }

    @cached_property
    def clear(self) -> Array:
        """Each is judged by itself, so that a wide clean area cannot absorb a hot spot."""
        decision = self.decision
        if self.past_prob is None:
            return np.zeros(decision.null_prob.shape, dtype=bool)
        tested = ~np.isnan(decision.null_prob)
        return (self.past_prob <= self.rule.alpha) & tested & ~decision.discovery

    @property
    def verdict(self) -> Array:
        """The codes of `io.verdicts`: 1 for past, -1 for clear, 0 for undecided, or NaN."""
        codes = self.decision.discovery.astype(np.float32) - self.clear
        return np.where(np.isnan(self.decision.null_prob), np.nan, codes)

    @property
    def verdicts(self) -> Array:
        """The marks of a picture: 0 for untested, 1 for clear, 2 for undecided and 3 for past.

        A trend is never clear. There 1 is for undecided, and 2 for a discovery downwards.
        """
        cases = [np.isnan(self.decision.null_prob), self.decision.discovery, self.clear]
        if self.sign is None:
            return np.select(cases, [0, 3, 1], 2)
        return np.select(cases[:2], [0, np.where(self.sign > 0, 3, 2)], 1)

    def columns(self) -> dict[str, Array]:
        """The result's columns, in their order."""
        columns = dict(self.estimates) | {name: getattr(self.decision, name) for name in DECIDED}
        if self.by_model:
            columns |= {f"null_prob_{name}": each for name, each in self.null_probs.items()}
        if self.sign is not None:
            columns["direction"] = self.sign * self.decision.discovery
        cleared = () if self.past_prob is None else CLEARED
        columns |= dict(self.extra) | {name: getattr(self, name) for name in cleared}
        columns |= self.added
        return columns if self.overall is None else columns | {"overall": self.overall}

    def counts(self) -> dict[str, Any]:
        """The summary's figures for this chunk, which `total` combines with those of others."""
        decision = self.decision
        found = decision.discovery
        reachable = decision.q_value[decision.null_prob <= self.rule.max_null]
        counts: dict[str, Any] = {
            "tested": int(np.count_nonzero(~np.isnan(decision.null_prob))),
            "discoveries": int(found.sum()),
            "expected_false": float(decision.null_prob[found].sum()),
            "fragile": int(decision.fragile.sum()),
            "held_back": decision.held_back,
            "smallest_level": float(reachable.min()) if reachable.size else None,
            "alone": {name: int(each.sum()) for name, each in self.alone.items()},
        }
        if noisy := guards(self.null_probs).get(ALL_ERROR):
            levels = self.ranking.alone(ALL_ERROR, largest(self.null_probs, noisy), self.rule)
            counts["more_if_all_error"] = int(np.sum(levels <= self.rule.alpha) - found.sum())
        if self.past_prob is not None:
            counts["clear"] = int(self.clear.sum())
            counts["undecided"] = counts["tested"] - counts["discoveries"] - counts["clear"]
        if self.well_past is not None:
            counts["doubted_readings"] = int(np.sum(self.well_past & ~found))
        return counts if self.sign is None else counts | by_direction(self.sign * found)


def total(counts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The counts of several chunks as one. All add up, but for the smallest level."""
    combined: dict[str, Any] = {}
    for name in dict.fromkeys(name for each in counts for name in each):
        parts = [each[name] for each in counts if each.get(name) is not None]
        if name == "smallest_level":
            combined[name] = min(parts, default=None)
        else:
            combined[name] = total(parts) if isinstance(parts[0], Mapping) else sum(parts)
    return combined


def by_direction(direction: Array) -> dict[str, int]:
    return {"rising": int(np.sum(direction > 0)), "falling": int(np.sum(direction < 0))}
