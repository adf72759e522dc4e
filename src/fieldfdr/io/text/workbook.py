"""Excel sheets as rows of cells."""

import datetime
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fieldfdr.errors import InputError, listing, suggestion
from fieldfdr.io.limits import check_size
from fieldfdr.io.names import plain, stem
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.text.sheet import HEAD, Row, Sheet


def open_workbook(
    path: Path, name: str, wanted: str | int | None, hints: set[str], remarks: Remarks
) -> Sheet:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_size(name, size=sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{name} is an archive, not an xlsx workbook. Unpack it first.")
    stream = path.open("rb")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for each in book.worksheets:
            each.reset_dimensions()  # some writers state them wrongly, which would cut rows off
        sheet = _choose(book.worksheets, name, wanted, hints)
    except BaseException:
        stream.close()
        raise
    if len(book.worksheets) > 1:
        remarks.note(f"Sheet {sheet.title!r} of {name} was read.")

    def rows() -> Iterator[Row]:
        with stream:
            yield from _rows(sheet, remarks)

    return Sheet(name, rows(), delimiter=None)


def _choose(sheets: list[Any], name: str, wanted: str | int | None, hints: set[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for sheet in sorted(sheets, key=lambda each: each.title != wanted):
            if plain(sheet.title) == plain(wanted):
                return sheet
        if str(wanted).isdigit() and 1 <= int(wanted) <= len(sheets):
            return sheets[int(wanted) - 1]
        raise InputError(f"{name} has no sheet {wanted!r}. {suggestion(str(wanted), titles)}")
    heads = {
        sheet: [cells for _, cells in itertools.islice(_rows(sheet, Remarks()), HEAD) if any(cells)]
        for sheet in sheets
    }
    filled = [sheet for sheet in sheets if len(heads[sheet]) > 2] or sheets[:1]
    named = [
        each for each in filled if any(stem(cell) in hints for row in heads[each] for cell in row)
    ]
    if len(named or filled) > 1:
        choices = listing(repr(sheet.title) for sheet in named or filled)
        raise InputError(
            f"{name} has several sheets with data: {choices}. Choose one with --sheet."
        )
    return (named or filled)[0]


def _rows(sheet: Any, remarks: Remarks) -> Iterator[Row]:
    for number, cells in enumerate(sheet.iter_rows(), 1):
        yield number, [_text(cell, remarks) for cell in cells]


def _text(cell: Any, remarks: Remarks) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and (shown := cell.number_format) != "General":
        if shown and set(shown) == {"0"} and value == int(value):
            return str(int(value)).zfill(len(shown))  # a code shown with its leading zeros
        if shown and "%" in shown:
            remarks.warn(
                "Cells shown as percentages were read as the shares they hold: 45% is 0.45."
            )
    return str(value)
