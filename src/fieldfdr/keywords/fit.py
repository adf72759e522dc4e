"""The keywords of a fit."""

from fieldfdr.keywords.keyword import (
    MODELLING,
    READING,
    Keyword,
    either,
    group,
)

MODELS = "spatial, nested, temporal, ar2, separable, per-time, effects, smooth, car or independent"
_NAME = r"(?!out\b)[^\s,;]+?(?=[.,;]?$|[.,;]\s)"
"""A column or a unit, which advice puts at the end of a clause. The word "out" is never one, since
advice may say "leave --unit out"."""

_COLUMNS = group(
    "Place and time (found by their usual names if not given)",
    READING,
    Keyword("lon", "COLUMN", "Longitude in degrees."),
    Keyword("lat", "COLUMN", "Latitude in degrees."),
    Keyword("x", "COLUMN", "Planar coordinates instead, in any one unit."),
    Keyword("y", "COLUMN", "The other planar coordinate."),
    Keyword(
        "time",
        "COLUMN",
        "Dates or numbers.",
        off="Ignore the clock, as in a survey that visits each place once.",
    ),
    Keyword("site", "COLUMN", "Station names.", blocks=False),
    Keyword(
        "depth",
        "COLUMN",
        "A third coordinate, with a range of its own.",
        blocks=False,
        off="Pool the readings of one place, whatever their depth.",
    ),
)
_MEASUREMENT = group(
    "What you know about the readings",
    READING,
    either(
        "se",
        "The measurement error, as an sd; or fit, if all the scatter is error.",
        words="fit",
        by_variable=True,
        commands=MODELLING,
    ),
    Keyword("covariate", "COLUMN", "A column that explains the mean.", repeats=True),
    Keyword(
        "transform",
        "NAME",
        "log, sqrt or logit. Thresholds stay in the data's units.",
        words="log|sqrt|logit",
        by_variable=True,
        help_in={"trend": "log, sqrt or logit. Trends and thresholds are then on that scale."},
    ),
    Keyword(
        "normal",
        "YEARS",
        "Base years, as 1961:1990, or all. A number as threshold is then a departure from the "
        "normal, and p20 is the 20th percentile.",
        commands=MODELLING,
        words=r"all|\d+:\d+",
    ),
    Keyword(
        "exposure", "COLUMN", "Makes the value a count, and the threshold a rate.", blocks=False
    ),
    Keyword(
        "strata", "COLUMN", "With --exposure: standardise over this.", repeats=True, blocks=False
    ),
    either("trials", "Makes the value a count out of so many.", blocks=False),
    Keyword(
        "censored",
        "COLUMN",
        "Marks the non-detects. <0.5 in the value needs no flag.",
        by_variable=True,
        blocks=False,
    ),
    either(
        "detection_limit",
        "The limit of a bare ND, and of a reading that equals it.",
        by_variable=True,
        blocks=False,
    ),
    Keyword(
        "floor",
        "NUMBER",
        "Readings at this stand for anything up to it, as no rain does.",
        parse=float,
        by_variable=True,
        blocks=False,
    ),
    Keyword(
        "neighbours",
        "FILE",
        "Which regions border on which: GAL, GWT or an edge list.",
        blocks=False,
    ),
)
_FILE = group(
    "Reading the file",
    READING,
    Keyword(
        "by",
        "COLUMN",
        "Its groups are several variables, each fitted alone, under one error rate.",
        commands=MODELLING,
        words=_NAME,
    ),
    Keyword(
        "where",
        "CONDITION",
        "Keep rows such as parameter=pm25 or 'depth<30'.",
        repeats=True,
        words=r"[^\s=]+=\S*?(?=[.,;)]?(?:\s|$))",
    ),
    Keyword(
        "unit",
        "UNIT",
        "Convert to this, where a column gives each row's unit.",
        by_variable=True,
        blocks=False,
        words=_NAME,
    ),
    Keyword(
        "pool",
        "COLUMN",
        "Take the rows as they stand, whatever this column says; or 'copies'.",
        repeats=True,
        blocks=False,
        words=_NAME,
    ),
    Keyword("site_table", "FILE", "Join a table of stations, for their coordinates.", blocks=False),
    Keyword(
        "wide",
        None,
        "A column for each time or site, or years down and months across.",
        False,
        blocks=False,
    ),
    Keyword(
        "every",
        "PERIOD",
        "Average by day, month or year first.",
        blocks=False,
        words="day|month|year",
    ),
    Keyword(
        "sheet",
        "NAME",
        "The sheet of a workbook, or the layer of a GeoPackage.",
        commands=(*READING, "select"),
        blocks=False,
    ),
    Keyword(
        "missing",
        "CODE",
        "What means missing; 'none' for no placeholders.",
        repeats=True,
        words="none",
    ),
    Keyword(
        "date_format",
        "LAYOUT",
        "Such as %d/%m/%Y; or excel, unix or number.",
        words=r"excel|unix|number|%\w(?:\S*%\w)*",
    ),
    Keyword("decimal", "MARK", "'.' or ',', where the file leaves it open.", words="[.,]"),
)
_MODEL = group(
    "The model",
    MODELLING,
    Keyword(
        "model",
        "NAME[:KERNEL]",
        f"{MODELS}; kernels are exponential, matern32, matern52 and gaussian. Additions are "
        "+stretch, +warp, one of +local, +outliers and +hotspots, and +exact.",
        "auto",
        repeats=True,
        words=rf"(?:auto|{MODELS.replace(', ', '|').replace(' or ', '|')})(?:[:+]\w+)*",
    ),
    Keyword("fix", "NAME=NUMBER", "A known parameter.", repeats=True),
    Keyword("priors", "NAME", "default or paper.", "default", words="default|paper"),
    Keyword(
        "inference",
        "NAME",
        "auto, mcmc or plugin.",
        "auto",
        blocks=("plugin",),
        words="auto|mcmc|plugin",
    ),
    Keyword(
        "solver",
        "NAME",
        "auto, dense, kronecker, kalman, vecchia or tiles.",
        "auto",
        blocks=("tiles",),
        words="auto|dense|kronecker|kalman|vecchia|tiles",
    ),
)
_RUNNING = group(
    "Running",
    READING,
    Keyword("seed", "N", "The same seed gives the same result.", 0, int, commands=MODELLING),
    Keyword("jobs", "N", "Local processes; -1 for one on each core. [1, with threads]", parse=int),
    Keyword("executor", "ADDRESS", "Run on this Dask cluster.", spelt="scheduler"),
)
OF_A_FIT = [*_COLUMNS, *_MEASUREMENT, *_FILE, *_MODEL, *_RUNNING]
