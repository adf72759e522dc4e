"""Plain-text typesetting: numbers, paragraphs and tables."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from fieldfdr.advice import at_command_line, worded
from fieldfdr.arrays import INTERVAL

Summary = dict[str, Any]
WIDTH = 96
"""The longest line, which fits a terminal of 100 columns."""
INTERVAL_NAME = f"{INTERVAL[1] - INTERVAL[0]:.0%} interval"


def how_to_see_more() -> str:
    return "--verbose" if at_command_line.get() else "print(result.describe())"


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def so_many_of(part: int, whole: int, noun: str) -> str:
    """As in "3 of 12 years", "none of 12 years", "all 12 years" or "the one year"."""
    if whole == 1:
        return f"the one {noun}"
    some = "none of" if not part else "all" if part == whole else f"{part:,} of"
    return f"{some} {count(whole, noun)}"


def each_of(number: int, noun: str) -> str:
    return f"the one {noun}" if number == 1 else f"each of the {count(number, noun)}"


def span(first: str, last: str) -> str:
    return first if first == last else f"{first} to {last}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def figure(value: float) -> str:
    """Four significant digits, and all the digits before the point. A correlation that is just
    under 1 gets more, so that it is not written as 1."""
    if 0.999 < abs(value) < 1:
        return f"{value:.7g}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def reading(value: float, limit: float) -> str:
    """`limit` is -1 or 1 if the reading is only known to be under or over the value."""
    return "" if math.isnan(value) else {-1.0: "<", 1.0: ">"}.get(limit, "") + figure(value)


def wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(
        worded(text), WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def section(title: str, paragraphs: Iterable[str]) -> str:
    body = [wrap(text, "  ") for text in paragraphs]
    return "\n".join([title, *body]) if body else ""


def columns(rows: Sequence[Sequence[object]], left: int = 1) -> str:
    """An aligned table; the first `left` columns are text and the rest are numbers."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  "
        + "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def join(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part)
