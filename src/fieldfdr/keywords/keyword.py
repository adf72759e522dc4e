"""What is declared about a keyword."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

ASKING = ("detect", "compare", "calibrate")
MODELLING = ("fit", *ASKING)
READING = (*MODELLING, "trend")
TESTING = ("detect", "calibrate")


@dataclass(frozen=True)
class Keyword:
    name: str
    metavar: str | None
    """What --help calls its value. A switch has none."""
    help: str
    default: Any = None
    parse: Callable[[str], Any] = str
    """From the flag's text to the value."""
    repeats: bool = False
    by_variable: bool = False
    """Whether it may be a mapping, with an entry for each of several variables."""
    commands: tuple[str, ...] = ()
    """The functions and commands that take it. Any other refuses it."""
    blocks: bool | tuple[Any, ...] = True
    """Whether a grid that is taken block by block honours it, or the values that it honours beside
    the default. Otherwise the grid is read as a table, or is refused if it is too large for one."""
    needs: str = ""
    """Why blocks cannot honour it: what it needs that only a table has, such as "joint draws"."""
    words: str = ""
    """A pattern for the values that advice gives it, other than numbers and quoted text."""
    off: str = ""
    """The help of the flag --no-NAME, which gives False, if there is one."""
    spelt: str = ""
    """The flag's name, if that differs from the keyword's."""
    help_in: Mapping[str, str] = field(default_factory=dict)
    """The help for commands in which it means something else."""
    group: str = ""

    @property
    def flag(self) -> str:
        return f"--{(self.spelt or self.name).replace('_', '-')}"

    @property
    def names_a_file(self) -> bool:
        return "FILE" in (self.metavar or "")

    def is_default(self, given: Any) -> bool:
        if isinstance(given, list | tuple) and not given:
            return self.repeats
        return type(given) is type(self.default) and bool(given == self.default)

    def beyond_blocks(self, given: Any) -> str | None:
        """The flag in words, if this value of it needs a table."""
        if self.blocks is True or given is None or given is False or self.is_default(given):
            return None
        if self.blocks and given in self.blocks:
            return None
        value = f" {given}" if self.blocks else ""
        return f"{self.flag}{value}" + f", which needs {self.needs}," * bool(self.needs)


def number_or_column(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def fraction_or_days(text: str) -> float | str:
    if "day" in text.casefold():
        return text
    part, _, whole = text.partition("/")
    if float(whole or 1) == 0:
        raise ValueError(f"{text} divides by zero")
    return float(part) / float(whole or 1)


def group(title: str, commands: tuple[str, ...], *keywords: Keyword) -> list[Keyword]:
    return [replace(each, group=title, commands=each.commands or commands) for each in keywords]


def either(name: str, text: str, **more: Any) -> Keyword:
    """A keyword that takes either a number or a column."""
    return Keyword(name, "NUMBER|COLUMN", text, parse=number_or_column, **more)
