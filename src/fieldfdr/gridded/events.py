"""The longest and the widest events of a large grid, from one more pass over its blocks."""

from dataclasses import replace
from functools import partial

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.events import Streaks, coordinates_in_words, listed_events
from fieldfdr.decision.findings import Findings
from fieldfdr.gridded.deciding import PASS_SECONDS
from fieldfdr.gridded.stored import Index, Reader, StoredChunks
from fieldfdr.observations.running import Runs


def with_events(findings: Findings, runs: Runs | None) -> Findings:
    """The findings with the summary's `step` and `events`, if they are of windows or spells."""
    stored = findings.chunks
    if runs is None or not isinstance(stored, StoredChunks):
        return findings
    record, cell = stored.grid.whole, runs.targets.cell
    slot, width = np.full(len(record.times), -1), record.cube.shape[2]
    slot[stored.grid.census.by_time > 0] = runs.slot[cell[cell >= 0]]
    work = partial(_streaks, stored.reader, slot, width)
    parts = stored.workers.map(work, stored.by_place(), "Finding events", PASS_SECONDS)
    longest = Streaks.joined([streaks for streaks, _ in parts]).longest()
    places, tested = np.zeros((2, len(runs.steps)), dtype=int)
    np.maximum.at(places, slot, stored.by_time)
    np.maximum.at(tested, slot, sum(count for _, count in parts))
    names = []
    for row, column in zip(*np.divmod(longest.site, width), strict=True):
        one = record.window(range(1), range(row, row + 1), range(column, column + 1))
        names.append(coordinates_in_words(record.place, one.places()[0]))
    events = listed_events(runs, longest, names, places, tested)
    return replace(findings, about={**findings.about, "step": runs.step, "events": events})


def _streaks(
    reader: Reader, slot: Array, width: int, blocks: list[tuple[int, Index]]
) -> tuple[Streaks, Array]:
    """The longest streaks in blocks that follow each other in time, and how many of their places
    were tested at each time. `slot` is the step of each time."""
    streaks, tested = [], np.zeros(len(slot), dtype=int)
    for number, (times, rows, columns) in blocks:
        decision = reader.chunk(number).decision
        tested[times] = np.sum(~np.isnan(decision.null_prob), axis=(1, 2))
        time, row, column = np.nonzero(decision.discovery)
        site = (row + rows.start) * width + column + columns.start
        streaks.append(Streaks.of(site, slot[times][time]))
    return Streaks.joined(streaks).longest(), tested
