"""A calibration in words, and as a picture."""

from typing import TYPE_CHECKING

import numpy as np

from fieldfdr.present import fit_text, text
from fieldfdr.present.text import Summary, percent
from fieldfdr.sensitivity.calibration import GUARDED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KEY = (
    "'guarded' is what 'fieldfdr detect' does, refitting and all. A model's name is that model "
    "alone. Benjamini-Hochberg is told the true noise, and 'readings' takes every reading past the "
    "threshold. FNR is the share of cells past the threshold among those not discovered; power is "
    "the share of all those past it that is found. Each comes with its standard error."
)
STANDARD_ERRORS = 2
"""A rate is over the level if it is over by more than so many standard errors."""
PRECISION = 0.25
"""The level is said to hold only if the simulation's error is within this share of it."""
BAD_RUN_FDP = 0.25
"""The false share of one bad data set, as a bound on what a few replications could have missed.
For the other rates, which count data sets, one bad set counts as 1."""


def rates(summary: Summary) -> list[str]:
    return [*dict.fromkeys([summary["control"], "fdr"]), "fnr", "power"]


def verdict(summary: Summary) -> list[str]:
    name, alpha = summary["control"], summary["alpha"]
    guarded = [record for record in summary["rates"] if record["procedure"] == GUARDED]
    worst = max(guarded, key=lambda record: record[name])
    rate, error = worst[name], worst[f"{name}_se"]
    missed = (BAD_RUN_FDP if name == "fdr" else 1) / worst["replications"]
    if any(record[name] - STANDARD_ERRORS * record[f"{name}_se"] > alpha for record in guarded):
        answer = "The level does not hold on these places and times"
    elif not any(record["power"] or record["fdr"] for record in guarded):
        answer = "No data set had a discovery, so the level was not put to the test"
    elif max(error, missed) <= PRECISION * alpha:
        answer = "The level holds, within simulation error"
    else:  # A standard error of 0 from a few runs is no evidence.
        answer = "No excess shows, but more replications are needed to be sure"
    return [
        f"{answer}: the realised {name.upper()} is at most {percent(rate)} ± {percent(error)}, "
        f"against a level of {percent(alpha)}.",
        f"That is with {worst['truth']!r} as the truth, over {worst['replications']:,} data sets. "
        "The truths are the plausible models at their estimates, so this cannot show "
        "what happens on a field unlike them.",
    ]


def _heading(rate: str) -> str:
    return rate if rate == "power" else rate.upper()


def rows(summary: Summary) -> list[list[str]]:
    header = ["truth", "procedure", *map(_heading, rates(summary))]
    body = [
        [record["truth"], record["procedure"]]
        + [f"{record[name]:.3f} ± {record[f'{name}_se']:.3f}" for name in rates(summary)]
        for record in summary["rates"]
    ]
    return [header, *body]


def describe(summary: Summary, verbose: bool) -> str:
    first, *rest = verdict(summary)
    table = f"{text.columns(rows(summary), left=2)}\n{text.wrap(KEY, '  ')}"
    return text.join(
        text.section(text.wrap(first), rest), table, fit_text.describe_fit(summary, verbose)
    )


def draw(figure: "Figure", summary: Summary) -> None:
    records = summary["rates"]
    procedures, truths = (
        list(dict.fromkeys(record[key] for record in records)) for key in ("procedure", "truth")
    )
    figure.set_size_inches(10, 1.8 + 0.45 * len(procedures))
    figure.suptitle(
        f"Realised rates for {summary['question']} (bars: two standard errors)", fontsize=11
    )
    panels = figure.subplots(1, 2, sharey=True)
    # The level is drawn first, so that the axis reaches it even if every rate is far under it.
    panels[0].axvline(summary["alpha"], color="black", linestyle="--", linewidth=0.8)
    for axes, name in zip(panels, (summary["control"], "power"), strict=True):
        for index, truth in enumerate(truths):
            of_truth = [record for record in records if record["truth"] == truth]
            heights = np.array(
                [procedures.index(record["procedure"]) for record in of_truth], float
            )
            heights += 0.5 * ((index + 0.5) / len(truths) - 0.5)
            errors = [STANDARD_ERRORS * record[f"{name}_se"] for record in of_truth]
            axes.errorbar(
                [record[name] for record in of_truth],
                heights,
                xerr=errors,
                fmt="os^Dv"[index % 5],
                label=f"{truth} true",
            )
        axes.set(title=_heading(name), xlim=(0, None))
    panels[0].set_yticks(range(len(procedures)), procedures)
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
