"""The command that repeats an analysis, whether it was run as one or from Python."""

import os
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fieldfdr.io.meaning.conditions import joined

FILES = ("data", "site_table", "neighbours", "at", "boundary", "zones")
DEFAULTS = {"alpha": 0.05, "max_null": 0.5, "control": "fdr", "tolerance": 0.1, "model": "auto"}


def flags_for(options: Mapping[str, Any]) -> str:
    """Files go by their bare names, so that a shared report does not give away their folders."""
    words = []
    for name, given in options.items():
        flag = [] if name == "data" else [f"--{name.replace('_', '-')}"]
        if name in ("time", "depth") and given is False:
            words.append(f"--no-{name}")
        elif given is True:
            words += flag
        elif name in FILES and given is not None:
            for each in given if isinstance(given, list | tuple) and name == "data" else [given]:
                words += [
                    *flag,
                    Path(each).name if isinstance(each, str | os.PathLike) else name.upper(),
                ]
        elif isinstance(given, Mapping):
            words += [
                word for key, value in given.items() for word in (*flag, f"{key}={joined(value)}")
            ]
        elif isinstance(given, Iterable) and not isinstance(given, str):
            words += [word for each in given for word in (*flag, str(each))]
        elif given is not None and given is not False and str(given) != str(DEFAULTS.get(name)):
            words += [
                *flag,
                str(given).removesuffix(".0") if isinstance(given, float) else str(given),
            ]
    return shlex.join(words)
