"""The findings arranged for drawing: one entry for each cell, and for each untested row."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.clock import layers
from fieldfdr.data.places import unwrap
from fieldfdr.data.regions import polygons_of
from fieldfdr.decision.findings import Rows, blank
from fieldfdr.io.geo.reference import lattice, library
from fieldfdr.io.names import plain
from fieldfdr.io.times.calendars import Calendar
from fieldfdr.present.borders import outlines

NARROW = 0.1
"""A map with one side under this share of the other, as of a roadside, is widened to be legible."""
WIDENED = 0.35
"""It is widened until that side is about this share of the other."""
FEWEST_PIXELS, PIXELS_PER_SITE = 64, 5
"""Places on a lattice are drawn as a raster if it has at least so many pixels, and no more than so
many for each site. A smaller or emptier one is clearer as dots."""


@dataclass(frozen=True, eq=False)
class Scene:
    value: str
    frame: pd.DataFrame
    """Its columns are cell, row, verdict (a position in MARKS), found and the estimates. Where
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
        keys = ["east", "north", "time", "layer"]
        if set(keys) <= set(self.frame) and self.frame.duplicated(keys).any():
            said.append("Where a layer holds several depths of a place, any discovery is on top.")
        return " ".join(said)

    @property
    def filled(self) -> bool:
        return self.pixels is not None or "shape" in self.frame

    @cached_property
    def bounds(self) -> Array:
        """West, south, east and north."""
        if "shape" in self.frame:
            return library("shapely").total_bounds(self.frame["shape"].to_numpy())
        places = self.frame[["east", "north"]].to_numpy()
        return np.append(places.min(axis=0), places.max(axis=0))

    @cached_property
    def borders(self) -> list[Array]:
        return outlines(self.bounds, self.spherical, self.crs)

    @cached_property
    def exaggeration(self) -> float:
        """How many times north is stretched against east."""
        if "north" not in self.frame or self.filled:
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


def stage(answer: Rows, subject: str | None = None) -> Scene:
    """Arrange an answer for drawing. `subject` is what is estimated, if not the quantity itself."""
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
    names = [answer.site, *(name for name in cells.table.frame if mapped and plain(name) == "name")]
    if (label := next((name for name in names if name in cells.table.frame), None)) is not None:
        columns["site"] = cells.table.frame[label].iloc[rows].astype(str).fillna("").to_numpy()
    frame = pd.DataFrame(columns)
    keys = [name for name in ("east", "north", "time", "depth", "site") if name in frame]
    if keys:
        frame = frame[(frame["cell"] >= 0) | ~frame.duplicated(keys)].reset_index(drop=True)
    axes = tuple(str(name).removeprefix("geometry_") for name in roles.place) if mapped else ()
    clock = str(roles.time) if timed else None
    return Scene(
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


def _layered(depths: Array) -> dict[str, Array]:
    """Each depth, and the layer that is nearest to it."""
    return {"depth": depths, "layer": np.abs(depths[:, None] - layers(depths)).argmin(axis=1)}


def peaks(found: Array, most: int) -> Array:
    """Cut the times into at most `most` stretches, and give the time in each with most `found`."""
    stretches = np.array_split(np.arange(len(found)), min(most, len(found)))
    return np.array([part[found[part].argmax()] for part in stretches])


def rings(shape: Any) -> list[Array]:
    """A polygon's outlines, with holes wound the other way."""
    shapely = library("shapely")
    parts = shapely.get_parts(shapely.normalize(shape))
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]


def time_labels(times: Array) -> list[str]:
    """Times written no more finely than they need to be."""
    if times.dtype.kind != "M":
        return [f"{time:.10g}" for time in times]
    units = ("Y", "M", "D", "m", "s", "us")
    unit = next((each for each in units if (times.astype(f"M8[{each}]") == times).all()), "us")
    return [str(time).replace("T", " ") for time in times.astype(f"M8[{unit}]")]
