"""Open files of any supported format, and stack several into one table."""

import lzma
import os
import sys
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from fieldfdr.errors import InputError, listing, require
from fieldfdr.io.geo import rasters, sources, vectors
from fieldfdr.io.geo.embedded import with_embedded_places
from fieldfdr.io.geo.reference import library
from fieldfdr.io.limits import check_size
from fieldfdr.io.meaning.conditions import Condition, keep_matching
from fieldfdr.io.names import ALL_USUAL, plain
from fieldfdr.io.provenance import files_behind
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.stacking import stack
from fieldfdr.io.table import Dialect, Table, with_index
from fieldfdr.io.text.cast import cast
from fieldfdr.io.text.delimited import open_delimited
from fieldfdr.io.text.layouts import with_mesonet_clock
from fieldfdr.io.text.sheet import Sheet, extract, has_header
from fieldfdr.io.text.workbook import OLD_EXCEL, open_workbook
from fieldfdr.io.times.calendars import counted
from fieldfdr.io.times.filenames import dates_in_names

SAVED_ENDING, SAVED_DOCUMENT = ".fit", "fit.json"
"""The ending of a saved fit's name, and the first member of its archive."""
_FIRST_NAME = 30
"""Where the name of its first member starts in a ZIP archive."""


def is_saved_fit(given: Any) -> bool:
    """By its contents or, in case they are damaged, by an ending that no FITS image explains."""
    if not isinstance(given, str | os.PathLike) or not (path := Path(given).expanduser()).name:
        return False
    start = b""
    with suppress(OSError):
        if path.is_file():  # A pipe can be read only once.
            with path.open("rb") as stream:
                start = stream.read(_FIRST_NAME + len(SAVED_DOCUMENT))
    named = path.suffix.lower() == SAVED_ENDING and not start.startswith(b"SIMPLE")
    return named or (start.startswith(b"PK") and start[_FIRST_NAME:] == SAVED_DOCUMENT.encode())


@dataclass(frozen=True)
class Opener:
    dialect: Dialect = field(default_factory=Dialect)
    sheet: str | int | None = None
    hints: set[str] = field(default_factory=set)
    """Plain names that the header is expected to hold."""
    labels: set[str] = field(default_factory=set)
    """Plain names of columns that hold codes, not quantities."""
    remarks: Remarks = field(default_factory=Remarks)
    value: str | None = None
    """The variable that decides the dimensions of a grid."""
    verbatim: bool = False
    """Whether to keep every cell as text."""
    where: Sequence[Condition] = ()
    """Those that are about a grid's dimensions are met as it is read."""
    several: bool = False
    """Whether the file is one of several, whose rows will be joined."""
    date: np.datetime64 | None = None
    """From the file's name, for a grid that has no time of its own."""
    named: Mapping[str, str] = field(default_factory=dict)
    """A grid's coordinates of place, time and depth by role, as far as the user has named them."""

    def open(self, data: Any) -> Table:
        if isinstance(data, Table):
            return data
        if not isinstance(data, list | tuple):
            return counted(self._one(data))
        if not data:
            raise InputError("There is no file to read. Give at least one.")
        if len(data) == 1:
            return counted(self._one(data[0]))
        dated = zip(data, dates_in_names(data), strict=True)
        table = stack([replace(self, several=True, date=date)._one(each) for each, date in dated])
        # A condition on time may leave nothing of one file, so it waits for them all.
        if table.geo and (time := table.geo.roles.get("time", "")) in table.geo.axes:
            timely = [each for each in self.where if table.find(each.column) == time]
            table = with_times_kept(keep_matching(table, timely)) if timely else table
        return counted(table)

    def _one(self, data: Any) -> Table:
        return replace(self._read(data), paths=files_behind(data))

    def _read(self, data: Any) -> Table:
        if hasattr(data, "subtree"):  # an xarray DataTree
            data = sources.from_groups(data.to_dict(), self.value, "the grid")
        if isinstance(data, pd.Series):
            data = data.to_frame()
        if isinstance(data, pd.DataFrame):
            return self._from_frame(data, "the data frame")
        if hasattr(data, "dims") and hasattr(data, "coords"):
            return self._from_grid(data, "the grid")
        if hasattr(data, "read") or (isinstance(data, str) and data == "-"):
            with spooled(data) as path:
                return self._from_file(path, "the input")
        if not isinstance(data, str | os.PathLike):
            raise InputError(f"Cannot read a {type(data).__name__}. Give a path or a DataFrame.")
        path = Path(data).expanduser()
        if path.is_fifo() or path.is_char_device():
            with path.open("rb") as stream:
                return self._read(stream)
        return replace(self._from_file(path, path.name), file=str(path))

    def _from_frame(self, frame: pd.DataFrame, name: str) -> Table:
        check_size(name, rows=len(frame), columns=frame.shape[1])
        if frame.empty:
            raise InputError(f"{name.capitalize()} is empty: it has no rows of data.")
        if not frame.columns.is_unique:
            twice = frame.columns[frame.columns.duplicated()][0]
            raise InputError(f"Several columns are called {twice!r}. Rename all but one.")
        if frame.index.dtype.kind == "M" or isinstance(frame.index, pd.PeriodIndex):
            frame = frame.rename_axis(frame.index.name or "time")
        levels = [
            level
            for level in frame.index.names
            if level not in frame.columns and plain(level) in ALL_USUAL | self.hints
        ]
        frame = frame.reset_index(levels) if levels else frame.copy(deep=False)
        dialect = replace(self.dialect, decimal=self.dialect.decimal or ".")
        table = Table(frame, name, remarks=self.remarks, dialect=dialect)
        if hasattr(type(frame), "to_crs"):
            return vectors.with_geometry(table)
        return with_embedded_places(table)

    def _from_grid(self, data: Any, name: str) -> Table:
        frame, geo = rasters.flatten(
            data, name, self.value, self.where, self.several, self.remarks, self.date, self.named
        )
        return replace(self._from_frame(frame, name), geo=geo)

    def _from_file(self, path: Path, name: str) -> Table:
        try:
            start = sources.first_bytes(path)
            if is_saved_fit(path):
                raise InputError(
                    f"{name} is a saved fit, which can only be the first of the data's files. Give "
                    "a table or a grid here."
                )
            if path.suffix.lower() in vectors.READ_FORMATS and vectors.has_features(path):
                return self._from_frame(vectors.read_vectors(path, self.sheet), name)
            if sources.is_grid(path, start):
                with sources.open_grid(path, start, self.value, self.remarks) as grid:
                    return self._from_grid(grid, name)
            book = start.startswith((b"PK\x03\x04", OLD_EXCEL))
            if self.sheet is not None and not book:
                raise InputError(
                    f"{name} is not a workbook, so it has no sheets. Leave --sheet out."
                )
            if start.startswith(b"PAR1"):
                return self._from_frame(_read_parquet(path, name), name)
            if book:
                sheet = open_workbook(path, name, self.sheet, self.hints, self.remarks)
            else:
                sheet = open_delimited(path, name, self.hints, self.remarks)
            return self._from_sheet(sheet)
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, ParseError):
            raise _damaged(name) from None
        except OSError as error:
            if error.strerror is None:
                raise _damaged(name) from None
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None

    def _from_sheet(self, sheet: Sheet) -> Table:
        names, columns, lines = extract(sheet, self.hints, self.remarks)
        if self.verbatim:
            return Table(
                pd.DataFrame([each.tolist() for each in columns], names).T.replace("", None),
                sheet.name,
            )
        if self.hints and not has_header(names) and not self.hints & set(map(plain, names)):
            raise InputError(
                f"{sheet.name} seems to have no header: it starts with {listing(names, 4)}. Add a "
                "first line of column names or, if each column is a time or a site, pass --wide."
            )
        frame, dialect = cast(
            names, columns, sheet.delimiter, self.dialect, self.labels, self.remarks
        )
        repeated = frozenset(name for name, count in Counter(names).items() if count > 1)
        frame = with_mesonet_clock(frame, sheet)
        table = Table(frame, sheet.name, (), self.remarks, dialect, lines, None, repeated)
        return with_embedded_places(table)


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is truncated or damaged. Copy or download it again.")


@contextmanager
def spooled(stream: Any) -> Iterator[Path]:
    """A stream as a file, since it must be read more than once."""
    stream = sys.stdin.buffer if isinstance(stream, str) else stream
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder) / "input", -1
        with path.open("wb") as copy:
            while chunk := stream.read(1 << 22):
                chunk = chunk.encode() if isinstance(chunk, str) else chunk
                rows += chunk.count(b"\n")
                check_size("The input", rows=rows, size=copy.tell() + len(chunk))
                copy.write(chunk)
        yield path


def _read_parquet(path: Path, name: str) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        about = parquet.read_metadata(path)
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_size(name, rows=about.num_rows, columns=about.num_columns, size=size)
        mapped = b"geo" in (about.metadata or {})
        frame = (library("geopandas") if mapped else pd).read_parquet(path)
        return with_index(frame, stored=True)
    except InputError:
        raise
    except ValueError:
        raise _damaged(name) from None


def with_times_kept(table: Table) -> Table:
    """If it is of a grid, the table with only those times on its axis that are in its rows."""
    geo = table.geo
    if geo is None or (time := geo.time_axis) not in geo.axes or time not in table.frame:
        return table
    kept = pd.Index(geo.axes[time]).isin(table.frame[time].unique())
    template = None if geo.template is None else geo.template.isel({time: kept})
    axes = {**geo.axes, time: geo.axes[time][kept]}
    return replace(table, geo=replace(geo, axes=axes, template=template))
