"""Whether the data are a grid too large for a table, and if so its sample, ready to be fitted."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fieldfdr.api.options import absolute, as_sources
from fieldfdr.api.preparation import Options, Prepared
from fieldfdr.arrays import Array
from fieldfdr.data.covariates import Covariate
from fieldfdr.data.transforms import Transform
from fieldfdr.decision.question import Question
from fieldfdr.errors import InputError
from fieldfdr.gridded.base_years import with_normals
from fieldfdr.gridded.census import Census
from fieldfdr.gridded.grid import Grid
from fieldfdr.gridded.normals import CENTRE, MEAN
from fieldfdr.gridded.record import Record
from fieldfdr.gridded.sample import Sample
from fieldfdr.gridded.survey import Survey
from fieldfdr.gridded.times import Times
from fieldfdr.inference.setup import Settings, problems_for
from fieldfdr.io.geo.opening import Opened, open_cube
from fieldfdr.io.limits import MOST_ROWS
from fieldfdr.io.meaning.conditions import report_kept
from fieldfdr.io.names import plain
from fieldfdr.io.read import FIT, ReadOptions
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles, find_roles
from fieldfdr.keywords import KEYWORDS, changed
from fieldfdr.observations.observe import FEWEST, Observations, check_enough
from fieldfdr.observations.origin import Basis, Origin
from fieldfdr.observations.standardising import ScaleLine, Standard
from fieldfdr.parallel import Workers
from fieldfdr.plan import takes_blocks
from fieldfdr.predictive.variant import Variant
from fieldfdr.present.bars import showing_progress
from fieldfdr.solvers.tiles import Tiles


class NeedsTable(Exception):
    """Some feature cannot be done block by block. The message names the feature, in words that
    can start a sentence."""


def needs_table(question: Question | None) -> str | None:
    """The part of a question that blocks cannot answer, in words; None if they can answer it."""
    if question is None:
        return None
    if question.command in ("compare", "calibrate"):
        return question.command
    of_means = question.grouping or question.command == "trend"
    if of_means and any(isinstance(at, str) for at in question.sides.values()):
        return "A variable as the threshold of a mean or a trend"
    return _beyond_blocks(question.options)


def _beyond_blocks(keywords: Mapping[str, Any]) -> str | None:
    found = (KEYWORDS[name].beyond_blocks(given) for name, given in keywords.items())
    return next(filter(None, found), None)


def check_fits_table(what: str, size: int) -> None:
    """Raise unless a table could hold the grid's `size` cells, which the feature `what` needs."""
    if size > MOST_ROWS:
        raise InputError(
            f"{what} is for grids of up to {MOST_ROWS:,} cells, and this has {size:,}. Leave it "
            "out, or keep part of the grid with --where, as in --where 'lat>40'."
        )


def prepare_grid(
    data: Any,
    value: str,
    given: Mapping[str, Any],
    question: Question | None,
    destination: str | None,
    workers: Workers,
    saved: Origin | None = None,
    basis: Basis | None = None,
) -> tuple[Grid, tuple[Variant, ...], Settings] | None:
    """The grid with its models and settings, or None if the data are to be read as a table. A grid
    that was `saved` stays one, and its later files may correct the times of earlier ones."""
    options, origin = Options.of(value, given).held_to(basis), saved or _origin(data, value, given)

    def large(cells: int) -> bool:
        return bool(saved) or takes_blocks(cells, options.settings.solver, bool(options.models))

    opened = open_cube(data, value, options.reading.where, large, options.roles.named)
    if opened is None:
        return None
    if list(map(plain, options.reading.pool)) == [plain(value)]:
        # Naming the value in `pool` only turns off the checks of its readings, which blocks can do.
        given = {**given, "pool": None}
    try:
        if what := _beyond_blocks(given) or needs_table(question):
            raise NeedsTable(what)
        with showing_progress():
            grid, models, settings = _prepared(opened, options, destination, workers, bool(saved))
        return replace(grid, sample=replace(grid.sample, origin=origin)), models, settings
    except NeedsTable as what:
        check_fits_table(str(what), math.prod(opened.cube.shape))
        return None


def _origin(data: Any, value: str, given: Mapping[str, Any]) -> Origin:
    """The origin of a grid, which lists its files only if all the data are in files."""
    parts = as_sources(data)
    in_files = all(isinstance(each, str | os.PathLike) for each in parts)
    return Origin(value, changed(given), files=tuple(map(absolute, parts)) if in_files else ())


def _prepared(
    opened: Opened, options: Options, destination: str | None, workers: Workers, correcting: bool
) -> tuple[Grid, tuple[Variant, ...], Settings]:
    if options.roles.time is False and opened.axis:
        raise NeedsTable("--no-time")
    times = Times.of(opened, options.roles.time, options.reading.date_format, correcting)
    if times is None:
        raise NeedsTable("A time that is repeated or blank")
    replaced = len(times.moments) - len(times.order)
    opened, times = opened.reordered(times.order), times.sorted()
    if replaced:
        opened.remarks.note(f"Corrections: later files replace {replaced:,} of the grid's times.")
    roles, survey = _roles(opened, options.roles), Survey(opened.name, opened.remarks, workers)
    record = survey.with_conditions(_unread_record(opened, times, roles, options), opened.waiting)
    record = survey.with_readings(record, options.known.transform, bool(options.reading.pool))
    census = Census.of(record, opened.remarks, workers)
    if opened.waiting:
        size = math.prod(opened.cube.shape)
        report_kept(opened.waiting, census.rows, size, opened.name, opened.remarks)
    if not census.by_time.any():
        check_enough(opened.remarks, opened.cube.key, 0, FEWEST)
    timeline = times.timeline(census.by_time > 0, options.basis)
    record = replace(record, times=times.axis(timeline))
    if options.normal is not None:
        record = with_normals(
            record, timeline, options.normal, options.noisy, destination, workers, opened.remarks
        )
        census = Census.of(record, opened.remarks, workers)
        # Times that have no normal drop out but, as in a table, the clock stays.
        timeline = times.timeline(census.by_time > 0, options.basis, whole=timeline)
    chosen = Sample.of(record, census)
    sample, models, settings = _sampled(record, chosen, times, timeline, roles, options, workers)
    if record.normals is not None and options.scaling:
        record = _scaled(record, chosen, sample, opened.remarks)
    sample, standard = _as_departures(record, chosen, sample)
    settings = replace(settings, blocks=True, inference="plugin", solver="auto")
    if what := _model_needs_table(sample, models, settings):
        raise NeedsTable(what)
    record = replace(record, covariates=sample.covariates)
    grid = Grid(opened, record, census, sample, timeline, chosen.windows[0], destination)

    def resample(some: Array) -> Observations:
        other = replace(chosen, times=some)
        part = _sampled(record, other, times, timeline, roles, options, workers)[0]
        return _as_departures(record, other, part)[0]

    grid = replace(grid, replaced=replaced, resample=resample if correcting else None)
    return replace(grid, standard=standard), models, settings


def _roles(opened: Opened, given: Roles) -> Roles:
    """The variables of the place, found as a table's columns are."""
    cube = opened.cube
    header = replace(cube.header, source=opened.name, geo=opened.geo)
    roles = find_roles(header, replace(given, value=cube.key, time=False))
    if len(roles.place) != 2:
        raise NeedsTable("A place with one coordinate")
    if not all(map(cube.is_fixed, roles.place)):
        raise NeedsTable("A place that changes with time")
    return replace(roles, site=None)


def _unread_record(opened: Opened, times: Times, roles: Roles, options: Options) -> Record:
    """The grid's record from its metadata alone, before its codes and masks are known."""
    cube, known = opened.cube, options.known
    se = None if known.se == FIT and not cube.header.find(FIT) else known.se
    se = cube.variable(se, "se") if isinstance(se, str) else se
    names = dict.fromkeys(cube.variable(name, "covariate") for name in known.covariate)
    covariates = [Covariate(name, None) for name in names]
    place, spherical, dialect = tuple(roles.place), roles.lon is not None, options.reading.dialect
    axis = times.axis(None)
    return Record(cube, axis, place, spherical, Transform(), se, covariates, [], {}, dialect)


def _sampled(
    record: Record,
    chosen: Sample,
    times: Times,
    timeline: Observations | None,
    roles: Roles,
    options: Options,
    workers: Workers,
) -> Prepared:
    """The sample as a table, whose conditions, codes and clock are those of the whole grid."""
    time = str(timeline.roles.time) if timeline else record.cube.dims[0]
    part = chosen.gather(record, time, workers)
    if timeline and timeline.clock:
        part = part.assign_coords({time: times.moments[chosen.times]})
        roles = replace(roles, time=time)
    else:
        part = part.isel({time: 0})
    layout = "number" if times.moments.dtype.kind != "M" else None
    reading = ReadOptions(
        missing=options.reading.missing, date_format=layout, pool=options.reading.pool
    )
    reading = replace(reading, decimal=options.reading.decimal, depth=options.reading.depth)
    options = replace(options, roles=roles, reading=reading, normal=None)
    table, roles = options.rows(part)
    table = replace(table, dialect=replace(table.dialect, cleared=True))
    return options.prepared(table, roles, timeline)


def _normals_at(record: Record, chosen: Sample, sample: Observations) -> tuple[Array, Array]:
    """The centre and the normal of a sample's cells, whose rows go time by time."""
    centre, normal = (
        chosen.read(record, partial(Record.normal, name=name)).ravel()[sample.cells.rows]
        for name in (CENTRE, MEAN)
    )
    return centre, normal


def _scaled(record: Record, chosen: Sample, sample: Observations, remarks: Remarks) -> Record:
    """The record with the scale of its departures, as its sample shows that."""
    assert record.normals is not None
    every = np.ones(len(sample.readings.values), dtype=bool)
    line = ScaleLine.of(sample.readings, *_normals_at(record, chosen, sample), every, remarks)
    return replace(record, normals=replace(record.normals, line=line))


def _as_departures(
    record: Record, chosen: Sample, sample: Observations
) -> tuple[Observations, Standard | None]:
    """The sample as the models take it, and its standard, if the grid has normals."""
    if record.normals is None:
        return sample, None
    centre, normal = _normals_at(record, chosen, sample)
    standard = record.normals.line.at(centre, lambda: normal)
    return replace(sample, readings=sample.readings.standardised(*standard)), standard


def _model_needs_table(
    sample: Observations, models: tuple[Variant, ...], settings: Settings
) -> str | None:
    """The kind of reading or the model that tiles cannot solve, in words, if there is one."""
    readings = sample.readings
    if not readings.gaussian or sample.roles.depth or sample.roles.vertical:
        return "This kind of reading"
    noisy = readings.known_var is not None and readings.known_var.any()
    problems = problems_for(readings, [each.model for each in models], settings) if models else []
    for variant, problem in zip(models, problems, strict=True):
        example = variant.model.covariance(problem.start, readings.layout)
        if not Tiles.takes(example) or variant.additive or (variant.warped and noisy):
            return f"--model {variant.label}" + " with --se" * bool(variant.warped and noisy)
    return None
