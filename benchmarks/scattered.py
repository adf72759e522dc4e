"""Noisy readings at uniform points of the unit square, from an exponential field.

Arguments: how many, the output, and optionally the range and the sd of the noise.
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


if __name__ == "__main__":
    scattered(int(sys.argv[1]), *map(float, sys.argv[3:])).to_csv(sys.argv[2], index=False)
