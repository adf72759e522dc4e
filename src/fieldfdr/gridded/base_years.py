"""The pass over a large grid's base years that fills the tables of its normals."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.gridded import blocks
from fieldfdr.gridded.census import usable_readings
from fieldfdr.gridded.normals import CENTRE, MEAN, GridNormals, percentile_name
from fieldfdr.gridded.record import Record
from fieldfdr.gridded.store import Store
from fieldfdr.io.output.write import replacing
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.base_years import Base, Pool, percentiles_of
from fieldfdr.observations.departures import base_for, note_base
from fieldfdr.observations.normals import Figures
from fieldfdr.observations.observe import Observations
from fieldfdr.parallel import Workers

ROUNDS = 12
"""The times of year are taken in so many runs, so that few days are read for two of them."""
PIECE = 8
"""A task reads up to so many blocks' worth of cells, as it solves nothing."""


def with_normals(
    record: Record,
    timeline: Observations | None,
    normal: str,
    noisy: bool,
    beside: str | None,
    workers: Workers,
    remarks: Remarks,
) -> Record:
    """The record, whose tables are in a folder that lasts as long as it does."""
    base, (_, rows, columns) = base_for(timeline, normal, remarks)[0], record.cube.shape
    assert timeline is not None and timeline.clock is not None
    base = replace(base, noisy=noisy)
    size = 8.0 * (base.centres + 2) * base.phases * rows * columns
    store = Store.claim("normals", beside, size, resumes=False)
    normals = GridNormals(base, timeline.clock, store, np.arange(rows), np.arange(columns))
    record = replace(record, normals=normals)
    fewest = _fill(record, [], workers)
    if fewest < np.inf:
        note_base(base, int(fewest), remarks)
    return record


def add_percentiles(record: Record, percents: Sequence[float], workers: Workers) -> None:
    """Fill the tables of those that no earlier question has asked for."""
    if (normals := record.normals) is not None:
        new = [at for at in percents if not normals.store.table(percentile_name(at)).exists()]
        if new:
            _fill(record, new, workers)


def _fill(record: Record, percents: list[float], workers: Workers) -> float:
    """Write the tables of these percentiles or, with none, of the means and the centres. Give the
    years that the thinnest normal rests on."""
    normals = record.normals
    assert normals is not None
    base, fewest = normals.base, np.inf
    sets = dict.fromkeys(map(percentile_name, percents), 1) or {MEAN: 1, CENTRE: base.centres}
    with ExitStack() as stack:
        tables = []
        for name, count in sets.items():
            path = stack.enter_context(replacing(normals.store.table(name)))
            shape = count * base.phases, *record.cube.shape[1:]
            tables.append(np.lib.format.open_memmap(path, "w+", float, shape))
            tables[-1][:] = np.nan
        for pools, bands, tasks in _rounds(record, normals):
            work = partial(_figures, base, pools, percents)
            parts = workers.map(work, tasks, "Finding the normals", blocks.step())
            for band, (found, years) in zip(bands, parts, strict=True):
                fewest = min(fewest, years)
                for pool, figures in zip(pools, found, strict=True):
                    at = slice(pool.phase, None, base.phases), slice(band.start, band.stop)
                    for table, values in zip(tables, figures, strict=True):
                        table[at] = values.reshape(-1, len(band), table.shape[2])
        del table, tables  # A file that is mapped cannot be renamed on Windows.
    return fewest


def _rounds(
    record: Record, normals: GridNormals
) -> Iterator[tuple[list[Pool], list[range], list[Record]]]:
    """Some pools, the bands of rows that they are read in, and each band at the pools' times."""
    dates = normals.base.dates(normals.clock, record.times.points[:, 0])
    pools, (_, rows, columns) = list(normals.base.pools(dates)), record.cube.shape
    record = replace(record, normals=None)
    for run in blocks.batches(len(pools), ROUNDS):
        some = pools[run.start : run.stop]
        times = np.unique(np.concatenate([pool.times for pool in some]))
        some = [pool._replace(times=np.searchsorted(times, pool.times)) for pool in some]
        bands = blocks.even(rows, max(PIECE * blocks.CELLS // (len(times) * columns), 1))
        yield some, bands, [record.window(times, band, range(columns)) for band in bands]


def _figures(
    base: Base, pools: list[Pool], percents: list[float], piece: Record
) -> tuple[list[Iterable[Array]], float]:
    """By pool and table; and the fewest years behind any."""
    readings, found, fewest = usable_readings(piece), list[Iterable[Array]](), np.inf
    for pool in pools:
        sample = readings[pool.times]
        mean, centre, years = Figures.of(sample, pool, base, piece.transform)
        found.append(percentiles_of(sample, percents) + 0 * mean if percents else [mean, centre])
        fewest = min(fewest, np.min(years, where=years >= base.needed, initial=2**31))
    return found, fewest if fewest < 2**31 else np.inf
