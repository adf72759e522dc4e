"""What `detect`, `Fit.compare` and `Fit.calibrate` return."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from fieldfdr.api.output import Output
from fieldfdr.decision.findings import Findings
from fieldfdr.io.geo.maps import as_dataset, located, with_shapes
from fieldfdr.io.geo.reference import library
from fieldfdr.io.output.write import PathLike, check_destination, replacing
from fieldfdr.io.table import with_index
from fieldfdr.present import answer_text, calibration, comparison
from fieldfdr.present.bars import showing_progress
from fieldfdr.present.canvas import REPORT_FORMATS
from fieldfdr.present.highlights import highlights
from fieldfdr.present.scene import Scene, stage
from fieldfdr.sensitivity.contrast import Contrast

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Reportable(Output):
    _contrast: Contrast | None = None

    def __init__(self, findings: Findings, summary: dict[str, Any]) -> None:
        super().__init__(summary, findings.inputs, findings.whereabouts)
        self._findings = findings

    def report(self, path: PathLike) -> None:
        """Write one HTML file to hand on: the answer, a map, the checks and the methods.

        Parameters
        ----------
        path
            A name that ends in .html.
        """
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

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The summary as plain data: what `--json` prints."""
        return self._summary | {"highlights": self._highlights()}

    def to_xarray(self) -> Any:
        """The table as `save` writes it to NetCDF.

        Returns
        -------
        xarray.Dataset
            On its grid, with its CRS, if the rows lie on one; and otherwise along `row`. That of
            a large grid holds Dask arrays, which are read when they are needed.

        Examples
        --------
        >>> import fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> ff.detect(noon, "rh", above=80, model="spatial", grid=9).to_xarray()["discovery"].dims
        ('lat', 'lon')
        """
        assert self._whereabouts is not None
        return located(as_dataset(with_index(self.table), self._whereabouts)[0], self._whereabouts)

    def to_geopandas(self) -> Any:
        """The table with the input's shapes, or else with points.

        Returns
        -------
        geopandas.GeoDataFrame

        Raises
        ------
        InputError
            If the data have no coordinates.

        Examples
        --------
        >>> import fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> ff.detect(noon, "rh", above=80, model="spatial").to_geopandas().crs.to_epsg()
        4326
        """
        assert self._whereabouts is not None
        frame, shapes, crs = with_shapes(self.table, self._whereabouts)
        return library("geopandas").GeoDataFrame(frame, geometry=shapes, crs=crs)

    def _scene(self) -> Scene:
        return stage(self._findings, answer_text.subject(self._summary))

    def _highlights(self) -> dict[str, Any]:
        return highlights(self._scene())

    def _text(self, verbose: bool) -> str:
        return answer_text.describe_result(self.summary, verbose)

    def _draw(self, figure: "Figure") -> None:
        from fieldfdr.present.plots import draw

        draw(figure, self._scene(), answer_text.headline(self._summary))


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

    def _text(self, verbose: bool) -> str:
        return comparison.describe(replace(self._contrast, summary=self.summary), verbose)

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

    def _text(self, verbose: bool) -> str:
        return calibration.describe(self.summary, verbose)

    def _draw(self, figure: "Figure") -> None:
        calibration.draw(figure, self.summary)
