"""A saved fit with new readings beside its own: more rows in its table, or more files of a grid."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fieldfdr.api.options import absolute
from fieldfdr.api.preparation import Options
from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, listing
from fieldfdr.gridded.grid import Grid
from fieldfdr.io.appending import appended
from fieldfdr.io.geo.neighbours import read_links
from fieldfdr.io.meaning.conditions import Condition
from fieldfdr.io.meaning.pooling import check_one_analyte
from fieldfdr.io.names import usual
from fieldfdr.io.provenance import files_behind
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import find_roles
from fieldfdr.io.table import Table
from fieldfdr.io.times.filenames import dates_in_names
from fieldfdr.keywords import KEYWORDS
from fieldfdr.observations.corrections import corrected
from fieldfdr.observations.new_readings import NewReadings, Variable, conditions_for
from fieldfdr.observations.observe import Observations
from fieldfdr.saved.fits import SavedFit

OF_NEW_FILES = ("where", "site_table", "sheet", "date_format", "decimal", "neighbours")
"""The keywords of a fit that new readings may be given with."""


@dataclass(frozen=True, eq=False)
class Addition:
    saved: SavedFit
    """The fit, whose origin now has the new readings and the remarks from reading them."""
    first: int
    """The position of the first new file, among all the files that the fit has been given."""
    source: str
    replaced: int | None = None
    """How many earlier readings of a table the new ones correct."""

    def new_times(self, grid: Grid) -> Array:
        """Which of a large grid's times have new readings."""
        later = grid.whole.times.points[:, 0] > self.saved.tally["last"]
        return (later | (grid.whole.cube.source[:, 0] >= self.first)) & (grid.census.by_time > 0)

    def new_cells(self, observations: Observations) -> Array:
        """Which of a table's cells have come with the new files."""
        cells = observations.cells
        if cells.table.files is None:
            return np.zeros(len(cells.layout), dtype=bool)
        rows = (cells.table.files.codes >= self.first) & (cells.cell >= 0)
        return np.bincount(cells.cell[rows], minlength=len(cells.layout)) > 0


def added(
    saved: SavedFit, files: Sequence[Any], given: Mapping[str, Any], variable: Variable | None
) -> Addition:
    """`given` has any of `OF_NEW_FILES`. The fit may be that of one `variable` among several."""
    if saved.origin.table is None:
        return _to_grid(saved, files, given)
    origin, remarks, keywords = saved.origin, Remarks(), dict(saved.origin.keywords)
    fitted = Options.of(origin.value, keywords)
    reading = Options.of(origin.value, given).reading
    table, roles = origin.rows()
    found = find_roles(_quiet(table), roles)
    names = [table.file] if table.files is None else list(table.files.categories)
    if given.get("neighbours") is not None:
        keywords["neighbours"] = read_links(given["neighbours"])
        table = replace(table, paths=table.paths + files_behind(given["neighbours"]))
    # Averages are made anew from the rows, so a row replaces only one of its very time.
    clock = None if fitted.reading.every else saved.basis.clock
    clock = clock and clock.counting(table, found.time)
    sources, replaced = list[str](), 0
    for data in files:
        reader = NewReadings(table, found, fitted.reading, reading, fitted.known, remarks, variable)
        if (new := reader.read(data, dates_in_names([names[0], data])[1])) is None:
            continue
        numeric = [found.value, *found.place, *filter(table.is_numeric, reader.measures)]
        joined = appended(table, new, reader.date, list(dict.fromkeys(numeric)))
        if find_roles(_quiet(joined), roles) != found:
            joined = _without_new_columns(joined, table, remarks)
        if find_roles(_quiet(joined), roles) != found:
            raise InputError(
                f"The times of {new.source} are not on the fit's monthly steps. Give one layer for "
                "each month, or make a new fit."
            )
        free = [at for at in joined.frame if at not in {*reader.needed, *joined.pooled, found.site}]
        check_one_analyte(joined, joined.frame[found.value].notna().to_numpy(), free)
        start, named = len(table.frame), roles.site is not None
        table, count = corrected(joined, start, found, named, clock, remarks)
        sources, replaced = [*sources, new.source], replaced + count
    origin = replace(origin, keywords=keywords, table=table, remarks=remarks)
    source = listing(sources, 3) or "the new data"  # They may hold only other variables.
    return Addition(replace(saved, origin=origin), len(names), source, replaced)


def _quiet(table: Table) -> Table:
    return replace(table, remarks=Remarks())


def _without_new_columns(joined: Table, old: Table, remarks: Remarks) -> Table:
    """The table without the columns that only the new rows have, since one of those would be taken
    for a place, a time or a site."""
    blank = joined.frame.iloc[: len(old.frame)].isna().all()
    extra = [name for name in joined.frame if name not in old.frame and blank[name]]
    remarks.note(
        f"The fit has no {listing(map(repr, extra))}, so [that column was|those columns were] "
        "left out.",
        len(extra),
    )
    return replace(joined, frame=joined.frame.drop(columns=extra))


def _to_grid(saved: SavedFit, files: Sequence[Any], given: Mapping[str, Any]) -> Addition:
    origin, remarks = saved.origin, Remarks()
    if given:
        raise InputError(
            f"{KEYWORDS[min(given)].flag} is not for the new files of a large grid, which are read "
            "as its first ones were. Leave it out."
        )
    if not origin.files or not all(isinstance(each, str | os.PathLike) for each in files):
        raise InputError(
            "A large grid is updated only from files, as its fit holds their paths and not the "
            "readings. Give it, and its new readings, as NetCDF, Zarr or GeoTIFF."
        )
    paths = list(map(absolute, files))
    if absent := [each for each in paths if not os.path.exists(each)]:
        raise InputError(f"Cannot read {absent[0]}: there is no such file. Check the path.")
    fitted = Condition.all_of(origin.keywords.get("where"))
    time = [origin.keywords.get("time")]
    time += [usual([at.column], part) for at in fitted for part in ("date", "time", "year")]
    where = list(map(str, conditions_for(fitted, (), time, remarks)))
    # A file that has grown is given again, and keeps its place among the others.
    every = tuple(dict.fromkeys([*origin.files, *paths]))
    keywords = {**origin.keywords, "where": where}
    more = replace(origin, keywords=keywords, files=every, remarks=remarks)
    source = listing((Path(each).name for each in paths), 3)
    return Addition(replace(saved, origin=more), len(origin.files), source)
