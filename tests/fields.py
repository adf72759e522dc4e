"""Simulated fields and textbook algebra, written without the package."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

TRUTH = {"mean": 10.0, "noise_var": 0.25, "signal_var": 1.0, "range": 30.0, "time_corr": 0.6}
SPATIAL = {name: value for name, value in TRUTH.items() if name != "time_corr"}

KERNELS = {
    "exponential": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    "gaussian": lambda r: np.exp(-(r**2)),
}


def covariance(left, right=None, kernel="exponential"):
    """The true covariance between the rows of two frames."""
    right = left if right is None else right
    matrix = np.ones((len(left), len(right)))
    if "x" in left:
        matrix *= KERNELS[kernel](cdist(left[["x", "y"]], right[["x", "y"]]) / TRUTH["range"])
    if "t" in left:
        matrix *= TRUTH["time_corr"] ** cdist(left[["t"]], right[["t"]])
    return matrix


def field(sites=15, times=6, seed=0, absent=0.0):
    """Readings from TRUTH. One site gives a series, and one time a map."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(index=range(sites * times))
    if sites > 1:
        frame[["x", "y"]] = np.repeat(rng.uniform(0, 100, (sites, 2)), times, axis=0)
    if times > 1:
        frame["t"] = np.tile(np.arange(times), sites)
    frame["truth"] = 10 + np.linalg.cholesky(covariance(frame)) @ rng.normal(size=len(frame))
    frame["v"] = frame["truth"] + rng.normal(0, 0.5, len(frame))
    return frame[rng.random(len(frame)) >= absent].reset_index(drop=True)


def krige(signal, noise, y, design, cross=None, prior=None, new_design=None):
    """Universal kriging by its bordered system: the mean and the sd."""
    if cross is None:
        cross, prior, new_design = signal, np.diag(signal), design
    terms = design.shape[1]
    total = signal + np.diag(np.broadcast_to(noise, len(y)))
    system = np.block([[total, design], [design.T, np.zeros((terms, terms))]])
    right = np.vstack([cross, new_design.T])
    weights = np.linalg.solve(system, right)
    return weights[: len(y)].T @ y, np.sqrt((prior - np.sum(weights * right, axis=0)).clip(0))


def without(fix, *names):
    return {name: value for name, value in fix.items() if name not in names}


def cube(rows=40, columns=44, times=12, seed=0, noise=0.3, globe=False):
    """A smooth field `truth` that goes round at its edges, and its readings `v`, as a Dataset."""
    import xarray as xr
    from scipy.ndimage import gaussian_filter

    rng, shape = np.random.default_rng(seed), (times, rows, columns)
    truth = gaussian_filter(rng.normal(size=shape), (1.0 * (times > 1), 1.5, 1.5), mode="wrap")
    truth /= truth.std()
    axes = {"time": pd.date_range("2001-01", periods=times, freq="MS")}
    if globe:
        axes |= {"lat": np.linspace(90, -90, rows), "lon": np.arange(columns) * 360 / columns}
    else:
        axes |= {"y": 1000.0 * np.arange(rows), "x": 1000.0 * np.arange(columns)}
    values = {"v": truth + rng.normal(0, noise, shape), "truth": truth}
    data = xr.Dataset({name: (list(axes), each) for name, each in values.items()}, axes)
    return data if times > 1 else data.isel(time=0, drop=True)


def wells(values, times=None):
    """Records as a table, from a row of values for each well. The times are years unless given."""
    count, length = values.shape
    x, y = np.random.default_rng(0).random((2, count)).repeat(length, axis=1)
    when = {"year": np.arange(1990, 1990 + length)} if times is None else {"date": times}
    names = np.repeat([f"W{at:03}" for at in range(count)], length)
    clock = {name: np.tile(each, count) for name, each in when.items()}
    return pd.DataFrame({"site": names, "x": x, "y": y, **clock, "v": values.ravel()})
