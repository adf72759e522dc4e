"""Keywords that have an entry for each variable, and the messages when one is wrong or missing."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

from fieldfdr.advice import at_command_line
from fieldfdr.decision.question import Question
from fieldfdr.errors import InputError, listing, suggestion
from fieldfdr.io.meaning.conditions import flag_for
from fieldfdr.keywords import KEYWORDS

Entry = TypeVar("Entry")
ByVariable: TypeAlias = Entry | Mapping[str, Entry]
"""One value for all the variables, or an entry for each."""


def without_entries(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that are the same for every variable."""
    return {
        name: given
        for name, given in keywords.items()
        if not (isinstance(given, Mapping) and name in KEYWORDS and KEYWORDS[name].by_variable)
    }


def split(keywords: Mapping[str, Any], names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Each variable's own keywords. Where a mapping has no entry for it, that keyword is None."""
    common = without_entries(keywords)
    by_variable = {name: dict(common) for name in names}
    for keyword, given in keywords.items():
        if keyword not in common:
            entries = {_meant(key, names, keyword): at for key, at in given.items()}
            for name in names:
                by_variable[name][keyword] = entries.get(name)
    return by_variable


def questions_for(question: Question, names: Sequence[str]) -> dict[str, Question | None]:
    """The question about each variable that has a threshold. It is None for one that is left out
    on purpose, and one that no mapping names is absent."""
    named = {
        _meant(key, names, side)
        for side, given in question.sides.items()
        if isinstance(given, Mapping)
        for key in given
    }
    found: dict[str, Question | None] = dict.fromkeys(name for name in names if name in named)
    for name, sides in split(question.sides, names).items():
        if any(each is not None for each in sides.values()):
            try:
                found[name] = replace(question, **sides)
            except InputError as error:
                raise about(name, error) from None
    if found and not any(found.values()):
        raise InputError("Every threshold is none, so there is nothing to test. Give a number.")
    return found


def question_for(question: Question, name: str) -> Question:
    """The question about a variable that is alone."""
    if not any(isinstance(each, Mapping) for each in question.sides.values()):
        return question
    if (asked := questions_for(question, [name]).get(name)) is None:
        raise no_threshold([name], question, None)
    return asked


def no_threshold(names: Sequence[str], question: Question, by: str | None) -> InputError:
    side, name = next(reversed(question.sides)), names[0]
    give, omit = entry(side, name), entry(side, name, "None")
    drop = f" or {flag_for(by, name, '!=')}" if by else ""
    return InputError(
        f"There is no limit for {listing(map(repr, names))}, and each variable needs its own. Give "
        f"one, as in {give}; or leave the variable out, with {omit}{drop}."
    )


def entry(keyword: str, name: str, given: str = "NUMBER") -> str:
    """How the caller writes one entry of a mapping."""
    if at_command_line.get():
        return f"--{keyword} {shlex.quote(name + '=' + given.replace('None', 'none'))}"
    return f"{keyword}={{..., {name!r}: {given}}}"


def about(name: str, error: InputError) -> InputError:
    """The error, with the name of the variable that it is about."""
    return InputError(f"{name}: {error}")


def _meant(key: Any, names: Sequence[str], keyword: str) -> str:
    """The variable that a key names. Case matters only where it must, as between Co and CO."""
    text = str(key).strip()
    alike = [name for name in names if name.casefold() == text.casefold()]
    if text in names or len(alike) == 1:
        return text if text in names else alike[0]
    raise InputError(
        f"{keyword} names {text!r}, which is not one of the variables. {suggestion(text, names)}"
    )
