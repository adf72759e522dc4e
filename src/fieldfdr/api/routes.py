"""From data and keywords to a fit: of a table, or of a large grid block by block."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from fieldfdr.api.command import flags_for
from fieldfdr.api.fitted import Fit
from fieldfdr.api.grid_input import prepare_grid
from fieldfdr.api.gridded import GridFit
from fieldfdr.api.mappings import question_for, split
from fieldfdr.api.options import are_several, as_sources
from fieldfdr.api.preparation import prepare
from fieldfdr.api.resuming import Resumption, keywords_for_new
from fieldfdr.api.saving import load
from fieldfdr.api.tabular import TableFit, fit_models
from fieldfdr.api.variables import fit_each
from fieldfdr.decision.analysis import hypotheses_for
from fieldfdr.decision.question import Question
from fieldfdr.errors import InputError, one_at_a_time
from fieldfdr.gridded.findings import hypotheses_on_grid
from fieldfdr.io.files import is_saved_fit
from fieldfdr.parallel import Workers


def fit_for(
    question: Question | None,
    data: Any,
    value: Any,
    destination: str | None = None,
    /,
    jobs: int | None = None,
    executor: Any = None,
    refit: bool = False,
    **options: Any,
) -> Fit:
    """Fit the data. If the `question` cannot be answered, or the answer cannot be written to
    `destination`, that is found out before the costly fit. If the first of the data is a saved
    fit, the rest are new readings for it, and `value` may be None."""
    workers = Workers(jobs, executor)
    first, *new = as_sources(data) or [data]
    if is_saved_fit(first):
        contents = load(first)
        given = keywords_for_new(contents, value, options, bool(new))
        if contents.several and question and question.command != "detect":
            raise one_at_a_time(question.command, "Save a fit of one, and ask that")
        flags = flags_for({"data": data, **given})
        return Resumption(workers, flags, destination, refit).of(contents, new, given)
    if refit:
        raise InputError("--refit is for a saved fit. Give one as the first file, or leave it out.")
    ready = partial(_ready, destination, workers)
    if are_several(value) or options.get("by") is not None:
        return fit_each(ready, question, data, value, options)
    keywords = split(options, [str(value)])[str(value)]
    return ready(question and question_for(question, str(value)), data, value, keywords)()


def _ready(
    destination: str | None,
    workers: Workers,
    question: Question | None,
    data: Any,
    value: str,
    options: Mapping[str, Any],
) -> Callable[[], Fit]:
    """Read and check one variable. What is returned does the costly fit."""
    flags = flags_for({"data": data, "value": value, **options})
    as_table = partial(_ready_table, question, data, value, destination, workers, flags, options)
    if (large := prepare_grid(data, value, options, question, destination, workers)) is None:
        return as_table()
    grid, named, settings = large
    hypotheses = None if question is None else hypotheses_on_grid(grid, question)

    def fit() -> Fit:
        models = fit_models((grid.sample, named, settings), workers)
        return GridFit(grid, models, workers, flags, lambda: as_table()(), hypotheses)._warned()

    return fit


def _ready_table(
    question: Question | None,
    data: Any,
    value: str,
    destination: str | None,
    workers: Workers,
    flags: str,
    options: Mapping[str, Any],
) -> Callable[[], TableFit]:
    prepared = prepare(data, value, **options)
    hypotheses = None if question is None else hypotheses_for(prepared[0], question)
    if hypotheses is not None and destination is not None:
        hypotheses.whereabouts.check(hypotheses.cells.table.frame, Path(destination))
    if hypotheses is not None and hypotheses.question.outlined:
        hypotheses.ground()  # This raises if the places are points.
    return lambda: TableFit(fit_models(prepared, workers), workers, flags, hypotheses)._warned()
