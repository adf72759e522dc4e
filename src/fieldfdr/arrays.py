"""Type names that the whole package uses."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Values = Mapping[str, float]
"""Parameter values by name."""
