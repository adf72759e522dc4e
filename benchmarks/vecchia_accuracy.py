"""Vecchia against exact on 5,000 uniform points, with known parameters and max_null=1.

python benchmarks/vecchia_accuracy.py
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import fieldfdr as ff
from fieldfdr.covariance.kernels import KERNELS

SETTINGS = [
    ("exponential", 0.1, 0.25),
    ("exponential", 0.1, 0.01),
    ("exponential", 0.3, 1),
    ("matern52", 0.1, 0.25),
]

print(
    "| Kernel, range, noise variance | Discoveries that differ | Exact posterior FDR | Own "
    "check |\n|---|---|---|---|"
)
for kernel, reach, noise in SETTINGS:
    rng = np.random.default_rng(0)
    points = rng.random((5000, 2))
    root = np.linalg.cholesky(KERNELS[kernel](cdist(points, points) / reach) + noise * np.eye(5000))
    frame = pd.DataFrame(points, columns=["x", "y"]).assign(v=root @ rng.normal(size=5000))
    fix = {"mean": 0, "signal_var": 1, "range": reach, "noise_var": noise}
    exact, quick = (
        ff.detect(
            frame, "v", below=0, max_null=1, model=f"spatial:{kernel}", fix=fix, solver=solver
        )
        for solver in ("dense", "vecchia")
    )
    found = quick.table["discovery"]
    differ = (found != exact.table["discovery"]).sum() / exact.summary["discoveries"]
    check = quick.summary["models"][0]["inference"]["approximation_error"]
    rate = exact.table["null_prob"][found].mean()
    print(f"| {kernel}, {reach}, {noise} | {differ:.2%} | {rate:.4f} | {check:.3f} |")
