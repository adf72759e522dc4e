"""Several tables as one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_string_dtype

from fieldfdr.errors import InputError, listing
from fieldfdr.io.geo.reference import Geo, library
from fieldfdr.io.limits import check_size
from fieldfdr.io.meaning.measures import Unit
from fieldfdr.io.names import ZONE, plain
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Table, with_index

_SERIAL = re.compile(r"\s*[(\[][^()\[\]]*\b(S/?N|serial)\b[^()\[\]]*[)\]]", re.IGNORECASE)
_OTHER_MARK = str.maketrans(".,", ",.")


def stack(tables: Sequence[Table]) -> Table:
    first = tables[0]
    files = [Path(table.file).resolve() for table in tables if table.file]
    if len(set(files)) < len(files):
        raise InputError(
            "The same file was given twice, which would double its readings. Give it once."
        )
    check_size("The files together", rows=sum(len(table.frame) for table in tables))
    everywhere = set.intersection(*({plain(name) for name in each.frame} for each in tables))
    spellings: dict[str, Any] = {}
    respelt = []
    for table in tables:
        frame = _without_logger_marks(table, everywhere)
        names = [spellings.setdefault(plain(name), name) for name in frame.columns]
        frame = frame.set_axis(names, axis=1) if len(set(names)) == len(names) else frame
        respelt.append(replace(table, frame=frame))
    marks = {table.dialect.decimal for table in tables}
    mark = marks.pop() if len(marks) == 1 else None
    for name in spellings.values():
        if _is_written_unalike(respelt, name):
            respelt = with_one_mark(respelt, name, mark)
    frame = one_frame([table.frame for table in respelt])
    for table in respelt:
        if lacking := [name for name in frame.columns if name not in table.frame]:
            warn_of_lacking(table.source, lacking, first.remarks)
    sizes = [len(table.frame) for table in tables]
    names = [table.file or f"table {n}" for n, table in enumerate(tables, 1)]
    return replace(
        first,
        frame=frame,
        source=listing((table.source for table in tables), 3),
        paths=tuple(path for table in tables for path in table.paths),
        dialect=replace(first.dialect, decimal=mark),
        lines=np.concatenate([table.line_numbers() for table in tables]),
        files=pd.Categorical.from_codes(np.repeat(np.arange(len(sizes)), sizes), names),
        repeated=frozenset().union(*(table.repeated for table in tables)),
        geo=first.geo and one_geo([table.geo for table in tables if table.geo]),
    )


def _is_text(table: Table, name: Any) -> bool:
    return name in table.frame and is_string_dtype(table.frame[name].dtype)


def _is_written_unalike(tables: Sequence[Table], name: Any) -> bool:
    """Whether a column of numbers is text in only some tables, or their decimal marks differ."""
    having = [each for each in tables if name in each.frame and each.frame[name].notna().any()]
    ways = {(_is_text(each, name), each.dialect.decimal) for each in having}
    return len(ways) > 1 and any(each.head().is_numeric(name) for each in having)


def with_one_mark(tables: Sequence[Table], name: Any, mark: str | None) -> list[Table]:
    """If any table has this column of numbers as text, as a limit makes it, all have it as text
    with one decimal mark. Otherwise 1.234 beside <0,5 would be read as thousands.

    `mark` is that of the tables together, if it is known.
    """
    if not any(_is_text(each, name) for each in tables):
        return list(tables)
    marks = [each.decimal_mark(name) if _is_text(each, name) else None for each in tables]
    wanted = mark or next(filter(None, marks), ".")

    def rewritten(table: Table, given: str | None) -> Table:
        if name not in table.frame:
            return table
        if (column := table.frame[name]).dtype.kind == "f":
            column = column.astype(object).map(_as_text, na_action="ignore")
            given = "."
        if given not in (None, wanted):
            column = column.astype(object).map(_with_other_mark, na_action="ignore")
        return table.with_column(name, column)

    return list(map(rewritten, tables, marks))


def _as_text(number: float) -> str:
    return str(number).removesuffix(".0")


def _with_other_mark(cell: Any) -> str:
    return re.sub(r"[\d.,]*\d", lambda number: number[0].translate(_OTHER_MARK), str(cell))


def one_frame(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Their rows in turn. Whole numbers become text in a column that another has as text, so that
    station 17 stays one name when a later file adds station N1."""
    text = {name for each in frames for name in each if infer_dtype(each[name]) == "string"}
    alike = [each.copy(deep=False) for each in frames]
    for frame in alike:
        for name in [at for at in frame if at in text and frame[at].dtype.kind in "iu"]:
            frame[name] = frame[name].astype(object).map(str, na_action="ignore")
    return pd.concat(alike, ignore_index=True)


def warn_of_lacking(source: str, columns: Sequence[str], remarks: Remarks) -> None:
    names = listing(map(repr, columns))
    remarks.warn(
        f"{source} lacks the [column|columns] {names}; [it is|they are] blank there.", len(columns)
    )


def _without_logger_marks(table: Table, everywhere: set[str]) -> pd.DataFrame:
    """The frame without a logger's serial number or time zone in its header, as those of the next
    logger differ. The zone is moved into the times."""
    frame = with_index(table.frame)
    for name in [name for name in frame if plain(name) not in everywhere]:
        bare = _SERIAL.sub("", str(name))
        if (zone := ZONE.search(bare)) and frame[name].dtype.kind in "OUT":
            frame, bare = frame.assign(**{name: frame[name] + f" {zone[1]}"}), bare[: zone.start()]
            table.remarks.note(f"The times of {table.source} are in {zone[1]}, as its header says.")
        if bare != str(name) and bare not in frame:
            frame = frame.rename(columns={name: bare})
    return frame


def check_alike(geos: Sequence[Geo]) -> None:
    """Refuse files whose CRS, calendars or units differ."""
    first = geos[0]
    if any(geo.crs != first.crs or geo.grid_crs != first.grid_crs for geo in geos):
        raise InputError("The files do not have the same CRS. Convert them to one.")
    if len(calendars := {geo.calendar[1] if geo.calendar else "standard" for geo in geos}) > 1:
        raise InputError(
            f"The files have different calendars: {listing(sorted(calendars))}. Convert them to "
            "one, as with xarray's convert_calendar."
        )
    for key, about in first.described.items():
        units = {str(geo.described.get(key, {}).get("units")) for geo in geos} - {"None"}
        if len({(plain(each), Unit.of(each).size) for each in units}) > 1 and "units" in about:
            raise InputError(
                f"The files give {key!r} in different units: {listing(sorted(units))}. Convert "
                "them to one."
            )


def one_geo(geos: Sequence[Geo]) -> Geo:
    check_alike(geos)
    bounds = [geo.bounds for geo in geos if geo.bounds is not None]
    first = replace(geos[0], bounds=pd.concat(bounds) if len(bounds) == len(geos) else None)
    time = first.time_axis
    alike = all(
        geo.axes.keys() == first.axes.keys()
        and all(dim == time or np.array_equal(geo.axes[dim], first.axes[dim]) for dim in geo.axes)
        for geo in geos
    )
    if not first.axes or (alike and not time):
        return first
    if not alike or time not in first.axes:
        return replace(first, template=None, plane=())  # no one grid holds them all
    entries, position = np.unique(
        np.concatenate([geo.axes[time] for geo in geos]), return_index=True
    )
    template = library("xarray").concat(
        [geo.template for geo in geos],
        time,
        data_vars="minimal",
        coords="minimal",
        compat="override",
    )
    return replace(
        first, axes={**first.axes, time: entries}, template=template.isel({time: position})
    )
