"""The largest gap in `null_prob` from NumPyro's, for censored readings and binomial counts.

python benchmarks/likelihoods.py DATA FOLDER

FOLDER has ref_dioxin.csv, ref_loaloa.csv and ref_gambia.csv from peers/numpyro_likelihoods.py.
"""

import sys
from pathlib import Path

import pandas as pd

import fieldfdr as ff

SURVEY = {"value": "positive", "trials": "examined"}
CASES = {
    "dioxin": (
        "contamination/missouri_dioxin.csv",
        {"value": "tcdd", "transform": "log", "above": 1},
    ),
    "loaloa": ("surveys/loaloa.csv", SURVEY | {"above": 0.2}),
    "gambia": ("surveys/gambia_malaria.csv", SURVEY | {"above": 0.5}),
}

if __name__ == "__main__":
    for name, (file, options) in CASES.items():
        if not (Path(sys.argv[2]) / f"ref_{name}.csv").exists():
            continue
        table = ff.detect(Path(sys.argv[1]) / "data" / file, model="spatial", **options).table
        gaps = (
            table["null_prob"] - pd.read_csv(Path(sys.argv[2]) / f"ref_{name}.csv")["null_prob"]
        ).abs()
        print(f"{name}: largest gap {gaps.max():.3f}, mean {gaps.mean():.4f}")
