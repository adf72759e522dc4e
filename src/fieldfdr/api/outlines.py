"""The outlines of a result: the ground that has each verdict, at each time."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.decision.findings import Chunks, Rows
from fieldfdr.decision.stacked import Stacked, in_order
from fieldfdr.errors import InputError
from fieldfdr.gridded import blocks
from fieldfdr.gridded.stored import StoredChunks
from fieldfdr.io.geo.maps import VARIABLE
from fieldfdr.io.geo.reference import library
from fieldfdr.io.geo.vectors import VECTOR_FORMATS, write_vectors
from fieldfdr.io.output.write import PathLike, check_destination
from fieldfdr.io.times.calendars import Calendar
from fieldfdr.io.verdicts import CODES
from fieldfdr.observations import areas, footprints
from fieldfdr.observations.footprints import Footprints
from fieldfdr.observations.polygons import differing_crs
from fieldfdr.progress import track

NAMES = (None, "past", "undecided", "clear")
"""The verdict of each label, in the order of the rows. What is not tested has the label 0."""
HELD = 200_000_000
"""The most bytes of a large grid's labels that are held at once, unless one map has more."""

Layer = tuple[dict[str, Any], Array]
"""The time and the depth of a map, and the label of each of its pieces."""


def outline(chunks: Chunks) -> Any:
    """A GeoDataFrame, with no row for a verdict that no cell has."""
    if "clear" not in chunks.counts:
        raise InputError(
            "Outlines are of the verdicts of detect. Save this result as a raster or a GeoPackage."
        )
    if isinstance(chunks, Stacked):
        parts = {name: outline(each) for name, each in chunks.parts.items()}
        long = pd.concat(parts, names=[VARIABLE])
        return long[in_order(parts.values())].reset_index(VARIABLE).reset_index(drop=True)
    target = None
    if isinstance(chunks, StoredChunks):
        ground, layers = _of_grid(chunks), _layers_of_grid(chunks)
        read = chunks.grid.sample
    else:
        assert isinstance(chunks, Rows) and chunks.ground and chunks.observations
        ground, read = chunks.ground(), chunks.observations
        layers = _layers_of_table(chunks, ground)
        if chunks.cells.table.geo and differing_crs(chunks.observations, chunks.cells.table):
            target = chunks.observations.crs
    rows, shapes = [], []
    for when, labels in layers:
        for label, shape in sorted(ground.pieces.outlines(labels), key=lambda pair: pair[0]):
            if shape is not None:
                rows.append({"verdict": NAMES[label], **when})
                shapes.append(shape)
    sizes = areas.of_polygons(np.array(shapes, dtype=object), ground.crs, ground.spherical)
    frame = pd.DataFrame(rows).assign(area=sizes.sizes, unit=areas.named(sizes.unit, read))
    found = library("geopandas").GeoDataFrame(frame, geometry=shapes, crs=ground.crs)
    return found if target is None else found.to_crs(target)


def check_path(path: PathLike, inputs: Any) -> None:
    check_destination(path, VECTOR_FORMATS, inputs)
    library("geopandas")


def write(found: Any, path: PathLike) -> None:
    write_vectors(found.drop(columns="geometry"), found.geometry.to_numpy(), found.crs, Path(path))


def _labels(verdicts: Array) -> Array:
    return np.where(np.isnan(verdicts), 0, CODES["past"] + 1 - verdicts).astype(np.uint8)


def _written(times: Array, calendar: Calendar) -> Array:
    """A GIS has no dates of a model's calendar, so those are text."""
    if calendar.dates(times):
        return calendar.text(calendar.ticks(times)) if calendar.model else times
    return times.astype(np.int64) if np.all(times % 1 == 0) else times


def _layers_of_table(answer: Rows, ground: Footprints) -> Iterator[Layer]:
    cells, where = answer.cells, answer.where
    assert where is not None
    rows, when = np.flatnonzero(cells.cell >= 0), {}
    if answer.periodic:
        when["period"] = cells.table.frame["period"].to_numpy()
    elif where.times is not None:
        when["time"] = where.times
    if where.depths is not None:
        when["depth"] = where.depths
    cell, labels = cells.cell[rows], _labels(answer.chunk.verdict)
    keys = [cells.layout.time[cell], *([] if cells.depths is None else [cells.depths[rows]])]
    for _, layer_rows in pd.Series(rows).groupby(keys):
        layer, first = np.zeros(len(ground.pieces), np.uint8), layer_rows.iloc[0]
        layer[ground.of_row[layer_rows]] = labels[cells.cell[layer_rows]]
        entries = {name: each[first : first + 1] for name, each in when.items()}
        if "time" in entries:
            entries["time"] = _written(entries["time"], where.calendar)
        yield {name: each[0] for name, each in entries.items()}, layer


def _of_grid(stored: StoredChunks) -> Footprints:
    """The ground of a large grid's cells, in the order of its mesh's dimensions."""
    mesh = stored.grid.mesh
    if mesh is None or (pieces := footprints.of_mesh(mesh)) is None:
        raise footprints.scattered()
    mesh = replace(mesh, crs=mesh.crs or stored.grid.sample.crs)
    return Footprints(pieces, mesh.crs, mesh.spherical, np.empty(0, np.intp))


def _layers_of_grid(stored: StoredChunks) -> Iterator[Layer]:
    """Whole maps, put together from the blocks."""
    grid, spans = stored.grid, stored.spans
    plane = [at.stop for at in stored.index[-1][1:]]  # The last block ends where the map does.
    assert grid.mesh is not None
    order, when = [grid.whole.cube.dims[1:].index(dim) for dim in grid.mesh.sizes], {}
    if spans is not None and spans.labels is not None:
        when["period"] = spans.labels
    elif stored.moments is not None and grid.timeline is not None:
        when["time"] = _written(stored.moments, grid.timeline.calendar)
    stretches = sorted({(index[0].start, index[0].stop) for index in stored.index})
    for start, stop in track(stretches, "Outlining", len(stretches)):
        for some in blocks.even(stop - start, max(HELD // math.prod(plane), 1)):
            maps = np.zeros((len(some), *plane), np.uint8)
            for number, (along, rows, columns) in enumerate(stored.index):
                if along.start == start:
                    maps[:, rows, columns] = _labels(stored.reader.chunk(number).verdict[some])
            for time, labels in enumerate(maps, start + some.start):
                yield {name: at[time] for name, at in when.items()}, labels.transpose(order).ravel()
