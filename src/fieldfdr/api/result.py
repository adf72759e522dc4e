"""What `detect`, `Fit.compare` and `Fit.calibrate` return."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from fieldfdr.api.output import Output
from fieldfdr.decision.findings import Findings
from fieldfdr.io.geo.maps import as_dataset, located
from fieldfdr.io.output.write import PathLike, check_destination, replacing
from fieldfdr.io.table import with_index
from fieldfdr.present import calibration, comparison, text
from fieldfdr.present.bars import showing_progress
from fieldfdr.present.canvas import REPORT_FORMATS
from fieldfdr.present.scene import stage
from fieldfdr.sensitivity.contrast import Contrast

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Reportable(Output):
    _contrast: Contrast | None = None

    def __init__(self, findings: Findings, summary: dict[str, Any]) -> None:
        super().__init__(summary, findings.inputs, findings.whereabouts)
        self._findings = findings

    def report(self, path: PathLike) -> None:
        """Write one HTML file to hand on: the answer, a map, the checks and the methods."""
        check_destination(path, REPORT_FORMATS, self._inputs)
        with showing_progress():
            page = self._page()
        with replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8")

    def _page(self) -> str:
        from fieldfdr.present.page.report import render

        return render(self._findings, self.summary, self._contrast)


class Result(Reportable):
    """The discoveries, made by `detect` or `Fit.detect`. Print it for the summary."""

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every input row and column, with the estimate, null probability and verdict added."""
        return self._findings.table()

    def to_xarray(self) -> Any:
        """The table as an xarray Dataset, as `save` writes it to NetCDF: on its grid if the rows
        lie on one, and otherwise along `row`."""
        assert self._whereabouts is not None
        return located(as_dataset(with_index(self.table), self._whereabouts)[0], self._whereabouts)

    def __str__(self) -> str:
        return text.describe_result(self.summary)

    def _draw(self, figure: "Figure") -> None:
        from fieldfdr.present.plots import draw

        draw(figure, stage(self._findings, text.subject(self.summary)), text.headline(self.summary))


class Comparison(Reportable):
    """How much the covariance matters, made by `Fit.compare`. Print it for the verdict."""

    _contrast: Contrast

    def __init__(self, contrast: Contrast, summary: dict[str, Any]) -> None:
        super().__init__(contrast.findings, summary)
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


class Calibration(Reportable):
    """Error rates on simulated data, made by `Fit.calibrate`. Print it for the verdict."""

    def __init__(self, findings: Findings, summary: dict[str, Any]) -> None:
        super().__init__(findings, summary)
        self._where = None  # its rows are not places

    @property
    def table(self) -> pd.DataFrame:
        """A row for each truth and procedure: FDR, FNR and power, with their standard errors."""
        return pd.DataFrame(self.summary["rates"])

    def __str__(self) -> str:
        return calibration.describe(self.summary)

    def _draw(self, figure: "Figure") -> None:
        calibration.draw(figure, self.summary)
