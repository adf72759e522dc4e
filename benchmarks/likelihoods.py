"""The largest gap in `null_prob` from NumPyro's, for censored readings and binomial counts; and
how discoveries from a coarse assay, mostly non-detects, fare against a finer one.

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


def assays(path):
    frame = pd.read_csv(path, dtype={"as_icp": str, "as_aa": str}).dropna(subset="as_icp")
    under = frame["as_icp"].str.startswith("<")
    halved = frame.assign(as_icp=frame["as_icp"].str.lstrip("<").astype(float) / (1 + under))
    fine = frame["as_aa"].str.lstrip("<").astype(float).to_numpy()
    for name, data in (("censored", frame), ("half the limit", halved)):
        fit = ff.fit(data, "as_icp", transform="log")
        for limit in (10, 20):
            found = fit.detect(above=limit).table["discovery"].to_numpy()
            print(
                f"as_icp above {limit}, {name}: {found.sum()} discoveries; as_aa is not above it "
                f"in {sum(fine[found] <= limit)}, and is in {sum(fine[found] > limit)}, of "
                f"{sum(fine > limit)} in all"
            )


if __name__ == "__main__":
    assays(Path(sys.argv[1]) / "data" / "contamination" / "usgs_geochem.csv")
    for name, (file, options) in CASES.items():
        if not (Path(sys.argv[2]) / f"ref_{name}.csv").exists():
            continue
        table = ff.detect(Path(sys.argv[1]) / "data" / file, model="spatial", **options).table
        gaps = (
            table["null_prob"] - pd.read_csv(Path(sys.argv[2]) / f"ref_{name}.csv")["null_prob"]
        ).abs()
        print(f"{name}: largest gap {gaps.max():.3f}, mean {gaps.mean():.4f}")
