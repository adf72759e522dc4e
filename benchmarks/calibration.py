"""The realised FDR and power at level 0.05, on simulated and on real fields.

    python benchmarks/calibration.py SHARED_FOLDER RESULTS_FILE [--minutes 60] [--jobs 2]

Replications go where the default's FDR is least precise, until every standard error is under
0.003 or the time is up. They are kept in the results file, and a later run carries on from it.
Where the truth's law is Gaussian and known, a false discovery is counted by its exact probability
given the data: that has the same mean as counting the truth, and far less variance.
"""

import argparse
import json
import logging
import time
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from pathlib import Path

import numpy as np
import pandas as pd
import truths
from scipy.special import ndtr
from scipy.stats import false_discovery_control
from threadpoolctl import threadpool_limits

import fieldfdr as ff

METHODS = ["Default", "Model 1", "Independent", "BH", "Readings", "Oracle"]
CASES = [(name, None, True) for name in truths.CANDIDATES + truths.OUTSIDE]
CASES += [
    (name, share, known)
    for known in (True, False)
    for name in truths.FIELDS
    for share in (0.15, 0.4)
]
CASES += [(name, None, False) for name in truths.CANDIDATES]
FEWEST, PRECISION = 20, 0.003


def null_prob(mean, sd, question):
    return ndtr(
        (mean - question["below"]) / sd if "below" in question else (question["above"] - mean) / sd
    )


def replicate(shared, case, seed):
    logging.disable(logging.WARNING)
    threadpool_limits(1)
    start, (name, share, known) = time.perf_counter(), CASES[case]
    trial = truths.real(shared, name, share, seed) if share else truths.simulated(name, seed)
    frame, se = trial.frame, trial.se if known else None
    default = ff.fit(frame, "v", se=se, jobs=1)
    first = ff.fit(
        frame, "v", se=se, model="spatial" if name == "Only 30 points" else "separable", jobs=1
    )
    records = []
    for threshold, questions in trial.questions.items():
        for question in questions:
            result = default.detect(**question)
            noise = {} if known else {"noise_var": result.summary["noise_sd"] ** 2}
            p_values = null_prob(frame["v"].to_numpy(), trial.se, question)
            found = {
                "Default": result.table["discovery"],
                "Model 1": first.detect(**question).table["discovery"],
                "Independent": ff.detect(
                    frame,
                    "v",
                    **question,
                    se=se,
                    fix=noise,
                    model="independent",
                    inference="plugin",
                ).table["discovery"],
                "BH": false_discovery_control(p_values) <= 0.05,
                "Readings": p_values < 0.5,
            }
            null = (null_prob(frame["truth"].to_numpy(), 1, question) >= 0.5).astype(float)
            if trial.oracle:
                null = null_prob(*trial.oracle, question)
                found["Oracle"] = ff.step_up(null)
            label = f"{threshold}, {next(iter(question))}" if name == "Skewed" else threshold
            for method, chosen in found.items():
                chosen = np.asarray(chosen)
                fdr, power = (
                    null[chosen].sum() / max(chosen.sum(), 1),
                    (1 - null)[chosen].sum() / max((1 - null).sum(), 1),
                )
                records.append(
                    {
                        "case": case,
                        "seed": seed,
                        "threshold": label,
                        "method": method,
                        "fdr": fdr,
                        "power": power,
                    }
                )
    return [record | {"seconds": time.perf_counter() - start} for record in records]


def summarise(records):
    by_seed = pd.DataFrame(records).groupby(["case", "threshold", "method", "seed"]).mean()
    groups = by_seed.groupby(["case", "threshold", "method"])
    se, runs = groups["fdr"].sem(), groups.size()
    # No false discovery yet is not certainty: allow for one run that was all wrong.
    return groups.mean().assign(se=se.where(se > 0, 1 / runs), runs=runs)


def neediest(records, started):
    """The case where the next second of computing buys the most precision."""
    if min(started) < FEWEST:
        return int(np.argmin(started))
    own = summarise(records).xs("Default", level="method").groupby("case").max()
    worth = (
        own["se"].clip(upper=0.008)
        / np.take(started, own.index)
        / own["seconds"]
        * (own["se"] > PRECISION)
    )
    return int(worth.idxmax()) if worth.max() > 0 else None


def show(records):
    table = summarise(records)
    print(
        f"| Truth | se | Threshold | Runs | {' | '.join(METHODS)} |\n"
        + "|---" * (4 + len(METHODS))
        + "|"
    )
    for (case, threshold), rows in table.groupby(["case", "threshold"]):
        (name, share, known), rows = CASES[case], rows.droplevel(["case", "threshold"])
        cells = [
            f"{rows.fdr[each]:.3f}, {rows.power[each]:.2f}" if each in rows.index else ""
            for each in METHODS
        ]
        cells[0] = cells[0].replace(",", f" ± {rows.se['Default']:.3f},")
        title = f"{name}, noise {share}" if share else name
        print(
            f"| {title} | {'known' if known else 'fitted'} | {threshold} | "
            f"{rows.runs['Default']} | {' | '.join(cells).replace('0.', '.')} |"
        )
    own = table.xs("Default", level="method").reset_index()
    for known, part in own.groupby(own["case"].map(lambda case: CASES[case][2])):
        print(
            f"se {'known' if known else 'fitted'}: mean FDR {part.fdr.mean():.4f}, largest "
            f"{part.fdr.max():.4f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared")
    parser.add_argument("results", type=Path)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    args.results.touch()
    records = [json.loads(line) for line in args.results.read_text().splitlines()]
    started = [
        1 + max((each["seed"] for each in records if each["case"] == case), default=-1)
        for case in range(len(CASES))
    ]
    deadline, running = time.monotonic() + 60 * args.minutes, set()
    with ProcessPoolExecutor(args.jobs) as pool, args.results.open("a", buffering=1) as log:
        while True:
            while len(running) < args.jobs and time.monotonic() < deadline:
                if (case := neediest(records, started)) is None:
                    break
                running.add(pool.submit(replicate, args.shared, case, started[case]))
                started[case] += 1
            if not running:
                break
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for record in (record for future in done for record in future.result()):
                records.append(record)
                log.write(json.dumps(record) + "\n")
    show(records)
