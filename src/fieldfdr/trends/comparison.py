"""The Mann-Kendall test beside our answer: its columns, its counts, and why the two differ."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import false_discovery_control

from fieldfdr.arrays import Array
from fieldfdr.decision.chunk import by_direction
from fieldfdr.trends.testing import Tests

SEASONS_LEVEL = 0.01
"""The level of the test for seasons. It is strict, as they cost a short record much power."""
CORRELATED = 0.2
"""Serial correlation over this about doubles the level of a test that takes no account of it."""


def kendall_columns(
    screened: Mapping[str, Array], independent: float, alpha: float
) -> tuple[dict[str, Array], int]:
    """The table's columns, and the most seasons that any place's test has.

    The places' z-scores for seasons are combined as Stouffer's, at their effective number.
    """
    either, seasons = screened["either"], screened["seasons"]
    evidence = screened["seasonality"][either]
    combined = evidence.mean() * np.sqrt(min(independent, len(evidence))) if either.any() else 0
    seasonal = combined > -ndtri(SEASONS_LEVEL)
    s, p_value, slope = screened["seasonal" if seasonal else "plain"].T
    direction = np.sign(s).astype(int) * (p_value <= alpha)
    columns = {"mk_s": s, "mk_p_value": p_value, "mk_direction": direction, "sen_slope": slope}
    return columns, int(np.max(seasons, where=seasonal | ~either, initial=1))


def kendall_counts(columns: Mapping[str, Array], alpha: float) -> dict[str, Any]:
    direction = columns["mk_direction"]
    return {
        "discoveries": int(np.count_nonzero(direction)),
        **by_direction(direction),
        "after_correction": int(np.sum(false_discovery_control(columns["mk_p_value"]) <= alpha)),
    }


def disagreement(
    ours: Array,
    theirs: Array,
    tests: Tests,
    screened: Mapping[str, Array],
    alpha: float,
    adjusted: bool,
) -> str | None:
    """A sentence for each way in which the two directions differ, or None if they never do.

    `adjusted` is whether there are covariates. Each place is given the first reason that applies.
    """
    by_itself, always = tests.p_value <= alpha, np.ones(len(ours), dtype=bool)
    covariates = {"it does not adjust for the covariates": always & adjusted}
    ranks = {"it goes by the order of the readings, and we by their sizes": always}
    only_theirs = {
        "it tests each place alone, and we allow for chance among so many": by_itself
        & (len(ours) > 1),
        **covariates,
        "it takes the readings as independent, and they are serially correlated": tests.correlation
        > CORRELATED,
        **ranks,
    }
    only_ours = {
        "it tests each place alone, and we draw on the others": ~by_itself,
        **covariates,
        "it keeps the wild readings": screened["n_outliers"] > 0,
        "it ties all the readings past a detection limit": screened["has_limits"],
        **ranks,
    }
    differences = (
        ("It finds {} that we do not", (theirs != 0) & (ours == 0), only_theirs),
        ("It misses {} of ours", (theirs == 0) & (ours != 0), only_ours),
        ("It gives {} of ours the other sign", theirs * ours < 0, covariates | ranks),
    )
    sentences = [
        f"{start.format(f'{where.sum():,}')}{_because(where, reasons)}."
        for start, where, reasons in differences
        if where.any()
    ]
    return " ".join(sentences) or None


def _because(where: Array, reasons: Mapping[str, Array]) -> str:
    counts = np.bincount(np.argmax(list(reasons.values()), axis=0)[where], minlength=len(reasons))
    given = {reason: count for reason, count in zip(reasons, counts, strict=True) if count}
    if len(given) == 1:
        return f", because {next(iter(given))}"
    return ": " + "; ".join(f"{count:,} because {reason}" for reason, count in given.items())
