"""Means over zones of a large grid: each block gives its part of every sum."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.covariance.structure import Factor
from fieldfdr.decision.chunk import ESTIMATES, Chunk
from fieldfdr.decision.extent import Extent
from fieldfdr.decision.findings import Rows
from fieldfdr.decision.guarded import most_past
from fieldfdr.decision.relative import COLUMNS
from fieldfdr.decision.rules import Rule
from fieldfdr.decision.thresholds import resolve_numbers
from fieldfdr.gridded import blocks
from fieldfdr.gridded.deciding import PASS_SECONDS
from fieldfdr.gridded.grid import Grid
from fieldfdr.gridded.job import Job
from fieldfdr.gridded.means import weight_power
from fieldfdr.gridded.record import Record
from fieldfdr.gridded.store import Store
from fieldfdr.gridded.stored import Index
from fieldfdr.gridded.weighting import GridWeights
from fieldfdr.io.limits import check_size
from fieldfdr.io.names import plain
from fieldfdr.io.read import ReadOptions, read
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles
from fieldfdr.likelihood.catalogue import Measurement
from fieldfdr.observations import footprints
from fieldfdr.observations.groups import hypothesis_cells
from fieldfdr.observations.observe import Observations, observe
from fieldfdr.observations.spans import Spans
from fieldfdr.observations.weight_column import Weights, warn_of_empty_zones
from fieldfdr.observations.weights import of_zones, over
from fieldfdr.observations.zones import Units, in_zones
from fieldfdr.parallel import Workers

TOTAL_WEIGHT = "total_weight"
"""The name of a zone's whole `weight` among its sums."""
PAIRED = 100
"""So many of a zone's places give 5,000 pairs, which is plenty for their mean correlation."""


@dataclass(frozen=True, eq=False)
class Zones:
    places: Observations
    """The grid's places, with a row for each."""
    units: Units

    @classmethod
    def of(cls, grid: Grid, zones: Any, remarks: Remarks, weight: str | None) -> "Zones":
        """`zones` is a variable, or polygons."""
        places = places_of(grid, zones)
        said = places.cells.table.remarks
        said.notes.clear()  # Those of reading the grid are known already.
        units = in_zones(places, places.cells, zones, 1, weight)
        remarks.extend(said)
        return cls(places, units)

    @property
    def tested(self) -> Array:
        """The zones that have a place in them."""
        return np.flatnonzero(self.units.members.sum(axis=1))

    def sums(
        self, store: Store, index: list[Index], workers: Workers, given: GridWeights | None
    ) -> dict[str, Array]:
        """The blocks' sums for each place, added up for each span of time and each tested zone.
        With `given` weights, the places count by those, and their total is among the sums."""
        cells, members = self.places.cells, self.units.members[self.tested].tocsc()
        members = members.sign() if given else members
        _, *plane = (each.stop for each in index[-1])
        site, located = cells.layout.site[cells.cell].reshape(plane), cells.cell.reshape(plane) >= 0
        # Cells at one place, as at a pole or at both 0° and 360°, share its weight.
        share = located / np.bincount(site[located])[site]
        tasks = [
            (
                number,
                (members[:, site[place[1:]].ravel()] * share[place[1:]].ravel()).tocsr(),
                given and given.window(place),
            )
            for number, place in enumerate(index)
        ]
        parts = workers.map(partial(_block_sums, store), tasks, "Adding up zones", PASS_SECONDS)
        sums: dict[str, Array] = {}
        for place, (touched, part) in zip(index, parts, strict=True):
            for name, values in part.items():
                total = sums.setdefault(name, np.zeros((index[-1][0].stop, members.shape[0])))
                total[place[0], touched] += values
        return sums

    def rows(
        self, grid: Grid, spans: Spans, sums: dict[str, Array], job: Job, rule: Rule, by_model: bool
    ) -> Rows:
        """The answer, with a row for each zone at each time or in each period."""
        space = job.of_best.covariance(grid.sample.readings.layout).space
        found = job.means(sums | {"correlation": self._mean_correlation(space)})
        null_probs = {label: found[f"null_prob_{label}"].astype(float) for label in job.labels}
        estimates = {name: found[name] for name in ESTIMATES}
        chunk = Chunk(null_probs, estimates, rule, by_model=by_model)
        chunk = replace(chunk, past_prob=most_past(null_probs), best_prob=found["best_prob"])
        chunk = replace(chunk, added={name: found[name] for name in COLUMNS if name in found})
        counts = found["n_readings"].round().astype(int)
        roles = (grid.timeline or self.places).roles
        source, every = grid.opened.name, np.arange(len(counts))
        cells = hypothesis_cells(self.units, spans, self.tested, counts, roles, source, every)
        where = cells.whereabouts(self.places.roles.named, self.places.crs)
        where = replace(where, calendar=spans.calendar)
        context = {"reading": found["reading"], **resolve_numbers(job.sides, len(counts)).ends}
        context |= {side: found[side] for side in job.sides if side in found}
        rows = Rows(chunk, cells, where, grid.sample, "zone", partial(dict, context))
        ground = partial(footprints.of_zones, self.places, self.places.cells, self.units, cells)
        return replace(rows, ground=ground, periodic=spans.labels is not None)

    def _mean_correlation(self, space: Factor) -> Array:
        """For each tested zone, that between two of its places."""
        members, rng = self.units.members[self.tested], np.random.default_rng(0)
        found = np.ones(len(self.tested))
        for zone, sites in enumerate(np.split(members.indices, members.indptr[1:-1])):
            if (count := min(len(sites), PAIRED)) > 1:
                some = self.units.sites.take(np.sort(rng.choice(sites, count, replace=False)))
                matrix = space.matrix(some, some)
                found[zone] = (matrix.sum() / matrix.trace() - 1) / (count - 1)
        return found

    def weighed(self, name: str, sums: dict[str, Array], remarks: Remarks) -> Weights:
        """The weight of each row of the answer. Means that have none are reported."""
        lost = np.nonzero((sums["n_readings"] > 0) & (sums["read_weight"] == 0))[1]
        zones = self.units.table.frame["zone"].to_numpy()[self.tested[lost]]
        warn_of_empty_zones(name, zones, remarks)
        return Weights(sums[TOTAL_WEIGHT].ravel(), name)

    def extent(self, rows: Rows, periodic: bool, given: Weights | None) -> dict[str, Any]:
        """The summary's entry for those rows."""
        assert rows.chunk.best_prob is not None
        if given is None:
            counted = of_zones(self.places, self.units, rows.cells, periodic)
        else:
            counted = over(given, self.places, rows.cells, periodic)
        return Extent.of(rows.chunk.best_prob, counted.sizes).summary(counted.unit)


def _block_sums(
    store: Store, task: tuple[int, Any, GridWeights | None]
) -> tuple[Array, dict[str, Array]]:
    """The zones that a block touches, and its part of their sums. The task has the block's number,
    each zone's weights on its places, and the user's weights."""
    number, members, by_user = task
    stored, touched = store.read(number), np.flatnonzero(members.sum(axis=1))
    weights, sums = members[touched], {}
    given = None if by_user is None else by_user.read(len(stored["n_readings"]))
    if given is not None:
        stored[TOTAL_WEIGHT] = np.ones(given.shape)
    for name in stored.keys() - {"digest", "remarks"}:
        power = weight_power(name)
        if given is not None:
            stored[name] = stored[name] * given**power
        matrix = weights.power(power) if power else (weights > 0) * 1.0
        sums[name] = (matrix @ stored[name].reshape(len(stored[name]), -1).T).T
    return touched, sums


def places_of(grid: Grid, zones: Any = None) -> Observations:
    """The grid's places as a table with a row for each, row by row, and a reading of 0 where the
    grid has any. It has the variables that are fixed in time, and `zones` if that is a variable."""
    cube, named = grid.record.cube, grid.sample.roles.named
    check_size("The table of the grid's places", rows=cube.shape[1] * cube.shape[2])
    data = cube.first.isel({cube.dims[0]: 0}, missing_dims="ignore", drop=True)
    kept = [
        name for name in data.variables if isinstance(zones, str) and plain(name) == plain(zones)
    ]
    for name in kept:
        if not cube.is_fixed(name):
            data[name] = cube.dims[1:], _zone_map(grid.record, name), data[name].attrs
    about = {key: at for key, at in data[cube.key].attrs.items() if not key.startswith("valid_")}
    readings = cube.dims[1:], np.where(grid.census.is_occupied(cube.shape[2]), 0, np.nan), about
    kept += [name for name in cube.variables if cube.is_fixed(name) and name != cube.key]
    data = data.drop_vars(data.data_vars.keys() - kept).assign({cube.key: readings})
    place = named.get("lon"), named.get("lat"), named.get("x"), named.get("y")
    table, roles = read(data, ReadOptions(depth=False), Roles(cube.key, *place, False), kept)
    geo = table.geo and replace(table.geo, crs=grid.opened.geo.crs, mesh=grid.mesh)
    table = replace(table, source=grid.opened.name, paths=grid.opened.paths, geo=geo)
    return observe(table, roles, Measurement(), estimating=False)


def _zone_map(record: Record, name: str, only_read: bool = False) -> Array:
    """Each place's zone, from a variable that could change with time, by rows and columns.

    As in a table, a blank is no change, and nor is a cell without a reading. The readings are
    looked at, with `only_read`, once the variable alone has shown a change.
    """
    count, rows, columns = record.cube.shape
    zone, known = record.during(range(1)).labels(name)[0], np.zeros(rows * columns, bool)
    for times in blocks.even(count, max(blocks.CELLS // len(zone), 1)):
        window = record.during(times)
        values = window.labels(name)
        given = ~(pd.isna(values) | (values == ""))
        if only_read:
            layout, was_read = window.slab().layout, np.zeros_like(given)
            was_read[layout.time, layout.site] = True
            given &= was_read
        first = values[given.argmax(axis=0), np.arange(len(zone))]
        zone, known = np.where(known, zone, first), known | given.any(axis=0)
        if (changed := given & (values != zone)).any() and not only_read:
            return _zone_map(record, name, only_read=True)
        remedy = "A place is in one zone at all times: correct it, or give --zones polygons."
        window.refuse(name, changed, "unlike another row of the same place", remedy)
    return zone.reshape(rows, columns)
