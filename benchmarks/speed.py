"""fieldfdr against its last release and its peers: whole processes, in turns, with equal threads.

    git archive b178543 src | tar -x -C RELEASED
    python benchmarks/speed.py DATA times.json --released RELEASED/src [--only swiss sst ...]

`--python` and `--rscript` name the programs that run the outside peers: a Python with
`pip install gpboost numpyro pandas`, and an R with gstat. Each time is kept in the results file as
it is measured, and a later run carries on from it. Inputs and outputs go in a folder beside it.
"""

import argparse
import json
import os
import statistics
import sys
from contextlib import contextmanager
from itertools import groupby, product
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil
from measure import FIELDFDR, measure

import fieldfdr as ff
from fieldfdr import example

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
    against: str = ""
    """An earlier job that this is set against, in place of the last release."""
    workers: bool = False
    """Whether it sets two Dask workers against one."""


class Side(NamedTuple):
    command: list
    environment: dict | None = None
    workers: int = 0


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
    "demo": Job(str(example.PATH), "--value rh --below 50"),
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
KINDS = {
    "measured": "--value value --above 0.5",
    "counts": "--value cases --exposure expected --above 1.3",
    "non-detects": "--value detected --above 0.5",
    "shares": "--value positive --trials examined --above 0.6",
}
JOBS |= {
    f"{kind}-{size}": Job(f"{{work}}/kinds{size}.csv", flags, against=f"measured-{size}")
    for size in (2000, 20000)
    for kind, flags in KINDS.items()
}
GROWTH = {
    "map": ("--value value --below 0", "scattered.py 20000", "scattered.py 200000"),
    "network": ("--value value --above 1", "network.py 60 365", "network.py 60 3650"),
    "year": ("--value value --above 0 --period year", "network.py 30 365", "network.py 300 365"),
}
"""Each is timed at one size and at ten times that."""
JOBS |= {
    name + size: Job(f"{{work}}/{name}{size}.csv", flags, against=name)
    for name, (flags, *_) in GROWTH.items()
    for size in ("", "-x10")
}
JOBS["dask"] = Job("{work}/cube10.zarr", "--value v --above 1", workers=True)
MADE = {
    "points.csv": "scattered.py 100000 {file} 0.1 0.5",
    "noisier.csv": "scattered.py 100000 {file} 0.08 0.6",
    "cube.nc": "cubes.py 90 90 120 {file}",
    "cube10.zarr": "cubes.py 288 288 120 {file}",
    **{f"kinds{size}.csv": f"scattered.py {size} {{file}} --kinds" for size in (2000, 20000)},
    **{f"{name}.csv": f"{script} {{file}}" for name, (_, script, _) in GROWTH.items()},
    **{f"{name}-x10.csv": f"{script} {{file}}" for name, (*_, script) in GROWTH.items()},
}
"""The scripts that simulate the inputs."""


@contextmanager
def cluster(workers):
    """The flags that name a local cluster with so many workers."""
    if not workers:
        yield []
        return
    from distributed import LocalCluster

    with LocalCluster(n_workers=workers, threads_per_worker=1, dashboard_address=None) as local:
        # Dask sets this here for its workers' sake, and a user's command would not inherit it.
        os.environ.pop("MALLOC_TRIM_THRESHOLD_", None)
        yield ["--scheduler", local.scheduler_address]


def run(side):
    """Seconds, megabytes, output, and the share of the cores' time that their host took away."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), args.threads)
    with cluster(side.workers) as flags:
        psutil.cpu_times_percent()
        found = measure([*side.command, *flags], threads | (side.environment or {}))
        return *found, getattr(psutil.cpu_times_percent(), "steal", 0) / 100


def input_of(job):
    file = Path(job.file.format(data=args.shared / "data", work=work))
    if file.parent == work and not file.exists():
        script, *rest = MADE[file.name].format(file=work / f"partial{file.suffix}").split()
        measure([sys.executable, HERE / script, *rest])
        (work / f"partial{file.suffix}").rename(file)
    return file


def sides(name, record):
    """Each side of a job by its name. The floor needs the parameters from a run of the default."""
    job, where = JOBS[name], {"data": args.shared / "data", "ours": work / f"{name} default.csv"}
    words = [*FIELDFDR, "detect", file := input_of(job), *job.flags.format(**where).split()]
    ending = file.suffix if file.name.startswith("cube") else ".csv"
    report = ["--report", work / "demo.html"] * (name == "demo")

    def command(side, *flags):
        start = [*FIELDFDR, "demo"] if name == "demo" and side != "floor" else words
        return [*start, *report, *flags, "--json", "--out", work / f"{name} {side}{ending}"]

    if job.workers:
        return {
            "default": Side(command("default"), workers=2),
            "one": Side(command("one"), None, 1),
        }
    found = {}
    for side, flags in {"default": "", **({"named": job.named} if job.named else {})}.items():
        found[side] = Side(command(side, *flags.split()))
        if args.released and not job.against:
            environment = {"PYTHONPATH": str(args.released)}
            found[f"released {side}"] = Side(command("released", *flags.split()), environment)
    if "plain" in record:
        found["floor"] = Side(
            command("floor", *record["plain"], *["--solver=tiles"] * (name == "cube"))
        )
    script, *rest = [word.format(file=file, **where) for word in job.peer.split() or [""]]
    if script and (program := args.rscript if script.endswith(".R") else args.python):
        out = work / f"{name} peer.csv"
        found["peer"] = Side([program, HERE / "peers" / script, *rest, out, args.threads])
    return found


def plainest(summary):
    """The flags of the floor, which is imports, reading, one solve and writing: the plainest model,
    with its parameters given."""
    model = "separable" if summary["data"]["times"] > 1 else "spatial"
    fitted = {}
    for each in reversed([each for each in summary["models"] if "refines" not in each]):
        fitted |= each["parameters"]
    if "noise_var" in fitted:  # Only the default fits a nugget beside a noise.
        fitted.pop("nugget_var", None)
    return ["--model", model, *(f"--fix={name}={fitted[name]}" for name in PLAIN if name in fitted)]


def agreement(name, side):
    """The discoveries of ours and the peer's, by one rule on each one's probabilities."""
    ours, theirs = (
        ff.step_up(chances) & (chances <= 0.5)
        for each in (side, "peer")
        for chances in [pd.read_csv(work / f"{name} {each}.csv")["null_prob"].to_numpy()]
    )
    return f"{ours.sum():,} and {theirs.sum():,}, of which {(ours & theirs).sum():,} in both"


def take_turn(name, turn):
    """Run each side of a job that has not yet had so many runs."""
    record = results.setdefault(name, {})
    while lacking := {
        side: each for side, each in sides(name, record).items() if len(record.get(side, ())) < turn
    }:
        side, each = next(iter(lacking.items()))
        seconds, record[f"{side} MB"], printed, lost = run(each)
        record.setdefault(side, []).append(seconds)
        record.setdefault("lost", []).append(lost)
        if side == "default":
            record["plain"] = plainest(json.loads(printed))
        if side == "peer":
            ours = filter(record.__contains__, ("default", "named"))
            record |= {f"{each} found": agreement(name, each) for each in ours}
        (scratch := work / "results.json").write_text(json.dumps(results, indent=1), "utf-8")
        scratch.replace(args.results)


def rows(name):
    record, against = results[name], JOBS[name].against

    def cost(of, side):
        return statistics.median(of[side]), of[f"{side} MB"]

    for side in filter(record.__contains__, ("default", "named")):
        (seconds, megabytes), others = cost(record, side), []
        labels = {f"released {side}": "the release", "peer": "the peer", "one": "one worker"}
        for other in filter(record.__contains__, labels):
            theirs, memory = cost(record, other)
            others.append(
                f"{theirs / seconds:.2f} times as fast as {labels[other]} "
                f"({theirs:.1f} s, {memory:.0f} MB)"
            )
        if against not in ("", name) and against in results:
            theirs, memory = cost(results[against], side)
            others.append(
                f"{seconds / theirs:.1f} times the time of {against}, "
                f"and {megabytes / memory:.1f} times its memory"
            )
        cells = [
            f"{name}, {side}",
            f"{seconds:.1f} s, {megabytes:.0f} MB",
            f"{cost(record, 'floor')[0]:.1f} s" if "floor" in record else "",
            "; ".join(others),
            record.get(f"{side} found", ""),
            f"{len(record[side])}, {statistics.mean(record['lost']):.0%}",
        ]
        yield f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("--released", type=Path)
    parser.add_argument("--python")
    parser.add_argument("--rscript")
    parser.add_argument("--threads", default="2")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--again", action="store_true", help="Forget these jobs' earlier times.")
    args = parser.parse_args()
    results = json.loads(args.results.read_text("utf-8")) if args.results.exists() else {}
    results = {name: at for name, at in results.items() if not (args.again and name in args.only)}
    (work := args.results.with_suffix(".files")).mkdir(exist_ok=True)
    print("| Job | fieldfdr | Floor | Against | Discoveries: ours, the peer's | Runs, time lost |")
    print("|---" * 6 + "|")
    # Jobs that are set against each other take turns, as the sides of one job do.
    for _, group in groupby(args.only, lambda name: JOBS[name].against or name):
        names = list(group)
        for turn, name in product(range(1, args.runs + 1), names):
            take_turn(name, turn)
        print(*(row for name in names for row in rows(name)), sep="\n", flush=True)
