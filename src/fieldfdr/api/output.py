"""What every kind of result can do."""

import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from fieldfdr.advice import worded
from fieldfdr.decision.findings import Findings
from fieldfdr.decision.summary import summarise
from fieldfdr.gridded.stored import StoredChunks
from fieldfdr.io.geo.maps import GRID_FORMATS, Whereabouts
from fieldfdr.io.output.formats import check_table_destination, write_table
from fieldfdr.io.output.write import PathLike
from fieldfdr.present import notebook
from fieldfdr.present.bars import showing_progress
from fieldfdr.present.canvas import picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_logged: ContextVar[bool] = ContextVar("logged", default=True)


def reworded(summary: dict[str, Any]) -> dict[str, Any]:
    """The summary with its advice in the caller's terms: flags or keywords."""
    return summary | {name: list(map(worded, summary[name])) for name in ("notes", "warnings")}


@contextmanager
def unlogged() -> Iterator[None]:
    """For the work on one of several variables, whose warnings are logged later, with its name."""
    token = _logged.set(False)
    try:
        yield
    finally:
        _logged.reset(token)


def log_warnings(warnings: Iterable[str], known: Collection[str] = ()) -> None:
    """Log the warnings that are not yet `known`, for the user who never prints the summary."""
    for warning in map(worded, warnings):
        if warning not in known and _logged.get():
            logging.getLogger("fieldfdr").warning("Warning: %s", warning)


class Printable(ABC):
    """Shows its summary at the prompt and in notebooks."""

    _summary: dict[str, Any]

    @property
    def summary(self) -> dict[str, Any]:
        """The summary as plain data: what `--json` prints."""
        return self._summary

    def describe(self) -> str:
        """The whole summary in words, of which printing may show only the main part.

        Returns
        -------
        str
            What `--verbose` prints.
        """
        return self._text(verbose=True)

    @abstractmethod
    def _text(self, verbose: bool) -> str: ...

    def __str__(self) -> str:
        return self._text(verbose=False)

    def __repr__(self) -> str:
        return str(self)

    def _picture(self) -> Callable[["Figure"], None] | None:
        return None

    def _repr_html_(self) -> str:
        return notebook.render(str(self), self.describe(), self.summary, self._picture())


class Output(Printable):
    def __init__(self, findings: Findings, known: Collection[str] = ()) -> None:
        """The findings' warnings are logged, but for those that are `known` from the fit."""
        self._findings, self._inputs = findings, findings.inputs
        self._summary = reworded(summarise(findings))
        log_warnings(self._summary["warnings"], known)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each hypothesis or input row, with its null probability and verdict added."""
        return self._findings.chunks.table()

    def save(self, path: PathLike) -> None:
        """Write the table, whole or not at all.

        Parameters
        ----------
        path
            Its ending names the format: .csv, .tsv, .xlsx, .parquet, .gpkg, .geojson, .shp, .nc,
            .zarr or .tif.

        Raises
        ------
        InputError
            If the file is an input, cannot be written, or its format cannot hold these places.
        """
        path = os.path.expanduser(path)
        if (chunks := self._stored) and path.lower().endswith(GRID_FORMATS):
            check_table_destination(path, self._inputs)
            with chunks.reader.store.kept_if_interrupted(), showing_progress():
                chunks.chunked.write(Path(path), chunks.workers)
        else:
            write_table(self.table, path, self._inputs, self._whereabouts)

    @property
    def _stored(self) -> StoredChunks | None:
        """The blocks of a large grid's answer."""
        return chunks if isinstance(chunks := self._findings.chunks, StoredChunks) else None

    @property
    def _whereabouts(self) -> Whereabouts | None:
        return self._findings.chunks.whereabouts(self.table)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw a picture that suits the data.

        Parameters
        ----------
        path
            Where to save it, as .png, .svg or .pdf. Without one it is made through pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return picture(self._draw, path and os.path.expanduser(path), self._inputs)

    def _picture(self) -> Callable[["Figure"], None]:
        return self._draw

    @abstractmethod
    def _draw(self, figure: "Figure") -> None: ...
