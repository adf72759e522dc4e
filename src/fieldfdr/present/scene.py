"""What a picture or the report draws: one entry for each cell, and for each untested row."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.io.geo.reference import library
from fieldfdr.io.times.calendars import Calendar
from fieldfdr.present.borders import outlines
from fieldfdr.present.naming import time_labels
from fieldfdr.present.text import span

NARROW = 0.1
"""A map with one side under this share of the other, as of a roadside, is widened to be legible."""
WIDENED = 0.35
"""It is widened until that side is about this share of the other."""
NEARBY = 0.25
"""A map grows by up to this share on each side, to show samples that lie outside what is tested."""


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
    """The name of the depth, where the cells lie in layers."""
    vertical: bool = False
    """Whether there is no time, so that depth stands in for it as the clock."""
    note: str = ""
    """A sentence on what the scene leaves out."""
    by_time: tuple[Array, Array] | None = None
    """If it has only some of the times, all of them and the number of discoveries at each."""
    calendar: Calendar = field(default_factory=Calendar)
    early: pd.Series | None = None
    """Dates too early for matplotlib are drawn as decimal years. This maps those back to dates."""
    steps: Array | None = None
    """The first two times. They show how finely a date is written, so that the first of January
    is not called by its year alone."""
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
    def tested(self) -> pd.DataFrame:
        return self.frame[self.frame["verdict"] > 0]

    @property
    def timed(self) -> bool:
        return self.clock is not None and not self.vertical

    @property
    def times(self) -> int:
        """How many times the answer has, even if the scene has only some."""
        if not self.timed:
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
        tested = self.tested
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
        with_steps = times if self.steps is None else np.append(times, self.steps)
        if self.calendar.zero is None:
            return time_labels(with_steps)[: len(times)]
        ticks = self.calendar.ticks(with_steps)
        units = {"D": 9, "m": 3, "s": 0}  # how many characters of 00:00:00 each leaves off
        cut = next(units[at] for at in units if (ticks.astype(f"M8[{at}]") == ticks).all())
        return [
            each[: len(each) - cut] for each in self.calendar.text(ticks[: len(times)]).tolist()
        ]

    @cached_property
    def layers(self) -> list[str]:
        """What each layer is called: its depth, or the span of those that it gathers."""
        spans = self.frame.groupby("layer")["depth"].agg(["min", "max"]).to_numpy()
        return [span(*time_labels(ends)) for ends in spans]

    @property
    def caveats(self) -> str:
        """The sentences that a reader needs in order not to misread the map."""
        said = [self.note] * bool(self.note)
        if self.exaggeration != 1:
            wider = self.axes[self.exaggeration > 1]
            by = max(self.exaggeration, 1 / self.exaggeration)
            said.append(f"Distances in {wider} are drawn {by:.0f} times too large.")
        if self.ragged:
            latest = self.at_time(self.frame["time"].max())["time"].to_numpy()
            label = self.time_labels(np.unique(latest))[0]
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


def peaks(found: Array, most: int, with_last: bool = False) -> Array:
    """The positions, in order, of up to `most` times that have most `found` and are not close to
    each other. The last time may be made one of them."""
    if with_last and len(found) > most:
        return np.append(peaks(found[:-1], most - 1), len(found) - 1)
    left, chosen, apart = found.astype(float), [], max(len(found) // most - 1, 0) // 2
    for _ in range(min(most, len(found))):
        chosen.append(peak := int(left.argmax()))
        left[max(peak - apart, 0) : peak + apart + 1] = -np.inf
    return np.sort(chosen)


def rings(shape: Any) -> list[Array]:
    """A polygon's outlines, with holes wound the other way."""
    shapely = library("shapely")
    parts = shapely.get_parts(shapely.normalize(shape))
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]
