"""Columns of the mean that the second axis gives: the cycles of day and year, or a trend in
depth."""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.layout import Axis, Layout

HARMONICS = 2
"""The harmonics of each cycle. The second lets a cycle rise faster than it falls."""
DISTINCT = 0.3
"""A column is kept if this share of its length is not in the others, such as a month covariate."""
PREFIX, SLOPE = "cycle_", "depth_slope"


def harmonics(observed: Axis, cells: Layout) -> dict[str, Array]:
    """For the cycles that the observed times show, a column with an entry for each cell."""
    steps = cells.times.points[:, 0]
    if observed.depths:
        return {SLOPE: (observed.depths[0] + observed.depths[1] * steps)[cells.time]}
    return {
        f"{PREFIX}{name}_{wave.__name__}{k}": wave(2 * np.pi * k * steps / period)[cells.time]
        for name, period in observed.cycles
        for k in range(1, HARMONICS + 1)
        for wave in (np.cos, np.sin)
    }


def with_harmonics(
    layout: Layout, design: Array, terms: tuple[str, ...]
) -> tuple[Array, tuple[str, ...]]:
    """The design with those of the harmonics that it does not already hold."""
    for name, column in harmonics(layout.times, layout).items():
        rest = column - design @ np.linalg.lstsq(design, column, rcond=None)[0]
        room = len(layout.times) > 2 * (1 + sum(term.startswith(PREFIX) for term in terms))
        full_sd = column.std() if name == SLOPE else 0.5**0.5  # A whole sine wave has that sd.
        if room and rest.std() > DISTINCT * full_sd:
            design, terms = np.column_stack([design, column]), (*terms, name)
    return design, terms
