"""From data and keywords to a fit: of a table, or of a large grid block by block."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from fieldfdr.api.command import flags_for
from fieldfdr.api.fitted import Fit
from fieldfdr.api.grid_input import prepare_grid
from fieldfdr.api.gridded import GridFit
from fieldfdr.api.preparation import prepare
from fieldfdr.decision.analysis import pose
from fieldfdr.decision.question import Question
from fieldfdr.gridded.findings import pose_on_grid
from fieldfdr.gridded.fitting import GridModels
from fieldfdr.parallel import Workers
from fieldfdr.predictive.ensemble import fit_ensemble
from fieldfdr.present.bars import showing_progress


def fit_for(
    question: Question | None,
    data: Any,
    value: str,
    destination: str | None = None,
    /,
    jobs: int | None = None,
    executor: Any = None,
    **options: Any,
) -> Fit:
    """Fit the data. If the `question` cannot be answered, or the answer cannot be written to
    `destination`, that is found out before the costly fit."""
    workers = Workers(jobs, executor)
    flags = flags_for({"data": data, "value": value, **options})
    as_table = partial(_fit_table, question, data, value, destination, workers, flags, options)
    if (large := prepare_grid(data, value, options, question, destination, workers)) is None:
        return as_table()
    grid, models, settings = large
    posed = None if question is None else pose_on_grid(grid, question)
    with showing_progress():
        ensemble = fit_ensemble(grid.sample.readings, models, settings, workers)
    return GridFit(GridModels(grid, ensemble, workers), flags, as_table, posed)


def _fit_table(
    question: Question | None,
    data: Any,
    value: str,
    destination: str | None,
    workers: Workers,
    flags: str,
    options: Mapping[str, Any],
) -> Fit:
    observations, models, settings = prepare(data, value, **options)
    posed = None if question is None else pose(observations, question)
    if posed is not None and destination is not None:
        posed.whereabouts.check(posed.cells.table.frame, Path(destination))
    if posed is not None and posed.question.outlined:
        posed.ground()
    with showing_progress():
        ensemble = fit_ensemble(observations.readings, models, settings, workers)
    return Fit(observations, ensemble, workers, flags, posed)
