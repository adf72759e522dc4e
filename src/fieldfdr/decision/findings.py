"""The answer to any question: its chunks, where they lie, and what its summary says beside them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.data.cells import Cells
from fieldfdr.decision.chunk import Chunk
from fieldfdr.decision.question import Question
from fieldfdr.io import verdicts
from fieldfdr.io.geo.maps import Whereabouts
from fieldfdr.observations.footprints import Footprints
from fieldfdr.observations.observe import Observations


class Chunks(Protocol):
    """The chunks of an answer: `Rows` in memory, or a large grid's blocks on disk."""

    @property
    def counts(self) -> Mapping[str, Any]:
        """Those of `Chunk.counts`, over all the chunks."""

    def table(self) -> pd.DataFrame:
        """The input's rows, with `Chunk.columns` added."""

    def whereabouts(self, table: pd.DataFrame) -> Whereabouts | None:
        """Where and when each row of that table is."""


@dataclass(frozen=True, eq=False)
class Findings:
    question: Question
    chunks: Chunks
    inputs: tuple[str, ...]
    """The files that were read, which must never be written over."""
    about: Mapping[str, Any]
    """The summary's keys for what the answer rests on: the data, the models, notes and warnings."""


@dataclass(frozen=True, eq=False)
class Rows:
    """An answer that is one chunk, with an entry for each of the cells of a table."""

    chunk: Chunk
    cells: Cells
    where: Whereabouts | None
    observations: Observations | None = None
    """They name the axes of a picture. `select` has none."""
    site: str | None = None
    """The column that names the places, if there is one."""
    context: Callable[[], Mapping[str, Array]] = dict
    """Gives what a picture shows beside the estimates: `reading`, `below`, `above` and `limit`."""
    omitted: str = ""
    """For the overview of a large grid, a sentence on what it leaves out."""
    by_time: tuple[Array, Array] | None = None
    """For such an overview, all of the grid's times and the number of discoveries at each."""
    zoned_by: str | None = None
    """What was given as `zones`, if that may be a column of the observations."""
    ground: Callable[[], Footprints] | None = None
    """For `detect`, gives the ground that each row stands for."""
    periodic: bool = False
    """Whether the rows are of periods, which the column `period` names."""

    @property
    def counts(self) -> Mapping[str, Any]:
        return self.chunk.counts()

    def table(self) -> pd.DataFrame:
        added = {
            name: self.cells.to_rows(column, blank(column))
            for name, column in self.chunk.columns().items()
        }
        return append_columns(self.cells.table.frame, added)

    def whereabouts(self, table: pd.DataFrame) -> Whereabouts | None:
        return self.where


def blank(column: Array) -> Any:
    """What stands in this column for a row that is not tested: NaN, or else false or 0."""
    return np.nan if column.dtype.kind == "f" else column.dtype.type(0)


def append_columns(frame: pd.DataFrame, added: Mapping[str, Array]) -> pd.DataFrame:
    coded = added.keys() & verdicts.COLUMNS
    added = {**added, **{name: verdicts.in_words(added[name]) for name in coded}}
    return frame.rename(columns=out_of_the_way(frame.columns, added)).assign(**added)


def out_of_the_way(inputs: Collection[str], added: Collection[str]) -> dict[str, str]:
    """New names, of the form NAME_input, for the inputs that have the name of an added column."""
    renamed, taken = {}, {*inputs, *added}
    for name in filter(inputs.__contains__, added):
        renamed[name] = name
        while renamed[name] in taken:
            renamed[name] += "_input"
        taken.add(renamed[name])
    return renamed
