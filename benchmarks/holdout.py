"""Discoveries at unsampled places, with se=0, against the values that were withheld there.

python benchmarks/holdout.py SHARED_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fieldfdr as ff

points = Path(sys.argv[1]) / "data" / "points"
rain, pixels = (
    pd.read_csv(points / "swiss_rain_all.csv"),
    pd.read_csv(points / "satellite_temperature.csv.gz"),
)
hidden = (
    pixels[pixels["MaskTemp"].isna()].dropna(subset="TrueTemp").assign(MaskTemp=pixels["TrueTemp"])
)
CASES = {
    "Swiss rain above 200": (
        rain.query("in_sample == 1"),
        rain.query("in_sample == 0"),
        "rainfall",
        200,
        {},
    ),
    "Jura nickel above 18": (
        points / "jura_sample.csv",
        pd.read_csv(points / "jura_validation.csv"),
        "Ni",
        18,
        {},
    ),
    "Satellite above 45": (pixels, hidden, "MaskTemp", 45, {"x": "Lon", "y": "Lat"}),
}


def show(name, method, found, truly, *more):
    false, power = (found & ~truly).sum() / max(found.sum(), 1), (found & truly).sum() / truly.sum()
    print(
        f"| {name} | {method} | {found.sum():,} | {false:.3f} | {power:.2f} | "
        f"{' | '.join(more or ('', ''))} |",
        flush=True,
    )


print(
    "| Data | Method | Discoveries | False share | Power | RMSE | 95% coverage |\n"
    + "|---" * 7
    + "|"
)
for name, (sample, withheld, value, threshold, options) in CASES.items():
    truth = withheld[value].to_numpy()
    for method, model in (("default", "auto"), ("one exponential model", "spatial")):
        result = ff.detect(
            sample, value, above=threshold, se=0, at=withheld, model=model, **options
        )
        table = result.table
        error = table["estimate"] - truth
        accuracy = (
            f"{np.sqrt(np.mean(error**2)):.2f}",
            f"{np.mean(error.abs() < 1.96 * table['estimate_sd']):.3f}",
        )
        show(name, method, table["discovery"], truth > threshold, *accuracy)
        models = {
            each["name"]: each["discoveries"]
            for each in result.summary["models"]
            if each["plausible"]
        }
        print(f"{name}: plausible {models}", file=sys.stderr)
    show(name, "kriged map thresholded", table["estimate"] > threshold, truth > threshold)
