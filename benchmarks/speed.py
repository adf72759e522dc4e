"""fieldfdr against its last release and its peers: whole processes, in turns, with equal threads.

    git archive b178543 src | tar -x -C RELEASED
    python benchmarks/speed.py DATA times.json --released RELEASED/src [--only swiss sst ...]

`--peers` times the outside peers too, which need `pip install ".[bench]"` and R's gstat. Each time
is kept in the results file as it is measured, and a later run carries on from it.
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
    peer: str = ""
    """A script of peers/ with its arguments."""
    named: str = ""
    """The flags of one model, to time as well."""


POINTS = "gpboost_fit.py {file} x y value 0"
EUROPE = "--value pm10 --site-table {data}/records/europe_pm10_stations.csv --period year"
JOBS = {
    "humidity": Job("{data}/humidity/southern_plains.csv", "--value rh --below 50"),
    "ozone": Job("{data}/stations/ozone_1987.csv.gz", "--value ozone_ppb --above 70"),
    "pm10": Job("{data}/stations/pm10_1998_2004.csv.gz", "--value pm10 --above 20"),
    "conus": Job("{data}/humidity/conus.csv.gz", "--value rh --below 50"),
    "glasgow": Job(
        "{data}/regions/glasgow_respiratory.csv",
        "--value observed --exposure expected --above 1 "
        "--site-table {data}/regions/glasgow_zones.geojson",
    ),
    "sst": Job("{data}/records/pacific_sst_winter.nc", "--value sst --above 0.5"),
    "europe-means": Job("{data}/records/europe_pm10_2005.csv.gz", f"{EUROPE} --above 40"),
    "europe-days": Job(
        "{data}/records/europe_pm10_2005.csv.gz", f"{EUROPE} --above 50 --share 35/365 --se 0"
    ),
    "shandong-means": Job(
        "{data}/records/shandong_pm25_2014.csv.gz", "--value pm25 --period year --above 70"
    ),
    "shandong-days": Job(
        "{data}/records/shandong_pm25_2014.csv.gz",
        "--value pm25 --period year --above 75 --share 35/365 --se 0",
    ),
    "demo": Job("", ""),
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
    "cube": Job("{work}/cube.nc", "--value v --above 1"),
}
MADE = {
    "points": "scattered.py 100000 {file} 0.1 0.5",
    "noisier": "scattered.py 100000 {file} 0.08 0.6",
    "cube": "cubes.py 90 90 120 {file}",
}
"""The scripts that simulate the inputs."""


def run(command, **env):
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), args.threads)
    return measure(command, threads | env)


def sides(job):
    """Each side's command and environment. All write the table of their own name."""
    where = {"data": args.shared / "data", "work": work, "ours": work / "default.csv"}
    file, found = job.file.format(**where), {}
    words = [*FIELDFDR, "detect", file, *job.flags.format(**where).split()]
    if not file:
        words = [*FIELDFDR, "demo", "--report", work / "demo.html"]
    ending = "nc" if file.endswith("cube.nc") else "csv"
    for side, flags in {"default": "", **({"named": job.named} if job.named else {})}.items():
        command = [*words, *flags.split(), "--json", "--out"]
        found[side] = [*command, work / f"{side}.{ending}"], {}
        if args.released:
            environment = {"PYTHONPATH": str(args.released)}
            found[f"released {side}"] = [*command, work / f"released.{ending}"], environment
    if job.peer and args.peers:
        script, *rest = job.peer.format(file=file, **where).split()
        program = "Rscript" if script.endswith(".R") else sys.executable
        command = [program, HERE / "peers" / script, *rest, work / "peer.csv", args.threads]
        found["peer"] = command, {}
    return found


def floor(command, summary):
    """Imports, reading, one solve and writing: the plainest model, with its parameters given."""
    model = "separable" if summary["data"]["times"] > 1 else "spatial"
    fitted = {}
    for each in reversed([each for each in summary["models"] if "+" not in each["name"]]):
        fitted |= each["parameters"]
    fixed = [f"--fix={name}={fitted[name]}" for name in PLAIN if name in fitted]
    solver = ["--solver", "tiles"] * str(command[-1]).endswith(".nc")
    return run([*command, "--model", model, *fixed, *solver])[0]


def agreement(side):
    """The share of either's discoveries that both make, by one rule on each one's probabilities."""
    ours, theirs = (
        ff.step_up(chances) & (chances <= 0.5)
        for name in (side, "peer")
        for chances in [pd.read_csv(work / f"{name}.csv")["null_prob"].to_numpy()]
    )
    return f"{ours.sum():,} and {theirs.sum():,}, of which {(ours & theirs).sum():,} in both"


def time_job(name, record):
    commands = sides(JOBS[name])
    if name in MADE:
        script, *rest = MADE[name].format(file=JOBS[name].file.format(work=work)).split()
        run([sys.executable, HERE / script, *rest])
    while lacking := [side for side in commands if len(record.get(side, ())) < args.runs]:
        for side in lacking:
            seconds, record[f"{side} MB"], printed = run(commands[side][0], **commands[side][1])
            record.setdefault(side, []).append(seconds)
            if side == "default" and args.floor and "floor" not in record and JOBS[name].file:
                record["floor"] = floor(commands[side][0], json.loads(printed))
            if side == "peer":
                ours = {"default", "named"} & set(lacking)
                record |= {f"{each} found": agreement(each) for each in ours}
        args.results.write_text(json.dumps(results, indent=1), encoding="utf-8")


def rows(name, record):
    for side in filter(record.__contains__, ("default", "named")):
        seconds = statistics.median(record[side])
        cells = [f"{name}, {side}", f"{seconds:.1f} s, {record[f'{side} MB']:.0f} MB"]
        cells.append(f"{record['floor']:.1f} s" if "floor" in record else "")
        for other in (f"released {side}", "peer"):
            if other in record:
                theirs, memory = statistics.median(record[other]), record[f"{other} MB"]
                cells.append(f"{theirs:.1f} s, {memory:.0f} MB: {theirs / seconds:.2f}")
            else:
                cells.append("")
        yield f"| {' | '.join([*cells, record.get(f'{side} found', '')])} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("--released", type=Path)
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--floor", action="store_true")
    parser.add_argument("--threads", default="2")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    args = parser.parse_args()
    results = json.loads(args.results.read_text("utf-8")) if args.results.exists() else {}
    print("| Job | fieldfdr | Floor | Released: times faster | Peer: times faster | Discoveries |")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        for name in args.only:
            time_job(name, results.setdefault(name, {}))
            print(*rows(name, results[name]), sep="\n", flush=True)
