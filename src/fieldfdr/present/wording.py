"""The words and the marks that differ between an answer about values and one about trends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fieldfdr.decision.question import Question
from fieldfdr.present import answer_text, trends
from fieldfdr.present.canvas import MARKS, Mark
from fieldfdr.present.page.methods import methods
from fieldfdr.present.text import Summary


@dataclass(frozen=True)
class Wording:
    """Each function takes the summary, and some also whether to be verbose."""

    subject: Callable[[Summary], str]
    headline: Callable[[Summary], str]
    answer: Callable[[Summary, bool], list[str]]
    describe: Callable[[Summary, bool], str]
    methods: Callable[[Summary], str]
    marks: Callable[[Summary], Sequence[Mark]]
    template: str


VALUES = Wording(
    answer_text.subject,
    answer_text.headline,
    answer_text.answer,
    answer_text.describe_result,
    methods,
    lambda summary: MARKS,
    "report.html",
)
TRENDS = Wording(
    trends.subject,
    trends.headline,
    trends.answer,
    trends.describe,
    trends.methods,
    trends.marks,
    "trends.html",
)


def wording(question: Question) -> Wording:
    return TRENDS if question.command == "trend" else VALUES
