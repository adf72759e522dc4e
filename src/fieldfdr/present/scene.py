"""The findings arranged for drawing: one entry for each cell, and for each untested row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.decision.findings import Findings


@dataclass(frozen=True, eq=False)
class Scene:
    value: str
    frame: pd.DataFrame
    """cell, verdict (a position in MARKS), reading, the estimates and thresholds, and where the
    data have them: east, north, time and site."""
    axes: tuple[str, ...]
    """The names of the coordinates, if there are several places."""
    spherical: bool
    clock: str | None

    @property
    def aspect(self) -> float:
        middle = (self.frame["north"].min() + self.frame["north"].max()) / 2
        return float(1 / max(np.cos(np.radians(middle)), 0.1)) if self.spherical else 1.0


def stage(findings: Findings) -> Scene:
    cells, observations, decision = findings.cells, findings.observations, findings.decision
    roles = observations.roles
    located = ~np.isnan(cells.places).any(axis=1)
    if cells.times is not None:
        located &= ~np.isnan(cells.times)
    rows = np.append(cells.rows, np.flatnonzero((cells.cell < 0) & located))
    cell = cells.cell[rows]

    def spread(per_cell: Array, untested: float = np.nan) -> Array:
        return np.append(per_cell, untested)[cell]

    verdict = np.select(
        [np.isnan(decision.null_prob), decision.discovery, decision.fragile], [0, 3, 2], 1
    )
    back = observations.transform.back
    source = observations.cells.layout.find(cells.layout)
    reading = np.append(back(observations.readings.values), np.nan)[source]
    columns = {"cell": cell, "verdict": spread(verdict, 0), "reading": spread(reading)}
    columns |= {name: spread(column) for name, column in findings.estimates.items()}
    for side, end in (("below", findings.band.low), ("above", findings.band.high)):
        if end is not None:
            columns[side] = spread(back(end))
    mapped = observations.cells.layout.has_space
    if mapped:
        columns |= dict(zip(("east", "north"), cells.places[rows].T, strict=False))
        if roles.lon is not None:
            columns["east"] = unwrap(columns["east"])
    timed = cells.times is not None and observations.clock is not None
    if timed and cells.times is not None:
        columns["time"] = cells.times[rows]
    if roles.site in cells.table.frame.columns:
        columns["site"] = cells.table.frame[roles.site].iloc[rows].astype(str).to_numpy()
    frame = pd.DataFrame(columns)
    keys = [name for name in ("east", "north", "time", "site") if name in frame]
    if keys:
        frame = frame[(frame["cell"] >= 0) | ~frame.duplicated(keys)].reset_index(drop=True)
    axes = tuple(map(str, roles.place)) if mapped else ()
    clock = str(roles.time) if timed else None
    return Scene(str(roles.value), frame, axes, mapped and roles.lon is not None, clock)


def unwrap(lon: Array) -> Array:
    """Longitudes counted whichever way keeps the sites together."""
    western, eastern = (lon + 180) % 360 - 180, lon % 360
    return eastern if np.ptp(eastern) < np.ptp(western) - 1e-6 else western


def time_labels(times: Array) -> list[str]:
    """Times written no more finely than they need to be."""
    if times.dtype.kind != "M":
        return [f"{time:.10g}" for time in times]
    units = ("Y", "M", "D", "m", "s", "us")
    unit = next((each for each in units if (times.astype(f"M8[{each}]") == times).all()), "us")
    return [str(time).replace("T", " ") for time in times.astype(f"M8[{unit}]")]
