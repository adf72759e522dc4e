"""The distinct times of a table's readings, and the clock that they are counted on."""

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.clock import Clock
from fieldfdr.errors import InputError
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table
from fieldfdr.io.times.calendars import Calendar
from fieldfdr.io.times.jitter import successive
from fieldfdr.observations.origin import Basis


def clock_and_moments(
    table: Table,
    roles: Roles,
    times: Array | None,
    site: Array,
    whole: Clock | None,
    basis: Basis | None,
) -> tuple[Clock | None, Array, Array]:
    """The clock, the distinct times, and each row's. A sample has the clock of the `whole`."""
    if times is None or times.min() == times.max():
        return None, np.zeros(1), np.zeros(len(site), dtype=np.intp)
    if np.all(times[1:] > times[:-1]):
        moments, time = times, np.arange(len(site))
    else:
        moments, time = np.unique(times, return_inverse=True)
    clock = whole
    if clock is None and basis is not None:
        if basis.clock is None:
            raise InputError(
                f"The fit is of one time, and {roles.time!r} now has several, so it cannot say how "
                "they are linked. Fit again with the new readings, by fieldfdr fit FILE NEW "
                "--refit or update(new, refit=True)."
            )
        clock = basis.clock.counting(table, roles.time)
        if clock.months:
            moments, time = _by_month(table, clock, moments, site, time)
    if clock is None:
        calendar = Calendar.of(table, roles.time)
        clock = Clock.of(moments, str(roles.time), calendar, successive(site, time))
    if clock.lattice is None:
        return clock, moments, time
    if whole is None:
        table.remarks.note(
            f"The times in {roles.time!r} are a little off their steps of {clock.name}, and were "
            "taken to be on them."
        )
    moments, merged = np.unique(clock.steadied(moments), return_inverse=True)
    return clock, moments, merged[time]


def _by_month(
    table: Table, clock: Clock, moments: Array, site: Array, time: Array
) -> tuple[Array, Array]:
    """On a fit's clock of months, a new date stands for its month, whichever day it has."""
    _, first, month = np.unique(clock.steps(moments), return_index=True, return_inverse=True)
    dates, months = (len(np.unique(at * (site.max() + 1) + site)) for at in (time, month[time]))
    if months < dates:
        table.remarks.warn(
            "The fit is of monthly readings, and some new ones are on several dates of one month. "
            "They were taken as replicates of the month's reading. Give one for each month."
        )
    return moments[first], month[time]
