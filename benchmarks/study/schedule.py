"""Which case to repeat next, and the file that keeps every replication."""

import gzip
import json
import re
import time
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from itertools import count
from pathlib import Path

import pandas as pd

from study.report import BOUND, summarise
from study.trials import CASES, DEFAULT, files, first_runs, replicate

PRECISION, MOST_FRESH = 0.01, 60
"""A case that is in doubt gets fresh runs until they have this standard error, or are so many."""


def load(path):
    if not path.exists():
        return []
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


def _in_doubt(case, records):
    """Whether a case that has had its first runs needs another fresh one. It does if they are over
    the bound by a standard error at some threshold, and the fresh runs there are not yet enough."""
    frame = pd.DataFrame(records).query(f"method == '{DEFAULT}' and control == 'fdr'")
    fresh, keys = frame["seed"] >= first_runs(case.where), ["where", "threshold"]
    first = summarise(frame[~fresh]).set_index(keys)
    doubted = first.index[first["error"] - first["se"] > BOUND]
    if doubted.empty or (runs := frame.loc[fresh, "seed"].nunique()) < first_runs(case.where):
        return not doubted.empty
    errors = summarise(frame[fresh]).set_index(keys).loc[doubted, "se"]
    return runs < MOST_FRESH and errors.max() > PRECISION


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
    by_case = {case: [] for case in cases}

    def keep(records):
        for each in records:
            by_case.get(by_name.get((each["field"], each["design"])), []).append(each)

    def next_task():
        """The lowest seed that any case lacks, so that a study that is cut short is still even."""
        lacking = (
            (seed, index)
            for index, case in enumerate(cases)
            for seed in range(runs or first_runs(case.where))
            if (case, seed) not in started
        )
        if found := min(lacking, default=None):
            return cases[found[1]], found[0]
        for case in () if runs else cases:
            if case not in settled and case not in running.values():
                if _in_doubt(case, by_case[case]):
                    return case, next(seed for seed in count() if (case, seed) not in started)
                settled.add(case)
        return None

    by_name = {case[1:]: case for case in cases}
    keep(load(path))
    started = {(case, each["seed"]) for case, records in by_case.items() for each in records}
    deadline, running, settled = time.monotonic() + 60 * minutes, {}, set()
    with ProcessPoolExecutor(jobs) as pool, path.open("a", encoding="utf-8") as log:
        while True:
            while len(running) < jobs and time.monotonic() < deadline and (task := next_task()):
                started.add(task)
                running[pool.submit(replicate, shared, *task, bool(runs))] = task[0]
            if not running:
                return [each for records in by_case.values() for each in records]
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                del running[future]
                keep(future.result())
                log.write("".join(json.dumps(record) + "\n" for record in future.result()))
                log.flush()
