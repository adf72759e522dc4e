"""How often a clear cell is past the threshold, and how well the extent's interval covers."""

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from study.markdown import markdown

RANDOM = ("60 exact", "150 exact", "150 exact, no se")
"""The designs that read true values at random places, which is what a binomial interval needs. In
the others it is given the sample's true values, which no user has."""
DESIGNS = (*RANDOM, "150 clustered", "150 noisy, no se", "30% censored", "prevalence")
"""Those whose extent gets its interval, between the readings."""
EVERY = 2
"""Its joint draws cost about as much as the fit, so only one sample in so many has them."""
ALL = "**All**"


def of_clear(table, null):
    """What a record says of the clear cells. `null` is each cell's chance of not being past."""
    if "clear" not in table:  # A baseline may be from before there were verdicts.
        return {}
    clear = table["clear"].to_numpy(bool)
    return {
        "clear": int(clear.sum()),
        "clear_past": float((1 - null)[clear].sum()),
        "cleared": float(null[clear].sum() / max(null.sum(), 1)),
    }


def of_extent(extent, null, null_in_sample):
    """What it says of the interval, beside Wilson's from the share of the sample that is past."""
    past = round(np.sum(1 - null_in_sample))
    binomial = binomtest(past, len(null_in_sample)).proportion_ci(0.9, "wilson")
    truth, rounding = 1 - null.mean(), 1e-9
    return {
        "extent_covers": float(extent["lower"] - rounding <= truth <= extent["upper"] + rounding),
        "extent_width": extent["upper"] - extent["lower"],
        "binomial_covers": float(binomial.low <= truth <= binomial.high),
        "binomial_width": float(binomial.high - binomial.low),
    }


def summarise(records, by="field"):
    """A row for each field or design. The clear cells of all its runs and thresholds are pooled."""
    figures = ["cleared", "extent_covers", "extent_width", "binomial_covers", "binomial_width"]
    some = records.reindex(columns=[by, "where", "clear", "clear_past", *figures])
    some = some.dropna(subset="clear")
    between = some["where"] == "between readings"
    some = some.assign(mapped=some["clear"] * between, mapped_past=some["clear_past"] * between)
    groups = pd.concat([some, some.assign(**{by: ALL})]).groupby(by, sort=False)
    table = groups[figures].mean().assign(intervals=groups["extent_covers"].count())
    for name, kind in (("error", "clear"), ("error_between", "mapped")):
        table[name] = groups[f"{kind}_past"].sum() / groups[kind].sum().clip(lower=1)
    return table.loc[[*sorted(table.index.drop(ALL, errors="ignore")), *[ALL] * len(some[:1])]]


def table(records, by="field"):
    """That summary as Markdown. It is empty if no record has clear cells."""
    header = [by.capitalize(), "Clear, but past", "Between the readings", "Cleared", "Intervals"]
    header += ["Extent: covers, width", "Binomial: covers, width"]
    lines = []
    for name, each in summarise(records, by).iterrows():
        intervals = [
            f"{each[f'{kind}_covers']:.0%}, {each[f'{kind}_width']:.3f}" * bool(each["intervals"])
            for kind in ("extent", "binomial")
        ]
        shares = f"{each['error']:.3f}", f"{each['error_between']:.3f}", f"{each['cleared']:.2f}"
        lines.append([name, *shares, f"{each['intervals']:.0f}", *intervals])
    return markdown(header, lines)


def tables(records):
    """By their names in docs/calibration.md."""
    return {
        "verdicts": table(records),
        "extent": table(records[records["design"].isin(DESIGNS)], "design"),
    }
