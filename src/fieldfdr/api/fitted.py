"""What `fit` returns: the methods that the fits of a table, of a large grid and of several
variables all have."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from fieldfdr.api.adding import OF_NEW_FILES
from fieldfdr.api.command import flags_for, with_files
from fieldfdr.api.options import as_sources
from fieldfdr.api.output import Output, Printable, log_warnings, reworded
from fieldfdr.api.result import Calibration, Comparison, Result
from fieldfdr.api.saving import Contents, save
from fieldfdr.decision.findings import Findings
from fieldfdr.decision.question import Question, Threshold, Thresholds
from fieldfdr.errors import InputError, check_count
from fieldfdr.io.output.write import PathLike
from fieldfdr.observations.targets import Where
from fieldfdr.parallel import Workers
from fieldfdr.present import fit_text

if TYPE_CHECKING:
    from fieldfdr.api.tabular import TableFit


class Fit(Printable):
    """Fitted models, made by `fit`, which can answer many questions without being fitted again."""

    _inputs: tuple[str, ...] = ()
    """The file that it was loaded from, if any."""

    def __init__(self, workers: Workers, flags: str) -> None:
        """`flags` are those of the command that makes the same fit."""
        self._workers, self._flags = workers, flags

    @property
    def variables(self) -> Mapping[str, "Fit"]:
        """If there are several variables, each one's own fit, by its name."""
        return {}

    def _text(self, verbose: bool) -> str:
        return fit_text.describe_fit(self._summary)

    def detect(
        self,
        *,
        below: Thresholds = None,
        above: Thresholds = None,
        alpha: float = 0.05,
        max_null: float = 0.5,
        control: str = "fdr",
        tolerance: float = 0.1,
        at: Any = None,
        grid: int | None = None,
        boundary: Any = None,
        test_missing: bool = False,
        since: Any = None,
        period: str | None = None,
        zones: Any = None,
        share: float | str | None = None,
        window: int | None = None,
        spell: int | None = None,
        extent: bool = False,
        weight: str | None = None,
    ) -> Result:
        """Find the cells whose true value is past a threshold.

        Parameters
        ----------
        below, above, alpha, max_null, control, tolerance
            The question and its error rate, as in `fieldfdr.detect`.
        at, grid, boundary, test_missing, since, period, zones, share, window, spell
            What is tested, as in `fieldfdr.detect`.
        extent, weight
            How much is past it, as in `fieldfdr.detect`.

        Returns
        -------
        Result

        Raises
        ------
        InputError
            If the data cannot answer the question.

        Examples
        --------
        >>> import fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> fit = ff.fit(noon, "rh", model="spatial")
        >>> len(fit.detect(above=80).table) == len(noon)
        True
        """
        return self._detect(Question.of(locals()))

    def compare(
        self,
        *,
        below: Threshold = None,
        above: Threshold = None,
        alpha: float = 0.05,
        max_null: float = 0.5,
    ) -> Comparison:
        """Does the choice of covariance matter for this question?

        Sets the fitted models, and the one that ignores dependence, against each other: their
        KL divergence, their discoveries, and the false discovery rate of each if another is true.

        Parameters
        ----------
        below, above, alpha, max_null
            As in `fieldfdr.detect`.

        Returns
        -------
        Comparison

        Raises
        ------
        InputError
            If the readings have no noise, so that no covariance matters at them.

        References
        ----------
        Liang, Habiger and Min (2017), https://arxiv.org/abs/1709.05269

        Examples
        --------
        >>> import fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> list(ff.fit(noon, "rh", model="spatial").compare(above=80).summary["cross_fdr"])
        ['spatial', 'independent']
        """
        question = Question.of(locals(), "compare")
        return self._as_table("compare")._compare(question)

    def calibrate(
        self,
        *,
        below: Threshold = None,
        above: Threshold = None,
        alpha: float = 0.05,
        max_null: float = 0.5,
        control: str = "fdr",
        tolerance: float = 0.1,
        replications: int = 50,
        at: Any = None,
        grid: int | None = None,
        boundary: Any = None,
        test_missing: bool = False,
        since: Any = None,
        period: str | None = None,
        zones: Any = None,
        share: float | str | None = None,
        window: int | None = None,
        spell: int | None = None,
        weight: str | None = None,
    ) -> Calibration:
        """Does the level hold on these places and times?

        Simulates `replications` data sets from each plausible model, and fits and tests each one
        afresh. That takes as many times as long as the fit did; `jobs` and `executor` spread it.

        Parameters
        ----------
        replications
            How many data sets for each model.
        below, above, alpha, max_null, control, tolerance
            The question and its error rate, as in `fieldfdr.detect`.
        at, grid, boundary, test_missing, since, period, zones, share, window, spell
            What is tested, as in `fieldfdr.detect`.
        weight
            What places count by in a zone.

        Returns
        -------
        Calibration

        Raises
        ------
        InputError
            If the data cannot answer the question.

        Examples
        --------
        >>> import fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> fit = ff.fit(noon, "rh", model="spatial", inference="plugin")
        >>> "guarded" in set(fit.calibrate(above=80, replications=2).table["procedure"])
        True
        """
        question = Question.of(locals(), "calibrate")
        return self._as_table("calibrate")._calibrate(question)

    def draws(
        self,
        count: int = 1000,
        *,
        at: Any = None,
        grid: int | None = None,
        boundary: Any = None,
        test_missing: bool = False,
        since: Any = None,
    ) -> Any:
        """Joint draws of the true values under the best model, in the data's units.

        Parameters
        ----------
        count
            How many.
        at, grid, boundary, test_missing, since
            Where, as in `fieldfdr.detect`.

        Returns
        -------
        xarray.DataArray or numpy.ndarray
            A row for each draw, and a column for each row of the table that `detect` gives; NaN
            where that is not tested. It is a DataArray, with each row's place and time, if xarray
            is installed. `select` takes either.

        Raises
        ------
        InputError
            If so many would not fit in memory.

        Examples
        --------
        >>> import fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> ff.fit(noon, "rh", model="spatial").draws(200).shape == (200, len(noon))
        True
        """
        check_count("count", count)
        where = Where(at, grid, boundary, test_missing, since)
        return self._as_table("Drawing jointly")._draws(count, where)

    def save(self, path: PathLike) -> None:
        """Write the fit to one file, whole or not at all, for `load_fit` or any command.

        The file holds the readings, with every column of their table; for a large grid it holds
        the paths of the files instead.

        Parameters
        ----------
        path
            A name that ends in .fit.

        Raises
        ------
        InputError
            If the file is an input, such as the fit that this one was loaded from.

        Examples
        --------
        >>> import tempfile, fieldfdr as ff
        >>> noon = ff.load_example().query("time == '1995-03-18T12:00'")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ff.fit(noon, "rh", model="spatial").save(f"{folder}/noon.fit")
        ...     ff.load_fit(f"{folder}/noon.fit").summary["best_model"]
        'spatial'
        """
        save(self._contents(), path)

    def update(
        self,
        data: Any = None,
        *,
        refit: bool = False,
        where: str | Sequence[str] | Mapping[str, Any] | None = None,
        site_table: Any = None,
        sheet: str | int | None = None,
        date_format: str | None = None,
        decimal: str | None = None,
        neighbours: Any = None,
    ) -> "Fit":
        """A new fit with the same parameters, and more readings. This one stays as it is.

        They are read with the fit's own columns and units, and may be at new places. A row of a
        place and time that the fit has replaces the old one. The summary says how well the fit
        predicted them, and whether it is time to fit again.

        Parameters
        ----------
        data
            One or more files, a DataFrame, a GeoDataFrame, or xarray data.
        refit
            Fit the models again, to all the readings. That needs no `data`.
        where, site_table, sheet, date_format, decimal
            As in `fieldfdr.detect`, where the new readings differ from the old in these.
        neighbours
            The whole graph, if the old one was listed and there are new regions.

        Returns
        -------
        Fit

        Raises
        ------
        InputError
            If the readings lack one of the fit's columns, or its models cannot take them.

        Examples
        --------
        >>> import fieldfdr as ff
        >>> readings = ff.load_example().query("time < '1995-03-18T05'")
        >>> late = readings["time"] == "1995-03-18T04:00"
        >>> fit = ff.fit(readings[~late], "rh", model="separable", inference="plugin")
        >>> len(fit.update(readings[late]).detect(above=80, since="latest").table) == sum(late)
        True
        """
        given = {
            name: at for name, at in locals().items() if name in OF_NEW_FILES and at is not None
        }
        from fieldfdr.api.resuming import Resumption  # That module imports this one.

        files = [] if data is None else as_sources(data)
        if not files and (given or not refit):
            raise InputError("There are no new readings. Give some, or only refit=True.")
        flags = with_files(self._flags, files, given)
        return Resumption(self._workers, flags, refit=refit).of(self._contents(), files, given)

    @abstractmethod
    def _summarise(self) -> dict[str, Any]: ...

    @abstractmethod
    def _contents(self) -> Contents:
        """What its file holds."""

    @abstractmethod
    def _as_table(self, what: str) -> "TableFit":
        """The fit of the data as one table. If there can be none, the error says that the feature
        `what` needs one."""

    @abstractmethod
    def _detect(self, question: Question) -> Result: ...

    @cached_property
    def _summary(self) -> dict[str, Any]:  # type: ignore[override]
        """It is made, and its warnings are logged, when it is first needed."""
        summary = self._summarise()
        log_warnings(summary["warnings"])
        return reworded(summary)

    def _warned(self) -> Self:
        """The same fit, once its warnings have been logged."""
        self._summary  # noqa: B018
        return self

    def _answer(self, question: Question) -> Output:
        """What `detect`, `compare` or `calibrate` gives, whichever the question is for."""
        if question.command == "detect":
            return self._detect(question)
        fit = self._as_table(question.command)
        return fit._compare(question) if question.command == "compare" else fit._calibrate(question)

    def _signed(self, findings: Findings, **keys: Any) -> Findings:
        """The findings with these keys in their summary, and the command that repeats them."""
        question = findings.question
        command = f"fieldfdr {question.command} {self._flags} {flags_for(question.options)}"
        return replace(findings, about={**findings.about, **keys, "command": command})
