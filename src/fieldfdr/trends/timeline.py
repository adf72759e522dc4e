"""The clock that a trend is measured on: years if there are any, or else the data's steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.clock import YEAR
from fieldfdr.data.harmonics import HARMONICS
from fieldfdr.errors import InputError, is_number
from fieldfdr.io.names import words
from fieldfdr.io.times.calendars import ELAPSED
from fieldfdr.observations.observe import Observations

YEAR_NUMBERS = (1500, 2500)
"""Plain numbers that all lie between these are taken for years."""
MODEL_YEARS = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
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

    @classmethod
    def of(cls, observations: Observations) -> "Timeline":
        clock, roles, table = observations.clock, observations.roles, observations.cells.table
        if clock is None or roles.vertical:
            raise InputError(
                "A trend needs each place to be read at several times, and these are not. Name "
                "the column of times with --time, or give --wide if each time has a column."
            )
        moments, times = observations.moments, observations.cells.layout.times
        steps, year = times.points[:, 0], None
        if moments.dtype.kind == "M":
            year = (12 if clock.months else YEAR * 86_400e6) / clock.step
        elif roles.time == ELAPSED and table.geo and table.geo.calendar:
            year = MODEL_YEARS.get(table.geo.calendar[1], YEAR) / clock.step
        elif {"year", "years", "yr"} & set(words(roles.time)):
            year = 1 / clock.step
        elif YEAR_NUMBERS[0] <= moments[0] and moments[-1] <= YEAR_NUMBERS[1]:
            year = 1 / clock.step
            table.remarks.note(f"The numbers in {roles.time!r} were taken for years.")
        if year is None:
            return cls(moments, steps, f"step of {clock.name}", {})
        cycles = {name: length / year for name, length in times.cycles if name == "day"}
        if steps[-1] >= FEWEST_YEARS * year:
            cycles["year"] = 1.0
        else:
            table.remarks.warn(
                f"The record spans only {steps[-1] / year:.2g} years, so its trend includes the "
                "seasons and says little of other years."
            )
        return cls(moments, steps / year, "year", cycles)

    def waves(self) -> list[tuple[str, Array]]:
        """The harmonics of each cycle, the longest first."""
        return [
            (name, wave(2 * np.pi * order * self.elapsed / length))
            for order in range(1, HARMONICS + 1)
            for name, length in self.cycles.items()
            for wave in (np.cos, np.sin)
        ]

    def after(self, split: Any) -> Array:
        """Which of the times are from the split on."""
        first, last = self.moments[[0, -1]]
        dated, text = self.moments.dtype.kind == "M", str(split)
        try:
            if dated and is_number(split):
                text = f"{split:g}"
            edge = pd.Timestamp(text).to_datetime64() if dated else float(text)
        except ValueError:
            example = (
                "a year or a date, such as 1990-06-01" if dated else "a number, as the times are"
            )
            raise InputError(f"split cannot be {split!r}. Give {example}.") from None
        if not first < edge <= last:
            ends = [each.astype("M8[D]") if dated else f"{each:g}" for each in (first, last)]
            raise InputError(
                f"split is {text}, which leaves one period empty: the readings run from {ends[0]} "
                f"to {ends[1]}. Give a time between those."
            )
        return self.moments >= edge
