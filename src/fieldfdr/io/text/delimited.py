"""Text files as rows of cells.

Arrow's reader is not used. On 100,000 rows of four numbers it took 0.09 s to give the cells as
text, which the checks need, and the csv module 0.06 s.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from fieldfdr.errors import InputError
from fieldfdr.io.limits import check_size
from fieldfdr.io.names import stem
from fieldfdr.io.remarks import Remarks
from fieldfdr.io.text.encoding import open_bytes, survey
from fieldfdr.io.text.layouts import eurostat_rows, gslib_rows
from fieldfdr.io.text.sheet import HEAD, Row, Sheet, find_header, looks_like_data

SPACES, ALIGNED, WHOLE = " ", "  ", ""
"""A line is split at any spaces, at runs of two or more, or not at all."""
# A decimal comma can pass for a delimiter, but a tab or a semicolon is seldom there by chance.
DELIMITERS = ("\t", ";", "|", ",", ALIGNED, SPACES)
BATCH_CHARACTERS, HEAD_CHARACTERS = 1 << 18, 2_000_000
"""How much text is read at once, and the most in which the delimiter and header are looked for."""
LONG_LINE, LINES_CHECKED = 20_000, 50
"""Among the first lines, one of more characters than this may have too many columns."""
ONE_COLUMN_SCORE, PUNCTUATION_SCORE, CLEARLY_BETTER = 0.3, 0.4, 0.05
"""A delimiter scores the share of lines that it splits as it does the header, and must beat the
best so far by the last figure. Not splitting scores the first, and punctuation at least the second,
so that a ragged file is reported as ragged and is not read as one column."""


def open_delimited(path: Path, name: str, hints: set[str], remarks: Remarks) -> Sheet:
    encoding = survey(path, name, remarks)

    def batches() -> Iterator[list[str]]:
        with io.TextIOWrapper(open_bytes(path), encoding, errors="replace") as stream:  # type: ignore[type-var]
            while batch := stream.readlines(BATCH_CHARACTERS):
                batch[-1] = batch[-1].rstrip("\0\x1a")
                sheet.complete = batch[-1].endswith("\n")
                yield batch

    def lines() -> Iterator[str]:
        return itertools.chain.from_iterable(batches())

    sheet = Sheet(name, iter(()))
    head = list(_first(lines()))
    for line in head[:LINES_CHECKED]:
        if len(line) > LONG_LINE:
            check_size(name, columns=max(line.count(each) for each in "\t;,") + 1)
    for delimiter, rows in (
        (SPACES, gslib_rows(head, lines())),
        ("\t", eurostat_rows(head, lines(), remarks)),
    ):
        if rows is not None:
            sheet.delimiter, sheet.rows = delimiter, rows
            return sheet
    sheet.delimiter = _delimiter(head, hints)
    sheet.rows = _rows(lines(), sheet.delimiter, name)
    return sheet


def _first(lines: Iterator[str]) -> Iterator[str]:
    size = 0
    for line in itertools.islice(lines, HEAD):
        yield line
        if (size := size + len(line)) > HEAD_CHARACTERS:
            return


def _delimiter(head: list[str], hints: set[str]) -> str:
    """The first delimiter that splits most lines alike, under a header with the expected names."""
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
        return declared[1]
    best, best_score = WHOLE, ONE_COLUMN_SCORE + any(stem(line) in hints for line in head)
    for delimiter in DELIMITERS:
        try:
            rows = [cells for _, cells in _rows(head, delimiter, "", strict=False) if any(cells)]
        except InputError:
            continue
        if not rows or (header := find_header(rows, hints)) is None:
            continue
        width = len(rows[header])
        body = [cells for cells in rows[header + 1 :] if looks_like_data(cells) or len(cells) > 1]
        widths = Counter(len(cells) - width for cells in body)
        # One more cell is a row name, or a delimiter at the end of the line.
        score = max(widths[0], widths[1] - 0.5) / len(body) if body else 0.5
        if delimiter not in (SPACES, ALIGNED):
            score = max(score, PUNCTUATION_SCORE)
        score += bool(hints & set(map(stem, rows[header]))) - looks_like_data(rows[header]) / 4
        if width > 1 and score > best_score + CLEARLY_BETTER:
            best, best_score = delimiter, score
    return best


def _rows(lines: Iterable[str], delimiter: str, name: str, strict: bool = True) -> Iterator[Row]:
    if delimiter in (WHOLE, ALIGNED):
        for number, line in enumerate(lines, 1):
            cells = re.split(r"\s{2,}|\t", line.strip()) if delimiter else [line]
            yield number, [cell.strip().strip('"') for cell in cells]
        return
    if delimiter == SPACES:
        lines = (_CLOCK_APART.sub(r"\1T\2", line.strip().replace("\t", " ")) for line in lines)
    # A stray quote in a comment must not swallow the lines after it.
    lines = (
        line.replace('"', "") if "#" in line and line[0] == "#" and line.count('"') % 2 else line
        for line in lines
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            if strict and reader.line_num > last + 1:
                _check_quotes(cells, delimiter, f"Line {last + 1} of {name}")
            yield last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Line {last + 1} of {name} cannot be read: {error}. Look for a quote that is not "
            "closed."
        ) from None


_CLOCK_APART = re.compile(r"(\d[-/.]\d+[-/.]\d+) (\d\d?:\d\d)")


def _check_quotes(cells: list[str], delimiter: str, where: str) -> None:
    """A cell may span lines, but not lines that are rows of the table."""
    swallowed = [line for cell in cells for line in cell.split("\n")[1:]]
    if any(
        line.count(delimiter) >= max(len(cells) - 1, 1) and re.search(r"\d", line)
        for line in swallowed
    ):
        raise InputError(f"{where} opens a quote that is not closed. Remove it, or close it.")
