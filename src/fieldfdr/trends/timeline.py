"""The clock that a trend is measured on: years if there are any, or else the data's steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.clock import Clock
from fieldfdr.data.harmonics import HARMONICS
from fieldfdr.errors import InputError, is_number
from fieldfdr.io.names import words
from fieldfdr.observations.observe import Observations

YEAR_NUMBERS = (1500, 2500)
"""Plain numbers that all lie between these are taken for years."""
FEWEST_YEARS = 1.5
"""In a shorter record a trend cannot be told from the seasons."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """An entry for each distinct time."""

    moments: Array
    elapsed: Array
    unit: str
    cycles: dict[str, float]
    """The lengths of the year and the day, where the record can show them."""
    clock: Clock
    local: Array
    """The times that a split is compared with: for dates, ticks on the local clock."""
    of_cell: Array | None = None
    """Those for each cell instead, if the places keep different clocks."""

    @classmethod
    def of(cls, observations: Observations) -> "Timeline":
        clock, roles, table = observations.clock, observations.roles, observations.cells.table
        if clock is None or roles.vertical:
            raise InputError(
                "A trend needs each place to be read at several times, and these are not. Name "
                "the column of times with --time, or give --wide if each time has a column."
            )
        moments, layout = observations.moments, observations.cells.layout
        steps, year, local, of_cell = layout.times.points[:, 0], None, moments, None
        if clock.dated:
            year = 12 / clock.step if clock.months else clock.calendar.year / clock.days
            of_cell = observations.wall_clock(table.remarks)[0]
            local = of_cell[layout.starts[:-1]]
            of_cell = None if np.array_equal(local[layout.time], of_cell) else of_cell
        elif {"year", "years", "yr"} & set(words(roles.time)):
            year = 1 / clock.step
        elif YEAR_NUMBERS[0] <= moments[0] and moments[-1] <= YEAR_NUMBERS[1]:
            year = 1 / clock.step
            table.remarks.note(f"The numbers in {roles.time!r} were taken for years.")
        if year is None:
            return cls(moments, steps, f"step of {clock.name}", {}, clock, local)
        cycles = {name: length / year for name, length in layout.times.cycles if name == "day"}
        if steps[-1] >= FEWEST_YEARS * year:
            cycles["year"] = 1.0
        else:
            table.remarks.warn(
                f"The record spans only {steps[-1] / year:.2g} years, so its trend includes the "
                "seasons and says little of other years."
            )
        return cls(moments, steps / year, "year", cycles, clock, local, of_cell)

    def waves(self) -> list[tuple[str, Array]]:
        """The harmonics of each cycle, the longest first."""
        return [
            (name, wave(2 * np.pi * order * self.elapsed / length))
            for order in range(1, HARMONICS + 1)
            for name, length in self.cycles.items()
            for wave in (np.cos, np.sin)
        ]

    def after(self, split: Any, time: Array | slice = slice(None)) -> Array:
        """Which of the times are from the split on; or which cells, given the `time` of each."""
        calendar, lattice = self.clock.calendar, self.clock.lattice
        times = (
            self.local[time] if self.of_cell is None or isinstance(time, slice) else self.of_cell
        )
        text = f"{split:.12g}" if self.clock.dated and is_number(split) else str(split)
        try:
            edge = calendar.parse(text) if self.clock.dated else float(text)
        except ValueError:
            example = "a number, as the times are"
            if self.clock.dated:
                example = "a year or a date, such as 1990-06-01"
                example += f", of the {calendar.model} calendar" * bool(calendar.model)
            raise InputError(f"split cannot be {split!r}. Give {example}.") from None
        if lattice is not None and not self.clock.dated:
            edge -= lattice.tolerance
        if not (ends := self.local[[0, -1]])[0] < edge <= ends[1]:
            shown = calendar.labels(ends, "day") if self.clock.dated else [f"{at:g}" for at in ends]
            raise InputError(
                f"split is {text}, which leaves one period empty: the readings run from {shown[0]} "
                f"to {shown[1]}. Give a time between those."
            )
        return times >= edge
