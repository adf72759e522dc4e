"""Find the table in rows of cells: below any titles, and without unit rows and footers."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.dtypes import StringDType

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, agreeing, listing
from fieldfdr.io.limits import check_size
from fieldfdr.io.missing import WORDS
from fieldfdr.io.names import ALL_USUAL, plain, stem
from fieldfdr.io.remarks import Remarks

Row = tuple[int, list[str]]
"""A line number and its cells."""
HEAD, TAIL = 400, 40
"""The header is looked for in the first so many rows, and a footer in the last so many."""
COLUMNS_FOR_DATA, COLUMNS_FOR_NAMES = 200, 300
"""Only the first so many cells of a row are examined, so that a very wide table is quick."""
MOST_UNIT_ROWS = 3
"""The most rows of units or labels that may stand between the header and the data."""
BATCH_CELLS = 4000
"""The cells that are held as Python strings at one time."""

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATUM = re.compile(
    rf"(?:=\")?[<>]?\s*[-+−]?[.,]?\d[-+\d\s.,:/'%TZe]*(?:[ap]m|utc|gmt)?\"?"
    rf"|(?:\w+,? )?(?:\d+\w*[-/. ]+)?{_MONTH}[-/. ]+\d[-+\d\s.,:/]*(?:[ap]m)?",
    re.IGNORECASE,
)
TOTAL = re.compile(
    r"(grand )?(totals?|sum|summe|mean|average|mittel|min(imum)?|max(imum)?|count):?", re.I
)
_NON_DETECTS = ("nd", "n.d.", "bdl", "lod", "<lod", "<dl", "tr", "trace")


@dataclass
class Sheet:
    name: str
    rows: Iterator[Row]
    delimiter: str | None = None
    """None for a spreadsheet."""
    complete: bool = True
    """Whether the last line that was read ended in a line break."""
    preamble: list[list[str]] = field(default_factory=list)


def is_datum(cell: str) -> bool:
    return _DATUM.fullmatch(cell.strip()) is not None


def looks_like_data(cells: list[str]) -> bool:
    return any(map(is_datum, cells[:COLUMNS_FOR_DATA]))


def find_header(rows: list[list[str]], hints: set[str]) -> int | None:
    """Among the rows that are nearly as full as the data, the first with the most known names."""
    filled = [sum(bool(cell.strip()) for cell in cells) for cells in rows]
    typical = np.median(filled[len(filled) // 2 :])
    best, best_score = None, (-1.0, 0)
    for index, cells in enumerate(rows):
        names = {stem(cell) for cell in cells[:COLUMNS_FOR_NAMES] if not is_datum(cell)}
        known = 2 * len(names & hints) + len(names & ALL_USUAL)
        full = filled[index] >= typical - 1 and filled[index] >= min(typical, 2)
        alone = len(cells) == 1 and names <= hints
        if known and (full or alone or filled[index] >= max(typical / 2, 2)):
            score = (float(known), filled[index] if not looks_like_data(cells) else 0)
        elif full and not cells[0].startswith("#"):
            score = (0.0, 0)
        else:
            continue
        if score > best_score:
            best, best_score = index, score
    return best


def extract(
    sheet: Sheet, hints: set[str], remarks: Remarks
) -> tuple[list[str], list[Array], Array]:
    """The names of the columns, their cells as text, and each row's line number."""
    rows = (row for row in sheet.rows if "".join(row[1]).strip())
    head = list(itertools.islice(rows, HEAD))
    if not head:
        raise InputError(f"{sheet.name} is empty. Check that it is the file that you meant.")
    check_size(sheet.name, columns=max(len(cells) for _, cells in head))
    at = find_header([cells for _, cells in head], hints) or 0
    (line, header), body = head[at], head[at + 1 :]
    if not body:
        raise InputError(f"{sheet.name} has a header but no rows of data. Check the export.")
    names = _names(header, [cells for _, cells in body], sheet)
    if at:
        sheet.preamble = [cells for _, cells in head[:at]]
        remarks.note(f"The header of {sheet.name} is on line {line}; the lines above were skipped.")

    numeric = _numeric_columns([cells for _, cells in body], len(names))
    units = list(
        itertools.takewhile(lambda row: _is_remark(row[1], numeric), body[:MOST_UNIT_ROWS])
    )
    if units:
        where = listing(number for number, _ in units)
        remarks.note(
            f"[Line|Lines] {where} of {sheet.name} [holds|hold] units or labels, and [was|were] "
            "skipped.",
            len(units),
        )
    data = _without_footer(
        itertools.chain(body[len(units) :], rows), numeric, len(names), sheet, remarks
    )
    columns, lines = _gather(data, header, numeric, len(names), sheet, remarks)
    if not len(lines):
        raise InputError(f"{sheet.name} has a header but no rows of data. Check the export.")
    kept = [index for index, name in enumerate(names) if name or (columns[index] != "").any()]
    return [names[i] or f"column {i + 1}" for i in kept], [columns[i] for i in kept], lines


def _names(header: list[str], body: list[list[str]], sheet: Sheet) -> list[str]:
    names = [" ".join(name.split()) for name in header]
    if names[0] == "#" and sheet.delimiter in (" ", "  "):
        names = names[1:]
    elif len(names[0]) > 1:
        names[0] = names[0].removeprefix("#").strip()
    if sheet.delimiter is None:
        return names + [""] * (max(map(len, body)) - len(names))
    longer = [cells for cells in body if len(cells) == len(names) + 1 and cells[-1].strip()]
    numbered = [cells[0] for cells in longer] == [str(n) for n in range(1, len(longer) + 1)]
    return ["row", *names] if len(longer) == len(body) and numbered else names  # as R writes them


def _numeric_columns(body: list[list[str]], width: int) -> list[int]:
    """The columns that hold numbers or dates, going by the first rows."""
    numeric = []
    for column in range(min(width, COLUMNS_FOR_NAMES)):
        cells = [row[column] for row in body if column < len(row)]
        cells = [cell for cell in cells if cell.strip().casefold() not in WORDS]
        if sum(map(is_datum, cells)) > len(cells) / 2:
            numeric.append(column)
    return numeric


def _is_remark(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row has words, or only dashes, where the others have numbers."""
    in_numeric = [cells[column].strip() for column in numeric if column < len(cells)]
    # A lone 1 is the unit of a ratio.
    data = sum(
        cell.casefold() in _NON_DETECTS or (is_datum(cell) and cell != "1") for cell in in_numeric
    )
    words = sum(not is_datum(cell) and cell.casefold() not in WORDS for cell in in_numeric)
    dashes = all(cell.strip() in ("", "-", "--", "–") for cell in cells)
    return bool(numeric) and not data and (words > 0 or dashes)


def _without_footer(
    rows: Iterator[Row], numeric: list[int], width: int, sheet: Sheet, remarks: Remarks
) -> Iterator[list[Row]]:
    """A few rows at a time, as Python strings take several times the room of arrays."""
    tail: list[Row] = []
    while more := list(itertools.islice(rows, max(BATCH_CELLS // width, 1))):
        tail += more
        yield tail[:-TAIL]
        del tail[:-TAIL]
    if len(tail) > 1 and not sheet.complete and len(tail[-1][1]) < min(width, len(tail[-2][1])):
        before, last = tail[-2][1], tail[-1][1]
        if looks_like_data(last[:-1]) or is_datum(last[0]) or len(last[0]) <= len(before[0]):
            raise InputError(
                f"{sheet.name} seems to be truncated: it stops in the middle of line "
                f"{tail[-1][0]}. Copy or download it again, or delete that line."
            )
    footer = []
    while tail and _is_footer(tail[-1][1], numeric, width):
        footer.append(tail.pop())
    if footer:
        number, cells = footer[-1]
        words = " ".join(" ".join(cells).split())[:50]
        remarks.warn(f"From line {number} on, {sheet.name} is a footer and was skipped: {words!r}.")
    yield tail


def _is_comment(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row that starts with # is a comment, and not the data of a site called #12."""
    if not cells[0].startswith("#"):
        return False
    misplaced = 0 in numeric and cells[0].strip().casefold() not in WORDS
    return misplaced or not looks_like_data(cells[1:])


def _is_footer(cells: list[str], numeric: list[int], width: int) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    if _is_comment(filled, numeric) or TOTAL.fullmatch(filled[0]):
        return True
    labelled = filled[0].endswith(":") or (
        len(cells) != width and 0 in numeric and not is_datum(cells[0])
    )
    prose = len(filled) == 1 and bool(numeric) and not is_datum(filled[0]) and " " in filled[0]
    return labelled or prose or _is_remark(cells, numeric)


def _gather(
    batches: Iterator[list[Row]],
    header: list[str],
    numeric: list[int],
    width: int,
    sheet: Sheet,
    remarks: Remarks,
) -> tuple[list[Array], Array]:
    """Pack the rows into columns."""
    blocks: list[Array] = []
    lines: list[int] = []
    for batch in batches:
        kept = []
        for number, cells in batch:
            if cells == header or ("#" in cells[0] and _is_comment(cells, numeric)):
                remarks.note(
                    f"Comments or repeated headers among the rows of {sheet.name} were skipped."
                )
                continue
            if (
                cells[0] == header[0]
                and len(set(filter(None, cells)) & set(header)) > 1
                and not is_datum(cells[0])
            ):
                raise InputError(
                    f"A second table, with other columns, starts on line {number} of {sheet.name}. "
                    "Save each table as a file of its own, with the same names for the columns."
                )
            kept.append(
                cells if len(cells) == width else _to_width(cells, width, number, sheet, remarks)
            )
            lines.append(number)
        blocks.append(np.array(kept, dtype=StringDType()).reshape(-1, width))
    columns = [np.concatenate([block[:, index] for block in blocks]) for index in range(width)]
    return [np.strings.strip(column) for column in columns], np.array(lines)


def _to_width(cells: list[str], width: int, line: int, sheet: Sheet, remarks: Remarks) -> list[str]:
    """Pad or cut a row to the header's width. Refuse it if a cell may be in the wrong column."""
    spaced = sheet.delimiter in (" ", "  ")
    if spaced or (sheet.delimiter is not None and "".join(cells[width:]).strip()):
        remedy = (
            "With spaces between cells, write NA for a missing one and quote names that hold "
            "spaces."
            if spaced
            else f"Put quotes around any cell that holds a {sheet.delimiter!r}."
        )
        raise InputError(
            agreeing(
                len(cells),
                f"Line {line} of {sheet.name} has {len(cells)} [cell|cells], but the header has "
                f"{width}. {remedy}",
            )
        )
    if len(cells) < width and sheet.delimiter is not None:
        remarks.warn(f"Some lines of {sheet.name} are short; their last cells were taken as blank.")
    return (cells + [""] * width)[:width]


def has_header(names: list[str]) -> bool:
    return sum(map(is_datum, names)) <= len(names) / 2 or bool(ALL_USUAL & set(map(plain, names)))
