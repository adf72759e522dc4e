"""`trend`."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from fieldfdr.api.command import flags_for
from fieldfdr.api.grid_input import prepare_grid
from fieldfdr.api.mappings import without_entries
from fieldfdr.api.options import are_several, as_sources
from fieldfdr.api.preparation import Options, prepare
from fieldfdr.api.result import Result
from fieldfdr.api.resuming import readings_of
from fieldfdr.api.saving import load
from fieldfdr.decision.question import Question, Threshold
from fieldfdr.errors import one_at_a_time
from fieldfdr.gridded.trending import find_grid_trends
from fieldfdr.io.files import is_saved_fit
from fieldfdr.keywords import changed
from fieldfdr.parallel import Workers
from fieldfdr.present.bars import showing_progress
from fieldfdr.trends.findings import find_trends


def trend(
    data: Any,
    value: str,
    *,
    below: Threshold = None,
    above: Threshold = None,
    split: str | float | datetime.date | None = None,
    alpha: float = 0.05,
    max_null: float = 0.5,
    lon: str | None = None,
    lat: str | None = None,
    x: str | None = None,
    y: str | None = None,
    time: str | None = None,
    site: str | None = None,
    depth: str | Literal[False] | None = None,
    covariate: str | Sequence[str] | None = None,
    transform: str | None = None,
    exposure: str | None = None,
    censored: str | None = None,
    detection_limit: float | str | None = None,
    floor: float | None = None,
    trials: int | str | None = None,
    strata: str | Sequence[str] | None = None,
    neighbours: Any = None,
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
    jobs: int | None = None,
    executor: Any = None,
) -> Result:
    """Find where the true value is rising, and where it is falling.

    Parameters
    ----------
    data
        One or more files, a DataFrame, a GeoDataFrame, or xarray data.
    value
        The measured column.
    below, above
        Discover trends under, or over, a number or a column. With both, those outside the band;
        with neither, those of either sign. A trend is per year where there are dates or years,
        and else per step. It is on the scale of `transform`: the log for counts with `exposure`,
        and the logit with `trials`.
    split
        A year, date or time. Test the mean from then on, less the mean before, and not a slope.
    alpha
        The false discovery rate. A discovery of the wrong sign is false.
    max_null
        The largest null probability that a discovery may have.
    covariate
        Columns that change with time, such as a river's flow. Each place has its own coefficients.
    lon, lat, x, y, time, site, depth, neighbours
        Where and when the readings are, as in `detect`.
    transform, exposure, trials, strata, censored, detection_limit, floor
        What kind of readings they are, as in `detect`.
    sheet, site_table, wide, every, missing, date_format, decimal, where, unit, pool
        How to read the data, as in `detect`.
    jobs, executor
        Where the blocks of a large grid are worked on, as in `detect`.

    Returns
    -------
    Result
        Its table has a row for each place, with the usual columns and `direction` (1, -1 or 0).
        `p_value` is of the place's own test, and `bh_discovery` is Benjamini-Hochberg on those.
        `mk_s`, `mk_p_value`, `mk_direction` and `sen_slope` are the Mann-Kendall test and Sen's
        slope. `n_outliers` counts the wild readings that were left out.

    Raises
    ------
    InputError
        If the data or a keyword cannot be used, or no record is long enough.

    Notes
    -----
    Seasons, serial correlation and errors that places share are allowed for; docs/trends.md gives
    the method. Nothing in it is random, so there is no seed.

    References
    ----------
    Wilks (2016), https://doi.org/10.1175/BAMS-D-15-00267.1

    Examples
    --------
    >>> import pandas as pd
    >>> years = pd.DataFrame({"year": range(2001, 2011), "tmax": [3, 1, 4, 4, 6, 5, 8, 7, 9, 11]})
    >>> trend(years, value="tmax").table["direction"].tolist()
    [1]
    """
    given = dict(locals())
    question, workers = Question.of(given, "trend"), Workers(jobs, executor)
    given |= {"jobs": None, "executor": None}  # They change no answer, so no record keeps them.
    options = changed(given)
    if are_several(value) or len(without_entries(options)) < len(options):
        raise one_at_a_time("trend", "Give one --value, and no entries by a variable's name")
    first, *new = as_sources(data) or [data]
    origin = readings_of(load(first), value, new, options) if is_saved_fit(first) else None
    if origin is not None:
        data, value, options = origin.files, origin.value, dict(origin.keywords)
    if origin is not None and origin.table is not None:
        observations = replace(Options.of(value, options), by_name=True).from_origin(origin)[0]
        observations.cells.table.remarks.lead_with(origin.remarks)
        findings = find_trends(observations, question)
    elif large := prepare_grid(data, value, options, question, None, workers, origin):
        with showing_progress():
            findings = find_grid_trends(large[0], question, workers)
    else:
        findings = find_trends(prepare(data, value, by_name=True, **options)[0], question)
    command = f"fieldfdr trend {flags_for(given)}"
    return Result(replace(findings, about={**findings.about, "command": command}))
