"""The commands. Heavy imports wait until one runs, so that --help answers at once."""

from functools import partial
from pathlib import Path
from typing import Any

import click

import fieldfdr
from fieldfdr import example
from fieldfdr.cli import flags
from fieldfdr.cli.running import attended, run
from fieldfdr.keywords.question import OF_A_QUESTION


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(fieldfdr.__version__)
def main() -> None:
    """Where and when is the true value past the threshold?

    fieldfdr answers from noisy, correlated readings, at a controlled false discovery rate.
    Start with 'fieldfdr demo'.
    """


def reading_command(name: str, parameters: list[click.Parameter] | None = None) -> Any:
    """A command that reads files, with the flags that are declared for it."""
    files = click.Argument(["files"], metavar="FILE...", nargs=-1, required=True)
    return main.command(cls=flags.GroupedCommand, params=[files, *(parameters or flags.of(name))])


def require_value(files: tuple[str, ...], given: dict[str, Any]) -> None:
    """--value is needed unless the first file is a saved fit, which has its own."""
    from fieldfdr.io.files import is_saved_fit

    if not given["value"] and not is_saved_fit(files[0]):
        raise click.UsageError("Missing option '--value'.", click.get_current_context())


def ask_fit(method: str, files: tuple[str, ...], given: dict[str, Any]) -> None:
    """Fit, then call a method of the fit with the flags that belong to the question."""

    def work(value: Any = None, **options: Any) -> Any:
        from fieldfdr.api.routes import fit_for
        from fieldfdr.decision.question import Question

        asked = {
            each.name: options.pop(each.name) for each in OF_A_QUESTION if each.name in options
        }
        question = Question.of(asked | {"outlined": given.get("outlines") is not None}, method)
        return fit_for(question, files, value, given["out"], **options)._answer(question)

    require_value(files, given)
    run(work, files, given)


@reading_command("fit", flags.of_fit())
def fit(files: tuple[str, ...], refit: bool | None, **given: Any) -> None:
    """Fit the models once, and save them for later readings.

    Any command takes the saved fit as its first FILE, and further files as new readings.

    \b
    Examples:
      fieldfdr fit history.csv --value o3 --out ozone.fit
      fieldfdr detect ozone.fit today.csv --above 70 --since latest
      fieldfdr fit ozone.fit today.csv --out next.fit
    """

    def work(value: Any = None, **options: Any) -> Any:
        from fieldfdr.api.routes import fit_for

        return fit_for(None, files, value, refit=bool(refit), **options)

    require_value(files, given)
    run(work, files, given, saving=True)


@reading_command("detect")
def detect(files: tuple[str, ...], **given: Any) -> None:
    """Find the places and times past a threshold.

    \b
    Examples:
      fieldfdr detect stations.csv --value rh --below 50 --out dry.csv --plot map.png
      fieldfdr detect soil.csv --value zinc --above 500 --transform log --grid 100 --out map.tif
      fieldfdr detect counties.gpkg --value deaths --exposure births --above 0.002
    """
    ask_fit("detect", files, given)


@reading_command("compare")
def compare(files: tuple[str, ...], **given: Any) -> None:
    """Does the choice of covariance matter?

    \b
    Examples:
      fieldfdr compare stations.csv --value rh --below 50 --plot models.png
      fieldfdr compare stations.csv --value rh --below 50 --model separable --model per-time
    """
    ask_fit("compare", files, given)


@reading_command("calibrate")
def calibrate(files: tuple[str, ...], **given: Any) -> None:
    """Does the level hold on these places and times?

    Simulates from each plausible model, and fits and tests every data set afresh.

    \b
    Example:
      fieldfdr calibrate stations.csv --value rh --below 50 --replications 100 --jobs 4
    """
    ask_fit("calibrate", files, given)


@reading_command("trend")
def trend(files: tuple[str, ...], **given: Any) -> None:
    """Find where it is rising, and where falling.

    \b
    Examples:
      fieldfdr trend stations.csv --value tmax --out trends.csv --plot map.png
      fieldfdr trend rain.nc --value pr --below 0 --split 1990 --out drier.nc
      fieldfdr trend wells.csv --value benzene --transform log --report wells.html
    """
    require_value(files, given)
    run(lambda value=None, **options: fieldfdr.trend(files, value, **options), files, given)


@main.command(cls=flags.GroupedCommand, params=flags.of("select", "out", "plot", "json"))
@click.argument("file", required=False)
def select(file: str | None, **given: Any) -> None:
    """Apply the same rules to another model's output.

    FILE has a row for each cell. Given alone with a threshold, it holds the draws instead.

    \b
    Examples:
      fieldfdr select fitted.csv --prob inla --prob stan --out chosen.csv
      fieldfdr select stan_output.csv --value theta --below 50 --control fwer
      fieldfdr select regions.gpkg --draws trace.nc --value rate --above 0.002
    """
    threshold = given["below"] or given["above"]  # Each is a tuple of texts, which may be empty.
    if file is not None and threshold and not given["prob"] and not given["draws"]:
        file, given["draws"] = None, (file,)
    run(lambda **options: fieldfdr.select(file, **options), [file] if file else [], given)


@main.command()
@click.option("--out", required=True, metavar="DIR", help="The folder for figures and numbers.")
@click.option("--seed", default=0, metavar="N", help="The same seed gives the same result. [0]")
def paper(out: str, seed: int) -> None:
    """Redo the studies of Liang, Habiger and Min."""
    with attended():
        from fieldfdr.paper.reproduce import reproduce

        summary = reproduce(Path(out), seed)
    click.echo(summary)


@main.command(cls=flags.GroupedCommand, params=flags.outputs())
def demo(**given: Any) -> None:
    """Find dry air in real readings, and write a report."""
    given["report"] = given["report"] or "fieldfdr-demo.html"
    click.echo(f"Running: fieldfdr detect {example.PATH.name} --value rh --below 50", err=True)
    click.echo(example.CREDIT, err=True)
    run(partial(fieldfdr.detect, example.PATH, "rh", below=50), [str(example.PATH)], given)
