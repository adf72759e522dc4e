"""`every`: what must be settled about single readings before they are averaged."""

from dataclasses import replace

import numpy as np

from fieldfdr.data.identity import anchor_rows
from fieldfdr.data.places import read_places
from fieldfdr.data.sites import Sites
from fieldfdr.io.meaning.flags import check_detected
from fieldfdr.io.meaning.totals import warn_of_running_total
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles, find_roles
from fieldfdr.io.table import Table
from fieldfdr.io.times.periods import average
from fieldfdr.io.times.timing import read_stamps
from fieldfdr.likelihood.catalogue import Measurement
from fieldfdr.likelihood.limits import read_limits


def averaged(table: Table, given: Roles, known: Measurement, every: str) -> tuple[Table, Roles]:
    """The table with a row for each site and period, and the roles that go with it."""
    roles, quiet = find_roles(table, given), replace(table, remarks=Remarks())
    check_detected(table, roles.value, [name for name in table.frame if name not in table.pooled])
    values, side = read_limits(quiet, roles.value, None, known.detection_limit, measured=True)
    table.refuse(
        roles.value,
        side != 0,
        "which stands for a detection limit, and cannot be averaged",
        "Leave --every out, and limits are modelled as censored; or, if it was measured, name the "
        "column of limits with --pool.",
    )
    if roles.time:
        places, times = read_places(quiet, roles), read_stamps(quiet, roles.time_parts).instants()
        anchors = anchor_rows(table, roles, places, times, named=given.site is not None)
        site = Sites.of(quiet, roles, places[anchors], each_row=False).of_row
        rows = (site >= 0) & ~np.isnan(times) & ~np.isnan(values)
        warn_of_running_total(table, roles.value, site[rows], times[rows], values[rows], False)
        frame = table.frame.copy(deep=False)
        for name in roles.place:
            frame[name] = frame[name].array[anchors]
        table = replace(table, frame=frame)
    needed = [table.column(name, "a covariate or se") for name in known.columns]
    table, roles = average(table, roles, every, needed)
    return table, replace(roles, site=given.site)
