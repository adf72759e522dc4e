"""From a fit to its file, and from the file to observations and models again."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fieldfdr.api.grid_input import prepare_grid
from fieldfdr.api.preparation import Options, Prepared
from fieldfdr.errors import InputError
from fieldfdr.gridded.grid import Grid
from fieldfdr.io.files import SAVED_ENDING
from fieldfdr.io.output.write import PathLike, check_destination
from fieldfdr.io.remarks import Remarks
from fieldfdr.observations.observe import Observations
from fieldfdr.observations.origin import Basis
from fieldfdr.parallel import Workers
from fieldfdr.predictive.frozen import FrozenEnsemble
from fieldfdr.saved import archive
from fieldfdr.saved.fits import SavedFit, read_fit, write_fit
from fieldfdr.saved.models import read_ensemble, write_ensemble
from fieldfdr.saved.tables import read_remarks, write_remarks

SAME = 1e-9
"""Tallies of the same readings differ by less than this share of their sd plus their mean."""


@dataclass(frozen=True, eq=False)
class Several:
    """What a fit of several variables has beside the fit of each."""

    names: Sequence[str]
    by: str | None
    untested: Mapping[str, str]
    remarks: Remarks


@dataclass(frozen=True, eq=False)
class Contents:
    fits: Sequence[SavedFit]
    several: Several | None = None
    inputs: tuple[str, ...] = ()
    """The files that it came from, which it must not be written over."""


def check_fit_destination(path: PathLike, inputs: Sequence[str]) -> None:
    target = Path(path)
    if target.suffix.lower() == SAVED_ENDING and target.is_file():
        for each in filter(os.path.isfile, inputs):
            if target.samefile(each):
                raise InputError(
                    f"{target} is an input, and is never overwritten: a wrong update would spoil "
                    "it for good. Write another file, such as next.fit, and rename that."
                )
    check_destination(path, [SAVED_ENDING], inputs)


def save(contents: Contents, path: PathLike) -> None:
    check_fit_destination(path := Path(path).expanduser(), contents.inputs)
    if any(each.origin.table is None and not each.origin.files for each in contents.fits):
        raise InputError(
            "The saved fit of a large grid holds only the paths of its files, and this grid was "
            "given as xarray data. Write it to NetCDF or Zarr, and fit that."
        )
    several, variables = contents.several, None
    if several is not None:
        variables = {"names": several.names, "by": several.by, "untested": several.untested}
        variables |= write_remarks(several.remarks)
    fits = [write_fit(each, path.absolute().parent) for each in contents.fits]
    archive.write(path, {"variables": variables, "fits": fits})


def load(path: PathLike) -> Contents:
    with archive.reading(path) as document:
        whole, saved = Path(path).expanduser().absolute(), document["variables"]
        fits = [read_fit(each, whole) for each in document["fits"]]
        for each in fits:  # Any damage is to show now, and not at the first question.
            options = Options.of(each.origin.value, each.origin.keywords)
            read_ensemble(each.models, options.models, options.settings)
        several = saved and Several(
            saved["names"], saved["by"], saved["untested"], read_remarks(saved)
        )
        if len(fits) != (len(several.names) if several else 1):
            raise ValueError("it has not one fit for each variable")
        return Contents(fits, several, (str(whole),))


def as_saved(
    observations: Observations, frozen: FrozenEnsemble, grid: Grid | None = None
) -> SavedFit:
    """For a large `grid`, the observations are its sample."""
    assert observations.origin is not None
    origin, timed = observations.origin.with_found_roles(), timeline_of(observations, grid)
    normals = grid.whole.normals if grid else observations.normals
    basis = Basis(
        clock=timed.clock,
        cycles=timed.cells.layout.times.cycles,
        covariates=tuple(observations.covariates),
        survey=observations.roles.time is False,
        top=observations.transform.top,
        base_years=f"{normals.base.first}:{normals.base.last}" if normals else None,
    )
    outliers = observations.cells.rows[frozen.checks.outliers]
    return SavedFit(origin, basis, write_ensemble(frozen), outliers, tally(observations, grid))


def timeline_of(observations: Observations, grid: Grid | None) -> Observations:
    """The observations that have every time, which a large grid's sample has not."""
    return (grid and grid.timeline) or observations


def tally(observations: Observations, grid: Grid | None) -> dict[str, float]:
    """The figures of `SavedFit.tally`."""
    timed, values = timeline_of(observations, grid), observations.readings.values
    return {
        "cells": int(grid.census.by_time.sum()) if grid else len(values),
        "sites": grid.census.sites if grid else len(observations.cells.layout.sites),
        "last": float(timed.cells.layout.times.points[-1, 0]),
        "mean": float(values.mean()),
        "sd": float(values.std()),
    }


def observed(
    saved: SavedFit, workers: Workers, destination: str | None = None, held: bool = True
) -> tuple[Prepared, Grid | None]:
    """A saved fit's readings. If its parameters are to be `held`, they keep its `Basis`."""
    origin, basis = saved.origin, saved.basis if held else None
    if origin.table is not None:
        return Options.of(origin.value, origin.keywords).from_origin(origin, basis), None
    large = prepare_grid(
        origin.files, origin.value, origin.keywords, None, destination, workers, origin, basis
    )
    if large is None:
        raise InputError(
            "The files no longer make one grid that can be taken block by block. Each must have "
            "the same places, variables and dimensions as the first, and a time for every layer."
        )
    grid, models, settings = large
    return (grid.sample, models, settings), grid


def models_of(saved: SavedFit, prepared: Prepared, same_rows: bool) -> FrozenEnsemble:
    """The saved models. Their outliers are listed by row, and are dropped unless the table still
    has the `same_rows`."""
    observations, named, settings = prepared
    frozen, cell = read_ensemble(saved.models, named, settings), observations.cells.cell
    outliers = cell[saved.outliers[(saved.outliers < len(cell)) & same_rows]]
    return replace(frozen, checks=replace(frozen.checks, outliers=outliers[outliers >= 0]))


def warn_if_changed(saved: SavedFit, now: Mapping[str, Any], remarks: Remarks) -> bool:
    """Warn if the readings are no longer those that were saved, and return whether so."""
    then = saved.tally
    margin = SAME * (then["sd"] + np.abs(then["mean"]))
    moved = not all(math.isclose(now[at], then[at], abs_tol=margin) for at in ("mean", "sd"))
    if changed := moved or now["cells"] != then["cells"]:
        cause = "The grid's files have changed, or this" if saved.origin.files else "This"
        remarks.warn(
            f"{cause} release reads the data differently from the one that saved the fit: "
            f"{now['cells']:,} cells have readings, and {then['cells']:,} had then. The saved "
            "parameters were applied to the readings as they now are. Check them, or fit again."
        )
    return changed
