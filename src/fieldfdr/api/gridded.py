"""What `fit` and `detect` return for a grid that is taken block by block."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from fieldfdr.api.fitted import Fit
from fieldfdr.api.grid_input import beyond, refuse
from fieldfdr.api.output import Output, log_warnings, reworded
from fieldfdr.api.result import Calibration, Comparison, Result
from fieldfdr.decision.guarded import Decision
from fieldfdr.decision.question import Question
from fieldfdr.gridded import findings as by_cell
from fieldfdr.gridded.findings import GridFindings
from fieldfdr.gridded.fitting import Grid, GridModels
from fieldfdr.gridded.zonal import ZoneFindings, find_zones, zones_of
from fieldfdr.io.geo.maps import GRID_FORMATS, Whereabouts
from fieldfdr.io.output.formats import check_table_destination
from fieldfdr.io.output.write import PathLike
from fieldfdr.io.remarks import Remarks
from fieldfdr.present import overview
from fieldfdr.present.bars import showing_progress
from fieldfdr.present.highlights import highlights
from fieldfdr.present.scene import Scene


def check_question(grid: Grid, question: Question) -> None:
    """Raise, before the fit, for what the grid cannot answer or be written as."""
    spans = by_cell.spans_of(grid, question, Remarks())
    if question.grouping.zones is not None:
        zones_of(grid, question.grouping.zones)
    elif grid.destination is not None and grid.destination.lower().endswith(GRID_FORMATS):
        by_cell.check_destination(grid, spans, Path(grid.destination))
    elif grid.destination is not None:
        by_cell.check_table(grid.size * len(spans or grid.record.times) // len(grid.record.times))


class GridFit(Fit):
    """What needs the grid as a table has it fitted again as one, if it is small enough."""

    def __init__(self, models: GridModels, flags: str, as_table: Callable[[], Fit]) -> None:
        self._models, self._flags, self._as_table = models, flags, as_table
        self._summary, self._tabular = reworded(models.summary()), list[Fit]()
        log_warnings(self._summary["warnings"])

    def _table_fit(self, what: str) -> Fit:
        refuse(what, self._models.grid.size)
        self._tabular = self._tabular or [self._as_table()]
        return self._tabular[0]

    def _detect(self, question: Question) -> Result:
        if what := beyond(question):
            return self._table_fit(what)._detect(question)
        with showing_progress(), self._models.workers.here():
            if question.grouping.zones is None:
                cells = by_cell.find(self._models, question)
                return GridResult(
                    self._models, cells, self._signed(cells.summary, "detect", question)
                )
            zones = find_zones(self._models, question)
            return ZoneResult(self._models, zones, self._signed(zones.summary, "detect", question))

    def compare(self, **question: Any) -> Comparison:  # type: ignore[override]
        return self._table_fit("compare").compare(**question)

    def calibrate(self, **question: Any) -> Calibration:  # type: ignore[override]
        return self._table_fit("calibrate").calibrate(**question)

    def draws(self, count: int = 1000, **where: Any) -> Any:  # type: ignore[override]
        return self._table_fit("Drawing jointly").draws(count, **where)


class _FromBlocks(Result):
    def __init__(self, models: GridModels, summary: dict[str, Any], where: Whereabouts) -> None:
        Output.__init__(self, summary, models.grid.opened.paths, where)
        self._models = models

    def _view(self) -> tuple[Scene, Decision]:
        raise NotImplementedError

    def _scene(self) -> Scene:
        return self._view()[0]

    def _page(self) -> str:
        from fieldfdr.present.page.report import render_grid

        return render_grid(self.summary, *self._view())


class GridResult(_FromBlocks):
    """The discoveries on a large grid. Print it for the summary."""

    def __init__(self, models: GridModels, found: GridFindings, summary: dict[str, Any]) -> None:
        super().__init__(models, summary, found.chunked.where)
        self._found = found

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each cell, if there are few enough."""
        return self._found.table()

    @property
    def _whereabouts(self) -> Whereabouts:
        where = self._found.chunked.where
        return replace(where, places=self.table[list(where.names.values())].to_numpy())

    def to_xarray(self) -> Any:
        """The result on its grid, as a Dataset of Dask arrays that are read when needed."""
        return self._found.chunked.lazy()

    def save(self, path: PathLike) -> None:
        """Write it, in the format that the file's ending names. Grids go a chunk at a time."""
        if not str(path).lower().endswith(GRID_FORMATS):
            return super().save(path)
        check_table_destination(path, self._inputs)
        with showing_progress():
            return self._found.chunked.write(Path(path), self._models.workers)

    @cached_property
    def _overview(self) -> tuple[Scene, Decision]:
        with showing_progress():
            return overview.overview(self._found, self._models.workers)

    def _view(self) -> tuple[Scene, Decision]:
        return self._overview

    def _highlights(self) -> dict[str, Any]:
        moments = self._found.moments
        return highlights(
            self._scene(), None if moments is None else (moments, self._found.by_time)
        )


class ZoneResult(_FromBlocks):
    """The discoveries among the zones of a large grid. Print it for the summary."""

    def __init__(self, models: GridModels, found: ZoneFindings, summary: dict[str, Any]) -> None:
        where = found.cells.whereabouts(found.places.roles.named, found.places.crs)
        super().__init__(models, summary, where)
        self._found, self._inputs = found, (*self._inputs, *found.cells.table.paths)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each zone at each time, or in each period."""
        return self._found.table()

    def _view(self) -> tuple[Scene, Decision]:
        return overview.of_zones(self._found, self._models.grid.sample), self._found.decision
