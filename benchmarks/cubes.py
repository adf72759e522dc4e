"""A smooth random cube with noise. Arguments: its rows, columns and times, and the file."""

import sys

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

ACROSS, ALONG, NOISE = 4.0, 1.5, 0.3
"""White noise is smoothed over so many cells and months, to variance 1. Then noise is added."""


def cube(rows, columns, times, seed=0):
    """`v` is the reading, and `truth` the true value."""
    rng, shape = np.random.default_rng(seed), (times, rows, columns)
    widths = (ALONG if times > 1 else 0, ACROSS, ACROSS)
    truth = gaussian_filter(rng.standard_normal(shape, dtype=np.float32), widths, mode="wrap")
    truth /= truth.std(dtype=float)
    read = truth + NOISE * rng.standard_normal(shape, dtype=np.float32)
    months = (np.datetime64("1990-01") + np.arange(times)).astype("M8[ns]")
    axes = {"time": months, "y": np.arange(rows, dtype=float), "x": np.arange(columns, dtype=float)}
    return xr.Dataset({"v": (list(axes), read), "truth": (list(axes), truth)}, axes)


if __name__ == "__main__":
    made, path = cube(*map(int, sys.argv[1:4])), sys.argv[4]
    if path.endswith(".zarr"):
        made.chunk(time=60, y=128, x=128).to_zarr(path)
    else:
        made.to_netcdf(path)
