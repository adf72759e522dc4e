"""What is drawn of a large grid: a few of its times, at every so many rows and columns."""

import math
from functools import partial

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.decision.chunk import ESTIMATES, Chunk
from fieldfdr.decision.findings import Findings, Rows
from fieldfdr.decision.guarded import most_past
from fieldfdr.decision.thresholds import resolve_numbers
from fieldfdr.errors import agreeing
from fieldfdr.gridded.deciding import PASS_SECONDS
from fieldfdr.gridded.running import STORED, WINDOW_READING
from fieldfdr.gridded.stored import Reader, StoredChunks
from fieldfdr.io.table import Table
from fieldfdr.present.scene import peaks

TIMES, CELLS = 12, 250_000
"""The most times and about the most cells in an overview, which a browser can still draw."""


def overview(findings: Findings) -> Rows:
    """The answer as one chunk: all of it, unless it is a large grid's."""
    stored = findings.chunks
    if not isinstance(stored, StoredChunks):
        assert isinstance(stored, Rows)
        return stored
    grid, reader, (_, height, width) = stored.grid, stored.reader, stored.grid.record.cube.shape
    times, moments = peaks(stored.by_time, TIMES, with_last=True), stored.moments
    stride = math.ceil(math.sqrt(len(times) * height * width / CELLS))
    picked = [times, np.arange(0, height, stride), np.arange(0, width, stride)]
    by_cell = stored.spans is None
    asked = findings.question.sides.items()
    sides = [side for side, at in asked if reader.added or (by_cell and isinstance(at, str))]
    columns = _gather(stored, picked, [*reader.added, *sides, *(STORED if reader.running else ())])
    tested = ~np.isnan(columns[f"null_prob_{reader.labels[0]}"])
    columns = {name: values[tested] for name, values in columns.items()}

    rows = (grid.record.window(range(1), range(at, at + 1), range(width)) for at in picked[1])
    places = np.vstack([row.places()[::stride] for row in rows])
    time, site = np.divmod(np.flatnonzero(tested), len(places))
    cells = Cells(
        Table(pd.DataFrame(index=range(len(tested))), grid.opened.name),
        np.where(tested, np.cumsum(tested) - 1, -1),
        Layout(Axis.of(places), Axis.of(times[:, None]), site, time),
        np.ones((len(site), 1)),
        np.tile(places, (len(times), 1)),
        None if moments is None else moments[times].repeat(len(places)),
    )
    null_probs = {label: columns[f"null_prob_{label}"] for label in reader.labels}
    estimates = {name: columns[name].astype(float) for name in ESTIMATES}
    ends = resolve_numbers(findings.question.sides, len(site)).ends
    ends |= {side: columns[side].astype(float) for side in sides}
    count = len(stored.by_time)
    kept = [
        agreeing(len(times) - 1, f"the latest and {len(times) - 1} [peak|peaks] of {count:,} times")
    ] * (len(times) < count)
    kept += [f"one row and column in {stride}"] * (stride > 1)
    past, overall = columns.get("past_prob", most_past(null_probs)), columns.get("overall")
    reading = columns.get(WINDOW_READING, columns["reading"]).astype(float)
    return Rows(
        Chunk(null_probs, estimates, reader.rule, reader.ranking, past_prob=past, overall=overall),
        cells,
        stored.chunked.where,
        grid.sample,
        context=partial(dict, reading=reading, **ends),
        omitted=f"This is an overview, from {', and '.join(kept)}." * bool(kept),
        by_time=None if moments is None else (moments, stored.by_time),
    )


def _gather(stored: StoredChunks, picked: list[Array], more: list[str]) -> dict[str, Array]:
    """What the blocks have stored at these times, rows and columns, in that order and flat."""
    tasks, slots = [], []
    for number, index in enumerate(stored.index):
        within = [at - span.start for at, span in zip(picked, index, strict=True)]
        inside = [
            (at >= 0) & (at < span.stop - span.start)
            for at, span in zip(within, index, strict=True)
        ]
        if all(each.any() for each in inside):
            slots.append(np.ix_(*inside))
            tasks.append((number, [at[each] for at, each in zip(within, inside, strict=True)]))
    names = ["reading", *ESTIMATES, *(f"null_prob_{label}" for label in stored.reader.labels)]
    work = partial(_pick, stored.reader, names + more)
    parts = stored.workers.map(work, tasks, "Drawing", PASS_SECONDS)
    columns = {name: np.empty(list(map(len, picked)), at.dtype) for name, at in parts[0].items()}
    for slot, part in zip(slots, parts, strict=True):
        for name, values in part.items():
            columns[name][slot] = values
    return {name: values.ravel() for name, values in columns.items()}


def _pick(reader: Reader, names: list[str], task: tuple[int, list[Array]]) -> dict[str, Array]:
    columns = reader.store.read(task[0], names)
    columns |= reader.overall.read(task[0], ["overall"]) if reader.overall else {}
    return {name: values[np.ix_(*task[1])] for name, values in columns.items()}
