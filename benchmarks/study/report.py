"""The study as a whole table, short ones and a picture."""

import numpy as np
import pandas as pd

from study import means, normals, samples, trends
from study.markdown import markdown
from study.samples import DESIGNS, GAPS
from study.trials import ALPHA, AT, DEFAULT, HALVED, first_runs

BOUND = 0.06
"""A case fails if its FDR is over this by two standard errors."""
KEYS = ["where", "field", "design", "threshold", "method", "control"]


def summarise(records):
    """Only means and shares have a coverage, which is of their 90% intervals."""
    figures = ["error", "power", "coverage", "seconds"]
    by_seed = records.reindex(columns=[*KEYS, "seed", *figures]).groupby([*KEYS, "seed"]).mean()
    groups = by_seed.groupby(KEYS)
    return groups.mean().assign(se=groups["error"].sem(), runs=groups.size()).reset_index()


def judged(records):
    """The default's FDR in each case, and whether it `failed`. A case whose first runs are over the
    bound by a standard error is judged on its fresh runs alone, which that luck did not select."""
    records, keys = _default(records), KEYS[:4]
    is_fresh = records["seed"] >= records["where"].map(first_runs)
    first = summarise(records[~is_fresh]).set_index(keys)
    fresh = summarise(records[is_fresh]).set_index(keys).reindex(first.index)
    doubted = first["error"] - first["se"] > BOUND
    table = first.mask(doubted & fresh["runs"].notna(), fresh, axis=0)
    return table.assign(
        doubted=doubted, failed=table["error"] - 2 * table["se"] > BOUND
    ).reset_index()


def _default(frame, control="fdr"):
    return frame[(frame["method"] == DEFAULT) & (frame["control"] == control)]


def _kind(frame):
    design, where = frame["design"], frame["where"]
    kinds = "Between: " + design
    kinds = kinds.mask(
        where == AT, "At the readings, " + design.str.replace(r" of .*", "", regex=True)
    )
    kinds = kinds.mask(where == trends.WHERE, "Trends: " + design)
    kinds = kinds.mask(where == normals.WHERE, "Normals: " + design)
    return kinds.mask(where == means.WHERE, MEANS)


MEANS, ALL_BETWEEN = "Means and shares", "**All between**"
GAUSSIAN = [f"Between: {design}" for design in (*DESIGNS, *GAPS)]
KINDS = [
    *GAUSSIAN,
    *(f"Between: {each}" for each in (samples.SQUEEZED, samples.AHEAD, samples.DEPTH)),
]
KINDS += [f"At the readings, {noise} noise" for noise in ("known", "fitted")]
for kind in (*samples.WITHOUT_SE, *samples.KINDS, *samples.COUNTS):
    KINDS += [f"At the readings, {kind}", f"Between: {kind}"]
KINDS += [f"Normals: {design}" for design in normals.DESIGNS]
KINDS += [MEANS, *(f"Trends: {truth}" for truth in trends.TRUTHS)]


def paired(records, baseline):
    """The error and the power of each sample that both have, as means over its thresholds."""
    keys, figures = [*KEYS[:4], "seed"], ["error", "power"]
    now, before = (_default(each).groupby(keys)[figures].mean() for each in (records, baseline))
    both = now.merge(before, on=keys, suffixes=("", "_before"))
    return both.groupby([*KEYS[:3], "seed"]).mean().reset_index()


def _against(both):
    """The ratio of the powers, and the paired change in the FDR, with their standard errors."""
    if not (before := both["power_before"].mean()) > 0:
        return ["", ""]
    power, error = (both[name] - both[f"{name}_before"] for name in ("power", "error"))
    ratio = f"{1 + power.mean() / before:.3f} ± {power.sem() / before:.3f}"
    return [ratio, f"{error.mean():+.3f} ± {error.sem():.3f}"]


def runs_of(cases):
    return " to ".join(f"{each:.0f}" for each in sorted({cases["runs"].min(), cases["runs"].max()}))


def _row(name, cases):
    runs = runs_of(cases)
    figures = f"{cases['error'].mean():.3f}", (cases["error"] > BOUND).sum(), cases["failed"].sum()
    return [name, len(cases), runs, *figures, f"{cases['power'].mean():.2f}"]


def short_table(records, baseline=None):
    """A row for each design, and one for each of the fields that were set aside."""
    table, rows = judged(records), []
    pairs = None if baseline is None else paired(records, baseline)

    def add(name, picks):
        if (picked := picks(table)).any():
            against = [] if pairs is None else _against(pairs[picks(pairs)])
            rows.append(_row(name, table[picked]) + against)

    for name in [*GAUSSIAN, ALL_BETWEEN, *KINDS[len(GAUSSIAN) :]]:
        kinds = GAUSSIAN if name == ALL_BETWEEN else [name]
        add(
            name,
            lambda at, kinds=kinds: _kind(at).isin(kinds) & ~at["field"].isin(samples.SET_ASIDE),
        )
    for field in samples.SET_ASIDE:
        add(f"Set aside: {field}, all designs", lambda at, field=field: at["field"] == field)
    header = ["Design", "Cases", "Runs", "Mean FDR", "Over 0.06", "Failed", "Power"]
    return markdown(
        header + ["Power against baseline", "FDR against it"] * (pairs is not None), rows
    )


def censored_table(records):
    """The default beside half the limit, on the samples that both have."""
    halved = records.loc[records["method"] == HALVED, ["field", "design", "seed"]]
    table, rows = summarise(records.merge(halved.drop_duplicates())), []
    for (kind, method), some in table.groupby([_kind(table), "method"]):
        figures = some["error"].mean(), some["error"].max(), some["power"].mean()
        rows.append([kind, method, *(f"{each:.3f}" for each in figures)])
    return markdown(["Design", "Non-detects as", "Mean FDR", "Worst FDR", "Power"], rows)


def means_table(records):
    """With the three thresholds of each question pooled."""
    some = records[records["where"] == means.WHERE]
    table = summarise(
        some.assign(threshold=some["threshold"].str.replace(" above.*", "", regex=True))
    )
    rows = []
    for each in table.itertuples():
        error = f"{each.error:.3f}" + f" ± {each.se:.3f}" * (each.runs > 1)
        figures = error, f"{each.power:.2f}", f"{each.coverage:.0%}"
        rows.append([each.field, each.threshold, each.runs, *figures])
    return markdown(["Record", "Question", "Runs", "FDR", "Power", "90% intervals cover"], rows)


def normals_table(records):
    """For each form of question, the worst FDR of its four thresholds, and their mean power."""
    table, rows = summarise(records[records["where"] == normals.WHERE]), []
    for (field, design), some in table.groupby(["field", "design"]):
        figures = []
        for form in normals.FORMS:
            cases = some[some["threshold"].str.startswith(form)]
            worst = cases.loc[cases["error"].idxmax()]
            figures.append(f"{worst['error']:.3f} ± {worst['se']:.3f}, {cases['power'].mean():.2f}")
        rows.append([field, design, some["runs"].min(), *figures, f"{some['coverage'].mean():.0%}"])
    header = ["Record", "Design", "Runs", "Cells: worst FDR, power", "Windows", "Spells"]
    return markdown([*header, "90% intervals cover"], rows)


def trends_table(records):
    """The FDR and the power of each procedure. The gain is over plain Benjamini-Hochberg, unless
    that is over the bound under some truth in this weather: then it is over the corrected one."""
    table = summarise(records[records["where"] == trends.WHERE])
    rows, gains, methods = [], [], (DEFAULT, trends.PLAIN, trends.CORRECTED)
    of_wells = table["field"].isin(list(trends.WELL_ERRORS))
    for weather, cases in table[~of_wells].groupby("field"):
        misses = (cases.loc[cases["method"] == trends.PLAIN, "error"] > BOUND).any()
        for truth in filter(set(cases["design"]).__contains__, trends.TRUTHS):
            some, gain = cases[cases["design"] == truth].set_index("method"), ""
            if power := some.loc[methods[2 if misses else 1], "power"]:
                gains.append(some.loc[DEFAULT, "power"] / power)
                gain = f"{gains[-1]:.2f}" + " (AR(1))" * bool(misses)
            figures = [
                f"{each.error:.3f} ± {each.se:.3f}" + f", {each.power:.2f}" * (truth != "none")
                for each in some.loc[list(methods)].itertuples()
            ]
            rows.append([weather, truth, some["runs"].min(), *figures, gain])
    if gains:
        rows.append(["**Mean**", *[""] * 5, f"{np.mean(gains):.2f}"])
    header = ["Weather", "Truth", "Runs", "`trend`: FDR, power", *methods[1:], "Gain"]
    return "\n\n".join(filter(None, [markdown(header, rows), _wells_table(table[of_wells])]))


def _wells_table(table):
    rows = []
    for (errors, truth), some in table.groupby(["field", "design"]):
        figures = [
            f"{each.error:.3f} ± {each.se:.3f}" + f", {each.power:.2f}" * ("none" not in truth)
            for each in some.set_index("method").loc[[DEFAULT, trends.KENDALL]].itertuples()
        ]
        rows.append([errors, truth, some["runs"].min(), *figures])
    return markdown(["Errors", "Truth", "Runs", "`trend`: FDR, power", trends.KENDALL], rows)


def every_case(records):
    """The default's FDR as it is judged, and then the other procedures and error rates."""
    others = summarise(records.drop(_default(records).index))
    return pd.concat([judged(records), others]).drop(columns=["seconds", "doubted"])


def failures_table(records):
    """The cases that fail, the worst first."""
    table = judged(records).query("failed").sort_values("error", ascending=False)
    rows = [
        [
            *(each.field, kind, each.threshold, f"{each.runs:.0f}"),
            *(f"{each.error:.3f} ± {each.se:.3f}", f"{each.power:.2f}"),
        ]
        for each, kind in zip(table.itertuples(), _kind(table), strict=True)
    ]
    header = ["Field", "Design", "Threshold", "Runs", "FDR", "Power"]
    return markdown(header, rows) or "No case fails."


def joint_rates(records):
    """The share of runs that break the promise of fdx or fwer, with a field's cases pooled."""
    joint = records[records["control"] != "fdr"]
    if joint.empty:
        return ""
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
    rows = []
    for control, some in fields.groupby("control"):
        (_, field), worst = some["rate"].idxmax(), some.loc[some["rate"].idxmax()]
        overall = f"{by_design.loc[control, 'mean'].mean():.3f}"
        figure = f"{worst['rate']:.3f} ± {worst['se']:.3f} ({field})"
        rows.append([f"`{control}`", some["samples"].sum(), overall, figure])
    return markdown(["Control", "Samples", "Promise broken", "On the worst field"], rows)


def tables(records, baseline=None):
    """Each table by its name in docs/calibration.md. One that has no cases is empty."""
    return {
        "designs": short_table(records, baseline),
        "failures": failures_table(records),
        "joint": joint_rates(records),
        "non-detects": censored_table(records),
        "means": means_table(records),
        "normals": normals_table(records),
        "trends": trends_table(records),
    }


def picture(records, path):
    from matplotlib.figure import Figure

    table = judged(records)
    figure = Figure(figsize=(8, 1.5 + 0.3 * len(KINDS)), layout="constrained")
    axes, rng = figure.subplots(), np.random.default_rng(0)
    height = _kind(table).map(KINDS.index) + rng.uniform(-0.28, 0.28, len(table))
    over = table["error"] > BOUND
    failed = table["failed"]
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
    axes.set(xlim=(-0.003, 1.1 * table["error"].max()), ylim=(len(KINDS) - 0.5, -0.5))
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)
