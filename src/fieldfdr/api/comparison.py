"""What `Fit.compare` returns."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from fieldfdr.api.outcome import Outcome
from fieldfdr.present import comparison
from fieldfdr.sensitivity.contrast import Contrast

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(Outcome):
    """How much the choice of covariance matters. Print it for the verdict."""

    def __init__(self, contrast: Contrast) -> None:
        super().__init__(contrast.summary, contrast.findings.inputs, contrast.findings.whereabouts)
        self._contrast = contrast

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table of `detect`, with `disagreement` and each model's probability, verdict and
        one-sided 95% bound."""
        return self._contrast.table()

    def __str__(self) -> str:
        return comparison.describe(self._contrast)

    def _draw(self, figure: "Figure") -> None:
        from fieldfdr.present.comparison_plots import draw_contrast

        draw_contrast(figure, self._contrast, comparison.verdict(self.summary)[0])
