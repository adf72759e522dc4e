"""The pass over a large grid's base years that fills the tables of its normals."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from fieldfdr.arrays import Array
from fieldfdr.gridded import blocks
from fieldfdr.gridded.census import usable_readings
from fieldfdr.gridded.normals import CENTRE, MEAN, GridNormals, percentile_name
from fieldfdr.gridded.record import Record
from fieldfdr.gridded.store import Store
from fieldfdr.io.output.write import replacing
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.base_years import Base, Pool, window_means, window_percentiles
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
    (base, schedule), (_, rows, columns) = base_for(timeline, normal, remarks), record.cube.shape
    assert timeline is not None and timeline.clock is not None
    base = replace(base, noisy=noisy)
    size = 8.0 * (base.centres + 2) * base.phases * rows * columns
    store = Store.claim("normals", beside, size, resumes=False)
    first, cell = schedule.read.slot.min(), timeline.cells.cell
    steps = schedule.slots.step[first:]
    slot = np.where(cell >= 0, schedule.read.slot[cell] - first, -1)
    places = np.arange(rows), np.arange(columns)
    record = replace(record, normals=GridNormals(base, timeline.clock, store, *places, steps, slot))
    fewest = _fill(record, [], 1, workers)
    if fewest < np.inf:
        note_base(base, int(fewest), remarks)
    return record


def add_percentiles(
    record: Record, percents: Sequence[float], window: int, workers: Workers
) -> None:
    """Fill the tables of the percentiles that no earlier question has asked for."""
    if (normals := record.normals) is not None:
        table = normals.store.table
        if new := [at for at in percents if not table(percentile_name(at, window)).exists()]:
            _fill(record, new, window, workers)


def _fill(record: Record, percents: list[float], window: int, workers: Workers) -> float:
    """Write the tables of these percentiles or, with none, of the means and the centres. Give the
    years that the thinnest normal rests on."""
    normals = record.normals
    assert normals is not None
    base, fewest = normals.base, np.inf
    sets = {percentile_name(at, window): 1 for at in percents} or {MEAN: 1, CENTRE: base.centres}
    with ExitStack() as stack:
        tables = []
        for name, count in sets.items():
            path = stack.enter_context(replacing(normals.store.table(name)))
            shape = count * base.phases, *record.cube.shape[1:]
            tables.append(np.lib.format.open_memmap(path, "w+", float, shape))
            tables[-1][:] = np.nan
        for pools, slot, bands, tasks in _rounds(record, normals, window):
            work = partial(_figures, base, pools, slot, percents)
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
    record: Record, normals: GridNormals, window: int
) -> Iterator[tuple[list[Pool], Array, list[range], list[Record]]]:
    """Some pools, the step of each time that they need, the bands of rows that they are read in,
    and each band at those times. A pool's `times` has a row for each step of the window, and the
    steps are numbered among those that the round needs."""
    dates = normals.base.dates(normals.clock, normals.steps)
    pools, (_, rows, columns) = list(normals.base.pools(dates)), record.cube.shape
    record, lags = replace(record, normals=None), np.arange(window)[:, None]
    # Windows overlap, so long ones are taken in fewer rounds, which each read more.
    for run in blocks.batches(len(pools), min(ROUNDS, -(-len(pools) // window))):
        some = [pool._replace(times=pool.times - lags) for pool in pools[run.start : run.stop]]
        needed = np.unique(np.concatenate([pool.times.clip(0) for pool in some], axis=None))
        if not (times := np.flatnonzero(np.isin(normals.slot, needed))).size:
            continue
        some = [
            pool._replace(times=np.where(pool.times < 0, -1, np.searchsorted(needed, pool.times)))
            for pool in some
        ]
        bands = blocks.even(rows, max(PIECE * blocks.CELLS // (len(needed) * columns), 1))
        pieces = [record.window(times, band, range(columns)) for band in bands]
        yield some, np.searchsorted(needed, normals.slot[times]), bands, pieces


def _figures(
    base: Base, pools: list[Pool], slot: Array, percents: list[float], piece: Record
) -> tuple[list[Iterable[Array]], float]:
    """For each pool, its rows of each table; and the fewest years that any normal rests on."""
    by_time, found, fewest = usable_readings(piece), list[Iterable[Array]](), np.inf
    shape = 1 + max(pool.times.max() for pool in pools), len(slot)
    summing = csr_array((np.ones(len(slot)), (slot, np.arange(len(slot)))), shape=shape)
    count = summing @ ~np.isnan(by_time)
    readings = summing @ np.nan_to_num(by_time) / np.where(count > 0, count, np.nan)
    for pool in pools:
        mean, centre, years = Figures.of(readings[pool.times[0]], pool, base, piece.transform)
        if percents:
            means = window_means(readings, pool.times, base)
            found.append(
                window_percentiles(means, pool, base, percents, len(pool.times)) + 0 * mean
            )
        else:
            found.append([mean, centre])
        fewest = min(fewest, years[years >= base.needed].astype(float).min(initial=np.inf))
    return found, fewest
