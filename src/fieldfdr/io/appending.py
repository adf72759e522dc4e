"""New rows after those of a table, written as its own are."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, listing
from fieldfdr.io.limits import check_size
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.stacking import one_frame, one_geo, with_one_mark
from fieldfdr.io.table import Table, with_index
from fieldfdr.io.times.calendars import counted
from fieldfdr.io.times.dates import Stamps
from fieldfdr.io.times.timing import read_stamps


def appended(old: Table, new: Table, date: Any, numeric: list[Any]) -> Table:
    """The columns of `new` have the names of the old ones. `date` is the column of dates, if there
    is one, and `numeric` are those that are read as numbers. The old rows keep their meaning."""
    sizes = len(old.frame), len(new.frame)
    check_size("The fit and its new readings", rows=sum(sizes))
    old, new = (replace(each, frame=with_index(each.frame)) for each in (old, new))
    mark = old.dialect.decimal or new.dialect.decimal or "."
    old = replace(old, dialect=replace(old.dialect, decimal=mark))
    for name in numeric:
        old, new = with_one_mark([old, new], name, mark)
    if date is not None and not _read_alike(old, new, date):
        old, new = _with_standard_dates(old, new, date)
    gridded = old.geo and new.geo and old.geo.axes and new.geo.axes
    names, codes = _files(old)
    name = new.file or new.source
    names = [*names, f"{name} ({len(names) + 1})" if name in names else name]
    table = replace(
        old,
        frame=one_frame([old.frame, new.frame]),
        source=listing(dict.fromkeys(Path(each).name for each in names), 3),
        paths=old.paths + new.paths,
        lines=np.concatenate([old.line_numbers(), new.line_numbers()]),
        files=pd.Categorical.from_codes(np.append(codes, np.full(sizes[1], len(names) - 1)), names),
        geo=one_geo([old.geo, new.geo]) if gridded else old.geo,  # type: ignore[list-item]
        factors={
            name: np.concatenate([_factors(old, name), _factors(new, name)])
            for name in {*old.factors, *new.factors}
        },
        positions=None,
        stations=new.stations or old.stations,
    )
    return replace(counted(replace(table, remarks=Remarks())), remarks=old.remarks)


def _files(table: Table) -> tuple[list[str], Array]:
    if table.files is None:
        return [table.file or table.source], np.zeros(len(table.frame), dtype=int)
    return list(table.files.categories), table.files.codes


def _factors(table: Table, name: str) -> Array:
    return table.factors.get(name, np.ones(len(table.frame)))


def _stamps(table: Table, name: Any) -> Stamps:
    return read_stamps(replace(table, remarks=Remarks()), {"date": name})


def _read_alike(old: Table, new: Table, name: Any) -> bool:
    """Whether the dates can be read as one column. Then the old ones settle what one day's leave
    open, such as whether the day or the month comes first."""
    first, second = old.frame[name], new.frame[name]
    kinds = {"f" if each.dtype.kind in "iuf" else each.dtype.kind for each in (first, second)}
    zones = {str(getattr(each.dtype, "tz", None)) for each in (first, second)}
    if len(kinds) > 1 or len(zones) > 1 or old.dialect.date_format != new.dialect.date_format:
        return False
    distinct = first.drop_duplicates()
    alone, both = (
        Table(pd.concat(each, ignore_index=True).to_frame(), old.source, dialect=old.dialect)
        for each in ([distinct], [distinct, second])
    )
    try:
        before, after = _stamps(alone, name).wall, _stamps(both, name).wall[: len(distinct)]
    except InputError:
        return False
    return before.dtype == after.dtype and np.array_equal(before, after, equal_nan=True)


def _with_standard_dates(old: Table, new: Table, name: Any) -> tuple[Table, Table]:
    """Each one's dates, read by its own layout, as dates or else as ISO text with their zone."""
    stamps = [_stamps(each, name) for each in (old, new)]
    if stamps[0].wall.dtype != stamps[1].wall.dtype:
        raise InputError(
            f"Column {name!r} must hold dates in both the fit and {new.source}, or numbers in "
            "both. Write it as the fit's readings do, or give its --date-format."
        )
    if (stamps[0].offset is None) != (stamps[1].offset is None):
        raise InputError(
            f"Column {name!r} has a time zone in only one of the fit and {new.source}, so their "
            "times cannot be compared. Write it as the fit's readings do."
        )
    old = old.with_column(name, _standard(stamps[0]))
    new = new.with_column(name, _standard(stamps[1]))
    layout = None if stamps[0].wall.dtype.kind == "M" else "number"
    return replace(old, dialect=replace(old.dialect, date_format=layout)), new


def _standard(stamps: Stamps) -> Array:
    if stamps.offset is None:
        return stamps.wall
    ahead = np.broadcast_to(stamps.offset / np.timedelta64(1, "m"), len(stamps.wall))
    codes, distinct = pd.factorize(np.nan_to_num(ahead))
    zones = [
        f"{'-' if at < 0 else '+'}{abs(at) // 60:02.0f}:{abs(at) % 60:02.0f}" for at in distinct
    ]
    text = stamps.wall.astype("M8[s]").astype(str) + np.array(zones)[codes]
    return np.where(np.isnat(stamps.wall), "", text).astype(object)
