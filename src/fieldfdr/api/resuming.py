"""From the contents of a saved fit, and any new readings, to a `Fit` again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fieldfdr.api import mappings
from fieldfdr.api.adding import OF_NEW_FILES, Addition, added
from fieldfdr.api.fitted import Fit
from fieldfdr.api.gridded import GridFit
from fieldfdr.api.options import as_list
from fieldfdr.api.output import unlogged
from fieldfdr.api.preparation import Prepared, prepare
from fieldfdr.api.saving import Contents, models_of, observed, tally, timeline_of, warn_if_changed
from fieldfdr.api.tabular import TableFit, fit_models
from fieldfdr.api.variables import VariablesFit
from fieldfdr.arrays import Array
from fieldfdr.decision import updating
from fieldfdr.decision.conditioned import Conditioned
from fieldfdr.errors import InputError, listing, one_at_a_time
from fieldfdr.gridded.grid import Grid
from fieldfdr.io.names import plain
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.variables import rereadable
from fieldfdr.keywords import KEYWORDS, taken_by
from fieldfdr.observations.new_readings import Variable
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.origin import Origin
from fieldfdr.parallel import Workers
from fieldfdr.plan import RECENT_ROUNDS
from fieldfdr.predictive.checks.residuals import with_outliers_of
from fieldfdr.present.bars import showing_progress
from fieldfdr.saved.fits import SavedFit

CHECKED_TIMES = 4
"""How many of a large grid's new times are checked: the latest, on the windows of its sample."""


def keywords_for_new(
    contents: Contents, value: Any, given: Mapping[str, Any], any_new: bool
) -> dict[str, Any]:
    """The keywords that say how to read the new files. Any other must be as it was in the fit."""
    values = dict.fromkeys(str(each.origin.value) for each in contents.fits)
    if value is not None and set(map(plain, as_list(value))) != set(map(plain, values)):
        raise InputError(f"The saved fit is of {listing(values)}. Leave --value out, or name that.")
    given = {name: at for name, at in given.items() if at is not None}
    for_new = {name: at for name, at in given.items() if name in OF_NEW_FILES and any_new}
    several = contents.several
    names = [*several.names, *several.untested] if several else list(values)
    asked = mappings.split({name: at for name, at in given.items() if name not in for_new}, names)
    for variable, fit in zip(names, contents.fits, strict=False):
        saved = {**fit.origin.keywords, "by": several and several.by}
        for name, setting in asked[variable].items():
            if not _same(setting, saved.get(name, KEYWORDS[name].default)):
                raise InputError(
                    f"{KEYWORDS[name].flag} cannot be changed in a saved fit. Leave it out, or "
                    "make a new fit from the readings."
                )
    return for_new


def _same(given: Any, saved: Any) -> bool:
    if isinstance(given, Mapping | None) or isinstance(saved, Mapping):
        return bool(given == saved)
    return isinstance(given, str | int | float | list | tuple) and as_list(given) == as_list(saved)


def readings_of(
    contents: Contents, value: Any, files: Sequence[Any], given: Mapping[str, Any]
) -> Origin:
    """A saved fit's readings with any new ones, for a trend, which has no use for its models."""
    if contents.several:
        raise one_at_a_time("trend", "Save a fit of one, and ask that")
    for_new, saved = keywords_for_new(contents, value, given, bool(files)), contents.fits[0]
    origin = added(saved, files, for_new, None).saved.origin if files else saved.origin
    keywords = {name: at for name, at in origin.keywords.items() if name in taken_by("trend")}
    return replace(origin, keywords=keywords, remarks=origin.remarks if files else Remarks())


@dataclass(frozen=True, eq=False)
class Resumption:
    workers: Workers
    flags: str
    destination: str | None = None
    refit: bool = False
    """Whether the models are to be fitted again."""

    def of(self, contents: Contents, files: Sequence[Any], given: Mapping[str, Any]) -> Fit:
        """`given` are the keywords of the new `files`."""
        if (several := contents.several) is None:
            fit = self._one(contents.fits[0], files, given, None)
        else:
            fits, again, names = {}, rereadable(list(files)), [*several.names, *several.untested]
            for name, saved in zip(several.names, contents.fits, strict=True):
                try:
                    with unlogged():
                        variable = Variable(name, several.by, names)
                        fits[name] = self._one(saved, again(), given, variable)._warned()
                except InputError as error:
                    raise mappings.about(name, error) from None
            fit = VariablesFit(fits, several.untested, several.by, self.flags, several.remarks)
        fit._inputs = contents.inputs
        # Without new readings or a new fit, nothing is solved until a question is asked.
        return fit._warned() if files or several or self.refit else fit

    def _one(
        self,
        saved: SavedFit,
        files: Sequence[Any],
        given: Mapping[str, Any],
        variable: Variable | None,
    ) -> Fit:
        addition = added(saved, files, given, variable) if files else None
        saved = addition.saved if addition else saved
        if self.refit:
            remarks = saved.origin.remarks if addition else Remarks()
            saved = replace(saved, origin=replace(saved.origin, update=None, remarks=remarks))
        prepared, grid = observed(saved, self.workers, self.destination, held=not self.refit)
        observations = prepared[0]
        remarks = grid.opened.remarks if grid else observations.cells.table.remarks
        with showing_progress():
            if self.refit:
                models = fit_models(prepared, self.workers)
            elif addition:
                models = self._checked(addition, prepared, grid)
            else:
                changed = warn_if_changed(saved, tally(observations, grid), remarks)
                models = Conditioned(observations, models_of(saved, prepared, not changed))
            assert models.observations.origin is not None
            remarks.lead_with(models.observations.origin.remarks)
            if grid is None:
                return TableFit(models, self.workers, self.flags)
            return GridFit(grid, models, self.workers, self.flags, partial(self._as_table, grid))

    def _checked(self, addition: Addition, prepared: Prepared, grid: Grid | None) -> Conditioned:
        """The models given the old readings and the new, with the summary of how those fit."""
        saved, observations = addition.saved, prepared[0]
        origin, remarks, now = saved.origin, saved.origin.remarks, tally(observations, grid)
        if observations.transform.top != saved.basis.top:
            raise InputError(
                f"The fit is of values from 0 to {saved.basis.top:g}, and {addition.source} has "
                "larger ones. Give the new readings in the same units."
            )
        frozen = models_of(saved, prepared, same_rows=False)
        frozen, reasons = updating.still_suited(frozen, observations.readings)
        frozen = updating.as_planned(frozen, observations.readings)
        models, timed = Conditioned(observations, frozen), timeline_of(observations, grid)
        if grid is None:
            new = addition.new_cells(observations)
            layout, count = observations.cells.layout, int(new.sum())
            steps = layout.times.points[layout.time[new], 0]
            part, ensemble = models.since(steps.min(initial=np.inf), self.workers)
            after, cells = ensemble.best, observations.cells.cell[part.cells.rows]
            new, checks = new[cells], with_outliers_of(after, frozen.checks, cells)
        else:
            fresh = addition.new_times(grid)
            steps, count = grid.whole.times.points[fresh, 0], int(grid.census.by_time[fresh].sum())
            part, new = _latest_of(grid, fresh)
            with self.workers.here():
                [after] = frozen.conditioned([frozen.best], part.readings, holding=True)
            checks = with_outliers_of(models.whole(self.workers).best, frozen.checks)
        with self.workers.here():
            figures = updating.checked(after, new, frozen.settings.seed)
        reasons += updating.clock_reasons(frozen, timed, steps)
        sites = max(int(now["sites"] - saved.tally["sites"]), 0)
        latest = {
            "source": addition.source,
            "cells": count,
            "sites": sites,
            "replaced": addition.replaced,
        }
        sizes = int(saved.tally["cells"]), int(now["cells"])
        update = updating.summarise_update(
            origin.update, sizes, latest | figures, frozen.checks.coverage, reasons
        )
        updating.report(update, remarks)
        assert observations.origin is not None
        return models.amended(replace(observations.origin, update=update), checks)

    def _as_table(self, grid: Grid) -> TableFit:
        """A large grid, fitted again as a table for a question that blocks cannot answer."""
        origin = grid.sample.origin
        assert origin is not None
        if grid.replaced:
            raise InputError(
                "That needs the grid as a table, in which its corrected times would count twice. "
                "Write the grid with each time once, and fit that."
            )
        keywords = dict(origin.keywords)
        if (normals := grid.whole.normals) is not None:  # New files do not join "all" the years.
            keywords["normal"] = f"{normals.base.first}:{normals.base.last}"
        prepared = prepare(origin.files, origin.value, **keywords)
        return TableFit(fit_models(prepared, self.workers), self.workers, self.flags)._warned()


def _latest_of(grid: Grid, fresh: Array) -> tuple[Observations, Array]:
    """A sample of a large grid at the latest of its `fresh` times and those before, and which of
    the sample's cells are new."""
    assert grid.resample is not None
    checked, read = np.flatnonzero(fresh)[-CHECKED_TIMES:], np.flatnonzero(grid.census.by_time)
    earlier = np.setdiff1d(read[read <= checked.max(initial=0)], checked)[-RECENT_ROUNDS:]
    if not earlier.size or not checked.size:
        return grid.sample, np.zeros(len(grid.sample.cells.layout), dtype=bool)
    part = grid.resample(np.union1d(earlier, checked))
    layout = part.cells.layout
    return part, np.isin(layout.times.points[layout.time], grid.whole.times.points[checked])[:, 0]
