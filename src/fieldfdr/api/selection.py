"""`select`, and what it returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fieldfdr.api.options import as_list
from fieldfdr.api.output import Output, log_warnings
from fieldfdr.arrays import INTERVAL, Array
from fieldfdr.decision.findings import append_columns, decision_columns
from fieldfdr.decision.guarded import Decision, guard
from fieldfdr.decision.question import Band, Question, Threshold
from fieldfdr.decision.rules import Rule
from fieldfdr.decision.selection import decide_from_draws
from fieldfdr.decision.summary import header
from fieldfdr.errors import InputError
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
    rule, columns = Rule(alpha, max_null, control, tolerance), as_list(prob)
    if bool(columns) == (draws is not None):
        raise InputError(
            "Give either the columns of null probabilities (--prob), or draws (--draws)."
        )
    opener = Opener(sheet=sheet, hints={stem(name) for name in columns})
    table = None if data is None else opener.open(data)
    if draws is not None:
        return _from_draws(table, draws, value, Question(below, above, rule), opener)
    if table is None:
        raise InputError("prob names columns, so give the table that holds them.")
    if below is not None or above is not None or value is not None:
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
        by_model[str(column)] = own = table.numbers(column)
        remedy = "Divide percentages by 100, and leave untested rows blank."
        table.refuse(column, (own < 0) | (own > 1), "which is not a probability", remedy)
    if (untested := np.isnan(list(by_model.values())).any(axis=0)).any():
        table.remarks.warn(f"{untested.sum():,} rows lack a probability, and are not tested.")
    return Selection(
        table,
        guard({name: np.where(untested, np.nan, own) for name, own in by_model.items()}, rule),
        {},
    )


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
    sources, paths = _by_model(given, opener.remarks)
    draws: dict[str, Array] = {}
    for name, source in sources.items():
        cells = len(table.frame) if table else None
        own, labels = read_draws(source, value, opener.remarks, cells)
        table = table or Table(labels, "the draws", remarks=opener.remarks)
        if own.shape[1] != len(table.frame) == len(own):
            own, labels = own.T, pd.DataFrame({"cell": np.arange(len(own))})
            table.remarks.note("Each column of the draws was taken as a draw, to match the table.")
        draws[str(name)] = align(own, labels, table)
    if table is None:
        raise InputError("There are no draws. Give at least one set.")
    ends = {
        side: table.numbers(table.column(at, side))
        if isinstance(at, str)
        else np.full(len(table.frame), at, dtype=float)
        for side, at in question.sides.items()
    }
    if len(ends) == 2 and (crossed := np.flatnonzero(ends["below"] >= ends["above"])).size:
        raise InputError(
            f"In {table.where(crossed[0])}, below is not less than above. Swap the two, or "
            "give only one."
        )
    decision = decide_from_draws(
        draws, Band(ends.get("below"), ends.get("above")), question.rule, table.remarks
    )
    first = next(iter(draws.values()))
    estimates = {"estimate": first.mean(axis=0), "estimate_sd": first.std(axis=0)}
    estimates |= dict(zip(("lower", "upper"), np.quantile(first, INTERVAL, axis=0), strict=True))
    return Selection(replace(table, paths=(*table.paths, *paths)), decision, estimates)


class Selection(Output):
    """The discoveries, made by `select`. Print it for the summary."""

    def __init__(self, table: Table, decision: Decision, estimates: Mapping[str, Array]) -> None:
        models = [
            {"name": name, "plausible": True, "discoveries": int(found.sum()), "parameters": {}}
            for name, found in decision.alone.items()
        ]
        summary = header() | decision.counts() | {"models": models} | vars(table.remarks)
        where, geo = None, table.geo
        names = (
            {role: name for role, name in geo.roles.items() if role != "time"}
            if geo
            else find_place(replace(table, remarks=Remarks()), {}, table.frame.columns)
        )
        if names:
            places = (
                table.frame[list(names.values())]
                .apply(pd.to_numeric, errors="coerce")
                .to_numpy(dtype=float)
            )
            where = Whereabouts(
                geo, (geo and geo.crs) or (WGS84 if "lon" in names else None), names, places, None
            )
        super().__init__(summary, table.paths, where)
        self._decision = decision
        self._table = append_columns(
            table.frame, {**estimates, **decision_columns(decision, len(models) > 1)}
        )
        log_warnings(table.remarks.warnings)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each cell, with its null probability and verdict."""
        return self._table

    def _text(self, verbose: bool) -> str:
        return answer_text.describe_selection(self.summary)

    def _draw(self, figure: "Figure") -> None:
        from fieldfdr.present.plots import draw_ranking

        draw_ranking(figure, self._decision, answer_text.headline(self.summary))
