"""The paper's three numerical examples."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from fieldfdr.decision.rates import mean_and_error
from fieldfdr.progress import track
from fieldfdr.theory import ar2_correlation, grid_covariance, identity, laws
from fieldfdr.theory.matrices import Spectrum
from fieldfdr.theory.shrinkage import Analyst
from fieldfdr.theory.simulation import Experiment, Rates

SIZE, NOISE_VAR, ALPHA, REPLICATIONS = 900, 0.25, 0.05, 1000
"""The settings of all three examples."""
RATIOS = (0.2, 0.5, 1, 2, 5)
"""The ratios a_ii / b_ii of Figure 1."""
SCALES = (0.2, 0.5, 1, 2, 5, 10, 50, 100, 500)
"""The values of g in Examples 1 and 2."""
RANGES = (0.1, 0.5, 1, 5, 10, 20)
"""The assumed ranges of Example 3, where the true range is 5."""


def marginal_laws() -> pd.DataFrame:
    ratio, h = (
        each.ravel() for each in np.meshgrid(RATIOS, np.arange(1, 200) / 200, indexing="ij")
    )
    centred = np.zeros(1)
    cdf, pdf = laws.marginal_cdf(h, ratio, centred), laws.marginal_pdf(h, ratio, centred)
    return pd.DataFrame({"ratio": ratio, "h": h, "cdf": cdf, "pdf": pdf})


def run_examples(seed: int) -> pd.DataFrame:
    """A row for each example, assumed covariance and g. Each covariance is factored once."""
    grids = {rho: Spectrum.of(grid_covariance((30, 30), rho), "grid") for rho in RANGES}
    cycling, smooth, unrelated = (
        Spectrum.of(matrix, "example")
        for matrix in (
            ar2_correlation(1.5, -0.9, SIZE),
            ar2_correlation(0.6, 0.3, SIZE),
            identity(SIZE),
        )
    )
    studies = [
        (1, grids[5], {"correct": grids[5], "misspecified": unrelated}, SCALES),
        (2, cycling, {"correct": cycling, "misspecified": smooth}, SCALES),
        (3, grids[5], {f"rho={rho:g}": grids[rho] for rho in RANGES}, (1,)),
    ]
    rows = []
    for number, truth, assumptions, scales in studies:
        experiment = Experiment(truth, NOISE_VAR, REPLICATIONS, seed)
        root = laws.root_of_readings(truth, NOISE_VAR)
        for g in track(scales, f"Example {number}", len(scales)):
            right = Analyst.of(truth, NOISE_VAR, g)
            correct = laws.score_law(right, root), experiment.run(right, ALPHA)
            for name, assumed in assumptions.items():
                law, shares = correct
                if assumed is not truth:
                    analyst = Analyst.of(assumed, NOISE_VAR, g)
                    law, shares = laws.score_law(analyst, root), experiment.run(analyst, ALPHA)
                gap, gap_se = mean_and_error(
                    correct[1]["rejection_rate"] - shares["rejection_rate"]
                )
                ratios = laws.ratios_of(law)
                rows.append(
                    {
                        "example": number,
                        "assumed": name,
                        "g": g,
                        "ratio_min": ratios.min(),
                        "ratio_max": ratios.max(),
                        "kl_per_m": 0.0 if assumed is truth else correct[0].divergence(law) / SIZE,
                        **asdict(Rates.of(shares)),
                        "rate_difference": gap,
                        "rate_difference_se": gap_se,
                    }
                )
    return pd.DataFrame(rows)
