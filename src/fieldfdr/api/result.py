"""What `detect` returns."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from fieldfdr.api.outcome import Outcome
from fieldfdr.decision.findings import Findings
from fieldfdr.decision.summary import summarise
from fieldfdr.present import text
from fieldfdr.present.scene import stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Outcome):
    """The discoveries, made by `detect` or `Fit.detect`. Print it for the summary."""

    def __init__(self, findings: Findings) -> None:
        super().__init__(summarise(findings), findings.inputs, findings.whereabouts)
        self._findings = findings

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every input row and column, with the estimate, null probability and verdict added."""
        return self._findings.table()

    def __str__(self) -> str:
        return text.describe_result(self.summary)

    def _draw(self, figure: "Figure") -> None:
        from fieldfdr.present.plots import draw

        draw(figure, stage(self._findings), text.headline(self.summary))
