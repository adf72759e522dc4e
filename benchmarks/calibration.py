"""The realised error rates and power at level 0.05, on simulated and on real fields.

    python benchmarks/calibration.py [DATA] results.jsonl --minutes 180

Cases whose files are not in DATA are skipped, so without it only the simulated ones run.
Every replication is kept in the results file, and a later run carries on from it. To compare power
with another version, run that one with `--runs 2` into its own file, and give that as `--baseline`.
figures.py writes the results into the manual.
"""

import argparse
from pathlib import Path

import pandas as pd
from study import report, schedule, verdicts

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", nargs="?", metavar="DATA")
    parser.add_argument("results", type=Path)
    parser.add_argument("--minutes", type=float, default=180)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--runs", type=int, help="So many of every case, and only the default FDR.")
    parser.add_argument("--only", default="", help="A pattern for 'where / field / design'.")
    parser.add_argument("--baseline", type=Path)
    args = parser.parse_intermixed_args()
    records = pd.DataFrame(
        schedule.run(args.shared, args.results, args.minutes, args.jobs, args.runs, args.only)
    )
    baseline = pd.DataFrame(schedule.load(args.baseline)) if args.baseline else None
    tables = report.tables(records, baseline) | verdicts.tables(records)
    print(*filter(None, tables.values()), sep="\n\n")
