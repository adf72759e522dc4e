"""Which case to repeat next, and the file that keeps every replication."""

import json
import re
import time
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from pathlib import Path

import pandas as pd

from study.report import BOUND, summarise
from study.trials import CASES, DEFAULT, Case, files, replicate

FEWEST = 3
PRECISION = 0.008
"""The standard error to which a case that is over the bound is taken."""
URGENCY = 12
"""How much more a second spent on such a case is worth."""


def load(path):
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return [json.loads(line) for line in lines]


def _worth(records):
    """For each case, the variance of one replication's FDR for each second that it takes."""
    table = summarise(pd.DataFrame(records)).query(f"method == '{DEFAULT}' and control == 'fdr'")
    over = (table["error"] > BOUND) & (table["se"] > PRECISION)
    variance = (table["se"] ** 2 * table["runs"]).clip(0.01**2, 0.05**2)
    worth = variance * (1 + URGENCY * over) / table["seconds"]
    return worth.groupby([table[name] for name in Case._fields]).max()


def _possible(shared, cases):
    """The cases whose data are at hand. Says which are not."""
    kept, skipped = [], Counter()
    for case in cases:
        absent = [
            name for name in files(case) if not (shared and Path(shared, "data", name).exists())
        ]
        if absent:
            skipped[case.field, absent[0]] += 1
        else:
            kept.append(case)
    for (field, name), number in skipped.items():
        print(f"Skipped {field} ({number} of the cases), for want of DATA/data/{name}")
    if not kept:
        raise SystemExit("There is no case to run. See docs/data.md.")
    return kept


def run(shared, path, minutes, jobs, runs=None, only=""):
    """Carry on from the file until the time is up. With `runs`, every case gets just so many, and
    only the default's FDR is measured. `only` is a pattern that the cases must match."""
    cases = _possible(shared, [case for case in CASES if re.search(only, " / ".join(case))])
    records = load(path)
    done = {(Case(*map(each.get, Case._fields)), each["seed"]) for each in records}
    started = Counter(case for case, _ in done)
    deadline, running, worth, known = time.monotonic() + 60 * minutes, set(), None, 0
    with ProcessPoolExecutor(jobs) as pool, path.open("a", encoding="utf-8") as log:
        while True:
            while len(running) < jobs and time.monotonic() < deadline:
                case = min(cases, key=started.__getitem__)
                if started[case] >= (runs or FEWEST):
                    if runs:
                        break
                    if len(records) > 1.02 * known:
                        worth, known = _worth(records), len(records)
                    case = max(cases, key=lambda each: worth.get(each, 0) / started[each] ** 2)
                seed = next(seed for seed in range(len(done) + 1) if (case, seed) not in done)
                done.add((case, seed))
                started[case] += 1
                running.add(pool.submit(replicate, shared, case, seed, bool(runs)))
            if not running:
                return records
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for future in finished:
                records += future.result()
                log.write("".join(json.dumps(record) + "\n" for record in future.result()))
                log.flush()
