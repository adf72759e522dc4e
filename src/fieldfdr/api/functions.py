"""`detect`, `fit`, `load_fit` and `load_example`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from fieldfdr import example
from fieldfdr.api.command import flags_for
from fieldfdr.api.fitted import Fit
from fieldfdr.api.mappings import ByVariable
from fieldfdr.api.result import Result
from fieldfdr.api.resuming import Resumption
from fieldfdr.api.routes import fit_for
from fieldfdr.api.saving import load
from fieldfdr.decision.question import Question, Thresholds
from fieldfdr.io.output.write import PathLike
from fieldfdr.keywords import changed
from fieldfdr.parallel import Workers


def detect(
    data: Any,
    value: str | Sequence[str],
    *,
    below: Thresholds = None,
    above: Thresholds = None,
    alpha: float = 0.05,
    max_null: float = 0.5,
    control: str = "fdr",
    tolerance: float = 0.1,
    at: Any = None,
    grid: int | None = None,
    boundary: Any = None,
    test_missing: bool = False,
    since: Any = None,
    period: str | None = None,
    zones: Any = None,
    share: float | str | None = None,
    window: int | None = None,
    spell: int | None = None,
    extent: bool = False,
    weight: str | None = None,
    by: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    x: str | None = None,
    y: str | None = None,
    time: str | Literal[False] | None = None,
    site: str | None = None,
    depth: str | Literal[False] | None = None,
    se: ByVariable[float | str | None] = None,
    covariate: str | Sequence[str] | None = None,
    transform: ByVariable[str | None] = None,
    normal: str | None = None,
    exposure: str | None = None,
    censored: ByVariable[str | None] = None,
    detection_limit: ByVariable[float | str | None] = None,
    floor: ByVariable[float | None] = None,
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
    unit: ByVariable[str | None] = None,
    pool: str | Sequence[str] | None = None,
    jobs: int | None = None,
    executor: Any = None,
) -> Result:
    """Find where and when the true value is past a threshold.

    Of the cells that are reported, a share of at most `alpha` is expected to be false. That holds
    under each covariance model that the data cannot rule out, and it may not hold for a field
    that is unlike all of them.

    Parameters
    ----------
    data
        One or more files, a DataFrame, a GeoDataFrame, or xarray data.
    value
        The measured column, or a list of them for several variables.
    by
        Or the column whose groups are the variables. Each is fitted alone, and one error rate
        covers all. A threshold, `se`, `transform`, `unit`, `censored`, `detection_limit` or `floor`
        may then be a mapping from their names.
    below, above
        Discover true values under, or over, a number or a column. With both, those outside the
        band.
    alpha
        The level of the error rate.
    max_null
        The largest null probability that a discovery may have. 1 gives the rule of the paper.
    control, tolerance
        "fdr" bounds the expected false share. "fdx" bounds the chance that the false share passes
        `tolerance`, and "fwer" the chance of any false discovery.
    at
        Test the places and times of this table instead.
    grid, boundary
        Or a grid with so many cells along its longer side, over the site or inside polygons.
    test_missing
        Test the rows that have no value too.
    since
        Test only from this time on, or at the "latest". Earlier readings still inform the answer.
    period
        Test each place's mean over each "day", "month", "season" or "year", or over "all".
    zones
        Test each zone's mean: a column that groups the places, or polygons.
    share
        With either, test whether more than this share of the cells is past the threshold. With
        `period`, "35 days" tests whether more than so many daily means are, and answers in days.
    window
        Each cell stands for the mean of its last so many steps, as in a 3-month rainfall.
    spell
        Test whether each of the last so many steps is past the threshold.
    extent
        Add the 90% interval of the share that is past the threshold, which costs joint draws.
    weight
        A column of `at` or of the data, such as population, by which places count in that share
        and in a zone's mean.
    lon, lat, x, y, time, site
        Columns, found by their usual names when not given. `time=False` ignores a clock.
    depth
        A third coordinate, found by its usual names. `depth=False` ignores it.
    se
        The known measurement error, as a number or a column; or "fit", if all the scatter that the
        models cannot place is error. Without it, the default allows for that scatter being real.
    covariate
        Columns of the mean, numeric or categorical.
    transform
        "log", "sqrt" or "logit". Thresholds stay in the data's units.
    normal
        Base years, as "1961:1990", or "all". A number as threshold is then a departure from the
        place's normal for the time of year, and "p20" is its 20th percentile.
    exposure, strata
        The column that makes `value` a count and the threshold a rate; and columns such as age and
        sex to standardise it over.
    trials
        The column, or number, that makes `value` a count out of so many, and the threshold a share.
    censored, detection_limit
        The column that marks non-detects, if its name does not show it; and the limit of a bare ND.
    floor
        Readings at this value stand for anything at or under it, as zero rain does.
    neighbours
        Which regions border on which: a GAL file, an edge list or a mapping.
    model
        "auto", or one or more names with any kernel and additions, as "spatial:matern52+warp".
    fix
        Known parameters, by the names that the summary gives.
    priors, inference
        "default" or "paper"; and "auto", "mcmc" or "plugin".
    solver
        "auto", "dense", "kronecker", "kalman", "vecchia" or "tiles".
    seed
        The same seed gives the same result, wherever the work runs.
    where, unit, pool
        Conditions that rows must meet, such as "parameter=pm25"; the unit to convert to, where a
        column gives each row's own; and columns across which rows are meant to be pooled.
    sheet, site_table, wide, every, missing, date_format, decimal
        How to read the data: a workbook's sheet; a table of stations to join; whether there is a
        column for each time or site; a period to average by; codes for a missing value; the layout
        of dates; and the decimal mark.
    jobs, executor
        How many local processes to use, or -1 for one on each core; or a
        concurrent.futures.Executor, a Dask Client or the address of a Dask scheduler.

    Returns
    -------
    Result
        Print it for the summary. Its `table` has each row's estimate and verdict.

    Raises
    ------
    InputError
        If the data or a keyword cannot be used. The message names the cause and the remedy.

    References
    ----------
    Liang, Habiger and Min (2017), https://arxiv.org/abs/1709.05269

    Examples
    --------
    >>> noon = load_example().query("time == '1995-03-18T12:00'")
    >>> result = detect(noon, value="rh", above=80)
    >>> bool(result.table.query("discovery")["null_prob"].mean() <= 0.05)
    True
    """
    given = dict(locals())
    question = Question.of(given)
    return fit_for(question, data, value, **changed(given))._detect(question)


def fit(
    data: Any,
    value: str | Sequence[str],
    *,
    by: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    x: str | None = None,
    y: str | None = None,
    time: str | Literal[False] | None = None,
    site: str | None = None,
    depth: str | Literal[False] | None = None,
    se: ByVariable[float | str | None] = None,
    covariate: str | Sequence[str] | None = None,
    transform: ByVariable[str | None] = None,
    normal: str | None = None,
    exposure: str | None = None,
    censored: ByVariable[str | None] = None,
    detection_limit: ByVariable[float | str | None] = None,
    floor: ByVariable[float | None] = None,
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
    unit: ByVariable[str | None] = None,
    pool: str | Sequence[str] | None = None,
    jobs: int | None = None,
    executor: Any = None,
) -> Fit:
    """Fit the models once, to ask several questions of them.

    Parameters
    ----------
    data, value, by
        The readings and their variables, as in `detect`.
    lon, lat, x, y, time, site, depth, neighbours
        Where and when they are, as in `detect`.
    se, covariate, transform, normal, exposure, strata, trials, censored, detection_limit, floor
        What is known about them, as in `detect`.
    sheet, site_table, wide, every, missing, date_format, decimal, where, unit, pool
        How to read them, as in `detect`.
    model, fix, priors, inference, solver
        Which models are fitted, and how, as in `detect`.
    seed, jobs, executor
        The seed, and where the work runs, as in `detect`.

    Returns
    -------
    Fit
        With `detect`, `compare`, `calibrate`, `draws`, `save`, `update` and `summary`.

    Raises
    ------
    InputError
        If the data or a keyword cannot be used. The message names the cause and the remedy.

    References
    ----------
    Liang, Habiger and Min (2017), https://arxiv.org/abs/1709.05269

    Examples
    --------
    >>> noon = load_example().query("time == '1995-03-18T12:00'")
    >>> fit(noon, value="rh", model="spatial").summary["best_model"]
    'spatial'
    """
    return fit_for(None, data, value, **changed(locals()))


def load_fit(path: PathLike, *, jobs: int | None = None, executor: Any = None) -> Fit:
    """Open a fit that `Fit.save` or the command `fit` wrote. That never runs code from the file.

    Parameters
    ----------
    path
        The file.
    jobs, executor
        Where the work runs, as in `detect`.

    Returns
    -------
    Fit
        It gives the same answers as before it was saved, and `update` adds readings to it.

    Raises
    ------
    InputError
        If the file is damaged or from a newer release, or the files of a large grid are gone.

    Examples
    --------
    >>> import tempfile
    >>> noon = load_example().query("time == '1995-03-18T12:00'")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit(noon, "rh", model="spatial").save(f"{folder}/noon.fit")
    ...     len(load_fit(f"{folder}/noon.fit").detect(above=80).table) == len(noon)
    True
    """
    contents = load(path)
    return Resumption(Workers(jobs, executor), flags_for({"data": path})).of(contents, [], {})


def load_example() -> pd.DataFrame:
    """Hourly relative humidity (`rh`) at 121 stations in the southern Great Plains.

    The readings are of 18 March 1995, by courtesy of the University Corporation for Atmospheric
    Research (UCAR/NCAR); their terms are in the package's `example/NOTICE`.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> load_example()["station"].nunique()
    121
    """
    return pd.read_csv(example.PATH)
