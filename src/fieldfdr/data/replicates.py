"""Several readings of one cell, as one reading that carries the same information."""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells


def pool(
    cells: Cells, column: str, values: Array, errors: Array | None
) -> tuple[Array, Array, Array, Array | None]:
    """Each cell's mean, count, sum of squares and, if `errors` are known, the mean's variance."""
    size, rows = len(cells.layout), cells.cell >= 0
    if np.count_nonzero(rows) == size:
        known = None if errors is None else cells.first(errors) ** 2
        return cells.first(values), np.broadcast_to(1.0, size), np.broadcast_to(0.0, size), known

    cell = cells.cell[rows]
    count = np.bincount(cell).astype(float)
    # Sums run over differences from one reading, so that equal readings give exactly their value.
    anchor = values[cells.rows]
    weights = np.ones(len(cell))
    if errors is not None:
        exact = rows & (errors == 0)
        anchor[cells.cell[exact]] = values[exact]
        cells.table.refuse(
            column,
            exact & (values != anchor[cells.cell]),
            "but another reading of that place and time differs, and se=0 makes both exact",
            "Give an se above 0, leave se out, or average the replicates first.",
        )
        weights = 1 / np.where(exact, 1.0, errors)[rows] ** 2
    apart = values[rows] - anchor[cell]
    total = np.bincount(cell, weights)
    shift = np.bincount(cell, weights * apart) / total
    scatter = np.bincount(cell, (apart - shift[cell]) ** 2)
    if errors is None:
        return anchor + shift, count, scatter, None
    certain = np.bincount(cell, exact[rows]) > 0
    return anchor + np.where(certain, 0, shift), count, scatter, np.where(certain, 0, 1 / total)
