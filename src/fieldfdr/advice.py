"""Advice in the reader's own terms: flags at the command line, and keywords in Python.

Messages are written once, with flags, and may start with the bare name of the one that is wrong.
"""

import re
from contextvars import ContextVar

at_command_line: ContextVar[bool] = ContextVar("at_command_line", default=False)

_WITH_VALUES = "model|solver|inference|transform|period|every|control|missing|decimal|date-format"
_WITH_VALUES += "|where|pool|unit|grid|se"
_OTHERS = "below|above|alpha|max-null|tolerance|at|boundary|test-missing|zones|share|value|lon|lat"
_OTHERS += "|x|y|time|site-table|site|depth|covariate|exposure|censored|detection-limit|floor"
_OTHERS += "|trials|strata|neighbours|fix|priors|seed|sheet|wide|jobs|split|prob|draws|replications"
_NAMES = f"{_WITH_VALUES}|{_OTHERS}"
_PROSE = (
    "out|if|and|or|to|a|the|instead|in|for|must|is|one|that|as|with|cannot|needs|takes|yourself"
)
_WORD = rf"(?!(?:{_PROSE})(?![^\s.,;:])|--)[^\s,;)]*(?:,[^\s,;)]+)*(?<![.:\s])"
_VALUE = rf"'[^']*'|[.,](?= or |,|\.|$)|{_WORD}"
_FLAG = re.compile(rf"--(?:({_WITH_VALUES})[ =]({_VALUE})|(no-time|no-depth|scheduler|{_NAMES})\b)")
_SWITCHES = {"no-time": "time=False", "no-depth": "depth=False", "scheduler": "executor="}
_SWITCHES |= {"wide": "wide=True", "test-missing": "test_missing=True"}
_BARE = re.compile(
    rf"^({_NAMES.replace('-', '_')})(?= (?:must|cannot|is|takes|converts|names|standardise) )"
    r"|(?<![-\w'])(max_null)(?![\w'])"
)


def worded(text: str) -> str:
    if at_command_line.get():
        text = re.sub(r"(?<![-\w])se=0\b", "--se 0", text)
        return _BARE.sub(lambda found: f"--{found[0].replace('_', '-')}", text)
    text = _FLAG.sub(_as_keyword, text)
    # A flag that is repeated is one keyword with a list.
    return re.sub(r"(\w+)=('[^']*')((?: \1='[^']*')+)", _as_list, text)


def _as_keyword(found: re.Match[str]) -> str:
    name, value = found[1] or found[3], found[2] or ""
    if value and not re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?|'.*'", value):
        value = repr(value)
    return _SWITCHES.get(name, f"{name.replace('-', '_')}={value}")


def _as_list(found: re.Match[str]) -> str:
    return f"{found[1]}=[{found[2]}{found[3].replace(f' {found[1]}=', ', ')}]"
