"""The same rules, on the probabilities or draws of someone else's model."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision import joint
from fieldfdr.decision.guarded import Decision, guard
from fieldfdr.decision.question import Band
from fieldfdr.decision.rules import Rule
from fieldfdr.errors import InputError
from fieldfdr.io.remarks import Remarks


def decide_from_draws(
    draws: Mapping[str, Array], band: Band, rule: Rule, remarks: Remarks
) -> Decision:
    untested = reduce(np.logical_or, (np.isnan(each).any(axis=0) for each in draws.values()))
    for end in (band.low, band.high):
        untested = untested if end is None else untested | np.isnan(end)
    if untested.any():
        remarks.warn(
            f"{untested.sum():,} cells have NaN among their draws or as their threshold, and "
            "are not tested."
        )
    fewest = min(len(each) for each in draws.values())
    if fewest < 1 / rule.alpha:
        raise InputError(
            f"{fewest} draws are too few for a level of {rule.alpha:g}. Give many more; if each "
            "column is a draw, transpose them."
        )
    if fewest < 400:
        remarks.warn(
            f"With only {fewest} draws, a probability can be off by {1 / np.sqrt(fewest):.2f}."
        )
    nulls = {name: band.holds(each) for name, each in draws.items()}
    by_model = {name: np.where(untested, np.nan, each.mean(axis=0)) for name, each in nulls.items()}
    if rule.control == "fdr":
        return guard(by_model, rule)
    worst = reduce(np.maximum, by_model.values())
    risks = {
        name: joint.risks(
            np.array_split(nulls[name], 1 + nulls[name].size // 10_000_000), own, [own, worst], rule
        )
        for name, own in by_model.items()
    }
    return guard(by_model, rule, risks)
