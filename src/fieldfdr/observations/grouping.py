"""What a question says of periods, zones, shares and weights."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldfdr.data.cells import Cells
from fieldfdr.errors import InputError, agreeing, check_choice, is_number
from fieldfdr.io.times.jitter import DAY
from fieldfdr.io.times.periods import needs_dates
from fieldfdr.observations import spans as time_spans
from fieldfdr.observations import weight_column
from fieldfdr.observations.groups import Groups
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.since import cells_since
from fieldfdr.observations.spans import PERIODS, Periods
from fieldfdr.observations.zones import each_place, in_zones

_DAYS = re.compile(r"\s*(\d+)\s*days?\s*", re.IGNORECASE)
SEVERAL_DAYS = 2
"""A share of a period that is longer than this may be meant as a count of days."""


@dataclass(frozen=True, eq=False)
class Grouping:
    period: str | None = None
    zones: Any = None
    share: float | str | None = None
    weight: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.weight, str | None):
            raise InputError(
                "weight names a column, such as population. Put the weights in one, and give its "
                "name."
            )
        if self.period is not None:
            check_choice("period", self.period, PERIODS)
        if self.share is None:
            return
        if self.days is not None and self.period is None:
            raise InputError("Days are counted within a period. Give one, as in --period year.")
        if not self:
            raise InputError(
                "share is of the cells of a period or a zone. Give --period or --zones."
            )
        if self.days is None and (self.fraction is None or not 0 <= self.fraction < 1):
            raise InputError(
                f"share must be at least 0 and under 1, or whole days, not {self.share!r}. Write "
                "more than 35 days of a year as --share '35 days', 35/365 of its time as that "
                "fraction, and a fifth as 0.2."
            )

    def __bool__(self) -> bool:
        return self.period is not None or self.zones is not None

    @property
    def days(self) -> int | None:
        """The share, if it is a number of days."""
        found = _DAYS.fullmatch(self.share) if isinstance(self.share, str) else None
        return int(found[1]) if found else None

    @property
    def fraction(self) -> float | None:
        """The share, if it is a number."""
        return float(self.share or 0) if is_number(self.share) else None

    def groups(self, observations: Observations, cells: Cells, since: Any = None) -> Groups:
        """`cells` are those that would be tested one by one. A period that `since` falls in is
        taken whole."""
        asked = cells_since(observations, cells, since)
        if self.period is None:
            spans = time_spans.single_times(observations, asked)
        else:
            spans = time_spans.periods(observations, asked, self.period)
            self._check_share(observations, cells, spans)
        if self.zones is None:
            units = each_place(observations, cells)
        else:
            units = in_zones(observations, cells, self.zones, len(spans.steps), self.weight)
        if self.weight is not None and units.zone_weights is None:
            at_readings = cells.table.frame is observations.cells.table.frame
            given = weight_column.of_cells(observations, cells, self.weight, at_readings)
            units = replace(units, weights=given)
        names = "zone" if self.zones is not None else observations.roles.site
        return Groups(observations, cells, units, spans, names)

    def _check_share(self, observations: Observations, cells: Cells, spans: Periods) -> None:
        """Raise if days cannot be counted, and warn if a share of the time could be meant so."""
        clock, days = observations.clock, self.days
        if self.share is None or clock is None:
            return
        step = spans.schedule.slots.length.max() / DAY
        longest = int(np.max(np.ceil(spans.ends[:, 1] / DAY) - spans.ends[:, 0] // DAY))
        if days is None:
            if clock.dated and step < 1 and longest > SEVERAL_DAYS:
                cells.table.remarks.warn(
                    f"The share is of the steps of {clock.name}, and does not count days. For a "
                    "limit on the days whose mean is past the threshold, give their number, as in "
                    "--share '35 days'."
                )
        elif not clock.dated:
            raise needs_dates("A count of days", observations.roles)
        elif step > 1:
            raise InputError(
                f"The readings are up to {step:.3g} days apart, so there are no daily means to "
                f"count. For a share of the steps, give a fraction, such as {days}/365."
            )
        elif days >= longest:
            raise InputError(
                agreeing(
                    longest,
                    f"The period has at most {longest:,} [day|days], so it cannot have more than "
                    f"{days:,} past the threshold. Give fewer days, or a longer --period.",
                )
            )
