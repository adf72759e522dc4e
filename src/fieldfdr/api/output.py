"""What every kind of result can do."""

import html
import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from fieldfdr.io.geo.maps import Whereabouts
from fieldfdr.io.output.formats import write_table
from fieldfdr.io.output.write import PathLike
from fieldfdr.present.canvas import picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def log_warnings(warnings: Iterable[str], known: Collection[str] = ()) -> None:
    """For the user who never prints the summary."""
    for warning in warnings:
        if warning not in known:
            logging.getLogger("fieldfdr").warning("Warning: %s", warning)


class Printable(ABC):
    """Shows its summary at the prompt and in notebooks."""

    @abstractmethod
    def __str__(self) -> str: ...

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        first, _, rest = str(self).partition("\n\n")
        return (
            f'<pre style="font-weight: bold">{html.escape(first)}</pre>'
            f"<details open><summary>Details</summary><pre>{html.escape(rest)}</pre></details>"
        )


class Output(Printable):
    def __init__(
        self, summary: dict[str, Any], inputs: tuple[str, ...], where: Whereabouts | None = None
    ) -> None:
        self._summary, self._inputs, self._where = summary, inputs, where

    @property
    def summary(self) -> dict[str, Any]:
        """The summary as plain data: what `--json` prints."""
        return self._summary

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame: ...

    def save(self, path: PathLike) -> None:
        """Write the table, in the format that the file's ending names."""
        write_table(self.table, path, self._inputs, self._whereabouts)

    @property
    def _whereabouts(self) -> Whereabouts | None:
        return self._where

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw a picture that suits the data, and save it if given a path."""
        return picture(self._draw, path, self._inputs)

    @abstractmethod
    def _draw(self, figure: "Figure") -> None: ...
