"""Where and when is the true value past the threshold? Answered at a controlled error rate.

>>> import fieldfdr as ff
>>> ff.step_up([0.01, 0.02, 0.9]).tolist()
[True, True, False]
"""

import importlib as _importlib
import typing as _typing

from fieldfdr.errors import InputError

if _typing.TYPE_CHECKING:
    from fieldfdr import theory
    from fieldfdr.api.fitted import Fit
    from fieldfdr.api.functions import detect, fit, load_example, load_fit
    from fieldfdr.api.result import Calibration, Comparison, Result
    from fieldfdr.api.selection import Selection, select
    from fieldfdr.api.trends import trend
    from fieldfdr.decision.rules import q_values, step_up

__version__ = "0.2.0"
__all__ = [
    "Calibration",
    "Comparison",
    "Fit",
    "InputError",
    "Result",
    "Selection",
    "detect",
    "fit",
    "load_example",
    "load_fit",
    "q_values",
    "select",
    "step_up",
    "theory",
    "trend",
]

# Imported on first use, so that `fieldfdr --help` does not wait for NumPy and pandas.
_HOMES = {
    "Calibration": "api.result",
    "Selection": "api.selection",
    "select": "api.selection",
    "Comparison": "api.result",
    "Fit": "api.fitted",
    "Result": "api.result",
    "detect": "api.functions",
    "fit": "api.functions",
    "load_example": "api.functions",
    "load_fit": "api.functions",
    "q_values": "decision.rules",
    "step_up": "decision.rules",
    "trend": "api.trends",
}


def __getattr__(name: str) -> _typing.Any:
    if name == "theory":
        return _importlib.import_module("fieldfdr.theory")
    if name not in _HOMES:
        raise AttributeError(f"module 'fieldfdr' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"fieldfdr.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
