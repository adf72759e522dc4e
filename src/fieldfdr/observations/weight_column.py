"""The column that `weight` names, such as population, as a number for each cell."""

from dataclasses import dataclass

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.errors import InputError
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table
from fieldfdr.observations.grids import with_band_as
from fieldfdr.observations.observe import Observations

NEGATIVE = "but a weight cannot be negative", "Correct it, or give 0 for a place that has none."
"""The problem with such an entry, and its remedy."""


@dataclass(frozen=True, eq=False)
class Weights:
    sizes: Array
    unit: str
    """The unit of their sum, which is the name of their column if they were given."""


def of_cells(observations: Observations, cells: Cells, name: str, at_readings: bool) -> Weights:
    """`at_readings` says that the rows are the data's. Replicates then have one weight between
    them. Rows of counts that are added up, and those of `at`, have one each."""
    table, tested = cells.table, cells.cell >= 0
    if not at_readings and (table := with_band_as(table, name)).find(name) is None:
        return _from_the_data(observations, cells, name)
    given = of_rows(table, name, tested)
    options, column = observations.likelihood.options, given.unit
    unlike = np.any((given.sizes != given.sizes[cells.rows][cells.cell]) & tested)
    counted = [options[role] for role in ("exposure", "trials") if options.get(role) is not None]
    if at_readings and not (column in counted or (counted and unlike)):
        return Weights(cells.per_cell(given.sizes, column), column)
    if tested.sum() > len(cells.layout):
        table.remarks.note(f"Rows of the same place and time have their {column!r} added up.")
    return Weights(np.bincount(cells.cell[tested], given.sizes[tested]), column)


def _from_the_data(observations: Observations, cells: Cells, name: str) -> Weights:
    """Each place's mean weight in the data, where the table that is tested has none."""
    read, site = observations.cells, cells.layout.sites.ids[cells.layout.site]
    if site.max() >= len(read.layout.sites):
        raise InputError(
            f"There is no column {name!r} in {cells.table.source}, and each place that is tested "
            "needs its weight. Give --at a table or a raster that has it."
        )
    given = of_cells(observations, read, name, at_readings=True)
    cells.table.remarks.note(f"Each place has the mean {given.unit!r} that the data give it.")
    means = np.bincount(read.layout.site, given.sizes) / np.bincount(read.layout.site)
    return Weights(means[site], given.unit)


def of_rows(table: Table, name: str, used: Array) -> Weights:
    """Only the `used` rows are checked. A blank counts as 0."""
    column = table.column(name, "weight")
    given = table.numbers(column)
    table.refuse(column, (given < 0) & used, *NEGATIVE)
    if not np.any((given > 0) & used):
        raise all_nothing(column)
    if (blank := np.flatnonzero(np.isnan(given) & used)).size:
        warn_of_blanks(column, blank.size, table.where(blank[0]), table.remarks)
    return Weights(np.nan_to_num(given), column)


def all_nothing(column: str) -> InputError:
    return InputError(
        f"Column {column!r} is blank or 0 wherever there is something to test, so it is no weight. "
        "Fill it in, or leave out --weight."
    )


def warn_of_blanks(column: str, count: int, first: str, remarks: Remarks) -> None:
    remarks.warn(
        f"Column {column!r} is blank or missing in {count:,} of the rows, [|first ]in {first}. "
        "[It is tested, but has|They are tested, but have] no weight; fill it in to give "
        "[it|them] one.",
        count,
    )


def warn_of_empty_zones(column: str, zones: Array, remarks: Remarks) -> None:
    """`zones` has the zone of each mean that has no weight."""
    if len(zones):
        remarks.warn(
            f"{len(zones):,} of the zones' means [is|are] not tested, [|first ]that of zone "
            f"{zones[0]}, as {column!r} is 0 at all [its|their] places.",
            len(zones),
        )
