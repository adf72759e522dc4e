"""Lists of neighbouring regions: GAL and GWT files, and edge lists."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfdr.errors import InputError
from fieldfdr.io.files import Opener


@dataclass(frozen=True)
class Links:
    regions: list[str]
    """Every id that is mentioned, islands included."""
    pairs: list[tuple[str, str]]
    key: str | None = None
    """The column of ids, if the file names it."""

    @classmethod
    def of(cls, lists: Mapping[Any, Any]) -> "Links":
        pairs = [(str(region), str(other)) for region, others in lists.items() for other in others]
        return cls(list(dict.fromkeys([*map(str, lists), *(pair[1] for pair in pairs)])), pairs)


def read_links(given: Any) -> Links:
    """From a file, a table of pairs, a mapping from each region to its neighbours, or libpysal."""
    if isinstance(given, Links):
        return given
    given = getattr(given, "neighbors", given)
    if isinstance(given, Mapping):
        return Links.of(given)
    if isinstance(given, str | os.PathLike):
        try:
            lines = [
                line.split() for line in Path(given).read_text("utf-8-sig", "replace").splitlines()
            ]
        except OSError as error:
            raise InputError(f"Cannot read {given}: {error.strerror}. Check the path.") from None
        if lines and (read := _geoda(lines, Path(given))):
            return read
        frame = Opener(verbatim=True).open(given).frame
        frame = pd.DataFrame([list(frame.columns), *frame.to_numpy()])  # the header may be a pair
    else:
        frame = pd.DataFrame(given)
        if frame.index.equals(frame.columns) and len(frame) > 3:
            return Links.of({region: frame.columns[row != 0] for region, row in frame.iterrows()})
    cells = frame.to_numpy(dtype=object)
    ticks = [_number(cell) for cell in cells[1:, 1:].ravel()]
    if len(cells) == cells.shape[1] > 3 and not np.isnan(ticks).any():  # a matrix with its labels
        linked = np.reshape(ticks, (len(cells) - 1, -1)) != 0
        return Links.of(
            {region: cells[0, 1:][row] for region, row in zip(cells[1:, 0], linked, strict=True)}
        )
    if (
        cells.shape[1] > 2
        and set(np.diff([_number(cell) for cell in cells[1:, 0]])) == {1}
        and str(cells[0, 0]).startswith("column")
    ):
        cells = cells[:, 1:]  # the row numbers that pandas and R write
    weights = np.array([_number(row[2]) if len(row) == 3 else 1 for row in cells])
    if cells.shape[1] not in (2, 3) or np.isnan(weights[1:]).any():
        raise InputError(
            "An edge list has a pair of neighbours in each row, and at most a weight beside "
            "them. Give that, a GAL file, or a matrix with the ids along both sides."
        )
    lists: dict[Any, list[Any]] = {}
    for (region, other), weight in zip(cells[:, :2], weights, strict=True):
        lists.setdefault(region, []).extend([] if pd.isna(other) or weight == 0 else [other])
    return Links.of(lists)


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan


def _geoda(lines: list[list[str]], path: Path) -> Links | None:
    """Both formats start with a count, or with 0, the count, a layer and its column of ids."""
    header, body, ending = lines[0], list(filter(None, lines[1:])), path.suffix.lower()
    long = len(header) >= 4 and header[0].isdigit() and header[1].isdigit()
    if not (long or (len(header) == 1 and header[0].isdigit()) or ending == ".gal"):
        return None
    if ending in (".gwt", ".kwt") or (
        ending != ".gal" and body and all(len(line) == 3 for line in body)
    ):
        if any(len(line) != 3 for line in body):
            raise InputError(
                f"{path.name} is not a whole GWT file: each line has two ids and a weight."
            )
        lists: dict[str, list[str]] = {}
        for region, other, _ in body:
            lists.setdefault(region, []).append(other)
        links = Links.of(lists)
    else:
        links = _gal([word for line in body for word in line], path.name)
    key = header[-1].strip('"') if long and header[-1].casefold() != "unknown" else None
    return replace(links, key=key)


def _gal(words: list[str], name: str) -> Links:
    lists, at = {}, 0
    while at < len(words):
        count = words[at + 1] if at + 1 < len(words) else ""
        if not count.isdigit() or at + 2 + int(count) > len(words):
            raise InputError(
                f"{name} is not a whole GAL file: region {words[at]!r} should be followed by the "
                "number of its neighbours, and then by their ids. Export it again."
            )
        lists[words[at]] = words[at + 2 : at + 2 + int(count)]
        at += 2 + int(count)
    return Links.of(lists)
