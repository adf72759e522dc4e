"""From readings to their departures from the normal, which the field is then fitted to."""

from dataclasses import replace

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.errors import InputError, TooLittle, listing
from fieldfdr.io.limits import MOST_ROWS
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.times.jitter import DAY
from fieldfdr.io.times.periods import needs_dates
from fieldfdr.observations.base_years import COMPLETE, REACH, Base, parse_years
from fieldfdr.observations.normals import Normals
from fieldfdr.observations.observe import FEWEST, Observations
from fieldfdr.observations.schedule import Schedule, as_ticks, as_wall
from fieldfdr.observations.spans import whole_schedule
from fieldfdr.observations.standardising import ScaleLine

NAMED = 20
"""The most places that a warning names."""


def with_normals(
    observations: Observations, normal: str, scaling: bool, noisy: bool
) -> Observations:
    """The departures from the normals of these base years. With `scaling`, they may be put in units
    of their usual size. `noisy` is as in `Base`."""
    _refuse_limits(observations)
    base, schedule = base_for(observations, normal, observations.cells.table.remarks)
    assert observations.clock is not None
    base = replace(base, noisy=noisy)
    read, shape = schedule.read, (len(schedule.slots.step), len(schedule.sites))
    if shape[0] * shape[1] > MOST_ROWS:
        raise InputError(
            f"A normal needs each place at each step, and {shape[1]:,} places at {shape[0]:,} "
            f"steps are over the limit of {MOST_ROWS:,}. Average the readings with --every."
        )
    cell = observations.cells.cell
    slot = (read.slot * shape[1] + read.site)[cell[cell >= 0]]
    total, count = (
        np.bincount(slot, each, shape[0] * shape[1]).reshape(shape)
        for each in (observations.likelihood.values[cell >= 0], None)
    )
    dates = base.dates(observations.clock, schedule.slots.step)
    first = read.slot.min()
    readings = (total / np.where(count > 0, count, np.nan))[first:]
    normals = Normals.of(base, dates.take(slice(first, None)), readings, observations.transform)
    observations, years = _where_known(observations, normals), normals.figures.years
    note_base(base, int(years[years >= base.needed].min()), observations.cells.table.remarks)
    return _as_departures(observations, scaling)


def _as_departures(observations: Observations, scaling: bool) -> Observations:
    layout, normals, clock = observations.cells.layout, observations.normals, observations.clock
    assert normals is not None and clock is not None
    if scaling:
        # Only the base years count, so that later readings change no scale.
        in_base = normals.base.covers(normals.base.dates(clock, layout.times.points[:, 0]).year)
        centre, remarks = observations.standard(layout).centre, observations.cells.table.remarks
        line = ScaleLine.of(
            observations.readings,
            centre,
            observations.normal(layout),
            in_base[layout.time],
            remarks,
        )
        observations = replace(observations, normals=replace(normals, line=line))
    readings = observations.readings.standardised(*observations.standard(layout))
    return replace(observations, readings=readings)


def base_for(
    observations: Observations | None, normal: str, remarks: Remarks
) -> tuple[Base, Schedule]:
    """The base years and the times of year that suit these readings, and the readings' steps."""
    if observations is None or observations.clock is None or observations.roles.vertical:
        raise InputError(
            "A normal needs readings over several years. Name their column with --time."
        )
    clock, layout, base = observations.clock, observations.cells.layout, Base()
    steps = layout.times.points[:, 0]
    if not clock.dated:
        if (observations.moments % 1).any():
            raise needs_dates("--normal", observations.roles)
        remarks.note(
            f"The numbers in {observations.roles.time!r} were taken as years, so a place's normal "
            "is the same at all times."
        )
    schedule = whole_schedule(observations, observations.cells)
    if clock.dated:
        base = _times_of_year(observations, schedule)
    return base.over(parse_years(normal), base.dates(clock, steps).year), schedule


def _times_of_year(observations: Observations, schedule: Schedule) -> Base:
    clock, read = observations.clock, schedule.read
    assert clock is not None
    ticks, months = clock.ticks(read.step), min(clock.pace_months, 12)
    if clock.months:
        local_month, stamped = map(clock.calendar.month_of, (as_ticks(read.wall), ticks))
        shift = round(np.median((local_month - stamped).astype(np.int64)))
        return Base(months=1 if 12 % months else months, shift=shift)
    shift = round(np.median(read.wall - as_wall(ticks)))
    if months:
        return Base(months=months, shift=shift)
    length = float(np.median(schedule.slots.length))
    per_day = max(round(DAY / length), 1)
    # The usual time is moved to the middle of its day, or of its part of one, so that summer time
    # and a late reading stay in it.
    part = DAY // per_day
    within, counts = np.unique((ticks.astype(np.int64) + shift) % part, return_counts=True)
    shift += part // 2 - int(within[counts.argmax()])
    # Where readings are further apart than the pooled days, the pool widens to one in each year.
    order = np.argsort(read.site, kind="stable")
    gaps = np.diff(read.wall[order])[np.diff(read.site[order]) == 0]
    days = 360 if clock.calendar.year == 360 else 365
    reach = np.clip(np.median(gaps) // (2 * DAY) if gaps.size else 0, REACH, days // 2 - 1)
    return Base(months=0, days=days, per_day=per_day, reach=int(reach), shift=shift)


def _refuse_limits(observations: Observations) -> None:
    likelihood, floor = observations.likelihood, observations.transform.floor
    limited = (likelihood.side != 0) & (observations.cells.cell >= 0)
    observations.cells.table.refuse(
        str(observations.roles.value),
        limited if floor is None else limited & (likelihood.values != floor),
        "which is only a limit, and --normal is a mean of readings",
        "Give the threshold as a column instead, or take all such readings as one --floor.",
    )


def _where_known(observations: Observations, normals: Normals) -> Observations:
    """The observations with these normals, and without the readings that have no normal."""
    cells, layout = observations.cells, observations.cells.layout
    observations = replace(observations, normals=normals)
    if not (lacking := np.isnan(observations.normal(layout))).any():
        return observations
    where = places_of(cells, observations.roles.site, lacking)
    warn_of_thin_base(normals.base, int(lacking.sum()), len(layout), where, cells.table.remarks)
    normals = normals.take(np.unique(layout.site[~lacking]))
    return replace(_without(observations, lacking), normals=normals)


def places_of(cells: Cells, name: str | None, lacking: Array) -> str:
    """Where the `lacking` cells are, in words: their sites' names, or else their first row."""
    if name not in cells.table.frame:
        return f"first in {cells.table.where(cells.rows[lacking].min())}"
    site = cells.layout.site
    sites, first = np.unique(site[lacking], return_index=True)
    names = cells.table.frame[name].to_numpy()[cells.rows[lacking][first]]
    partly = np.where(np.isin(sites, site[~lacking]), " (in part)", "")
    return "at " + listing((f"{at}{part}" for at, part in zip(names, partly, strict=True)), NAMED)


def _without(observations: Observations, lacking: Array) -> Observations:
    """The observations as if the `lacking` cells had no reading."""
    kept = observations.keeping(np.flatnonzero(~lacking))
    sites = kept.cells.layout.sites
    layout = replace(kept.cells.layout, sites=replace(sites, ids=np.arange(len(sites))))
    return replace(
        kept,
        cells=replace(kept.cells, layout=layout),
        readings=replace(kept.readings, layout=layout),
        sampled=observations.sampled[sites.ids],
        without_base=tuple(np.delete(observations.sampled, sites.ids).tolist()),
        whole=None,
    )


def warn_of_thin_base(base: Base, lost: int, count: int, where: str, remarks: Remarks) -> None:
    """Say `where` so many of the readings have no normal, and raise if too few are left."""
    rule = f"readings at that time of year in {base.needed} of the years {base.years}"
    if count - lost < FEWEST:
        raise TooLittle(f"No place has a normal, which needs {rule}. Give other base years.")
    remarks.warn(
        f"Too little base: {lost:,} of the readings [is|are] not used or tested, {where}. A "
        f"normal needs {rule}. To test [it|them], give base years that the record covers.",
        lost,
    )


def note_base(base: Base, fewest: int, remarks: Remarks) -> None:
    """`fewest` is the years that the thinnest normal rests on."""
    thin = ""
    if fewest < COMPLETE * base.length:
        thin = f" The thinnest rests on {fewest} years, under the {COMPLETE:.0%} that the WMO asks."
    centre = "it, with each reading's own year left out" if base.noisy else "it"
    remarks.note(
        f"A place's normal is the mean of {base.sample}, from {base.years}. It is taken as a "
        f"definition, and the field was fitted to the departures from {centre}.{thin}"
    )
