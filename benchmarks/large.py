"""Large grids by the default: time, memory, accuracy and error rates, on one machine and on Dask.

python benchmarks/large.py DATA FOLDER [--only growth exact real cluster]

FOLDER needs 15 GB, and keeps the simulated cubes for the next run.
"""

import argparse
import json
import logging
import os
import signal
import statistics
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from cubes import cube
from measure import FIELDFDR, measure

import fieldfdr as ff
from fieldfdr import plan

SHAPES = {1: (90, 90, 120), 10: (288, 288, 120), 100: (912, 912, 120)}
"""By their millions of cells."""


def made(millions, ending):
    if not (path := args.folder / f"cube{millions}.{ending}").exists():
        measure([sys.executable, Path(__file__).with_name("cubes.py"), *SHAPES[millions], path])
    return path


def detect(path, out, *flags):
    command = [*FIELDFDR, "detect", path, "--value", "v", "--above", "1", "--json", "--out", out]
    seconds, megabytes, printed = measure([*command, *flags])
    return seconds, megabytes, json.loads(printed)


def false_share(path, out):
    found, truth = (xr.open_dataset(each, chunks={}) for each in (out, path))
    return float((found["discovery"] * (truth["truth"] <= 1)).sum() / found["discovery"].sum())


def growth():
    out = args.folder / "out.nc"
    for millions in (1, 10):
        runs = [detect(made(millions, "nc"), out) for _ in range(args.runs)]
        seconds, megabytes = (statistics.median(each[at] for each in runs) for at in (0, 1))
        false = false_share(made(millions, "nc"), out)
        print(
            f"{runs[0][2]['tested']:,} cells: {seconds:.1f} s, {megabytes:.0f} MB, FDP {false:.3f}"
        )


def exact():
    """The default's route against a whole exact solve, with the same parameters."""
    data = cube(60, 60, 140)[["v"]]
    default = ff.detect(data, "v", above=1)
    name = default.summary["best_model"].partition("+")[0]
    fix = next(each for each in default.summary["models"] if each["name"] == name)["parameters"]
    tiles, whole = (
        ff.detect(data, "v", above=1, model=name, fix=fix, solver=solver).table["discovery"]
        for solver in ("tiles", "kronecker")
    )
    for label, found in (("Tiles", tiles), ("The default", default.table["discovery"])):
        print(
            f"{label}: {(found != whole).sum() / whole.sum():.2%} of the exact discoveries differ"
        )


def real_grids():
    data = args.shared / "data"
    sea = xr.open_dataset(data / "records/pacific_sst_winter.nc")["sst"].load()
    spread = sea.var("time").quantile([0.05, 0.95])
    yield f"Pacific SST (variances {float(spread[1] / spread[0]):.0f} to 1)", sea
    heat = pd.read_csv(data / "points/satellite_temperature.csv.gz").rename(columns=str.lower)
    heat = heat.set_index(["lat", "lon"])["truetemp"].to_xarray()
    yield "Satellite temperature", heat
    gain = 10 ** ((heat["lon"] - heat["lon"].min()) / np.ptp(heat["lon"].to_numpy()) / 2)
    yield "The same, its variance stretched tenfold from west to east", (heat - heat.mean()) * gain


def real():
    """Noise of 0.3 sd is added, and fitted. They are taken block by block, small as they are."""
    plan.BLOCKS_FROM["auto"] = 0
    for name, truth in real_grids():
        rates = {}
        for seed in range(args.runs):
            noise = np.random.default_rng(seed).normal(0, 0.3 * float(truth.std()), truth.shape)
            fit = ff.fit((truth + noise).rename("v"), "v")
            for side, share in (("below", 0.1), ("above", 0.5), ("above", 0.9)):
                at = float(truth.quantile(share))
                found = fit.detect(**{side: at}).to_xarray()["discovery"].compute() == 1
                past = truth < at if side == "below" else truth > at
                fdr_and_power = (
                    (found & ~past).sum() / found.sum(),
                    (found & past).sum() / past.sum(),
                )
                rates.setdefault(f"{side} the {share:.0%} point", []).append(
                    list(map(float, fdr_and_power))
                )
        for question, runs in rates.items():
            print("{}, {}: FDR {:.3f}, power {:.2f}".format(name, question, *np.mean(runs, axis=0)))


def on_cluster(millions, workers, kill_after=None):
    from distributed import Client, LocalCluster

    path, out = made(millions, "zarr"), args.folder / f"out{workers}.zarr"
    peak, over, start = [0], threading.Event(), time.monotonic()
    with LocalCluster(
        n_workers=workers, threads_per_worker=1, memory_limit="2GB", dashboard_address=None
    ) as cluster:

        def watch(kill_after):
            while not over.wait(0.5):
                pids = [
                    each.pid
                    for each in cluster.workers.values()
                    if psutil.pid_exists(each.pid or -1)
                ]
                peak.extend(psutil.Process(pid).memory_info().rss for pid in pids)
                if kill_after and time.monotonic() - start > kill_after:
                    os.kill(pids[0], signal.SIGKILL)
                    kill_after = print("A worker was killed.")

        with Client(cluster):
            threading.Thread(target=watch, args=[kill_after]).start()
            try:
                seconds, megabytes, summary = detect(
                    path, out, "--scheduler", cluster.scheduler_address
                )
            finally:
                over.set()
    print(
        f"{summary['tested']:,} cells on {workers}: {seconds:.0f} s, {max(peak) / 1e6:.0f} MB a "
        f"worker and {megabytes:.0f} in the client, FDP {false_share(path, out):.3f}"
    )


def cluster():
    on_cluster(100, 2, kill_after=60)


if __name__ == "__main__":
    studies = {each.__name__: each for each in (growth, exact, real, cluster)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    args = parser.parse_args()
    logging.getLogger("fieldfdr").setLevel(logging.ERROR)
    sys.stdout.reconfigure(line_buffering=True)
    for name in args.only:
        studies[name]()
