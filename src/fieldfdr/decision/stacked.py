"""The answers for several variables as one: a long table, and one summary above their own."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.decision.chunk import total
from fieldfdr.decision.extent import Extent
from fieldfdr.decision.findings import Chunks, Rows, out_of_the_way
from fieldfdr.errors import listing
from fieldfdr.io.geo.maps import VARIABLE, Whereabouts

ADDED_UP = ("rows", "rows_without_value", "rows_used", "cells", "censored")
"""The figures of the data that are totals over the variables."""


@dataclass(frozen=True, eq=False)
class Stacked:
    """The `Chunks` of several variables, which have been decided together."""

    parts: Mapping[str, Chunks]
    by: str | None
    """The column whose groups they are, if they are not columns themselves."""

    units: Sequence[str]
    """The unit of each variable, or an empty string."""

    @property
    def counts(self) -> Mapping[str, Any]:
        return total([{**each.counts, "alone": {}} for each in self.parts.values()])

    def table(self) -> pd.DataFrame:
        tables = [each.table() for each in self.parts.values()]
        long = pd.concat(tables)[in_order(each.columns for each in tables)]
        long = long.drop(columns=[VARIABLE] * (self.by == VARIABLE), errors="ignore")
        long = long.rename(columns=out_of_the_way(long.columns, [VARIABLE]))
        long.insert(0, VARIABLE, np.repeat(list(self.parts), list(map(len, tables))))
        if (order := self._input_order()) is not None:
            long = long.iloc[order]
        numbered = all(each.index.equals(pd.RangeIndex(len(each))) for each in tables)
        return long.reset_index(drop=True) if numbered and long.index.name is None else long

    def _input_order(self) -> Array | None:
        """If the rows are those of the data, the order that they had before they were grouped."""
        parts = [each for each in self.parts.values() if isinstance(each, Rows)]
        positions = [at for each in parts if (at := each.cells.table.positions) is not None]
        if len(positions) < len(self.parts) or not all(np.all(np.diff(at) > 0) for at in positions):
            return None
        distinct, order = np.unique(np.concatenate(positions), return_index=True)
        return order if len(distinct) == sum(map(len, positions)) else None

    def whereabouts(self, table: pd.DataFrame) -> Whereabouts:
        variables = pd.Categorical(table[VARIABLE], list(self.parts))
        per_variable = (
            each.whereabouts(table[variables == name]) for name, each in self.parts.items()
        )
        wheres = [each for each in per_variable if each is not None]
        stacked: dict[str, Any] = {
            name: _interleaved([getattr(each, name) for each in wheres], variables.codes)
            for name in ("places", "times", "depths")
        }
        return replace(wheres[0], variables=variables, units=self.units, **stacked)


def _interleaved(parts: Sequence[Array | None], owner: Array) -> Array | None:
    """An entry for each row from the part of its `owner`, or a blank if that part is None."""
    if not (given := {number: at for number, at in enumerate(parts) if at is not None}):
        return None
    like = np.concatenate([each[:0] for each in given.values()])
    dated = like.dtype.kind == "M"
    whole = np.full((len(owner), *like.shape[1:]), None, like.dtype if dated else float)
    for number, part in given.items():
        whole[owner == number] = part
    return whole


def in_order(lists: Iterable[Iterable[str]]) -> list[str]:
    """The names of all the lists, each once. A new name goes before the one that follows it in its
    list, so that the order of every list is kept."""
    merged: list[str] = []
    for names in lists:
        position = len(merged)
        for name in reversed(list(names)):
            if name in merged:
                position = merged.index(name)
            else:
                merged.insert(position, name)
    return merged


def merged(summaries: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The summary's keys for what an answer rests on, over all the variables. A key in which they
    differ is None, unless it can be added up or listed."""
    every = list(summaries.values())
    summary = _shared(every)
    data = [each["data"] for each in every]
    summary["data"] |= {key: sum(each[key] for each in data) for key in ADDED_UP}
    summary["data"] |= {key: max(at[key] for at in data) for key in ("sites", "times")}
    summary["data"]["quantity"] = listing(summaries)
    # A variable that an update's file lacks does not list that file.
    summary["data"]["source"] = max((each["source"] for each in data), key=len)
    summary["models"] = all_models(summaries)
    if "extent" in summary:
        summary["extent"] = _pooled_extent([each["extent"] for each in every])
    summary["screened"] = list(dict.fromkeys(name for each in every for name in each["screened"]))
    return summary | {
        kind: said_once({name: each[kind] for name, each in summaries.items()})
        for kind in ("notes", "warnings")
    }


def all_models(summaries: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Any]]:
    return [
        {**model, VARIABLE: name} for name, each in summaries.items() for model in each["models"]
    ]


def _pooled_extent(extents: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Each variable counts its own cells, as each time does. An interval would need the joint law,
    so there is none."""
    parts = [Extent((each["share"] or 0) * each["total"], each["total"]) for each in extents]
    units = {each["unit"] for each in extents}
    if len(units) > 1:
        parts, units = [Extent(each["share"] or 0, 1) for each in extents], {"variables"}
    return sum(parts, Extent(0, 0)).summary(units.pop())


def _shared(every: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    shared: dict[str, Any] = {}
    for key in dict.fromkeys(key for each in every for key in each):
        values = [each.get(key) for each in every]
        if key in ("data", "columns") and all(isinstance(each, Mapping) for each in values):
            shared[key] = _shared(values)  # type: ignore[arg-type]
        else:
            shared[key] = values[0] if all(each == values[0] for each in values) else None
    return shared


def said_once(texts: Mapping[str, Sequence[str]]) -> list[str]:
    """Each distinct text, after the names of the variables that it is about, unless that is all.
    Texts that differ only in their variable's name count as one."""
    alike: dict[str, dict[str, str]] = {}
    for name, variable_texts in texts.items():
        for text in variable_texts:
            nameless = re.sub(rf"(?<=['=]){re.escape(name)}(?=['.])", "", text)
            alike.setdefault(nameless, {})[name] = text
    shared, others = [], []
    for group in alike.values():
        (name, text), *rest = group.items()
        if len(set(group.values())) > 1:
            others.append(f"{name}: {text} Likewise for {listing(dict(rest), len(rest))}.")
        elif len(group) == len(texts) > 1:
            shared.append(text)
        else:
            others.append(f"{listing(group, len(group))}: {text}")
    return shared + others
