"""Real fields read at some cells and tested at others, where the truth is known."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit

from study import truths

TESTED = 800
THRESHOLDS = [("below", 10), ("below", 25), ("below", 50)]
THRESHOLDS += [("above", 50), ("above", 75), ("above", 90)]
FIELDS = {
    "Rockies height": "fields/rockies.csv",
    "Floyd rain": "fields/floyd_rain.csv",
    "US rain": "fields/us_rain.csv",
    "Arsenic": "fields/arsenic.csv",
    "Satellite": "fields/satellite.csv",
    "Swiss rain": "points/swiss_rain_all.csv",
    "Olinda height": "grids/olinda_dem_utm25s.tif",
}
# The number of readings, their noise as a share of the field's sd, and whether they cluster.
DESIGNS = {
    "60 exact": (60, 0, False),
    "150 exact": (150, 0, False),
    "150 noisy": (150, 0.2, False),
    "150 clustered": (150, 0, True),
    "500 exact": (500, 0, False),
}
GAPS = ("withheld stations", "outages")
CLUSTERS, CLUSTER_WIDTH, BACKGROUND = 5, 0.07, 0.03
WITHHELD, WEEK = 0.25, 7
KINDS = ("30% censored", "70% censored", "prevalence")
LABORATORIES = np.array([-15, 0, 15])
"""Each one's limit, in percentiles from the share that is censored."""
EXAMINED = (5, 60)


@dataclass
class Split:
    read: pd.DataFrame
    tested: pd.DataFrame
    """Both have the column v. In `tested` it is the truth."""
    se: float
    questions: dict[str, dict]


@cache
def _field(shared, name):
    path = Path(shared) / "data" / FIELDS[name]
    if path.suffix == ".tif":
        import rioxarray

        raster = rioxarray.open_rasterio(path, masked=True).squeeze()
        frame = raster.to_dataframe("v").reset_index()[["x", "y", "v"]].astype(float)
    else:
        frame = pd.read_csv(path).rename(columns={"rainfall": "v"})
        frame = frame[[*frame.columns[:2], "v"]]
    return frame.dropna().drop_duplicates(list(frame.columns[:2]), ignore_index=True)


def _questions(values):
    return {
        f"{side} {point}%": {side: float(np.percentile(values, point))}
        for side, point in THRESHOLDS
    }


def sampled(shared, name, design, seed):
    """At most two thirds of a field's places are read, which leaves 311 of the Swiss gauges."""
    field, (size, share, clustered) = _field(shared, name), DESIGNS[design]
    rng = np.random.default_rng([2026, seed, size])
    chance = np.ones(len(field))
    if clustered:
        places = field.iloc[:, :2].to_numpy()
        apart = cdist(places, rng.choice(places, CLUSTERS)).min(axis=1)
        chance = BACKGROUND + np.exp(
            -(((apart / np.ptp(places, axis=0).max()) / CLUSTER_WIDTH) ** 2)
        )
    size = min(size, 2 * len(field) // 3)
    read = field.iloc[rng.choice(len(field), size, replace=False, p=chance / chance.sum())]
    others = field.drop(read.index)
    se = share * field["v"].std()
    return Split(
        read.assign(v=read["v"] + rng.normal(0, se, size)),
        others.sample(min(TESTED, len(others)), random_state=rng),
        se,
        _questions(field["v"]),
    )


def censored(shared, name, design, seed):
    """As "150 noisy", with three limits. The field is moved to start at 0, as a concentration."""
    split, field = sampled(shared, name, "150 noisy", seed), _field(shared, name)["v"]
    read, least = split.read, field.min()
    limits = np.percentile(field - least, int(design[:2]) + LABORATORIES).clip(split.se / 10)
    limit = np.random.default_rng([2026, seed]).choice(limits, len(read))
    under = read["v"] - least < limit
    read = read.assign(
        v=np.where(under, limit, read["v"] - least), under=under, truth=field - least
    )
    tested = split.tested.assign(v=split.tested["v"] - least)
    return Split(read, tested, split.se, _questions(field - least))


def surveyed(shared, name, seed):
    """The field in sds, less 1, is the logit of a prevalence. A few dozen people are examined."""
    split, field = sampled(shared, name, "150 exact", seed), _field(shared, name)["v"]
    share = expit((field - field.mean()) / field.std() - 1)
    rng, read = np.random.default_rng([2026, seed]), split.read.assign(truth=share)
    examined = rng.integers(*EXAMINED, len(read))
    read = read.assign(n=examined, v=rng.binomial(examined, read["truth"]))
    return Split(read, split.tested.assign(v=share), 0.0, _questions(share))


def gappy(shared, name, design, seed):
    """A quarter of the stations are withheld, or half of them lose seven steps in a row."""
    frame = truths.measured(shared, name).rename(columns={"truth": "v"})
    frame = frame.rename(columns={"stid": "station", "date": "time", "month": "time"})
    rng = np.random.default_rng([2026, seed])
    site, time = (pd.factorize(frame[column], sort=True)[0] for column in ("station", "time"))
    rank = rng.permutation(site.max() + 1)[site] / (site.max() + 1)
    if design == "outages":
        since = time - rng.integers(time.max() + 2 - WEEK, size=site.max() + 1)[site]
        hidden = (rank < 0.5) & (since >= 0) & (since < WEEK)
    else:
        hidden = rank < WITHHELD
    return Split(frame[~hidden], frame[hidden], 0.0, _questions(frame["v"]))
