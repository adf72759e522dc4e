"""Lists of neighbouring regions: GAL files and edge lists."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fieldfdr.errors import InputError
from fieldfdr.io.files import Opener


@dataclass(frozen=True)
class Links:
    regions: list[str]
    """Every id that is mentioned, islands included."""
    pairs: list[tuple[str, str]]

    @classmethod
    def of(cls, lists: Mapping[Any, Any]) -> "Links":
        pairs = [(str(region), str(other)) for region, others in lists.items() for other in others]
        return cls(list(dict.fromkeys([*map(str, lists), *(pair[1] for pair in pairs)])), pairs)


def read_links(given: Any) -> Links:
    """From a file, a table of pairs, a mapping from each region to its neighbours, or libpysal."""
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
        counted = bool(lines) and len(lines[0]) in (1, 4) and lines[0][0].isdigit()
        if counted or str(given).lower().endswith(".gal"):
            return _gal([word for line in lines[1:] for word in line], Path(given).name)
        frame = Opener(verbatim=True).open(given).frame
        frame = pd.DataFrame([list(frame.columns), *frame.to_numpy()])  # the header may be a pair
    else:
        frame = pd.DataFrame(given)
    if frame.shape[1] < 2:
        raise InputError("An edge list needs two columns, with a pair of neighbours in each row.")
    lists: dict[Any, list[Any]] = {}
    for region, other in frame.iloc[:, :2].itertuples(index=False):
        lists.setdefault(region, []).extend([] if pd.isna(other) else [other])
    return Links.of(lists)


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
