"""Means over zones of a large grid: each block gives its part of every sum."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.decision.findings import append_columns, decision_columns
from fieldfdr.decision.guarded import Decision, guard
from fieldfdr.decision.question import Question
from fieldfdr.gridded.findings import spans_of, summarise
from fieldfdr.gridded.fitting import Grid, GridModels
from fieldfdr.gridded.solving import ESTIMATES, Job, means
from fieldfdr.gridded.store import Store
from fieldfdr.io.limits import check_size
from fieldfdr.io.names import plain
from fieldfdr.io.read import ReadOptions, read
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles
from fieldfdr.likelihood.catalogue import Measurement
from fieldfdr.observations.groups import hypothesis_cells
from fieldfdr.observations.observe import Observations, observe
from fieldfdr.observations.zones import Units, in_zones


@dataclass(frozen=True, eq=False)
class ZoneFindings:
    places: Observations
    cells: Cells
    """One for each zone at each time, or in each period."""
    decision: Decision
    columns: dict[str, Array]
    summary: dict[str, Any]

    def table(self) -> pd.DataFrame:
        added = {name: self.columns[name] for name in ESTIMATES}
        added |= decision_columns(self.decision, len(self.summary["models"]) > 1)
        return append_columns(self.cells.table.frame, self.cells.spread(added))


def places_of(grid: Grid, values: Array | None = None, keep: Any = None) -> Observations:
    """The grid's places as a table, with a row for each, and with the variable to `keep`. Those
    whose `values` are NaN have no reading."""
    cube, named = grid.record.cube, grid.sample.roles.named
    check_size("The table of the grid's places", rows=cube.shape[1] * cube.shape[2])
    data = cube.first.isel({cube.dims[0]: 0}, missing_dims="ignore", drop=True)
    kept = [each for each in data.data_vars if isinstance(keep, str) and plain(each) == plain(keep)]
    about = {key: at for key, at in data[cube.key].attrs.items() if not key.startswith("valid_")}
    own = (cube.dims[1:], np.zeros(cube.shape[1:]) if values is None else values, about)
    data = data.drop_vars(data.data_vars.keys() - kept).assign({cube.key: own})
    place = named.get("lon"), named.get("lat"), named.get("x"), named.get("y")
    table, roles = read(data, ReadOptions(), Roles(cube.key, *place, False), [])
    table = replace(table, source=grid.opened.name, paths=grid.opened.paths)
    return observe(table, roles, Measurement(), estimating=False)


def zones_of(grid: Grid, zones: Any) -> tuple[Observations, Units]:
    places = places_of(grid, keep=zones)
    return places, in_zones(places, places.cells, zones, 1)


def find_zones(models: GridModels, question: Question) -> ZoneFindings:
    grid, remarks = models.grid, Remarks()
    places, units = zones_of(grid, question.grouping.zones)
    spans = spans_of(grid, question, remarks)
    assert spans is not None
    job = Job(models.carried, models.ensemble.best.label, question.sides, True)
    tasks, tested = models.blocks(spans), np.flatnonzero(units.members.sum(axis=1))
    store, members = models.solve(job, tasks, remarks), units.members[tested].tocsc()
    site = places.cells.layout.site[places.cells.cell].reshape(grid.record.cube.shape[1:])
    located = (places.cells.cell >= 0).reshape(site.shape)
    weights = [
        (number, (members[:, site[own].ravel()] * located[own].ravel()).tocsr())
        for number, own in enumerate(block.index[1:] for block, _ in tasks)
    ]
    sums: dict[str, Array] = {}
    parts = models.workers.map(partial(_sums, store), weights, "Adding up zones", 0.01)
    for (block, _), (zones, part, _) in zip(tasks, parts, strict=True):
        for name, values in part.items():
            total = sums.setdefault(name, np.zeros((len(spans), len(tested))))
            total[block.index[0], zones] += values
    columns = means(job, sums)
    by_model = {label: columns[f"null_prob_{label}"].astype(float) for label in job.labels}
    decision, counts = guard(by_model, question.rule), columns["n_readings"].round().astype(int)
    roles = (grid.timeline or places).roles
    cells = hypothesis_cells(units, spans, tested, counts, roles, grid.opened.name)
    remarks.warnings += places.cells.table.remarks.warnings + units.table.remarks.warnings
    remarks.warnings = list(dict.fromkeys(remarks.warnings))
    totals = decision.counts() | {"zones": len(units.places), "readings": sum(n for *_, n in parts)}
    alone = {label: int(each.sum()) for label, each in decision.alone.items()}
    summary = summarise(models, question, totals, alone, remarks)
    return ZoneFindings(places, cells, decision, columns, summary)


def _sums(store: Store, task: tuple[int, Any]) -> tuple[Array, dict[str, Array], float]:
    """The zones that a block touches, its part of their sums, and how many readings it has."""
    stored, zones = store.read(task[0]), np.flatnonzero(task[1].sum(axis=1))
    weights, found = task[1][zones], {}
    for name in stored.keys() - {"digest", "remarks", "readings"}:
        power = 2 if name.startswith("noise_") else 1
        own = (weights > 0) * 1.0 if name in ("reading", "n_readings") else weights.power(power)
        found[name] = (own @ stored[name].reshape(len(stored[name]), -1).T).T
    return zones, found, float(stored["readings"])
