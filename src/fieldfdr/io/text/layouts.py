"""Formats that are a table only after a change: GSLIB's, Eurostat's and the Oklahoma Mesonet's."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fieldfdr.io.remarks import Remarks
from fieldfdr.io.text.sheet import Row, Sheet, is_datum
from fieldfdr.io.times.dates import duration


def gslib_rows(head: list[str], lines: Iterator[str]) -> Iterator[Row] | None:
    """A title, the number of columns, a line for each name, and then the numbers."""
    count = re.fullmatch(r"\s*(\d+)(\s+[-+\d.eE]+)*\s*", head[1]) if len(head) > 3 else None
    if not count or not 0 < (size := int(count[1])) < len(head) - 2:
        return None
    names, first = [line.strip() for line in head[2 : 2 + size]], head[2 + size].split()
    if len(first) != size or not all(map(is_datum, first)) or any(map(is_datum, names)):
        return None
    names = [re.split(r"\s{2,}|\t", name)[0] for name in names]  # a unit or a remark may follow
    body = itertools.islice(enumerate(lines, 1), 2 + size, None)
    return itertools.chain([(3, names)], ((number, line.split()) for number, line in body))


def eurostat_rows(head: list[str], lines: Iterator[str], remarks: Remarks) -> Iterator[Row] | None:
    """The first cell holds several labels, and a letter may follow each number."""
    if not head or not re.match(r"(\w+,)*\w+\\\w+\t", head[0]):
        return None

    def rows() -> Iterator[Row]:
        for number, line in enumerate(lines, 1):
            labels, *cells = line.rstrip("\r\n").split("\t")
            if number == 1:
                yield 1, [*labels.partition("\\")[0].split(","), *cells]
                continue
            values = [re.sub(r"(?<=[\d:]) +[@a-zA-Z]+\s*$", "", cell) for cell in cells]
            if values != cells:
                remarks.note(
                    "Eurostat's letters after a number, such as p for provisional, were dropped."
                )
            yield number, [*labels.split(","), *values]

    return rows()


def with_mesonet_clock(frame: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """In the Oklahoma Mesonet's files, TIME counts minutes from a date above the header."""
    line = " ".join(sheet.preamble[-1]) if sheet.preamble else ""
    base = re.fullmatch(r"\d+ (\d{4}) (\d\d) (\d\d) (\d\d) (\d\d) \d\d", line)
    if base is None or "TIME" not in frame or frame["TIME"].dtype.kind != "i":
        return frame
    start = np.datetime64("{}-{}-{}T{}:{}".format(*base.groups()), "us")
    return frame.assign(datetime=start + duration(60.0 * frame["TIME"].to_numpy()))
