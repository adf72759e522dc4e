"""The one error that bad input raises, and the checks that every layer shares."""

import difflib
import importlib
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any, SupportsInt

from fieldfdr.advice import worded


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""

    def __str__(self) -> str:
        return worded(super().__str__())


class TooLittle(InputError):
    """The readings are too few, or too alike, to estimate anything from."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def agreeing(count: SupportsInt, text: str) -> str:
    """The text about so many things, with each "[singular|plural]" in it settled."""
    return re.sub(r"\[([^][|]*)\|([^][|]*)\]", r"\1" if int(count) == 1 else r"\2", text)


def tenths(expected: float, bound: str = "") -> str:
    """An expected count, after words such as "at most". It is never written as 0.0."""
    return "less than 0.1" if expected < 0.1 else f"{bound} {expected:,.1f}".lstrip()


def suggestion(name: str, known: Iterable[object]) -> str:
    """A sentence that offers the names nearest to a wrong one, or else all of them."""
    spelling = {str(item).strip().lower(): str(item) for item in known}
    near = difflib.get_close_matches(name.strip().lower(), spelling, n=3, cutoff=0.5)
    if near:
        return f"Did you mean {' or '.join(repr(spelling[item]) for item in near)}?"
    return f"Choose from: {listing(spelling.values(), 25)}."


def one_at_a_time(what: str, remedy: str) -> InputError:
    return InputError(f"{what} is for one variable at a time; only detect takes several. {remedy}.")


def check_choice(option: str, given: object, choices: Sequence[str]) -> None:
    if given not in choices:
        raise InputError(f"{option} cannot be {given!r}. Choose from: {', '.join(choices)}.")


def is_number(given: object) -> bool:
    real = isinstance(given, numbers.Real) and not isinstance(given, bool)
    return real and math.isfinite(given)  # type: ignore[arg-type]


def check_share(option: str, given: float, *, zero: bool = False, one: bool = False) -> None:
    """Require a number between 0 and 1; `zero` and `one` admit the ends."""
    if not is_number(given) or not (0 < given < 1 or (zero and given == 0) or (one and given == 1)):
        raise InputError(
            f"{option} must be a number between 0 and 1, not {given!r}. Write 5% as 0.05."
        )


def check_count(option: str, given: object, least: int = 1) -> None:
    if not isinstance(given, numbers.Integral) or isinstance(given, bool) or int(given) < least:
        raise InputError(f"{option} must be a whole number of at least {least}, not {given!r}.")


def check_positive(option: str, given: float | None) -> float:
    if given is None or not is_number(given) or given <= 0:
        raise InputError(f"{option} must be a number above 0, not {given!r}.")
    return float(given)


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a library that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra '{extra}' ({error}). In the folder that fieldfdr was "
            f'installed from, run: pip install ".[{extra}]"'
        ) from None
