"""`by`: the names of the variables that one column, or one dimension of a grid, tells apart."""

from collections.abc import Callable
from contextlib import nullcontext
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.errors import InputError
from fieldfdr.io.files import spooled
from fieldfdr.io.geo import rasters
from fieldfdr.io.geo.conventions import decoded
from fieldfdr.io.geo.opening import open_lazily
from fieldfdr.io.read import ReadOptions, gather
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table


def variables_in(
    data: Any, by: str, options: ReadOptions, roles: Roles, others: list[str], remarks: Remarks
) -> tuple[str, list[str]]:
    """The column that `by` means, and its entries in the order in which they first come."""
    table = _dimension(data, by, options, roles) or gather(data, options, roles, [*others, by])[0]
    column = table.column(by, "by")
    if column in map(table.find, roles.named.values()):
        raise InputError(
            f"Column {column!r} cannot name the variables and hold the value, place or time too. "
            "Give --by the column that says what each row measures."
        )
    codes, entries = table.codes(column)
    if table.frame[column].dtype.kind == "f":
        entries = [each.removesuffix(".0") for each in entries]
    if (blank := np.flatnonzero((np.array(entries) == "")[codes])).size == len(codes):
        raise InputError(f"Column {column!r} is blank in every row, so it names no variable.")
    if blank.size:
        remarks.warn(
            f"Column {column!r} is blank in {blank.size:,} of the rows, [|first ]in "
            f"{table.where(blank[0])}. [It belongs|They belong] to no variable, and [was|were] "
            "left out.",
            blank.size,
        )
    return column, [each for each in dict.fromkeys(entries) if each]


def _dimension(data: Any, by: str, options: ReadOptions, roles: Roles) -> Table | None:
    """The entries of a dimension in all the grids, which are known without reading them."""
    frames = []
    for given in data if isinstance(data, list | tuple) else [data]:
        if (opened := open_lazily(given, roles.value, Remarks())) is None:
            return None
        with opened if isinstance(given, str | PathLike) else nullcontext():
            grid = decoded(opened, "the grid", Remarks())
            if (name := rasters.called(rasters.axes_of(grid), by)) is None:
                return None
            kept = rasters.picked(grid[name], "the grid", options.where, Remarks())
            frames.append(pd.DataFrame({name: kept[name].to_numpy()}))
    return Table(pd.concat(frames, ignore_index=True), "the grid") if frames else None


def rereadable(data: Any) -> Callable[[], Any]:
    """What gives the data anew for each variable, since a stream can be read only once."""
    if isinstance(data, list | tuple):
        parts = list(map(rereadable, data))
        return lambda: [each() for each in parts]
    if isinstance(data, str | PathLike) and (Path(data).is_fifo() or Path(data).is_char_device()):
        with Path(data).open("rb") as stream:
            return rereadable(stream)
    if not (hasattr(type(data), "read") or (isinstance(data, str) and data == "-")):
        return lambda: data
    with spooled(data) as path:
        content = path.read_bytes()
    return lambda: BytesIO(content)
