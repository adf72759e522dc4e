"""The figures at the head of the report: the count of each verdict, and the extent."""

from collections.abc import Sequence
from typing import NamedTuple

from fieldfdr.errors import tenths
from fieldfdr.present import answer_text
from fieldfdr.present.canvas import ACCENT, Mark
from fieldfdr.present.text import Summary, percent


class Tile(NamedTuple):
    figure: str
    name: str
    meaning: str
    colour: str


def tiles(summary: Summary, marks: Sequence[Mark]) -> list[Tile]:
    """`marks` are those of the map, from untested to past."""
    found = summary["discoveries"]
    if "rising" in summary:
        unsure = "The record cannot say. That does not show that nothing changes."
        counts = [
            (summary["rising"], marks[3], ""),
            (summary["falling"], marks[2], ""),
            (summary["tested"] - found, marks[1], unsure),
        ]
    else:
        false = f"Expected to be false: {tenths(summary['expected_false'], 'at most')}."
        unsure = "The readings cannot say. These are not shown to be safe."
        chance = f"Each has at most a {percent(summary['alpha'])} chance of being past."
        counts = [
            (found, marks[3], false if found else "None can be shown to be."),
            (summary["undecided"], marks[2], unsure),
            (summary["clear"], marks[1], chance),
        ]
    made = [Tile(f"{count:,}", mark.label, meaning, mark.speck) for count, mark, meaning in counts]
    for sentence in answer_text.extent(summary):
        share = answer_text.share_in_words(summary["extent"]["share"])
        meaning = sentence.removeprefix("Extent: ")
        made.append(Tile(share, "extent", meaning[0].upper() + meaning[1:], ACCENT))
    return made
