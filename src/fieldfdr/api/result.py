"""What `detect` returns."""

import html
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from fieldfdr.decision.findings import Findings
from fieldfdr.decision.summary import summarise
from fieldfdr.io.write import PathLike, write_table
from fieldfdr.present import text
from fieldfdr.present.canvas import picture
from fieldfdr.present.scene import stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Printable:
    """Shows its summary at the prompt and in notebooks."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        first, _, rest = str(self).partition("\n\n")
        return (
            f'<pre style="font-weight: bold">{html.escape(first)}</pre>'
            f"<details open><summary>Details</summary><pre>{html.escape(rest)}</pre></details>"
        )


class Result(Printable):
    """The discoveries, made by `detect` or `Fit.detect`. Print it for the summary."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._summary = summarise(findings)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every input row and column, with the estimate, null probability and verdict added."""
        return self._findings.table()

    @property
    def summary(self) -> dict[str, Any]:
        """The summary as plain data: what `--json` prints."""
        return self._summary

    def __str__(self) -> str:
        return text.describe_result(self._summary)

    def save(self, path: PathLike) -> None:
        """Write the table, in the format that the file's ending names."""
        write_table(self.table, path, self._inputs)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the discoveries as maps or as a series, and save the picture if given a path."""
        from fieldfdr.present.plots import draw

        scene, title = stage(self._findings), text.headline(self._summary)
        return picture(lambda figure: draw(figure, scene, title), path, self._inputs)

    @property
    def _inputs(self) -> tuple[str, ...]:
        return self._findings.observations.cells.table.paths + self._findings.cells.table.paths
