"""The answer for a large grid's cells or periods, as chunks that stay on disk."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.decision.chunk import CLEARED, DECIDED, ESTIMATES, Chunk, total
from fieldfdr.decision.findings import append_columns, out_of_the_way
from fieldfdr.decision.guarded import Ranking, most_past
from fieldfdr.decision.rules import Rule
from fieldfdr.errors import InputError
from fieldfdr.gridded.blocks import batches
from fieldfdr.gridded.deciding import PASS_SECONDS, stored_null_probs
from fieldfdr.gridded.grid import Grid
from fieldfdr.gridded.store import Store
from fieldfdr.io.files import Opener
from fieldfdr.io.geo.maps import GRID_FORMATS, Whereabouts
from fieldfdr.io.geo.reference import library
from fieldfdr.io.limits import MOST_ROWS
from fieldfdr.io.output.chunked import Chunked
from fieldfdr.io.times.bounds import is_offset
from fieldfdr.observations.spans import Spans
from fieldfdr.parallel import Workers

Index = tuple[slice, slice, slice]


@dataclass(frozen=True, eq=False)
class Reader:
    """Makes the chunk of any block from its stored result. It is small, and is sent to workers."""

    store: Store
    labels: Sequence[str]
    rule: Rule
    ranking: Ranking
    by_model: bool
    added: Sequence[str] = ()
    """The names of `Chunk.added`, which are stored as they are."""
    overall: Store | None = None
    """For one of several variables, the store of the verdicts over them all."""
    running: bool = False
    """Whether the hypotheses are windows or spells, whose chances of being past are stored too."""

    def chunk(self, number: int, estimates: Collection[str] = ()) -> Chunk:
        """Only the named estimates are read, as the decision needs none."""
        null_probs = stored_null_probs(self.store, self.labels, number)
        found = self.store.read(number, estimates)
        past = self.store.column(number, "past_prob") if self.running else most_past(null_probs)
        chunk = Chunk(null_probs, found, self.rule, self.ranking, self.by_model, past_prob=past)
        if self.overall is None:
            return chunk
        return replace(chunk, overall=self.overall.column(number, "overall"))

    def count(self, doubting: bool, numbers: range) -> list[tuple[dict[str, Any], Array]]:
        """For each block, its counts and its discoveries at each time."""
        found = []
        for number in numbers:
            past = self.store.column(number, "well_past") if doubting else None
            chunk = replace(self.chunk(number), well_past=past)
            found.append((chunk.counts(), chunk.decision.discovery.sum(axis=(1, 2))))
        return found

    def rasters(
        self, stored: Mapping[str, str], dims: int, number: int, wanted: Sequence[str]
    ) -> dict[str, Array]:
        """Some of a block's columns as floats, with NaN for what is not tested.

        `stored` maps each column that can be read as it is to its name in the store.
        """
        read = self.store.read(number, [stored[name] for name in wanted if name in stored])
        found = {name: read[stored[name]] for name in wanted if name in stored}
        if decided := [name for name in wanted if name not in stored]:
            columns = self.chunk(number).columns()
            blank = np.where(np.isnan(columns["null_prob"]), np.nan, 0).astype(np.float32)
            for name in decided:
                # In single precision a q-value could round across the level.
                kind = float if name == "q_value" else np.float32
                found[name] = columns[name].astype(kind, copy=False) + blank
        return {name: found[name][(0,) * (3 - dims)] for name in wanted}


@dataclass(frozen=True, eq=False)
class StoredChunks:
    grid: Grid
    spans: Spans | None
    reader: Reader
    index: list[Index]
    """Where each block lies in the result."""
    workers: Workers
    counts: Mapping[str, Any]
    by_time: Array
    """The discoveries at each time, or in each period."""
    chunked: Chunked
    kinds: Mapping[str, Any]
    """The type of each of `Chunk.columns` in a table."""

    @classmethod
    def of(
        cls,
        grid: Grid,
        spans: Spans | None,
        reader: Reader,
        index: list[Index],
        workers: Workers,
        doubting: bool,
    ) -> "StoredChunks":
        """With `doubting`, the blocks have marked the readings that are well past the threshold."""
        work = partial(reader.count, doubting)
        parts = workers.map(work, batches(len(index)), "Counting", PASS_SECONDS)
        counts, found = zip(*(each for part in parts for each in part), strict=True)
        by_time = np.zeros(index[-1][0].stop, dtype=int)
        for place, discoveries in zip(index, found, strict=True):
            by_time[place[0]] += discoveries
        kinds = {name: at.dtype for name, at in reader.chunk(0, ESTIMATES).columns().items()}
        kinds |= {name: at.dtype for name, at in reader.store.read(0, reader.added).items()}
        chunked = _chunked(grid, spans, reader, index, list(kinds))
        return cls(grid, spans, reader, index, workers, total(counts), by_time, chunked, kinds)

    @property
    def moments(self) -> Array | None:
        """The times, or the starts of the periods."""
        return self.grid.moments if self.spans is None else self.spans.times

    def by_place(self) -> list[list[tuple[int, Index]]]:
        """The numbers and places of the blocks, in groups that cover the same places in turn."""
        groups = dict[tuple[int, int], list[tuple[int, Index]]]()
        for number, index in enumerate(self.index):
            groups.setdefault((index[1].start, index[2].start), []).append((number, index))
        return list(groups.values())

    def table(self) -> pd.DataFrame:
        chunked, opened, spans = self.chunked, self.grid.opened, self.spans
        check_table(math.prod(chunked.shape))
        key, rasters = opened.cube.key, chunked.whole()
        if spans is None:
            data = opened.cube.dataset(opened.axis)
        else:
            data = chunked.coordinates.assign({key: (chunked.dims, rasters["estimate"])})
        named = (self.grid.timeline or self.grid.sample).roles.named | dict(opened.geo.roles)
        table = Opener(value=key, named=named).open(data)
        order = [chunked.dims.index(dim) for dim in data[key].dims if dim in chunked.dims]
        rows: Array | slice = slice(None)
        # As in any table, `where` leaves rows out, and a place with no reading has no means.
        if spans is not None:
            kept = np.broadcast_to(self.grid.census.is_occupied(chunked.shape[-1]), chunked.shape)
            rows = np.flatnonzero(kept.transpose(order))
        elif opened.waiting:
            rows = np.flatnonzero(self.grid.whole.kept().reshape(chunked.shape).transpose(order))
        frame = table.frame.iloc[rows]
        frame = frame if spans is None else frame.reset_index(drop=True)
        flat = {name: each.transpose(order).ravel()[rows] for name, each in rasters.items()}
        columns = {
            name: flat[name] if kind.kind == "f" else np.nan_to_num(flat[name]).astype(kind)
            for name, kind in self.kinds.items()
        }
        if spans is not None and spans.labels is not None:
            timely = [*chunked.dims[:-2], table.geo and table.geo.roles.get("time")]
            frame = frame.drop(columns=[key, *timely], errors="ignore")
            labels = spans.labels.repeat(len(frame) // len(spans))
            columns = {"period": labels, "n_readings": flat["n_readings"].astype(int), **columns}
        return append_columns(frame, columns)

    def whereabouts(self, table: pd.DataFrame) -> Whereabouts:
        where = self.chunked.where
        return replace(where, places=table[list(where.names.values())].to_numpy())


def check_table(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"A table of these {rows:,} cells is over the limit of {MOST_ROWS:,} rows. Save it as "
            ".zarr, .nc or .tif, or use to_xarray, which is lazy."
        )


def check_destination(grid: Grid, spans: Spans | None, path: str) -> None:
    """Raise, before the work, if the result could not be written there."""
    shape = len(spans or grid.whole.times), *grid.record.cube.shape[1:]
    if not path.lower().endswith(GRID_FORMATS):
        return check_table(math.prod(shape))
    coordinates, dims, where = _frame(grid, spans)
    whole = [tuple(slice(0, size) for size in shape[-len(dims) :])]
    names = ESTIMATES + DECIDED + CLEARED
    Chunked(coordinates, dims, where, dict.fromkeys(names), whole, dict).check(Path(path))  # type: ignore[arg-type]


def _frame(grid: Grid, spans: Spans | None) -> tuple[Any, tuple[str, ...], Whereabouts]:
    """The result's coordinates, its dimensions, and where on Earth those are."""
    opened, cube = grid.opened, grid.record.cube
    library("rioxarray")
    plane = cube.first[cube.key].coords.to_dataset().drop_dims(cube.dims[0], errors="ignore")
    axis = {name: each for name, each in opened.axis.items() if not is_offset(name)}
    if spans is not None:
        axis = {} if spans.times is None else {cube.dims[0]: spans.calendar.written(spans.times)}
    dims = cube.dims if axis else cube.dims[1:]
    coordinates = plane.drop_vars(opened.axis, errors="ignore").assign_coords(axis).load()
    crs = opened.geo.crs or grid.sample.crs
    return coordinates, dims, Whereabouts(opened.geo, crs, opened.geo.roles, np.empty((0, 2)), None)


def _chunked(
    grid: Grid, spans: Spans | None, reader: Reader, index: list[Index], columns: list[str]
) -> Chunked:
    """The result on its grid: the readings or their number, and then these columns."""
    (coordinates, dims, where), cube = _frame(grid, spans), grid.record.cube
    added = columns if spans is None else ["n_readings", *columns]
    renamed = out_of_the_way(cube.first.variables, added)
    coordinates = coordinates.rename(
        {name: renamed[name] for name in renamed.keys() & coordinates.coords}
    )
    first = {renamed.get(cube.key, cube.key): "reading"} if spans is None else {added[0]: added[0]}
    as_stored = (*ESTIMATES, *reader.added, *(f"null_prob_{label}" for label in reader.labels))
    read = partial(reader.rasters, first | {name: name for name in as_stored}, len(dims))
    kinds = {name: each.dtype for name, each in read(0, [*first, *columns]).items()}
    places, readings = [each[-len(dims) :] for each in index], None if spans else next(iter(first))
    return Chunked(coordinates, dims, where, kinds, places, read, readings)
