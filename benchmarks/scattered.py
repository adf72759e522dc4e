"""Noisy readings at uniform points of the unit square, from an exponential field.

Arguments: how many, the output, and optionally the range and the sd of the noise.
With `--kinds`, the same field is also read as counts, as shares and with non-detects.
"""

import sys

import numpy as np
import pandas as pd


def scattered(size, reach=0.1, noise=0.5, seed=0, side=2048):
    """Exact, by circulant embedding, at distinct points of a fine lattice."""
    from scipy import fft

    rng = np.random.default_rng(seed)
    lag = np.minimum(np.arange(2 * side), np.arange(2 * side, 0, -1)).astype(np.float32) / side
    spectrum = fft.rfft2(np.exp(-np.hypot(lag[:, None], lag) / reach)).real.clip(0)
    white = rng.standard_normal((2 * side, 2 * side), dtype=np.float32)
    field = fft.irfft2(np.sqrt(spectrum) * fft.rfft2(white))
    x, y = np.divmod(rng.choice(side * side, size, replace=False), side)
    truth = field[x, y].astype(float)
    values = truth + rng.normal(0, noise, size)
    return pd.DataFrame({"x": x / side, "y": y / side, "value": values, "truth": truth}).round(7)


def with_other_kinds(frame, seed=0):
    """About 10 cases are expected at a place, 20 are examined, and 30% are under the limit."""
    rng, truth = np.random.default_rng(seed), frame["truth"]
    limit = round(frame["value"].quantile(0.3), 2)
    return frame.assign(
        expected=10,
        cases=rng.poisson(10 * np.exp(truth / 2)),
        examined=20,
        positive=rng.binomial(20, 1 / (1 + np.exp(-truth))),
        detected=frame["value"].astype(str).where(frame["value"] > limit, f"<{limit}"),
    )


if __name__ == "__main__":
    size, out, *rest = (word for word in sys.argv[1:] if word != "--kinds")
    made = scattered(int(size), *map(float, rest))
    (with_other_kinds(made) if "--kinds" in sys.argv else made).to_csv(out, index=False)
