"""Several readings of one cell, as one reading that carries the same information."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.io.remarks import Remarks
from fieldfdr.likelihood.readings import Readings

MOSTLY = 0.8
"""Where this share of the cells with several rows hold copies, none is trusted for the noise."""
FALSE_ALARM = 1e-3
"""The chance of a warning that replicates disagree, in any cell at all, when `se` is right."""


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
        differing = exact & (values != anchor[cells.cell])
        if differing.any() and _are_other_stations(cells, exact):
            sums, number = (
                np.bincount(cells.cell[exact], each, size) for each in (values[exact], None)
            )
            shared = np.unique(cells.cell[differing])
            anchor[shared] = sums[shared] / number[shared]
            cells.table.remarks.warn(
                f"In {shared.size:,} [cell,|cells, first] "
                f"{cells.table.where(cells.rows[shared].min())}, stations with the same "
                "coordinates have different exact readings. Their mean was taken as that "
                "place's. Correct the coordinates to keep them apart.",
                shared.size,
            )
        else:
            cells.table.refuse(
                column,
                differing,
                "but another reading of that place and time differs, and --se 0 makes both exact",
                "Give a larger --se or none, or average the replicates first.",
            )
        weights = 1 / np.where(exact, 1.0, errors)[rows] ** 2
    apart = values[rows] - anchor[cell]
    total = np.bincount(cell, weights)
    shift = np.bincount(cell, weights * apart) / total
    scatter = np.bincount(cell, (apart - shift[cell]) ** 2)
    if errors is None:
        # Copies say nothing of the noise, and taken as replicates would make it out to be nil.
        if (copies := np.sum((count > 1) & (scatter == 0))) > MOSTLY * np.sum(count > 1):
            cells.table.remarks.warn(
                f"In {copies:,} [cell|cells] the replicates are exactly equal, which suggests "
                "copied rows. They were not used to estimate the noise; remove any copies.",
                copies,
            )
            scatter[:] = 0
        return anchor + shift, count, scatter, None
    certain = np.bincount(cell, exact[rows]) > 0
    misfit = np.bincount(
        cell, weights * ~exact[rows] * (apart - np.where(certain, 0, shift)[cell]) ** 2
    )
    p_values = np.where(count > 1, chdtrc(np.maximum(count - 1, 1), misfit), 1)
    if (at_odds := np.flatnonzero(p_values < FALSE_ALARM / np.sum(count > 1))).size:
        cells.table.remarks.warn(
            f"In {at_odds.size:,} [cell,|cells, first] "
            f"{cells.table.where(cells.rows[at_odds].min())}, replicates differ by far more than "
            "se allows. Check them, and --se.",
            at_odds.size,
        )
    return anchor + np.where(certain, 0, shift), count, scatter, np.where(certain, 0, 1 / total)


def _are_other_stations(cells: Cells, rows: Array) -> bool:
    """Whether no station has two of these rows in one cell."""
    if (name := cells.named_by) is None:
        return False
    pairs = np.column_stack([cells.cell, cells.table.codes(name)[0]])[rows]
    return len(np.unique(pairs, axis=0)) == len(pairs)


def without_near_copies(readings: Readings, copied: Array, remarks: Remarks) -> Readings:
    """Among many `copied` cells, the few whose rows differ are edited copies, not replicates."""
    count, differing = len(np.unique(copied)), np.count_nonzero(readings.scatter)
    if readings.known_var is not None or not differing or count <= MOSTLY * (count + differing):
        return readings
    remarks.warn(
        f"Beside so many copied rows, the {differing:,} [cell|cells] whose rows differ [was|were] "
        "not used to estimate the noise.",
        differing,
    )
    return replace(readings, scatter=np.zeros(len(readings.scatter)))
