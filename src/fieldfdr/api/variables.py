"""What `fit` returns for several variables: an ordinary fit of each, and one answer from all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from fieldfdr.api import mappings
from fieldfdr.api.command import flags_for
from fieldfdr.api.fitted import Fit
from fieldfdr.api.grid_input import needs_table
from fieldfdr.api.gridded import GridFit
from fieldfdr.api.options import as_list
from fieldfdr.api.output import unlogged
from fieldfdr.api.preparation import Options
from fieldfdr.api.result import Result
from fieldfdr.api.saving import Contents, Several
from fieldfdr.api.tabular import TableFit
from fieldfdr.api.variables_result import VariablesResult
from fieldfdr.arrays import Array
from fieldfdr.decision.analysis import Analysis
from fieldfdr.decision.findings import Findings
from fieldfdr.decision.pooled import pool_rows
from fieldfdr.decision.question import Question
from fieldfdr.decision.stacked import Stacked, merged, said_once
from fieldfdr.decision.summary import with_remarks
from fieldfdr.errors import InputError, TooLittle, agreeing, listing, one_at_a_time
from fieldfdr.gridded.store import resumable
from fieldfdr.gridded.variables import aligned_hypotheses, find_together
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.variables import rereadable, variables_in
from fieldfdr.present import variables_text
from fieldfdr.present.bars import showing_progress

Ready = Callable[[Question | None, Any, str, Mapping[str, Any]], Callable[[], Fit]]
"""Reads and checks one variable, given the question, data, value and keywords. What it returns does
the costly fit."""
ON_PURPOSE = "Its limit is none."
"""The reason that is recorded for a variable that the user has left out."""


def fit_each(
    ready: Ready, question: Question | None, data: Any, value: Any, options: Mapping[str, Any]
) -> "VariablesFit":
    """Every variable is read and checked before any is fitted."""
    if question is not None and question.command != "detect":
        raise one_at_a_time(question.command, "Give one --value, or --where in place of --by")
    flags, remarks = flags_for({"data": data, "value": value, **options}), Remarks()
    again = rereadable(data)
    by, variables = _variables(again(), value, options, remarks)
    names = list(variables)
    asked = dict.fromkeys(names) if question is None else mappings.questions_for(question, names)
    waiting, untested = {}, {}
    for name, (column, keywords) in variables.items():
        if question is not None and name in asked and asked[name] is None:
            untested[name] = ON_PURPOSE
            continue
        try:
            waiting[name] = ready(asked.get(name), again(), column, keywords)
        except TooLittle as error:
            untested[name] = str(error)
        except InputError as error:
            if name in asked:  # Otherwise its missing threshold is the error to report.
                raise mappings.about(name, error) from None
    lacking = [name for name in names if name not in asked and name not in untested]
    if question is not None and lacking:
        raise mappings.no_threshold(lacking, question, by)
    fits = {}
    for name, fit in waiting.items():
        try:
            with unlogged():
                fits[name] = fit()
        except InputError as error:
            untested[name] = str(error)
    if not fits:
        raise _none_left(untested)
    return VariablesFit(fits, untested, by, flags, remarks)._warned()


def _variables(
    data: Any, value: Any, given: Mapping[str, Any], remarks: Remarks
) -> tuple[str | None, dict[str, tuple[str, dict[str, Any]]]]:
    """The column that `by` means, and for each variable the value and keywords of its own fit."""
    options, values = dict(given), as_list(value)
    if not values or (len(values) > 1 and "by" in options):
        raise InputError("Give either one --value with --by, or a --value for each variable.")
    if (by := options.pop("by", None)) is None:
        columns = {str(each): each for each in values}
        split_options = mappings.split(options, list(columns))
        return None, {name: (column, split_options[name]) for name, column in columns.items()}
    common = Options.of(values[0], mappings.without_entries(options))
    by, names = variables_in(data, by, common.reading, common.roles, common.known.columns, remarks)
    where = list(map(str, common.reading.where))
    return by, {
        name: (values[0], keywords | {"where": [*where, f"{by}={name}"]})
        for name, keywords in mappings.split(options, names).items()
    }


def _none_left(untested: Mapping[str, str]) -> InputError:
    reasons = said_once({name: [why] for name, why in untested.items()})
    return InputError(f"No variable can be tested. {' '.join(reasons[:3])}")


class VariablesFit(Fit):
    """The fits of several variables, which `detect` decides under one error rate."""

    def __init__(
        self,
        fits: Mapping[str, Fit],
        untested: Mapping[str, str],
        by: str | None,
        flags: str,
        remarks: Remarks,
    ) -> None:
        """`untested` says why each of the other variables has no fit."""
        super().__init__(next(iter(fits.values()))._workers, flags)
        self._fits, self._untested = dict(fits), dict(untested)
        self._by, self._remarks = by, remarks

    @property
    def variables(self) -> Mapping[str, Fit]:
        return MappingProxyType(self._fits)

    def _text(self, verbose: bool) -> str:
        return variables_text.describe_fit(self._summary, verbose)

    def _contents(self) -> Contents:
        parts = [each._contents() for each in self._fits.values()]
        several = Several(list(self._fits), self._by, self._untested, self._remarks)
        inputs = tuple(path for each in parts for path in each.inputs)
        return Contents([each.fits[0] for each in parts], several, self._inputs + inputs)

    def _summarise(self) -> dict[str, Any]:
        summaries = {name: each.summary for name, each in self._fits.items()}
        return self._merged(summaries, self._untested) | {"variables": summaries}

    def _as_table(self, what: str) -> TableFit:
        first = next(iter(self._fits))
        raise one_at_a_time(what, f"Ask it of one, such as fit.variables[{first!r}]")

    def _detect(self, question: Question) -> Result:
        asked = mappings.questions_for(question, [*self._fits, *self._untested])
        if lacking := [name for name in self._fits if name not in asked]:
            raise mappings.no_threshold(lacking, question, None)
        questions = {name: each for name in self._fits if (each := asked[name]) is not None}
        untested = self._untested | {name: ON_PURPOSE for name in asked if asked[name] is None}
        if not questions:
            raise _none_left(untested)
        with unlogged():
            found, analyses, overall = self._decide(questions, untested)
        about = self._merged({name: each.about for name, each in found.items()}, untested)
        units = [each.about["data"]["unit"] or "" for each in found.values()]
        about = with_remarks(about, _unlike_units(question, dict(zip(found, units, strict=True))))
        about = with_remarks(about, _unlike_times(found))
        chunks = Stacked({name: each.chunks for name, each in found.items()}, self._by, units)
        inputs = tuple(dict.fromkeys(path for each in found.values() for path in each.inputs))
        whole = self._signed(Findings(question, chunks, inputs, about), overall=overall)
        shared = {"command": whole.about["command"], "among": len(found)}
        with unlogged():
            parts = {
                name: Result(replace(each, about={**each.about, **shared}), (), analyses.get(name))
                for name, each in found.items()
            }
        return VariablesResult(whole, self._summary["warnings"], parts)

    def _decide(
        self, questions: Mapping[str, Question], untested: dict[str, str]
    ) -> tuple[dict[str, Findings], dict[str, Analysis], dict[str, Any]]:
        """Each variable's findings, the analyses of those that are tables, and the counts of the
        overall verdicts. A variable with too few readings for the question joins `untested`."""
        fits = {name: self._fits[name] for name in questions}
        grids = {name: each for name, each in fits.items() if isinstance(each, GridFit)}
        what = next(filter(None, map(needs_table, questions.values())), None)
        if len(grids) == len(fits) and not what:
            models = [each._models for each in grids.values()]
            asked = list(questions.values())
            if aligned := aligned_hypotheses([each.grid for each in models], asked):
                with resumable(), showing_progress(), models[0].workers.here():
                    fitted = [each._fitted for each in grids.values()]
                    found, overall = find_together(aligned, models, fitted)
                return dict(zip(fits, found, strict=True)), {}, overall
        what = what or "A question about variables with different places or times"
        tables = {name: each._as_table(what) for name, each in fits.items()}
        covering, alone = _places(list(tables.values())), {}
        for name, fit in tables.items():
            try:
                alone[name] = fit._analyse(replace(questions[name], covering=covering))
            except TooLittle as error:
                untested[name] = str(error)
            except InputError as error:
                raise mappings.about(name, error) from None
        if not alone:
            raise _none_left(untested)
        rows, overall = pool_rows([each.rows for each in alone.values()])
        analyses = {
            name: replace(each, chunk=at.chunk)
            for (name, each), at in zip(alone.items(), rows, strict=True)
        }
        return {name: each.findings() for name, each in analyses.items()}, analyses, overall

    def _merged(
        self, summaries: Mapping[str, Mapping[str, Any]], untested: Mapping[str, str]
    ) -> dict[str, Any]:
        summary: dict[str, Any] = merged(summaries) | {"by": self._by, "untested": dict(untested)}
        failed = [
            f"{name} could not be tested, and is no part of the answer. {why}"
            for name, why in untested.items()
            if why != ON_PURPOSE
        ]
        summary["warnings"][:0] = [*failed, *self._remarks.warnings]
        if omitted := [name for name, why in untested.items() if why == ON_PURPOSE]:
            note = f"Left out, as [it has|they have] no limit: {listing(omitted)}."
            summary["notes"].insert(0, agreeing(len(omitted), note))
        return summary


def _places(fits: Sequence[TableFit]) -> Array:
    """The places at which any of the variables was read."""
    cells = [each._observations.cells for each in fits]
    return np.vstack([each.places[each.rows] for each in cells])


def _unlike_times(found: Mapping[str, Findings]) -> Remarks:
    remarks, times = Remarks(), {name: each.about.get("since") for name, each in found.items()}
    if len(set(times.values())) > 1:
        held = listing(f"{name} at {time}" for name, time in times.items())
        remarks.warn(
            f"The variables end at different times, and each was tested at its own latest: {held}. "
            "To test all from one time, give it with --since."
        )
    return remarks


def _unlike_units(question: Question, units: Mapping[str, str]) -> Remarks:
    remarks = Remarks()
    for side, threshold in question.sides.items():
        if not isinstance(threshold, Mapping | str) and len(set(units.values())) > 1:
            held = listing(f"{name} ({unit or 'no known unit'})" for name, unit in units.items())
            remarks.warn(
                f"The one limit of {threshold:g} was used for variables in different units: "
                f"{held}. Give each its own, as in {mappings.entry(side, next(iter(units)))}."
            )
    return remarks
