"""fieldfdr against its peers: whole processes, one after another, with the same threads.

pip install ".[bench]"
python benchmarks/speed.py SHARED_FOLDER [--threads 2] [--only model1 points ...]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measure import FIELDFDR, measure

HERE = Path(__file__).parent


def run(*command, **env):
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    return measure(command, dict.fromkeys(names, args.threads) | env)


def ours(file, flags, cold=False):
    """Time and memory with the compile cache warm, and if asked the time with it empty."""
    command = [*FIELDFDR, "detect", file, *flags.split(), "--out", work / "out.csv"]
    first = ""
    if cold:
        first = f"; cold {run(*command, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=work))[0]:.1f} s"
        run(*command)
    seconds, megabytes, _ = run(*command)
    return seconds, f"{seconds:.1f} s, {megabytes:.0f} MB{first}"


def peer(script, *arguments):
    seconds, megabytes, _ = run(
        sys.executable, HERE / "peers" / script, *arguments, work / "peer.csv", args.threads
    )
    return seconds, f"{seconds:.1f} s, {megabytes:.0f} MB"


def row(name, own, other=None):
    against = f"{other[1]} | {other[0] / own[0]:.1f}" if other else "|"
    print(f"| {name} | {own[1]} | {against} |", flush=True)


def points_file(size):
    if not (path := work / f"{size}.csv").exists():
        run(sys.executable, HERE / "scattered.py", size, path)
    return path


def model1():
    file, flags = data / "stations/simulated_108x12.csv", "--value value --below 55"
    other, own = (
        peer("numpyro_model1.py", file),
        ours(file, f"{flags} --model separable --priors paper", cold=True),
    )
    reference = pd.read_csv(args.shared / "reference/simulated_separable.csv")["null_prob"]
    gaps = [
        (pd.read_csv(work / name)["null_prob"] - reference).abs().max()
        for name in ("out.csv", "peer.csv")
    ]
    row(f"Model 1 (off by {gaps[0]:.4f}; NumPyro {gaps[1]:.4f})", own, other)
    row("The whole auto run", ours(file, flags), other)


def points():
    file = points_file(100_000)
    own = ours(file, "--value value --below 0 --model spatial", cold=True)
    row("100,000 points", own, peer("gpboost_fit.py", file, "x", "y", "value", 0))


def satellite():
    file = data / "points/satellite_temperature.csv.gz"
    own = ours(file, "--value MaskTemp --x Lon --y Lat --above 45 --model spatial")
    row("Satellite", own, peer("gpboost_fit.py", file, "Lon", "Lat", "MaskTemp", 45))


def series():
    results = {}
    for name in ("fit", "detect", "statsmodels", "sarimax"):
        _, whole, printed = run(sys.executable, HERE / "peers/series.py", name)
        seconds, added = map(float, printed.split())
        results[name] = seconds, f"{seconds:.2f} s, {added:.0f} MB added ({whole:.0f} in all)"
    row("Series: fit, against SARIMAX.smooth", results["fit"], results["sarimax"])
    row("Series: fit, against the bare KalmanSmoother", results["fit"], results["statsmodels"])
    row("Series: fit, decision and table", results["detect"], results["statsmodels"])


def growth():
    for size in (100_000, 1_000_000):
        row(f"{size:,} points", ours(points_file(size), "--value value --below 0 --model spatial"))


def defaults():
    for file, flags in (
        ("humidity/southern_plains.csv", "--value rh --below 50"),
        ("stations/ozone_1987.csv.gz", "--value ozone_ppb --above 70"),
        ("humidity/conus.csv.gz", "--value rh --below 50"),
        ("stations/pm10_1998_2004.csv.gz", "--value pm10 --above 20"),
    ):
        row(file, ours(data / file, flags))
    print(f"| --help | {run(*FIELDFDR, '--help')[0]:.2f} s | | |")


if __name__ == "__main__":
    studies = {
        each.__name__: each for each in (model1, points, satellite, series, growth, defaults)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--threads", default="2")
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    args = parser.parse_args()
    data = args.shared / "data"
    print("| Work | fieldfdr | Peer | Times faster |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        for name in args.only:
            studies[name]()
