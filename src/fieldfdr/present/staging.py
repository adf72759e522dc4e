"""From an answer to the `Scene` that is drawn."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.clock import layers
from fieldfdr.data.places import unwrap
from fieldfdr.data.regions import polygons_of
from fieldfdr.decision.findings import Rows, blank
from fieldfdr.decision.hypothesis import shown_readings
from fieldfdr.io.geo.reference import lattice
from fieldfdr.observations.observe import Observations
from fieldfdr.present.naming import as_text, place_names
from fieldfdr.present.scene import Scene
from fieldfdr.present.text import Summary, span

FEWEST_PIXELS, PIXELS_PER_SITE = 64, 5
"""Places on a lattice are drawn as a raster if it has at least so many pixels, and no more than so
many for each site. A smaller or emptier one is clearer as dots."""
MOST_SAMPLES = 3000
"""More sampled places than this would hide the map that was made from them."""
SKEWED = 20
"""Positive values are shown on a log scale if the largest is over so many times the median."""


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
    pixels = None
    if "north" in columns:
        pixels, ground = _ground(cells, rows, columns["east"], columns["north"])
        columns |= ground
    clock = early = steps = None
    if observations.clock is not None and cells.times is not None:
        clock = str(roles.time)
        columns["time"] = times = observations.clock.steadied(cells.times[rows])
        steps = np.unique(times if answer.by_time is None else answer.by_time[0])[:2]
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
    scene = Scene(
        value=subject or observations.quantity,
        frame=frame,
        axes=axes,
        spherical=mapped and roles.lon is not None,
        clock=clock,
        pixels=pixels,
        crs=answer.where.crs,
        depth=(clock if roles.vertical else roles.depth) if "depth" in frame else None,
        vertical=roles.vertical,
        note=answer.omitted,
        by_time=answer.by_time,
        calendar=observations.calendar,
        early=early,
        steps=steps,
    )
    return scene if summary is None else _described(scene, answer, summary)


def _ground(
    cells: Cells, rows: Array, east: Array, north: Array
) -> tuple[tuple[Array, Array] | None, dict[str, Array]]:
    """The scene's `pixels`, and the columns that give these rows their shapes or their pixels.
    Points have neither."""
    geo, shapes = cells.table.geo, polygons_of(cells.table)
    # Shapes whose places were converted to the data's CRS are still in their own.
    if shapes is not None and not (geo and "converted_" in "".join(geo.roles.values())):
        return None, {"shape": shapes[rows]}
    across, down = lattice(east), lattice(north)
    most = PIXELS_PER_SITE * len(cells.layout.sites) + 2 * (len(rows) - len(cells.rows))
    if across and down and FEWEST_PIXELS <= len(across[0]) * len(down[0]) <= most:
        return (across[0], down[0]), {"pixel_column": across[1], "pixel_row": down[1]}
    return None, {}


def _described(scene: Scene, answer: Rows, summary: Summary) -> Scene:
    observations = answer.observations
    assert observations is not None
    signed, whole = "split" in summary, "sampled_cells" not in summary["data"]
    in_data_units = not signed and summary.get("share") is None
    log = in_data_units and _suits_log(scene, observations)
    has_unit = in_data_units or (signed and not summary["data"]["transform"])
    unit = summary["data"]["unit"] if has_unit else None
    as_read = replace(scene, steps=observations.moments[:2]) if observations.clock else scene
    scene = scene if summary.get("period") else as_read
    # The sample of a large grid has neither all of its times nor places that are worth marking.
    dates = _dates(as_read, observations) if whole else ""
    if dates and summary.get("since"):
        dates = span(summary["since"], dates.rpartition(" to ")[2])
    if scene.timed and scene.frame["time"].nunique() == 1:
        dates = scene.time_labels(scene.frame["time"].to_numpy()[:1])[0]
    with_readings = in_data_units and not summary.get("zones")
    samples = _samples(scene, observations, with_readings) if whole else None
    scene = replace(scene, unit=unit, log=log, signed=signed, dates=dates, samples=samples)
    return replace(scene, length_unit=observations.cells.table.length_unit(scene.axes))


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
    labels = scene.time_labels(ends)
    if ends.dtype.kind == "M" and np.ptp(ends) > np.timedelta64(7, "D"):
        labels = [label.partition(" ")[0] for label in labels]
    return span(*labels)


def _samples(scene: Scene, observations: Observations, with_readings: bool) -> pd.DataFrame | None:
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
    if with_readings and not samples.duplicated().any():
        samples = samples.assign(**shown_readings(observations, cells.layout))
    if (site := observations.roles.site) in cells.table.frame:
        samples["site"] = as_text(cells.table.frame[site].iloc[cells.rows])
    return samples.drop_duplicates(["east", "north"])


def _layered(depths: Array) -> dict[str, Array]:
    """Each depth, and the layer that is nearest to it."""
    return {"depth": depths, "layer": np.abs(depths[:, None] - layers(depths)).argmin(axis=1)}
