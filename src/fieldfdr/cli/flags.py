"""The flags, in the groups that --help shows. Each is a keyword of the Python functions."""

import itertools
from collections.abc import Sequence
from typing import Any

import click


class Flag(click.Option):
    group = "Options"


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        for title, group in itertools.groupby(flags, lambda each: getattr(each, "group", "Help")):
            with formatter.section(title):
                formatter.write_dl([row for each in group if (row := each.get_help_record(ctx))])


def flag(name: str, metavar: str | None, text: str, **settings: Any) -> Flag:
    """A flag that is None unless given, so that the library's defaults are the only ones."""
    if metavar is None:
        settings |= {"is_flag": True, "default": None}
    return Flag([f"--{name}"], metavar=metavar, help=text, **settings)


def group(title: str, *flags: Flag) -> list[click.Parameter]:
    for each in flags:
        each.group = title
    return list(flags)


def number_or_column(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def fraction(text: str) -> float:
    part, _, whole = text.partition("/")
    if float(whole or 1) == 0:
        raise ValueError(f"{text} divides by zero")
    return float(part) / float(whole or 1)


def _fixed(ctx: click.Context, param: click.Parameter, pairs: Sequence[str]) -> Any:
    fixed = {}
    for pair in pairs:
        name, _, value = pair.rpartition("=")
        if not name or isinstance(number := number_or_column(value), str):
            raise click.BadParameter(f"write NAME=NUMBER, as in range=5, not {pair!r}.")
        fixed[name.strip()] = number
    return fixed or None


def question() -> list[click.Parameter]:
    return group(
        "The question",
        flag("value", "COLUMN", "The measured column.", required=True),
        flag("below", "NUMBER|COLUMN", "Discover true values under this.", type=number_or_column),
        flag(
            "above", "NUMBER|COLUMN", "Or over this. Both: outside the band.", type=number_or_column
        ),
        flag("alpha", "LEVEL", "The error rate to allow. [0.05]", type=float),
    )


def outputs(*names: str) -> list[click.Parameter]:
    flags = (
        flag(
            "out",
            "FILE",
            "Write the table: .csv, .xlsx, .parquet, .gpkg, .geojson, .shp, .nc, .zarr or .tif. "
            "'-' prints CSV.",
        ),
        flag("plot", "FILE", "Draw a picture: .png, .svg or .pdf."),
        flag("report", "FILE", "Write a page to hand on: one .html file that works offline."),
        flag("verbose", None, "Print the whole summary, with every model."),
        flag("json", None, "Print the whole summary as JSON."),
    )
    return group("Output", *(each for each in flags if not names or each.name in names))


TRENDING = group(
    "The question (by default: where is it rising, and where falling?)",
    flag("value", "COLUMN", "The measured column.", required=True),
    flag(
        "below",
        "NUMBER|COLUMN",
        "Discover trends under this, per year or else per step.",
        type=number_or_column,
    ),
    flag("above", "NUMBER|COLUMN", "Or over this. Both: outside the band.", type=number_or_column),
    flag("split", "TIME", "Test the mean from then on, less the mean before."),
    flag("alpha", "LEVEL", "The false discovery rate to allow. [0.05]", type=float),
)

SELECTING = (
    group(
        "The other model's output",
        flag(
            "prob",
            "COLUMN",
            "Null probabilities. Repeat it for the guarded decision.",
            multiple=True,
        ),
        flag(
            "draws",
            "FILE",
            "Posterior draws: a table, .npy, or ArviZ .nc. Repeatable.",
            multiple=True,
        ),
        flag("value", "NAME", "The variable of the draws, if there are several."),
        flag("sheet", "NAME", "The sheet or layer of FILE."),
    )
    + question()[1:]
)

COLUMNS = group(
    "Place and time (found by their usual names if not given)",
    flag("lon", "COLUMN", "Longitude in degrees."),
    flag("lat", "COLUMN", "Latitude in degrees."),
    flag("x", "COLUMN", "Planar coordinates instead, in any one unit."),
    flag("y", "COLUMN", "The other planar coordinate."),
    flag("time", "COLUMN", "Dates or numbers."),
    flag("no-time", None, "Ignore the clock, as in a survey that visits each place once."),
    flag("site", "COLUMN", "Station names."),
    flag("depth", "COLUMN", "A third coordinate, with a range of its own."),
    flag("no-depth", None, "Pool the readings of one place, whatever their depth."),
)

READING = group(
    "Reading the file",
    flag(
        "where",
        "CONDITION",
        "Keep rows such as parameter=pm25 or 'depth<30'. Repeatable.",
        multiple=True,
    ),
    flag("unit", "UNIT", "Convert to this, where a column gives each row's unit."),
    flag(
        "pool",
        "COLUMN",
        "Pool rows across this on purpose; or 'copies'. Repeatable.",
        multiple=True,
    ),
    flag("site-table", "FILE", "Join a table of stations, for their coordinates."),
    flag("wide", None, "A column for each time or site, or years down and months across."),
    flag("every", "PERIOD", "Average by day, month or year first."),
    flag("sheet", "NAME", "The sheet of a workbook."),
    flag(
        "missing",
        "CODE",
        "What means missing; 'none' for no placeholders. Repeatable.",
        multiple=True,
    ),
    flag("date-format", "LAYOUT", "Such as %d/%m/%Y; or excel, unix or number."),
    flag("decimal", "MARK", "'.' or ',', where the file leaves it open."),
)

MEASUREMENT = group(
    "What you know about the readings",
    flag("se", "NUMBER|COLUMN", "The measurement error, as an sd.", type=number_or_column),
    flag("covariate", "COLUMN", "A column that explains the mean. Repeatable.", multiple=True),
    flag("transform", "NAME", "log, sqrt or logit. Thresholds stay in the data's units."),
    flag("exposure", "COLUMN", "Makes the value a count, and the threshold a rate."),
    flag("strata", "COLUMN", "With --exposure: standardise over this. Repeatable.", multiple=True),
    flag(
        "trials", "NUMBER|COLUMN", "Makes the value a count out of so many.", type=number_or_column
    ),
    flag("censored", "COLUMN", "Marks the non-detects. <0.5 in the value needs no flag."),
    flag("detection-limit", "NUMBER|COLUMN", "The limit of a bare ND.", type=number_or_column),
    flag(
        "floor",
        "NUMBER",
        "Readings at this stand for anything up to it, as no rain does.",
        type=float,
    ),
    flag("neighbours", "FILE", "Which regions border on which: GAL, GWT or an edge list."),
)

MAX_NULL = flag("max-null", "P", "The largest null probability of a discovery. [0.5]", type=float)
CONTROL = (
    flag(
        "control",
        "RATE",
        "fdr: the expected false share. fdx: the chance that it passes the tolerance. fwer: "
        "the chance of any false discovery. [fdr]",
    ),
    flag("tolerance", "SHARE", "The false share that fdx tolerates. [0.1]", type=float),
)
RULE = group("The error rate", MAX_NULL, *CONTROL)

[REPLICATIONS] = group(
    "The simulation", flag("replications", "N", "Data sets for each truth. [50]", type=int)
)

WHERE = group(
    "Where to test (by default, at the readings)",
    flag("at", "FILE", "At the places and times of this table."),
    flag("grid", "N", "On a grid with N cells along its longer side.", type=int),
    flag("boundary", "FILE", "Clip the grid to these polygons."),
    flag("test-missing", None, "At the rows that have no value too."),
) + group(
    "Means and shares (by default, single cells are tested)",
    flag("period", "PERIOD", "The mean of each day, month, season or year; or of all."),
    flag("zones", "COLUMN|FILE", "The mean of each group of places, or of each polygon."),
    flag(
        "share",
        "SHARE",
        "With either: more than this share is past, as 0.2 or 35/365.",
        type=fraction,
    ),
)

MODEL = group(
    "The model",
    flag(
        "model",
        "NAME[:KERNEL]",
        "spatial, nested, temporal, ar2, separable, per-time, effects, smooth, car or "
        "independent; kernels are exponential, matern32, matern52 and gaussian. Add +warp, and "
        "+local or +outliers. Repeatable. [auto]",
        multiple=True,
    ),
    flag("fix", "NAME=NUMBER", "A known parameter. Repeatable.", multiple=True, callback=_fixed),
    flag("priors", "NAME", "default or paper."),
    flag("inference", "NAME", "auto, mcmc or plugin."),
    flag("solver", "NAME", "auto, dense, kronecker, kalman, vecchia or tiles."),
)

RUNNING = group(
    "Running",
    flag("seed", "N", "The same seed gives the same result. [0]", type=int),
    flag("jobs", "N", "Local processes; -1 for one on each core. [1, with threads]", type=int),
    flag("scheduler", "ADDRESS", "Run on this Dask cluster."),
)
