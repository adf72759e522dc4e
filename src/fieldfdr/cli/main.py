"""The commands. Heavy imports wait until one runs, so that --help answers at once."""

from functools import partial
from typing import Any

import click

import fieldfdr
from fieldfdr import example
from fieldfdr.cli import flags
from fieldfdr.cli.running import run


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(fieldfdr.__version__)
def main() -> None:
    """Where and when is the true value past the threshold?

    fieldfdr answers from noisy, correlated readings, at a controlled false discovery rate.
    Start with 'fieldfdr demo'.
    """


@main.command(
    cls=flags.GroupedCommand,
    params=[
        *flags.question(),
        *flags.outputs(),
        *flags.COLUMNS,
        *flags.MEASUREMENT,
        *flags.RULE,
        *flags.MODEL,
        *flags.RUNNING,
    ],
)
@click.argument("file")
def detect(file: str, **given: Any) -> None:
    """Find the places and times past a threshold.

    \b
    Examples:
      fieldfdr detect stations.csv --value rh --below 50 --out dry.csv --plot map.png
      fieldfdr detect soil.csv --value zinc --above 500 --transform log
    """
    run(partial(fieldfdr.detect, file), [file], given)


@main.command(cls=flags.GroupedCommand, params=flags.outputs())
def demo(**given: Any) -> None:
    """Find dry air in a day of real humidity readings."""
    click.echo(f"Running: fieldfdr detect {example.PATH.name} --value rh --below 50", err=True)
    click.echo(example.CREDIT, err=True)
    run(partial(fieldfdr.detect, example.PATH, "rh", below=50), [str(example.PATH)], given)
