"""Write the measured figures into the manual and the README.

    python benchmarks/figures.py [--study results.jsonl] [--times times.json]

The two files are those of calibration.py and speed.py. Each is reduced to a table in docs/, and the
README's figures are made from those tables. In a page, figures stand between a comment that names
them and the next `<!-- end -->`.
"""

import argparse
import json
import re
import statistics
from pathlib import Path

import pandas as pd
from study import means, normals, report, samples, schedule, trends, verdicts
from study.markdown import markdown
from study.trials import AT, BETWEEN

ROOT = Path(__file__).parents[1]
CASES, TIMINGS = ROOT / "docs" / "calibration.csv", ROOT / "docs" / "timings.csv"
TESTED = {
    AT: "At the readings",
    BETWEEN: "Between the readings",
    means.WHERE: "Yearly means and shares",
    normals.WHERE: "Against the normal",
    trends.WHERE: "Trends",
}
JOBS = {
    "demo": "`fieldfdr demo`, with its report",
    "humidity": "Humidity, 121 stations by 24 hours",
    "conus": "Humidity, 839 stations by 24 hours",
    "ozone": "Ozone, 153 stations by 89 days",
    "pm10": "German PM10, seven years of days",
    "glasgow": "Glasgow admissions, 271 zones by 5 years",
    "sst": "Pacific sea temperature, 50 winters",
    "europe-means": "European PM10, yearly means",
    "europe-days": "European PM10, days over the limit",
    "shandong-means": "Shandong PM2.5, yearly means",
    "shandong-days": "Shandong PM2.5, days over the limit",
    "meuse": "155 Meuse samples to 3,103 cells",
    "swiss": "467 Swiss gauges to 17,979 cells",
    "points": "100,000 points",
    "noisier": "100,000 points of a noisier field",
    "simulated": "108 sites by 12 times",
    "cube": "A cube of a million cells",
}
PEERS = {
    "meuse": "gstat",
    "swiss": "gstat",
    "points": "GPBoost",
    "noisier": "GPBoost",
    "simulated": "NumPyro",
}
HEADLINES = ("demo", "meuse", "swiss", "points", "cube")


def filled(page, blocks):
    """The text of a page with these figures in their places."""
    for name, figures in blocks.items():
        start = f"<!-- {name} -->\n"
        pattern = re.compile(f"{re.escape(start)}.*?<!-- end -->", re.DOTALL)
        page, count = pattern.subn(f"{start}\n{figures}\n\n<!-- end -->", page)
        if count != 1:
            raise ValueError(f"The page has {count} places for {name!r}.")
    return page


def _write(path, blocks):
    path.write_text(filled(path.read_text(encoding="utf-8"), blocks), encoding="utf-8")


def _level(name, cases):
    by_design = cases.groupby("design")["error"].mean()
    worst = cases.loc[cases["error"].idxmax()]
    return [
        name,
        f"{len(cases):,}",
        report.runs_of(cases),
        f"{cases['error'].mean():.3f}",
        f"{by_design.max():.3f} ({by_design.idxmax()})",
        f"{worst['error']:.3f} ± {worst['se']:.3f}",
        cases["failed"].sum(),
    ]


def _against_peer(row):
    return "" if pd.isna(row.peer) else f"{row.peer}: {row.peer_seconds:.1f} s"


def readme_figures():
    cases = pd.read_csv(CASES).dropna(subset="failed").astype({"failed": bool})
    aside = cases["field"].isin(samples.SET_ASIDE)
    groups = {name: cases[~aside & (cases["where"] == at)] for at, name in TESTED.items()}
    groups["Two fields that were set aside"] = cases[aside]
    header = ["Tested", "Cases", "Runs", "Mean FDR", "Weakest design", "Worst case", "Failed"]
    levels = [_level(name, each) for name, each in groups.items() if len(each)]
    timings = pd.read_csv(TIMINGS).query("job in @HEADLINES and model == 'default'")
    speeds = [
        [JOBS[row.job], f"{row.seconds:.1f} s", _against_peer(row), row.runs]
        for row in timings.itertuples()
    ]
    return {
        "level": markdown(header, levels),
        "speed": markdown(["Job", "The default", "A peer, with one model", "Runs"], speeds),
    }


def write_study(path):
    records = pd.DataFrame(schedule.load(path))
    baseline = pd.DataFrame(schedule.load(ROOT / "benchmarks" / "study" / "baseline.jsonl.gz"))
    report.every_case(records).round(4).to_csv(CASES, index=False)
    report.picture(records, CASES.with_suffix(".png"))
    _write(CASES.with_suffix(".md"), report.tables(records, baseline) | verdicts.tables(records))


def _timings(times):
    def median(record, side):
        return statistics.median(record[side]) if side in record else None

    for job in filter(times.__contains__, JOBS):
        for side in filter(times[job].__contains__, ("default", "named")):
            record = times[job]
            yield {
                "job": job,
                "model": side,
                "runs": len(record[side]),
                "seconds": median(record, side),
                "megabytes": round(record[f"{side} MB"]),
                "floor": median(record, "floor"),
                "peer": PEERS[job] if "peer" in record else None,
                "peer_seconds": median(record, "peer"),
                "discoveries": record.get(f"{side} found"),
            }


def write_times(path):
    timings = pd.DataFrame(_timings(json.loads(path.read_text(encoding="utf-8"))))
    timings.round(2).to_csv(TIMINGS, index=False)
    rows = [
        [
            JOBS[row.job] if row.model == "default" else "The same, with one named model",
            f"{row.seconds:.1f} s, {row.megabytes:,} MB",
            "" if pd.isna(row.floor) else f"{row.floor:.1f} s",
            _against_peer(row),
            "" if pd.isna(row.peer) else row.discoveries,
            row.runs,
        ]
        for row in timings.itertuples()
    ]
    header = ["Job", "fieldfdr", "Floor", "Peer", "Discoveries: ours and the peer's", "Runs"]
    _write(ROOT / "docs" / "performance.md", {"speed": markdown(header, rows)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", type=Path)
    parser.add_argument("--times", type=Path)
    args = parser.parse_args()
    if args.study:
        write_study(args.study)
    if args.times:
        write_times(args.times)
    _write(ROOT / "README.md", readme_figures())
