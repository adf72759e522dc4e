"""Small dated networks and grids, whose exact readings give means that pandas can check."""

import numpy as np
import pandas as pd
import xarray as xr

import fieldfdr as ff

FIX = {"signal_var": 1.0, "range": 3.0, "time_corr": 0.5}
EXACT = {"se": 0, "model": "separable", "fix": FIX, "inference": "plugin"}
ZONES = ["Europe/Berlin", "America/Denver", "Asia/Kolkata", "Pacific/Auckland"]


def network(stamps, seed=0):
    """A station for each entry of a mapping from names to times."""
    parts = [
        pd.DataFrame({"site": name, "x": at, "y": at % 2, "date": times})
        for at, (name, times) in enumerate(stamps.items())
    ]
    frame = pd.concat(parts, ignore_index=True)
    return frame.assign(v=np.random.default_rng(seed).normal(10, 1, len(frame)))


def cube(times, seed=0):
    values = np.random.default_rng(seed).normal(10, 1, (len(times), 3, 4))
    coordinates = {"time": times, "y": np.arange(3.0), "x": np.arange(4.0)}
    return xr.Dataset({"v": (("time", "y", "x"), values)}, coordinates)


def bounded(edges, stamps):
    data = cube(stamps).assign(edges=(("time", "side"), np.column_stack([edges[:-1], edges[1:]])))
    data["time"].attrs["bounds"] = "edges"
    return data


def on_grid(data, route, **asked):
    result = ff.detect(data, "v", above=10, **EXACT, **asked)
    assert ("sampled_cells" in result.summary["data"]) == (route == "blocks")
    return result
