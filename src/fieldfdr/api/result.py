"""What `detect`, `trend`, `Fit.compare` and `Fit.calibrate` return."""

import os
from collections.abc import Collection, Mapping
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pandas as pd

from fieldfdr.api import outlines
from fieldfdr.api.output import Output
from fieldfdr.decision.analysis import Analysis
from fieldfdr.decision.findings import Findings, Rows
from fieldfdr.io.geo.maps import as_dataset, located, with_shapes
from fieldfdr.io.geo.reference import library
from fieldfdr.io.output.write import PathLike, check_destination, replacing
from fieldfdr.io.table import with_index
from fieldfdr.present import answer_text, calibration, comparison, trends
from fieldfdr.present.bars import showing_progress
from fieldfdr.present.canvas import REPORT_FORMATS
from fieldfdr.present.highlights import highlights
from fieldfdr.present.overview import overview
from fieldfdr.present.scene import Scene
from fieldfdr.present.staging import stage
from fieldfdr.sensitivity.contrast import Contrast

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Reportable(Output):
    _contrast: Contrast | None = None

    def __init__(
        self, findings: Findings, known: Collection[str] = (), analysis: Analysis | None = None
    ) -> None:
        super().__init__(findings, known)
        self._analysis = analysis

    @property
    def _words(self) -> ModuleType:
        return trends if self._findings.question.command == "trend" else answer_text

    @cached_property
    def _overview(self) -> Rows:
        with showing_progress():
            return overview(self._findings)

    def report(self, path: PathLike) -> None:
        """Write one HTML file to hand on: the answer, a map, the checks and the methods.

        Parameters
        ----------
        path
            A name that ends in .html.
        """
        path = os.path.expanduser(path)
        check_destination(path, REPORT_FORMATS, self._inputs)
        with showing_progress():
            page = self._page()
        with replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8")

    def _page(self) -> str:
        from fieldfdr.present.page.report import render

        return render(self._overview, self.summary, self._words, self._analysis, self._contrast)


class Result(Reportable):
    """The discoveries, made by `detect`, `Fit.detect` or `trend`. Print it for the summary."""

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The summary as plain data: what `--json` prints."""
        return self._summary | {"highlights": highlights(self._scene())}

    @property
    def variables(self) -> Mapping[str, "Result"]:
        """If there are several variables, each one's part of the answer, by its name."""
        return {}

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
        if chunks := self._stored:
            return chunks.chunked.lazy()
        where = self._whereabouts
        assert where is not None
        return located(as_dataset(with_index(self.table), where)[0], where)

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

    def outlines(self, path: PathLike | None = None) -> Any:
        """The ground that has each verdict of `detect`, as valid polygons for a GIS.

        Parameters
        ----------
        path
            Where to save them too, as .gpkg, .geojson or .shp.

        Returns
        -------
        geopandas.GeoDataFrame
            In the data's CRS, with a row for each `verdict` and time: the union of its whole cells,
            unsmoothed, and its `area` in the `unit`.

        Raises
        ------
        InputError
            If the places that were tested are points, with no area.

        Examples
        --------
        >>> import fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> list(ff.detect(noon, "rh", above=80, model="spatial", grid=20).outlines()["verdict"])
        ['past', 'undecided', 'clear']
        """
        if path is not None:
            outlines.check_path(path := os.path.expanduser(path), self._inputs)
        with showing_progress():
            found = outlines.outline(self._findings.chunks)
        if path is not None:
            outlines.write(found, path)
        return found

    def _scene(self) -> Scene:
        return stage(self._overview, self._words.subject(self._summary))

    def _text(self, verbose: bool) -> str:
        return self._words.describe(self.summary, verbose)

    def _draw(self, figure: "Figure") -> None:
        from fieldfdr.present.plots import draw

        words, summary = self._words, self._summary
        scene = stage(self._overview, words.subject(summary), summary)
        statement = " ".join([words.headline(summary), *answer_text.extent(summary)])
        draw(figure, scene, words.title(summary), words.marks(summary), statement=statement)


class Comparison(Reportable):
    """How much the covariance matters, made by `Fit.compare`. Print it for the verdict.

    Its `table` is that of `detect`, with `disagreement` and each model's probability, verdict and
    one-sided 95% bound.
    """

    _contrast: Contrast

    def __init__(
        self, findings: Findings, known: Collection[str], analysis: Analysis, contrast: Contrast
    ) -> None:
        super().__init__(findings, known, analysis)
        self._contrast = contrast

    def _text(self, verbose: bool) -> str:
        return comparison.describe(self._contrast, self.summary, verbose)

    def _draw(self, figure: "Figure") -> None:
        from fieldfdr.present.comparison_plots import draw_contrast

        draw_contrast(figure, self._contrast, comparison.verdict(self.summary)[0], self.summary)


class Calibration(Reportable):
    """Error rates on simulated data, made by `Fit.calibrate`. Print it for the verdict."""

    @property
    def _whereabouts(self) -> None:
        return None  # Its rows are not places.

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each truth and procedure: FDR, FNR and power, with their standard errors."""
        return pd.DataFrame(self.summary["rates"])

    def _text(self, verbose: bool) -> str:
        return calibration.describe(self.summary, verbose)

    def _draw(self, figure: "Figure") -> None:
        calibration.draw(figure, self.summary)
