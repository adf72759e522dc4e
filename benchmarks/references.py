"""The largest gap between `null_prob` and four posteriors from long, independent MCMC runs.

python benchmarks/references.py SHARED_FOLDER [--mcmc] [--seeds 5]
"""

import argparse
import time
from pathlib import Path

import pandas as pd

import fieldfdr as ff

CASES = {
    "simulated_separable": ("stations/simulated_108x12.csv", "value", 55, ["site", "t"]),
    "solar_separable": ("stations/mesonet_solar_2007.csv", "solar_mj", 15, ["stid", "month"]),
    "solar_per-time": ("stations/mesonet_solar_2007.csv", "solar_mj", 15, ["stid", "month"]),
    "humidity_separable": ("humidity/southern_plains.csv", "rh", 50, ["station", "time"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--mcmc", action="store_true")
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    for name, (file, value, below, keys) in CASES.items():
        reference = pd.read_csv(args.shared / "reference" / f"{name}.csv")
        for seed in range(args.seeds):
            start = time.perf_counter()
            result = ff.detect(
                args.shared / "data" / file,
                value,
                below=below,
                model=name.split("_")[1],
                priors="paper",
                inference="mcmc" if args.mcmc else "auto",
                seed=seed,
            )
            both = result.table.merge(reference, on=keys, validate="one_to_one")
            gap = (both["null_prob_x"] - both["null_prob_y"]).abs().max()
            about = result.summary["models"][0]["inference"]
            print(f"{name:20} gap {gap:.4f}  {time.perf_counter() - start:5.1f} s  {about}")
