"""Trends planted in real and simulated weather, at which Benjamini-Hochberg has power 0.3; and
declines in a few wells with short records."""

from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import stdtr
from scipy.stats import false_discovery_control

import fieldfdr as ff

WHERE = "trends"
YEARS, BLOCK, POWER, ALPHA = 50, 5, 0.3, 0.05
REAL = ("USHCN shuffled", "USHCN in blocks", "Pacific SST shuffled", "Pacific SST in blocks")
SIMULATED = {"AR(1) 0.3, wide": (0.3, 0.3), "AR(1) 0.6, narrow": (0.6, 0.1)}
"""Each with its serial correlation, and its exponential range on a unit square."""
WEATHERS = (*REAL, *SIMULATED)
MAPS = ("none", "half", "smooth", "patches", "scattered")
"""No trend; one trend in half of the map; a smooth one of both signs; one in patches that cover a
quarter of the map; and one at a random half of the places."""
PLAIN, CORRECTED = "Benjamini-Hochberg", "Benjamini-Hochberg, AR(1)"

WELLS, QUARTERS, LOG_SD = 12, 14, 0.5
WELL_ERRORS = {
    f"Wells, AR(1) {carried}{', wild' * wild}": (carried, 4 * wild)
    for wild in (False, True)
    for carried in (0, 0.3, 0.6)
}
"""Each with its serial correlation, and how many readings have their decimal point slipped."""
DECLINES = {
    "wells, none": lambda years: 0 * years,
    "wells, straight": lambda years: -0.7 * years,
    "wells, curved": lambda years: 2.6 * np.exp(-years / 0.9),
}
"""What is added to the log of half of the wells."""
KENDALL = "Mann-Kendall with Benjamini-Hochberg"

TRUTHS = (*MAPS, *DECLINES)
CASES = [*product(WEATHERS, MAPS), *product(WELL_ERRORS, DECLINES)]


@cache
def _record(shared, name):
    """The places; and the detrended years, or else a root of the covariance between places."""
    if name in SIMULATED:
        points = np.random.default_rng(0).random((400, 2))
        root = np.linalg.cholesky(np.exp(-cdist(points, points) / SIMULATED[name][1]))
        return pd.DataFrame(points, columns=["x", "y"]), root
    folder = Path(shared) / "data" / "records"
    if name.startswith("USHCN"):
        frame = pd.read_csv(folder / "ushcn_summer_max.csv.gz")
        frame = frame.merge(pd.read_csv(folder / "ushcn_stations.csv"))
        wide = frame.pivot_table("summer_max", "year", ["lon", "lat"]).iloc[-YEARS:]
    else:
        import xarray as xr

        frame = xr.load_dataset(folder / "pacific_sst_winter.nc")["sst"].to_dataframe().dropna()
        wide = frame.pivot_table("sst", "time", ["longitude", "latitude"])
    years, line = wide.fillna(wide.mean()).to_numpy(), np.vander(np.arange(YEARS), 2)
    places = pd.DataFrame(wide.columns.tolist(), columns=["lon", "lat"], dtype=float)
    return places, years - line @ np.linalg.lstsq(line, years)[0]


def _weather(shared, name, rng):
    known = _record(shared, name)[1]
    if name in REAL:
        length = BLOCK if name.endswith("blocks") else 1
        blocks = np.roll(np.arange(YEARS), rng.integers(length)).reshape(-1, length)
        return known[rng.permutation(blocks).ravel()]
    return _autoregressive(rng.normal(size=(YEARS, len(known))) @ known.T, SIMULATED[name][0])


def _autoregressive(noise, carried):
    """Turn independent rows, one for each time, into AR(1) errors of the same variance."""
    for time in range(1, len(noise)):
        noise[time] = carried * noise[time - 1] + np.sqrt(1 - carried**2) * noise[time]
    return noise


def _shape(places, truth, rng):
    points = places.to_numpy() / np.ptp(places.to_numpy(), axis=0).max()
    across = points @ rng.normal(size=2)
    scale = 0.08 if truth == "patches" else 0.25
    field = np.cos(points @ rng.normal(size=(2, 60)) / scale + rng.uniform(0, 7, 60)).sum(axis=1)
    return {
        "none": np.zeros(len(points)),
        "half": 1.0 * (across > np.median(across)),
        "smooth": (field - field.mean()) / field.std(),
        "patches": 1.0 * (field > np.quantile(field, 0.75)),
        "scattered": 1.0 * (rng.random(len(points)) < 0.5),
    }[truth]


def _sample(shared, name, truth, seed):
    """The weather, and what a trend of unit size adds to it."""
    rng = np.random.default_rng([2026, WEATHERS.index(name), TRUTHS.index(truth), seed])
    shape = _shape(_record(shared, name)[0], truth, rng)
    return _weather(shared, name, rng), np.outer(np.arange(YEARS), shape)


def _t_tests(years, carried=0.0):
    """The signs that Benjamini-Hochberg finds, if the serial correlation is known to be this."""
    both = np.column_stack([np.vander(np.arange(YEARS), 2), years])
    both = np.vstack([np.sqrt(1 - carried**2) * both[0], both[1:] - carried * both[:-1]])
    line = both[:, :2]
    (slope, _), rss, *_ = np.linalg.lstsq(line, both[:, 2:])
    t = slope / np.sqrt(rss / (YEARS - 2) * np.linalg.inv(line.T @ line)[0, 0])
    return np.sign(t) * (false_discovery_control(2 * stdtr(YEARS - 2, -np.abs(t))) <= ALPHA)


@cache
def _size(shared, name, truth):
    """By bisection, on samples that the study does not use."""
    samples = [_sample(shared, name, truth, 10**6 + seed) for seed in range(40)]
    low, high, carried = 0.0, 0.3, SIMULATED.get(name, [0.0])[0]
    for _ in range(10 * (truth != "none")):
        size = (low + high) / 2
        power = np.mean(
            [
                np.mean((_t_tests(weather + size * trend, carried) * trend[1])[trend[1] != 0] > 0)
                for weather, trend in samples
            ]
        )
        low, high = (size, high) if power < POWER else (low, size)
    return high


def _wells(name, truth, seed):
    """The designs with and without wild readings share their other errors."""
    (carried, wild), falling = WELL_ERRORS[name], np.arange(WELLS) < WELLS // 2
    rng = np.random.default_rng([2026, round(10 * carried), TRUTHS.index(truth), seed])
    (x, y), decline = rng.random((2, WELLS)), DECLINES[truth](np.arange(QUARTERS) / 4)
    logs = LOG_SD * _autoregressive(rng.normal(size=(QUARTERS, WELLS)), carried)
    values = np.exp(4 + logs + np.outer(decline, falling)).ravel()
    values[rng.choice(len(values), wild, replace=False)] *= 10.0 ** rng.choice([-2, -1, 1, 2], wild)
    places = pd.DataFrame({"place": range(WELLS), "x": x, "y": y})
    dates = pd.DataFrame({"date": pd.date_range("2020-02-01", periods=QUARTERS, freq="3MS")})
    frame = dates.merge(places, how="cross").assign(v=values)
    table = ff.trend(frame, "v", transform="log").table.sort_values("place")
    kendall = np.sign(table["mk_s"]) * (false_discovery_control(table["mk_p_value"]) <= ALPHA)
    return (
        -1 * falling * decline.any(),
        table["direction"].to_numpy(),
        {KENDALL: kendall.to_numpy()},
    )


def outcomes(shared, name, truth, seed):
    """The true signs, those that `trend` finds, and those that its rivals find."""
    if name in WELL_ERRORS:
        return _wells(name, truth, seed)
    weather, trend = _sample(shared, name, truth, seed)
    years, places = weather + _size(shared, name, truth) * trend, _record(shared, name)[0]
    frame = places.iloc[np.tile(np.arange(len(places)), YEARS)].reset_index(names="place")
    frame = frame.assign(year=np.repeat(1961 + np.arange(YEARS), len(places)), v=years.ravel())
    table = ff.trend(frame, "v").table.sort_values("place")
    corrected = (np.sign(table["estimate"]) * table["bh_discovery"]).to_numpy()
    rivals = {PLAIN: _t_tests(years), CORRECTED: corrected}
    return np.sign(trend[1]), table["direction"].to_numpy(), rivals
