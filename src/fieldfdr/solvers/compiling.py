"""How the loops are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(fastmath: bool | set[str]) -> Callable[[Any], Any]:
    """Cached on disk, or compiled on each run where no folder can be written to."""

    def decorate(function: Any) -> Any:
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:
            return njit(**options)(function)

    return decorate
