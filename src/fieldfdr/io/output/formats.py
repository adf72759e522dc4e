"""Write a table as CSV, xlsx or Parquet, such that a spreadsheet takes no text for a formula."""

import datetime
import gzip
import math
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from fieldfdr.errors import InputError, require
from fieldfdr.io.geo.maps import GRID_FORMATS, MAP_FORMATS, Whereabouts, write_map
from fieldfdr.io.geo.reference import library
from fieldfdr.io.output.delimited import as_delimited
from fieldfdr.io.output.write import PathLike, check_destination, replacing
from fieldfdr.io.table import with_index

TABLE_FORMATS = (".csv", ".csv.gz", ".tsv", ".xlsx", ".parquet")
_WHOLE_IN_EXCEL = 10**15
"""Excel keeps 15 digits, so a longer whole number, which is an id, is written as text."""
_FORMULA = re.compile(r"[\t\r]|\s*(?:[=@]|[-+](?!\s*$|[\d.,]+(?:[eE][-+]?\d+)?$))")


def check_table_destination(path: PathLike, inputs: Iterable[str]) -> None:
    check_destination(path, (*TABLE_FORMATS, *MAP_FORMATS), inputs)
    if str(path).lower().endswith(MAP_FORMATS):
        library("rioxarray" if str(path).lower().endswith(GRID_FORMATS) else "geopandas")
    if str(path).lower().endswith(".zarr"):
        require("zarr", "dask", "Writing Zarr")
    if str(path).lower().endswith(".parquet"):
        require("pyarrow", "parquet", "Writing Parquet")


def write_table(
    frame: pd.DataFrame,
    path: PathLike,
    inputs: Iterable[str] = (),
    where: Whereabouts | None = None,
) -> None:
    frame = _writable(with_index(frame))
    if str(path).lower().endswith(MAP_FORMATS):
        check_table_destination(path, inputs)
        if where is None:
            raise InputError(f"{path} needs places, and this table has none. Write CSV instead.")
        write_map(frame, where, Path(path))
        return
    if not (hasattr(type(frame), "to_crs") and str(path).lower().endswith(".parquet")):
        shapes = [name for name in frame if frame[name].dtype.name == "geometry"]
        frame = pd.DataFrame(frame).assign(
            **{name: library("shapely").to_wkt(frame[name].to_numpy(), -1) for name in shapes}
        )
    if str(path) == "-":
        sys.stdout.flush()
        for piece in as_delimited(_defused(frame), ","):
            if hasattr(sys.stdout, "buffer"):
                sys.stdout.buffer.write(piece)
            else:
                sys.stdout.write(piece.decode())
        return
    check_table_destination(path, inputs)
    ending = Path(path).suffix.lower()
    with replacing(path) as scratch:
        if ending == ".xlsx":
            _write_workbook(frame, scratch)
        elif ending == ".parquet":
            frame.rename(columns=str).to_parquet(scratch, index=False)
        else:
            with (gzip.open if ending == ".gz" else open)(scratch, "wb") as file:
                file.writelines(as_delimited(_defused(frame), "\t" if ending == ".tsv" else ","))


def _writable(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with text in place of lists, intervals and the like, which files cannot hold."""
    frame = frame.copy(deep=False)
    for name in frame.columns[[kind.name in ("object", "category") for kind in frame.dtypes]]:
        kind = pd.api.types.infer_dtype(frame[name].astype(object))
        if kind.startswith("mixed") or kind in ("interval", "period", "unknown-array"):
            frame[name] = frame[name].astype(object).map(str, na_action="ignore")
    return frame


def _defused(frame: pd.DataFrame) -> pd.DataFrame:
    """A leading apostrophe is how a CSV cell tells a spreadsheet that it is text."""

    def defuse(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    frame = frame.copy(deep=False)
    for name in frame.columns[[kind.kind in "OUT" for kind in frame.dtypes]]:
        if any(isinstance(cell, str) and _FORMULA.match(cell) for cell in frame[name].unique()):
            frame[name] = frame[name].map(defuse)
    return frame.rename(columns=defuse)


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if frame.shape[1] > 16_384:
        raise InputError("A worksheet holds at most 16,384 columns. Write CSV or Parquet instead.")
    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if pd.isna(value):
            return None
        if isinstance(value, int) and abs(value) < _WHOLE_IN_EXCEL:
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, datetime.datetime) and value.tzinfo is None and value.year > 1900:
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        text.data_type = "s"
        return text

    most = 1_048_575  # rows past a full sheet go on the next
    for start in range(0, max(len(frame), 1), most):
        sheet = book.create_sheet(f"fieldfdr {start // most + 1}" if start else "fieldfdr")
        sheet.freeze_panes = "A2"
        sheet.append([cell(sheet, str(name)) for name in frame.columns])
        for row in (
            frame.iloc[start : start + most].astype(object).itertuples(index=False, name=None)
        ):
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)
