"""What every block is asked, and what the different kinds of question share in answering it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.data.layout import Axis, Layout
from fieldfdr.decision.chunk import ESTIMATES
from fieldfdr.decision.relative import COLUMNS
from fieldfdr.decision.thresholds import Sides, row_by_row
from fieldfdr.gridded.carried import Carried, Wanted
from fieldfdr.gridded.means import means
from fieldfdr.gridded.normals import CENTRE, MEAN, percentile_name
from fieldfdr.gridded.record import Record, Slab
from fieldfdr.io.geo.reference import Geo
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Dialect, Table
from fieldfdr.observations.groups import warn_of_filling
from fieldfdr.predictive.edges import NO_EDGES, Edges


@dataclass(frozen=True, eq=False)
class Job:
    """What every block is asked."""

    carried: list[Carried]
    described: list[str]
    """The models whose estimates are reported, with the best first."""
    sides: Sides
    summed: bool
    """Whether a block's result is sums, for zones to be made of."""
    least: float | None
    """As in `Transform`."""
    margin: float | None = None
    """If given, the readings that are past the threshold by so much are marked as well past."""
    percents: Mapping[str, float] | None = None
    """With a normal, the sides that are percentiles."""
    edges: Edges = NO_EDGES
    window: int = 1
    """The steps of the means that the percentiles are of."""

    @property
    def variables(self) -> dict[str, str]:
        """The sides that name variables."""
        named = {side: at for side, at in self.sides.items() if isinstance(at, str)}
        return {side: at for side, at in named.items() if side not in (self.percents or ())}

    @property
    def tables(self) -> list[str]:
        """Those of the normals that it needs."""
        if self.percents is None:
            return []
        return [MEAN, CENTRE, *(percentile_name(at, self.window) for at in self.percents.values())]

    @property
    def labels(self) -> list[str]:
        return [label for each in self.carried for label in each.scales]

    @property
    def of_best(self) -> Carried:
        return next(each for each in self.carried if self.described[0] in each.scales)

    def means(self, sums: dict[str, Array]) -> dict[str, Array]:
        return means(sums, self.labels, self.described, self.sides, self.least)


def wanted_cells(slab: Slab, wanted: Wanted) -> tuple[Array, Array, Array]:
    """The wanted cells that have readings, with each one's time and site among those wanted."""
    layout, (sites, times) = slab.layout, wanted
    position = np.full(len(layout.sites), -1)
    position[sites] = np.arange(len(sites))
    cells = np.arange(*np.searchsorted(layout.time, [times.start, times.stop]))
    cells = cells[position[layout.site[cells]] >= 0]
    return cells, layout.time[cells] - times.start, position[layout.site[cells]]


def blank_columns(job: Job, record: Record, shape: tuple[int, int]) -> dict[str, Array]:
    kind = np.result_type(record.cube.first[record.cube.key].dtype, np.float32)
    added = job.variables if job.percents is None else (*COLUMNS, *job.sides)
    columns = {name: np.full(shape, np.nan, kind) for name in ("reading", *ESTIMATES, *added)}
    columns |= {f"null_prob_{label}": np.full(shape, np.nan, np.float32) for label in job.labels}
    return columns | {"well_past": np.zeros(shape, dtype=bool)}


def threshold_rows(job: Job, record: Record, slab: Slab, cells: Array, remarks: Remarks) -> Cells:
    """The variables that are thresholds, in these cells, to be checked as a table's columns are."""
    time, site, named = slab.layout.time[cells], slab.layout.site[cells], {}
    for side, threshold in job.variables.items():
        name = record.cube.variable(threshold, side)
        named[name] = record.numbers(name)[time, site]
    # With the places as its axes, the table's messages name a cell by its coordinates.
    places = dict(zip(record.place, record.places()[site].T, strict=True)) if named else {}
    frame = pd.DataFrame(places | named, index=range(len(cells)), copy=False)
    table = Table(frame, "the grid", (), remarks, Dialect(cleared=True), geo=Geo({}, axes=places))
    return row_by_row(table)


def unread_cells(
    record: Record,
    slab: Slab,
    steps: Array,
    source: Array,
    cells: tuple[Array, Array],
    remarks: Remarks,
) -> Layout:
    """Some cells without a reading, given by their places among the `steps` and the slab's sites.
    `source` is the slab's last time at or before each step, which lends it its covariates."""
    (step, site), times = cells, slab.layout.times
    absent = times.points[source, 0] != steps
    for covariate in record.covariates if step.size else ():
        values = slab.terms[covariate.terms[0]].column()
        changes = (np.fmax.reduce(values) > np.fmin.reduce(values)).any()
        if np.isnan(values[source[step], site]).any() or (changes and absent[step].any()):
            warn_of_filling(covariate.column, remarks)
    ids = np.where(absent, -1 - np.arange(len(steps)), times.ids[source])
    return Layout(slab.layout.sites, Axis(steps[:, None], ids), site, step)
