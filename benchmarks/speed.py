"""fieldfdr against its peers: whole processes, in turns, with the same threads on both sides.

    pip install ".[bench]"; apt install r-cran-gstat
    git archive ea66260 src | tar -x -C RELEASED
    python benchmarks/speed.py DATA times.json --released RELEASED/src [--only swiss sst ...]

Each time is kept in the results file as it is measured, and a later run carries on from it.
"""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from measure import FIELDFDR, measure

import fieldfdr as ff

HERE = Path(__file__).parent
PLAIN = ("noise_var", "nugget_var", "signal_var", "range", "time_corr")
"""The parameters of the plainest model, which the floor is given."""


class Job(NamedTuple):
    file: str
    flags: str
    peer: str
    """A script of peers/ with its arguments, or "released"."""
    named: str = ""
    """The flags of one model, to time as well."""


POINTS = "gpboost_fit.py {file} x y value 0"
JOBS = {
    "swiss": Job(
        "{data}/points/swiss_rain_all.csv",
        "--value rainfall --above 200 --se 0 --grid 200",
        "gstat_krige.R {file} rainfall plain {ours} 200",
    ),
    "meuse": Job(
        "{data}/points/meuse.csv",
        "--value zinc --above 500 --transform log --at {data}/points/meuse_grid.csv",
        "gstat_krige.R {file} zinc log {data}/points/meuse_grid.csv 500",
    ),
    "points": Job("{work}/points.csv", "--value value --below 0", POINTS, "--model spatial"),
    "noisier": Job("{work}/noisier.csv", "--value value --below 0", POINTS, "--model spatial"),
    "simulated": Job(
        "{data}/stations/simulated_108x12.csv",
        "--value value --below 55",
        "numpyro_model1.py {file}",
        "--model separable --priors paper",
    ),
    "glasgow": Job(
        "{data}/regions/glasgow_respiratory.csv",
        "--value observed --exposure expected --above 1 "
        "--site-table {data}/regions/glasgow_zones.geojson",
        "released",
    ),
    "sst": Job("{data}/records/pacific_sst_winter.nc", "--value sst --above 0.5", "released"),
    "demo": Job("", "", "released"),
    "ozone": Job("{data}/stations/ozone_1987.csv.gz", "--value ozone_ppb --above 70", "released"),
    "pm10": Job("{data}/stations/pm10_1998_2004.csv.gz", "--value pm10 --above 20", "released"),
    "conus": Job("{data}/humidity/conus.csv.gz", "--value rh --below 50", "released"),
}
SIMULATED = {"points": (0.1, 0.5), "noisier": (0.08, 0.6)}
"""The range and the sd of the noise."""


def run(command, **env):
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), args.threads)
    return measure(command, threads | env)


def sides(job):
    """Each side's command and environment. All write the table of their own name."""
    where = {"data": args.shared / "data", "work": work, "ours": work / "default.csv"}
    file = job.file.format(**where)
    own = [*FIELDFDR, "detect", file, *job.flags.format(**where).split()]
    if not file:
        own = [*FIELDFDR, "demo", "--report", work / "demo.html"]
    found = {"default": ([*own, "--json", "--out", work / "default.csv"], {})}
    if job.peer == "released":
        found["peer"] = [*own, "--out", work / "peer.csv"], {"PYTHONPATH": str(args.released)}
    else:
        script, *rest = job.peer.format(file=file, **where).split()
        program = "Rscript" if script.endswith(".R") else sys.executable
        found["peer"] = (
            [program, HERE / "peers" / script, *rest, work / "peer.csv", args.threads],
            {},
        )
    if job.named:
        found["named"] = [*own, *job.named.split(), "--out", work / "named.csv"], {}
    return found


def floor(command, summary):
    """Imports, reading, one solve and writing: the plainest model, with its parameters given."""
    model = "separable" if summary["data"]["times"] > 1 else "spatial"
    fitted = {}
    for each in reversed([each for each in summary["models"] if "+" not in each["name"]]):
        fitted |= each["parameters"]
    fixed = [f"--fix={name}={fitted[name]}" for name in PLAIN if name in fitted]
    return run([*command, "--model", model, *fixed])[0]


def agreement(side):
    """The share of either's discoveries that both make, by one rule on each one's probabilities."""
    own, other = (
        ff.step_up(chances) & (chances <= 0.5)
        for name in (side, "peer")
        for chances in [pd.read_csv(work / f"{name}.csv")["null_prob"].to_numpy()]
    )
    return f"{own.sum():,} and {other.sum():,}, of which {(own & other).sum():,} in both"


def time_job(name, record):
    if name in SIMULATED:
        run(
            [sys.executable, HERE / "scattered.py", 100_000, work / f"{name}.csv", *SIMULATED[name]]
        )
    commands = sides(JOBS[name])
    while len(record.get("peer", ())) < args.runs:
        done = {side: run(command, **env) for side, (command, env) in commands.items()}
        for side, (seconds, megabytes, _) in done.items():
            record.setdefault(side, []).append(seconds)
            record[f"{side} MB"] = megabytes
        record |= {f"{side} found": agreement(side) for side in commands if side != "peer"}
        if "floor" not in record and JOBS[name].file:
            record["floor"] = floor(commands["default"][0], json.loads(done["default"][2]))
        args.results.write_text(json.dumps(results, indent=1), encoding="utf-8")


def rows(name, record):
    peer = statistics.median(record["peer"])
    for side in filter(record.__contains__, ("default", "named")):
        own = statistics.median(record[side])
        least = f"{record['floor']:.1f} s" if "floor" in record else ""
        yield (
            f"| {name}, {side} | {own:.1f} s, {record[f'{side} MB']:.0f} MB | {least} | "
            f"{peer:.1f} s | {peer / own:.1f} | {len(record[side])} | {record[f'{side} found']} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("--released", type=Path, required=True)
    parser.add_argument("--threads", default="2")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    args = parser.parse_args()
    results = json.loads(args.results.read_text("utf-8")) if args.results.exists() else {}
    print("| Job | fieldfdr | Floor | Peer | Times faster | Runs | Discoveries |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        for name in args.only:
            time_job(name, results.setdefault(name, {}))
            print(*rows(name, results[name]), sep="\n", flush=True)
