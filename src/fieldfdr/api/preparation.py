"""From the keywords of a fit to observations, models and settings."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from fieldfdr.api.options import as_list, fix_with_known_noise, models_for, settings_for
from fieldfdr.errors import InputError, TooLittle
from fieldfdr.inference.posing import Settings, pose
from fieldfdr.io.meaning.conditions import Condition
from fieldfdr.io.provenance import files_behind
from fieldfdr.io.read import ReadOptions, read
from fieldfdr.io.roles import Roles
from fieldfdr.likelihood.catalogue import Measurement
from fieldfdr.observations.observe import Observations, observe
from fieldfdr.predictive.variant import Variant


def prepare(
    data: Any,
    value: str,
    *,
    lon: str | None = None,
    lat: str | None = None,
    x: str | None = None,
    y: str | None = None,
    time: str | Literal[False] | None = None,
    site: str | None = None,
    depth: str | Literal[False] | None = None,
    se: float | str | None = None,
    covariate: str | Sequence[str] | None = None,
    transform: str | None = None,
    exposure: str | None = None,
    censored: str | None = None,
    detection_limit: float | str | None = None,
    floor: float | None = None,
    trials: int | str | None = None,
    strata: str | Sequence[str] | None = None,
    neighbours: Any = None,
    model: str | Sequence[str] = "auto",
    fix: Mapping[str, float] | None = None,
    priors: str = "default",
    inference: str = "auto",
    solver: str = "auto",
    seed: int = 0,
    sheet: str | int | None = None,
    site_table: Any = None,
    wide: bool = False,
    every: str | None = None,
    missing: Any = None,
    date_format: str | None = None,
    decimal: str | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    unit: str | None = None,
    pool: str | Sequence[str] | None = None,
) -> tuple[Observations, tuple[Variant, ...], Settings]:
    """Everything that can be checked and read before the costly step."""
    models, settings = models_for(model), settings_for(fix, priors, inference, solver, seed)
    reading = ReadOptions(
        sheet,
        site_table,
        wide,
        every,
        missing,
        date_format,
        decimal,
        Condition.all_of(where),
        unit,
        as_list(pool) + as_list(strata),
        depth,
    )
    known = Measurement(
        se,
        as_list(covariate),
        transform,
        exposure,
        neighbours,
        censored,
        detection_limit,
        floor,
        trials,
        as_list(strata),
    )
    if every is not None and (floor is not None or censored is not None):
        raise InputError("every takes averages, and limits cannot be averaged. Leave it out.")
    if every is not None and known.counts:
        raise InputError(
            "every takes averages, which are not counts. Add the counts up beforehand."
        )
    table, roles = read(
        data,
        reading,
        Roles(value, lon, lat, x, y, time, site),
        known.columns,
        se if isinstance(se, str) else None,
        known.counts,
    )
    if isinstance(neighbours, str | os.PathLike):
        table = replace(table, paths=(*table.paths, *files_behind(neighbours)))
    if se is not None:
        settings = replace(settings, fix=fix_with_known_noise(settings.fix, table.remarks))
    try:
        observations = observe(table, roles, known)
    except TooLittle:
        if "mean" not in settings.fix or not models or not all(each.plain for each in models):
            raise
        observations = observe(table, roles, known, estimating=False)
        problems = pose(observations.readings, [each.model for each in models], settings)
        if any(each.free or each.trend.mixing.size for each in problems):
            raise
    return observations, models, settings
