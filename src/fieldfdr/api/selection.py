"""`select`, and what it returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fieldfdr.api.options import are_several, as_list
from fieldfdr.api.output import Output
from fieldfdr.arrays import Array
from fieldfdr.decision.chunk import Chunk
from fieldfdr.decision.findings import Findings, Rows
from fieldfdr.decision.question import Question, Threshold
from fieldfdr.decision.selection import answer_from_draws
from fieldfdr.decision.thresholds import resolve, row_by_row
from fieldfdr.errors import InputError, one_at_a_time
from fieldfdr.io.draws import joined_chains, read_draws
from fieldfdr.io.files import Opener
from fieldfdr.io.geo.maps import Whereabouts
from fieldfdr.io.geo.reference import WGS84
from fieldfdr.io.matching import align
from fieldfdr.io.names import stem
from fieldfdr.io.provenance import files_behind
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import find_place
from fieldfdr.io.table import Table
from fieldfdr.present import answer_text
from fieldfdr.present.overview import overview

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def select(
    data: Any = None,
    *,
    prob: str | Sequence[str] | None = None,
    draws: Any = None,
    value: str | None = None,
    below: Threshold = None,
    above: Threshold = None,
    alpha: float = 0.05,
    max_null: float = 0.5,
    control: str = "fdr",
    tolerance: float = 0.1,
    sheet: str | int | None = None,
) -> "Selection":
    """Apply fieldfdr's rules to the posterior of a model that was fitted elsewhere.

    The error rate holds if that model does. Give either `prob` or `draws`.

    Parameters
    ----------
    data
        A table with a row for each cell; optional with `draws`.
    prob
        Its columns of null probabilities. Several give the guarded decision.
    draws
        Draws of the true values: an array or table with a row for each draw, ArviZ or xarray data,
        or a file of any of these. A mapping from names to several models' draws gives the guarded
        decision.
    value
        The variable of the draws, if they hold several.
    below, above, alpha, max_null, control, tolerance
        As in `detect`.
    sheet
        The sheet or layer of `data`.

    Returns
    -------
    Selection

    Raises
    ------
    InputError
        If the probabilities or the draws cannot be used, or do not match the table.

    References
    ----------
    Liang, Habiger and Min (2017), https://arxiv.org/abs/1709.05269

    Examples
    --------
    >>> frame = pd.DataFrame({"a": [0.0, 0.02, 0.9], "b": [0.01, 0.3, 0.8]})
    >>> select(frame, prob=["a", "b"]).table["discovery"].tolist()
    [True, False, False]
    """
    question, columns = Question.of(locals(), "select"), as_list(prob)
    if are_several(value):
        raise one_at_a_time("select", "Give one --value")
    if bool(columns) == (draws is not None):
        raise InputError(
            "Give either the columns of null probabilities (--prob), or draws (--draws)."
        )
    if data is None and sheet is not None:
        raise InputError("sheet is of the table, and none was given. Save the draws by themselves.")
    opener = Opener(sheet=sheet, hints={stem(name) for name in columns})
    table = None if data is None else opener.open(data)
    if draws is not None:
        return _from_draws(table, draws, value, question, opener)
    if table is None:
        raise InputError("prob names columns, so give the table that holds them.")
    if question.sides or value is not None:
        raise InputError(
            "Null probabilities have their threshold built in. Leave out --below, --above and "
            "--value."
        )
    if control != "fdr":
        raise InputError(
            f"--control {control} needs joint draws, not single probabilities. Give --draws."
        )
    by_model = {}
    for column in (table.column(name, "prob") for name in columns):
        by_model[str(column)] = numbers = table.numbers(column)
        remedy = "Divide percentages by 100, and leave untested rows blank."
        table.refuse(column, (numbers < 0) | (numbers > 1), "which is not a probability", remedy)
    if (untested := np.isnan(list(by_model.values())).any(axis=0)).any():
        table.remarks.warn(
            f"{untested.sum():,} [row lacks|rows lack] a probability, and [is|are] not tested.",
            untested.sum(),
        )
    null_probs = {name: np.where(untested, np.nan, each) for name, each in by_model.items()}
    chunk = Chunk(null_probs, {}, question.rule, by_model=len(null_probs) > 1)
    return _selection(question, table, chunk)


def _by_model(given: Any, remarks: Remarks) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Each model's draws by its name, and the files that they are in."""
    if isinstance(given, list | tuple) and all(
        isinstance(each, str | os.PathLike) for each in given
    ):
        paths = [Path(each) for each in given]
        if (chains := joined_chains(paths, remarks)) is not None:
            return {"draws": chains}, files_behind(paths)
        distinct = len({path.stem for path in paths}) == len(paths)
        given = {path.stem if distinct else str(path): path for path in paths}
    one = hasattr(given, "data_vars") or hasattr(given, "posterior")
    sources = dict(given) if isinstance(given, Mapping) and not one else {"draws": given}
    return sources, files_behind(sources)


def _from_draws(
    table: Table | None, given: Any, value: str | None, question: Question, opener: Opener
) -> "Selection":
    question.require_threshold()
    sources, paths = _by_model(given, opener.remarks)
    draws: dict[str, Array] = {}
    for name, source in sources.items():
        cells = len(table.frame) if table else None
        values, labels = read_draws(source, value, opener.remarks, cells)
        table = table or Table(labels, "the draws", remarks=opener.remarks)
        if values.shape[1] != len(table.frame) == len(values):
            values, labels = values.T, pd.DataFrame({"cell": np.arange(len(values))})
            table.remarks.note("Each column of the draws was taken as a draw, to match the table.")
        draws[str(name)] = align(values, labels, table)
    if table is None:
        raise InputError("There are no draws. Give at least one set.")
    band = resolve(question.sides, row_by_row(table))
    chunk = answer_from_draws(draws, band, question.rule, table.remarks)
    return _selection(question, replace(table, paths=(*table.paths, *paths)), chunk)


def _selection(question: Question, table: Table, chunk: Chunk) -> "Selection":
    models = [{"name": name, "plausible": True, "parameters": {}} for name in chunk.null_probs]
    rows = Rows(chunk, row_by_row(table), _whereabouts(table))
    return Selection(
        Findings(question, rows, table.paths, {"models": models, **vars(table.remarks)})
    )


def _whereabouts(table: Table) -> Whereabouts | None:
    """Where the rows are, if the table has coordinates."""
    if geo := table.geo:
        names = {role: name for role, name in geo.roles.items() if role != "time"}
    else:
        names = find_place(replace(table, remarks=Remarks()), {}, table.frame.columns)
    if not names:
        return None
    places = table.frame[list(names.values())].apply(pd.to_numeric, errors="coerce")
    crs = (geo and geo.crs) or (WGS84 if "lon" in names else None)
    return Whereabouts(geo, crs, names, places.to_numpy(dtype=float), None)


class Selection(Output):
    """The discoveries, made by `select`. Print it for the summary."""

    def _text(self, verbose: bool) -> str:
        return answer_text.describe_selection(self.summary)

    def _draw(self, figure: "Figure") -> None:
        from fieldfdr.present.plots import draw_ranking

        draw_ranking(figure, overview(self._findings).chunk, answer_text.headline(self.summary))
