"""Every kind of reading, on every layout, on both sides of each choice that depends on size.

    python benchmarks/sweep.py results.jsonl [--real-sizes] [--only PATTERN] [--seed N]

Each side must run, take its own route, be right about the simulated truth, and agree with the other
side. The data are small, and plan.py's thresholds are lowered to meet them. With --real-sizes the
thresholds stay, and the data are just under and just over them. A line is written for each data
set, and a second run carries on from there. The exit status is 1 if any check fails.

One shortfall is listed apart, as it is not of any route. Where the noise is fitted, the best model
may take much of it for signal, and its intervals are then too narrow.
"""

import argparse
import json
import logging
import math
import re
import sys
import time
import traceback
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sweep_choices import ASKING, CHOICES, NO_CACHE, REAL_SIZES, STAGES, Side, limits
from sweep_data import KINDS, LAYOUTS, NOISE, simulate

import fieldfdr as ff

ALPHA, TOLERANCE, COVERAGE = 0.1, 0.15, 0.9
"""The level; the false share that the joint rule may pass with that chance; and the intervals'."""
SIGMAS = 4
"""One answer fails if it is so many binomial standard errors out. There are over a thousand, and
the errors of neighbouring cells are correlated."""
COVERAGE_SD, AT_CELLS = 0.03, 260
"""All of an answer's intervals share the error of its fitted variances. From so many cells an sd is
about 10% off, which moves their coverage by 2 φ(z) z / 10 for z = 1.645. With more cells that falls
as a standard error does."""
MISFIT_SD = {"coverage": 0.01, "brier_score": 0.05}
"""These are no sampling errors. No candidate is exactly the true model, and among 300,000 cells
that alone would show. The second is a share of the expected score."""
LOW_NOISE = 0.75
"""A fitted noise under this share of the true one leaves 90% intervals that hold under 80%."""
POOLED_CHANCE = 0.001
"""A mean over independent data sets fails a one-sided t-test at this level. There are about ninety
such tests."""
LEAST_COVERAGE = 0.85
"""What that mean must reach, for 90% intervals."""
LEAST_POWER, MANY = 0.5, 100
"""Among at least so many cells, this share of those past the threshold must be found."""
LEAST_SKILL = 0.3
"""At cells without a reading, the estimates must explain this share of the truth's variance."""
GAPS = {True: 0.015, False: 0.05}
"""The largest mean gap between the sides' probabilities, by whether their models are the same. The
first covers the Monte Carlo error of 400 draws against 4,000, which is about 0.004 here, as most
probabilities are near 0 or 1. The second is a tolerance, set at `detect`'s usual
level: different models have no reason to agree more closely."""
RECENT = "2021-01-28"
"""The start of the last quarter of a network's record."""
POWER_GAP, KL_FACTOR = 0.15, 2
"""How far the sides' power may differ, and the ratio of their divergences."""


@dataclass(frozen=True)
class Answer:
    summary: dict
    table: pd.DataFrame
    """A row for each hypothesis, with its `truth`, whether that is `past` the threshold, and the
    `best` model's null probability."""


def ask(fit, case, question):
    asked = {"above": case.threshold, "alpha": ALPHA}
    asked |= {"test_missing": True} if question in ("cells", "joint") else {}
    asked |= {"test_missing": True} if question == "means" and "zones" in case.grouping else {}
    asked |= {"control": "fdx", "tolerance": TOLERANCE} if question == "joint" else {}
    asked |= case.grouping if question == "means" else {}
    asked |= {"since": RECENT, "test_missing": True} if question == "recent" else {}
    result = fit.compare(**asked) if question == "compare" else fit.detect(**asked)
    truths = case.means if question == "means" else case.cells
    if question == "recent":
        truths = truths[truths["time"] >= RECENT]
    if question in ("readings", "compare"):
        truths = truths[truths["read"]]
    keys = [name for name in truths if name not in ("truth", "read")]
    found = pd.DataFrame(result.table).reset_index().drop_duplicates(keys)
    table = truths.merge(found, "left", keys).set_index(keys)
    # The guarded probability is the largest of the models', so it is cautious and not calibrated.
    best = table.get(f"null_prob_{result.summary['best_model']}", table["null_prob"])
    return Answer(result.summary, table.assign(best=best, past=table["truth"] > case.threshold))


def answers(case, lowered=True):
    """A function from a side to its answer, or to its error. Each stage is fitted once."""

    @cache
    def fit(stage):
        return ff.fit(case.data, "v", **case.options)

    @cache
    def answer(side):
        changed = STAGES[side.stage] | ASKING[side.asking] if lowered else {}
        with limits(changed | NO_CACHE):
            try:
                return ask(fit(side.stage), case, side.question)
            except Exception:
                return traceback.format_exc(limit=-4)

    return answer


def figures(table):
    """How an answer compares with the truth."""
    found, past, chance = table["discovery"].eq(True), table["past"], 1 - table["best"]
    unsure = table[table["upper"] > table["lower"]]
    unread = table[~table["read"]] if "read" in table else table[:0]
    errors = (unread["estimate"] - unread["truth"]) ** 2
    # Under calibration, each cell's Brier score has mean p (1 - p) and this variance.
    brier = ((past - chance) ** 2 - chance * (1 - chance)).sum()
    brier_variance = (chance * (1 - chance) * (1 - 2 * chance) ** 2).sum()
    brier_variance += (MISFIT_SD["brier_score"] * (chance * (1 - chance)).sum()) ** 2
    return {
        "tested": len(table),
        "untested": int(table["null_prob"].isna().sum()),
        "found": int(found.sum()),
        "fdp": float((found & ~past).sum() / max(found.sum(), 1)),
        "power": float((found & past).sum() / max(past.sum(), 1)),
        "intervals": len(unsure),
        "coverage": float(unsure["truth"].between(unsure["lower"], unsure["upper"]).mean()),
        # One is added to the variance, since a single sure mistake is no proof.
        "brier_score": float(brier / math.sqrt(brier_variance + 1)),
        "skill": float(1 - errors.mean() / table["truth"].var()),
    }


def faults(seen):
    """Which of one answer's figures are further from the truth than chance allows."""

    def margin(share, count, shared=0.0):
        return SIGMAS * math.sqrt(share * (1 - share) / max(count, 1) + shared**2)

    many, fitted = seen["tested"] >= MANY, COVERAGE_SD * min(AT_CELLS / seen["tested"], 1) ** 0.5
    shared = max(fitted, MISFIT_SD["coverage"])
    wrong = {
        "untested": seen["untested"] > 0,
        "fdp": seen["fdp"] > ALPHA + margin(ALPHA, seen["found"]),
        "coverage": seen["coverage"] < COVERAGE - margin(COVERAGE, seen["intervals"], shared),
        "brier_score": abs(seen["brier_score"]) > SIGMAS,
        "power": many and seen["power"] < LEAST_POWER,
        "skill": many and seen["skill"] < LEAST_SKILL,
    }
    return [name for name in wrong if wrong[name]]


def gap(small, large):
    """The mean distance between two answers' null probabilities. Joint draws do not change those,
    so under the joint rule it is between the levels at which each cell would be discovered."""
    column = "null_prob" if small.summary["control"] == "fdr" else "q_value"
    return float((small.table[column] - large.table[column]).abs().mean())


def disagreements(choice, small, large):
    found = []
    for answer, expected in ((small, False), (large, True)):
        if choice.went_large(answer.summary) not in (expected, None):
            found.append(f"the {'large' if expected else 'small'} side did not take its route")
    if not gap(small, large) <= GAPS[choice.same_models]:
        found.append(f"the probabilities are {gap(small, large):.3f} apart")
    powers = [figures(each.table)["power"] for each in (small, large)]
    if len(small.table) >= MANY and np.ptp(powers) > POWER_GAP:
        found.append(f"the power is {powers[0]:.2f} and {powers[1]:.2f}")
    if choice.small.question == "compare":
        # The divergences are of the Gaussian model beneath the best one.
        best = re.sub(r"\+(?!stretch)\w+", "", small.summary["best_model"])
        kl = [each.summary["kl_per_observation"][best]["independent"] for each in (small, large)]
        if not max(kl) <= KL_FACTOR * min(kl):
            found.append(f"the divergences are {kl[0]:.3g} and {kl[1]:.3g}")
    return found


def judge(pairs):
    """The figures and the failures of some choices, each with its small and its large answer."""
    sides, gaps, failures, too_sure = {}, {}, [], []
    for choice, small, large in pairs:
        for side, answer in ((choice.small, small), (choice.large, large)):
            if isinstance(answer, str):
                failures.append(f"{side}: {answer}")
            elif str(side) not in sides:
                seen = sides[str(side)] = figures(answer.table)
                seen |= {name: answer.summary[name] for name in ("noise_sd", "warnings")}
                low_noise = (seen["noise_sd"] or NOISE) < LOW_NOISE * NOISE
                for name in faults(seen):
                    explained = low_noise and name in ("coverage", "brier_score")
                    (too_sure if explained else failures).append(f"{side}: {name} {seen[name]:.3g}")
        if isinstance(small, Answer) and isinstance(large, Answer):
            gaps[choice.name] = gap(small, large)
            failures += [f"{choice.name}: {each}" for each in disagreements(choice, small, large)]
    return {
        "sides": sides,
        "gaps": gaps,
        "failures": [*dict.fromkeys(failures)],
        "too_sure": too_sure,
    }


def lowered(layout, kind, seed=0, names=None):
    """One small data set, on both sides of the choices that are named, or of all that arise."""
    answer = answers(simulate(layout, kind, seed))
    choices = [each for each in CHOICES if each.arises(layout, kind)]
    if names is not None:
        choices = [{each.name: each for each in choices}[name] for name in names]
    return judge((each, answer(each.small), answer(each.large)) for each in choices)


def at_real_size(name, layout, kind, under, over, seed=0):
    [choice] = [each for each in CHOICES if each.name == name]
    cases = (simulate(layout, kind, seed, over, first) for first in (under, over))
    side = Side("small", choice.small.question)
    return judge([(choice, *(answers(case, lowered=False)(side) for case in cases))])


def run(path, real_sizes, only, seed):
    """The records of the data sets that are asked for, from the file or else made now."""
    work = at_real_size if real_sizes else lowered
    jobs = REAL_SIZES if real_sizes else [(layout, kind) for kind in KINDS for layout in LAYOUTS]
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    lines = [line for line in lines if line.endswith("\n")]  # The last may have been cut short.
    path.write_text("".join(lines))
    done = {each["name"]: each for each in map(json.loads, lines)}
    for job in jobs:
        name = " / ".join(map(str, (*job, f"seed {seed}")))
        if not re.search(only, name):
            continue
        if name not in done:
            start, (layout, kind) = time.process_time(), job[1:3] if real_sizes else job
            record = {"name": name, "layout": layout, "kind": kind} | work(*job, seed=seed)
            done[name] = record | {"seconds": round(time.process_time() - start, 1)}
            with path.open("a") as file:
                print(json.dumps(done[name]), file=file)
            print(f"{name}: {done[name]['seconds']} s", file=sys.stderr, flush=True)
        yield done[name]


def report(records):
    """Print the means by side, by layout and by kind, and every failure. Return how many."""
    failures = [f"{each['name']}: {failure}" for each in records for failure in each["failures"]]
    rows = pd.DataFrame(
        {"side": side, **each, **seen} for each in records for side, seen in each["sides"].items()
    )
    shown = ["fdp", "power", "coverage"]
    for by in ("side", "layout", "kind"):
        # The sides of one data set are not independent, so each data set counts once.
        groups = rows.groupby([by, "name"], sort=False)[shown].mean().groupby(by, sort=False)
        means = groups.mean().assign(fdp_se=groups["fdp"].sem(), data_sets=groups.size())
        print(means.round(3).to_string(), end="\n\n")
        margins = groups.sem().mul(stats.t.isf(POOLED_CHANCE, groups.size() - 1), axis=0)
        for figure, excess in (
            ("fdp", means["fdp"] - ALPHA),
            ("coverage", LEAST_COVERAGE - means["coverage"]),
        ):
            wrong = means.loc[excess > margins[figure], figure]
            failures += [f"{name}: the mean {figure} is {at:.3f}" for name, at in wrong.items()]
    gaps = pd.DataFrame([each["gaps"] for each in records]).agg(["count", "mean", "max"]).T
    print(f"The gap between the sides' probabilities\n{gaps.round(4).to_string()}\n")
    for each in (each for each in records if each["too_sure"]):
        print(f"{each['name']}: too sure, as the fitted noise is low:", "; ".join(each["too_sure"]))
    print(*failures, f"{len(rows):,} answers, {len(failures):,} failures", sep="\n")
    return len(failures)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("results", type=Path)
    parser.add_argument("--real-sizes", action="store_true")
    parser.add_argument("--only", default="", help="a pattern, such as 'grid / counts'")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    records = list(run(given.results, given.real_sizes, given.only, given.seed))
    if not records:
        parser.error(f"No data set's name matches {given.only!r}.")
    sys.exit(bool(report(records)))
