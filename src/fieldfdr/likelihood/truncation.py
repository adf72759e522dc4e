"""Counts whose rows for zero were left out, as when records of cases are tallied.

If f(k) rows have the count k, any mixture of Poisson laws expects at least k f(k)² / ((k + 1)
f(k + 1)) rows with k - 1 (Chao 1987). That is set against there being none under the least count.
"""

import re
import shlex

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.io.names import words
from fieldfdr.likelihood.protocol import Likelihood

_COUNT = re.compile(r"n|num(ber)?|counts?|cases|deaths|events|incidents|abundance|admissions")
"""Such a word marks whole numbers as counts, where they have no exposure."""
EXPECTED, BESIDE_GAPS, FEWEST = 7, 4, 6
"""So many zeros must be expected, which leaves none with a chance under 0.001; or so many if cells
are absent too. The estimate needs the last number of rows with the least count."""


def warn_of_absent_zeros(cells: Cells, likelihood: Likelihood, column: str) -> None:
    """Only the user knows whether an absent row is a zero, and what its exposure was."""
    counted = likelihood.sizes is not None or any(map(_COUNT.fullmatch, words(column)))
    if not counted or column in cells.table.pooled:
        return
    counts, layout = likelihood.values[cells.cell >= 0], cells.layout
    least = float(counts.min())
    if least <= 0 or (counts % 1).any() or likelihood.side.min() < 0:
        return
    lowest, next_up = (int(np.sum(counts == least + step)) for step in (0, 1))
    expected = least * lowest * (lowest - 1) / ((least + 1) * (next_up + 1))
    absent = 1 - len(layout) / (len(layout.sites) * _steps(layout.times.points[:, 0]))
    # Counts may be rounded to fives, and measurements to whole numbers.
    plausible = (least == 1 or (absent > 0 and next_up > 0)) and counts.max() > least
    if plausible and lowest >= FEWEST and expected >= (BESIDE_GAPS if absent > 0 else EXPECTED):
        lost, kind = ("0", "zero") if least == 1 else ("less", "small")
        gaps = f", and {absent:.0%} of the places and times have no count" * (absent >= 0.005)
        cells.table.remarks.warn(
            f"In {column!r}, {lowest:,} counts are {least:g} but none is {lost}{gaps}. If the "
            f"{kind} counts were left out or left blank, every rate is too high: add their rows"
            f"{f', written as <{least:g}' * (least > 1)}. If none is lacking, pass --pool "
            f"{shlex.quote(str(column))}."
        )


def _steps(times: Array) -> float:
    """How many times a full record has: every step, if they are evenly spaced but for gaps."""
    return float(np.ptp(times) + 1 if np.allclose(times, np.rint(times)) else len(times))
