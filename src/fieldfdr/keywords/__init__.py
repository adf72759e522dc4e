"""Every keyword of the public functions, declared once.

The flags and their help, the wording of advice, the command that repeats an analysis and the choice
between a table and blocks are all made from this. A test holds the signatures to it.
"""

from collections.abc import Mapping
from typing import Any

from fieldfdr.keywords.fit import OF_A_FIT
from fieldfdr.keywords.keyword import Keyword
from fieldfdr.keywords.question import OF_A_QUESTION

KEYWORDS = {each.name: each for each in [*OF_A_QUESTION, *OF_A_FIT]}


def changed(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the arguments that are keywords of a fit, and are not at their defaults."""
    present = [each for each in OF_A_FIT if each.name in given]
    return {at.name: given[at.name] for at in present if not at.is_default(given[at.name])}


def taken_by(command: str) -> dict[str, Keyword]:
    return {name: each for name, each in KEYWORDS.items() if command in each.commands}
