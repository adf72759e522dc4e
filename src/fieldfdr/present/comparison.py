"""The comparison of models in words."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.present import fit_text, text
from fieldfdr.present.staging import stage
from fieldfdr.present.text import Summary, count, percent
from fieldfdr.sensitivity.contrast import Contrast

TITLES = {"g": "signal variance times g", "range": "range times"}
EXCESS, FRAGILE_SHARE = 1.2, 0.1
"""The covariance matters if a cross FDR is so many times the level, or this share is fragile."""
LISTED = 12
"""The most disagreements that are printed."""
HEADER_LETTERS = 64
"""The most letters in the names across a table, so that it fits the line."""


def verdict(summary: Summary) -> list[str]:
    """Does the choice of covariance matter? The first sentence is the answer."""
    cross, best, alpha = summary["cross_fdr"], summary["best_model"], summary["alpha"]
    plausible = [model["name"] for model in summary["models"] if model["plausible"]]
    worst, true, used = max((cross[a][b], a, b) for a in plausible for b in plausible)
    fragile = summary["fragile"] / max(summary["fragile"] + summary["discoveries"], 1)
    if len(plausible) == 1:
        tried = not summary["named_models"] and any(
            model["name"] not in (best, "independent") for model in summary["models"]
        )
        why = "the data rule the other covariances out" if tried else "no other was fitted"
        lines = [f"The answer rests on the covariance {best!r}: {why}."]
    else:
        matters = (
            "matters" if worst > EXCESS * alpha or fragile > FRAGILE_SHARE else "matters little"
        )
        lines = [
            f"Among the plausible models, the choice of covariance {matters}.",
            "Using one when another is true, the false discovery rate is at worst "
            f"{_rate(worst)} ({used!r} used, {true!r} true), against a level of "
            f"{percent(alpha)}. Of the cells that any of them discovers, {percent(fragile)} are "
            f"fragile. The answer leaves those out, and keeps {summary['discoveries']:,}.",
        ]
    shared = summary["overlap"][best]
    others = sorted(
        cross.keys() - {*plausible, "independent"}, key=lambda name: (cross[best][name], name)
    )
    worst_of = ", the worst of those that are ruled out," * (len(others) > 1)
    for name in cross:
        if name in others[-1:] or (name == "independent" and name not in plausible):
            how = "Ignoring dependence" if name == "independent" else f"Using {name!r}{worst_of}"
            added = summary["overlap"][name][name] - shared[name]
            lines.append(
                f"{how} would miss {shared[best] - shared[name]:,} of the best model's "
                f"{count(shared[best], 'discovery', 'discoveries')} and add {added:,}, for a "
                f"false discovery rate of {_rate(cross[best][name])}."
            )
    return lines


def _rate(share: float) -> str:
    """A computed rate may be tiny, and is rounded so that it needs no exponent."""
    return percent(round(share, 6))


def kl_title(summary: Summary) -> str:
    how = "exact" if summary["kl_exact"] else "an estimate, from patches of the data"
    side = "; at the lower threshold" if "below" in summary and "above" in summary else ""
    return f"KL divergence per observation ({how}{side})"


def disagreements(contrast: Contrast) -> pd.DataFrame:
    """The cells on which the models differ, with each model's bound: the paper's Table 1."""
    answer, columns = contrast.analysis.rows, contrast.analysis.chunk.extra
    scene = stage(answer)
    frame = scene.frame.query("cell >= 0")
    frame = frame[columns["disagreement"][frame["cell"]]]
    where = ["site"] if "site" in frame else [name for name in ("east", "north") if name in frame]
    when = [name for name in ("time", "depth") if name in frame]
    if "depth" in frame and scene.vertical:
        when = ["depth"]
    table = frame[[*when, *where, "reading"]].copy()
    if "time" in table:
        table["time"] = scene.time_labels(table["time"].to_numpy())
    if table.shape[1] == 1:
        table.insert(0, "row", answer.cells.rows[frame["cell"]] + 1)
    if "limit" in frame:
        table["limit"] = frame["limit"]
    for name in contrast.rivals:
        for column in (f"{kind}_{name}" for kind in ("upper", "lower", "discovery")):
            if column in columns:
                table[column] = columns[column][frame["cell"]]
    names = dict(zip(("east", "north"), scene.axes, strict=False))
    return table.rename(columns=names | {"time": "depth"} if scene.vertical else names)


def disagreement_rows(contrast: Contrast, most: int) -> list[list[str]]:
    """A header, then rows spread evenly through the disagreements."""
    table = disagreements(contrast)
    table = table.iloc[np.linspace(0, len(table) - 1, min(most, len(table))).astype(int)]
    keys = list(table.columns[: table.columns.get_loc("reading")])
    rows = [[*keys, "reading", *contrast.rivals]]
    for row in table.to_dict("records"):
        cells = [f"{at:.8g}" if isinstance(at, float) else str(at) for at in map(row.get, keys)]
        cells.append(text.reading(row["reading"], row.get("limit", 0)))
        for name in contrast.rivals:
            ends = [row[key] for key in (f"lower_{name}", f"upper_{name}") if key in row]
            star = "*" if row[f"discovery_{name}"] else " "
            cells.append(" to ".join(map(text.figure, ends)) + star)
        rows.append(cells)
    return rows


def square(pairs: dict[str, dict[str, Any]], show: Callable[[Any], Any]) -> list[list[Any]]:
    """A header and rows for a figure that is given for each pair of models."""
    names = list(next(iter(pairs.values())))
    if sum(map(len, names)) > HEADER_LETTERS:  # The columns then go by the numbers of the rows.
        pairs = {f"{number} {name}": row for number, (name, row) in enumerate(pairs.items(), 1)}
        names = [str(number + 1) for number in range(len(names))]
    return [["", *names], *([name, *map(show, row.values())] for name, row in pairs.items())]


def by_covariance(pairs: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    return {
        covariance(true): {covariance(used): at for used, at in row.items()}
        for true, row in pairs.items()
    }


def covariance(name: str) -> str:
    """A model's name without its additions, such as +warp."""
    return name.partition("+")[0]


def pair_tables(summary: Summary) -> dict[str, list[list[str]]]:
    return {
        "Cross FDR: the false share of the column's discoveries, row taken as true": square(
            summary["cross_fdr"], "{:.3f}".format
        ),
        f"{kl_title(summary)}, row taken as true": square(
            by_covariance(summary["kl_per_observation"]),
            lambda kl: f"{kl:.3g}" if kl < 1e4 else "> 10,000",
        ),
        "Discoveries in common": square(summary["overlap"], "{:,}".format),
    }


def describe(contrast: Contrast, summary: Summary, verbose: bool) -> str:
    first, *rest = verdict(summary)
    parts = [text.section(text.wrap(first), rest)]
    parts += [f"{title}\n{text.columns(rows)}" for title, rows in pair_tables(summary).items()]
    parts.append(
        text.wrap("KL says how different the probabilities are, not how harmful: cross FDR does.")
    )
    title = f"Disagreements: {count(summary['disagreements'], 'cell')}"
    if summary["disagreements"]:
        shown = f", of which here are {LISTED}" if summary["disagreements"] > LISTED else ""
        rows = text.columns(disagreement_rows(contrast, LISTED))
        title += f"{shown}. Each model's one-sided 95% bound; * marks a discovery\n{rows}"
    parts.append(title)
    for what, sweep in summary["scaling"].items():
        lines = [
            [TITLES[what], *(f"{step['factor']:g}" for step in sweep)],
            ["discoveries", *(f"{step['discoveries']:,}" for step in sweep)],
            ["cross FDR", *(f"{step['cross_fdr']:.3f}" for step in sweep)],
        ]
        parts.append(
            f"If {covariance(summary['best_model'])!r} is true, but used with its\n"
            + text.columns(lines)
        )
    return text.join(*parts, fit_text.describe_fit(summary, verbose))
