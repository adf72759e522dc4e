"""What is said of the periods that a large grid's places or zones cover thinly."""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.gridded.grid import Grid
from fieldfdr.gridded.store import Store
from fieldfdr.gridded.stored import Index
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations import coverage
from fieldfdr.observations.spans import Periods
from fieldfdr.observations.zones import Units


def report_places(
    grid: Grid, spans: Periods, store: Store, index: list[Index], said: Remarks
) -> None:
    occupied = grid.census.is_occupied(grid.record.cube.shape[2])
    thin, lost, tested = np.zeros((3, len(spans)), dtype=int)
    for number, place in enumerate(index):
        shares = store.column(number, "coverage")[:, occupied[place[1:]]]
        kept, here = coverage.enough(shares), place[0]
        thin[here] += np.sum(kept & coverage.is_thin(shares, spans.overall[here, None]), axis=1)
        lost[here] += np.sum(~kept, axis=1)
        tested[here] += np.sum(kept, axis=1)
    coverage.report_counts(np.asarray(spans.labels), thin, lost, bool(tested.any()), said)


def report_zones(units: Units, tested: Array, spans: Periods, total: Array, said: Remarks) -> None:
    """`total` has, for each span and each zone that is `tested`, the sum of its places' shares."""
    shares = total / units.readings[tested].sign().sum(axis=1).clip(1)
    names, labels = units.table.frame["zone"].to_numpy()[tested], np.asarray(spans.labels)
    coverage.report_units(labels, spans.overall, shares, coverage.enough(total), names, said)
