"""Noisy readings at uniform points of the unit square, from an exponential field of range 0.1."""

import sys

import numpy as np
import pandas as pd


def scattered(size, seed=0, side=2048):
    """Exact, by circulant embedding, at distinct points of a fine lattice."""
    from scipy import fft

    rng = np.random.default_rng(seed)
    lag = np.minimum(np.arange(2 * side), np.arange(2 * side, 0, -1)).astype(np.float32) / side
    spectrum = fft.rfft2(np.exp(-np.hypot(lag[:, None], lag) / 0.1)).real.clip(0)
    white = rng.standard_normal((2 * side, 2 * side), dtype=np.float32)
    field = fft.irfft2(np.sqrt(spectrum) * fft.rfft2(white))
    x, y = np.divmod(rng.choice(side * side, size, replace=False), side)
    truth = field[x, y].astype(float)
    values = truth + rng.normal(0, 0.5, size)
    return pd.DataFrame({"x": x / side, "y": y / side, "value": values, "truth": truth}).round(7)


if __name__ == "__main__":
    scattered(int(sys.argv[1])).to_csv(sys.argv[2], index=False)
