"""Open files of any supported format, and stack several into one table."""

import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from fieldfdr.errors import InputError, listing, require
from fieldfdr.io.geo import rasters, vectors
from fieldfdr.io.geo.reference import library
from fieldfdr.io.limits import check_size
from fieldfdr.io.names import ALL_USUAL, plain
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.table import Dialect, Table
from fieldfdr.io.text.cast import cast
from fieldfdr.io.text.delimited import open_delimited
from fieldfdr.io.text.sheet import Sheet, extract, has_header
from fieldfdr.io.text.workbook import open_workbook
from fieldfdr.io.times.dates import duration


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

    def open(self, data: Any) -> Table:
        if isinstance(data, list | tuple):
            if not data:
                raise InputError("There is no file to read. Give at least one.")
            return _stack([self.open(each) for each in data])
        if isinstance(data, pd.DataFrame | pd.Series):
            return self._from_frame(
                data.to_frame() if isinstance(data, pd.Series) else data, "the data frame"
            )
        if hasattr(data, "dims") and hasattr(data, "coords"):
            return self._from_grid(data, "the grid")
        if hasattr(data, "read") or (isinstance(data, str) and data == "-"):
            with _spooled(data) as path:
                return replace(self._from_file(path, "the input"), paths=())
        if not isinstance(data, str | os.PathLike):
            raise InputError(f"Cannot read a {type(data).__name__}. Give a path or a DataFrame.")
        path = Path(data).expanduser()
        if path.is_fifo() or path.is_char_device():
            with path.open("rb") as stream:
                return self.open(stream)
        return self._from_file(path, path.name)

    def _from_frame(self, frame: pd.DataFrame, name: str, *paths: str) -> Table:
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
        table = Table(
            frame,
            name,
            paths,
            self.remarks,
            replace(self.dialect, decimal=self.dialect.decimal or "."),
        )
        return vectors.with_geometry(table) if hasattr(type(frame), "to_crs") else table

    def _from_grid(self, data: Any, name: str, *paths: str) -> Table:
        frame, geo = rasters.flatten(data, name, self.value, self.remarks)
        return replace(self._from_frame(frame, name, *paths), geo=geo)

    def _from_file(self, path: Path, name: str) -> Table:
        try:
            with path.open("rb") as stream:
                start = stream.read(8)
            if path.suffix.lower() in (*vectors.VECTOR_FORMATS, ".json"):
                return self._from_frame(vectors.read_vectors(path, self.sheet), name, str(path))
            if (tiff := start.startswith((b"II*\0", b"MM\0*", b"II+\0"))) or start.startswith(
                (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")
            ):
                with rasters.open_grid(path, tiff, self.value) as grid:
                    return self._from_grid(grid, name, str(path))
            if self.sheet is not None and not start.startswith(b"PK"):
                raise InputError(
                    f"{name} is not an xlsx workbook, so it has no sheets. Leave --sheet out."
                )
            if start.startswith(b"PAR1"):
                return self._from_frame(_read_parquet(path, name), name, str(path))
            if start.startswith(b"\xd0\xcf\x11\xe0"):
                raise InputError(
                    f"{name} is an old or encrypted Excel file. Save it as xlsx or CSV."
                )
            if start.startswith(b"PK\x03\x04"):
                sheet = open_workbook(path, name, self.sheet, self.hints, self.remarks)
            else:
                sheet = open_delimited(path, name, self.hints, self.remarks)
            return self._from_sheet(sheet, path)
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, ParseError):
            raise _damaged(name) from None
        except OSError as error:
            if error.strerror is None:
                raise _damaged(name) from None
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None

    def _from_sheet(self, sheet: Sheet, path: Path) -> Table:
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
        frame = _with_mesonet_clock(frame, sheet)
        return Table(frame, sheet.name, (str(path),), self.remarks, dialect, lines, None, repeated)


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is truncated or damaged. Copy or download it again.")


@contextmanager
def _spooled(stream: Any) -> Iterator[Path]:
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
        return (library("geopandas") if mapped else pd).read_parquet(path)
    except InputError:
        raise
    except ValueError:
        raise _damaged(name) from None


def _with_mesonet_clock(frame: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """In the Oklahoma Mesonet's files, TIME counts minutes from a date above the header."""
    line = " ".join(sheet.preamble[-1]) if sheet.preamble else ""
    base = re.fullmatch(r"\d+ (\d{4}) (\d\d) (\d\d) (\d\d) (\d\d) \d\d", line)
    if base is None or "TIME" not in frame or frame["TIME"].dtype.kind != "i":
        return frame
    start = np.datetime64("{}-{}-{}T{}:{}".format(*base.groups()), "us")
    return frame.assign(datetime=start + duration(60.0 * frame["TIME"].to_numpy()))


def _stack(tables: Sequence[Table]) -> Table:
    first = tables[0]
    if len(tables) == 1:
        return first
    paths = tuple(path for table in tables for path in table.paths)
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError(
            "The same file was given twice, which would double its readings. Give it once."
        )
    check_size("The files together", rows=sum(len(table.frame) for table in tables))
    spellings: dict[str, Any] = {}
    frames = []
    for table in tables:
        own = [spellings.setdefault(plain(name), name) for name in table.frame.columns]
        frames.append(
            table.frame.set_axis(own, axis=1) if len(set(own)) == len(own) else table.frame
        )
    frame = pd.concat(frames, ignore_index=True)
    for table, own_frame in zip(tables, frames, strict=True):
        if lacking := [repr(name) for name in frame.columns if name not in own_frame]:
            first.remarks.warn(
                f"{table.source} lacks the columns {listing(lacking)}; they are blank there."
            )
    if any(table.geo and first.geo and table.geo.crs != first.geo.crs for table in tables):
        raise InputError("The files do not have the same CRS. Convert them to one.")
    sizes = [len(table.frame) for table in tables]
    names = [table.paths[0] if table.paths else f"table {n}" for n, table in enumerate(tables, 1)]
    marks = {table.dialect.decimal for table in tables}
    return replace(
        first,
        frame=frame,
        source=listing((table.source for table in tables), 3),
        paths=paths,
        dialect=replace(first.dialect, decimal=marks.pop() if len(marks) == 1 else None),
        lines=np.concatenate(
            [
                np.arange(1, len(each.frame) + 1) if each.lines is None else each.lines
                for each in tables
            ]
        ),
        files=pd.Categorical.from_codes(np.repeat(np.arange(len(sizes)), sizes), names),
        repeated=frozenset().union(*(table.repeated for table in tables)),
    )
