"""The same rules, on the probabilities or draws of someone else's model."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.decision.chunk import ESTIMATES, Chunk
from fieldfdr.decision.guarded import Ranking
from fieldfdr.decision.joint import joint_ranking
from fieldfdr.decision.question import Band
from fieldfdr.decision.rules import Rule
from fieldfdr.errors import InputError, agreeing
from fieldfdr.io.remarks import Remarks

ENOUGH_DRAWS = 400
"""With fewer, two standard errors of a probability can be over 0.05."""
BATCH = 10_000_000
"""The most numbers of a model's draws that are ranked at once, which bounds the memory."""


def answer_from_draws(
    draws: Mapping[str, Array], band: Band, rule: Rule, remarks: Remarks
) -> Chunk:
    """The estimates are those of the first model."""
    untested = reduce(np.logical_or, (np.isnan(each).any(axis=0) for each in draws.values()))
    if untested.any():
        remarks.warn(
            f"{untested.sum():,} [cell has|cells have] NaN among [its|their] draws, and [is|are] "
            "not tested.",
            untested.sum(),
        )
    for end in band.ends.values():
        untested = untested | np.isnan(end)
    fewest = min(len(each) for each in draws.values())
    if fewest < 1 / rule.alpha:
        raise InputError(
            agreeing(
                fewest,
                f"{fewest} [draw is|draws are] too few for a level of {rule.alpha:g}. Give many "
                "more; if each column is a draw, transpose them.",
            )
        )
    if fewest < ENOUGH_DRAWS:
        remarks.warn(
            f"With only {fewest} draws, a probability can be off by {1 / np.sqrt(fewest):.2f}."
        )
    nulls = {name: band.holds(each) for name, each in draws.items()}
    null_probs = {
        name: np.where(untested, np.nan, each.mean(axis=0)) for name, each in nulls.items()
    }
    ranking = Ranking()
    if rule.control != "fdr":
        batches = {
            name: np.array_split(each, 1 + each.size // BATCH) for name, each in nulls.items()
        }
        ranking = joint_ranking(null_probs, batches, rule)
    first = next(iter(draws.values()))
    described = first.mean(axis=0), first.std(axis=0), *np.quantile(first, INTERVAL, axis=0)
    estimates = dict(zip(ESTIMATES, described, strict=True))
    return Chunk(null_probs, estimates, rule, ranking, by_model=len(draws) > 1)
