"""What the paper states, beside what was computed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fieldfdr.paper.examples import ALPHA

STOPPING_LOSS = 0.001
"""The rule stops a whole cell short of the level, which lowers the FDR by up to this."""
BORDERLINE = 1
"""A humidity this near the threshold counts as borderline. It is about twice the paper's 0.51."""


class Claim(NamedTuple):
    where: str
    paper: str
    computed: str
    agrees: bool


def _rounds_to(values: list[float], printed: list[float]) -> bool:
    return [float(f"{value:.2g}") for value in values] == printed


def _at_level(rows: pd.DataFrame) -> pd.Series:
    """Whether each FDR equals the level, within two standard errors."""
    return (rows["fdr"] - ALPHA).abs() <= STOPPING_LOSS + 2 * rows["fdr_se"]


def _listed(values: pd.Series) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def marginal_claims(laws: pd.DataFrame) -> Iterator[Claim]:
    chance = laws.loc[laws["h"] == 0.2, "cdf"]
    low, high = chance.min(), chance.max()
    agrees = _rounds_to([low, high], [0.03, 0.35])
    yield Claim("Figure 1", "F(0.2) runs from 0.03 to 0.35", f"{low:.3f} to {high:.3f}", agrees)
    flat = laws.query("ratio == 1")
    gap = (flat["cdf"] - flat["h"]).abs().max()
    yield Claim("Figure 1", "ratio 1 makes h uniform", f"largest gap {gap:.0e}", gap < 1e-12)


def scale_claims(examples: pd.DataFrame, number: int) -> Iterator[Claim]:
    where, rows = f"Example {number}", examples[examples["example"] == number].set_index("g")
    right, wrong = (rows[rows["assumed"] == name] for name in ("correct", "misspecified"))
    printed = {1: ([0.12, 0.16], [0.25, 0.25]), 2: ([0.088, 0.14], [0.2, 0.25])}[number]
    for part, ends in zip((right, wrong), printed, strict=True):
        extremes = part.loc[1, ["ratio_min", "ratio_max"]].tolist()
        stated = f"{part['assumed'].iloc[0]} ratios at g = 1 are {ends[0]} to {ends[1]}"
        how = " (with variance 1, not shocks of variance 1)" if number == 2 else ""
        yield Claim(
            where,
            stated,
            f"{extremes[0]:.4f} to {extremes[1]:.4f}{how}",
            _rounds_to(extremes, ends),
        )

    limits = rows.loc[500, ["ratio_min", "ratio_max"]].to_numpy()
    computed = f"{limits.min():.4f} to {limits.max():.4f} at g = 500"
    yield Claim(
        where, "all ratios tend to 0.2 as g grows", computed, np.abs(limits - 0.2).max() < 0.005
    )
    for name, column in (("KL", "kl_per_m"), ("the gap in rejection rates", "rate_difference")):
        falls = wrong[column].is_monotonic_decreasing
        yield Claim(where, f"{name} falls as g grows", _listed(wrong[column]), falls)
    for column in ("fdr", "fnr"):
        gap = (wrong[column] - right[column]).abs()
        computed = f"{gap.iloc[0]:.4f} apart at g = 0.2, {gap.iloc[-1]:.4f} at g = 500"
        yield Claim(
            where, f"the two {column.upper()}s draw together", computed, gap.iloc[-1] < gap.iloc[0]
        )
    excess, fewer = (wrong["fnr"] - right["fnr"]).min(), wrong["rate_difference"].min()
    yield Claim(
        where, "misspecification raises FNR at every g", f"by at least {excess:.4f}", excess > 0
    )
    yield Claim(where, "and makes fewer discoveries", f"by at least {fewer:.4f} of m", fewer > 0)
    turns = not (right["fdr"].is_monotonic_increasing or right["fdr"].is_monotonic_decreasing)
    yield Claim(where, "FDR is not monotonic in g", _listed(right["fdr"]), turns)
    for part, stated, expected in (
        (right, "the correct covariance gives FDR 0.05 at g = 1", True),
        (wrong, "the misspecified one does not", False),
    ):
        computed = f"{part.loc[1, 'fdr']:.4f} ± {part.loc[1, 'fdr_se']:.4f}"
        yield Claim(where, stated, computed, _at_level(part)[1] == expected)


def range_claims(examples: pd.DataFrame) -> Iterator[Claim]:
    rows = examples.query("example == 3").set_index("assumed")
    level = rows.index[_at_level(rows)].tolist()
    computed = f"{_listed(rows['fdr'])}; at the level for {', '.join(level)}"
    yield Claim("Example 3", "FDR is 0.05 only at the true range", computed, level == ["rho=5"])
    alike = (rows["fdr"] - ALPHA).abs().rank().corr(rows["kl_per_m"].rank())
    computed = f"{_listed(rows['kl_per_m'])}; rank correlation {alike:.2f} with the miss in FDR"
    yield Claim("Example 3", "KL follows the pattern of FDR", computed, alike > 0.9)
    falls = rows["fnr"].is_monotonic_decreasing
    yield Claim("Example 3", "FNR falls as the range grows", _listed(rows["fnr"]), falls)


def data_claims(table: pd.DataFrame, tested: int) -> Iterator[Claim]:
    """The paper's findings on its data, tried on ours; `table` holds the disagreements."""
    where, size = "Section 3, on other data", len(table)
    computed = f"they differ on {size:,} of {tested:,}"
    yield Claim(
        where, "the models agree on most cells (all but 9 of 1,296)", computed, size < tested / 2
    )
    first = table["discovery_separable"].sum()
    yield Claim(
        where, "each disagreement is Model 1's discovery", f"{first} of {size} are", first == size
    )
    wider = (table["upper_per-time"] > table["upper_separable"]).sum()
    yield Claim(
        where, "Model 2's upper bound is the higher there", f"in {wider} of {size}", wider == size
    )
    apart = (table["reading"] - 50).abs()
    computed = f"readings lie up to {apart.max():.1f} from the threshold"
    yield Claim(
        where, "they are borderline (within 0.51 of it)", computed, apart.max() <= BORDERLINE
    )
