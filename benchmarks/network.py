"""Daily readings at scattered stations, with gaps. Arguments: stations, days and the output."""

import sys

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

RANGE, MEMORY, NOISE, GAPS = 0.3, 0.6, 0.3, 0.05
"""The field has variance 1, this range in the unit square, and this correlation from day to day."""


def network(stations, days, seed=0):
    rng = np.random.default_rng(seed)
    places = rng.random((stations, 2))
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / RANGE))
    shocks = rng.standard_normal((days, stations)) @ root.T
    truth = lfilter([np.sqrt(1 - MEMORY**2)], [1, -MEMORY], shocks, axis=0)
    day, site = np.nonzero(rng.random(truth.shape) > GAPS)
    values = truth[day, site] + rng.normal(0, NOISE, len(day))
    columns = {"site": site, "x": places[site, 0], "y": places[site, 1], "value": values}
    return pd.DataFrame(columns).round(5).assign(date=np.datetime64("2001-01-01") + day)


if __name__ == "__main__":
    network(*map(int, sys.argv[1:3])).to_csv(sys.argv[3], index=False)
