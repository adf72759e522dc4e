"""What every command does around its work: check the outputs, run, deliver, and report errors."""

import json
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from fieldfdr.advice import at_command_line
from fieldfdr.errors import InputError
from fieldfdr.keywords import KEYWORDS
from fieldfdr.keywords.keyword import Keyword

WRITERS = {"out": "save", "outlines": "outlines", "plot": "plot", "report": "report"}
"""Each flag that names a file to write, with the method of a result that writes it."""


class BadInput(click.ClickException):
    exit_code = 2


@contextmanager
def attended() -> Iterator[None]:
    """Show progress, and turn bad input into a message and exit status 2."""
    from fieldfdr.gridded.store import resumable
    from fieldfdr.present.bars import showing_progress

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a console may lack ± or a station's letters
    token = at_command_line.set(True)
    try:
        with _ending_cleanly(), resumable(), showing_progress(in_logs=True):
            yield
    except InputError as error:
        raise BadInput(str(error)) from None
    except MemoryError:
        raise BadInput("The job ran out of memory. Analyse part of the data at a time.") from None
    finally:
        at_command_line.reset(token)


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """SIGTERM, as a batch system sends at its time limit, unwinds the work as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A shell reports death by a signal as 128 plus the signal's number.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _warned_once(in_summary: bool) -> Iterator[None]:
    """Warnings go to standard error, unless the summary will repeat them in the same place."""

    def wanted(record: logging.LogRecord) -> bool:
        return not (in_summary and record.msg.startswith("Warning: "))

    logging.getLogger("fieldfdr").addFilter(wanted)
    try:
        yield
    finally:
        logging.getLogger("fieldfdr").removeFilter(wanted)


def _one_stream() -> bool:
    """Whether standard output and standard error go to the same terminal or file."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def run(
    work: Callable[..., Any], files: Sequence[str], flags: dict[str, Any], saving: bool = False
) -> None:
    """Call `work` with the flags that were given, and write what it returns where they say. With
    `saving`, that is a fit."""
    options = {name: value for name, value in flags.items() if value not in (None, ())}
    as_json, verbose = options.pop("json", False), options.pop("verbose", False)
    paths: dict[str, str] = {name: options.pop(name) for name in WRITERS if name in options}
    with attended(), _warned_once(not as_json and (paths.get("out") == "-" or _one_stream())):
        options = _as_keywords(options)
        others = [given for name, given in options.items() if KEYWORDS[name].names_a_file]
        _check_outputs(paths, as_json, [*files, *others], saving)
        result = work(**options)
        for name, method in WRITERS.items():
            if name in paths:
                getattr(result, method)(paths[name])
        if as_json:
            summary = json.dumps(result.summary, indent=2, allow_nan=False)
        else:
            summary = result.describe() if verbose else str(result)
    click.echo(summary, err=paths.get("out") == "-")
    for path in paths.values():
        if path != "-":
            click.echo(f"Wrote {Path(path).absolute()}", err=True)


def _as_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, by the names of their keywords."""
    keywords = {}
    for name, keyword in KEYWORDS.items():
        if (spelt := keyword.spelt or name) in flags:
            keywords[name] = flags[spelt]
        if f"no_{name}" in flags:
            if name in keywords:
                raise InputError(f"--{name} and --no-{name} contradict each other. Give only one.")
            keywords[name] = False
    if len(values := keywords.get("value", ())) == 1:
        keywords["value"] = values[0]
    alone = values[0] if len(values) == 1 and "by" not in keywords else None
    return {
        name: _by_variable(KEYWORDS[name], given, alone) if KEYWORDS[name].by_variable else given
        for name, given in keywords.items()
    }


def _by_variable(keyword: Keyword, texts: Sequence[str], alone: str | None) -> Any:
    """The flag's last value, or a mapping if it is written as VARIABLE=VALUE. Where a variable is
    `alone`, other text with = in it is the name of a column."""

    def parse(text: str) -> Any:
        try:
            return keyword.parse(text)
        except ValueError:
            raise InputError(f"{keyword.flag} must be a number, not {text!r}.") from None

    pairs = [text.rpartition("=") for text in texts]
    names = [name.strip().casefold() for name, _, _ in pairs]
    if not any(names) or (alone is not None and alone.casefold() not in names):
        return parse(texts[-1])
    if not all(names):
        example = next(text for text in texts if "=" in text)
        raise InputError(
            f"{keyword.flag} is given both for all the variables and for some. Give it once, or "
            f"name the variable each time, as in {keyword.flag} {example}."
        )
    return {
        name.strip(): None if text.strip() == "none" else parse(text.strip())
        for name, _, text in pairs
    }


def _check_outputs(
    paths: dict[str, str], as_json: bool, given: Sequence[str], saving: bool
) -> None:
    from fieldfdr.api.outlines import check_path
    from fieldfdr.api.saving import check_fit_destination
    from fieldfdr.io.output.formats import check_table_destination
    from fieldfdr.io.output.write import check_destination
    from fieldfdr.io.provenance import files_behind
    from fieldfdr.present.canvas import PICTURE_FORMATS, REPORT_FORMATS

    inputs = files_behind(given)
    for name, formats in (("plot", PICTURE_FORMATS), ("report", REPORT_FORMATS)):
        if name in paths:
            check_destination(paths[name], formats, inputs)
    if "outlines" in paths:
        check_path(paths["outlines"], inputs)
        if "out" in paths and Path(paths["out"]).resolve() == Path(paths["outlines"]).resolve():
            raise InputError("--out and --outlines name the same file. Give each its own.")
    if saving and "out" in paths:
        check_fit_destination(paths["out"], inputs)
    elif paths.get("out", "-") != "-":
        check_table_destination(paths["out"], inputs)
    elif as_json and "out" in paths:
        raise InputError("--json and --out - both need standard output. Give --out a file.")
