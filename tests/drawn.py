"""Grids and keywords drawn at random, for comparing the table with the blocks."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from random import Random

import geopandas
import numpy as np
import pandas as pd
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from fields import cube

FIX = {"mean": 10.0, "noise_var": 0.09, "signal_var": 1.0, "range": 300.0, "time_corr": 0.7}
"""The range is three cells, in the units of every kind of place that is drawn."""


@dataclass
class Case:
    """The grid has the dimensions time, row and column until `finished` names them."""

    random: Random
    command: str
    data: xr.Dataset = None
    keywords: dict = field(default_factory=dict)
    names: dict = field(default_factory=dict)
    story: list = field(default_factory=list)
    """What was drawn, for the report of a failure."""

    def pick(self, *choices):
        self.story.append(chosen := self.random.choice(choices))
        return chosen

    def add(self, name, make, dims=None):
        """A variable along some of the dimensions. `make` takes a generator and a shape."""
        dims = dims or self.pick(("row", "column"), ("time", "row", "column"), ("time",))
        generator = np.random.default_rng(self.random.getrandbits(32))
        self.data[name] = dims, make(generator, [self.data.sizes[dim] for dim in dims])
        return name

    def spoilt(self, name, *entries):
        """The variable, now and then with one of these entries somewhere."""
        if (entry := self.pick(None, None, *entries)) is not None:
            self.data[name][tuple(size // 2 for size in self.data[name].shape)] = entry
        return name

    def uniform(self, name, low, high):
        return self.add(name, lambda rng, shape: rng.uniform(low, high, shape))

    def labels(self, name, *entries, dims=None):
        return self.add(name, lambda rng, shape: rng.choice(entries, shape), dims)

    def counts(self, name):
        """Make the readings counts, and add a variable that they are out of."""
        self.data["v"] = self.data["v"].round()
        return self.add(name, lambda rng, shape: rng.integers(20, 30, shape))

    def renamed(self, role, name):
        """Give the coordinate with this role a name by which it cannot be found."""
        self.names[role] = name
        return name

    def places(self):
        """The coordinates of each place, as a table."""
        roles = ["lon", "lat"] if "lon" in self.data else ["x", "y"]
        table = xr.Dataset(coords={role: self.data[role] for role in roles}).to_dataframe()
        return table[roles].reset_index(drop=True)

    def polygons(self):
        places = self.places().to_numpy()
        shapes = [shapely.Point(places[at]).buffer(np.ptp(places[:, 1]) / 2.3) for at in (9, -9)]
        return geopandas.GeoDataFrame({"name": ["one", "other"]}, geometry=shapes)

    def finished(self, folder):
        """The grid as a user might have it: in memory or in files, with its axes in any order."""
        data = self.data
        data = data.swap_dims(
            {
                data[at].dims[0]: at
                for at in ("x", "y", "lon", "lat")
                if at in data and data[at].ndim == 1
            }
        )
        data = data.transpose(*self.random.sample(list(data["v"].dims), 3))
        if single := data.sizes["time"] == 1:
            data = data.isel(time=self.pick(0, [0]))
        data = data.rename({role: name for role, name in self.names.items() if role in data})
        form = self.pick("memory", "dask", "file", "file" if single else "files")
        if form in ("memory", "dask"):
            return data.chunk(4) if form == "dask" else data
        time = self.names.get("time", "time")
        cuts = [{}] if form == "file" else [{time: slice(7)}, {time: slice(7, None)}]
        for number, cut in enumerate(cuts):
            data.isel(cut).to_netcdf(folder / f"in{number}.nc")
        return sorted(folder.glob("in?.nc"))


def draw_grid(case, spherical):
    count = case.pick(1, 14, 14, 26) if case.command == "detect" else case.pick(26, 38)
    rows, columns = case.pick((5, 8), (7, 6))
    made = cube(rows, columns, max(count, 2), seed=case.random.getrandbits(32))["v"].to_numpy()
    values = 10 + made[:count]
    if case.command == "trend":
        values[:, :, 3:] += np.linspace(-2, 2, count)[:, None, None]
    if (mask := case.pick("none", "corner", "scattered", "a code")) == "corner":
        values[:, :2, :3] = np.nan
    elif mask != "none":
        values.flat[:: case.pick(11, 29)] = np.nan if mask == "scattered" else -9999
    if count > 1:
        values[case.pick([], [], [0, 1, 2], [5, 6], [-1])] = np.nan
    variable = ("time", "row", "column"), values.astype(case.pick("f8", "f4")), {"units": "K"}
    case.data = xr.Dataset({"v": variable}, _places(case, rows, columns, spherical))
    case.data["time"] = _stamps(case, count)
    if case.pick("forwards", "forwards", "forwards", "backwards") == "backwards":
        case.data = case.data.isel(time=slice(None, None, -1))


def _places(case, rows, columns, spherical):
    north, east = np.arange(rows)[:: case.pick(1, -1)], np.arange(columns)
    if not spherical:
        return {"x": ("column", 100.0 * east), "y": ("row", 100.0 * north)}
    lon = {
        "plain": east + 20.0,
        "across 180": (east + 357.0) % 360 - 180,
        "across 0": (east + 357.0) % 360,
        "curved": east + 0.1 * north[:, None],
    }[case.pick("plain", "across 180", "across 0", "curved")]
    if lon.ndim == 1:
        return {"lon": ("column", lon), "lat": ("row", north + 30.0)}
    return {
        "lon": (("row", "column"), lon),
        "lat": (("row", "column"), 30 + north[:, None] + 0.1 * east),
    }


def _stamps(case, count):
    kind = case.pick("months", "mid-months", "days", "one at noon", "a gap", "years", "a calendar")
    months = pd.date_range("2001-03", periods=count + 3, freq="MS")
    days = pd.date_range("2001-12-20", periods=count)
    if kind == "a calendar":
        start, step = case.pick(("2001-03-01", "MS"), ("2001-12-20", "D"))
        calendar = case.pick("noleap", "360_day")
        return xr.date_range(start, periods=count, freq=step, calendar=calendar, use_cftime=True)
    return {
        "months": months[:count],
        "mid-months": months[:count] + pd.Timedelta(days=14),
        "days": days,
        "one at noon": days + pd.to_timedelta(12 * (np.arange(count) == 4), "h"),
        "a gap": months[np.arange(count) + 3 * (np.arange(count) > 8)],
        "years": 1990 + np.arange(count),
    }[kind]


def _threshold(case, name, level):
    if case.command == "trend":
        level = (level - 10) / 100
    if case.pick("number", "number", "variable") == "number":
        return level
    return case.spoilt(case.uniform(name, level, level + abs(level) / 100), np.nan)


def _time(case):
    if (kind := case.pick("renamed", "another", "misspelt", "none")) == "renamed":
        return case.renamed("time", "when")
    case.data.coords["valid"] = (
        "time",
        pd.date_range("1950", periods=len(case.data["time"]), freq="MS"),
    )
    return {"another": "valid", "misspelt": "vaild", "none": case.command == "trend" and "valid"}[
        kind
    ]


def _se(case):
    if case.pick("number", "variable") == "number":
        return case.pick(0, 0.3, "fit")
    return case.spoilt(case.uniform("error", 0.2, 0.4), np.nan, -1)


def _covariate(case):
    if case.pick("number", "text") == "text":
        return case.labels("cover", "wood", "field", "town")
    return case.spoilt(case.uniform("height", 0, 1), np.nan, -9999, np.inf)


def _transform(case):
    case.spoilt("v", -1)
    return case.pick("log", "sqrt", "logit")


def _where(case):
    (
        case.labels("qc", 0, 0, 0, 1),
        case.labels("land", "yes", "yes", "yes", "no", dims=("row", "column")),
    )
    places = case.places()
    north = f"{places.columns[1]}>{places.iloc[:, 1].min() + 0.01}"
    return case.pick(
        "qc=0", "qc<1", "qc!=1", "land=yes", "qc=7", north, "time>2001", ["qc=0", north]
    )


def _missing(case):
    case.spoilt("v", 77)
    return case.pick([77, -9999], -9999)


def _date_format(case):
    case.data["time"] = pd.date_range("2001", periods=len(case.data["time"]), freq="MS").strftime(
        "%d/%m/%Y"
    )
    return "%d/%m/%Y"


def _zones(case):
    if (kind := case.pick("numbers", "text", "polygons", "changing")) == "polygons":
        return case.polygons()
    dims = ("time", "row", "column") if kind == "changing" else ("row", "column")
    return case.labels("basin", *(("east", "west") if kind == "text" else (1, 2, 3)), dims=dims)


def _site(case):
    return case.add(
        "station", lambda _, shape: np.arange(np.prod(shape)).reshape(shape), ("row", "column")
    )


def _model(case):
    if len(case.data["time"]) == 1:
        return case.pick("spatial:matern32", "spatial+local")
    return case.pick("separable:matern32", "spatial", "separable+local", "per-time")


def _normal(case):
    """Only a long record has one, so the times become years or quarters. One place starts late."""
    if (count := len(case.data["time"])) > 1 and "date_format" not in case.keywords:
        quarters = pd.date_range("2001", periods=count, freq="QS")
        case.data["time"] = case.pick(1995 + np.arange(count), quarters)
        case.data["v"][: case.pick(0, count - 3), 3, 3] = np.nan
    for side, percentile, departure in (("below", "p30", -0.5), ("above", "p70", 0.3)):
        if isinstance(case.keywords.get(side), float):
            case.keywords[side] = case.pick(percentile, departure, departure)
    return case.pick("all", "all", "2001:2005")


def _with(other, way):
    """A way to draw a keyword that needs another."""

    def draw(case):
        if other not in case.keywords:
            case.keywords[other] = WAYS[other](case)
        return way(case)

    return draw


WAYS = {
    "value": lambda case: case.renamed("v", case.pick("estimate", "Air Temp", "discovery")),
    "above": lambda case: _threshold(case, "high", 10.3),
    "below": lambda case: _threshold(case, "low", 9.5),
    "split": lambda case: case.pick("2002", 2002, "2002-01-05", "1800"),
    "alpha": lambda case: case.pick(0.01, 0.2),
    "max_null": lambda case: case.pick(0.1, 1),
    "control": lambda case: case.pick("fdr", "fwer"),
    "tolerance": lambda case: 0.2,
    "at": lambda case: case.places()[:3],
    "grid": lambda case: 4,
    "boundary": _with("grid", Case.polygons),
    "test_missing": lambda case: True,
    "since": lambda case: case.pick("latest", "2001-03", "1800", "2500"),
    "period": lambda case: case.pick("day", "month", "season", "year", "all"),
    "zones": _zones,
    "share": _with("period", lambda case: 0.3),
    "window": lambda case: 3,
    "spell": lambda case: 2,
    "normal": _normal,
    "extent": lambda case: True,
    "weight": lambda case: case.spoilt(case.uniform("people", 0, 50), 0, np.nan, -1),
    "by": lambda case: case.labels("kind", "wet", "dry", dims=("row", "column")),
    "lon": lambda case: case.renamed("lon", "across"),
    "lat": lambda case: case.renamed("lat", "up"),
    "x": lambda case: case.renamed("x", "across"),
    "y": lambda case: case.renamed("y", "up"),
    "time": _time,
    "site": _site,
    "depth": lambda case: case.labels("down", 1.0, 2.0, dims=("row", "column")),
    "se": _se,
    "covariate": _covariate,
    "transform": _transform,
    "exposure": lambda case: case.counts("people"),
    "strata": _with("exposure", lambda case: case.labels("age", "young", "old")),
    "trials": lambda case: case.counts("tries"),
    "censored": lambda case: case.labels("under", *[0] * 30, 1),
    "detection_limit": lambda case: 8.0,
    "floor": lambda case: 0.0,
    "neighbours": _with("site", lambda case: {at: [at + 1] for at in range(39)}),
    "where": _where,
    "unit": lambda case: "K",
    "pool": lambda case: case.labels("batch", 1, 2),
    "site_table": _with("site", lambda case: pd.DataFrame({"station": range(42), "owner": "us"})),
    "wide": lambda case: True,
    "every": lambda case: "year",
    "sheet": lambda case: "first",
    "missing": _missing,
    "date_format": _date_format,
    "decimal": lambda case: case.pick(".", ","),
    "model": _model,
    "fix": lambda case: {"range": case.pick(200.0, 400.0)},
    "priors": lambda case: case.pick("default", "paper"),
    "inference": lambda case: "plugin",
    "solver": lambda case: case.pick("tiles", "dense"),
    "seed": lambda case: 7,
    "jobs": lambda case: 1,
    "executor": lambda case: ThreadPoolExecutor(2),
}
"""For each keyword, how to draw a value for it and give the grid whatever that refers to."""
