"""The sweep's data: one Gaussian field, on every layout, read in every way. Nothing here uses the
package, so the truth is independent of it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

WAVES = 600
"""The field is a sum of so many cosines, which is close to Gaussian at any places and times."""
CUT = 0.35
"""The threshold, in the field's standard deviations. About a third of the cells are past it."""
UNREAD = 0.2
"""The share of cells without a reading. They are tested too, and with se=0 only they are in doubt.
"""
NOISE = 0.3
"""The sd of a measurement, in the field's standard deviations."""
RANGE, DURATION = 4.0, 5.0
"""The field's ranges, in spacings of the sites and in steps of time or depth."""


def random_field(rng):
    """A function of x, y and step, whose covariance is Matérn 3/2 by exponential."""
    across = rng.normal(size=(2, WAVES)) / np.sqrt(rng.chisquare(3, WAVES) / 3) / RANGE
    frequencies = np.vstack([across, rng.standard_cauchy(WAVES) / DURATION])
    phases = rng.uniform(0, 2 * np.pi, WAVES)

    def at(frame):
        points = frame.reindex(columns=["x", "y", "step"], fill_value=0).to_numpy(float)
        parts = np.array_split(points, len(points) // 10_000 + 1)
        sums = [np.cos(part @ frequencies + phases).sum(axis=1) for part in parts]
        return np.concatenate(sums) * np.sqrt(2 / WAVES)

    return at


@dataclass(frozen=True)
class Layout:
    cells: pd.DataFrame
    """A row for each cell, with x and y, or step, or all three."""
    grouping: dict
    """The keywords of a question about means."""
    keys: list
    """The columns that say which mean a cell belongs to."""
    step: str | None = None
    """The column that stands for `step` in the data."""
    unread: float = UNREAD


def _places(count, rng):
    side = np.sqrt(count)
    places = pd.DataFrame(rng.uniform(0, side, (count, 2)).round(4), columns=["x", "y"])
    return _zoned(places, side)


def _lattice(side):
    y, x = np.divmod(np.arange(side**2), side)
    return _zoned(pd.DataFrame({"x": x + 0.5, "y": y + 0.5}), side)


def _zoned(places, side):
    column, row = ((5 * places[axis] // side).astype(int) for axis in "xy")
    return places.assign(zone=[f"z{each}" for each in 5 * row + column])


def _repeated(places, steps):
    cells = pd.DataFrame({"step": range(steps)}).merge(places, how="cross")
    return cells.assign(time=pd.Timestamp("2021-01-01") + pd.to_timedelta(cells["step"], "D"))


def _squares(cells):
    import shapely

    x, y = cells["x"], cells["y"]
    return cells.assign(geometry=shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5))


def scattered(rng, size=260):
    return Layout(_places(size, rng), {"zones": "zone"}, ["zone"])


def series(rng, size=273):
    cells = _repeated(pd.DataFrame(index=[0]), size)
    cells["period"] = cells["time"].dt.strftime("%Y-%m")
    return Layout(cells, {"period": "month"}, ["period"], "time")


def network(rng, size=360):
    cells = _repeated(_places(10, rng), size // 10)
    return Layout(cells, {"period": "all"}, ["x", "y"], "time", unread=0.35)


def moving(rng, size=260):
    """Five sensors wander about, and never read one place twice."""
    steps = -(-size // 5)
    walks = np.cumsum(rng.normal(0, 0.8, (steps, 5, 2)), axis=0) + rng.uniform(0, 6, (5, 2))
    cells = _repeated(pd.DataFrame(index=range(5)), steps)
    cells[["x", "y"]] = np.abs(walks % 12 - 6).reshape(-1, 2).round(6)
    towns = (1.5 * _lattice(4)[["x", "y"]]).assign(people=3000)
    return Layout(cells[:size], {"period": "all", "at": towns}, ["x", "y"], "time")


def regions(rng, size=256):
    return Layout(_squares(_lattice(round(size**0.5))), {"zones": "zone"}, ["zone"])


def regions_by_time(rng, size=252):
    cells = _squares(_repeated(_lattice(6), size // 36))
    return Layout(cells, {"period": "all"}, ["x", "y"], "time")


def depths(rng, size=256):
    cells = _repeated(_places(size // 8, rng), 8)
    cells = cells.assign(depth=5.0 + 10 * cells["step"]).drop(columns="time")
    return Layout(cells, {"zones": "zone"}, ["zone", "depth"], "depth")


def grid(rng, size=320):
    times = 5 if size < 10_000 else 50
    cells = _repeated(_lattice(round((size / times) ** 0.5)), times)
    return Layout(cells, {"period": "all"}, ["x", "y"], "time", UNREAD * (size < 10_000))


LAYOUTS = {
    each.__name__.replace("_", " "): each
    for each in (scattered, series, network, moving, regions, regions_by_time, depths, grid)
}


def _level(z):
    return 10 + z


def _skewed(z):
    """A warp helps here, so the fits with exact readings and with a known noise take one."""
    return 8 + 2 * np.exp(z / 2)


def _rain(z):
    return np.maximum(0.6 + z, 0)


def _rate(z):
    return 0.01 * np.exp(z / 2)


def _share(z):
    return 1 / (1 + np.exp(0.7 - z))


TRUE_VALUES = {
    "no se": _level,
    "se=0": _skewed,
    "se number": _level,
    "se column": _skewed,
    "replicates": _level,
    "non-detects": _level,
    "floor": _rain,
    "counts": _rate,
    "suppressed": _rate,
    "shares": _share,
}
"""Each kind of reading, with the true value as a function of the field."""
KINDS = list(TRUE_VALUES)
MEASURED = KINDS[:5]
"""The kinds whose likelihood is Gaussian."""


def _readings(kind, z, rng):
    """The columns of the readings, and the keywords that say what they are."""
    truth, error = TRUE_VALUES[kind](z), rng.normal(0, NOISE, len(z))
    if kind == "se=0":
        return {"v": truth}, {"se": 0}
    if kind == "se column":
        factor = rng.choice([0.5, 1, 1.5], len(z))
        return {"v": truth + factor * error, "error": factor * NOISE}, {"se": "error"}
    if kind == "non-detects":
        read = (truth + error).round(4)
        return {"v": np.where(read < 9.5, "<9.5", read.astype(str))}, {}
    if kind == "floor":
        return {"v": _rain(z + error)}, {"floor": 0}
    if kind in ("counts", "suppressed"):
        people = 100 * rng.integers(15, 45, len(z))
        counts = rng.poisson(people * truth)
        if kind == "suppressed":
            counts = np.where(counts < 20, "<20", counts.astype(str))
        return {"v": counts, "people": people}, {"exposure": "people"}
    if kind == "shares":
        tried = rng.integers(30, 80, len(z))
        return {"v": rng.binomial(tried, truth), "tried": tried}, {"trials": "tried"}
    return {"v": truth + error}, {"se": NOISE} if kind == "se number" else {}


@dataclass(frozen=True)
class Case:
    layout: str
    kind: str
    data: object
    options: dict
    """The keywords of the fit."""
    threshold: float
    cells: pd.DataFrame
    """The columns that identify each cell, its `truth`, and whether it was `read`."""
    grouping: dict
    means: pd.DataFrame
    """The columns that identify each mean, and its `truth`."""


def simulate(layout, kind, seed=0, size=None, first=None):
    """With `first`, only so many of the `size` rows are kept, so two sizes can share their data."""
    rng = np.random.default_rng([seed, list(LAYOUTS).index(layout), KINDS.index(kind)])
    made, at = LAYOUTS[layout](rng, *[size] * bool(size)), random_field(rng)
    z = at(made.cells)
    centre, sd, true_value = z.mean(), z.std(), TRUE_VALUES[kind]
    columns, options = _readings(kind, (z - centre) / sd, rng)
    if layout == "moving":  # Otherwise places that are read once are taken for a survey.
        options["time"] = "time"
    read = np.arange(len(z)) % 20 >= 20 * made.unread  # so that any first rows have their share
    read = np.concatenate([rng.permutation(each) for each in np.split(read, range(20, len(z), 20))])
    cells = made.cells.assign(**columns, truth=true_value((z - centre) / sd), read=read)[:first]
    rows = cells = cells.assign(v=cells["v"].where(cells["read"]))
    if kind == "replicates":
        again = cells[cells["read"]][::2]
        rows = pd.concat([cells, again.assign(v=rng.normal(again["truth"], NOISE))])

    everywhere = cells
    if "at" in made.grouping:
        everywhere = _repeated(made.grouping["at"], cells["step"].max() + 1)
        everywhere["truth"] = true_value((at(everywhere) - centre) / sd)
    weight = everywhere.get("people", everywhere.get("tried", 1))
    sums = everywhere.assign(weight=weight, total=weight * everywhere["truth"])
    sums = sums.groupby(made.keys)[["total", "weight"]].sum()
    means = (sums["total"] / sums["weight"]).rename("truth").reset_index()

    where = [name for name in ("x", "y", made.step) if name in cells]
    extra = [name for name in (made.grouping.get("zones"), "geometry") if name in cells]
    data = _as_given(layout, kind, rows[[*where, *columns, *extra]].reset_index(drop=True))
    threshold, known = float(true_value(CUT)), cells[[*where, "truth", "read"]]
    return Case(layout, kind, data, options, threshold, known, made.grouping, means)


def is_raster(layout, kind):
    """A raster holds one number for each cell, and no text."""
    return layout == "grid" and kind not in ("replicates", "non-detects", "suppressed")


def _as_given(layout, kind, rows):
    if is_raster(layout, kind):
        return rows.set_index(["time", "y", "x"]).to_xarray()
    if "geometry" in rows:
        import geopandas

        return geopandas.GeoDataFrame(rows, crs="EPSG:3857")
    return rows
