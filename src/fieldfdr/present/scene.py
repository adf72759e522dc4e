"""The findings arranged for drawing: one entry for each cell, and for each untested row."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.clock import layers
from fieldfdr.data.places import unwrap
from fieldfdr.data.regions import polygons_of
from fieldfdr.decision.findings import Rows, blank
from fieldfdr.decision.hypothesis import shown_readings
from fieldfdr.io.geo.reference import lattice, library
from fieldfdr.io.times.calendars import Calendar
from fieldfdr.observations.observe import Observations
from fieldfdr.present.borders import outlines
from fieldfdr.present.naming import length_unit, place_names, time_labels
from fieldfdr.present.text import Summary

NARROW = 0.1
"""A map with one side under this share of the other, as of a roadside, is widened to be legible."""
WIDENED = 0.35
"""It is widened until that side is about this share of the other."""
FEWEST_PIXELS, PIXELS_PER_SITE = 64, 5
"""Places on a lattice are drawn as a raster if it has at least so many pixels, and no more than so
many for each site. A smaller or emptier one is clearer as dots."""
MOST_SAMPLES = 3000
"""More sampled places than this would hide the map that was made from them."""
NEARBY = 0.25
"""A map grows by up to this share on each side, to show samples that lie outside what is tested."""
SKEWED = 20
"""Positive values are shown on a log scale if the largest is over so many times the median."""


@dataclass(frozen=True, eq=False)
class Scene:
    value: str
    frame: pd.DataFrame
    """Its columns are cell, row, verdict (a position in the marks), found and the estimates. Where
    the data have them, it also has reading, below, above, east, north, time, depth, layer, site,
    shape, pixel_column, pixel_row and limit (-1 or 1 where a reading is only under or over)."""
    axes: tuple[str, ...]
    """The names of the coordinates, if there are several places."""
    spherical: bool
    clock: str | None
    pixels: tuple[Array, Array] | None
    """Where the cells form a raster: its columns' and its rows' coordinates."""
    crs: Any
    depth: str | None = None
    """The name of the depth. It is the clock too, where there is no time."""
    note: str = ""
    """A sentence on what the scene leaves out."""
    by_time: tuple[Array, Array] | None = None
    """If it has only some of the times, all of them and the number of discoveries at each."""
    calendar: Calendar = field(default_factory=Calendar)
    early: pd.Series | None = None
    """For dates before any that can be drawn: each by the year, with its fraction, that it has."""
    unit: str | None = None
    log: bool = False
    """Whether its values are shown on a log scale."""
    signed: bool = False
    """Whether they are changes, whose colours are centred on zero."""
    dates: str = ""
    """The time of the readings, or their first and last."""
    length_unit: str | None = None
    """That of the coordinates, where the table states it."""
    samples: pd.DataFrame | None = None
    """The places that were read, if others are tested: east, north, and perhaps site. Where each
    has one reading of what is estimated, it has reading too, and perhaps limit."""

    @property
    def label(self) -> str:
        return f"{self.value} ({self.unit})" if self.unit else self.value

    @property
    def sides(self) -> list[str]:
        """The columns of its thresholds."""
        return [side for side in ("below", "above") if side in self.frame]

    @property
    def has_limits(self) -> bool:
        return any(each is not None and "limit" in each for each in (self.frame, self.samples))

    @property
    def times(self) -> int:
        """How many times the answer has, even if the scene has only some."""
        if self.clock in (None, self.depth):
            return 1
        return self.frame["time"].nunique() if self.by_time is None else len(self.by_time[0])

    @cached_property
    def latest(self) -> int:
        """The position, among its times, of the last at which anything was tested."""
        times = self.frame["time"].to_numpy()
        return int(np.searchsorted(np.unique(times), times[self.frame["verdict"] > 0].max()))

    @cached_property
    def ragged(self) -> bool:
        """Whether scattered places are read on different days, so that one time makes no map."""
        if self.filled or self.depth or not {"north", "time"} <= set(self.frame):
            return False
        tested = self.frame[self.frame["verdict"] > 0]
        places = tested.groupby(["east", "north"]).ngroups
        return bool(2 * np.sum(tested["time"] == tested["time"].max()) < places)

    def at_time(self, time: Any) -> pd.DataFrame:
        """The cells of one map. If it is `ragged`, they are each place's latest up to that time."""
        frame = self.frame
        if not self.ragged:
            return frame[frame["time"] == time]
        before = frame[(frame["time"] <= time) & (frame["verdict"] > 0)].sort_values("time")
        return before[~before.filter(["east", "north", "site"]).duplicated(keep="last")]

    def time_labels(self, times: Array) -> list[str]:
        """Its times as the data's own calendar writes them."""
        if self.early is not None and times.dtype.kind != "M":
            times = self.early.loc[times].to_numpy()
        if self.calendar.zero is None:
            return time_labels(times)
        ticks = self.calendar.ticks(times)
        units = {"D": 9, "m": 3, "s": 0}  # how many characters of 00:00:00 each leaves off
        cut = next(units[at] for at in units if (ticks.astype(f"M8[{at}]") == ticks).all())
        return [each[: len(each) - cut] for each in self.calendar.text(ticks).tolist()]

    @cached_property
    def layers(self) -> list[str]:
        """What each layer is called: its depth, or the span of those that it gathers."""
        spans = self.frame.groupby("layer")["depth"].agg(["min", "max"]).to_numpy()
        return [" to ".join(dict.fromkeys(time_labels(span))) for span in spans]

    @property
    def caveats(self) -> str:
        """The sentences that a reader needs in order not to misread the map."""
        said = [self.note] * bool(self.note)
        if self.exaggeration != 1:
            wider, by = (
                self.axes[self.exaggeration > 1],
                max(self.exaggeration, 1 / self.exaggeration),
            )
            said.append(f"Distances in {wider} are drawn {by:.0f} times too large.")
        if self.ragged:
            times = self.frame["time"].to_numpy()
            oldest = self.at_time(times.max())["time"].min()
            label = self.time_labels(np.unique(times))[np.sum(np.unique(times) < oldest)]
            said.append(f"Places were last read on different days, the earliest being {label}.")
        keys = ["east", "north", "time", "layer"]
        if set(keys) <= set(self.frame) and self.frame.duplicated(keys).any():
            said.append("Where a layer holds several depths of a place, any discovery is on top.")
        return " ".join(said)

    @property
    def filled(self) -> bool:
        return self.pixels is not None or "shape" in self.frame

    @cached_property
    def cell_bounds(self) -> Array:
        """West, south, east and north."""
        if "shape" in self.frame:
            return library("shapely").total_bounds(self.frame["shape"].to_numpy())
        places = self.frame[["east", "north"]].to_numpy()
        half = [(axis[1] - axis[0]) / 2 for axis in self.pixels] if self.pixels else 0
        return np.append(places.min(axis=0) - half, places.max(axis=0) + half)

    @cached_property
    def bounds(self) -> Array:
        """Those of the cells, and of any samples that lie just outside them."""
        low, high = self.cell_bounds[:2], self.cell_bounds[2:]
        if self.samples is None:
            return self.cell_bounds
        places, reach = self.samples[["east", "north"]].to_numpy(), NEARBY * (high - low)
        near = np.all((places >= low - reach) & (places <= high + reach), axis=1)
        corners = np.vstack([low, high, places[near]])
        return np.append(corners.min(axis=0), corners.max(axis=0))

    @cached_property
    def borders(self) -> list[Array]:
        return outlines(self.bounds, self.spherical, self.crs)

    @cached_property
    def exaggeration(self) -> float:
        """How many times north is stretched against east."""
        if "north" not in self.frame or "shape" in self.frame:
            return 1.0
        wide, tall = (self.bounds[2:] - self.bounds[:2]) * [1, self._true_aspect]
        if not 0 < min(wide, tall) < NARROW * max(wide, tall):
            return 1.0
        by = round(WIDENED * max(wide, tall) / min(wide, tall))
        return float(by if wide > tall else 1 / by)

    @property
    def aspect(self) -> float:
        return self._true_aspect * self.exaggeration

    @property
    def _true_aspect(self) -> float:
        middle = (self.frame["north"].min() + self.frame["north"].max()) / 2
        return float(1 / max(np.cos(np.radians(middle)), 0.1)) if self.spherical else 1.0


def stage(answer: Rows, subject: str | None = None, summary: Summary | None = None) -> Scene:
    """Arrange an answer for drawing. `subject` is what is estimated, if not the quantity itself.
    With its `summary`, the scene has units, dates and samples."""
    cells, observations, chunk = answer.cells, answer.observations, answer.chunk
    assert observations is not None and answer.where is not None
    per_cell = {"verdict": chunk.verdicts, "found": chunk.decision.discovery}
    per_cell |= {**answer.context(), **chunk.estimates}
    roles = observations.roles
    located = ~np.isnan(cells.places).any(axis=1)
    if cells.times is not None:
        located &= ~np.isnan(cells.times)
    if cells.depths is not None:
        located &= ~np.isnan(cells.depths)
    rows = np.append(cells.rows, np.flatnonzero((cells.cell < 0) & located))
    cell = cells.cell[rows]
    columns = {"cell": cell, "row": rows + 1}
    for name, column in per_cell.items():
        columns[name] = np.append(column, blank(column))[cell]
    mapped = observations.mapped
    if mapped:
        columns |= dict(zip(("east", "north"), cells.places[rows].T, strict=False))
        if roles.lon is not None:
            columns["east"] = unwrap(columns["east"])
    pixels, shapes = None, polygons_of(cells.table)
    converted = cells.table.geo is not None and "converted_" in "".join(
        cells.table.geo.roles.values()
    )
    if "north" in columns and shapes is not None and not converted:
        columns["shape"] = shapes[rows]
    elif "north" in columns:
        across, down = lattice(columns["east"]), lattice(columns["north"])
        if (
            across
            and down
            and FEWEST_PIXELS
            <= len(across[0]) * len(down[0])
            <= PIXELS_PER_SITE * len(cells.layout.sites) + 2 * (len(rows) - len(cells.rows))
        ):
            pixels, columns["pixel_column"], columns["pixel_row"] = (
                (across[0], down[0]),
                across[1],
                down[1],
            )
    timed, early = cells.times is not None and observations.clock is not None, None
    if observations.clock is not None and cells.times is not None:
        columns["time"] = times = observations.clock.steadied(cells.times[rows])
        if roles.vertical and "north" in columns:
            columns |= _layered(times)
            columns["time"] = layers(times)[columns["layer"]]
        elif times.dtype.kind == "M" and times.min() < np.datetime64("1000"):
            # The years of a model run, whose axis would start before any date that can be drawn.
            years = times.astype("M8[Y]")
            columns["time"] = 1970 + years.astype(int) + (times - years) / np.timedelta64(366, "D")
            early = pd.Series(times, columns["time"]).drop_duplicates()
    if cells.depths is not None:
        columns |= _layered(cells.depths[rows])
    if (names := place_names(answer, rows, mapped)) is not None:
        columns["site"] = names
    frame = pd.DataFrame(columns)
    keys = [name for name in ("east", "north", "time", "depth", "site") if name in frame]
    if keys:
        frame = frame[(frame["cell"] >= 0) | ~frame.duplicated(keys)].reset_index(drop=True)
    axes = tuple(str(name).removeprefix("geometry_") for name in roles.place) if mapped else ()
    clock = str(roles.time) if timed else None
    scene = Scene(
        subject or observations.quantity,
        frame,
        axes,
        mapped and roles.lon is not None,
        clock,
        pixels,
        answer.where.crs,
        (clock if roles.vertical else roles.depth) if "depth" in frame else None,
        answer.omitted,
        answer.by_time,
        observations.calendar,
        early,
    )
    return scene if summary is None else _described(scene, answer, summary)


def _described(scene: Scene, answer: Rows, summary: Summary) -> Scene:
    observations = answer.observations
    assert observations is not None
    signed, whole = "split" in summary, "sampled_cells" not in summary["data"]
    in_own_units = not signed and summary.get("share") is None
    log = in_own_units and _suits_log(scene, observations)
    unit = summary["data"]["unit"] if in_own_units else None
    if signed and not summary["data"]["transform"]:
        unit = summary["data"]["unit"]
    # The sample of a large grid has neither all of its times nor places that are worth marking.
    dates = _dates(scene, observations) if whole else ""
    if dates and summary.get("since"):
        dates = f"{summary['since']} to {dates.rpartition(' to ')[2]}"
    if scene.clock not in (None, scene.depth) and scene.frame["time"].nunique() == 1:
        dates = scene.time_labels(scene.frame["time"].to_numpy()[:1])[0]
    of_cells = in_own_units and not summary.get("zones")
    samples = _samples(scene, observations, of_cells) if whole else None
    scene = replace(scene, unit=unit, log=log, signed=signed, dates=dates, samples=samples)
    return replace(scene, length_unit=length_unit(observations.cells.table.frame, scene.axes))


def _suits_log(scene: Scene, observations: Observations) -> bool:
    """A log scale has no zero, so a count of none could not be drawn where it belongs."""
    shown = scene.frame.filter(["reading", "estimate", "below", "above"]).to_numpy(dtype=float)
    if np.any(shown <= 0):
        return False
    if observations.transform.name is not None:
        return observations.transform.name == "log"
    values = observations.likelihood.values
    return bool(np.nanmin(values) > 0 and np.nanmax(values) > SKEWED * np.nanmedian(values))


def _dates(scene: Scene, observations: Observations) -> str:
    cells = observations.cells
    if cells.times is None or observations.roles.vertical:
        return ""
    times = cells.times[cells.rows]
    ends = np.array([times.min(), times.max()])
    # The first steps show how finely the times must be written.
    labels = scene.time_labels(
        np.append(ends, observations.moments[:2] if observations.clock else ends)
    )[:2]
    if ends.dtype.kind == "M" and np.ptp(ends) > np.timedelta64(7, "D"):
        labels = [label.partition(" ")[0] for label in labels]
    return " to ".join(dict.fromkeys(labels))


def _samples(scene: Scene, observations: Observations, of_cells: bool) -> pd.DataFrame | None:
    cells, geo = observations.cells, observations.cells.table.geo
    areal = polygons_of(cells.table) is not None or (geo is not None and geo.axes)
    if "north" not in scene.frame or areal or len(cells.layout.sites) > MOST_SAMPLES:
        return None
    east, north = cells.places[cells.rows].T
    if scene.spherical:
        east = east - 360 * np.round((east - scene.bounds[[0, 2]].mean()) / 360)
    tested = scene.frame["east"] + 1j * scene.frame["north"]
    if np.isin(tested.round(9), (east + 1j * north).round(9)).all():
        return None
    samples = pd.DataFrame({"east": east, "north": north})
    if of_cells and not samples.duplicated().any():
        samples = samples.assign(**shown_readings(observations, cells.layout))
    if (site := observations.roles.site) in cells.table.frame:
        samples["site"] = cells.table.frame[site].iloc[cells.rows].astype(str).fillna("").to_numpy()
    return samples.drop_duplicates(["east", "north"])


def _layered(depths: Array) -> dict[str, Array]:
    """Each depth, and the layer that is nearest to it."""
    return {"depth": depths, "layer": np.abs(depths[:, None] - layers(depths)).argmin(axis=1)}


def peaks(found: Array, most: int, with_last: bool = False) -> Array:
    """Cut the times into at most `most` stretches, and give the time in each with most `found`.
    The last time may be made a stretch of its own."""
    if with_last and len(found) > most:
        return np.append(peaks(found[:-1], most - 1), len(found) - 1)
    stretches = np.array_split(np.arange(len(found)), min(most, len(found)))
    return np.array([part[found[part].argmax()] for part in stretches])


def rings(shape: Any) -> list[Array]:
    """A polygon's outlines, with holes wound the other way."""
    shapely = library("shapely")
    parts = shapely.get_parts(shapely.normalize(shape))
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]
