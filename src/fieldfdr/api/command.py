"""The command that repeats an analysis, whether it was run as one or from Python."""

import os
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fieldfdr.api.options import are_several, as_sources
from fieldfdr.io.meaning.conditions import joined
from fieldfdr.keywords import KEYWORDS


def flags_for(options: Mapping[str, Any]) -> str:
    """Files go by their bare names, so that a shared report does not give away their folders."""
    return shlex.join(word for name, given in options.items() for word in _words(name, given))


def with_files(flags: str, files: Sequence[Any], options: Mapping[str, Any]) -> str:
    """The flags of a fit, with further files after its own and their `options` at the end."""
    words = shlex.split(flags)
    first = next((at for at, word in enumerate(words) if word.startswith("--")), len(words))
    more = shlex.split(flags_for(options))
    return shlex.join([*words[:first], *_words("data", list(files)), *words[first:], *more])


def _words(name: str, given: Any) -> list[str]:
    if name == "data":
        return [_file(each, name) for each in as_sources(given)]
    keyword = KEYWORDS[name]
    if given is False and keyword.off:
        return [f"--no-{name}"]
    if given is None or given is False or keyword.is_default(given):
        return []
    if given is True:
        return [keyword.flag]
    either = "COLUMN" in (keyword.metavar or "") and isinstance(given, str)
    is_column = either and not os.path.exists(os.path.expanduser(given))
    if keyword.names_a_file and not is_column:
        values = [_file(given, name)]
    elif isinstance(given, Mapping) and keyword.by_variable:
        values = [f"{key}={'none' if at is None else _text(at)}" for key, at in given.items()]
    elif isinstance(given, Mapping):
        values = [f"{key}={joined(value)}" for key, value in given.items()]
    elif are_several(given):
        values = list(map(str, given))
    else:
        values = [_text(given)]
    return [word for value in values for word in (keyword.flag, value)]


def _text(given: Any) -> str:
    return str(given).removesuffix(".0") if isinstance(given, float) else str(given)


def _file(given: Any, name: str) -> str:
    return Path(given).name if isinstance(given, str | os.PathLike) else name.upper()
