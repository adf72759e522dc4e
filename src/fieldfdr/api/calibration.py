"""What `Fit.calibrate` returns."""

from typing import TYPE_CHECKING

import pandas as pd

from fieldfdr.api.outcome import Outcome
from fieldfdr.api.result import Result
from fieldfdr.present import calibration

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Calibration(Outcome):
    """The error rates that the procedure had on simulated data. Print it for the verdict."""

    def __init__(self, result: Result, records: list[dict], warnings: list[str]) -> None:
        summary = result.summary | {
            "rates": records,
            "warnings": result.summary["warnings"] + warnings,
        }
        super().__init__(summary, result._inputs)
        self._findings = result._findings

    @property
    def table(self) -> pd.DataFrame:
        """A row for each truth and procedure: FDR, FNR and power, with their standard errors."""
        return pd.DataFrame(self.summary["rates"])

    def __str__(self) -> str:
        return calibration.describe(self.summary)

    def _draw(self, figure: "Figure") -> None:
        calibration.draw(figure, self.summary)
