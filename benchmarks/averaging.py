"""The default's null probabilities against those of the same models under MCMC, and how much a
seed or a move across the date line changes them.

    python benchmarks/averaging.py DATA
"""

import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fieldfdr as ff


def jobs(data):
    yield "demo", ff.load_example(), {"value": "rh", "below": 50}
    grid = data / "points/meuse_grid.csv"
    options = {"value": "zinc", "above": 500, "transform": "log", "at": grid}
    yield "Meuse", pd.read_csv(data / "points/meuse.csv"), options
    options = {"value": "rainfall", "above": 200, "se": 0, "grid": 60}
    yield "Swiss", pd.read_csv(data / "points/swiss_rain_all.csv"), options
    options = {"value": "solar_mj", "below": 15}
    yield "solar", pd.read_csv(data / "stations/mesonet_solar_2007.csv"), options


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| Data | Within 0.02 of MCMC | Largest gap | Another seed | Across the date line |")
    print("|---" * 5 + "|")
    for name, frame, options in jobs(Path(sys.argv[1]) / "data"):
        runs = [(frame, {}), (frame, {"inference": "mcmc"}), (frame, {"seed": 1})]
        if "lon" in frame:
            runs.append((frame.assign(lon=(frame["lon"] - frame["lon"].mean()) % 360 - 180), {}))
        default, *others = (
            ff.detect(data, **options, **more).table["null_prob"].dropna() for data, more in runs
        )
        gaps = [np.abs(default - each) for each in others]
        largest = " | ".join(f"{each.max():.4f}" for each in gaps)
        print(f"| {name} | {np.mean(gaps[0] <= 0.02):.2%} | {largest} |", flush=True)
