"""The study as a whole table, a short one and a picture."""

import numpy as np
import pandas as pd

from study.samples import DESIGNS, GAPS
from study.trials import ALPHA, AT, BETWEEN, DEFAULT

BOUND = 0.06
"""A case fails if its FDR is over this by two standard errors."""
KEYS = ["where", "field", "design", "threshold", "method", "control"]


def summarise(records):
    by_seed = records.groupby([*KEYS, "seed"])[["error", "power", "seconds"]].mean()
    groups = by_seed.groupby(KEYS)
    return groups.mean().assign(se=groups["error"].sem(), runs=groups.size()).reset_index()


def _default(frame, control="fdr"):
    return frame[(frame["method"] == DEFAULT) & (frame["control"] == control)]


def _kind(frame):
    noise = "At the readings, " + frame["design"].str.split().str[:2].str.join(" ")
    return noise.where(frame["where"] == AT, "Between: " + frame["design"])


KINDS = [f"Between: {design}" for design in (*DESIGNS, *GAPS)]
KINDS += [f"At the readings, {noise} noise" for noise in ("known", "fitted")]


def paired(records, baseline):
    """Each case's mean power in the two, on the samples that both have."""
    keys = [*KEYS[:4], "seed"]
    both = [_default(each).groupby(keys)["power"].mean() for each in (records, baseline)]
    powers = pd.concat(both, axis=1, keys=["now", "before"], join="inner")
    return powers.groupby(KEYS[:4]).mean().reset_index()


def short_table(records, baseline=None):
    table = _default(summarise(records))
    powers = None if baseline is None else paired(records, baseline)
    groups = [(kind, lambda frame, kind=kind: _kind(frame) == kind) for kind in KINDS]
    groups.insert(-2, ("**All between**", lambda frame: frame["where"] == BETWEEN))
    lines = ["| Design | Cases | Runs | Mean FDR | Over 0.06 | Failed | Power | Against baseline |"]
    lines.append("|---" * 8 + "|")
    for name, chosen in groups:
        own, ratio = table[chosen(table)], ""
        if powers is not None:
            both = powers[chosen(powers)]
            ratio = f"{both['now'].sum() / both['before'].sum():.2f}"
        lines.append(
            f"| {name} | {len(own)} | {own['runs'].min()} to {own['runs'].max()} | "
            f"{own['error'].mean():.3f} | {(own['error'] > BOUND).sum()} | "
            f"{(own['error'] - 2 * own['se'] > BOUND).sum()} | {own['power'].mean():.2f} | {ratio} "
            "|"
        )
    return "\n".join(lines)


def over_the_bound(records):
    table = _default(summarise(records)).sort_values("error", ascending=False)
    columns = ["field", "design", "threshold", "runs", "error", "se", "power"]
    return table.loc[table["error"] > BOUND, columns].round(3).to_string(index=False)


def joint_rates(records):
    """The share of runs that break the promise of fdx or fwer, with a field's cases pooled."""
    joint = records[records["control"] != "fdr"]
    by_sample = joint.groupby(["control", "field", "design", "seed"])["error"].mean()
    by_design = by_sample.groupby(["control", "field", "design"]).agg(["mean", "var", "size"])
    by_design["var"] = by_design["var"].fillna(by_sample.var()) / by_design["size"]
    groups = by_design.groupby(["control", "field"])
    fields = pd.DataFrame(
        {
            "rate": groups["mean"].mean(),
            "se": np.sqrt(groups["var"].sum()) / groups.size(),
            "samples": groups["size"].sum(),
        }
    )
    overall = by_design["mean"].groupby("control").mean()
    return f"{fields.unstack(0).round(3)}\noverall: {overall.round(3).to_dict()}"


def picture(records, path):
    from matplotlib.figure import Figure

    table = _default(summarise(records))
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes, rng = figure.subplots(), np.random.default_rng(0)
    height = _kind(table).map(KINDS.index) + rng.uniform(-0.28, 0.28, len(table))
    over = table["error"] > BOUND
    failed = table["error"] - 2 * table["se"] > BOUND
    for chosen, style, label in (
        (~over, {"color": "#0072b2", "fmt": "o", "markersize": 3}, "within 0.06"),
        (over & ~failed, {"color": "#e69f00", "fmt": "s", "markersize": 4}, "over, within 2 se"),
        (failed, {"color": "#d55e00", "fmt": "D", "markersize": 5}, "over by more than 2 se"),
    ):
        bars = 2 * table["se"][chosen] if (chosen & over).any() else None
        axes.errorbar(
            table["error"][chosen], height[chosen], xerr=bars, lw=0.7, label=label, **style
        )
    axes.axvline(ALPHA, color="black", linewidth=1)
    axes.axvline(BOUND, color="black", linewidth=0.8, linestyle="--")
    axes.set_yticks(range(len(KINDS)), KINDS)
    axes.set(xlabel="realised FDR at level 0.05, a point for each field and threshold")
    axes.set(xlim=(-0.003, None), ylim=(len(KINDS) - 0.5, -0.5))
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)
