"""New readings, read with the columns, the conditions and the units of a fit's own."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fieldfdr.errors import InputError, listing
from fieldfdr.io.geo import globe
from fieldfdr.io.geo.reference import WGS84, library
from fieldfdr.io.geo.vectors import with_geometry
from fieldfdr.io.meaning.conditions import Condition, keep_matching
from fieldfdr.io.meaning.flags import find_censoring
from fieldfdr.io.meaning.units import unit_column
from fieldfdr.io.names import plain, positions
from fieldfdr.io.read import FIT, ReadOptions, read
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.reshape.stations import site_keys
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table, with_index
from fieldfdr.likelihood.catalogue import Measurement

SAME_PLACE = 1e-6
"""A new place this close to an old one, as a share of the map's width, differs by rounding."""
WITH_SHEETS = (".xls", ".xlsx", ".xlsm", ".xlsb", ".ods", ".gpkg")


def conditions_for(
    fitted: Sequence[Condition], given: Sequence[Condition], time: Sequence[Any], remarks: Remarks
) -> list[Condition]:
    """The fit's conditions that hold for new readings too. `time` are the columns of their dates,
    and those `given` with them replace any on the same column."""
    inherited = [
        each for each in fitted if plain(each.column) not in (plain(at.column) for at in given)
    ]
    ends = [
        at for at in inherited if at.sign in ("<", "<=") and plain(at.column) in map(plain, time)
    ]
    if ends:
        remarks.note(f"The fit ended at {listing(ends)}, which does not hold for new readings.")
    return [each for each in inherited if each not in ends]


class Variable(NamedTuple):
    """One of the several variables of a fit."""

    name: str
    by: str | None
    """The column that names them, unless each is a column."""
    names: Sequence[str]


@dataclass(frozen=True, eq=False)
class NewReadings:
    old: Table
    roles: Roles
    """The roles of the old table, with every column found."""
    fitted: ReadOptions
    given: ReadOptions
    """What the user says of the new files."""
    known: Measurement
    remarks: Remarks
    variable: Variable | None = None

    @property
    def measures(self) -> list[Any]:
        """The columns that the value needs beside it."""
        return list(filter(None, map(self.old.find, self.known.columns)))

    @property
    def counted(self) -> str | None:
        """The column that counts the dates of a model's calendar. It is made anew from all the
        dates, once the rows are together."""
        geo = self.old.geo
        return geo.roles["time"] if geo and geo.calendar else None

    @property
    def date(self) -> Any:
        """The column of dates that are read as any table's are."""
        return None if self.counted else self.roles.time_parts.get("date")

    @property
    def needed(self) -> list[Any]:
        roles = self.roles
        where: list[Any] = roles.place or [roles.site]
        named = [roles.value, *where, *roles.time_parts.values(), roles.depth, *self.measures]
        named += self.old.geo.calendar[:1] if self.old.geo and self.old.geo.calendar else []
        return [name for name in dict.fromkeys(named) if name is not None]

    def read(self, data: Any, date: np.datetime64 | None = None) -> Table | None:
        """One file, with the old names for its columns; or None if it has only other variables.
        `date` is that in its name."""
        if (long := self._long(data, date)) is None:
            return None
        table = self._with_known_sites(self._on_the_map(self._renamed(long)))
        lacking = [name for name in with_index(self.old.frame) if name not in table.frame]
        marks = lacking and find_censoring(self.old, self.roles.value, lacking)
        required = [*self.needed, marks[0]] if marks else self.needed
        if absent := [name for name in lacking if name in required]:
            raise _lacking(table, absent)
        if lacking:
            self.remarks.note(f"{table.source} has no {listing(map(repr, lacking))}: left blank.")
        return table

    def _long(self, data: Any, date: np.datetime64 | None) -> Table | None:
        """The file as a long table, read with those of the fit's keywords that apply to it."""
        old, roles, given, known = self.old, self.roles, self.given, self.known
        book = isinstance(data, str | os.PathLike) and Path(data).suffix.lower() in WITH_SHEETS
        options = replace(
            self.fitted,
            sheet=self.fitted.sheet if given.sheet is None and book else given.sheet,
            date_format=given.date_format or old.dialect.date_format,
            decimal=given.decimal,
            depth=False,
        )
        dates = [roles.time_parts.get(part) for part in ("date", "year")]
        dates += [old.geo.calendar[0]] if old.geo and old.geo.calendar else []
        by = self.variable and self.variable.by
        inherited = conditions_for(
            options.where, [at for at in given.where if at.column != by], dates, self.remarks
        )
        opener = replace(options, where=(*inherited, *given.where)).opener(self.needed, roles.site)
        opener = replace(opener, remarks=self.remarks, value=roles.value, several=True, date=date)
        table = replace(opener, named=roles.named).open(data)
        if self.variable and not self._has_variable(table, self.variable):
            self.remarks.warn(f"{table.source} has no readings of {self.variable.name}.")
            return None
        mark = table.dialect.decimal or old.dialect.decimal
        table = replace(table, dialect=replace(table.dialect, decimal=mark))
        if table.geo and (time := table.geo.roles.get("time")) in table.geo.axes:
            table = keep_matching(
                table, [at for at in opener.where if table.find(at.column) == time]
            )

        wide, stations = options.wide and not table.find(roles.value), given.site_table
        if not options.wide and not table.find(roles.value):
            raise _lacking(table, [roles.value])
        wanted = [*self.needed, *(each.column for each in inherited)]
        if stations is None and any(
            old.find(at) in old.joined and not table.find(at) for at in wanted
        ):
            stations = old.stations

        def has(name: Any) -> bool:
            return bool(table.find(name) or (stations is not None and old.find(name) in old.joined))

        for each in [at for at in inherited if not (wide or has(at.column))]:
            self.remarks.warn(
                f"{table.source} has no {each.column!r}, and was taken to meet {each}."
            )
            inherited.remove(each)
        units = unit_column(table, roles.value, [*table.frame, *filter(has, old.joined)])
        options = replace(
            options,
            wide=wide,
            site_table=stations,
            where=(*inherited, *given.where),
            unit=old.unit if units and not known.counts else None,
            pool=list(filter(has, options.pool)),
        )
        site = roles.site if wide or has(roles.site) else None
        time = roles.time_parts.get("date") if wide and len(roles.time_parts) == 1 else None
        se = known.se if isinstance(known.se, str) and (known.se == FIT or has(known.se)) else None
        wanted_roles = Roles(roles.value, time=time, site=site)
        return read(table, options, wanted_roles, known.columns, se, known.counts)[0]

    def _has_variable(self, table: Table, variable: Variable) -> bool:
        if variable.by is None:
            return bool(table.find(self.roles.value))
        entries = list(filter(None, table.codes(table.column(variable.by, "by"))[1]))
        found = positions(entries, variable.names)
        others = [each for each, at in zip(entries, found, strict=True) if at < 0]
        # The last condition is the variable's own, and any other may leave some out on purpose.
        for each in [at for at in self.fitted.where[:-1] if plain(at.column) == plain(variable.by)]:
            others = [name for name in others if _meets(name, each)]
        if others:
            self.remarks.warn(
                f"The fit has no variable {listing(others)}, so those rows of {table.source} were "
                "left out. To test them, make a new fit."
            )
        return variable.names.index(variable.name) in found

    def _renamed(self, table: Table) -> Table:
        """The table with the old names, for columns that differ only in case or punctuation."""
        geo, frame = table.geo, with_index(table.frame)
        table, old = replace(table, frame=frame), with_index(self.old.frame)
        if geo and geo.calendar:
            table = replace(table, frame=frame.drop(columns=geo.roles["time"]))
        if counted := self.counted:
            table = replace(table, frame=table.frame.assign(**{counted: old[counted].iloc[0]}))
        names = {table.find(name): name for name in old if name not in table.frame}
        names = {at: name for at, name in names.items() if at is not None and at not in old}
        for theirs, ours in names.items():
            if plain(theirs) != plain(ours):
                self.remarks.warn(f"{theirs!r} of {table.source} was taken as the fit's {ours!r}.")
        factors = {names.get(name, name): each for name, each in table.factors.items()}
        return replace(table, frame=table.frame.rename(columns=names), factors=factors)

    def _on_the_map(self, table: Table) -> Table:
        """The table with its places in the old CRS and columns. A place that differs from an old
        one only by rounding gets the old coordinates."""
        roles, geo, old = self.roles, table.geo, self.old
        columns = [name for role, name in geo.roles.items() if role != "time"] if geo else []
        if geo and len(columns) == len(roles.place) == 2 and set(columns) <= set(table.frame):
            ours = (old.geo and old.geo.crs) or (WGS84 if roles.lon else None)
            places, crs = table.frame[columns].to_numpy(dtype=float), library("pyproj").CRS
            if ours and geo.crs and not crs(ours).equals(geo.crs, ignore_axis_order=True):
                self.remarks.note(f"The places of {table.source} were converted to the fit's CRS.")
                places = globe.converter(geo.crs, ours)(places)
                if geo.geometry:
                    table = with_geometry(replace(table, frame=table.frame.to_crs(ours)))
                    places = table.frame[list(table.geo.roles.values())].to_numpy()  # type: ignore[union-attr]
            elif ("lon" in geo.roles) != (roles.lon is not None):
                raise InputError(
                    f"The coordinates of {table.source} are not in the fit's CRS. Give it the "
                    f"columns {listing(roles.place)}."
                )
            frame = table.frame.assign(**dict(zip(roles.place, places.T, strict=True)))
            table = replace(table, frame=frame)
        pair = [each.frame.reindex(columns=roles.place) for each in (old, table)]
        if not roles.place or any(kind.kind != "f" for each in pair for kind in each.dtypes):
            return table
        if not set(roles.place) <= set(table.frame):
            return table
        from scipy.spatial import KDTree

        known, places = pair[0].dropna().drop_duplicates().to_numpy(float), pair[1].to_numpy(float)
        apart, nearest = KDTree(known).query(np.nan_to_num(places))
        same = (apart <= SAME_PLACE * np.ptp(known, axis=0).max()) & ~np.isnan(places).any(axis=1)
        places = np.where(same[:, None], known[nearest], places)
        frame = table.frame.copy(deep=False)
        frame[roles.place] = places
        return replace(table, frame=frame)

    def _with_known_sites(self, table: Table) -> Table:
        """The table with any column that it lacks and that is constant at each old site."""
        roles, old = self.roles, with_index(self.old.frame)
        fixed = [*roles.place, *filter(None, [self.old.geo and self.old.geo.geometry])]
        lacking = [name for name in old if name not in table.frame]
        blank = [name for name in fixed if name not in lacking and table.frame[name].isna().any()]
        if not (lacking or blank) or not (key := self._key(old, table.frame)):
            return table
        ours, theirs = (
            site_keys(each[key[0]]) if key != roles.place else pd.MultiIndex.from_frame(each[key])
            for each in (old, table.frame)
        )
        site, distinct = pd.factorize(ours)
        marks = find_censoring(self.old, roles.value, lacking) or [None]
        varying = {roles.value, *roles.time_parts.values(), marks[0]}
        # Where a site was read at one time only, nothing shows whether a column belongs to it.
        allowed = old if len(old) >= 2 * len(distinct) or not roles.time_parts else self.measures
        filled = [
            name
            for name in lacking
            if name in fixed
            or (name in allowed and name not in varying and _belongs(old[name], site))
        ]
        last = np.full(len(distinct) + 1, -1)
        last[site] = np.arange(len(site))
        found = distinct.get_indexer(theirs) if key == roles.place else positions(theirs, distinct)
        rows = np.where(np.array(found) < 0, -1, last[found])
        frame = table.frame.copy(deep=False)
        for name in (*filled, *blank):
            column = pd.Series(old[name].array.take(rows, allow_fill=True), frame.index)
            frame[name] = (
                frame[name].where(frame[name].notna(), column) if name in blank else column
            )
        if filled:
            self.remarks.note(
                f"From the fit's own rows, by {listing(map(repr, key))}: {listing(filled)}."
            )
        return replace(table, frame=frame)

    def _key(self, old: pd.DataFrame, new: pd.DataFrame) -> list[Any]:
        """The columns that tell which old site a new row is at."""
        roles = self.roles
        if roles.site in new:
            return [roles.site]
        if set(roles.place) <= set(new):
            return roles.place
        site = old.groupby(roles.place).ngroup().to_numpy()
        shared = [name for name in new if name in old and name not in self.needed]
        for name in shared:
            if old[name].nunique() == site.max() + 1 and _belongs(old[name], site):
                return [name]
        return []


def _lacking(table: Table, columns: list[Any]) -> InputError:
    return InputError(
        f"{table.source} lacks {listing(map(repr, columns))}, which the fit was made with. It has "
        f"{listing(table.frame.columns, 20)}. Give it the fit's own columns, under the same names."
    )


def _meets(entry: str, condition: Condition) -> bool:
    try:
        return bool(condition.holds(Table(pd.DataFrame({condition.column: [entry]}), ""))[0])
    except InputError:  # No row has what it asks for.
        return False


def _belongs(column: pd.Series, site: np.ndarray) -> bool:
    """Whether the column is the same in all the rows of each site."""
    column = column.astype(str) if column.dtype == object else column
    return bool(column.groupby(site).nunique(dropna=False).max() == 1)
