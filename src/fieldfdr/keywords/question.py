"""The keywords of a question."""

from fieldfdr.keywords.keyword import (
    ASKING,
    READING,
    TESTING,
    Keyword,
    either,
    fraction_or_days,
    group,
)

_QUESTION = group(
    "The question",
    (*ASKING, "trend", "select"),
    Keyword(
        "value",
        "COLUMN",
        "The measured column.",
        commands=(*READING, "select"),
        help_in={
            "select": "The variable of the draws, if there are several.",
            "detect": "The measured column. Repeat it for several variables.",
        },
    ),
    either(
        "below",
        "Discover true values under this.",
        by_variable=True,
        help_in={"trend": "Discover trends under this, per year or else per step."},
    ),
    either(
        "above",
        "Or over this. Both: outside the band.",
        by_variable=True,
        help_in={"trend": "Or over this. Both: outside the band. Neither: rising or falling."},
    ),
    Keyword(
        "split", "TIME", "Test the mean from then on, less the mean before.", commands=("trend",)
    ),
    Keyword("alpha", "LEVEL", "The error rate to allow.", 0.05, float),
)
_SELECTION = group(
    "The other model's output",
    ("select",),
    Keyword(
        "prob", "COLUMN", "Null probabilities. Several give the guarded decision.", repeats=True
    ),
    Keyword("draws", "FILE", "Posterior draws: a table, .npy, or ArviZ .nc.", repeats=True),
)
_RULE = group(
    "The error rate",
    (*TESTING, "select"),
    Keyword(
        "max_null",
        "P",
        "The largest null probability of a discovery.",
        0.5,
        float,
        commands=(*ASKING, "trend", "select"),
    ),
    Keyword(
        "control",
        "RATE",
        "fdr: the expected false share. fdx: the chance that it passes the tolerance. fwer: the "
        "chance of any false discovery.",
        "fdr",
        blocks=("fdr",),
        needs="joint draws",
        words="fdr|fdx|fwer",
    ),
    Keyword("tolerance", "SHARE", "The false share that fdx tolerates.", 0.1, float),
)
_TARGETS = group(
    "Where to test (by default, at the readings)",
    TESTING,
    Keyword("at", "FILE", "At the places and times of this table.", blocks=False),
    Keyword("grid", "N", "On a grid with N cells along its longer side.", parse=int, blocks=False),
    Keyword("boundary", "FILE", "Clip the grid to these polygons.", blocks=False),
    Keyword("test_missing", None, "At the rows that have no value too.", False, blocks=False),
    Keyword(
        "since",
        "TIME",
        "Only from this time on, or at the latest. Earlier readings still inform the answer.",
        words=r"latest|\d[\d:T-]*\d",
    ),
)
_MEANS = group(
    "Means and shares (by default, single cells are tested)",
    TESTING,
    Keyword(
        "period",
        "PERIOD",
        "The mean of each day, month, season or year; or of all.",
        words="day|month|season|year|all",
    ),
    Keyword("zones", "COLUMN|FILE", "The mean of each group of places, or of each polygon."),
    Keyword(
        "share",
        "SHARE",
        "With either: more than this share is past, as 0.2 or 1/5. With --period, '35 days' is "
        "more than so many daily means.",
        parse=fraction_or_days,
        blocks=False,
        needs="joint draws",
    ),
)
_RUNS = group(
    "Windows and spells",
    TESTING,
    Keyword(
        "window",
        "STEPS",
        "Each cell stands for the mean of its last so many steps.",
        parse=int,
    ),
    Keyword("spell", "STEPS", "Each of the last so many steps is past the threshold.", parse=int),
)
_EXTENT = group(
    "How much is past the threshold",
    TESTING,
    Keyword(
        "extent",
        None,
        "Give the extent its 90% interval, which costs joint draws.",
        False,
        commands=("detect",),
        blocks=False,
        needs="joint draws",
    ),
    Keyword("weight", "COLUMN", "Such as population, for the extent and for zones."),
)
_SIMULATION = group(
    "The simulation",
    ("calibrate",),
    Keyword("replications", "N", "Data sets for each truth.", 50, int, blocks=False),
)
OF_A_QUESTION = [
    *_QUESTION,
    *_SELECTION,
    *_RULE,
    *_TARGETS,
    *_MEANS,
    *_RUNS,
    *_EXTENT,
    *_SIMULATION,
]
