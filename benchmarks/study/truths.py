"""The fields of the calibration study. Each case makes a data set with its truth from a seed."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

SITES, TIMES, NOISE = 50, 12, 0.4


@dataclass
class Trial:
    frame: pd.DataFrame
    """With the columns v and truth."""
    se: float
    questions: dict[str, list[dict]]
    """Thresholds by name; the results of those under one name are averaged."""
    oracle: tuple | None = None
    """Each cell's exact posterior mean and sd, where the truth's law is Gaussian and known."""


def matern52(r):
    return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)


def simulated(name, seed):
    """Sites in the unit square, a signal of variance about 1, and noise of sd 0.4."""
    rng = np.random.default_rng([2026, seed])
    sites, times = (30, 1) if name == "Only 30 points" else (SITES, TIMES)
    site, time = np.repeat(np.arange(sites), times), np.tile(np.arange(times), sites)
    points = rng.random((sites, 2))[site]
    distance, lag = cdist(points, points), np.abs(np.subtract.outer(time, time))
    space, memory = np.exp(-distance / 0.3), 0.7**lag
    signal, mean = space * memory, np.zeros(len(site))
    if name == "Matérn 5/2":
        signal = matern52(distance / 0.3) * memory
    elif name == "Independent times":
        signal = space * (lag == 0)
    elif name == "Variance changes by time":
        signal = space * (lag == 0) * np.exp(2 * np.sin(2 * np.pi * time / times)) / 2.28
    elif name == "Site and season effects":
        signal = 0.4 * signal + 0.3 * (distance == 0) + 0.3 * (lag == 0)
    elif name == "Fine-scale signal":
        signal = 0.7 * signal + 0.3 * np.exp(-distance / 0.03) * (lag == 0)
    elif name == "Non-separable":
        signal = np.exp(-distance / (0.3 * np.sqrt(1 + lag))) / (1 + lag)
    elif name == "Anisotropic":
        turned = points @ np.array([[1, 1], [-1, 1]]) / 2**0.5 * [2.5, 0.4]
        signal = np.exp(-cdist(turned, turned) / 0.3) * memory
    elif name == "Variance differs by site":
        signal = signal * np.outer(*2 * [np.exp(rng.normal(-0.25, 0.5, sites))[site]])
    elif name == "A sharp edge":
        signal, mean = 0.3 * signal, np.where(points.sum(axis=1) > 1, 0.85, -0.85)

    truth = mean + np.linalg.cholesky(signal + 1e-9 * np.eye(len(site))) @ rng.normal(
        size=len(site)
    )
    noise = rng.normal(0, NOISE, len(site))
    questions = {"middle": [{"below": 0}, {"above": 0}], "tail": [{"below": -1}, {"above": 1}]}
    if name == "Skewed":
        truth = np.exp(0.7 * truth)
        questions = {"middle": [{"below": 1}, {"above": 1}], "tail": [{"below": 0.5}, {"above": 2}]}
    elif name == "Heavy-tailed noise":
        noise = NOISE * rng.standard_t(3, len(site)) / 3**0.5
    elif name == "1% gross outliers":
        noise += (rng.random(len(site)) < 0.01) * rng.choice([-5, 5], len(site))
    elif name == "Nothing past the threshold":
        questions = {"at the extreme": [{"below": truth.min()}, {"above": truth.max()}]}

    oracle = None
    if name not in (
        "Skewed",
        "Heavy-tailed noise",
        "1% gross outliers",
        "Nothing past the threshold",
    ):
        gain = np.linalg.solve(signal + NOISE**2 * np.eye(len(site)), signal)
        oracle = mean + gain @ (truth + noise - mean), NOISE * np.sqrt(np.diag(gain))
    columns = {"x": points[:, 0], "y": points[:, 1], "t": time, "truth": truth, "v": truth + noise}
    return Trial(pd.DataFrame(columns), NOISE, questions, oracle)


CANDIDATES = [
    "Model 1",
    "Matérn 5/2",
    "Independent times",
    "Variance changes by time",
    "Site and season effects",
    "Fine-scale signal",
]
OUTSIDE = [
    "Non-separable",
    "Anisotropic",
    "Variance differs by site",
    "Skewed",
    "Heavy-tailed noise",
    "1% gross outliers",
    "A sharp edge",
    "Only 30 points",
    "Nothing past the threshold",
]

FIELDS = {
    "Humidity": ("humidity/southern_plains.csv", "rh", "below", "rh > 0"),
    "Ozone": ("stations/ozone_1987.csv.gz", "ozone_ppb", "above", "date < '1987-07-01'"),
    "Solar": ("stations/mesonet_solar_2007.csv", "solar_mj", "below", "solar_mj > 0"),
    "Winter PM10": (
        "stations/pm10_1998_2004.csv.gz",
        "pm10",
        "above",
        "'2003-01' < date < '2003-03'",
    ),
}


@cache
def measured(shared, name):
    file, value, _, rows = FIELDS[name]
    return (
        pd.read_csv(Path(shared) / "data" / file)
        .query(rows)
        .dropna(subset=value)
        .rename(columns={value: "truth"})
    )


def real(shared, name, share, seed):
    """Measured values as the truth, with noise of this share of their sd added."""
    frame, side = measured(shared, name), FIELDS[name][2]
    se = share * frame["truth"].std()
    # Between two measured values, since a truth exactly on the threshold counts as null.
    middle, tail = frame["truth"].quantile([0.5, 0.1 if side == "below" else 0.9]) + 1e-6
    noisy = frame.assign(
        v=frame["truth"] + np.random.default_rng([2026, seed]).normal(0, se, len(frame))
    )
    return Trial(noisy, se, {"middle": [{side: middle}], "tail": [{side: tail}]})
