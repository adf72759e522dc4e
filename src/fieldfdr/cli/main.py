"""The commands. Heavy imports wait until one runs, so that --help answers at once."""

import inspect
from functools import partial
from pathlib import Path
from typing import Any

import click

import fieldfdr
from fieldfdr import example
from fieldfdr.cli import flags
from fieldfdr.cli.running import attended, run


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
        *flags.READING,
        *flags.RULE,
        *flags.MODEL,
        *flags.RUNNING,
    ],
)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
def detect(files: tuple[str, ...], **given: Any) -> None:
    """Find the places and times past a threshold.

    \b
    Examples:
      fieldfdr detect stations.csv --value rh --below 50 --out dry.csv --plot map.png
      fieldfdr detect soil.csv --value zinc --above 500 --transform log
    """
    run(partial(fieldfdr.detect, files), files, given)


@main.command(
    cls=flags.GroupedCommand,
    params=[
        *flags.question(),
        *flags.outputs(),
        *flags.COLUMNS,
        *flags.MEASUREMENT,
        *flags.READING,
        *flags.RULE,
        *flags.MODEL,
        *flags.RUNNING,
    ],
)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
def compare(files: tuple[str, ...], **given: Any) -> None:
    """Does the choice of covariance matter?

    \b
    Examples:
      fieldfdr compare stations.csv --value rh --below 50 --plot models.png
      fieldfdr compare stations.csv --value rh --below 50 --model separable --model per-time
    """
    run(partial(_ask_fit, "compare", files), files, given)


def _ask_fit(method: str, data: Any, value: str, **options: Any) -> Any:
    """Fit, then call a method of the fit with those of the options that are its own."""
    from fieldfdr.api.functions import fit_for
    from fieldfdr.decision.question import Question

    names = inspect.signature(getattr(fieldfdr.Fit, method)).parameters
    own = {name: options.pop(name) for name in names if name in options}
    return getattr(fit_for(Question.of(own), data, value, **options), method)(**own)


@main.command()
@click.option("--out", required=True, metavar="DIR", help="The folder for figures and numbers.")
@click.option("--seed", default=0, metavar="N", help="The same seed gives the same result. [0]")
def paper(out: str, seed: int) -> None:
    """Redo the studies of Liang, Habiger and Min, and check their claims."""
    with attended():
        from fieldfdr.paper.reproduce import reproduce

        summary = reproduce(Path(out), seed)
    click.echo(summary)


@main.command(cls=flags.GroupedCommand, params=flags.outputs())
def demo(**given: Any) -> None:
    """Find dry air in a day of real humidity readings."""
    click.echo(f"Running: fieldfdr detect {example.PATH.name} --value rh --below 50", err=True)
    click.echo(example.CREDIT, err=True)
    run(partial(fieldfdr.detect, example.PATH, "rh", below=50), [str(example.PATH)], given)
