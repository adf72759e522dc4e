"""Sheets of xlsx, xls and ods files as rows of cells."""

import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from fieldfdr.errors import InputError, listing, suggestion
from fieldfdr.io.limits import check_size
from fieldfdr.io.names import plain, stem
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.text.sheet import HEAD, Row, Sheet, looks_like_data

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
"""The first bytes of an xls file."""
_CHUNK = 1 << 24
"""The bytes of a sheet's XML that are searched at once: 16 MB."""
_UNCALCULATED = re.compile(
    rb"(?:</f>|<f [^<>]*/>)\s*(?:</c>|<v\s*/>)|(?<!\"str\")><f>[^<]*</f><v></v>"
)
Rows = Callable[[Remarks], Iterator[Row]]


def open_workbook(
    path: Path, name: str, wanted: str | int | None, hints: set[str], remarks: Remarks
) -> Sheet:
    """Open one sheet. An ordinary xlsx file is read by openpyxl, which gives each cell's number
    format. The other kinds are read by calamine."""
    found = _survey(path, name, remarks) if not _is_old(path) else set()
    with ExitStack() as stack:
        stream = stack.enter_context(path.open("rb"))
        sheets = _by_openpyxl(stream) if "xlsx" in found else _by_calamine(path, name)
        title = _choose(sheets, name, wanted, hints)
        closing = stack.pop_all()
    if len(sheets) > 1:
        remarks.note(f"Sheet {title!r} of {name} was read.")
    merged: list[Any] = []
    if "merged" in found or "xlsx" not in found:
        merged = _calamine(path, name).get_sheet_by_name(title).merged_cell_ranges or []

    def rows() -> Iterator[Row]:
        with closing:
            yield from _filled_down(sheets[title](remarks), merged, name, remarks)

    return Sheet(name, rows(), delimiter=None)


def _is_old(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(4) == OLD_EXCEL


def _survey(path: Path, name: str, remarks: Remarks) -> set[str]:
    """A set with "xlsx" if the file is an ordinary one, and "merged" if it has merged cells."""
    with zipfile.ZipFile(path) as archive:
        check_size(name, size=sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
        if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(members):
            raise InputError(f"{name} is an archive, not a workbook. Unpack it first.")
        if "xl/workbook.xml" not in members:
            return set()
        found = set() if b"purl.oclc.org/ooxml" in archive.read("xl/workbook.xml") else {"xlsx"}
        for member in (each for each in members if each.startswith("xl/worksheets/sheet")):
            with archive.open(member) as stream:
                while chunk := stream.read(_CHUNK):
                    found |= {"merged"} if b"mergeCell " in chunk else set()
                    if _UNCALCULATED.search(chunk):
                        remarks.warn(
                            f"{name} has formulas that were never calculated, so their cells are "
                            "blank. Open it in a spreadsheet program and save it again."
                        )
    return found


def _by_openpyxl(stream: Any) -> dict[str, Rows]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)

    def rows(sheet: Any, remarks: Remarks) -> Iterator[Row]:
        sheet.reset_dimensions()  # some writers state them wrongly, which would cut rows off
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, [_text(each.value, each.number_format, remarks) for each in cells]

    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def _calamine(path: Path, name: str) -> Any:
    import python_calamine

    try:
        with path.open("rb") as stream:
            return python_calamine.CalamineWorkbook.from_filelike(stream)
    except python_calamine.CalamineError as error:
        raise InputError(
            f"{name} is an encrypted or damaged workbook ({error}). Save it again without a "
            "password, as xlsx or CSV."
        ) from None


def _by_calamine(path: Path, name: str) -> dict[str, Rows]:
    book = _calamine(path, name)

    def text(value: Any, remarks: Remarks) -> str:
        written = _text(value, None, remarks)  # It gives every number as a float.
        return written.removesuffix(".0") if isinstance(value, float) else written

    def rows(title: str, remarks: Remarks) -> Iterator[Row]:
        for number, cells in enumerate(book.get_sheet_by_name(title).to_python(False), 1):
            yield number, [text(each, remarks) for each in cells]

    return {title: partial(rows, title) for title in book.sheet_names}


def _filled_down(
    rows: Iterator[Row], merged: list[Any], name: str, remarks: Remarks
) -> Iterator[Row]:
    """A cell that is merged over several rows holds for each of them."""
    starts: dict[int, list[tuple[int, int]]] = {}
    for (top, column), (bottom, _) in merged:
        starts.setdefault(top + 1, []).append((column, bottom + 1))
    held: dict[int, tuple[str, int]] = {}
    for number, cells in rows:
        for column, (text, last) in held.items():
            if number <= last and looks_like_data(cells):  # and not a header's second row
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
                remarks.note(f"Merged cells of {name} were taken to hold for each of their rows.")
        held |= {
            column: (cells[column], last)
            for column, last in starts.get(number, ())
            if column < len(cells)
        }
        yield number, cells


def _choose(sheets: dict[str, Rows], name: str, wanted: str | int | None, hints: set[str]) -> str:
    titles = list(sheets)
    if wanted is not None:
        for title in sorted(titles, key=lambda each: each != wanted):
            if plain(title) == plain(wanted):
                return title
        if str(wanted).isdigit() and 1 <= int(wanted) <= len(titles):
            return titles[int(wanted) - 1]
        raise InputError(f"{name} has no sheet {wanted!r}. {suggestion(str(wanted), titles)}")
    heads = {
        title: [cells for _, cells in itertools.islice(rows(Remarks()), HEAD) if any(cells)]
        for title, rows in sheets.items()
    }
    filled = [title for title in titles if len(heads[title]) > 2] or titles[:1]
    named = [
        each for each in filled if any(stem(cell) in hints for row in heads[each] for cell in row)
    ]
    if len(named or filled) > 1:
        raise InputError(
            f"{name} has several sheets with data: {listing(map(repr, named or filled))}. Choose "
            "one with --sheet."
        )
    return (named or filled)[0]


def _text(value: Any, shown: str | None, remarks: Remarks) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and shown != "General":
        if shown and set(shown) == {"0"} and value == int(value):
            return str(int(value)).zfill(len(shown))  # a code shown with its leading zeros
        if shown and "%" in shown:
            remarks.warn(
                "Cells shown as percentages were read as the shares they hold: 45% is 0.45."
            )
    return str(value)
