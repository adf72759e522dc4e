"""Advice in the reader's own terms: flags at the command line, and keywords in Python.

Messages are written once, with flags, and may start with the bare name of the one that is wrong.
What follows a flag is its value only if the keyword's declaration says that it can be.
"""

import re
from contextvars import ContextVar

from fieldfdr.keywords import KEYWORDS

at_command_line: ContextVar[bool] = ContextVar("at_command_line", default=False)

_LITERAL = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|'[^']*'"
"""A number or quoted text, which Python writes as the shell does."""
_BY_FLAG = {each.flag: each for each in KEYWORDS.values()}
_SWITCHES = {f"--no-{name}": f"{name}=False" for name, each in KEYWORDS.items() if each.off}
_SWITCHES |= {each.flag: f"{name}=True" for name, each in KEYWORDS.items() if not each.metavar}
_FLAG = re.compile(
    "|".join(
        [
            *(rf"{flag}(?![\w-])" for flag in _SWITCHES),
            *(
                rf"{flag}(?![\w-])(?:[ =](?:{_LITERAL}|{each.words or _LITERAL})(?![\w-]|:\d))?"
                for flag, each in _BY_FLAG.items()
            ),
        ]
    )
)
_ALTERNATIVE = re.compile(r"\b(\w+)='[^']*' or (\w[\w:+-]*)(?![\w=])")
_BARE = re.compile(
    rf"^({'|'.join(KEYWORDS)})(?= (?:must|cannot|is|takes|converts|names|standardise) )"
    r"|(?<![-\w'])(max_null)(?![\w'])"
)


def worded(text: str) -> str:
    if at_command_line.get():
        return _BARE.sub(lambda found: KEYWORDS[found[0]].flag, text)
    text = _ALTERNATIVE.sub(_as_alternative, _FLAG.sub(_as_keyword, text))
    # A flag that is repeated is one keyword with a list.
    return re.sub(r"(\w+)=('[^']*')((?: \1='[^']*')+)", _as_list, text)


def _as_keyword(found: re.Match[str]) -> str:
    flag, value, *_ = (*re.split("[ =]", found[0], maxsplit=1), "")
    if value and not re.fullmatch(_LITERAL, value):
        value = repr(value)
    return _SWITCHES.get(flag) or f"{_BY_FLAG[flag].name}={value}"


def _as_alternative(found: re.Match[str]) -> str:
    """In "transform='log' or sqrt", the last word is a value too."""
    if found[1] in KEYWORDS and re.fullmatch(KEYWORDS[found[1]].words, found[2]):
        return f"{found[0].removesuffix(found[2])}{found[2]!r}"
    return found[0]


def _as_list(found: re.Match[str]) -> str:
    return f"{found[1]}=[{found[2]}{found[3].replace(f' {found[1]}=', ', ')}]"
