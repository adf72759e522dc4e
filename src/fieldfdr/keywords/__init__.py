"""Every keyword of the public functions, declared once.

The flags and their help, the wording of advice, the command that repeats an analysis and the choice
between a table and blocks are all made from this. A test holds the signatures to it.
"""

from fieldfdr.keywords.fit import OF_A_FIT
from fieldfdr.keywords.keyword import Keyword
from fieldfdr.keywords.question import OF_A_QUESTION

KEYWORDS = {each.name: each for each in [*OF_A_QUESTION, *OF_A_FIT]}


def taken_by(command: str) -> dict[str, Keyword]:
    return {name: each for name, each in KEYWORDS.items() if command in each.commands}
