"""Real fields read at some cells and tested at others, where the truth is known."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit

from study import truths

TESTED = 800
THRESHOLDS = [(side, point) for side in ("below", "above") for point in (10, 25, 50, 75, 90)]
FIELDS = {
    "Rockies height": "fields/rockies.csv",
    "Floyd rain": "fields/floyd_rain.csv",
    "US rain": "fields/us_rain.csv",
    "Arsenic": "fields/arsenic.csv",
    "Satellite": "fields/satellite.csv",
    "Swiss rain": "points/swiss_rain_all.csv",
    "Olinda height": "grids/olinda_dem_utm25s.tif",
    "US humidity": "humidity/conus.csv.gz",
    "Jura cadmium": "points/jura_sample.csv",
}
SET_ASIDE = ("US humidity", "Jura cadmium")
"""No model was designed or tuned on these two fields."""
DESIGNS = {
    "60 exact": (60, 0, False),
    "150 exact": (150, 0, False),
    "150 noisy": (150, 0.2, False),
    "150 clustered": (150, 0, True),
    "500 exact": (500, 0, False),
}
"""The number of readings, their known noise in sds of the field, and whether they cluster."""
WITHOUT_SE = {"150 exact, no se": 0, "150 noisy, no se": 0.3}
"""The noise, in sds of the field, of which the user says nothing."""
SQUEEZED, SQUEEZE = "150 squeezed", 20
GAPS = ("withheld stations", "outages")
AHEAD, HISTORY, STATIONS = "one step ahead", 20, 45
DEPTH, PROFILES = "withheld profiles", 60
SOIL = {"Cook farm pH": "contamination/cookfarm_ph_3d.csv"}
COUNTS = ("smooth counts", "counts with hot spots")
REGIONS = {
    "Glasgow": ("regions/glasgow_respiratory.csv", "regions/glasgow_zones.geojson"),
    "Pennsylvania": ("regions/penn_lung_strata.csv", "regions/penn_counties.geojson"),
}
RISKS = {"above 1": {"above": 1}, "above 1.3": {"above": 1.3}, "below 1.3": {"below": 1.3}}
HOT_SHARE, HOT_RISE = 0.07, (0.75, 2)
CLUSTERS, CLUSTER_WIDTH, BACKGROUND = 5, 0.07, 0.03
WITHHELD, WEEK = 0.25, 7
KINDS = ("30% censored", "70% censored", "prevalence")
LABORATORIES = np.array([-15, 0, 15])
"""Each one's limit, in percentiles from the share that is censored."""
EXAMINED = (5, 60)


@dataclass
class Split:
    read: pd.DataFrame
    """It has the column v and, if the readings are to be tested too, their `truth`."""
    tested: pd.DataFrame | None
    """Other cells, where v is the truth."""
    options: dict
    """The keywords of the fit."""
    questions: dict[str, dict]


@cache
def _field(shared, name):
    path = Path(shared) / "data" / FIELDS[name]
    if path.suffix == ".tif":
        import rioxarray

        raster = rioxarray.open_rasterio(path, masked=True).squeeze()
        frame = raster.to_dataframe("v").reset_index()[["x", "y", "v"]].astype(float)
    elif name == "US humidity":
        frame = pd.read_csv(path).query("time == '1995-03-18T18:00'")[["lon", "lat", "rh"]]
    elif name == "Jura cadmium":
        frame = pd.concat(map(pd.read_csv, (path, path.with_name("jura_validation.csv"))))
        frame = frame[["Xloc", "Yloc", "Cd"]].set_axis(["x", "y", "v"], axis=1)
    else:
        frame = pd.read_csv(path).rename(columns={"rainfall": "v"})
        frame = frame[[*frame.columns[:2], "v"]]
    frame = frame.rename(columns={"rh": "v"}).dropna()
    return frame.drop_duplicates(list(frame.columns[:2]), ignore_index=True)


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
        {"se": se},
        _questions(field["v"]),
    )


def without_se(shared, name, design, seed):
    """The sample of "150 exact", judged by the field's real values at the readings too."""
    split, sd = sampled(shared, name, "150 exact", seed), _field(shared, name)["v"].std()
    noise = np.random.default_rng([2026, seed]).normal(0, WITHOUT_SE[design] * sd, len(split.read))
    read = split.read.assign(truth=split.read["v"], v=split.read["v"] + noise)
    return replace(split, read=read, options={})


def squeezed(shared, name, design, seed):
    """The sample of "150 exact", squeezed along a random direction."""
    split, field = sampled(shared, name, "150 exact", seed), _field(shared, name)
    east = np.cos(np.radians(field["lat"].mean())) if "lat" in field else 1
    angle = np.random.default_rng([2026, seed]).uniform(0, np.pi)
    along = np.array([np.cos(angle), np.sin(angle)])

    def moved(frame):
        points = frame.iloc[:, :2].to_numpy(float) * [east, 1]
        points -= np.outer(points @ along, along) * (1 - 1 / SQUEEZE)
        return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "v": frame["v"]})

    return replace(split, read=moved(split.read), tested=moved(split.tested))


def censored(shared, name, design, seed):
    """As "150 noisy", with three limits. The field is moved to start at 0, as a concentration."""
    split, field = sampled(shared, name, "150 noisy", seed), _field(shared, name)["v"]
    read, least = split.read, field.min()
    limits = np.percentile(field - least, int(design[:2]) + LABORATORIES).clip(
        split.options["se"] / 10
    )
    limit = np.random.default_rng([2026, seed]).choice(limits, len(read))
    under = read["v"] - least < limit
    read = read.assign(
        v=np.where(under, limit, read["v"] - least), under=under, truth=field - least
    )
    tested = split.tested.assign(v=split.tested["v"] - least)
    return Split(read, tested, split.options | {"censored": "under"}, _questions(field - least))


def surveyed(shared, name, design, seed):
    """The field in sds, less 1, is the logit of a prevalence. A few dozen people are examined."""
    split, field = sampled(shared, name, "150 exact", seed), _field(shared, name)["v"]
    share = expit((field - field.mean()) / field.std() - 1)
    rng, read = np.random.default_rng([2026, seed]), split.read.assign(truth=share)
    examined = rng.integers(*EXAMINED, len(read))
    read = read.assign(n=examined, v=rng.binomial(examined, read["truth"]))
    return Split(read, split.tested.assign(v=share), {"trials": "n"}, _questions(share))


def _log_risk(smooth, design, rng):
    """Half of a standardised field, or a tenth of it with hot spots at random places."""
    if design == COUNTS[0]:
        return smooth / 2
    hot = rng.random(len(smooth)) < HOT_SHARE
    return smooth / 10 + hot * rng.uniform(*HOT_RISE, len(smooth))


def counted(shared, name, design, seed):
    """The places of "150 exact", whose expected cases are log-normal about 10."""
    split, field = sampled(shared, name, "150 exact", seed), _field(shared, name)["v"]
    rng = np.random.default_rng([2026, seed])
    risk = np.exp(_log_risk((field - field.mean()) / field.std(), design, rng))
    read = split.read.assign(truth=risk, expected=10 * rng.lognormal(0, 0.5, len(split.read)))
    read["v"] = rng.poisson(read["expected"] * read["truth"])
    return Split(read, split.tested.assign(v=risk), {"exposure": "expected"}, RISKS)


def counted_by_region(shared, name, design, seed):
    """Real regions with their real expected cases. The field is Glasgow's admissions over five
    years, or the share who smoke in Pennsylvania."""
    table, shapes = (Path(shared) / "data" / each for each in REGIONS[name])
    frame = pd.read_csv(table)
    if name == "Glasgow":
        read = frame.groupby("IZ")[["observed", "expected"]].mean()
        field = np.log(read.pop("observed") / read["expected"])
    else:
        strata = frame.groupby(["race", "gender", "age"])[["cases", "population"]].transform("sum")
        frame["expected"] = frame["population"] * strata["cases"] / strata["population"]
        read = frame.groupby("county").agg({"expected": "sum", "smoking": "first"})
        field = read.pop("smoking")
    rng = np.random.default_rng([2026, seed])
    read["truth"] = np.exp(_log_risk((field - field.mean()) / field.std(), design, rng))
    read["v"] = rng.poisson(read["expected"] * read["truth"])
    return Split(read.reset_index(), None, {"exposure": "expected", "site_table": shapes}, RISKS)


def profiles(shared, name, design, seed):
    """Some soil profiles are read at all their depths, and the others tested."""
    frame = pd.read_csv(Path(shared) / "data" / SOIL[name]).rename(columns={"ph": "v"})
    names = np.random.default_rng([2026, seed]).choice(frame["profile"].unique(), PROFILES, False)
    read, frame = frame["profile"].isin(names), frame[["x", "y", "depth", "v"]]
    return Split(frame[read], frame[~read], {"se": 0}, _questions(frame["v"]))


def _network(shared, name):
    frame = truths.measured(shared, name).rename(columns={"truth": "v"})
    return frame.rename(columns={"stid": "station", "date": "time", "month": "time"})


def ahead(shared, name, design, seed):
    """Some stations are read up to a random step, and tested at the next."""
    frame, rng = _network(shared, name), np.random.default_rng([2026, seed])
    questions, time = _questions(frame["v"]), pd.factorize(frame["time"], sort=True)[0]
    now = rng.integers(time.max() // 2, time.max() + 1)
    chosen = frame["station"].isin(rng.permutation(frame["station"].unique())[:STATIONS])
    read = frame[chosen & (time < now) & (time >= now - HISTORY)]
    return Split(read, frame[chosen & (time == now)], {"se": 0}, questions)


def gappy(shared, name, design, seed):
    """A quarter of the stations are withheld, or half of them lose seven steps in a row."""
    frame = _network(shared, name)
    rng = np.random.default_rng([2026, seed])
    site, time = (pd.factorize(frame[column], sort=True)[0] for column in ("station", "time"))
    rank = rng.permutation(site.max() + 1)[site] / (site.max() + 1)
    if design == "outages":
        since = time - rng.integers(time.max() + 2 - WEEK, size=site.max() + 1)[site]
        hidden = (rank < 0.5) & (since >= 0) & (since < WEEK)
    else:
        hidden = rank < WITHHELD
    return Split(frame[~hidden], frame[hidden], {"se": 0}, _questions(frame["v"]))


MAKERS = {
    **dict.fromkeys(DESIGNS, (sampled, FIELDS)),
    **dict.fromkeys(WITHOUT_SE, (without_se, FIELDS)),
    SQUEEZED: (squeezed, FIELDS),
    **dict.fromkeys(GAPS, (gappy, truths.FIELDS)),
    AHEAD: (ahead, truths.FIELDS),
    DEPTH: (profiles, SOIL),
    **dict.fromkeys(KINDS[:2], (censored, FIELDS)),
    KINDS[2]: (surveyed, FIELDS),
    **dict.fromkeys(COUNTS, (counted, [*FIELDS, *REGIONS])),
}
"""For each design, what makes its samples and the fields that it is tried on."""


def split(shared, name, design, seed):
    make = counted_by_region if name in REGIONS else MAKERS[design][0]
    return make(shared, name, design, seed)
