"""Joint draws, arranged for the user."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.errors import InputError
from fieldfdr.observations.observe import Observations
from fieldfdr.solvers.choice import memory_limit


def check_room(count: int, cells: Cells) -> None:
    """Refuse draws that would not fit in memory, at 8 bytes a number."""
    if (needed := 8 * count * len(cells.cell)) > memory_limit():
        raise InputError(
            f"{count:,} draws of {len(cells.cell):,} rows need {needed / 1e9:,.1f} GB of memory. "
            "Ask for fewer, or for part of the rows with at."
        )


def by_row(batches: Iterable[Array], count: int, cells: Cells, observations: Observations) -> Any:
    """A row for each draw and a column for each row of the table; labelled, if xarray is there."""
    draws, done = np.empty((count, len(cells.cell))), 0
    standard = observations.standard(cells.layout)
    for batch in batches:
        values = observations.transform.back(standard.back(batch))
        draws[done : done + len(batch)] = values[:, cells.cell]
        done += len(batch)
    draws[:, cells.cell < 0] = np.nan
    if find_spec("xarray") is None:
        return draws
    import xarray

    roles = observations.roles
    labels: dict[Any, Any] = dict(zip(roles.place, cells.places.T, strict=False))
    labels |= {roles.time: cells.times, roles.depth: cells.depths}
    coords = {str(name): ("row", at) for name, at in labels.items() if name and at is not None}
    return xarray.DataArray(draws, coords, ("draw", "row"), str(roles.value))
