"""The flags, made from the keywords' declaration, in the groups that --help shows."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import click

from fieldfdr.keywords import taken_by
from fieldfdr.keywords.keyword import Keyword, number_or_column

_OUTPUTS = (
    Keyword(
        "out",
        "FILE",
        "Write the table: .csv, .xlsx, .parquet, .gpkg, .geojson, .shp, .nc, .zarr or .tif. "
        "'-' prints CSV.",
    ),
    Keyword(
        "outlines",
        "FILE",
        "Write the polygons of each verdict: .gpkg, .geojson or .shp.",
        commands=("detect",),
    ),
    Keyword("plot", "FILE", "Draw a picture: .png, .svg or .pdf."),
    Keyword("report", "FILE", "Write a page to hand on: one .html file that works offline."),
    Keyword("verbose", None, "Print the whole summary, with every model."),
    Keyword("json", None, "Print the whole summary as JSON."),
)


class Flag(click.Option):
    """A flag that is None unless given, so that the library's defaults are the only ones."""

    def __init__(self, flag: str, group: str, metavar: str | None, **settings: Any) -> None:
        if metavar is None:
            settings = {"help": settings["help"], "is_flag": True, "default": None}
        super().__init__([flag], metavar=metavar, **settings)
        self.group = group


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        for title, group in itertools.groupby(flags, lambda each: getattr(each, "group", "Help")):
            with formatter.section(title):
                formatter.write_dl([row for each in group if (row := each.get_help_record(ctx))])


def outputs(*names: str, command: str = "") -> list[click.Parameter]:
    """The flags that say what to write: those that are named, or else all of the command's."""
    offered = [each for each in _OUTPUTS if not each.commands or command in each.commands]
    wanted = [each for each in offered if not names or each.name in names]
    return [Flag(each.flag, "Output", each.metavar, help=each.help) for each in wanted]


def of(command: str, *written: str) -> list[click.Parameter]:
    """All the flags of a command. `written` names its output flags, which follow the question's."""
    flags = [flag for each in taken_by(command).values() for flag in _flags(each, command)]
    first = sum(each.group == flags[0].group for each in flags)
    return [*flags[:first], *outputs(*written, command=command), *flags[first:]]


def of_fit() -> list[click.Parameter]:
    """Those of the command `fit`, whose output is the fit itself."""
    first, *rest = of("fit", "verbose", "json")
    again = "Fit the models of a saved fit again, to all its readings."
    options = [
        Flag("--out", "Output", "FILE", help="Save the fit, with its readings: a .fit file."),
        Flag("--refit", "Output", None, help=again),
    ]
    return [first, *options, *rest]


def _flags(keyword: Keyword, command: str) -> Iterator[Flag]:
    text = keyword.help_in.get(command, keyword.help) + " Repeatable." * keyword.repeats
    if keyword.by_variable and command in ("fit", "detect"):
        text += " Or VARIABLE=..., for each of several."
    if keyword.default is not None and keyword.metavar:
        text += f" [{keyword.default}]"
    yield Flag(
        keyword.flag,
        keyword.group,
        keyword.metavar,
        help=text,
        type=str if keyword.by_variable else keyword.parse,
        multiple=keyword.repeats or keyword.by_variable or keyword.name == "value",
        callback=_pairs if keyword.metavar == "NAME=NUMBER" else None,
    )
    if keyword.off and (keyword.name, command) != ("time", "trend"):  # a trend needs its clock
        yield Flag(f"--no-{keyword.name}", keyword.group, None, help=keyword.off)


def _pairs(ctx: click.Context, param: click.Parameter, pairs: Sequence[str]) -> Any:
    numbers = {}
    for pair in pairs:
        name, _, value = pair.rpartition("=")
        if not name or isinstance(number := number_or_column(value), str):
            raise click.BadParameter(f"write NAME=NUMBER, as in range=5, not {pair!r}.")
        numbers[name.strip()] = number
    return numbers or None
