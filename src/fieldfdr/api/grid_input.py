"""Whether the data are a grid too large for a table, and if so its sample, ready to be fitted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fieldfdr.api.options import as_list
from fieldfdr.api.preparation import prepare
from fieldfdr.decision.question import Question
from fieldfdr.errors import InputError
from fieldfdr.gridded import sample as sampling
from fieldfdr.gridded.fitting import Grid, with_times
from fieldfdr.gridded.record import Record
from fieldfdr.inference.posing import Settings, pose
from fieldfdr.io.geo.cube import Opened, open_cube
from fieldfdr.io.geo.reference import library
from fieldfdr.io.limits import MOST_ROWS
from fieldfdr.io.meaning.conditions import Condition
from fieldfdr.io.read import ReadOptions, read
from fieldfdr.io.roles import Roles
from fieldfdr.likelihood.catalogue import Measurement
from fieldfdr.observations.observe import Observations, observe
from fieldfdr.predictive.variant import Variant
from fieldfdr.solvers.tiles import Tiles

LEAST = {"tiles": 100_000, "auto": 500_000, "named": 4_000_000}
"""The cells from which a grid is taken block by block: if tiles are asked for, by default, and for
named models, which keep their answers for as long as a table is bearable."""
TABULAR = (
    *("site", "depth", "exposure", "censored", "detection_limit", "floor", "trials", "strata"),
    *("neighbours", "sheet", "site_table", "wide", "every", "unit", "pool"),
)
"""The keywords that only a table can serve."""
MANY_SITES = 1400
"""A sample with more, and with times, is solved on tiles itself."""


def beyond(question: Question | None) -> str | None:
    """What of a question needs a table, in words."""
    if question is None:
        return None
    if question.rule.control != "fdr":
        return f"--control {question.rule.control}, which needs joint draws,"
    if question.grouping.share is not None:
        return "--share, which needs joint draws,"
    if question.grouping and any(isinstance(at, str) for at in question.sides.values()):
        return "A variable as the threshold of a mean or a trend"
    asked = [
        name for name, at in vars(question.where).items() if at is not None and at is not False
    ]
    return _flag(asked[0]) if asked else None


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def refuse(what: str, size: int) -> None:
    """Unless a table could hold the grid."""
    if size > MOST_ROWS:
        raise InputError(
            f"{what} is for grids of up to {MOST_ROWS:,} cells, and this has {size:,}. Leave it "
            "out, or keep part of the grid with --where, as in --where 'lat>40'."
        )


def prepare_grid(
    data: Any,
    value: str,
    options: Mapping[str, Any],
    question: Question | None,
    destination: str | None,
) -> tuple[Grid, tuple[Variant, ...], Settings] | None:
    """None if the data are to be read as a table."""
    solver, named = options.get("solver", "auto"), as_list(options.get("model", "auto")) != ["auto"]
    least = LEAST["tiles" if solver == "tiles" else "named" if named else "auto"]
    if (opened := open_cube(data, value, Condition.all_of(options.get("where")), least)) is None:
        return None
    cube, size = opened.cube, int(np.prod(opened.cube.shape))
    given = [
        _flag(name)
        for name in TABULAR
        if options.get(name) not in (None, (), []) and options[name] is not False
    ]
    given += [f"--solver {solver}"] * (solver not in ("auto", "tiles"))
    given += ["--inference mcmc"] * (options.get("inference") == "mcmc")
    given += ["--no-time"] * (options.get("time") is False and bool(opened.axis))
    timeline = _timeline(opened, options.get("date_format"))
    if timeline is not None and len(timeline.moments) < cube.shape[0]:
        given.append("A time that is repeated or blank")
    if what := next(iter(given), beyond(question)):
        return refuse(what, size)  # type: ignore[func-returns-value, no-any-return]

    times = sampling.spells(cube.shape)
    windows, se = sampling.windows(cube, times), options.get("se")
    needed = [(name, "covariate") for name in as_list(options.get("covariate"))]
    needed += [(se, "se")] * isinstance(se, str) + [
        (each.column, "where") for each in opened.waiting
    ]
    part = sampling.gather(cube, times, windows, [cube.variable(*each) for each in needed])
    own: dict[str, Any] = {**options, "where": list(map(str, opened.waiting)), "date_format": None}
    if all(options.get(role) is None for role in ("lon", "lat", "x", "y")):
        own |= opened.geo.roles
    if timeline is None:
        part, own["time"] = part.isel({cube.dims[0]: 0}), False
    else:
        own["time"] = time = next(iter(opened.axis))
        part = part.assign_coords({time: (cube.dims[0], timeline.moments[times])})
    sample, models, settings = prepare(part, value, **own)
    many = timeline is not None and len(sample.cells.layout.sites) > MANY_SITES
    settings = replace(
        settings, portable=True, inference="plugin", solver="tiles" if many else "auto"
    )
    if what := _unportable(sample, models, settings):
        return refuse(what, size)  # type: ignore[func-returns-value, no-any-return]
    record = Record(
        cube,
        with_times(sample, timeline),
        tuple(map(str, sample.roles.place)),
        sample.roles.lon is not None,
        sample.transform,
        sample.likelihood.options["se"],
        [each.column for each in sample.covariates],
        opened.waiting,
        sample.cells.table.dialect.missing,
    )
    return Grid(opened, record, sample, timeline, windows[0], destination), models, settings


def _timeline(opened: Opened, date_format: str | None) -> Observations | None:
    """The grid's times, read as any table's would be."""
    if not opened.axis:
        return None
    key, (time, stamps) = opened.cube.key, next(iter(opened.axis.items()))
    series = library("xarray").Dataset({key: (stamps.dims, np.zeros(stamps.size))}, {time: stamps})
    table, roles = read(series, ReadOptions(date_format=date_format), Roles(key), [])
    return observe(table, roles, Measurement(), estimating=False)


def _unportable(
    sample: Observations, models: tuple[Variant, ...], settings: Settings
) -> str | None:
    readings = sample.readings
    if not readings.gaussian or len(sample.roles.place) != 2 or sample.roles.depth:
        return "This kind of reading"
    noisy = readings.known_var is not None and readings.known_var.any()
    problems = pose(readings, [each.model for each in models], settings) if models else []
    for variant, problem in zip(models, problems, strict=True):
        example = variant.model.covariance(problem.start, readings.layout)
        if not Tiles.takes(example) or variant.additive or (variant.warped and noisy):
            return f"--model {variant.label}" + " with --se" * bool(variant.warped and noisy)
    return None
