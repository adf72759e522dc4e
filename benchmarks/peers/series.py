"""All means and variances of a series of a million, with given parameters, timed in-process.

Prints the best of three times, and the megabytes that the work added to the process's peak.
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
from scipy.signal import lfilter

rng = np.random.default_rng(0)
values = lfilter([0.19**0.5], [1, -0.9], rng.normal(size=10**6)) + rng.normal(0, 0.5, 10**6)
frame = pd.DataFrame({"t": np.arange(len(values)), "v": values})
FIX = {"mean": 0, "signal_var": 1, "noise_var": 0.25, "time_corr": 0.9}


def with_statsmodels(size):
    from statsmodels.tsa.statespace import kalman_smoother as kalman

    model = kalman.KalmanSmoother(
        1,
        1,
        design=[[1.0]],
        obs_cov=[[0.25]],
        transition=[[0.9]],
        selection=[[1.0]],
        state_cov=[[0.19]],
    )
    model.bind(values[:size])
    model.initialize_stationary()
    model.smooth(smoother_output=kalman.SMOOTHER_STATE | kalman.SMOOTHER_STATE_COV)


def with_statsmodels_model(size):
    """The usual route, which keeps more than the means and variances."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    SARIMAX(values[:size], order=(1, 0, 0), measurement_error=True).smooth(
        [0.9, 0.25, 0.19], cov_type="none"
    )


def with_fit(size):
    import fieldfdr

    return fieldfdr.fit(frame[:size], "v", model="temporal", fix=FIX, solver="kalman")


work = {
    "statsmodels": with_statsmodels,
    "sarimax": with_statsmodels_model,
    "fit": with_fit,
    "detect": lambda size: with_fit(size).detect(below=0).table,
}[sys.argv[1]]
work(1000)
before, times = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, []
for _ in range(3):
    start = time.perf_counter()
    work(len(values))
    times.append(time.perf_counter() - start)
print(min(times), (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024 / 1e6)
